"""Attempts, backoff, and the options that bound a task in time."""

from itertools import pairwise

import pytest
from harness import refusal
from harness.probe import assert_held, from_now, outcomes, seconds

pytestmark = pytest.mark.both_stores


def test_a_permanent_error_is_not_retried(serve_probe):
    task = serve_probe().run("probe:fail", payload={"message": "no such album"})
    assert (task["reason"], task["error"], outcomes(task)) == ("permanent", "no such album", ["failed"])


def test_errors_panics_traps_timeouts_and_memory_refusals_are_retried_until_attempts_run_out(serve_probe):
    server = serve_probe(grants={"memory": "16MiB"})
    faults = [
        ("probe:fail", {"payload": {"how": "retryable", "message": "try later"}}, "try later"),
        ("probe:fail", {"payload": {"how": "panic", "message": "index out of range"}}, "index out of range"),
        ("probe:fail", {"payload": {"how": "trap"}}, "unreachable"),
        ("probe:spin", {"timeout": "50ms"}, "timeout"),
        ("probe:hog", {}, "memory"),
    ]
    for task_type, fields, words in faults:
        task = server.run(task_type, **fields)
        assert (task["reason"], outcomes(task)) == ("exhausted", ["retryable"] * 3)
        assert words in task["error"]


def test_a_later_attempt_reads_the_checkpoint_of_an_earlier_one(serve_probe):
    assert serve_probe().answer("probe:flaky", payload={"failures": 2}) == {"attempt": 3, "checkpoint": 2}


def test_each_backoff_curve_spaces_the_attempts(serve_probe):
    server = serve_probe()
    curves = {"constant": [1, 1, 1, 1], "linear": [1, 2, 3, 4], "exponential": [1, 2, 4, 5]}
    for curve, hours in curves.items():
        backoff = {"curve": curve, "initial": "1h", "max": "5h", "jitter": False}
        task_id = server.submit("probe:flaky", payload={"failures": 9}, max_attempts=9, backoff=backoff)
        for failures, expected in enumerate(hours, 1):
            task = server.wait_for(task_id, lambda task, count=failures: outcomes(task) == ["retryable"] * count)
            wait = seconds(task["run_at"]) - seconds(task["attempts"][-1]["finished_at"])
            assert (curve, round(wait / 3600, 1), task["waiting_for"]["gate"]) == (curve, expected, "time")
            server.patch(f"/v1/tasks/{task_id}", {"delay": "0s"})


def test_jitter_shortens_each_wait_by_up_to_half(serve_probe):
    server = serve_probe()
    backoff = {"curve": "constant", "initial": "100h", "max": "100h", "jitter": True}
    ids = server.submit_batch([{"type": "probe:flaky", "payload": {"failures": 1}, "backoff": backoff}] * 20)
    tasks = [server.wait_for(task_id, lambda task: outcomes(task) == ["retryable"]) for task_id in ids]
    hours = {round((seconds(task["run_at"]) - seconds(task["started_at"])) / 3600) for task in tasks}
    assert len(hours) > 3
    assert 50 <= min(hours) <= max(hours) <= 100


def test_the_wait_that_a_guest_asks_for_replaces_the_backoff(serve_probe):
    backoff = {"initial": "1h", "max": "1h"}
    task = serve_probe().run("probe:flaky", payload={"failures": 2, "after_ms": 100}, backoff=backoff)
    assert task["state"] == "completed"
    for earlier, later in pairwise(task["attempts"]):
        assert seconds(later["started_at"]) - seconds(earlier["finished_at"]) > 0.09


def test_snoozing_costs_no_attempts(serve_probe):
    task = serve_probe().run("probe:snooze", payload={"ms": 20, "times": 3}, max_attempts=1)
    assert outcomes(task) == ["snoozed"] * 3 + ["completed"]


def test_delay_and_run_at_postpone_the_start(serve_probe):
    server = serve_probe("echo")
    for fields in ({"delay": "1h"}, {"run_at": from_now(hours=1)}):
        assert_held(server, server.submit("probe:noop", **fields), "time")
    delayed = server.run("probe:noop", delay="200ms")
    assert seconds(delayed["started_at"]) - seconds(delayed["created_at"]) > 0.199
    moment = from_now(milliseconds=200)
    assert seconds(server.run("probe:noop", run_at=moment)["started_at"]) > seconds(moment) - 0.002


def test_ttl_ends_a_task_that_waits_but_not_one_that_runs(serve_probe, gate):
    server = serve_probe(config={"concurrency": 1, "durability": "relaxed"})
    running, queued = server.submit_batch([gate.submission(ttl="2s")] * 2)
    queued = server.wait(queued)
    assert (queued["state"], queued["attempts"]) == ("expired", [])
    gate.open()
    server.wait(running, "completed")


def test_retry_revives_a_failed_cancelled_or_expired_task_and_no_other(serve_probe):
    server = serve_probe()
    failed = server.run("probe:fail", payload={"how": "retryable"}, max_attempts=2)["id"]
    server.act(failed, "retry")
    assert len(server.wait(failed, "failed")["attempts"]) == 4

    server.post("/v1/pause", {})
    cancelled = server.act(server.submit("probe:noop"), "cancel")["id"]
    expired = server.wait(server.submit("probe:noop", ttl="50ms"), "expired")
    assert server.act(expired["id"], "retry")["expires_at"] > expired["finished_at"]
    server.post("/v1/resume", {})
    server.act(cancelled, "retry")
    assert server.wait(cancelled, "completed")["error"] is None
    assert refusal(server.act, cancelled, "retry").status == 409


def test_dead_letters_are_listed_and_retried_in_bulk(serve_probe):
    server = serve_probe()
    dead = server.submit_batch([{"type": "probe:fail", "payload": {"how": "retryable"}, "max_attempts": 1}] * 3)
    permanent = server.submit("probe:fail")
    server.wait_until_idle()
    assert [task["id"] for task in server.tasks(reason="exhausted")] == dead
    assert server.post("/v1/tasks/retry", reason="exhausted") == {"count": 3}
    assert [len(server.wait(task_id)["attempts"]) for task_id in [*dead, permanent]] == [2, 2, 2, 1]


def test_no_task_expires_that_has_run_and_none_starts_after_its_ttl(serve_probe, data):
    server = serve_probe(config={"concurrency": 1})
    ids = server.submit_batch(
        [{"type": "probe:write", "payload": {"path": f"/data/{number}"}, "ttl": "150ms"} for number in range(6000)]
    )
    assert server.wait_until_idle()["expired"] > 0
    completed = server.tasks(state="completed")
    assert {ids[int(file.name)] for file in data.iterdir()} == {task["id"] for task in completed}
    assert all(seconds(task["started_at"]) < seconds(task["created_at"]) + 0.152 for task in completed)
