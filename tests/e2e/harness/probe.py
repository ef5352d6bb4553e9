"""Help with the probe guest (tests/guests/README.md), and with reading what its tasks did."""

from datetime import UTC, datetime, timedelta

from .server import merged

KIB, MIB = 1 << 10, 1 << 20
NOOP = {"type": "probe:noop"}


def probe_config(guests, data, grants, changes):
    granted = {"dirs": [{"host": data, "guest": "/data", "access": "write"}], **grants}
    defaults = {"on_duplicate": "allow", "backoff": {"curve": "constant", "initial": "10ms"}}
    return merged({"defaults": defaults, "plugins": dict.fromkeys(guests, granted)}, changes)


class Gate:
    """Keeps tasks running until the test lets them end."""

    def __init__(self, file):
        self.file = file
        self.path = f"/data/{file.name}"

    def another(self, name):
        return Gate(self.file.with_name(name))

    def submission(self, payload=None, **fields):
        return {"type": "probe:gate", "payload": {"path": self.path, **(payload or {})}, **fields}

    def submit(self, server, **fields):
        return server.post("/v1/tasks", self.submission(**fields))["id"]

    def hold(self, server, **fields):
        """The id of a new task, once its guest stands at the gate."""
        task_id = self.submit(server, **fields)
        server.wait_for(task_id, is_at_gate)
        return task_id

    def open(self):
        self.file.touch()


def is_at_gate(task):
    return task["state"] == "running" and (task["progress"] or {}).get("message") == "waiting"


def outcomes(task):
    return [attempt["outcome"] for attempt in task["attempts"]]


def seconds(timestamp):
    return datetime.fromisoformat(timestamp).timestamp()


def from_now(**span):
    return (datetime.now(UTC) + timedelta(**span)).isoformat()


def most_at_once(tasks):
    """The largest number of these tasks' attempts that overlapped."""
    attempts = [attempt for task in tasks for attempt in task["attempts"]]
    changes = [(attempt["started_at"], 1) for attempt in attempts]
    changes += [(attempt["finished_at"], -1) for attempt in attempts]
    running = most = 0
    for _, change in sorted(changes):
        running += change
        most = max(most, running)
    return most


def assert_held(server, task_id, gate):
    """The task names `gate`, and a task that was submitted later, and that no gate concerns, overtakes it."""
    server.wait_for_gate(task_id, gate)
    server.output("echo", priority="high", on_duplicate="allow")
    task = server.task(task_id)
    assert (task["waiting_for"]["gate"], task["attempts"]) == (gate, [])
