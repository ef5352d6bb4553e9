"""Three nodes on PostgreSQL, beside one."""

from collections.abc import Iterator
from contextlib import ExitStack

from .. import builds, loads, services
from ..client import Submission
from ..figures import Figure, median, ratio
from ..server import serve
from ..services import POSTGRES_DURABILITY
from ..session import Session

NODE_SLOTS = 16
SLEEP_MS = 100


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
