"""The order in which tasks start, and the gates that hold them back."""

import pytest
from harness import refusal, wait_until
from harness.probe import NOOP, assert_held, from_now, is_at_gate, most_at_once, outcomes, seconds

pytestmark = pytest.mark.both_stores
SCOPES = {"plugin": "probe", "type": "probe:gate", "group": "s3://backups"}


def signing(mark, **fields):
    """A task that appends its mark to /data/order."""
    return {"type": "probe:write", "payload": {"path": "/data/order", "text": mark, "append": True}, **fields}


def test_tasks_start_by_priority_then_due_time_then_id(serve_probe, gate, data):
    server = serve_probe(config={"concurrency": 1})
    gate.hold(server)
    late, *_ = server.submit_batch(
        [
            signing("e", delay="30ms"),
            signing("g", priority="idle"),
            signing("c"),
            signing("f", priority="background", group="other"),
            signing("d", group="other"),
            signing("b", priority=65),
            signing("a", priority="high", group="other"),
        ]
    )
    server.wait_for_gate(late, "concurrency")
    gate.open()
    server.wait_until_idle()
    assert (data / "order").read_text() == "abcdefg"


def test_an_urgent_arrival_overtakes_a_long_queue(serve_probe, gate, data):
    server = serve_probe(config={"concurrency": 1})
    gate.submit(server)
    server.submit_batch([signing(".")] * 300)
    wait_until(lambda: server.count(state="running"), "the slot to be taken")
    server.submit_batch([signing("!", priority="high")])
    gate.open()
    server.wait_until_idle()
    assert (data / "order").read_text() == "!" + "." * 300


def test_a_group_of_one_runs_in_order(serve_probe, data):
    server = serve_probe(config={"group_concurrency": 1})
    marks = [f"{n} " for n in range(100)]
    server.submit_batch(signing(mark, group="serial") for mark in marks)
    server.wait_until_idle()
    assert (data / "order").read_text() == "".join(marks)


@pytest.mark.parametrize("scope", SCOPES)
def test_a_concurrency_limit_holds_and_can_be_raised_at_run_time(serve_probe, gate, scope):
    limit = lambda slots: {f"{scope}s": {SCOPES[scope]: {"concurrency": slots}}}  # noqa: E731
    server = serve_probe("echo", config=limit(2))
    ids = server.submit_batch([gate.submission(group=SCOPES["group"])] * 20)
    server.wait_for(ids[1], is_at_gate)
    assert_held(server, ids[2], "concurrency")
    assert SCOPES[scope] in server.task(ids[2])["waiting_for"]["message"]
    server.patch("/v1/limits", limit(3))
    server.wait_for(ids[2], is_at_gate)
    assert_held(server, ids[3], "concurrency")
    gate.open()
    server.wait_until_idle()
    assert most_at_once(server.tasks(plugin="probe")) == 3


def test_a_changed_limit_is_stored_and_null_returns_to_the_config(serve_probe, gate):
    server = serve_probe(config={"concurrency": 1, "group_concurrency": 5})
    server.patch("/v1/limits", {"concurrency": 12, "groups": {"g": {"concurrency": 0}}})
    server.stop()
    server.start()
    server.submit_batch([gate.submission(group="g")] * 13)
    wait_until(lambda: server.count(state="running") == 12, "twelve tasks to run")
    limits = server.patch("/v1/limits", {"concurrency": None, "groups": None})
    assert (limits["concurrency"], limits["group_concurrency"], limits["groups"]) == (1, 5, {})


@pytest.mark.parametrize("scope", ["type", "group"])
def test_a_rate_limit_lets_a_burst_through_and_then_spaces_the_starts(serve_probe, gate, scope):
    limit = lambda rate: {f"{scope}s": {SCOPES[scope]: {"rate": rate, "burst": 3}}}  # noqa: E731
    server = serve_probe("echo", config=limit("1/h"))
    gate.open()
    ids = server.submit_batch([gate.submission(group=SCOPES["group"])] * 16)
    server.wait(ids[2], "completed")
    assert_held(server, ids[3], "rate")
    server.patch("/v1/limits", limit("20/s"))
    starts = sorted(seconds(server.wait(task_id)["started_at"]) for task_id in ids[3:])
    assert starts[-1] - starts[0] > 0.4


@pytest.mark.parametrize("scope", SCOPES)
def test_a_pause_stops_new_starts_and_outlives_a_restart(serve_probe, gate, scope):
    server = serve_probe("echo")
    pause = {scope: SCOPES[scope]}
    running = gate.hold(server, group=SCOPES["group"])
    server.post("/v1/pause", pause)
    held = gate.submit(server, group=SCOPES["group"])
    gate.open()
    assert outcomes(server.wait(running)) == ["completed"]
    server.stop()
    server.start()
    assert_held(server, held, "pause")
    assert server.post("/v1/resume", pause) == {"pauses": []}
    server.wait(held, "completed")


def test_a_pause_can_end_by_itself(serve_probe):
    server = serve_probe()
    until = from_now(milliseconds=500)
    delayed = server.submit("probe:noop", delay="1h")
    server.act(delayed, "pause", {"until": until})
    server.post("/v1/pause", {"until": until})
    assert seconds(server.run("probe:noop")["started_at"]) > seconds(until) - 0.002
    server.wait_for(delayed, "pending")
    wait_until(lambda: server.get("/v1/pause") == {"pauses": []}, "the pause to go from the list")


