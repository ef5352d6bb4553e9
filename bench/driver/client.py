"""Sandmill's HTTP API, over one kept-alive connection."""

import json
from collections.abc import Callable, Iterable
from typing import Any

from .connection import Connection
from .processes import BenchError, wait_for

Submission = dict[str, object]
BATCH = 1000
LARGEST_BATCH = 10_000
LIVE = ("pending", "blocked", "running", "waiting", "suspended", "paused")
UNSUCCESSFUL = ("failed", "cancelled", "expired", "superseded")


def encode(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def batches(numbers: range, task: Callable[[int], Submission], size: int = BATCH) -> list[bytes]:
    """Request bodies, to be made before the clock starts."""
    return [encode({"tasks": [task(n) for n in numbers[at : at + size]]}) for at in range(0, len(numbers), size)]


class Client:
    def __init__(self, port: int) -> None:
        self.port = port
        self.connection = Connection(port)

    def request(self, method: str, path: str, body: bytes = b"") -> bytes:
        status, answer = self.connection.exchange(method, path, body)
        if status != 200:
            raise BenchError(f"{method} {path} answered {status}: {answer[:500].decode(errors='replace')}")
        return answer

    def get(self, path: str) -> Any:
        return json.loads(self.request("GET", path))

    def post(self, path: str, value: object) -> Any:
        return json.loads(self.request("POST", path, encode(value)))

    def submit(self, task: Submission) -> int:
        return int(self.post("/v1/tasks", task)["id"])

    def submit_batches(self, bodies: Iterable[bytes]) -> list[int]:
        """Returns the last id of each batch."""
        last_ids = []
        for body in bodies:
            answer = self.request("POST", "/v1/tasks/batch", body)
            # Searching costs the driver far less than parsing.
            if answer.count(b'"created"') != answer.count(b'"outcome"'):
                raise BenchError("a batch held duplicates, so less work would be done than is counted")
            last_ids.append(json.loads(answer[answer.rindex(b"{") : answer.rindex(b"]")])["id"])
        return last_ids

    def result(self, task_id: int) -> bytes:
        return self.request("GET", f"/v1/tasks/{task_id}/result?wait=60s")

    def run(self, task: Submission) -> bytes:
        return self.result(self.submit(task))

    def finished(self, task_id: int) -> Any:
        """Waits inside the server, which costs neither side anything, and returns the completed task."""

        def ended() -> Any:
            task = self.get(f"/v1/tasks/{task_id}?wait=30s")
            return task["state"] not in LIVE and task

        task = wait_for(f"task {task_id}", ended)
        if task["state"] != "completed":
            raise BenchError(f"task {task_id} is {task['state']}: {task['error']}")
        return task

    def counts(self) -> dict[str, int]:
        """Tasks by state. No figure counts once a task has gone wrong."""
        counts: dict[str, int] = self.get("/v1/tasks/count")["counts"]
        for state in UNSUCCESSFUL:
            if counts[state]:
                error = self.get(f"/v1/tasks?state={state}&limit=1")["tasks"][0]["error"]
                raise BenchError(f"{counts[state]} tasks are {state}, the last with: {error}")
        return counts

    def live(self) -> int:
        counts = self.counts()
        return sum(counts[state] for state in LIVE)

    def drain(self, bodies: Iterable[bytes]) -> None:
        """Submits the batches, and returns when no task is left."""
        self.finished(self.submit_batches(bodies)[-1])
        wait_for("the queue to empty", lambda: self.live() == 0)

    def pause(self) -> None:
        self.post("/v1/pause", {})

    def resume(self) -> None:
        self.post("/v1/resume", {})
