"""The rates of the peers."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

from . import builds, services
from .figures import Side
from .processes import BenchError, Command, output_of
from .server import SLOTS, SQLITE_DURABILITY
from .session import Session

GRAPHILE_SLOTS = 24


def _side(name: str, tasks: int, durability: str, prepare: Callable[[], AbstractContextManager[Command]]) -> Side:
    def one_round() -> float:
        with prepare() as command:
            report = json.loads(output_of(command))
        if report["completed"] != tasks:
            raise BenchError(f"{name} completed {report['completed']} of {tasks} tasks")
        return tasks / float(report["seconds"])

    return Side(f"{name}, {tasks:,} tasks", durability, one_round, bar=name)


def taskmill(session: Session, grouped: bool) -> Side:
    tasks = session.size(2000 if grouped else 10_000)

    @contextmanager
    def prepare() -> Iterator[Command]:
        program = builds.native("taskmill-peer")
        with session.folder() as folder:
            yield [program, folder / "tasks.db", tasks, SLOTS, "grouped" if grouped else "plain"]

    name = "taskmill, 100 groups, 3 tags" if grouped else "taskmill"
    return _side(name, tasks, "SQLite WAL, no fsync at commit", prepare)


def bullmq(session: Session) -> Side:
    tasks = session.size(30_000)

    @contextmanager
    def prepare() -> Iterator[Command]:
        with services.redis(session) as port:
            yield [*builds.node_peer("bullmq.js"), port, tasks, SLOTS]

    return _side("BullMQ", tasks, services.REDIS_DURABILITY, prepare)


def graphile(session: Session, mode: str) -> Side:
    tasks = session.size(100_000 if mode == "batched" else 10_000)

    @contextmanager
    def prepare() -> Iterator[Command]:
        with services.postgres(session) as postgres:
            yield [*builds.node_peer("graphile.js"), postgres.url, tasks, GRAPHILE_SLOTS, mode]

    return _side(f"graphile-worker, {mode}", tasks, services.POSTGRES_DURABILITY, prepare)


def sqlite_ceiling(session: Session) -> Side:
    tasks = session.size(200_000)

    @contextmanager
    def prepare() -> Iterator[Command]:
        with session.folder() as folder:
            yield [sys.executable, builds.PEERS / "sqlite_ceiling.py", folder / "tasks.db", tasks]

    return replace(_side("Bare SQLite, no scheduler", tasks, SQLITE_DURABILITY, prepare), bar="")