def test_an_interrupting_pause_requeues_running_work_at_no_cost(serve_probe, gate):
    server = serve_probe()
    one, other = gate.hold(server, max_attempts=1), gate.hold(server, max_attempts=1)
    server.act(one, "pause", {"interrupt": True})
    server.wait_for(one, "paused")
    server.post("/v1/pause", {"interrupt": True})
    server.wait_for_gate(other, "pause")
    gate.open()
    server.post("/v1/resume", {})
    assert outcomes(server.wait(other)) == ["interrupted", "completed"]
    assert server.task(one)["state"] == "paused"
    server.act(one, "resume")
    assert outcomes(server.wait(one)) == ["interrupted", "completed"]


def test_max_pending_refuses_further_submissions_until_there_is_room(serve_probe):
    server = serve_probe(config={"max_pending": 5, "groups": {"small": {"max_pending": 2}}})
    server.post("/v1/pause", {})
    server.submit_batch([{**NOOP, "group": "small"}] * 2)
    refused = [refusal(server.submit, "probe:noop", group="small"), refusal(server.submit_batch, [NOOP] * 4)]
    for error in refused:
        assert (error.status, error.code) == (429, "queue_full")
        assert int(error.headers["Retry-After"]) >= 1
        assert "max_pending" in error.message
    server.submit_batch([NOOP] * 3)
    assert server.count() == 5
    server.post("/v1/resume", {})
    server.wait_until_idle()
    server.output("probe:noop", group="small")


def test_fair_share_gives_minimums_first_then_weights_and_wastes_no_slot(serve_probe, gate):
    groups = {"heavy": {"weight": 30}, "light": {"weight": 10}, "assured": {"min_slots": 2}}
    server = serve_probe(config={"concurrency": 10, "groups": groups})
    server.submit_batch(gate.submission(group=group) for group in groups for _ in range(20))

    def running():
        return {group: server.count(group=group, state="running") for group in groups}

    wait_until(lambda: running() == {"heavy": 6, "light": 2, "assured": 2}, lambda: f"fair shares, not {running()}")
    for group in ("assured", "heavy"):
        server.post("/v1/tasks/cancel", group=group)
    wait_until(lambda: running()["light"] == 10, "the last group to take every slot")


def test_aging_lets_an_old_task_pass_newer_ones_but_only_up_to_high(serve_probe, gate, data):
    aging = {"enabled": True, "after": "1s", "interval": "1ms"}
    server = serve_probe(config={"concurrency": 1, "aging": aging})
    gate.hold(server)
    server.submit_batch([signing("c", priority="idle"), signing("a", priority=10)])
    server.wait(server.submit("probe:noop", ttl="1500ms"), "expired")
    server.submit_batch([signing("d", priority=65), signing("b", priority=63)])
    gate.open()
    server.wait_until_idle()
    assert (data / "order").read_text() == "abcd"


def test_a_crowd_that_cannot_start_holds_up_nobody(serve_probe, gate, size):
    config = {
        "concurrency": 4,
        "io_capacity": {"disk_read": "1MB"},
        "groups": {"full": {"concurrency": 1}, "slow": {"rate": "1/h"}},
    }
    server = serve_probe(config=config)
    server.post("/v1/pause", {"group": "paused"})
    crowds = {
        "concurrency": gate.submission(group="full"),
        "pause": {**NOOP, "group": "paused"},
        "rate": {**NOOP, "group": "slow"},
        "io_budget": gate.submission(group="greedy", expected_io={"disk_read": "1GB"}),
        "plugin": {"type": "absent", "allow_unknown": True},
    }
    for holding_gate, submission in crowds.items():
        for _ in range(size(1, 20)):
            ids = server.submit_batch([{**submission, "timeout": "1h"}] * 5000)
        server.output("probe:noop", group="free", priority="idle")
        server.wait_for_gate(ids[-1], holding_gate)
    assert server.count(state="running") == 2


def test_a_burst_that_has_lost_its_rate_leaves_the_other_changes_in_force(serve):
    server = serve(config={"groups": {"g": {"rate": "10/s"}}})
    server.patch("/v1/limits", {"concurrency": 1, "groups": {"g": {"burst": 2}}})
    server.configure({})
    wait_until(lambda: "rate" not in server.get("/v1/limits")["groups"].get("g", {}), "the rate to go")
    assert server.get("/v1/limits")["concurrency"] == 1
    assert server.patch("/v1/limits", {"concurrency": 2})["concurrency"] == 2
    assert "needs a rate" in refusal(server.patch, "/v1/limits", {"groups": {"g": {"burst": 3}}}).message


def test_a_change_of_limits_knows_both_names_of_a_type_and_no_misspelt_one(serve):
    server = serve(config={"types": {"echo:main": {"rate": "1/s"}}})
    limits = server.patch("/v1/limits", {"types": {"echo:main": {"concurrency": 1}}})
    assert limits["types"] == {"echo": {"concurrency": 1, "rate": "1/s"}}
    assert server.patch("/v1/limits", {"types": {"echo": {"concurrency": None}}})["types"] == {"echo": {"rate": "1/s"}}
    for patch in ({"concurency": None}, {"groups": {"g": {"concurency": None}}}):
        assert "did you mean `concurrency`" in refusal(server.patch, "/v1/limits", patch).message
