"""Cancelling a task, what that reaches, and the cancel hook."""

import pytest
from harness import refusal, tiny, wait_until
from harness.probe import NOOP, is_at_gate, outcomes

pytestmark = pytest.mark.both_stores


def hook_log(server, task_id):
    def look():
        response = server.request("GET", f"/v1/tasks/{task_id}/logs", hook=True)
        return response.status == 200 and response.body.decode()

    return wait_until(look, "the log of the cancel hook")


def test_a_running_guest_is_asked_to_stop_before_it_is_stopped(serve_probe, gate):
    server = serve_probe(config={"cancel_grace": "50s"})
    task_id = gate.hold(server, payload={"heed_stop": True})
    server.act(task_id, "cancel")
    assert outcomes(server.wait(task_id, "cancelled")) == ["cancelled"]
    wait_until(lambda: b"stopping" in server.logs(task_id), "the guest's last words")


def test_cancel_reaches_all_descendants_and_dependents_and_nothing_else(serve_probe, gate):
    server = serve_probe()
    child = {"type": ":spawn", "payload": {"children": [gate.submission(), {**NOOP, "delay": "1h"}]}}
    root = server.submit("probe:spawn", payload={"children": [child, child]})
    dependent = server.submit("probe:noop", depends_on=[root])
    server.submit("probe:noop", depends_on=[dependent])
    wait_until(lambda: server.count(type="probe:gate", state="running") == 2, "the grandchildren to run")
    bystander = gate.hold(server)

    server.act(root, "cancel")
    wait_until(lambda: server.count(state="cancelled") == 9, "the whole family to be cancelled")
    gate.open()
    server.wait(bystander, "completed")
    assert server.count() == 10


def test_a_completed_task_cannot_be_cancelled(serve_probe):
    server = serve_probe()
    task_id = server.run("probe:noop")["id"]
    assert refusal(server.act, task_id, "cancel").status == 409
    assert server.result(task_id) == b"null"


def test_the_hook_runs_once_and_only_for_a_task_that_had_started(serve_probe, gate, data):
    server = serve_probe()
    hooked = {"payload": {"hook_path": "/data/hook"}, "key": "k", "on_duplicate": "supersede"}
    server.act(gate.submit(server, delay="1h", **hooked), "cancel")
    superseded = gate.hold(server, **hooked)
    cancelled = gate.hold(server, **hooked)
    server.act(cancelled, "cancel")
    lines = [f"cancel hook of gate for task {task_id}" for task_id in (superseded, cancelled)]
    assert [hook_log(server, task_id).strip() for task_id in (superseded, cancelled)] == lines
    assert sorted((data / "hook").read_text().splitlines()) == lines


def test_a_hook_that_hangs_or_panics_is_ended_and_harms_nothing(serve_probe, gate):
    server = serve_probe(config={"cancel_hook_timeout": "1s", "concurrency": 1})
    for payload, words in [({"hook_gate": "/data/never"}, "time"), ({"hook_panic": True}, "the hook panicked")]:
        task_id = gate.hold(server, payload=payload)
        server.act(task_id, "cancel")
        assert words in hook_log(server, task_id)
        server.wait(task_id, "cancelled")
    assert server.output("probe:noop") == b"null"


def test_a_hook_that_a_crash_cuts_short_runs_again(serve_probe, gate):
    server = serve_probe(config={"lease": "2s"})
    hook_gate = gate.another("hook_gate")
    task_ids = [gate.hold(server, payload={"hook_gate": hook_gate.path}) for _ in range(6)]
    server.post("/v1/tasks/cancel", all=True)
    server.kill()
    hook_gate.open()
    server.start()
    for task_id in task_ids:
        assert f"for task {task_id}" in hook_log(server, task_id)


def test_a_hook_waits_for_its_plugin_and_keeps_its_task_from_being_pruned(serve_probe, data):
    server = serve_probe("echo", config={"retention": {"max_age": "100ms"}})
    cancelled = server.wait_for(server.submit("probe:suspend", payload={"hook_path": "/data/hook"}), "suspended")["id"]
    (server.plugin_dir / "probe.wasm").unlink()
    wait_until(lambda: not server.plugin("probe"), "the plugin to go")
    server.act(cancelled, "cancel")
    server.submit("echo")
    wait_until(lambda: [task["id"] for task in server.tasks()] == [cancelled], "a later task to be pruned")
    server.install("probe", "probe")
    wait_until(lambda: not server.tasks(), "the hook to run, and its task to be pruned")
    assert (data / "hook").read_text() == f"cancel hook of suspend for task {cancelled}\n"


def test_a_retry_waits_for_the_hook_and_each_cancel_gets_its_own(serve_probe, gate, data):
    server, hook_gate = serve_probe(), gate.another("hook_gate")
    task_id = gate.hold(server, payload={"hook_path": "/data/hook", "hook_gate": hook_gate.path})
    for action in ("cancel", "retry", "cancel", "retry"):
        assert server.act(task_id, action)["state"] == {"cancel": "cancelled", "retry": "blocked"}[action]
    assert server.task(task_id)["waiting_for"]["gate"] == "cleanup"
    hook_gate.open()
    assert server.wait_for(task_id, is_at_gate)["attempts"][0]["log_size"] > 0
    server.act(task_id, "cancel")
    wait_until(lambda: len((data / "hook").read_text().splitlines()) == 2, "the second hook")


def test_a_retry_waits_until_a_guest_without_a_hook_has_been_stopped(serve):
    server = serve(
        plugins={"spin": tiny.plugin(code="(loop $again (br $again))")}, config={"cancel_grace": "1h", "lease": "2s"}
    )
    task_id = server.wait_for(server.submit("spin"), "running")["id"]
    server.act(task_id, "cancel")
    assert server.act(task_id, "retry")["waiting_for"]["gate"] == "cleanup"
    server.drop("spin", tiny.plugin())
    server.crash_and_restart()
    assert outcomes(server.wait(task_id, "completed")) == ["cancelled", "completed"]


def test_one_plugins_slow_hooks_hold_up_only_its_own(serve_probe, gate, data):
    server = serve_probe(plugins={"other": "probe"}, config={"cancel_hook_concurrency": 1, "cancel_hook_timeout": "1h"})
    hanging = {"hook_path": "/data/hook", "hook_gate": "/data/never"}
    hung, queued = (gate.hold(server, payload=hanging) for _ in range(2))
    free = server.wait_for(server.submit("other:suspend"), "suspended")["id"]
    server.act(hung, "cancel")
    wait_until((data / "hook").exists, "the first hook to start")
    server.act(queued, "cancel")
    wait_until(lambda: server.task(queued)["attempts"][0]["log_size"], "the second guest to end")
    server.act(free, "cancel")
    assert hook_log(server, free)
    assert len((data / "hook").read_text().splitlines()) == 1
