"""Finding, counting and acting on tasks by filter, and the snapshot."""

import pytest
from harness import FINAL_STATES, refusal, wait_until
from harness.probe import NOOP

pytestmark = pytest.mark.both_stores
LATER = {**NOOP, "delay": "1h"}


def test_one_filter_lists_and_counts_live_and_finished_tasks(serve_probe):
    server = serve_probe("echo")
    done = server.run("echo", tags={"album": "2026/may", "user": "ada"}, group="disk", delay="2ms")["id"]
    failed = server.run("probe:fail", tags={"album": "2026/june", "user": "bo"}, key="k", on_duplicate="skip")["id"]
    queued = server.submit("probe:noop", tags={"album": "2026%", "user": "ada", "a": "b=c"}, group="disk", delay="1h")
    boundary = server.task(failed)["created_at"]
    selections = [
        ({}, [done, failed, queued]),
        ({"tag": "user=ada"}, [done, queued]),
        ({"tag": ["user=ada", "album=2026/may"]}, [done]),
        ({"tag": "user=Ada"}, []),
        ({"tag": "a=b=c"}, [queued]),
        ({"tag_prefix": "album=2026/"}, [done, failed]),
        ({"tag_prefix": "album=2026%"}, [queued]),
        ({"tag_prefix": "album=2026_"}, []),
        ({"tag_prefix": "a="}, [queued]),
        ({"state": ["pending", "failed"]}, [failed, queued]),
        ({"reason": "permanent"}, [failed]),
        ({"type": "echo:main"}, [done]),
        ({"plugin": "probe"}, [failed, queued]),
        ({"plugin": "pro"}, []),
        ({"group": "disk", "state": "pending", "tag": "user=ada"}, [queued]),
        ({"key": "k"}, [failed]),
        ({"since": boundary}, [failed, queued]),
        ({"until": boundary}, [done]),
    ]
    for query, expected in selections:
        assert [task["id"] for task in server.tasks(**query)] == expected, query
        assert server.count(**query) == len(expected), query


@pytest.mark.parametrize("order", ["asc", "desc"])
def test_pages_hold_each_task_once_while_tasks_move_into_the_history(serve_probe, order):
    server = serve_probe()
    ids = server.submit_batch([{**LATER, "tags": {"set": "a"}}] * 25)
    seen, cursor = [], None
    for cancelled in ids[::5]:
        page = server.get("/v1/tasks", tag="set=a", order=order, limit=6, cursor=cursor)
        seen += [task["id"] for task in page["tasks"]]
        cursor = page["next_cursor"]
        server.act(cancelled, "cancel")
    assert (seen, cursor) == (sorted(ids, reverse=order == "desc"), None)


def test_bulk_actions_touch_what_the_filter_selects(serve_probe):
    server = serve_probe()
    server.post("/v1/pause", {})
    server.submit_batch([{**NOOP, "tags": {"set": "a"}}] * 1200 + [{**NOOP, "tags": {"set": "b"}}])
    steps = [("pause", "paused"), ("resume", "pending"), ("cancel", "cancelled"), ("retry", "pending")]
    for action, state in steps:
        assert server.post(f"/v1/tasks/{action}", tag="set=a") == {"count": 1200}
        assert server.count(tag="set=a", state=state) == 1200
    assert server.patch("/v1/tasks", {"priority": 7}, tag="set=a") == {"count": 1200}
    assert {task["priority"] for task in server.tasks(tag="set=a")} == {7}
    assert server.delete("/v1/tasks", tag="set=a") == {"count": 0}
    server.post("/v1/tasks/cancel", tag="set=a")
    assert server.delete("/v1/tasks", tag="set=a") == {"count": 1200}
    assert [(task["state"], task["priority"]) for task in server.tasks()] == [("pending", 128)]


