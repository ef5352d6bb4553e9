"""Ten minutes of mixed load, after which nothing may have grown."""

import statistics
import time
from collections.abc import Callable, Iterator

from .. import builds, loads
from ..client import Submission, batches
from ..figures import Figure
from ..processes import MIB
from ..server import SQLITE_DURABILITY, Server, serve
from ..session import Session

WAVE = 2000
RELOAD_SECONDS = 5


def _mixed(n: int) -> Submission:
    """Of every hundred: a family, a retry, a delay and a short chain. The rest have groups and tags."""
    match n % 100:
        case 0:
            return {"type": "probe:fan", "payload": {"count": 20, "n": n}}
        case 1:
            return {"type": "probe:flaky", "payload": {"failures": 1, "after_ms": 1, "n": n}}
        case 2:
            return loads.echo(n) | {"delay": "20ms", "ref": f"t{n}"}
        case 3 | 4 | 5:
            return loads.echo(n) | {"ref": f"t{n}", "depends_on": [f"t{n - 1}"]}
        case _:
            # Groups come and go, so that whatever the server keeps for each would show.
            return loads.grouped(n) | {"group": f"g{n // 50}"}


def _version(plugin: bytes, number: int) -> bytes:
    """The same plugin with another digest: a custom section is added."""
    section = b"\x05bench" + number.to_bytes(4)
    return plugin + bytes([0, len(section)]) + section


def _gauges(server: Server) -> dict[tuple[str, str], Callable[[], float]]:
    return {
        ("Resident memory", "MiB"): server.process.resident_mib,
        ("Open descriptors", ""): server.process.descriptors,
        ("WAL file", "MiB"): lambda: (server.folder / "sandmill.db-wal").stat().st_size / MIB,
        ("Database file", "MiB"): lambda: (server.folder / "sandmill.db").stat().st_size / MIB,
    }


def soak(session: Session) -> Iterator[Figure]:
    """10 minutes of mixed load and reloads, with flat memory, descriptors and WAL (only on request)"""
    seconds, echo = session.size(600), builds.echo()
    config = f"{loads.GROUP_CAP}[retention]\nmax_tasks = {session.size(100_000)}"
    with serve(session, [echo, builds.rust_guest("probe")], config) as server:
        gauges = _gauges(server)
        readings: dict[tuple[str, str], list[float]] = {gauge: [] for gauge in gauges}
        start, submitted, reloads = time.monotonic(), 0, 0
        while (elapsed := time.monotonic() - start) < seconds:
            if elapsed > (reloads + 1) * RELOAD_SECONDS:
                reloads += 1
                server.drop_in(_version(echo.read_bytes(), reloads), echo.name)
            server.drain(batches(range(submitted, submitted + WAVE), _mixed))
            submitted += WAVE
            for gauge, read in gauges.items():
                readings[gauge].append(read())

    what = f"Submissions completed in {seconds} s, over {reloads} reloads"
    yield Figure(what, submitted, "", durability=SQLITE_DURABILITY)
    for (name, unit), values in readings.items():
        # The first quarter is left to caches and to the history, which fill.
        quarter = len(values) // 4
        early, late = statistics.median(values[quarter : 2 * quarter]), statistics.median(values[-quarter:])
        yield Figure(f"{name}, last quarter", late, unit, values[-quarter:])
        yield Figure(f"{name}, growth since the second quarter", (late / early - 1) * 100, "%", target=("under", 10))
