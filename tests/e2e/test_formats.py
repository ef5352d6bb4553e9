"""PostgreSQL databases that released versions wrote must open, whole. tests/library/formats.rs covers SQLite."""

import json
import subprocess

import pytest
from harness.locations import ROOT
from harness.postgres import program

FIXTURES = ROOT / "tests/fixtures"
KEEP_ALL = {"retention": {"max_age": "36500d", "failed_max_age": "36500d"}}


def cut_to(found, expected):
    """Leaves out the fields that later versions have added."""
    if isinstance(found, dict) and isinstance(expected, dict):
        return {name: cut_to(found[name], member) for name, member in expected.items()}
    if isinstance(found, list) and isinstance(expected, list):
        return [cut_to(*pair) for pair in zip(found, expected, strict=True)]
    return found


def about(server, task_id):
    task = server.task(task_id)
    return {
        "task": task,
        "payload": server.call("GET", f"/v1/tasks/{task_id}/payload").body.decode(),
        "log": server.logs(task_id).decode(),
        "result": server.result(task_id).decode() if task["state"] == "completed" else None,
    }


@pytest.mark.postgres
def test_format_1_opens_whole_and_its_live_tasks_go_on(serve_probe, database):
    restore = [program("psql"), "-Xq", "--set=ON_ERROR_STOP=1", "--file", FIXTURES / "format-1-postgres.sql", database]
    subprocess.run(restore, check=True, stdout=subprocess.DEVNULL)
    server = serve_probe("echo", config=KEEP_ALL)

    stats = server.get("/v1/stats")
    found = {
        "tasks": [about(server, task["id"]) for task in server.tasks()],
        "state": {**stats, "groups": stats["limits"]["groups"], **server.get("/v1/schedules")},
    }
    expected = json.loads((FIXTURES / "format-1.json").read_text())
    assert cut_to(found, expected) == expected

    live = [task["id"] for task in server.tasks() if not task["finished_at"]]
    assert server.submit("probe:noop", key="held", on_duplicate="skip") in live
    server.post("/v1/resume", {"group": "held"})
    server.post("/v1/tasks/resume", all=True)
    assert {server.wait(task_id)["state"] for task_id in live} == {"completed"}
