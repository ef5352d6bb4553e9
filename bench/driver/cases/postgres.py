"""Sandmill on PostgreSQL: one node beside graphile-worker, and three beside one."""

from collections.abc import Iterator
from contextlib import ExitStack

from .. import builds, loads, peers, services
from ..client import Submission
from ..figures import Figure, median, ratio
from ..server import reusing, serve
from ..services import POSTGRES_DURABILITY
from ..session import Session

NODE_SLOTS = 16
SLEEP_MS = 100


def _one_node(session: Session, instances: str, config: str) -> list[Figure]:
    """The rate, then what a task costs the database."""
    tasks = session.size(50_000)
    rates, cpu, wal = [], [], []
    for _ in session.rounds:
        with (
            services.postgres(session) as database,
            serve(session, [builds.echo()], config, database=database.url) as server,
        ):
            wal_before, cpu_before = database.wal_bytes(), database.cpu_seconds()
            rates.append(loads.drain(server, range(tasks), loads.keyless).rate)
            cpu.append((database.cpu_seconds() - cpu_before) / tasks * 1e6)
            wal.append((database.wal_bytes() - wal_before) / tasks)
    what = f"Sandmill on PostgreSQL, {instances} instances, no key, {tasks:,} tasks"
    return [
        median(what, rates, "tasks/s", durability=POSTGRES_DURABILITY),
        median(f"PostgreSQL's CPU per task, {instances} instances", cpu, "µs"),
        median(f"PostgreSQL's WAL per task, {instances} instances", wal, "bytes"),
    ]


def postgres(session: Session) -> Iterator[Figure]:
    """One node on PostgreSQL, beside graphile-worker"""
    for instances, config, mode, factor in (("fresh", "", "default", 4), ("reused", reusing("echo"), "batched", 1)):
        ours, *costs = _one_node(session, instances, config)
        theirs = peers.graphile(session, mode)
        yield from (ours, *costs, theirs)
        yield ratio(f"On PostgreSQL, {instances}, against graphile-worker, {mode}", ours, theirs, at_least=factor)


def _sleeper(n: int) -> Submission:
    return {"type": "probe:sleep", "payload": {"ms": SLEEP_MS, "n": n}}


def cluster(session: Session) -> Iterator[Figure]:
    """Sleeping tasks on three nodes, against one"""
    plugins = [builds.rust_guest("probe")]

    def rate(nodes: int) -> Figure:
        tasks = range(nodes * NODE_SLOTS * (10 if session.quick else 30))
        with services.postgres(session) as database, ExitStack() as running:
            servers = [
                running.enter_context(serve(session, plugins, slots=NODE_SLOTS, database=database.url))
                for _ in range(nodes)
            ]
            rates = [loads.drain(servers[0], tasks, _sleeper).rate for _ in session.rounds]
        what = f"Tasks that sleep {SLEEP_MS} ms, on {nodes} × {NODE_SLOTS} slots"
        return median(what, rates, "tasks/s", durability=POSTGRES_DURABILITY)

    yield (one := rate(1))
    yield (three := rate(3))
    yield ratio("Three nodes, against one", three, one, at_least=2.7)
