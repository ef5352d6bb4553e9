-- Times are milliseconds since the Unix epoch. The states are numbered:
-- 0 pending, 1 blocked, 2 running, 3 waiting, 4 suspended, 5 paused,
-- 16 completed, 17 failed, 18 cancelled, 19 expired, 20 superseded.

-- A server reads the columns up to expected_net_tx of every row when it starts, so they come first.
-- Writers take turns, and keep key_hash unique and the queue's order in memory: neither needs an index.
CREATE TABLE live (
    id BIGINT PRIMARY KEY,
    type TEXT COLLATE "C" NOT NULL,
    task_group TEXT COLLATE "C",
    state BIGINT NOT NULL CHECK (state BETWEEN 0 AND 5 AND (state <> 2 OR node IS NOT NULL)),
    priority BIGINT NOT NULL CHECK (priority BETWEEN 0 AND 255),
    due_at BIGINT NOT NULL,
    alarm_at BIGINT,
    node BIGINT,
    origin BIGINT,
    key_hash BYTEA,
    expected_disk_read BIGINT NOT NULL,
    expected_disk_write BIGINT NOT NULL,
    expected_net_rx BIGINT NOT NULL,
    expected_net_tx BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    finished_at BIGINT,
    parent BIGINT,
    key TEXT COLLATE "C",
    reason TEXT COLLATE "C",
    actual_disk_read BIGINT NOT NULL,
    actual_disk_write BIGINT NOT NULL,
    actual_net_rx BIGINT NOT NULL,
    actual_net_tx BIGINT NOT NULL,
    payload BYTEA,
    result BYTEA,
    details TEXT NOT NULL
);
CREATE INDEX live_by_state ON live (state, id) WHERE state <> 0;
CREATE INDEX live_by_parent ON live (parent, id) WHERE parent IS NOT NULL;
CREATE INDEX live_by_key ON live (key, id) WHERE key IS NOT NULL;

CREATE TABLE history (
    id BIGINT PRIMARY KEY,
    type TEXT COLLATE "C" NOT NULL,
    task_group TEXT COLLATE "C",
    state BIGINT NOT NULL CHECK (state BETWEEN 16 AND 20),
    priority BIGINT NOT NULL CHECK (priority BETWEEN 0 AND 255),
    due_at BIGINT NOT NULL,
    alarm_at BIGINT,
    node BIGINT,
    origin BIGINT,
    key_hash BYTEA,
    expected_disk_read BIGINT NOT NULL,
    expected_disk_write BIGINT NOT NULL,
    expected_net_rx BIGINT NOT NULL,
    expected_net_tx BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    finished_at BIGINT NOT NULL,
    parent BIGINT,
    key TEXT COLLATE "C",
    reason TEXT COLLATE "C",
    actual_disk_read BIGINT NOT NULL,
    actual_disk_write BIGINT NOT NULL,
    actual_net_rx BIGINT NOT NULL,
    actual_net_tx BIGINT NOT NULL,
    payload BYTEA,
    result BYTEA,
    details TEXT NOT NULL
);
CREATE INDEX history_by_type ON history (type, id);
CREATE INDEX history_by_state ON history (state, id) WHERE state <> 16;
CREATE INDEX history_by_group ON history (task_group, id) WHERE task_group IS NOT NULL;
CREATE INDEX history_by_parent ON history (parent, id) WHERE parent IS NOT NULL;
CREATE INDEX history_by_key ON history (key, id) WHERE key IS NOT NULL;
CREATE INDEX history_by_end ON history (finished_at) WHERE state <> 17;
CREATE INDEX failures_by_end ON history (finished_at) WHERE state = 17;

-- The kinds: 0 payload, 1 result, 2 state (numbered by stage), 3 signal, 4 log (by attempt), 5 cancel hook's log.
CREATE TABLE blobs (
    task BIGINT NOT NULL,
    kind BIGINT NOT NULL,
    number BIGINT NOT NULL,
    bytes BYTEA NOT NULL,
    PRIMARY KEY (task, kind, number)
);

-- A task's latest attempt is in its details.
CREATE TABLE attempts (
    task BIGINT NOT NULL,
    number BIGINT NOT NULL,
    details TEXT NOT NULL,
    PRIMARY KEY (task, number)
);

CREATE TABLE tags (
    key TEXT COLLATE "C" NOT NULL,
    value TEXT COLLATE "C" NOT NULL,
    task BIGINT NOT NULL,
    PRIMARY KEY (key, value, task)
);

-- A row lasts as long as its dependent is live.
CREATE TABLE dependencies (
    dependency BIGINT NOT NULL,
    dependent BIGINT NOT NULL,
    open BIGINT NOT NULL CHECK (open IN (0, 1)),
    PRIMARY KEY (dependency, dependent)
);

-- Counters, limits, pauses, schedules, nodes and the like, as JSON.
CREATE TABLE book (
    kind TEXT COLLATE "C" NOT NULL,
    name TEXT COLLATE "C" NOT NULL,
    json TEXT NOT NULL,
    PRIMARY KEY (kind, name)
);

-- What each transaction changed, for the other nodes to follow. Entries are kept for a minute.
CREATE TABLE journal (
    number BIGINT PRIMARY KEY,
    written_at BIGINT NOT NULL,
    json TEXT NOT NULL
);
ALTER TABLE journal ALTER json SET STORAGE EXTERNAL;

-- Nearly every row of these soon dies.
ALTER TABLE live SET (autovacuum_vacuum_scale_factor = 0.05);
ALTER TABLE book SET (fillfactor = 30);
