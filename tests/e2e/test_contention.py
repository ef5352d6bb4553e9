"""Many writers, readers and a stalled subscriber at once. `--long` makes it a million tasks."""

import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import pytest
from harness.probe import MIB

WRITERS = 50
PAGES = ["/v1/stats", "/v1/tasks", "/v1/tasks/count", "/v1/stats/tags/writer", "/metrics"]


@pytest.mark.both_stores
def test_nobody_is_locked_out_and_the_log_of_writes_stays_small(serve, store, size):
    server = serve("echo", config={"concurrency": 64, "connection_timeout": "1h"})
    batches, batch_size = size((8, 25), (100, 200))
    total = WRITERS * batches * batch_size
    done = threading.Event()

    def write(writer):
        submission = {"type": "echo", "on_duplicate": "allow", "label": "x" * 200, "tags": {"writer": str(writer)}}
        for _ in range(batches):
            server.submit_batch([submission] * batch_size)

    def read(page):
        while not done.wait(0.05):
            server.call("GET", page)

    with server.events() as stalled, ThreadPoolExecutor(WRITERS + len(PAGES)) as pool:
        readers = [pool.submit(read, page) for page in PAGES]
        try:
            list(pool.map(write, range(WRITERS)))
            assert server.wait_until_idle(size(120, 3000))["completed"] == total
        finally:
            done.set()
        for reader in readers:
            reader.result()
        last = server.run("echo")["id"]
        assert_has_no_silent_gap(stalled.until("completed", last))
    if store == "sqlite":
        assert Path(f"{server.database}-wal").stat().st_size < 64 * MIB


def assert_has_no_silent_gap(events):
    for earlier, later in pairwise(events):
        assert later["number"] == earlier["number"] + 1 or later["kind"] == "missed"
