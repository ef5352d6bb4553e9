"""Write Sandmill executors as Python functions.

    plugin = Plugin(version="1.0.0")

    @plugin.executor
    def main(name: str = "world") -> dict[str, str]:
        return {"greeting": f"Hello, {name}!"}

`sandmill.testing` runs them natively.
"""

from ._errors import PermanentError, RetryableError
from ._http import HttpError, Request, Response
from ._outcome import NextStage, Snooze, Suspend
from ._plugin import Plugin
from ._task import Child, IoBytes, Task

__all__ = [
    "Child",
    "HttpError",
    "IoBytes",
    "NextStage",
    "PermanentError",
    "Plugin",
    "Request",
    "Response",
    "RetryableError",
    "Snooze",
    "Suspend",
    "Task",
]
