"""The values that `Task.fetch` deals in."""

import json
from dataclasses import dataclass, field
from typing import Any

from ._errors import RetryableError


class HttpError(RetryableError):
    """No complete response arrived: the request was denied, or the connection failed."""


@dataclass(frozen=True)
class Request:
    method: str
    url: str
    headers: dict[str, str]
    """Names are in lower case."""
    body: bytes


@dataclass(frozen=True)
class Response:
    status: int
    body: bytes = b""
    headers: dict[str, str] = field(default_factory=dict)
    """Names are in lower case. The values of a repeated header are joined with commas."""

    def text(self) -> str:
        """The body as UTF-8, with U+FFFD for anything that is not."""
        return self.body.decode(errors="replace")

    def json(self) -> Any:
        return json.loads(self.body)
