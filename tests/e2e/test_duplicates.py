"""Keys, and the five things that a submission can do when a live task holds its own."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import refusal, wait_until
from harness.probe import NOOP

pytestmark = pytest.mark.both_stores


def test_the_type_and_the_payload_are_the_key_unless_one_is_given(serve):
    server = serve("echo", plugins={"other": "echo"}, config={"defaults": {"group": "held"}})
    server.post("/v1/pause", {"group": "held"})
    first = server.submit("echo", payload={"a": 1})
    assert server.receipt("echo", payload_text='{"a":1}') == {"id": first, "outcome": "duplicate"}
    assert server.receipt("echo", payload={"a": 2})["outcome"] == "created"
    assert server.receipt("other", payload={"a": 1})["outcome"] == "created"
    assert server.receipt("echo", payload={"a": 1}, on_duplicate="allow")["outcome"] == "created"

    keyed = server.submit("echo", payload={"a": 1}, key="k")
    assert keyed != first
    assert server.receipt("echo", payload="other", key="k") == {"id": keyed, "outcome": "duplicate"}
    assert [task["id"] for task in server.tasks(key="k")] == [keyed]


def test_a_more_urgent_duplicate_raises_the_priority_and_nothing_else(serve):
    server = serve("echo")
    holder = server.submit("echo", key="k", payload=1, delay="1h")
    assert server.receipt("echo", key="k", payload=2, priority="high") == {"id": holder, "outcome": "upgraded"}
    assert server.receipt("echo", key="k", payload=3, priority="idle") == {"id": holder, "outcome": "duplicate"}
    assert server.task(holder)["priority"] == 64
    assert server.get(f"/v1/tasks/{holder}/payload") == 1


def test_reject_changes_nothing_and_refuses_its_whole_batch(serve):
    server = serve("echo")
    holder = server.submit("echo", key="k", delay="1h")
    newcomer = {"type": "echo", "key": "k", "on_duplicate": "reject", "priority": "high"}
    error = refusal(server.submit_batch, [{"type": "echo", "payload": "innocent"}, newcomer])
    assert (error.status, error.code) == (409, "duplicate")
    assert str(holder) in error.message
    assert [(task["id"], task["priority"]) for task in server.tasks()] == [(holder, 128)]


def test_requeue_gives_a_queued_holder_the_new_payload(serve):
    server = serve("echo")
    server.post("/v1/pause", {})
    holder = server.submit("echo", key="k", payload=1)
    assert server.receipt("echo", key="k", payload=2, on_duplicate="requeue") == {"id": holder, "outcome": "requeued"}
    server.post("/v1/resume", {})
    assert server.result(holder) == b"2"


def test_requeue_follows_a_running_holder_with_one_run_of_the_newest_payload(serve_probe, gate):
    server = serve_probe()
    keyed = {"key": "k", "on_duplicate": "requeue"}
    running = gate.hold(server, payload={"version": 1}, **keyed)
    second, third = [server.post("/v1/tasks", gate.submission({"version": n}, **keyed)) for n in (2, 3)]
    assert second == third
    assert third["outcome"] == "requeued"
    gate.open()
    follower = server.wait(third["id"], "completed")
    assert server.get(f"/v1/tasks/{follower['id']}/payload")["version"] == 3
    assert server.wait(running, "completed")["finished_at"] <= follower["started_at"]
    assert [len(task["attempts"]) for task in server.tasks()] == [1, 1]


def test_supersede_stops_the_holder_and_its_children(serve_probe, gate):
    server = serve_probe()
    keyed = {"key": "k", "on_duplicate": "supersede"}
    holder = server.submit("probe:spawn", payload={"children": [gate.submission()]}, **keyed)
    [child] = wait_until(lambda: server.tasks(parent=holder, state="running"), "the child to run")
    receipt = server.receipt("probe:spawn", **keyed)
    assert receipt["outcome"] == "superseded"
    server.wait(holder, "superseded")
    server.wait(child["id"], "cancelled")
    server.wait(receipt["id"], "completed")


def test_a_key_is_free_as_soon_as_its_task_has_ended_in_any_way(serve_probe):
    server = serve_probe()
    failed = server.run("probe:fail")["id"]
    cancel = lambda task_id: server.act(task_id, "cancel")  # noqa: E731
    endings = [
        ("completed", None, "probe:noop", {}, None),
        ("failed", "permanent", "probe:fail", {}, None),
        ("failed", "exhausted", "probe:fail", {"payload": {"how": "trap"}}, None),
        ("failed", "exhausted", "probe:spin", {"timeout": "20ms", "max_attempts": 1}, None),
        ("failed", "child", "probe:spawn", {"payload": {"children": [{"type": ":fail"}]}}, None),
        ("failed", "dependency", "probe:noop", {"depends_on": [failed], "on_dependency_failure": "fail"}, None),
        ("cancelled", None, "probe:noop", {"depends_on": [failed]}, None),
        ("cancelled", None, "probe:noop", {"delay": "1h"}, cancel),
        ("cancelled", None, "probe:spin", {}, lambda task_id: cancel(server.wait_for(task_id, "running")["id"])),
        ("cancelled", None, "probe:suspend", {}, lambda task_id: cancel(server.wait_for(task_id, "suspended")["id"])),
        ("expired", None, "probe:snooze", {"payload": {"ms": 3_600_000}, "ttl": "100ms"}, None),
    ]
    for number, (state, reason, task_type, fields, end) in enumerate(endings):
        keyed = {"key": f"key {number}", "on_duplicate": "reject"}
        holder = server.submit(task_type, **keyed, **fields)
        if end:
            end(holder)
        assert server.wait(holder, state)["reason"] == reason
        assert server.receipt(task_type, delay="1h", **keyed)["outcome"] == "created"


def test_a_retry_does_not_take_a_key_from_its_new_holder(serve_probe):
    server = serve_probe()
    keyed = {"key": "k", "on_duplicate": "skip"}
    failed = server.run("probe:fail", **keyed)["id"]
    server.submit("probe:fail", delay="1h", **keyed)
    assert refusal(server.act, failed, "retry").status == 409


def test_simultaneous_submissions_of_one_key_make_one_task(serve):
    server = serve("echo")
    with ThreadPoolExecutor(16) as pool:
        receipts = list(pool.map(lambda _: server.receipt("echo", key="k", delay="1h"), range(64)))
    assert len({receipt["id"] for receipt in receipts}) == 1
    assert [receipt["outcome"] for receipt in receipts].count("created") == 1


def test_equal_children_are_not_duplicates(serve):
    assert serve("probe").answer("probe:fan", payload={"count": 5, "child": NOOP}) == {"completed": 5, "failed": 0}


def test_a_running_task_keeps_its_key_while_a_requeued_run_is_behind_it(serve_probe, gate):
    server = serve_probe()

    def running_and_behind(key):
        first = gate.hold(server, key=key, on_duplicate="skip")
        return first, gate.submit(server, key=key, on_duplicate="requeue")

    first, second = running_and_behind("cancelled behind")
    server.act(second, "cancel")
    assert gate.submit(server, key="cancelled behind", on_duplicate="skip") == first

    first, second = running_and_behind("retried")
    server.act(first, "cancel")
    assert f"task {second} is live" in refusal(server.act, first, "retry").message

    both = running_and_behind("superseded")
    gate.submit(server, key="superseded", on_duplicate="supersede")
    assert [server.task(task_id)["state"] for task_id in both] == ["superseded"] * 2


def test_a_replacement_counts_against_max_pending_unless_it_makes_room(serve_probe):
    server = serve_probe(config={"groups": {"full": {"max_pending": 1}}})
    later = {"delay": "1h", "on_duplicate": "supersede"}
    server.submit("probe:noop", key="outside", **later)
    for _ in range(2):
        server.submit("probe:noop", key="inside", group="full", **later)
    assert refusal(server.submit, "probe:noop", key="outside", group="full", **later).status == 429
