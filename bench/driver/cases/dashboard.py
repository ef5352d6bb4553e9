"""How soon the dashboard shows, and what it costs the server."""

import itertools
import json
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from threading import Event
from typing import Any

from .. import builds, loads
from ..client import Client
from ..figures import Figure, median, seconds_for
from ..processes import BenchError, output_of
from ..server import SQLITE_DURABILITY, Server, reusing, serve
from ..session import Session

PAGES = {
    "overview": "",
    "tasks": "tasks",
    "tasks by state": "tasks?state=completed",
    "tasks by a state that none has": "tasks?state=failed",
    "tasks by type": "tasks?type=probe:fan",
    "tasks by group": "tasks?group=g7",
    "tasks by tag": "tasks?tag=n=7",
    "task": "tasks/1",
    "plugins": "plugins",
    "plugin": "plugins/probe",
    "limits": "limits",
    "schedules": "schedules",
    "nodes": "nodes",
}
TAG_FILTERS = {
    "a tag that 2% have": "tag=n=7",
    "a tag that all have": "tag=a=x",
    "a tag that only the oldest have": "tag=first=yes",
    "two tags and a state": "tag=a=x&tag=n=7&state=completed",
}
VIEWERS = 20
# The shortest interval between a page's refreshes.
REFRESH_SECONDS = 1


def _visit(server: Server, rounds: int, *routes: str) -> dict[str, Any]:
    command = [*builds.browser(), f"http://127.0.0.1:{server.port}", rounds, *routes]
    visits: dict[str, Any] = json.loads(output_of(command))
    return visits


def pages(session: Session) -> Iterator[Figure]:
    """Lists by tag, and every dashboard page in Chromium, with 1,000,000 tasks"""
    tasks = session.size(1_000_000)
    with serve(session, [builds.echo(), builds.rust_guest("probe")], reusing("echo")) as server:
        server.run({"type": "probe:fan", "payload": {"count": 100}, "tags": {"first": "yes"}})
        server.drain(loads.filling(range(tasks // 2), loads.grouped))
        server.pause()
        server.submit_batches(loads.filling(range(tasks // 2, tasks), loads.grouped))

        for name, query in TAG_FILTERS.items():
            path = f"/v1/tasks?{query}&limit=50"
            samples = [seconds_for(server.request, "GET", path) * 1000 for _ in session.rounds]
            yield median(f"50 of {tasks:,} tasks by {name}", samples, "ms", ("under", 20))
            if len(server.get(path)["tasks"]) != 50:
                raise BenchError(f"{path} did not give a full page")
        visits = _visit(server, len(session.rounds), *PAGES.values())
    for page, route in PAGES.items():
        yield median(f"Dashboard: {page}", visits[route]["milliseconds"], "ms", ("under", 200))
    yield median("Dashboard: a first visit, with an empty browser cache", visits[""]["first_milliseconds"], "ms")


def _view(port: int, requests: list[str], delay: float, closed: Event) -> None:
    with closing(Client(port).connection) as stream, closing((client := Client(port)).connection):
        # The sample is so small that it can stay unread in the socket.
        stream.request("GET", "/v1/events?sample=1s")
        if (events := stream.getresponse()).status != 200:
            raise BenchError(f"the event stream answered {events.status}")
        while not closed.wait(delay):
            start = time.monotonic()
            for path in requests:
                client.request("GET", path)
            delay = REFRESH_SECONDS - (time.monotonic() - start)


@contextmanager
def _watching(port: int, viewers: int, pages: list[list[str]]) -> Iterator[None]:
    closed, shown = Event(), itertools.cycle(pages)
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
    # Twenty browsers would compete for the server's cores, so the requests of one are replayed.
    with serve(session, [builds.echo()]) as server:
        pages = [visit["requests"] for visit in _visit(server, 1, PAGES["overview"], PAGES["tasks"]).values()]

    def rate(viewers: int) -> float:
        with serve(session, [builds.echo()]) as server, _watching(server.port, viewers, pages):
            return loads.drain(server, range(session.size(100_000)), loads.echo).rate

    # The difference is smaller than the machine's drift, so this takes many pairs, in alternating order.
    orders = [(0, VIEWERS), (VIEWERS, 0)] * (1 if session.quick else 10)
    pairs = [{viewers: rate(viewers) for viewers in order} for order in orders]
    for viewers in (0, VIEWERS):
        rates = (pair[viewers] for pair in pairs)
        yield median(f"Rate with {viewers} open dashboards", rates, "tasks/s", durability=SQLITE_DURABILITY)
    lost = statistics.median((1 - pair[VIEWERS] / pair[0]) * 100 for pair in pairs)
    yield Figure("Throughput lost to dashboards, median of the pairs", lost, "%", target=("under", 5))
