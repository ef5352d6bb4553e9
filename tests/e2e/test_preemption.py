"""A realtime task takes the slot of the least urgent running guest."""

import pytest
from harness import wait_until
from harness.probe import outcomes

pytestmark = pytest.mark.both_stores


def test_the_least_urgent_guest_is_frozen_and_later_goes_on(serve_probe, gate):
    server = serve_probe(config={"concurrency": 2})
    urgent_gate = gate.another("urgent")
    normal, idle = gate.hold(server), gate.hold(server, priority="idle")
    with server.events(kind=["frozen", "thawed"]) as events:
        urgent = urgent_gate.hold(server, priority="realtime")
        assert next(events)["task"]["id"] == idle
        assert server.get("/v1/stats")["frozen"] == 1
        urgent_gate.open()
        thawed = next(events)
        assert (thawed["kind"], thawed["task"]["id"]) == ("thawed", idle)
    gate.open()
    assert [outcomes(server.wait(task_id)) for task_id in (normal, idle, urgent)] == [["completed"]] * 3
    assert server.logs(idle) == b"waiting\n"


def test_a_frozen_guest_does_not_run_and_its_timeout_stands_still(serve_probe, gate):
    server = serve_probe(config={"concurrency": 1, "durability": "relaxed"})
    urgent_gate = gate.another("urgent")
    victim = gate.hold(server, timeout="3s", max_attempts=1)
    urgent_gate.hold(server, priority="realtime")
    server.wait(server.submit("probe:noop", ttl="200ms"), "expired")
    gate.open()
    server.wait(server.submit("probe:noop", ttl="3s"), "expired")
    assert server.task(victim)["state"] == "running"
    urgent_gate.open()
    assert outcomes(server.wait(victim)) == ["completed"]


def test_a_computation_that_is_frozen_again_and_again_gives_the_same_result(serve_probe):
    server = serve_probe(config={"concurrency": 1})
    work = {"payload": {"rounds": 300_000_000}}
    expected = server.output("probe:work", **work)
    with server.events(kind=["frozen", "completed"]) as events:
        server.put("/v1/schedules/urgent", {"every": "50ms", "task": {"type": "probe:noop", "priority": "realtime"}})
        victim = server.submit("probe:work", **work)
        assert "frozen" in [event["kind"] for event in events.until("completed", victim)]
    assert server.result(victim) == expected
    assert outcomes(server.task(victim)) == ["completed"]


def test_past_the_bound_on_frozen_guests_one_is_requeued_at_no_cost(serve_probe, gate):
    server = serve_probe(config={"concurrency": 2, "max_frozen": 1})
    victims = [gate.hold(server, max_attempts=1) for _ in range(2)]
    for _ in range(2):
        gate.hold(server, priority="realtime")
    wait_until(lambda: server.count(state="pending") == 1, "one guest to be requeued")
    assert server.get("/v1/stats")["frozen"] == 1
    gate.open()
    assert sorted(outcomes(server.wait(victim)) for victim in victims) == [["completed"], ["interrupted", "completed"]]


def test_only_realtime_preempts_and_never_another_realtime_task(serve_probe, gate):
    server = serve_probe(config={"concurrency": 1})
    for running, waiting in [("idle", 1), ("realtime", "realtime")]:
        holder = gate.hold(server, priority=running)
        server.wait(server.submit("probe:noop", priority=waiting, ttl="300ms"), "expired")
        server.act(holder, "cancel")


def test_a_frozen_guest_can_be_cancelled(serve_probe, gate):
    server = serve_probe(config={"concurrency": 1})
    victim = server.wait_for(server.submit("probe:spin"), "running")["id"]
    gate.hold(server, priority="realtime")
    server.act(victim, "cancel")
    server.wait(victim, "cancelled")
    wait_until(lambda: server.get("/v1/stats")["frozen"] == 0, "the frozen guest to be dropped")
