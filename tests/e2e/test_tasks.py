"""A task's life from submission to history."""

import base64
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import digest, refusal, tiny, wait_until
from harness.probe import KIB, MIB, NOOP, assert_held, outcomes

pytestmark = pytest.mark.both_stores


def test_each_form_of_payload_reaches_the_guest_and_its_result_comes_back(serve):
    server = serve("echo")
    every_byte = bytes(range(256)) * (MIB // 256)
    forms = [
        ({}, b""),
        ({"payload": None}, b"null"),
        ({"payload": {"b": [1, 2**70], "a": " x "}}, b'{"b":[1,1180591620717411303424],"a":" x "}'),
        ({"payload_text": "żółw\r\n\0"}, "żółw\r\n\0".encode()),
        ({"payload_base64": base64.b64encode(every_byte).decode()}, every_byte),
    ]
    for fields, expected in forms:
        task_id = server.submit("echo", **fields)
        assert server.result(task_id) == expected
        assert server.call("GET", f"/v1/tasks/{task_id}/payload").body == expected
        task = server.task(task_id)
        assert task["payload_size"] == task["result_size"] == len(expected)


def test_a_task_has_the_documented_defaults(serve):
    task = serve("echo").run("echo:main")
    assert (task["type"], task["priority"], task["timeout"], task["max_attempts"]) == ("echo", 128, "1m", 3)
    assert task["backoff"] == {"curve": "exponential", "initial": "1s", "max": "5m", "jitter": True}
    assert (task["fail_fast"], task["on_dependency_failure"], task["expires_at"]) == (True, "cancel", None)


def test_each_attempt_is_recorded(serve_probe):
    server = serve_probe()
    task = server.run("probe:flaky", payload={"failures": 1})
    assert (task["state"], task["error"], outcomes(task)) == ("completed", None, ["retryable", "completed"])
    first, second = task["attempts"]
    assert (first["number"], first["error"], second["number"], second["error"]) == (1, "attempt 1 failed", 2, None)
    assert task["created_at"] <= first["started_at"] <= first["finished_at"] <= second["started_at"]
    assert second["started_at"] <= second["finished_at"] <= task["finished_at"]
    assert (second["node"], second["digest"]) == ("node1", digest("probe"))
    assert 32 * MIB <= server.run("probe:hog", payload={"mib": 32})["attempts"][0]["peak_memory"] < 48 * MIB


def test_a_result_can_be_awaited_before_the_task_ends(serve_probe, gate):
    server = serve_probe()
    task_id = gate.hold(server)
    assert server.get(f"/v1/tasks/{task_id}", wait="20ms")["state"] == "running"
    assert refusal(server.get, f"/v1/tasks/{task_id}/result").status == 409
    with ThreadPoolExecutor() as pool:
        waiters = [pool.submit(server.get, f"/v1/tasks/{task_id}/result", wait="50s") for _ in range(3)]
        server.output("probe:noop")
        gate.open()
        assert [waiter.result() for waiter in waiters] == [{"attempt": 1}] * 3


def test_ids_rise_and_are_not_reused_after_a_delete_and_a_crash(serve):
    server = serve("echo")
    ids = [server.run("echo", payload=n)["id"] for n in range(3)]
    assert ids == sorted(set(ids))
    assert server.delete("/v1/tasks", all=True) == {"count": 3}
    server.crash_and_restart()
    assert server.submit("echo") > ids[-1]


def test_options_come_from_the_submission_the_type_the_plugin_the_manifest_and_the_defaults_in_that_order(serve):
    manifest = {
        "executors": {"main": {"defaults": {"priority": 104, "timeout": "4s", "max_attempts": 4, "group": "4"}}}
    }
    config = {
        "types": {"tiny": {"priority": 102, "timeout": "2s"}},
        "plugins": {"tiny": {"priority": 103, "timeout": "3s", "max_attempts": 30}},
        "defaults": {"priority": 105, "timeout": "5s", "max_attempts": 5, "group": "5", "fail_fast": False},
    }
    task = serve(plugins={"tiny": tiny.plugin(manifest=manifest)}, config=config).run("tiny", priority=101)
    options = [task[name] for name in ("priority", "timeout", "max_attempts", "group", "fail_fast")]
    assert options == [101, "2s", 30, "4", False]


def test_an_unknown_type_is_refused_with_the_nearest_known_one(serve_probe):
    server = serve_probe()
    error = refusal(server.submit, "probe:slep")
    assert (error.status, error.code) == (422, "unknown_type")
    assert "probe:sleep" in error.message
    assert server.count() == 0


def test_a_task_waits_for_its_plugin_and_spends_no_attempts(serve):
    server = serve("echo")
    early = server.submit("tiny", allow_unknown=True, max_attempts=1)
    assert_held(server, early, "plugin")
    server.install("tiny", tiny.plugin("first"))
    assert server.result(early) == b"first"

    orphan = server.submit("tiny", delay="1h", max_attempts=1)
    (server.plugin_dir / "tiny.wasm").unlink()
    wait_until(lambda: not server.plugin("tiny"), "the plugin to go")
    server.patch(f"/v1/tasks/{orphan}", {"delay": "0s"})
    assert_held(server, orphan, "plugin")
    server.install("tiny", tiny.plugin("second"))
    assert server.result(orphan) == b"second"


def test_any_text_is_stored_and_found_again(serve_probe):
    server = serve_probe()
    odd = "a\0b'\"\\ %_ \x1b[2J\r\n<b>😀\uffff"
    task = server.run("probe:fail", payload={"message": odd}, label=odd, key=odd, group=odd, tags={"note": odd})
    server.crash_and_restart()
    stored = server.task(task["id"])
    assert [stored[name] for name in ("error", "label", "key", "group")] == [odd] * 4
    assert stored["tags"] == {"note": odd}
    for query in [{"key": odd}, {"group": odd}, {"tag": f"note={odd}"}, {"tag_prefix": f"note={odd[:9]}"}]:
        assert server.count(**query) == 1, query
    assert list(server.get("/v1/stats/tags/note")["values"]) == [odd]


def test_a_long_log_keeps_its_head_its_tail_and_a_count_of_the_rest(serve_probe):
    server = serve_probe()
    task = server.run("probe:spam_log", payload={"bytes": 4 * MIB})
    log = server.logs(task["id"])
    assert task["state"] == "completed"
    assert log.startswith(b"first line\n")
    assert log.endswith(b"last line\n")
    assert b"dropped" in log
    assert 60 * KIB < len(log) < 65 * KIB


def test_each_attempt_has_a_log_of_its_own(serve_probe):
    server = serve_probe()
    backoff = {"initial": "1h", "max": "1h"}
    task_id = server.submit(
        "probe:fail", payload={"how": "panic", "message": "earlier"}, backoff=backoff, max_attempts=2
    )
    server.wait_for(task_id, lambda task: task["error"])
    server.patch(f"/v1/tasks/{task_id}", {"payload": {"how": "panic", "message": "later"}, "delay": "0s"})
    server.wait(task_id, "failed")
    assert b"earlier" in server.logs(task_id, attempt=1)
    assert b"later" in server.logs(task_id)
    assert refusal(server.logs, task_id, attempt=3).status == 404


def test_a_queued_task_can_be_edited_and_a_running_or_finished_one_cannot(serve_probe, gate):
    server = serve_probe("echo")
    queued = server.submit("echo", payload_text="draft", delay="1h")
    edited = server.patch(f"/v1/tasks/{queued}", {"priority": "high", "timeout": "90s", "payload_text": "x" * 2000})
    assert (edited["state"], edited["priority"], edited["timeout"]) == ("pending", 64, "1m30s")
    server.patch(f"/v1/tasks/{queued}", {"delay": "0s"})
    assert server.result(queued) == b"x" * 2000
    for task_id in (queued, gate.hold(server)):
        assert refusal(server.patch, f"/v1/tasks/{task_id}", {"priority": 1}).status == 409


def test_only_a_finished_task_can_be_deleted(serve_probe, gate):
    server = serve_probe()
    task_id = gate.hold(server)
    assert refusal(server.delete, f"/v1/tasks/{task_id}").status == 409
    gate.open()
    server.wait(task_id)
    assert server.delete(f"/v1/tasks/{task_id}") == {"count": 1}
    for part in ("", "/result", "/payload", "/logs"):
        assert refusal(server.get, f"/v1/tasks/{task_id}{part}").status == 404
    assert not any(server.get("/v1/stats")["counts"].values())


def test_history_is_pruned_by_age_and_failures_are_kept_longer(serve_probe):
    server = serve_probe()
    failed = server.run("probe:fail")["id"]
    server.run("probe:noop")
    live = server.submit("probe:noop", delay="1h")
    server.stop()
    server.amend_config({"retention": {"max_age": "1ms", "failed_max_age": "1h"}})
    server.start()
    wait_until(lambda: server.count(state="completed") == 0, "pruning")
    assert [task["id"] for task in server.tasks()] == [failed, live]


def test_history_is_pruned_to_its_newest_tasks(serve_probe):
    server = serve_probe(config={"retention": {"max_tasks": 5}, "concurrency": 1})
    ids = server.submit_batch([NOOP] * 30)
    server.wait_until_idle()
    wait_until(lambda: server.count() == 5, "pruning")
    assert [task["id"] for task in server.tasks()] == ids[-5:]
    assert server.get("/v1/stats")["counts"]["completed"] == 5


def test_an_edited_payload_must_fit_the_schema_of_each_task(serve_probe):
    strict = tiny.plugin(manifest={"executors": {"main": {"payload_schema": {"type": "array"}}}})
    server = serve_probe(plugins={"strict": strict})
    later = {"payload": [], "delay": "1h", "tags": {"job": "x"}}
    task_id = server.submit("strict", **later)
    server.submit("probe:noop", **later)
    assert refusal(server.patch, f"/v1/tasks/{task_id}", {"payload": 1}).code == "invalid_payload"
    assert refusal(server.patch, "/v1/tasks", {"payload": 1}, type="strict:main").code == "invalid_payload"
    assert server.patch("/v1/tasks", {"payload": 1}, tag="job=x") == {"count": 1}
    assert server.patch("/v1/tasks", {"payload": 2}, plugin="strict") == {"count": 0}
    assert server.patch("/v1/tasks", {"payload": [1]}, tag="job=x") == {"count": 2}
