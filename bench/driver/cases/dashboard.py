"""What the dashboard costs the server. Its requests are replayed, since a browser would compete for the same cores."""

import itertools
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from threading import Event

from .. import builds, loads
from ..client import Client
from ..figures import Figure, median, seconds_for
from ..processes import BenchError
from ..server import SQLITE_DURABILITY, reusing, serve
from ..session import Session

ASSETS = builds.ROOT / "host/dashboard/assets"
VIEWERS = 20
REFRESH_SECONDS = 1
# What each `load` in host/dashboard/assets/pages/ asks for. Every page also asks for /v1/stats.
PAGES = {
    "overview": [
        "stats/timeline",
        "tasks?order=asc&limit=6&state=pending&state=blocked&state=paused&state=suspended",
        "plugins",
    ],
    "tasks": ["tasks?limit=50"],
    "tasks by state": ["tasks?state=completed&limit=50"],
    "tasks by a state that none has": ["tasks?state=failed&limit=50"],
    "tasks by type": ["tasks?type=probe:fan&limit=50"],
    "tasks by group": ["tasks?group=g7&limit=50"],
    "tasks by tag": ["tasks?tag=n=7&limit=50"],
    "task": [
        "tasks/1",
        "tasks/1/payload",
        "tasks/1/result",
        "tasks/1/logs",
        "tasks?parent=1&order=asc&limit=20",
        "tasks?depends_on=1&order=asc&limit=20",
    ],
    "plugins": ["plugins"],
    "limits": [],
    "schedules": ["schedules"],
    "nodes": ["nodes"],
}
TAG_FILTERS = {
    "a tag that 2% have": "tag=n=7",
    "a tag that all have": "tag=a=x",
    "a tag that only the oldest have": "tag=first=yes",
    "two tags and a state": "tag=a=x&tag=n=7&state=completed",
}


def _fetch(client: Client, paths: Sequence[str]) -> None:
    for path in paths:
        client.request("GET", path)


def _data_of(page: str) -> list[str]:
    return [f"/v1/{path}" for path in ("stats", *PAGES[page])]


def pages(session: Session) -> Iterator[Figure]:
    """Lists by tag and every dashboard page, with 1,000,000 tasks"""
    tasks = session.size(1_000_000)
    files = (path for path in ASSETS.rglob("*.*") if path.name != "index.html")
    frame = ["/", *(f"/assets/{path.relative_to(ASSETS)}" for path in files), "/v1/session"]
    with serve(session, [builds.echo(), builds.rust_guest("probe")], reusing("echo")) as server:

        def milliseconds(paths: Sequence[str]) -> list[float]:
            return [seconds_for(_fetch, server, paths) * 1000 for _ in range(5)]

        server.run({"type": "probe:fan", "payload": {"count": 100}, "tags": {"first": "yes"}})
        server.drain(loads.filling(range(tasks // 2), loads.grouped))
        server.pause()
        server.submit_batches(loads.filling(range(tasks // 2, tasks), loads.grouped))

        for name, query in TAG_FILTERS.items():
            path = f"/v1/tasks?{query}&limit=50"
            yield median(f"50 of {tasks:,} tasks by {name}", milliseconds([path]), "ms", ("under", 20))
            if len(server.get(path)["tasks"]) != 50:
                raise BenchError(f"{path} did not give a full page")
        for page in PAGES:
            yield median(f"Dashboard: {page}", milliseconds(frame + _data_of(page)), "ms", ("under", 200))


def _view(port: int, page: str, delay: float, closed: Event) -> None:
    with closing(Client(port).connection) as stream, closing((client := Client(port)).connection):
        # The sample is so small that it can stay unread in the socket.
        stream.request("GET", "/v1/events?sample=1s")
        if (events := stream.getresponse()).status != 200:
            raise BenchError(f"the event stream answered {events.status}")
        while not closed.wait(delay):
            start = time.monotonic()
            _fetch(client, _data_of(page))
            delay = REFRESH_SECONDS - (time.monotonic() - start)


@contextmanager
def _watching(port: int, viewers: int) -> Iterator[None]:
    closed, shown = Event(), itertools.cycle(("overview", "tasks"))
    with ThreadPoolExecutor(VIEWERS) as pool:
        views = [pool.submit(_view, port, next(shown), n / viewers * REFRESH_SECONDS, closed) for n in range(viewers)]
        try:
            yield
        finally:
            closed.set()
        for view in views:
            view.result()


def dashboards(session: Session) -> Iterator[Figure]:
    """The rate with 20 open dashboards, against none"""
    rates: dict[int, list[float]] = {0: [], VIEWERS: []}
    # The difference is small, so this takes more rounds than the other cases do, and takes them in turns.
    for _ in range(1 if session.quick else 5):
        for viewers, samples in rates.items():
            with serve(session, [builds.echo()]) as server, _watching(server.port, viewers):
                samples.append(loads.drain(server, range(session.size(100_000)), loads.echo).rate)
    alone, watched = (
        median(f"Rate with {viewers} open dashboards", samples, "tasks/s", durability=SQLITE_DURABILITY)
        for viewers, samples in rates.items()
    )
    yield from (alone, watched)
    yield Figure("Throughput lost to dashboards", (1 - watched.value / alone.value) * 100, "%", target=("under", 5))
