"""How an attempt ends."""

import json
import traceback
from dataclasses import dataclass
from typing import Any, Literal

from ._encoding import encode, printable
from ._errors import PermanentError, RetryableError


@dataclass(frozen=True)
class NextStage:
    """Return this to run again, with `state` as `task.state`, when the children have ended."""

    state: object = None


@dataclass(frozen=True)
class Suspend:
    """Return this to give up the slot until the task is resumed from outside."""

    reason: str


@dataclass(frozen=True)
class Snooze:
    """Return this to run again after `seconds`, at no cost in attempts."""

    seconds: float


@dataclass(frozen=True)
class Outcome:
    """What the host is told at the end of an attempt."""

    kind: Literal["completed", "next-stage", "suspend", "snooze", "retryable", "failed"]
    data: bytes = b""
    """The result, or the next stage's state."""
    message: str = ""
    """The error, or the reason for suspending."""
    after_ms: int | None = None

    def json(self) -> Any:
        """`data` as JSON. For an outcome that has none, the error tells what happened instead."""
        if self.kind not in ("completed", "next-stage"):
            raise ValueError(f"the outcome is {self.kind}, which has no data: {self.message}")
        return json.loads(self.data or b"null")


def returned(value: object) -> Outcome:
    match value:
        case NextStage(state):
            return Outcome("next-stage", encode(state))
        case Suspend(reason):
            return Outcome("suspend", message=printable(reason))
        case Snooze(seconds):
            return Outcome("snooze", after_ms=_milliseconds(seconds))
        case _:
            return Outcome("completed", encode(value))


def raised(error: BaseException) -> Outcome:
    match error:
        case PermanentError():
            return Outcome("failed", message=printable(error))
        case RetryableError():
            after_ms = None if error.after is None else _milliseconds(error.after)
            return Outcome("retryable", message=printable(error), after_ms=after_ms)
        case MemoryError():
            # Printing a traceback needs memory too.
            return Outcome("retryable", message="MemoryError: out of memory")
    traceback.print_exception(error)
    return Outcome("retryable", message=f"{type(error).__name__}: {printable(error)}".removesuffix(": "))


def _milliseconds(seconds: float) -> int:
    return round(min(max(0, seconds * 1000), 2**63))
