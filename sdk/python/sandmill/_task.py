"""What an executor can ask of the host."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ._encoding import encode
from ._errors import PermanentError
from ._http import Request, Response

_PRIORITIES = {"realtime": 0, "high": 64, "normal": 128, "background": 192, "idle": 255}
_PAYLOAD_CHUNK = 1 << 20


@dataclass(frozen=True)
class IoBytes:
    disk_read: int = 0
    disk_write: int = 0
    net_rx: int = 0
    net_tx: int = 0

    def __post_init__(self) -> None:
        for count in (self.disk_read, self.disk_write, self.net_rx, self.net_tx):
            _check_byte_count(count)


@dataclass(frozen=True)
class Child:
    """How a child of the previous stage ended. `error` is None if it completed."""

    id: int
    type: str
    result: bytes = b""
    error: str | None = None

    def json(self) -> Any:
        """The result as JSON. If the child did not complete, this raises `PermanentError` with the reason."""
        if self.error is not None:
            raise PermanentError(f"child {self.id} ({self.type}): {self.error}")
        return json.loads(self.result or b"null")


@dataclass(frozen=True)
class Submission:
    """A task that `Task.spawn` or `Task.submit` asked for."""

    type: str
    payload: bytes = b""
    priority: int | None = None
    group: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    expected_io: IoBytes | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


class Task(ABC):
    """The running task. Do not subclass it, as it gains methods; tests use `sandmill.testing.MemoryTask`."""

    @property
    @abstractmethod
    def id(self) -> int: ...

    @property
    @abstractmethod
    def attempt(self) -> int:
        """Counts from 1 within the stage."""

    @property
    @abstractmethod
    def stage(self) -> int:
        """Counts from 0."""

    @property
    @abstractmethod
    def tags(self) -> dict[str, str]: ...

    @property
    @abstractmethod
    def payload_size(self) -> int: ...

    @property
    @abstractmethod
    def state(self) -> bytes | None:
        """What `save_state` or `NextStage` last stored."""

    @property
    @abstractmethod
    def signal(self) -> bytes | None:
        """The data sent by whoever resumed the task after `Suspend`."""

    @property
    @abstractmethod
    def stop_requested(self) -> bool:
        """True once the host wants this attempt to end. It is stopped after a grace period."""

    @abstractmethod
    def setting(self, name: str) -> str | None:
        """A value from the operator's `settings` table for this plugin."""

    @abstractmethod
    def progress(self, fraction: float, message: str | None = None) -> None:
        """Reports how far the work is, from 0 to 1."""

    def transferred(self, done: int, total: int | None = None) -> None:
        """Reports progress in bytes. The host derives the rate and the time left."""
        _check_byte_count(done)
        _check_byte_count(0 if total is None else total)
        self._transferred(done, total)

    @abstractmethod
    def report_io(self, io: IoBytes) -> None:
        """Adds IO that the host cannot see."""

    @abstractmethod
    def measured_io(self) -> IoBytes:
        """The file and HTTP bytes that the host has counted in this attempt."""

    @abstractmethod
    def children(self) -> Iterator[Child]:
        """The previous stage's children, in the order they were spawned."""

    def payload(self, offset: int = 0, length: int | None = None) -> bytes:
        """The payload, or up to `length` bytes of it from `offset`."""
        if offset < 0 or (length or 0) < 0:
            raise ValueError("the offset and the length must not be negative")
        end = self.payload_size if length is None else min(self.payload_size, offset + length)
        chunks = []
        while offset < end and (chunk := self._read_payload(offset, min(end - offset, _PAYLOAD_CHUNK))):
            chunks.append(chunk)
            offset += len(chunk)
        return b"".join(chunks)

    def save_state(self, state: object) -> None:
        """Stores a checkpoint durably, encoded like a result. Later attempts find it in `state`."""
        self._save_state(encode(state))

    def spawn(self, task_type: str, payload: object = None, **options: Any) -> None:
        """Adds a child, which starts once this attempt has succeeded. ":name" is an executor of this plugin.

        The payload is encoded like a result. The options are those of a submission: priority, group, tags,
        expected_io (an `IoBytes`), key, label, delay, timeout and so on. A refusal raises `PermanentError`.
        """
        self._spawn(_submission(task_type, payload, **options))

    def submit(self, task_type: str, payload: object = None, **options: Any) -> None:
        """Like `spawn`, for a follow-up that this task does not wait for."""
        self._submit(_submission(task_type, payload, **options))

    def fetch(
        self, url: str, *, method: str = "GET", headers: Mapping[str, str] | None = None, body: object = None
    ) -> Response:
        """Sends an HTTP request and returns the response, whatever its status. It does not follow redirects.

        The body is encoded like a result; JSON gets its content type. With no response it raises `HttpError`.
        """
        named = {name.lower(): value for name, value in (headers or {}).items()}
        if not isinstance(body, str | bytes | bytearray | memoryview | None):
            named.setdefault("content-type", "application/json")
        return self._fetch(Request(method.upper(), url, named, encode(body)))

    @abstractmethod
    def _read_payload(self, offset: int, length: int) -> bytes: ...

    @abstractmethod
    def _transferred(self, done: int, total: int | None) -> None: ...

    @abstractmethod
    def _save_state(self, state: bytes) -> None: ...

    @abstractmethod
    def _spawn(self, child: Submission) -> None: ...

    @abstractmethod
    def _submit(self, follow_up: Submission) -> None: ...

    @abstractmethod
    def _fetch(self, request: Request) -> Response: ...


def _check_byte_count(count: object) -> None:
    if not (isinstance(count, int) and 0 <= count < 2**64):
        raise ValueError(f"a count of bytes must be a whole number from 0, unlike {count!r}")


def _submission(
    task_type: str,
    payload: object,
    priority: int | str | None = None,
    group: str | None = None,
    tags: Mapping[str, str] | None = None,
    expected_io: IoBytes | None = None,
    **options: Any,
) -> Submission:
    level = _PRIORITIES.get(priority, -1) if isinstance(priority, str) else priority
    if level is not None and not (isinstance(level, int) and 0 <= level <= 255):
        raise PermanentError(f"priority {priority!r} must be 0 to 255, or one of {', '.join(_PRIORITIES)}")
    if not all(isinstance(text, str) for tag in (tags or {}).items() for text in tag):
        raise PermanentError(f"the keys and values of tags must be strings, unlike {tags!r}")
    if not isinstance(expected_io, IoBytes | None):
        raise PermanentError(f"expected_io must be an IoBytes, unlike {expected_io!r}")
    return Submission(task_type, encode(payload), level, group, dict(tags or {}), expected_io, options)
