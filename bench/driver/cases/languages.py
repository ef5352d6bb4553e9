"""The cost of a task that does next to nothing, in each language."""

from collections.abc import Iterator
from pathlib import Path

from .. import builds, loads
from ..client import Submission
from ..figures import Figure, median
from ..server import SQLITE_DURABILITY, Server, reusing, serve
from ..session import Session

WARM_UP = 200
GO = "Go, as a WASI command"


def _rates(session: Session, server: Server, plugin: Path) -> list[float]:
    def task(_: int) -> Submission:
        return loads.greeting(plugin)

    # The rates lie two orders of magnitude apart, so each round has what the last one did in a second.
    rates = [loads.drain(server, range(WARM_UP), task).rate]
    for _ in session.rounds:
        rates.append(loads.drain(server, range(max(WARM_UP, session.size(int(rates[-1])))), task).rate)
    return rates[1:]


def languages(session: Session) -> Iterator[Figure]:
    """First load and tasks per second in each language, fresh and reused"""
    guests = {
        "Rust": builds.rust_guest("rust"),
        "C": builds.script_guest("c"),
        "JavaScript": builds.script_guest("js"),
        "Python": builds.script_guest("python"),
        GO: builds.go_guest(session.sandmill),
    }
    for language, plugin in guests.items():
        with session.folder() as cache:
            with serve(session, [], cache=cache) as server:
                yield Figure(f"{language}, first load with compilation", loads.first_result(server, plugin), "s")
                fresh = _rates(session, server, plugin)
            yield median(f"{language}, fresh instances", fresh, "tasks/s", durability=SQLITE_DURABILITY)
            # A command runs once, so it has no instance to reuse.
            if language == GO:
                continue
            with serve(session, [plugin], reusing(plugin.stem), cache=cache) as server:
                reused = _rates(session, server, plugin)
            yield median(f"{language}, reused instances", reused, "tasks/s", durability=SQLITE_DURABILITY)
