"""Crashes, shutdowns and a store that fails."""

import json
import random
import signal
import time

import pytest
from harness import Cluster, refusal, sandmill, wait_until
from harness.faults import full_disk, outage
from harness.probe import NOOP, is_at_gate, outcomes

SHORT_LEASE = {"lease": "2s"}


@pytest.mark.both_stores
def test_a_task_with_a_long_timeout_reruns_after_a_kill_and_the_lost_attempt_is_in_its_history(serve_probe, gate):
    server = serve_probe(config=SHORT_LEASE)
    task_id = gate.hold(server, timeout="6h", max_attempts=1)
    server.kill()
    gate.open()
    server.start()
    assert json.loads(server.result(task_id)) == {"attempt": 1}
    assert outcomes(server.task(task_id)) == ["interrupted", "completed"]


@pytest.mark.both_stores
@pytest.mark.parametrize("durability", ["full", "relaxed"])
def test_what_was_acknowledged_outlives_a_kill(serve, durability):
    server = serve("echo", config={"durability": durability, **SHORT_LEASE})
    finished = server.run("echo", payload="finished")
    ids = server.submit_batch({"type": "echo", "payload": n} for n in range(500))
    server.crash_and_restart()
    assert server.task(finished["id"]) == finished
    assert server.wait_until_idle()["completed"] == 501
    assert [server.result(task_id) for task_id in ids[::50]] == [b"%d" % n for n in range(0, 500, 50)]


def test_ten_interruptions_fail_a_task(serve_probe, gate):
    server = serve_probe()
    task_id = gate.submit(server)
    for number in range(1, 11):
        server.wait_for(task_id, lambda task, number=number: len(task["attempts"]) == number)
        server.crash_and_restart()
    task = server.wait(task_id, "failed")
    assert (task["reason"], outcomes(task)) == ("interrupted", ["interrupted"] * 10)


def test_a_second_server_on_the_same_file_is_refused(serve_probe, gate, tmp_path):
    server = serve_probe()
    task_id = gate.hold(server)
    (tmp_path / "alias.db").symlink_to(server.database)
    for database in (server.database, tmp_path / "alias.db"):
        second = sandmill("serve", "--db", database, "--listen", "127.0.0.1:0", cwd=server.folder, status=1)
        assert "another" in second.stderr
    gate.open()
    assert outcomes(server.wait(task_id)) == ["completed"]


@pytest.mark.both_stores
def test_a_shutdown_lets_running_work_finish_and_starts_no_more(serve_probe, gate):
    server = serve_probe(config={"concurrency": 1})
    running, queued = gate.hold(server), server.submit("probe:noop")
    with server.events():
        server.process.send_signal(signal.SIGINT)
        server.wait_for_log("shutting down")
        gate.open()
        assert server.process.wait(25) == 0
    server.amend_config({"node_name": "successor"})
    server.start()
    assert [attempt["node"] for attempt in server.wait(running, "completed")["attempts"]] == ["node1"]
    assert [attempt["node"] for attempt in server.wait(queued, "completed")["attempts"]] == ["successor"]


@pytest.mark.both_stores
def test_a_shutdown_requeues_what_does_not_finish_in_time(serve_probe, gate):
    server = serve_probe(config={"drain_timeout": "100ms", "lease": "1h"})
    task_id = gate.hold(server, max_attempts=1)
    server.stop()
    gate.open()
    server.start()
    assert outcomes(server.wait(task_id)) == ["interrupted", "completed"]


def test_a_hangup_interrupts_nothing(serve_probe, gate):
    server = serve_probe()
    held = gate.hold(server)
    server.process.send_signal(signal.SIGHUP)
    gate.open()
    assert outcomes(server.wait(held)) == ["completed"]


def test_a_second_signal_ends_the_drain(serve_probe, gate):
    server = serve_probe(config={"drain_timeout": "1h"})
    gate.hold(server, timeout="1h")
    server.process.send_signal(signal.SIGTERM)
    server.wait_for_log("shutting down")
    server.stop()


@pytest.mark.both_stores
def test_kills_among_ending_children_and_cascading_failures_strand_nothing(serve_probe):
    server = serve_probe(config={"lease": "1s", "limits": {"interruptions": 1000}})
    gathering = {"type": "probe:fan", "payload": {"count": 3}, "tags": {"expect": "completed"}}
    branch = {"type": ":spawn", "payload": {"children": [{**NOOP, "delay": "1h"}] * 5}}
    failing = {"type": "probe:spawn", "payload": {"children": [branch, branch, {"type": ":fail", "delay": "5ms"}]}}
    for _ in range(8):
        batch = []
        for n in range(15):
            batch += [gathering, {**failing, "ref": str(n), "tags": {"expect": "failed"}}]
            batch.append({**NOOP, "depends_on": [str(n)], "tags": {"expect": "cancelled"}})
        with server.events(kind=["completed", "failed", "cancelled"]) as endings:
            server.submit_batch(batch)
            for _ in range(random.randrange(1, 100)):
                next(endings)
        server.crash_and_restart()
    server.wait_until_idle()

    roots = [task for task in server.tasks() if task["parent"] is None]
    assert len(roots) == 8 * 45
    assert [task for task in roots if task["state"] != task["tags"]["expect"]] == []
    assert server.count(tag="expect=completed", type="probe:noop", state="completed") == 8 * 15 * 3


def assert_rides_out(server, fault, gate, seconds):
    running = gate.hold(server, max_attempts=1)
    with fault:
        gate.open()
        error = refusal(server.submit, "probe:noop", label="unwritten")
        assert (error.status, error.code) == (503, "unavailable")
        wait_until(lambda: server.request("GET", "/healthz").status == 503, "health to report the store")
        time.sleep(seconds)
    wait_until(lambda: server.request("GET", "/healthz").status == 200, "health to recover")
    assert outcomes(server.wait(running)) == ["completed"]
    server.output("probe:noop")
    assert [task["label"] for task in server.tasks()] == [None, None]


def test_a_full_disk_shows_in_health_and_loses_no_outcome(serve_probe, gate, size):
    server = serve_probe()
    assert_rides_out(server, full_disk(server), gate, seconds=size(0.5, 20))


def test_a_lost_connection_shows_in_health_and_loses_no_outcome(serve_probe, gate, size):
    with Cluster() as cluster:
        server = serve_probe(database=cluster.create_database(), config={"lease": "2m"})
        assert_rides_out(server, outage(cluster), gate, seconds=size(0.5, 20))


def test_an_outage_longer_than_the_lease_costs_no_attempt(serve_probe, gate):
    with Cluster() as cluster:
        server = serve_probe(database=cluster.create_database(), config={"lease": "1s"})
        task_id = server.wait_for(gate.submit(server, max_attempts=1), is_at_gate)["id"]
        with outage(cluster):
            time.sleep(1.5)
        gate.open()
        wait_until(lambda: server.request("GET", "/healthz").status == 200, "health to recover")
        server.wait(task_id, "completed")
