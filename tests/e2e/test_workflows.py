"""Children, stages, follow-ups and suspension."""

import json
import time

import pytest
from harness import refusal, wait_until
from harness.probe import NOOP, from_now, outcomes, seconds

pytestmark = pytest.mark.both_stores
LATER = {**NOOP, "delay": "1h"}


def test_a_waiting_parent_holds_no_slot(serve_probe):
    server = serve_probe(config={"concurrency": 1, "group_concurrency": 1, "plugins": {"probe": {"concurrency": 1}}})
    child = {**NOOP, "group": "g"}
    assert server.answer("probe:fan", payload={"count": 50, "child": child}, group="g") == {
        "completed": 50,
        "failed": 0,
    }


def test_a_parent_says_that_it_waits_for_its_children_and_completes_after_them(serve_probe, gate):
    server = serve_probe()
    parent = server.submit("probe:spawn", payload={"children": [gate.submission()]})
    assert server.wait_for(parent, "waiting")["waiting_for"]["gate"] == "children"
    gate.open()
    finished_at = server.wait(parent, "completed")["finished_at"]
    [child] = server.tasks(parent=parent)
    assert child["finished_at"] <= finished_at


def test_failed_attempts_leave_no_children(serve_probe):
    server = serve_probe()
    task = server.run("probe:spawn", payload={"children": [NOOP] * 3, "follow_ups": [NOOP], "fail_attempts": 2})
    assert outcomes(task) == ["retryable", "retryable", "completed"]
    assert (server.count(parent=task["id"]), server.count()) == (3, 5)


def test_a_follow_up_is_not_waited_for(serve_probe):
    server = serve_probe()
    server.output("probe:spawn", payload={"follow_ups": [LATER]})
    assert [(task["state"], task["parent"]) for task in server.tasks(type="probe:noop")] == [("pending", None)]


def test_children_inherit_tags_priority_and_what_is_left_of_the_ttl(serve_probe):
    server = serve_probe()
    children = [NOOP, {**NOOP, "tags": {"b": "own"}, "priority": 200}, {**NOOP, "priority": "realtime"}]
    parent = server.run(
        "probe:spawn", payload={"children": children}, tags={"a": "1", "b": "2"}, priority=100, ttl="1h"
    )
    plain, particular, pushy = server.tasks(parent=parent["id"])
    assert (plain["tags"], particular["tags"]) == ({"a": "1", "b": "2"}, {"a": "1", "b": "own"})
    assert (plain["priority"], particular["priority"], pushy["priority"]) == (100, 200, 100)
    assert seconds(plain["expires_at"]) == seconds(parent["expires_at"])


def test_a_retry_repeats_only_the_current_stage(serve_probe):
    server = serve_probe()
    task = server.run("probe:stages", payload={"count": 5, "flaky_stage": 3}, max_attempts=2)
    assert json.loads(server.result(task["id"])) == [0, 1, 2, 3, 4]
    assert [attempt["stage"] for attempt in task["attempts"]] == [0, 1, 2, 3, 3, 4]


def test_the_first_child_that_fails_cancels_its_siblings_and_fails_the_parent(serve_probe, gate):
    server = serve_probe()
    children = [gate.submission(), LATER, {"type": ":fail", "payload": {"message": "corrupt file"}}]
    parent = server.run("probe:spawn", payload={"children": children, "gather": True})
    assert (parent["state"], parent["reason"], parent["stage"]) == ("failed", "child", 0)
    assert "corrupt file" in parent["error"]
    server.wait_until_idle()
    assert [child["state"] for child in server.tasks(parent=parent["id"])] == ["cancelled", "cancelled", "failed"]


def test_without_fail_fast_or_a_next_stage_the_parent_fails_once_all_have_ended(serve_probe, gate):
    server = serve_probe()
    parent = server.submit("probe:spawn", payload={"children": [{"type": ":fail"}, gate.submission()]}, fail_fast=False)
    wait_until(lambda: server.count(state="failed"), "the first child to fail")
    assert server.task(parent)["state"] == "waiting"
    gate.open()
    assert server.wait(parent, "failed")["reason"] == "child"
    assert [child["state"] for child in server.tasks(parent=parent)] == ["failed", "completed"]


