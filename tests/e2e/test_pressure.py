"""Pressure and the IO budget: gates that follow the load on the machine."""

import contextlib
import threading

import pytest
from harness import Client, refusal, wait_until
from harness.probe import MIB, assert_held, is_at_gate


@contextlib.contextmanager
def repeatedly(action):
    done = threading.Event()

    def repeat():
        while not done.wait(0.01):
            action()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_no_source_is_on_until_it_is_configured(serve):
    assert serve().get("/v1/pressure") == {"level": 0, "sources": {}}
    server = serve(database="other.db", config={"pressure": {"memory": True, "cpu": True, "interval": "100ms"}})
    wait_until(lambda: server.get("/v1/pressure")["sources"].keys() == {"memory", "cpu"}, "both sources")
    assert 0 < server.get("/v1/pressure")["sources"]["memory"] < 1


@pytest.mark.both_stores
def test_rising_pressure_holds_background_work_and_then_normal_work(serve_probe):
    server = serve_probe("echo")
    server.put("/v1/pressure/replica-lag", {"value": 0.6, "ttl": "1h"})
    background = server.submit("probe:noop", priority="background")
    assert_held(server, background, "pressure")
    server.output("probe:noop", priority=191)

    server.put("/v1/pressure/heat", {"value": 0.8, "ttl": "1h"})
    assert server.get("/v1/pressure") == {"level": 0.8, "sources": {"replica-lag": 0.6, "heat": 0.8}}
    normal = server.submit("probe:noop")
    assert_held(server, normal, "pressure")
    server.output("probe:noop", priority=127)

    server.delete("/v1/pressure/heat")
    server.wait(normal, "completed")
    assert_held(server, background, "pressure")
    server.put("/v1/pressure/replica-lag", {"value": 0.6, "ttl": "100ms"})
    server.wait(background, "completed")


def test_the_throttle_can_be_changed_at_run_time(serve_probe):
    server = serve_probe("echo")
    server.put("/v1/pressure/heat", {"value": 0.3, "ttl": "1h"})
    server.patch("/v1/limits", {"throttle": [{"above": 0.2, "priority": 100}]})
    held = server.submit("probe:noop", priority=100)
    assert_held(server, held, "pressure")
    server.patch("/v1/limits", {"throttle": None})
    server.wait(held, "completed")


def test_a_pressure_outside_its_range_is_refused(serve):
    server = serve()
    for value in (-0.1, 1.1, "high"):
        assert refusal(server.put, "/v1/pressure/heat", {"value": value, "ttl": "1h"}).status == 400


def test_real_traffic_raises_pressure_and_holds_back_background_work(serve_probe, mock):
    server = serve_probe("echo", config={"pressure": {"bandwidth_limit": "100kB/s", "interval": "500ms"}})
    downloads = Client(mock({"/": bytes(MIB)}).url)
    with repeatedly(lambda: downloads.call("GET", "/")):
        wait_until(lambda: server.get("/v1/pressure")["sources"].get("network") == 1, "the traffic to show")
        background = server.submit("probe:noop", priority="background")
        assert_held(server, background, "pressure")
    # Other programs use the loopback too, so the pressure is lowered by a limit that no traffic reaches.
    server.stop()
    server.amend_config({"pressure": {"bandwidth_limit": "100TB/s"}})
    server.start()
    server.wait(background, "completed")


@pytest.mark.parametrize("axis", ["disk_read", "disk_write", "net_rx", "net_tx"])
def test_running_estimates_must_fit_the_budget_of_their_axis(serve_probe, gate, axis):
    # 80% of 10 MB/s over 2 s is 16 MB.
    server = serve_probe("echo", config={"io_capacity": {axis: "10MB/s"}})
    for estimate in ("10MB", "5MB"):
        gate.hold(server, expected_io={axis: estimate})
    too_much = server.submit("probe:noop", expected_io={axis: "2MB"})
    assert_held(server, too_much, "io_budget")
    other_axis = "net_rx" if axis == "net_tx" else "net_tx"
    server.output("probe:noop", group="other", expected_io={other_axis: "1TB"})
    gate.open()
    server.wait(too_much, "completed")


@pytest.mark.both_stores
def test_a_small_estimate_passes_a_large_one_that_does_not_fit(serve_probe, gate):
    server = serve_probe("echo", config={"io_capacity": {"net_rx": "10MB/s"}})
    gate.hold(server, expected_io={"net_rx": "10MB"})
    large = server.submit("probe:noop", expected_io={"net_rx": "10MB"})
    server.output("probe:noop", expected_io={"net_rx": "1MB"})
    assert_held(server, large, "io_budget")


def test_a_task_without_an_estimate_takes_its_types_average(serve_probe, gate):
    server = serve_probe("echo", config={"learn_io": True, "io_capacity": {"disk_write": "1MB/s"}})
    write = {"payload": {"path": "/data/file", "bytes": MIB}}
    server.output("probe:write", **write)
    wait_until(lambda: server.get("/v1/stats")["types"]["probe:write"]["average_io"]["disk_write"] == MIB)
    server.wait_for(gate.submit(server, expected_io={"disk_write": "1MB"}), is_at_gate)
    learned = server.submit("probe:write", **write)
    assert_held(server, learned, "io_budget")
    server.patch("/v1/limits", {"learn_io": False})
    server.wait(learned, "completed")


def test_capacity_has_a_floor_when_none_is_configured(serve):
    server = serve()
    assert min(server.get("/v1/stats")["io_capacity"].values()) >= 100_000_000
    server.patch("/v1/limits", {"io_budget": {"least_capacity": "1PB"}})
    assert set(server.get("/v1/stats")["io_capacity"].values()) == {10**15}


def test_the_budgets_share_and_window_can_be_changed(serve_probe, gate):
    budget = {"share": 0.5, "window": "1s"}
    server = serve_probe("echo", config={"io_capacity": {"net_rx": "10MB/s"}, "io_budget": budget})
    gate.hold(server, expected_io={"net_rx": "4MB"})
    too_much = server.submit("probe:noop", expected_io={"net_rx": "2MB"})
    assert_held(server, too_much, "io_budget")
    server.patch("/v1/limits", {"io_budget": {"share": 0.6}})
    server.wait(too_much, "completed")


def test_an_interface_that_does_not_exist_is_pointed_out(serve):
    server = serve(config={"pressure": {"interfaces": ["lo", "nosuch0"], "bandwidth_limit": "1GB/s"}})
    server.wait_for_log("names nosuch0, but this machine has no such interface")
    assert "names lo," not in server.log()
