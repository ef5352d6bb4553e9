"""A client of the HTTP API that any thread may use."""

import http.client
import json
from dataclasses import dataclass
from urllib.parse import urlencode, urlsplit

from .waiting import DEADLINE, wait_until

FINAL_STATES = ("completed", "failed", "cancelled", "expired", "superseded")


@dataclass
class Response:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self):
        return json.loads(self.body)


class ApiError(Exception):
    def __init__(self, response):
        super().__init__(f"{response.status} {response.body[:2000].decode(errors='replace')}")
        self.status = response.status
        self.headers = response.headers
        error = response.json()["error"]
        self.code, self.message = error["code"], error["message"]


def refusal(call, *args, **options):
    """The `ApiError` of a call that must be refused."""
    try:
        answer = call(*args, **options)
    except ApiError as error:
        return error
    raise AssertionError(f"the call was accepted: {str(answer)[:500]}")


class EventStream:
    """An open subscription. It yields each event's data."""

    def __init__(self, connection):
        self.connection = connection
        self.response = connection.getresponse()
        if self.response.status != 200:
            raise ApiError(Response(self.response.status, self.response.headers, self.response.read()))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.response.close()
        self.connection.close()

    def __iter__(self):
        return self

    def __next__(self):
        fields = {}
        for line in self.response:
            name, _, value = line.decode().rstrip("\r\n").partition(":")
            if name:
                fields[name] = value.removeprefix(" ")
            elif "data" in fields:
                event = json.loads(fields["data"])
                assert (fields["id"], fields["event"]) == (str(event["number"]), event["kind"])
                return event
        raise StopIteration

    def until(self, kind, task=None):
        """The events up to and including the first of this kind, and of this task if one is given."""
        seen = []
        for event in self:
            seen.append(event)
            if event["kind"] == kind and task in (None, event.get("task", {}).get("id")):
                return seen
        raise AssertionError(f"the stream ended without a {kind} event, after {seen[-5:]}")


class Client:
    """Keyword arguments are a submission's fields, or the query; a list repeats a query parameter."""

    def __init__(self, url, token=None):
        self.url = url
        self.token = token

    def _send(self, method, path, body, headers, query):
        if body is not None and not isinstance(body, bytes):
            body = json.dumps(body).encode()
            headers = {"Content-Type": "application/json", **headers}
        if self.token:
            headers = {"Authorization": f"Bearer {self.token}", **headers}
        query = {name: "true" if value is True else value for name, value in query.items() if value is not None}
        connection = http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=DEADLINE)
        try:
            connection.request(method, f"{path}?{urlencode(query, doseq=True)}" if query else path, body, headers)
        except (BrokenPipeError, ConnectionResetError):
            # A server may refuse a large body before it has all been sent.
            if connection.sock is None:
                raise
        return connection

    def request(self, method, path, body=None, headers=None, **query):
        """The response, whatever its status. A body that is not bytes is sent as JSON."""
        connection = self._send(method, path, body, headers or {}, query)
        try:
            response = connection.getresponse()
            return Response(response.status, response.headers, response.read())
        finally:
            connection.close()

    def call(self, method, path, body=None, **query):
        """The response to a request that succeeds; any other raises `ApiError`."""
        response = self.request(method, path, body, **query)
        if response.status != 200:
            raise ApiError(response)
        return response

    def get(self, path, **query):
        return self.call("GET", path, **query).json()

    def post(self, path, body=None, **query):
        return self.call("POST", path, body, **query).json()

    def put(self, path, body=None, **query):
        return self.call("PUT", path, body, **query).json()

    def patch(self, path, body=None, **query):
        return self.call("PATCH", path, body, **query).json()

    def delete(self, path, **query):
        return self.call("DELETE", path, **query).json()

    def receipt(self, task_type, **fields):
        return self.post("/v1/tasks", {"type": task_type, **fields})

    def submit(self, task_type, **fields):
        """The id of the task that stands for the submission."""
        return self.receipt(task_type, **fields)["id"]

    def submit_batch(self, submissions):
        return [receipt["id"] for receipt in self.post("/v1/tasks/batch", {"tasks": list(submissions)})["tasks"]]

    def task(self, task_id):
        return self.get(f"/v1/tasks/{task_id}")

    def tasks(self, **query):
        """Every task that matches, oldest first."""
        tasks, cursor = [], None
        while True:
            page = self.get("/v1/tasks", order="asc", limit=1000, cursor=cursor, **query)
            tasks += page["tasks"]
            if not (cursor := page["next_cursor"]):
                return tasks

    def count(self, **query):
        return self.get("/v1/tasks/count", **query)["count"]

    def act(self, task_id, action, body=None):
        """Cancels, retries, pauses or resumes a task."""
        return self.post(f"/v1/tasks/{task_id}/{action}", body)

    def wait(self, task_id, state=None):
        """The task once it has ended, which must be in `state` if that is given."""
        task = self.get(f"/v1/tasks/{task_id}", wait=f"{DEADLINE - 5}s")
        assert task["state"] in ([state] if state else FINAL_STATES), json.dumps(task, indent=1)
        return task

    def wait_for(self, task_id, condition):
        """The task once it is in the state `condition`, or once the function `condition` holds for it."""
        holds = condition if callable(condition) else lambda task: task["state"] == condition

        def look():
            task = self.task(task_id)
            if holds(task):
                return task
            assert task["state"] not in FINAL_STATES, f"it ended first: {json.dumps(task, indent=1)}"
            return None

        return wait_until(look, lambda: f"{condition} of {json.dumps(self.task(task_id), indent=1)}")

    def wait_for_gate(self, task_id, gate):
        return self.wait_for(task_id, lambda task: task.get("waiting_for", {}).get("gate") == gate)

    def wait_until_idle(self, timeout=DEADLINE):
        """The counts by state, once every task has ended."""

        def counts_if_idle():
            counts = self.get("/v1/stats")["counts"]
            return not any(count for state, count in counts.items() if state not in FINAL_STATES) and counts

        return wait_until(counts_if_idle, lambda: f"the queue to drain: {self.get('/v1/stats')['counts']}", timeout)

    def run(self, task_type, **fields):
        """Submits a task and returns it once it has ended in any way."""
        return self.wait(self.submit(task_type, **fields))

    def result(self, task_id):
        """Waits for the task to complete, and returns its bytes."""
        self.wait(task_id, "completed")
        return self.call("GET", f"/v1/tasks/{task_id}/result").body

    def output(self, task_type, **fields):
        """Submits a task that must complete, and returns its bytes."""
        return self.result(self.submit(task_type, **fields))

    def answer(self, task_type, **fields):
        """Submits a task that must complete, and returns its result as JSON."""
        return json.loads(self.output(task_type, **fields))

    def failure(self, task_type, **fields):
        """Submits a task that must fail its only attempt, and returns its error."""
        return self.wait(self.submit(task_type, **{"max_attempts": 1, **fields}), "failed")["error"]

    def logs(self, task_id, **query):
        return self.call("GET", f"/v1/tasks/{task_id}/logs", **query).body

    def plugin(self, name):
        """What the server says about a plugin; empty if it has none of that name."""
        return next((plugin for plugin in self.get("/v1/plugins")["plugins"] if plugin["name"] == name), {})

    def events(self, headers=None, **query):
        return EventStream(self._send("GET", "/v1/events", None, headers or {}, query))
