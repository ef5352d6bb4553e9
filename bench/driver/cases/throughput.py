"""Bulk submit and drain, on both stores and beside the peers."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from .. import builds, loads, peers, services
from ..client import Submission
from ..figures import Figure, Side, in_turns, median, ratio
from ..server import SQLITE_DURABILITY, reusing, serve
from ..session import Session

TASKS = 100_000
REUSE = reusing("echo")


def _drained(session: Session, task: Callable[[int], Submission], config: str) -> loads.Drained:
    with serve(session, [builds.echo()], config) as server:
        return loads.drain(server, range(session.size(TASKS)), task)


def _on_sqlite(session: Session, how: str, task: Callable[[int], Submission], config: str = "") -> Side:
    what = f"Sandmill, {how}, {session.size(TASKS):,} tasks"
    return Side(what, SQLITE_DURABILITY, lambda: _drained(session, task, config).rate)


def _on_postgres(session: Session, how: str, config: str = "") -> Side:
    tasks = session.size(TASKS)

    def one_round() -> float:
        with (
            services.postgres(session) as database,
            serve(session, [builds.echo()], config, database=database.url) as server,
        ):
            return loads.drain(server, range(tasks), loads.keyless).rate

    return Side(f"Sandmill on PostgreSQL, {how}, {tasks:,} tasks", services.POSTGRES_DURABILITY, one_round)


def all_peers(session: Session) -> Iterator[Figure]:
    """Fresh and reused instances on both stores, beside every peer and bare SQLite"""
    figures = in_turns(
        session.rounds,
        _on_sqlite(session, "fresh instances, deduplicated", loads.echo),
        replace(_on_sqlite(session, "fresh instances, no key", loads.keyless), bar="Sandmill, fresh instances"),
        replace(
            _on_sqlite(session, "reused instances, no key", loads.keyless, REUSE), bar="Sandmill, reused instances"
        ),
        replace(_on_postgres(session, "fresh instances, no key"), bar="Sandmill on PostgreSQL, fresh"),
        _on_postgres(session, "reused instances, no key", REUSE),
        peers.graphile(session, "batched"),
        peers.graphile(session, "default"),
        peers.taskmill(session, grouped=False),
        peers.bullmq(session),
        peers.sqlite_ceiling(session),
    )
    yield from figures
    deduplicated, fresh, reused, fresh_on_postgres, reused_on_postgres, batched, graphile, taskmill, bullmq, _ = figures
    fastest = max(batched, graphile, taskmill, bullmq, key=lambda figure: figure.value)
    yield ratio(f"Fresh, against the fastest peer ({fastest.bar})", fresh, fastest, at_least=1.5)
    yield ratio(f"Reused, against the fastest peer ({fastest.bar})", reused, fastest, at_least=4)
    yield ratio("Fresh and deduplicated, against taskmill", deduplicated, taskmill, at_least=10)
    yield ratio("On PostgreSQL, fresh, against graphile-worker, default", fresh_on_postgres, graphile, at_least=4)
    yield ratio("On PostgreSQL, reused, against graphile-worker, batched", reused_on_postgres, batched, at_least=1)


def groups(session: Session) -> Iterator[Figure]:
    """100 capped groups and 3 tags a task, beside taskmill and beside 100,000 groups"""
    few, many, taskmill = in_turns(
        session.rounds,
        _on_sqlite(session, "100 groups, 3 tags", loads.grouped, loads.GROUP_CAP),
        _on_sqlite(session, "a group per task, 3 tags", lambda n: loads.grouped(n, groups=TASKS), loads.GROUP_CAP),
        peers.taskmill(session, grouped=True),
    )
    yield from (few, many, taskmill)
    yield ratio("With groups and tags, against taskmill", few, taskmill, at_least=20)
    what = f"Time per task with {session.size(TASKS):,} groups, against 100"
    yield Figure(what, few.value / many.value, "×", target=("at most", 2))


def costs(session: Session) -> Iterator[Figure]:
    """What an echo task costs the server, the driver and PostgreSQL"""
    for instances, config in (("fresh", ""), ("reused", REUSE)):
        rounds = [_drained(session, loads.keyless, config) for _ in session.rounds]
        yield median(f"Server CPU per task, {instances} instances", (one.server_microseconds for one in rounds), "µs")
    yield median("Driver CPU per task", (one.driver_microseconds for one in rounds), "µs")

    tasks = session.size(TASKS)
    with services.postgres(session) as database, serve(session, [builds.echo()], database=database.url) as server:
        wal, cpu = database.wal_bytes(), database.cpu_seconds()
        loads.drain(server, range(tasks), loads.keyless)
        yield Figure("PostgreSQL's CPU per task", (database.cpu_seconds() - cpu) / tasks * 1e6, "µs")
        yield Figure("PostgreSQL's WAL per task", (database.wal_bytes() - wal) / tasks, "bytes")
