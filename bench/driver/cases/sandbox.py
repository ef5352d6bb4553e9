"""What the sandbox costs a program: the same source, as a WASI command and outside Sandmill."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

from .. import builds
from ..figures import Figure, median
from ..processes import MIB, BenchError, output_of
from ..server import Server, serve
from ..session import Session

# Both limits are checked at every call, and neither is reached.
GRANTS = """
[plugins.workload]
dirs = [{ host = "data", guest = "/data", access = "write" }]
max_write = "1TiB"
io_rate = "1TiB"
"""
PAGE_CACHE = "page cache, no fsync"


def _native(data: Path, *arguments: str) -> str:
    return output_of([builds.native("workload"), *(word.replace("/data", str(data)) for word in arguments)])


def _sandboxed(server: Server, *arguments: str, moves: int | None = None) -> str:
    """`moves` is the number of bytes that the host must have seen read, and written."""
    task = server.finished(server.submit({"type": "workload", "args": arguments}))
    measured = task["actual_io"]
    if moves is not None and (measured["disk_read"], measured["disk_write"]) != (moves, moves):
        raise BenchError(f"a copy of {moves} bytes was metered as {measured}")
    return server.result(task["id"]).decode()


def _in_turns(rounds: range, work: str, sides: Mapping[str, Callable[[], str]], durability: str = "") -> list[Figure]:
    """Each side's time by its own clock. Taking turns spreads the machine's drift over all of them."""
    reports = [[json.loads(run()) for run in sides.values()] for _ in rounds]
    answers = {report["answer"] for turn in reports for report in turn}
    if len(answers) != 1:
        raise BenchError(f"{work}: the sides disagree: {sorted(answers)}")
    return [
        median(f"{work}, {side}", (turn[column]["seconds"] * 1000 for turn in reports), "ms", durability=durability)
        for column, side in enumerate(sides)
    ]


def metering(session: Session) -> Iterator[Figure]:
    """A 1 GiB copy with metering and IO limits, beside stock wasmtime"""
    mebibytes, wasm, wasmtime = session.size(1024), builds.wasm_workload(), builds.stock_wasmtime()
    copy = ("copy", "/data/source", "/data/copy")
    with session.folder() as folder:
        (data := folder / "data").mkdir()
        with (data / "source").open("wb") as source:
            source.writelines([os.urandom(MIB)] * mebibytes)
        _native(data, *copy)

        def once_synced(run: Callable[..., str], *arguments: object) -> str:
            os.sync()
            return run(*arguments)

        with serve(session, [wasm], GRANTS, folder=folder) as server:
            sides = {
                "native": partial(once_synced, _native, data, *copy),
                "stock wasmtime": partial(once_synced, output_of, [*wasmtime, wasm, data, *copy]),
                "Sandmill": partial(once_synced, partial(_sandboxed, moves=mebibytes * MIB), server, *copy),
            }
            native, stock, ours = _in_turns(session.rounds, f"Copying {mebibytes:,} MiB", sides, PAGE_CACHE)
    yield from (native, stock, ours)
    extra = (ours.value / stock.value - 1) * 100
    yield Figure("Extra time with metering, against stock wasmtime", extra, "%", target=("under", 5))


def compute(session: Session) -> Iterator[Figure]:
    """Hashing and thumbnails with wasm SIMD, beside native code"""
    mebibytes, photos = session.size(256), session.size(10)
    jobs = {
        f"SHA-256 of {mebibytes} MiB": ("hash", str(mebibytes)),
        f"Thumbnails of {photos} × 6 megapixels": ("thumbnails", "/data/photo.jpg", "/data/small.jpg", str(photos)),
    }
    with session.folder() as folder:
        (data := folder / "data").mkdir()
        _native(data, "photo", "/data/photo.jpg")
        with serve(session, [builds.wasm_workload()], GRANTS, folder=folder) as server:
            for work, job in jobs.items():
                sides = {"native": partial(_native, data, *job), "Sandmill": partial(_sandboxed, server, *job)}
                native, ours = _in_turns(session.rounds, work, sides)
                yield from (native, ours)
                yield Figure(f"{work}, time against native", ours.value / native.value, "×")
