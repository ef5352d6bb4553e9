"""Running other programs, and reading what they use from /proc."""

import os
import shlex
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
Command = Sequence[object]
MIB = 1 << 20
PATIENCE = 300


class BenchError(Exception):
    """A measurement could not be taken, or the work behind it was not done."""


def output_of(command: Command, timeout: float | None = PATIENCE, **options: Any) -> str:
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, capture_output=True, text=True, timeout=timeout, **options)
    except subprocess.TimeoutExpired:
        raise BenchError(f"`{shlex.join(words)}` did not end within {timeout} s") from None
    if done.returncode != 0:
        raise BenchError(f"`{shlex.join(words)}` exited with {done.returncode}:\n{done.stderr[-2000:]}")
    return str(done.stdout)


def wait_for(what: str, probe: Callable[[], T | None], interval: float = 0.002) -> T:
    """Returns the first true answer of `probe`."""
    deadline = time.monotonic() + PATIENCE
    while not (answer := probe()):
        if time.monotonic() > deadline:
            raise BenchError(f"gave up waiting for {what} after {PATIENCE} s")
        time.sleep(interval)
    return answer


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


class Process:
    def __init__(self, pid: int) -> None:
        self.folder = Path("/proc", str(pid))

    def cpu_seconds(self) -> float:
        """Includes the children that have ended."""
        fields = (self.folder / "stat").read_text().rpartition(")")[2].split()
        return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")

    def resident_mib(self) -> float:
        return self._status_mib("VmRSS")

    def peak_resident_mib(self) -> float:
        return self._status_mib("VmHWM")

    def descriptors(self) -> int:
        return len(os.listdir(self.folder / "fd"))

    def _status_mib(self, field: str) -> float:
        return int((self.folder / "status").read_text().partition(f"{field}:")[2].split()[0]) / 1024


@contextmanager
def daemon(
    command: Command, log: Path, ready: str, stop: signal.Signals = signal.SIGKILL, **options: Any
) -> Iterator[Process]:
    """Runs `command` for the length of the block, which begins once its output has a whole line with `ready`."""
    words = [str(word) for word in command]
    with log.open("w") as output:
        child = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=output, stderr=output, **options)

    def is_ready() -> bool:
        check_alive()
        return "\n" in log.read_text().partition(ready)[2]

    def check_alive() -> None:
        if child.poll() is not None:
            raise BenchError(f"`{shlex.join(words)}` exited with {child.returncode}:\n{log.read_text()[-2000:]}")

    try:
        wait_for(f"{words[0]} to start", is_ready)
        yield Process(child.pid)
    except OSError:
        # A crash says more than the broken connection that it causes.
        check_alive()
        raise
    finally:
        child.send_signal(stop)
        child.wait()
