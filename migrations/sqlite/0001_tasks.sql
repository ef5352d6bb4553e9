-- Times are milliseconds since the Unix epoch. The states are numbered:
-- 0 pending, 1 blocked, 2 running, 3 waiting, 4 suspended, 5 paused,
-- 16 completed, 17 failed, 18 cancelled, 19 expired, 20 superseded.

-- A server reads the columns up to expected_net_tx of every row when it starts, so they come first.
-- Writers take turns, and keep key_hash unique and the queue's order in memory: neither needs an index.
CREATE TABLE live (
    id INTEGER PRIMARY KEY,
    type TEXT NOT NULL,
    task_group TEXT,
    state INTEGER NOT NULL CHECK (state BETWEEN 0 AND 5 AND (state <> 2 OR node IS NOT NULL)),
    priority INTEGER NOT NULL CHECK (priority BETWEEN 0 AND 255),
    due_at INTEGER NOT NULL,
    alarm_at INTEGER,
    node INTEGER,
    origin INTEGER,
    key_hash BLOB,
    expected_disk_read INTEGER NOT NULL,
    expected_disk_write INTEGER NOT NULL,
    expected_net_rx INTEGER NOT NULL,
    expected_net_tx INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    finished_at INTEGER,
    parent INTEGER,
    key TEXT,
    reason TEXT,
    actual_disk_read INTEGER NOT NULL,
    actual_disk_write INTEGER NOT NULL,
    actual_net_rx INTEGER NOT NULL,
    actual_net_tx INTEGER NOT NULL,
    payload BLOB,
    result BLOB,
    details TEXT NOT NULL
) STRICT;
CREATE INDEX live_by_state ON live (state, id) WHERE state <> 0;
CREATE INDEX live_by_parent ON live (parent, id) WHERE parent IS NOT NULL;
CREATE INDEX live_by_key ON live (key, id) WHERE key IS NOT NULL;

CREATE TABLE history (
    id INTEGER PRIMARY KEY,
    type TEXT NOT NULL,
    task_group TEXT,
    state INTEGER NOT NULL CHECK (state BETWEEN 16 AND 20),
    priority INTEGER NOT NULL CHECK (priority BETWEEN 0 AND 255),
    due_at INTEGER NOT NULL,
    alarm_at INTEGER,
    node INTEGER,
    origin INTEGER,
    key_hash BLOB,
    expected_disk_read INTEGER NOT NULL,
    expected_disk_write INTEGER NOT NULL,
    expected_net_rx INTEGER NOT NULL,
    expected_net_tx INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    finished_at INTEGER NOT NULL,
    parent INTEGER,
    key TEXT,
    reason TEXT,
    actual_disk_read INTEGER NOT NULL,
    actual_disk_write INTEGER NOT NULL,
    actual_net_rx INTEGER NOT NULL,
    actual_net_tx INTEGER NOT NULL,
    payload BLOB,
    result BLOB,
    details TEXT NOT NULL
) STRICT;
CREATE INDEX history_by_type ON history (type, id);
CREATE INDEX history_by_state ON history (state, id) WHERE state <> 16;
CREATE INDEX history_by_group ON history (task_group, id) WHERE task_group IS NOT NULL;
CREATE INDEX history_by_parent ON history (parent, id) WHERE parent IS NOT NULL;
CREATE INDEX history_by_key ON history (key, id) WHERE key IS NOT NULL;
CREATE INDEX history_by_end ON history (finished_at) WHERE state <> 17;
CREATE INDEX failures_by_end ON history (finished_at) WHERE state = 17;

-- The kinds: 0 payload, 1 result, 2 state (numbered by stage), 3 signal, 4 log (by attempt), 5 cancel hook's log.
CREATE TABLE blobs (
    task INTEGER NOT NULL,
    kind INTEGER NOT NULL,
    number INTEGER NOT NULL,
    bytes BLOB NOT NULL,
    PRIMARY KEY (task, kind, number)
) STRICT;

-- A task's latest attempt is in its details.
CREATE TABLE attempts (
    task INTEGER NOT NULL,
    number INTEGER NOT NULL,
    details TEXT NOT NULL,
    PRIMARY KEY (task, number)
) STRICT, WITHOUT ROWID;

CREATE TABLE tags (
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    task INTEGER NOT NULL,
    PRIMARY KEY (key, value, task)
) STRICT, WITHOUT ROWID;

-- A row lasts as long as its dependent is live.
CREATE TABLE dependencies (
    dependency INTEGER NOT NULL,
    dependent INTEGER NOT NULL,
    open INTEGER NOT NULL CHECK (open IN (0, 1)),
    PRIMARY KEY (dependency, dependent)
) STRICT, WITHOUT ROWID;

-- Counters, limits, pauses, schedules, nodes and the like, as JSON.
CREATE TABLE book (
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    json TEXT NOT NULL,
    PRIMARY KEY (kind, name)
) STRICT, WITHOUT ROWID;