def test_the_parent_wakes_once_and_sees_every_outcome_although_pruning_has_run(serve_probe):
    server = serve_probe(config={"retention": {"max_age": "1s", "failed_max_age": "1s"}})
    children = [
        {"type": ":stages", "payload": {"count": 1}},
        {"type": ":fail", "payload": {"message": "corrupt file"}},
        {"type": ":snooze", "payload": {"ms": 3_600_000}, "ttl": "50ms"},
        LATER,
    ]
    parent = server.submit("probe:spawn", payload={"children": children, "gather": True}, fail_fast=False)
    wait_until(lambda: server.count(state=["completed", "failed", "expired"]) == 3, "three children to end")
    server.submit("probe:noop", key="younger than them")
    wait_until(lambda: server.count(key="younger than them") == 0, "pruning")

    # A live dependent keeps the parent's own result from being pruned.
    server.submit("probe:noop", depends_on=[parent], delay="1h")
    server.act(server.tasks(parent=parent)[-1]["id"], "cancel")
    completed, failed, expired, cancelled = json.loads(server.result(parent))
    assert (completed["result"], failed["error"]) == ([0], "corrupt file")
    assert "ttl" in expired["error"] or "expired" in expired["error"]
    assert "cancelled" in cancelled["error"]
    assert outcomes(server.task(parent)) == ["next_stage", "completed"]


def test_a_suspended_task_frees_its_slot_and_resumes_with_data_after_a_crash(serve_probe):
    server = serve_probe(config={"concurrency": 1, "lease": "2s"})
    task_id = server.submit("probe:suspend", payload={"reason": "needs approval"})
    waiting_for = server.wait_for(task_id, "suspended")["waiting_for"]
    assert waiting_for["gate"] == "signal"
    assert "needs approval" in waiting_for["message"]
    server.output("probe:noop")
    server.crash_and_restart()
    server.act(task_id, "resume", b"approved by Ada")
    assert json.loads(server.result(task_id)) == {"signal": "approved by Ada"}
    assert refusal(server.act, task_id, "resume").status == 409


def test_ending_a_pause_does_not_signal_a_suspended_task(serve_probe):
    server = serve_probe()
    task_id = server.wait_for(server.submit("probe:suspend"), "suspended")["id"]
    server.act(task_id, "pause")
    assert server.act(task_id, "resume")["state"] == "suspended"


def test_a_spawned_task_cannot_leave_the_group_that_the_config_gives_its_type(serve_probe):
    server = serve_probe(config={"types": {"probe:noop": {"group": "slow"}}})
    server.output("probe:spawn", payload={"follow_ups": [{**NOOP, "group": "its own"}]})
    assert [task["group"] for task in server.tasks(type="probe:noop")] == ["slow"]


def test_a_tree_cannot_pass_its_limits(serve_probe):
    server = serve_probe(config={"limits": {"children": 10, "depth": 4, "descendants": 30}})
    assert server.answer("probe:fan", payload={"count": 10})["completed"] == 10
    assert "limits.children" in server.failure("probe:fan", payload={"count": 11})
    server.output("probe:recurse", payload={"depth": 4})
    assert "limits.depth" in server.failure("probe:recurse", payload={"depth": 5})
    assert "limits.descendants" in server.failure("probe:recurse", payload={"depth": 3, "width": 4})
    server.wait_until_idle()


def test_another_plugins_types_can_be_spawned_only_with_a_grant(serve_probe):
    server = serve_probe("echo")
    spawn_echo = {"payload": {"children": [{"type": "echo", "payload": 7}], "gather": True}}
    assert 'spawn = ["echo"]' in server.failure("probe:spawn", **spawn_echo)
    assert "spawn" in server.failure("probe:spawn", payload={"follow_ups": [{"type": "echo"}]})
    assert server.count(type="echo") == 0
    server.amend_config({"plugins": {"probe": {"spawn": ["echo"]}}})
    server.wait_for_plugin("probe", lambda plugin: plugin["granted"]["spawn"])
    assert server.answer("probe:spawn", **spawn_echo)[0]["result"] == 7


def test_a_pause_that_has_run_out_does_not_swallow_a_resume(serve_probe):
    server = serve_probe()
    task_id = server.wait_for(server.submit("probe:suspend"), "suspended")["id"]
    until = from_now(milliseconds=200)
    server.act(task_id, "pause", {"until": until})
    wait_until(lambda: time.time() > seconds(until) + 0.01, "the pause to run out")
    server.act(task_id, "resume")
    server.wait(task_id, "completed")


