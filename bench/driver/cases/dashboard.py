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
        yield median(f"Dashboard: {page}", visits[route]["opening"], "ms", ("under", 200))
    reloads = (sample for visit in visits.values() for sample in visit["reloading"])
    yield median("Reloading the whole dashboard, on any of these pages", reloads, "ms")
    yield median("The first visit, with a new browser profile", visits[PAGES["overview"]]["first"], "ms")


def _view(port: int, requests: list[str], delay: float, busy: Event, closed: Event) -> None:
    stream, client = Client(port), Client(port)
    with closing(stream.connection), closing(client.connection):
        # The sample is so small that it can stay unread in the socket.
        stream.request("GET", "/v1/events?sample=1s")
        while not closed.wait(delay):
            start = time.monotonic()
            for path in requests if busy.is_set() else []:
                client.request("GET", path)
            delay = REFRESH_SECONDS - (time.monotonic() - start)


@contextmanager
def _watching(port: int, pages: list[list[str]], busy: Event) -> Iterator[None]:
    """Viewers that refresh their pages, evenly spread in time, while `busy` is set."""
    closed, shown = Event(), itertools.cycle(pages)
    with ThreadPoolExecutor(VIEWERS) as pool:
        delays = (n / VIEWERS * REFRESH_SECONDS for n in range(VIEWERS))
        views = [pool.submit(_view, port, next(shown), delay, busy, closed) for delay in delays]
        try:
            yield
        finally:
            closed.set()
        for view in views:
            view.result()


def dashboards(session: Session) -> Iterator[Figure]:
    """The rate with 20 open dashboards, against none"""
    step, turns, busy = session.size(15_000), 4 if session.quick else 60, Event()
    with serve(session, [builds.echo()]) as alone, serve(session, [builds.echo()]) as watched:
        # Twenty browsers would compete for the server's cores, so the requests of one are replayed.
        pages = [visit["requests"] for visit in _visit(watched, 1, PAGES["overview"], PAGES["tasks"]).values()]
        rates: dict[Server, list[float]] = {alone: [], watched: []}
        with _watching(watched.port, pages, busy):
            # The difference is smaller than the machine's drift, so the servers take many short turns.
            for turn in range(turns):
                for server in (alone, watched) if turn % 2 else (watched, alone):
                    if server is watched:
                        busy.set()
                    rates[server].append(loads.drain(server, range(turn * step, (turn + 1) * step), loads.echo).rate)
                    busy.clear()
    without, with_viewers = (statistics.harmonic_mean(rates[server]) for server in (alone, watched))
    yield Figure("Rate with no open dashboard", without, "tasks/s", rates[alone], durability=SQLITE_DURABILITY)
    yield Figure(f"Rate with {VIEWERS}", with_viewers, "tasks/s", rates[watched], durability=SQLITE_DURABILITY)
    yield Figure("Throughput lost to dashboards", (1 - with_viewers / without) * 100, "%", target=("under", 5))
