"""The conformance guest for the Python SDK. ../README.md defines its behaviour."""

import random
import secrets
import sys
import time
from pathlib import Path
from typing import Any, NoReturn

from sandmill import IoBytes, NextStage, PermanentError, Plugin, RetryableError, Snooze, Suspend, Task

plugin = Plugin(
    version="1.2.3",
    description="Exercises the whole contract",
    wants={"dirs": ["/data"], "settings": ["greeting"]},
)
runs = 0


@plugin.executor
def main(payload: bytes) -> bytes:
    return payload


@plugin.executor
def info(task: Task) -> dict[str, object]:
    return {
        "id": task.id,
        "attempt": task.attempt,
        "stage": task.stage,
        "tags": task.tags,
        "payload_size": task.payload_size,
        "greeting": task.setting("greeting"),
        "missing": task.setting("missing"),
        "stop_requested": task.stop_requested,
    }


@plugin.executor(name="slice")
def read_range(task: Task) -> bytes:
    return task.payload(3, 5)


@plugin.executor
def progress(task: Task, bytes: bool) -> NoReturn:
    if bytes:
        task.transferred(512, 2048)
    else:
        task.progress(0.25, "a quarter")
    while not task.stop_requested:
        time.sleep(0.01)
    print("stop requested")
    raise RetryableError("stopped")


@plugin.executor
def io(task: Task) -> None:
    task.report_io(IoBytes(1, 2, 3, 5_000_000_000))


@plugin.executor
def file(task: Task, path: str, text: str) -> dict[str, object]:
    Path(path).write_text(text)
    read = Path(path).read_text()
    measured = task.measured_io()
    return {"text": read, "disk_read": measured.disk_read, "disk_write": measured.disk_write}


@plugin.executor
def log() -> None:
    print("to stdout")
    print("to stderr", file=sys.stderr)


@plugin.executor
def checkpoint(task: Task) -> bytes:
    if task.state is not None:
        return task.state
    task.save_state(f"saved by attempt {task.attempt}")
    raise RetryableError("interrupted", after=0.001)


@plugin.executor
def family(task: Task, children: int, failing: bool) -> NextStage | dict[str, object]:
    if task.stage == 0:
        for index in range(children):
            task.spawn(
                ":main",
                f"child {index}",
                priority=200,
                group="family",
                tags={"index": str(index)},
                expected_io=IoBytes(1, 2, 3, 4),
                label="kid",
            )
        if failing:
            task.spawn(":fail", "bad child")
        return NextStage("spawned")
    outcomes = [
        {
            "id": child.id,
            "type": child.type,
            "result": child.result.decode() if child.error is None else None,
            "error": child.error,
        }
        for child in task.children()
    ]
    return {"stage": task.stage, "state": (task.state or b"").decode(), "children": outcomes}


@plugin.executor
def follow_up(task: Task, type: str, options: dict[str, Any]) -> str:
    task.submit(type, "followed", **options)
    return "submitted"


@plugin.executor
def suspend(task: Task) -> Suspend | bytes | None:
    return Suspend("needs approval") if task.stage == 0 else task.signal


@plugin.executor
def snooze(task: Task) -> Snooze | dict[str, int]:
    if task.state is not None:
        return {"attempt": task.attempt}
    task.save_state("snoozed")
    return Snooze(0.2)


@plugin.executor
def retry(task: Task, succeed_on: int, after_ms: int | None = None) -> dict[str, int]:
    if task.attempt < succeed_on:
        raise RetryableError(f"attempt {task.attempt} failed", after=None if after_ms is None else after_ms / 1000)
    return {"attempt": task.attempt}


@plugin.executor
def fail(payload: str) -> NoReturn:
    raise PermanentError(payload)


@plugin.executor
def crash(payload: str) -> NoReturn:
    raise ValueError(payload)


@plugin.executor
def hog() -> NoReturn:
    size, blocks = 2**20, []
    while True:
        blocks.append(b"x" * size)


@plugin.executor(name="random")
def draw() -> list[str]:
    return [str(random.getrandbits(64)), secrets.token_hex(8)]


@plugin.executor
def count() -> int:
    global runs
    runs += 1
    return runs


@plugin.executor(defaults={"timeout": "7s", "max_attempts": 2})
def typed(name: str, times: int = 1) -> dict[str, str]:
    """Greets a person"""
    # A package that the build has not imported.
    from html import unescape

    return {"greeting": " ".join([unescape("Hello&comma; ") + f"{name}!"] * times)}


@plugin.executor
def fetch(task: Task, url: str, method: str, body: str) -> dict[str, object]:
    response = task.fetch(url, method=method, headers={"x-conformance": "yes"}, body=body)
    return {"status": response.status, "reply": response.headers.get("x-reply"), "body": response.text()}


@plugin.on_cancel
def cancelled(task: Task, executor: str) -> None:
    print("cancelled", executor, task.id)
