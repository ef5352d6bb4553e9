"""Runs executors natively, with no host and no build.

task = MemoryTask({"name": "Ada"})
assert task.run(plugin).json() == {"greeting": "Hello, Ada!"}
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import astuple

from ._encoding import encode
from ._http import HttpError, Request, Response
from ._outcome import Outcome
from ._plugin import Plugin
from ._task import Child, IoBytes, Submission, Task

__all__ = ["MemoryTask", "Outcome", "Submission"]


class MemoryTask(Task):
    """A task that takes what the host would supply as arguments, and records what the executor does.

    `payload`, `state` and `signal` are encoded like results. `http` answers `fetch`, which is denied without it.
    Payload schemas, grants, limits and the options of new tasks are the host's to check, so they are not checked here.
    """

    # Plain attributes stand in for the properties of Task, so that a test can set them.
    id = 1
    attempt = 1
    stage = 0
    state: bytes | None = None
    signal: bytes | None = None
    stop_requested = False

    def __init__(
        self,
        payload: object = None,
        *,
        id: int = 1,
        attempt: int = 1,
        stage: int = 0,
        state: object = None,
        signal: object = None,
        stop_requested: bool = False,
        tags: Mapping[str, str] | None = None,
        settings: Mapping[str, str] | None = None,
        children: Iterable[Child] = (),
        measured_io: IoBytes | None = None,
        http: Callable[[Request], Response] | None = None,
    ) -> None:
        self.id, self.attempt, self.stage, self.stop_requested = id, attempt, stage, stop_requested
        self.state = None if state is None else encode(state)
        self.signal = None if signal is None else encode(signal)
        self._payload = encode(payload)
        self._tags = dict(tags or {})
        self._settings = dict(settings or {})
        self._children = list(children)
        self._measured_io = measured_io or IoBytes()
        self._http = http

        self.spawned: list[Submission] = []
        self.submitted: list[Submission] = []
        self.progress_reports: list[tuple[float, str | None]] = []
        self.transfer_reports: list[tuple[int, int | None]] = []
        self.reported_io = IoBytes()

    def run(self, plugin: Plugin, executor: str = "main") -> Outcome:
        """Runs one attempt. As on the host, one that fails or snoozes leaves no new tasks behind."""
        self.spawned, self.submitted = [], []
        outcome = plugin._execute(executor, self)
        if outcome.kind in ("retryable", "failed", "snooze"):
            self.spawned, self.submitted = [], []
        return outcome

    def cancel(self, plugin: Plugin, executor: str = "main") -> None:
        """Runs the plugin's cancel hook."""
        plugin._cancel(executor, self)

    @property
    def tags(self) -> dict[str, str]:
        return dict(self._tags)

    @property
    def payload_size(self) -> int:
        return len(self._payload)

    def setting(self, name: str) -> str | None:
        return self._settings.get(name)

    def progress(self, fraction: float, message: str | None = None) -> None:
        self.progress_reports.append((min(max(fraction, 0), 1), message))

    def _transferred(self, done: int, total: int | None) -> None:
        self.transfer_reports.append((done, total))

    def report_io(self, io: IoBytes) -> None:
        self.reported_io = IoBytes(*map(sum, zip(astuple(self.reported_io), astuple(io), strict=True)))

    def measured_io(self) -> IoBytes:
        return self._measured_io

    def children(self) -> Iterator[Child]:
        return iter(self._children)

    def _read_payload(self, offset: int, length: int) -> bytes:
        return self._payload[offset : offset + length]

    def _save_state(self, state: bytes) -> None:
        self.state = state

    def _spawn(self, child: Submission) -> None:
        self.spawned.append(child)

    def _submit(self, follow_up: Submission) -> None:
        self.submitted.append(follow_up)

    def _fetch(self, request: Request) -> Response:
        if self._http is None:
            raise HttpError(f"{request.method} {request.url} was denied: pass http= to MemoryTask")
        return self._http(request)
