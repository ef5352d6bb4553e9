"""A million finished tasks and a million pending ones."""

import time
from collections.abc import Iterator
from pathlib import Path

from .. import builds, loads
from ..client import batches
from ..figures import Figure, Side, in_turns, median
from ..processes import wait_for
from ..server import SQLITE_DURABILITY, Server, reusing, serve
from ..session import Session


def _turn_over(server: Server, numbers: range) -> float:
    """Submits `numbers` to a paused server, runs as many tasks from the queue's head, and returns the rate."""
    bodies = batches(numbers, loads.echo)
    head = server.get("/v1/tasks?state=pending&order=asc&limit=1")["tasks"]
    queued = server.live() + len(numbers)
    start = time.perf_counter()
    last = server.submit_batches(bodies)[-1]
    server.resume()
    # On SQLite, ids have no gaps.
    server.finished(head[0]["id"] + len(numbers) - 1 if head else last)
    done = queued - server.live()
    seconds = time.perf_counter() - start
    server.pause()
    wait_for("running tasks to end", lambda: server.counts()["running"] == 0)
    return done / seconds


def _restart(session: Session, folder: Path) -> float:
    start = time.perf_counter()
    with serve(session, [], folder=folder) as server:
        server.resume()
        server.run(loads.keyless(0) | {"priority": "high"})
        return time.perf_counter() - start


def scale(session: Session) -> Iterator[Figure]:
    """Rate, memory and restart with 1,000,000 pending and 1,000,000 finished tasks"""
    step, million = session.size(100_000), session.size(1_000_000)
    plugins = [builds.echo()]

    def when_empty() -> float:
        with serve(session, plugins) as server:
            server.pause()
            return _turn_over(server, range(step))

    full = f"{million:,} pending and as many finished"
    with session.folder() as folder:
        with serve(session, plugins, reusing("echo"), folder=folder) as server:
            server.drain(loads.filling(range(million), loads.keyless))
        with serve(session, plugins, folder=folder) as server:
            server.pause()
            server.submit_batches(loads.filling(range(million), loads.echo))
            arrivals = (range(million + step * n, million + step * (n + 1)) for n in session.rounds)
            small, large = in_turns(
                session.rounds,
                Side(f"Rate with {step:,} tasks in all", SQLITE_DURABILITY, when_empty),
                Side(f"Rate with {full}", SQLITE_DURABILITY, lambda: _turn_over(server, next(arrivals))),
            )
            yield from (small, large)
            yield Figure(
                "Share of the rate that is kept", large.value / small.value * 100, "%", target=("at least", 70)
            )
            yield Figure("Peak resident memory", server.process.peak_resident_mib(), "MiB", target=("under", 200))
        restarts = (_restart(session, folder) for _ in session.rounds)
        yield median("Restart after SIGKILL, to the first result", restarts, "s", ("under", 2))
