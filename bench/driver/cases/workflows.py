"""Whether a task costs more in a larger workflow."""

import json
import time
from collections.abc import Callable, Iterator

from .. import builds, loads
from ..client import Submission, batches
from ..figures import Figure, median, seconds_for
from ..processes import BenchError
from ..server import SQLITE_DURABILITY, Server, serve
from ..session import Session


def _family(server: Server, children: int) -> float:
    start = time.perf_counter()
    result = server.run({"type": "probe:fan", "payload": {"count": children}})
    seconds = time.perf_counter() - start
    if json.loads(result)["completed"] != children:
        raise BenchError(f"a parent of {children} children saw {result!r}")
    return seconds


def _chain(server: Server, links: int) -> float:
    def link(n: int) -> Submission:
        return loads.echo(n) | {"ref": f"t{n}", "depends_on": [f"t{n - 1}"] if n else []}

    return seconds_for(server.drain, batches(range(links), link, size=links))


def workflows(session: Session) -> Iterator[Figure]:
    """A parent of 10,000 children and a chain of 1,000, against a tenth of each"""
    shapes: list[tuple[str, Callable[[Server, int], float], int]] = [
        ("a family", _family, session.size(10_000)),
        ("a chain", _chain, session.size(1000)),
    ]
    for shape, run, large in shapes:
        costs: dict[int, list[float]] = {large // 10: [], large: []}
        with serve(session, [builds.echo(), builds.rust_guest("probe")]) as server:
            # A cold server would slow the small size most, and so flatter the ratio.
            run(server, large // 10)
            for _ in session.rounds:
                for size, samples in costs.items():
                    samples.append(run(server, size) / size * 1e6)
        small_cost, large_cost = (
            median(f"Time per task in {shape} of {size:,}", samples, "µs", durability=SQLITE_DURABILITY)
            for size, samples in costs.items()
        )
        yield small_cost
        yield large_cost
        what = f"Time per task in {shape} of {large:,}, against {large // 10:,}"
        yield Figure(what, large_cost.value / small_cost.value, "×", target=("at most", 2))
