"""Bulk submit and drain on SQLite, alone and beside the peers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

from .. import builds, loads, peers
from ..client import Submission
from ..figures import Figure, median, ratio
from ..server import SQLITE_DURABILITY, reusing, serve
from ..session import Session

TASKS = 100_000
DEFAULTS = "fresh instances, deduplicated"
FRESH = "fresh instances, no key"
REUSED = "reused instances, no key"
GROUPS = "100 groups, 3 tags"
MANY_GROUPS = "a group per task, 3 tags"
VARIANTS: dict[str, tuple[str, Callable[[int], Submission]]] = {
    DEFAULTS: ("", loads.echo),
    FRESH: ("", loads.keyless),
    REUSED: (reusing("echo"), loads.keyless),
    GROUPS: (loads.GROUP_CAP, loads.grouped),
    MANY_GROUPS: (loads.GROUP_CAP, lambda n: loads.grouped(n, groups=TASKS)),
}


@cache
def _rounds(session: Session, variant: str) -> list[loads.Drained]:
    config, task = VARIANTS[variant]

    def one_round() -> loads.Drained:
        with serve(session, [builds.echo()], config) as server:
            return loads.drain(server, range(session.size(TASKS)), task)

    return [one_round() for _ in session.rounds]


def _rate(session: Session, variant: str) -> Figure:
    rates = (drained.rate for drained in _rounds(session, variant))
    return median(f"Sandmill, {variant}, {session.size(TASKS):,} tasks", rates, "tasks/s", durability=SQLITE_DURABILITY)


def rates(session: Session) -> Iterator[Figure]:
    """Echo tasks per second and CPU time per task, with no peer"""
    for variant in (DEFAULTS, FRESH, REUSED):
        yield _rate(session, variant)
        yield median(
            f"Server CPU per task, {variant}", (r.server_microseconds for r in _rounds(session, variant)), "µs"
        )
    yield median("Driver CPU per task", (r.driver_microseconds for r in _rounds(session, DEFAULTS)), "µs")


def taskmill(session: Session) -> Iterator[Figure]:
    """Echo tasks with default settings, beside taskmill"""
    yield (ours := _rate(session, DEFAULTS))
    yield (theirs := peers.taskmill(session, grouped=False))
    yield ratio("Fresh and deduplicated, against taskmill", ours, theirs, at_least=10)


def all_peers(session: Session) -> Iterator[Figure]:
    """Fresh and reused instances, beside every peer and bare SQLite"""
    yield (fresh := replace(_rate(session, FRESH), bar="Sandmill, fresh instances"))
    yield (reused := replace(_rate(session, REUSED), bar="Sandmill, reused instances"))
    others = [
        replace(peers.taskmill(session, grouped=False), bar="taskmill"),
        replace(peers.bullmq(session), bar="BullMQ"),
        replace(peers.graphile(session, "default"), bar="graphile-worker"),
        replace(peers.graphile(session, "batched"), bar="graphile-worker, batched"),
    ]
    yield from others
    yield peers.sqlite_ceiling(session)
    fastest = max(others, key=lambda figure: figure.value)
    yield ratio(f"Fresh, against the fastest peer ({fastest.bar})", fresh, fastest, at_least=1.5)
    yield ratio(f"Reused, against the fastest peer ({fastest.bar})", reused, fastest, at_least=4)


def groups(session: Session) -> Iterator[Figure]:
    """100 capped groups and 3 tags a task, beside taskmill"""
    yield (ours := _rate(session, GROUPS))
    yield (theirs := peers.taskmill(session, grouped=True))
    yield ratio("With groups and tags, against taskmill", ours, theirs, at_least=20)


def many_groups(session: Session) -> Iterator[Figure]:
    """100,000 distinct groups, against 100"""
    yield (few := _rate(session, GROUPS))
    yield (many := _rate(session, MANY_GROUPS))
    what = f"Time per task with {session.size(TASKS):,} groups, against 100"
    yield Figure(what, few.value / many.value, "×", target=("at most", 2))