def test_an_empty_or_misspelt_filter_changes_nothing(serve_probe):
    server = serve_probe()
    server.submit_batch([LATER] * 2)
    calls = [("POST", f"/v1/tasks/{action}", None) for action in ("cancel", "retry", "pause", "resume")]
    for method, path, body in [*calls, ("PATCH", "/v1/tasks", {"priority": 1}), ("DELETE", "/v1/tasks", None)]:
        assert "all" in refusal(server.call, method, path, body).message
        assert "`group`" in refusal(server.call, method, path, body, state="pending", grop="x").message
        assert "group" in refusal(server.call, method, path, body, state="pending", group="").message
    assert server.post("/v1/tasks/cancel", all=True) == {"count": 2}


def test_counts_and_io_are_summed_by_tag_type_and_group(serve_probe):
    server = serve_probe()
    for user, count in [("ada", 100), ("ada", 20), ("bo", 3)]:
        write = {"path": "/data/file", "bytes": count}
        server.output("probe:write", payload=write, tags={"user": user}, group="disk", expected_io={"disk_write": 1000})
    server.submit("probe:noop", tags={"user": "ada"}, delay="1h", expected_io={"disk_write": 5})

    def summary(path, **query):
        return {
            value: (sum(sums["counts"].values()), sums["expected_io"]["disk_write"], sums["actual_io"]["disk_write"])
            for value, sums in server.get(path, **query)["values"].items()
        }

    assert summary("/v1/stats/tags/user") == {"ada": (3, 2005, 120), "bo": (1, 1000, 3)}
    assert summary("/v1/stats/tags/user", state="pending") == {"ada": (1, 5, 0)}
    assert summary("/v1/stats/types") == {"probe:write": (3, 3000, 123), "probe:noop": (1, 5, 0)}
    assert summary("/v1/stats/groups") == {"disk": (3, 3000, 123)}


def test_the_snapshot_shows_counts_running_tasks_pauses_and_history(serve_probe, gate):
    server = serve_probe()
    server.output("probe:flaky", payload={"failures": 1})
    server.output("probe:sleep", payload={"ms": 50})
    server.stop()
    server.start()
    running = gate.hold(server, group="g")
    server.post("/v1/pause", {"group": "g"})
    server.submit("probe:noop", group="g")

    stats = server.get("/v1/stats")
    states = ("pending", "blocked", "running", "waiting", "suspended", "paused", *FINAL_STATES)
    assert stats["counts"] == {**dict.fromkeys(states, 0), "completed": 2, "running": 1, "pending": 1}
    assert [(task["id"], task["progress"]["fraction"]) for task in stats["running"]] == [(running, 0.5)]
    assert [pause["group"] for pause in stats["pauses"]] == ["g"]
    assert stats["groups"] == {"g": {"queued": 1, "running": 1}}
    assert (stats["types"]["probe:flaky"]["attempts"], stats["types"]["probe:flaky"]["failure_rate"]) == (2, 0.5)
    assert stats["types"]["probe:sleep"]["average_seconds"] >= 0.05


def test_the_timeline_adds_up_to_what_happened(serve_probe):
    server = serve_probe()
    server.submit_batch([NOOP] * 7 + [{"type": "probe:fail"}] * 2)

    def totals():
        samples = server.get("/v1/stats/timeline")["samples"]
        return [sum(sample[name] for sample in samples) for name in ("submitted", "completed", "failed")]

    wait_until(lambda: totals() == [9, 7, 2], lambda: f"the timeline to add up, not to {totals()}")


def test_the_snapshot_lists_as_many_running_tasks_as_are_asked_for(serve_probe, gate):
    server = serve_probe()
    running = [gate.hold(server) for _ in range(3)]
    for query, expected in [({}, running), ({"running": 2}, running[:2]), ({"running": 0}, [])]:
        stats = server.get("/v1/stats", **query)
        assert ([task["id"] for task in stats["running"]], stats["counts"]["running"]) == (expected, 3)


def test_an_empty_prefix_does_not_widen_a_change(serve_probe):
    server = serve_probe()
    server.submit_batch([{**LATER, "tags": {"album": "a"}}, LATER])
    assert "is empty" in server.cli("cancel", "--tag-prefix", "album=", status=1).stderr
    assert server.post("/v1/tasks/cancel", tag_prefix="album=", all=True) == {"count": 1}
