"""The tasks that the cases submit, and the basic measurement: bulk submit, then drain."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .client import LARGEST_BATCH, Submission, batches
from .figures import seconds_for
from .processes import BenchError
from .server import Server

GROUP_CAP = "group_concurrency = 4\n"


def echo(n: int) -> Submission:
    """Distinct, so that each passes through deduplication and none is dropped by it."""
    return {"type": "echo", "payload": {"n": n}}


def keyless(n: int) -> Submission:
    return echo(n) | {"on_duplicate": "allow"}


def grouped(n: int, groups: int = 100) -> Submission:
    """The same groups and tags as peers/taskmill/main.rs."""
    return echo(n) | {"group": f"g{n % groups}", "tags": {"a": "x", "b": "y", "n": str(n % 50)}}


def greeting(plugin: Path) -> Submission:
    """A task that suits both an echo executor and a template's."""
    return {"type": plugin.stem, "payload": {"name": "Ada"}, "on_duplicate": "allow"}


def filling(numbers: range, task: Callable[[int], Submission]) -> Iterator[bytes]:
    """Batches for set-up that is not timed, made as they are sent."""
    for at in range(0, len(numbers), LARGEST_BATCH):
        yield from batches(numbers[at : at + LARGEST_BATCH], task, LARGEST_BATCH)


@dataclass(frozen=True)
class Drained:
    rate: float
    server_microseconds: float
    driver_microseconds: float


def drain(server: Server, numbers: range, task: Callable[[int], Submission]) -> Drained:
    """Times the tasks from the first request to the last stored outcome. The CPU times are per task."""
    bodies, tasks = batches(numbers, task), len(numbers)
    completed = server.counts()["completed"]
    server_start, driver_start = server.process.cpu_seconds(), time.process_time()
    seconds = seconds_for(server.drain, bodies)
    server_cpu, driver_cpu = server.process.cpu_seconds() - server_start, time.process_time() - driver_start
    completed = server.counts()["completed"] - completed
    if completed != tasks:
        raise BenchError(f"Sandmill completed {completed} of {tasks} tasks")
    return Drained(tasks / seconds, server_cpu / tasks * 1e6, driver_cpu / tasks * 1e6)


def first_result(server: Server, plugin: Path) -> float:
    """Seconds from a plugin's arrival in the folder to the result of a task that was waiting for it."""
    waiting = server.submit(greeting(plugin) | {"allow_unknown": True})
    start = server.drop_in(plugin.read_bytes(), plugin.name)
    server.finished(waiting)
    return time.perf_counter() - start
