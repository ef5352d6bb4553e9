"""How a server with nothing to do behaves, and how soon it reacts."""

import os
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from .. import builds, loads
from ..client import encode
from ..figures import Figure, median, seconds_for
from ..processes import BenchError, wait_for
from ..server import SQLITE_DURABILITY, Server, serve
from ..session import Session


def _at_rest(session: Session, server: Server) -> float:
    """The percentage of one core that the server uses when left alone."""
    time.sleep(1)
    before = server.process.cpu_seconds()
    seconds = seconds_for(time.sleep, 2 if session.quick else 6)
    return (server.process.cpu_seconds() - before) / seconds * 100


def idle(session: Session) -> Iterator[Figure]:
    """Memory and CPU at rest, when empty and with 100,000 delayed tasks"""
    delayed = session.size(100_000)
    with serve(session, [builds.echo()], slots=None) as server:
        server.run(loads.echo(-1))
        yield Figure("CPU of an idle server", _at_rest(session, server), "%", target=("under", 1))
        yield Figure("Resident memory of an idle server", server.process.resident_mib(), "MiB", target=("under", 40))
        server.submit_batches(loads.filling(range(delayed), lambda n: loads.echo(n) | {"delay": f"{3600 + n}s"}))
        yield Figure(f"CPU with {delayed:,} delayed tasks", _at_rest(session, server), "%", target=("under", 1))
        yield Figure(f"Resident memory with {delayed:,} delayed tasks", server.process.resident_mib(), "MiB")


def _round_trips(server: Server, count: int) -> list[float]:
    """Milliseconds from submit to result, for tasks that each find the server's threads asleep."""
    samples = []
    for n in range(-count, 0):
        task = loads.echo(n)
        time.sleep(0.003)
        start = time.perf_counter()
        result = server.run(task)
        samples.append((time.perf_counter() - start) * 1000)
        if result != encode(task["payload"]):
            raise BenchError(f"echo answered {result!r} to {task['payload']}")
    return samples


def _fsyncs(path: Path, count: int) -> list[float]:
    """Milliseconds to append a small commit's bytes and sync them. A task takes two commits."""
    samples = []
    with path.open("wb", buffering=0) as file:
        for _ in range(count):
            time.sleep(0.003)
            file.write(bytes(32 << 10))
            samples.append(seconds_for(os.fsync, file) * 1000)
    return samples


def latency(session: Session) -> Iterator[Figure]:
    """One task on an idle server, from submit to result"""
    with serve(session, [builds.echo()], slots=None) as server:
        samples = _round_trips(server, session.size(1000))
        syncs = _fsyncs(server.folder / "probe", session.size(200))

    yield median("Submit to result, median", samples, "ms", ("under", 2), SQLITE_DURABILITY)
    slow = statistics.quantiles(samples, n=100, method="inclusive")[98]
    yield Figure("Submit to result, 99th percentile", slow, "ms", target=("under", 10), durability=SQLITE_DURABILITY)
    yield median("One fsync on this disk, at that time", syncs, "ms")


def blocked(session: Session) -> Iterator[Figure]:
    """One task behind 1,000,000 that a group's limit holds back"""
    held = session.size(1_000_000)
    with serve(session, [builds.echo(), builds.rust_guest("probe")], "[groups.full]\nconcurrency = 1") as server:
        server.submit({"type": "probe:sleep", "payload": {"ms": 600_000}, "timeout": "10m", "group": "full"})
        wait_for("the group to fill", lambda: server.counts()["running"] == 1)
        server.submit_batches(loads.filling(range(held), lambda n: loads.echo(n) | {"group": "full"}))
        samples = _round_trips(server, session.size(200))
        if server.counts()["pending"] != held:
            raise BenchError("tasks ran in a group that was full")
    yield median(f"Submit to result behind {held:,} blocked tasks", samples, "ms", ("under", 10), SQLITE_DURABILITY)


def reload(session: Session) -> Iterator[Figure]:
    """A plugin that is in the compile cache, from the folder to its first result"""
    with serve(session, [builds.echo()]):
        pass

    def one_round() -> float:
        with serve(session, []) as server:
            return loads.first_result(server, builds.echo()) * 1000

    yield median(
        "Cached plugin, dropped in to first result", (one_round() for _ in session.rounds), "ms", ("under", 300)
    )