def test_a_retry_by_filter_revives_no_descendant_that_its_root_will_spawn_anew(serve_probe, gate):
    server = serve_probe()
    middle = {"type": ":spawn", "payload": {"children": [gate.submission()]}}
    root = server.submit("probe:spawn", payload={"children": [middle]}, tags={"job": "x"})
    wait_until(lambda: server.count(type="probe:gate", state="running"), "the leaf")
    server.act(root, "cancel")
    assert server.post("/v1/tasks/retry", tag="job=x") == {"count": 1}
    gate.open()
    server.wait(root, "completed")
    assert server.count(type="probe:gate", state="completed") == 1


def test_a_stage_is_not_retried_without_the_outcomes_of_its_children(serve_probe, gate):
    server = serve_probe()
    parent = server.submit("probe:fan", payload={"count": 2, "child": gate.submission()})
    server.wait_for(parent, "waiting")
    server.act(parent, "pause")
    gate.open()
    server.wait_for(parent, "paused")
    server.act(parent, "cancel")
    server.delete(f"/v1/tasks/{parent + 1}")
    assert "have left the history" in refusal(server.act, parent, "retry").message


@pytest.mark.parametrize("on_duplicate", ["skip", "supersede"])
def test_a_follow_up_takes_over_the_key_of_a_task_that_still_waits_for_children(serve_probe, on_duplicate):
    server = serve_probe()
    keyed = {"key": "k", "on_duplicate": on_duplicate}
    payload = {"children": [NOOP], "follow_ups": [{"type": ":spawn", "delay": "1h", **keyed}]}
    server.wait(server.submit("probe:spawn", payload=payload, **keyed), "completed")
    assert [task["state"] for task in server.tasks(key="k")] == ["completed", "pending"]


def test_a_retry_by_filter_reaches_a_grandchild_that_nothing_will_spawn_anew(serve_probe, gate):
    server = serve_probe()
    middle = {"type": ":fan", "fail_fast": False, "payload": {"count": 1, "child": {"type": ":fail"}}}
    server.submit("probe:spawn", payload={"children": [middle, gate.submission()]})
    wait_until(lambda: server.count(type="probe:fan", state="completed"), "the middle task")
    assert server.post("/v1/tasks/retry", type="probe:fail") == {"count": 1}


def test_a_retry_by_filter_revives_no_child_whose_parent_has_since_completed(serve_probe, gate):
    server = serve_probe()
    root = server.submit("probe:spawn", payload={"children": [gate.submission()]}, tags={"job": "x"})
    server.wait_for(root, "waiting")
    server.act(root, "cancel")
    server.act(root, "retry")
    gate.open()
    server.wait(root, "completed")
    assert server.post("/v1/tasks/retry", tag="job=x") == {"count": 0}


def test_a_retry_by_filter_sees_the_root_past_a_deleted_task(serve_probe):
    server = serve_probe()
    middle = {"type": ":spawn", "payload": {"children": [LATER]}}
    root = server.submit("probe:spawn", payload={"children": [middle]}, tags={"job": "x"})
    wait_until(lambda: server.count(type="probe:noop"), "the leaf")
    server.act(root, "cancel")
    server.delete(f"/v1/tasks/{root + 1}")
    assert server.post("/v1/tasks/retry", tag="job=x") == {"count": 1}


def test_a_retry_by_filter_revives_a_child_that_nothing_replaces(serve_probe):
    server = serve_probe()
    root = server.submit("probe:spawn", payload={"children": [LATER]})
    server.wait_for(root, "waiting")
    server.act(root, "cancel")
    assert server.post("/v1/tasks/retry", parent=root) == {"count": 1}


@pytest.mark.parametrize(
    ("on_duplicate", "states"),
    [("skip", ["waiting", "blocked"]), ("supersede", ["waiting", "superseded", "blocked"])],
)
def test_a_follow_up_spares_its_submitter_when_another_run_is_queued_behind_it(serve_probe, on_duplicate, states):
    server = serve_probe()
    follow_up = {"type": ":spawn", "key": "k", "on_duplicate": on_duplicate}
    follow_ups = [{**follow_up, "payload": {"n": 1}}, {**follow_up, "payload": {"n": 2}}]
    payload = {"children": [LATER], "follow_ups": follow_ups}
    server.wait_for(server.submit("probe:spawn", payload=payload, key="k", on_duplicate="skip"), "waiting")
    tasks = server.tasks(key="k")
    assert [task["state"] for task in tasks] == states
    assert server.get(f"/v1/tasks/{tasks[-1]['id']}/payload") == {"n": len(states) - 1}
