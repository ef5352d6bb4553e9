"""Moves rows through queued, running and finished with no scheduler, and prints the time taken as JSON.

Usage: sqlite_ceiling.py DATABASE TASKS. Every loop over rows runs inside SQLite, so Python adds next to nothing.
"""

import json
import sqlite3
import sys
import time

BATCH = 256
SCHEMA = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    CREATE TABLE queue (id INTEGER PRIMARY KEY, type TEXT, priority INTEGER, running INTEGER, payload TEXT, at INTEGER);
    CREATE INDEX queue_order ON queue (priority, id) WHERE NOT running;
    CREATE TABLE history (id INTEGER PRIMARY KEY, type TEXT, payload TEXT, result TEXT, at INTEGER, ended INTEGER);
    CREATE INDEX history_type ON history (type, id);
"""
SUBMIT = """
    WITH RECURSIVE numbers (n) AS (VALUES (1) UNION ALL SELECT n + 1 FROM numbers LIMIT ?)
    INSERT INTO queue SELECT n, 'echo', 128, 0, '{"n":' || n || '}', n FROM numbers
"""
CLAIM = (
    "UPDATE queue SET running = 1 WHERE id IN (SELECT id FROM queue WHERE NOT running ORDER BY priority, id LIMIT ?)"
)
RECORD = "INSERT INTO history SELECT id, type, payload, payload, at, at FROM queue WHERE id <= ? AND running"
RELEASE = "DELETE FROM queue WHERE id <= ? AND running"


def main(path: str, tasks: int) -> None:
    database = sqlite3.connect(path, isolation_level=None)
    database.executescript(SCHEMA)
    start = time.perf_counter()
    database.execute(SUBMIT, [tasks])
    # Each commit finishes one batch and claims the next.
    for claimed in range(0, tasks + BATCH, BATCH):
        database.execute("BEGIN IMMEDIATE")
        database.execute(RECORD, [claimed])
        database.execute(RELEASE, [claimed])
        database.execute(CLAIM, [BATCH])
        database.execute("COMMIT")
    seconds = time.perf_counter() - start
    (completed,) = database.execute("SELECT count(*) FROM history").fetchone()
    print(json.dumps({"seconds": seconds, "completed": completed}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
