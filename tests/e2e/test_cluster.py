"""Several nodes on one PostgreSQL."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest
from harness import Server, refusal, sql, tiny, wait_until
from harness.faults import frozen
from harness.probe import NOOP, assert_held, most_at_once, outcomes, seconds

pytestmark = pytest.mark.postgres

# Runs until its clock jumps by 1.5 s, as it does across a freeze. Then it spawns a child and completes at once.
WAKES_FROM_A_FREEZE = {
    "fields": """
        (import "wasi:clocks/monotonic-clock@0.2.0" "now" (func $now (result i64)))
        (import "sandmill:plugin/progress@1.0.0" "transferred" (func $report (param i64 i32 i64)))
        (import "sandmill:plugin/spawning@1.0.0" "[constructor]submission"
            (func $submission (param i32 i32 i32 i32) (result i32)))
        (import "sandmill:plugin/spawning@1.0.0" "spawn-child" (func $spawn (param i32 i32)))
        (data (i32.const 512) ":main")""",
    "code": """
        (local $last i64)
        (local.set $last (call $now))
        (call $report (i64.const 1) (i32.const 0) (i64.const 0))
        (loop $awake
            (i64.add (local.get $last) (i64.const 1500000000))
            (br_if $awake (i64.gt_u (local.tee $last (call $now)))))
        (call $spawn (call $submission (i32.const 512) (i32.const 5) (i32.const 0) (i32.const 0)) (i32.const 64))""",
}


def node_names(server):
    return sorted(node["name"] for node in server.get("/v1/nodes")["nodes"])


def start_together(servers):
    with ThreadPoolExecutor() as pool:
        list(pool.map(Server.start, servers))


def test_nodes_that_start_together_on_an_empty_database_form_one_scheduler(tmp_path, database):
    servers = [Server(tmp_path / name, "echo", database=database) for name in "abcd"]
    with ExitStack() as running, ThreadPoolExecutor() as pool:
        list(pool.map(running.enter_context, servers))
        assert node_names(servers[0]) == list("abcd")
        assert servers[1].result(servers[2].submit("echo", payload=1)) == b"1"
        servers[3].stop()
        nodes = servers[0].get("/v1/nodes")["nodes"]
        assert sorted((node["name"], node["is_self"], node["types"]) for node in nodes) == [
            (name, name == "a", ["echo"]) for name in "abc"
        ]


def test_slots_and_pressure_are_each_nodes_own(serve_probe, gate):
    nodes = [serve_probe(config={"concurrency": 2}) for _ in range(3)]
    nodes[2].put("/v1/pressure/heat", {"value": 1, "ttl": "1h"})
    nodes[2].submit_batch([gate.submission()] * 8)

    def running():
        return sorted(task["attempts"][0]["node"] for task in nodes[0].tasks(state="running"))

    wait_until(lambda: running() == ["node1"] * 2 + ["node2"] * 2, lambda: f"two tasks on two nodes, not {running()}")
    nodes[2].delete("/v1/pressure/heat")
    wait_until(lambda: running()[4:] == ["node3"] * 2, "the third node to take its share")


def test_a_thawed_nodes_result_and_children_are_refused(serve):
    stale = serve(plugins={"job": tiny.plugin("stale", **WAKES_FROM_A_FREEZE)}, config={"lease": "4s"})
    heir = serve()
    task_id = stale.submit("job", max_attempts=1)
    stale.wait_for(task_id, lambda task: task["progress"])
    with frozen(stale):
        heir.install("job", tiny.plugin("fresh"))
        finished = heir.wait(task_id, "completed")
    assert [(attempt["node"], attempt["outcome"]) for attempt in finished["attempts"]] == [
        ("node1", "interrupted"),
        ("node2", "completed"),
    ]

    stale.install("own", tiny.plugin("back at work"))
    wait_until(lambda: node_names(heir) == ["node1", "node2"], "the thawed node to join again")
    assert stale.output("own") == b"back at work"
    stale.stop()
    assert (heir.task(task_id), heir.result(task_id), heir.count(type="job")) == (finished, b"fresh", 1)


def test_a_node_never_claims_or_fails_a_type_that_it_lacks(serve_probe):
    equipped, other = serve_probe(), serve_probe("echo")
    equipped.install("rare", tiny.plugin())
    wait_until(lambda: any("rare" in node["types"] for node in other.get("/v1/nodes")["nodes"]), "the type to be known")
    other.submit_batch([{"type": "rare"}] * 200)
    assert other.wait_until_idle()["completed"] == 200
    attempts = [attempt for task in other.tasks() for attempt in task["attempts"]]
    assert {(attempt["number"], attempt["node"]) for attempt in attempts} == {(1, "node1")}

    equipped.stop()
    stranded = other.submit("rare", allow_unknown=True)
    assert_held(other, stranded, "plugin")
    equipped.start()
    other.wait(stranded, "completed")


def test_a_group_limit_holds_across_nodes_that_are_killed_at_random(serve_probe):
    config = {"lease": "1500ms", "groups": {"g": {"concurrency": 2}}, "limits": {"interruptions": 1000}}
    nodes = [serve_probe(config=config) for _ in range(3)]
    nodes[0].submit_batch([{"type": "probe:sleep", "payload": {"ms": 20}, "group": "g"}] * 120)
    for done in (10, 40, 70):

        def has_got_on(done=done):
            counts = nodes[0].get("/v1/tasks/count")["counts"]
            assert counts["running"] <= 2
            return counts["completed"] >= done

        wait_until(has_got_on, f"{done} tasks to complete")
        for node in random.sample(nodes, 2):
            node.crash_and_restart()
    assert nodes[0].wait_until_idle()["completed"] == 120
    assert most_at_once(nodes[0].tasks()) == 2


def test_a_rate_limit_and_a_pause_hold_across_nodes(serve_probe):
    nodes = [serve_probe("echo") for _ in range(3)]
    nodes[0].patch("/v1/limits", {"groups": {"slow": {"rate": "1/h", "burst": 4}}})
    nodes[0].post("/v1/pause", {"group": "paused"})
    for node in nodes:
        paused = node.submit("probe:noop", group="paused")
        limited = node.submit_batch([{**NOOP, "group": "slow"}] * 5)[-1]
        assert_held(node, paused, "pause")
        assert_held(node, limited, "rate")
    wait_until(lambda: nodes[0].count(plugin="probe", state="completed") >= 4, "the burst")
    assert nodes[0].count(plugin="probe", state="pending") == 3 + 15 - 4


def test_a_key_holds_across_nodes(serve):
    nodes = [serve("echo") for _ in range(3)]
    with ThreadPoolExecutor(12) as pool:
        ids = pool.map(lambda n: (n // 6, nodes[n % 3].submit("echo", key=str(n // 6), delay="1h")), range(180))
    assert len(set(ids)) == nodes[0].count() == 30


def test_progress_events_waiting_and_cancel_work_from_another_node(serve_probe, serve, gate):
    worker, front = serve_probe(), serve()
    with front.events(kind=["started", "progress", "cancelled"]) as events:
        task_id = gate.hold(front, payload={"heed_stop": True})
        assert [event["kind"] for event in events.until("progress")] == ["started", "progress"]
        front.act(task_id, "cancel")
        events.until("cancelled", task_id)
    wait_until(lambda: b"stopping" in front.logs(task_id), "the guest to hear of the cancel")
    assert front.result(worker.submit("probe:sleep", payload={"ms": 100})) == b"null"


def test_a_run_that_fell_due_while_every_node_was_down_happens_exactly_once(serve_probe):
    nodes = [serve_probe() for _ in range(3)]
    due = int(time.time()) + 2
    cron = f"{datetime.fromtimestamp(due, UTC):%S %M %H} * * *"
    nodes[0].put("/v1/schedules/daily", {"cron": cron, "overlap": True, "task": NOOP})
    for node in nodes:
        node.kill()
    wait_until(lambda: time.time() > due + 0.5, "the run to fall due")
    start_together(nodes)
    wait_until(lambda: seconds(nodes[0].get("/v1/schedules/daily")["next_run"]) > due, "the run")
    for node in nodes:
        node.output("probe:sleep", payload={"ms": 100})
    assert nodes[0].count(tag="sandmill.schedule=daily") == 1


def test_a_lease_is_renewed_among_endless_loops(serve_probe):
    busy = serve_probe(config={"lease": "3s"})
    ids = busy.submit_batch([{"type": "probe:spin"}] * 8)
    wait_until(lambda: busy.count(state="running") == 8, "eight loops")
    rival = serve_probe()

    def lease():
        return next(node["lease_until"] for node in busy.get("/v1/nodes")["nodes"] if node["is_self"])

    first = seconds(lease())
    wait_until(lambda: seconds(lease()) > first + 3, "the lease to be renewed past its first end")
    assert [outcomes(rival.task(task_id)) for task_id in ids] == [[None]] * 8
    assert busy.post("/v1/tasks/cancel", all=True) == {"count": 8}
    assert rival.wait_until_idle()["cancelled"] == 8


def test_a_cancel_taken_by_a_node_without_the_plugin_runs_the_hook_on_one_that_has_it(serve, serve_probe):
    worker, front = serve_probe(), serve()
    task_id = front.wait_for(worker.submit("probe:suspend"), "suspended")["id"]
    front.act(task_id, "cancel")
    wait_until(lambda: b"cancel hook" in front.request("GET", f"/v1/tasks/{task_id}/logs", hook=True).body)


def test_a_guest_that_is_being_stopped_keeps_its_place_in_a_group_on_every_node(serve_probe, gate):
    config = {"cancel_grace": "1h", "groups": {"g": {"concurrency": 1}}}
    owner = serve_probe(config=config)
    gate.hold(owner, group="g", key="k", on_duplicate="skip")
    other = serve_probe("echo", config=config)
    successor = other.post("/v1/tasks", gate.submission(group="g", key="k", on_duplicate="supersede"))["id"]
    assert_held(other, successor, "concurrency")
    gate.open()
    other.wait(successor, "completed")


def test_a_task_that_another_node_may_have_started_is_not_changed_under_it(serve_probe, database):
    owner = serve_probe(config={"lease": "6s"})
    other = serve_probe()
    edited, paused, requeued, cancelled = (
        other.submit("probe:noop", key=key, on_duplicate="skip", delay="1h") for key in "abcd"
    )
    other.kill()
    with frozen(owner):
        # A claim lasts only milliseconds, so the test writes one, as the frozen node might just have.
        sql(database, "UPDATE sandmill.live SET node = 1, due_at = 0")
        other.start()
        assert refusal(other.patch, f"/v1/tasks/{edited}", {"priority": "high"}).status == 409
        assert other.act(paused, "pause")["state"] == "pending"
        assert other.submit("probe:noop", key="c", on_duplicate="requeue") != requeued
        other.act(cancelled, "cancel")
        assert refusal(other.act, cancelled, "retry").status == 409
        owner.kill()
    other.wait_for(paused, lambda task: task["state"] == "paused")
    other.act(cancelled, "retry")
    for task_id in (edited, requeued, cancelled):
        assert outcomes(other.wait(task_id, "completed")) == ["completed"]


def test_a_schedule_that_no_config_declares_any_more_rests_and_can_be_removed(serve_probe):
    declaring = serve_probe(config={"schedules": {"z": {"every": "50ms", "task": NOOP}}})
    other = serve_probe()
    assert refusal(other.delete, "/v1/schedules/z").status == 409
    declaring.stop()
    runs = other.get("/v1/schedules/z")["runs"]
    other.output("probe:sleep", payload={"ms": 300})
    assert other.get("/v1/schedules/z")["runs"] == runs
    declaring.start()
    wait_until(lambda: other.get("/v1/schedules/z")["runs"] > runs, "the schedule to go on")
    declaring.stop()
    other.delete("/v1/schedules/z")
    assert other.get("/v1/schedules")["schedules"] == []


def test_the_config_of_a_node_that_has_lost_its_lease_fires_nothing(serve_probe):
    server = serve_probe(config={"lease": "2s", "schedules": {"z": {"every": "200ms", "missed": "all", "task": NOOP}}})
    wait_until(lambda: server.count(), "the first run")
    server.kill()
    killed_at = time.time()
    server.configure({key: value for key, value in server.config.items() if key != "schedules"})
    wait_until(lambda: time.time() > killed_at + 2.2, "the lease to run out")
    server.start()
    server.output("probe:sleep", payload={"ms": 300})
    assert max(seconds(task["created_at"]) for task in server.tasks(type="probe:noop")) < killed_at


def test_a_schedule_stays_until_the_last_node_drops_it(serve_probe):
    first, last = (serve_probe(config={"schedules": {"z": {"every": "1h", "task": NOOP}}}) for _ in range(2))
    for node, left in ((first, ["z"]), (last, [])):
        node.configure({**node.config, "schedules": {}, "concurrency": 3})
        wait_until(lambda node=node: node.get("/v1/limits")["concurrency"] == 3, "the new config")
        assert [schedule["name"] for schedule in node.get("/v1/schedules")["schedules"]] == left


def test_runs_from_while_the_declaring_node_was_down_count_as_missed_on_every_node(serve_probe):
    schedule = {"every": "200ms", "missed": "all", "task": {**NOOP, "delay": "1h"}}
    declaring, other = serve_probe(config={"schedules": {"z": schedule}}), serve_probe()
    wait_until(lambda: other.count(), "the first run")
    declaring.stop()
    other.output("probe:sleep", payload={"ms": 1300})
    declaring.start()
    wait_until(lambda: other.count(state="blocked") >= 5, "the missed runs")
