"""The event stream, and progress."""

import time

import pytest
from harness import tiny, wait_until
from harness.probe import MIB, NOOP

pytestmark = pytest.mark.both_stores


def kinds(events):
    return [event["kind"] for event in events if event["kind"] != "progress"]


def test_each_change_of_a_task_is_an_event_with_the_next_number_and_its_header(serve_probe):
    server = serve_probe()
    header = {"key": "k", "label": "For people", "group": "g", "tags": {"a": "b"}}
    with server.events() as stream:
        task_id = server.submit("probe:flaky", payload={"failures": 1}, on_duplicate="skip", **header)
        events = stream.until("completed")
    first = events[0]["number"]
    assert [event["number"] for event in events] == list(range(first, first + len(events)))
    events = [event for event in events if "task" in event]
    assert kinds(events) == ["submitted", "started", "retrying", "started", "completed"]
    assert events[2]["message"] == "attempt 1 failed"
    assert events[-1]["task"] == {"id": task_id, "type": "probe:flaky", "state": "completed", **header}


def test_plugins_schedules_pauses_and_limits_have_events(serve):
    server = serve("echo")
    steps = [
        (lambda: server.drop("tiny", tiny.plugin()), "plugin_loaded", "tiny"),
        (lambda: server.drop("tiny", b"not wasm"), "plugin_rejected", "tiny"),
        ((server.plugin_dir / "tiny.wasm").unlink, "plugin_removed", "tiny"),
        (lambda: server.put("/v1/schedules/s", {"every": "1h", "task": {"type": "echo"}}), "schedule_changed", "s"),
        (lambda: server.delete("/v1/schedules/s"), "schedule_removed", "s"),
        (lambda: server.post("/v1/pause", {"group": "g"}), "paused", "group g"),
        (lambda: server.post("/v1/resume", {"group": "g"}), "resumed", "group g"),
        (lambda: server.patch("/v1/limits", {"concurrency": 3}), "limits_changed", None),
    ]
    server.output("echo")
    with server.events() as stream:
        for change, kind, name in steps:
            change()
            assert stream.until(kind)[-1].get("name") == name


def test_a_subscriber_gets_only_what_its_filter_selects(serve_probe):
    server = serve_probe("echo")
    for query in [{"tag": "user=ada"}, {"group": "g"}, {"type": "echo"}, {"plugin": "echo"}]:
        with server.events(kind=["submitted", "completed"], **query) as stream:
            server.output("probe:noop", tags={"user": "bo"}, group="h")
            wanted = server.submit("echo", tags={"user": "ada"}, group="g")
            events = stream.until("completed")
        assert [(event["kind"], event["task"]["id"]) for event in events] == [
            ("submitted", wanted),
            ("completed", wanted),
        ]


def test_a_subscriber_resumes_after_the_last_event_that_it_saw(serve_probe):
    server = serve_probe()
    with server.events(kind="completed") as stream:
        server.submit("probe:noop")
        last = next(stream)["number"]
    unseen = [server.run("probe:noop")["id"] for _ in range(3)]
    for resumption in ({"headers": {"Last-Event-ID": str(last)}}, {"after": last}):
        with server.events(kind="completed", **resumption) as stream:
            assert [next(stream)["task"]["id"] for _ in unseen] == unseen


def test_numbers_rise_across_a_restart_and_a_subscriber_is_told_what_it_cannot_have(serve_probe):
    server = serve_probe()
    with server.events(kind="submitted") as stream:
        server.submit_batch([NOOP] * 3)
        first = next(stream)["number"]
    server.wait_until_idle()
    server.stop()
    server.start()
    with server.events(after=first) as stream:
        fresh = server.submit("probe:noop")
        events = stream.until("submitted", fresh)
    assert events[0]["kind"] == "missed" or events[0]["number"] == first + 1
    numbers = [event["number"] for event in events]
    assert numbers == sorted(set(numbers))
    assert numbers[-1] > first + 8


def test_a_subscriber_that_resumes_from_too_far_back_is_told_whatever_its_filter(serve_probe):
    server = serve_probe()
    for _ in range(4):
        server.submit_batch([{**NOOP, "delay": "1h"}] * 10_000)
    with server.events(after=1, kind="completed") as stream:
        server.submit("probe:noop")
        assert kinds(stream.until("completed")) == ["missed", "completed"]


def test_a_sampled_stream_sends_one_event_of_a_kind_in_each_interval(serve_probe):
    server = serve_probe()
    began = time.monotonic()
    with server.events(kind=["completed", "failed"], sample="200ms") as stream:
        server.submit_batch([NOOP] * 500)
        server.wait_until_idle()
        server.submit("probe:fail")
        completions = kinds(stream.until("failed")).count("completed")
    assert 1 <= completions <= 1 + (time.monotonic() - began) / 0.2


def test_progress_is_a_clamped_fraction_with_a_message(serve_probe, gate):
    server = serve_probe()
    with server.events(kind="progress") as stream:
        task_id = server.submit("probe:progress", payload={"fraction": 7, "message": "nearly", "gate": gate.path})
        reported = next(stream)["progress"]
    assert (reported["fraction"], reported["message"], reported["estimated"]) == (1, "nearly", False)
    assert server.task(task_id)["progress"] == reported


def test_progress_in_bytes_has_a_rate_and_the_time_left(serve_probe, data):
    server = serve_probe("checksum", grants={"io_rate": "1MiB/s"})
    (data / "large").write_bytes(bytes(64 * MIB))
    server.submit("checksum", payload={"path": "/data"})

    def with_rate():
        reports = [task["progress"] or {} for task in server.get("/v1/stats")["running"]]
        return next((progress for progress in reports if progress.get("seconds_left")), None)

    progress = wait_until(with_rate, "progress with a rate")
    assert progress["bytes_total"] == 64 * MIB
    assert progress["fraction"] == pytest.approx(progress["bytes_done"] / (64 * MIB))
    left = progress["bytes_total"] - progress["bytes_done"]
    assert progress["seconds_left"] == pytest.approx(left / progress["bytes_per_second"], rel=0.01)


def test_without_reports_progress_is_estimated_from_history_and_never_reaches_the_end(serve_probe):
    server = serve_probe()
    server.output("probe:sleep", payload={"ms": 20})
    slow = server.submit("probe:sleep", payload={"ms": 3_600_000})
    task = server.wait_for(slow, lambda task: ((task["progress"] or {}).get("fraction") or 0) >= 0.99)
    assert (task["progress"]["fraction"], task["progress"]["estimated"]) == (0.99, True)


def test_progress_reports_are_coalesced(serve_probe):
    server = serve_probe()
    with server.events(kind=["progress", "completed"]) as stream:
        server.submit("probe:spam_progress", payload={"count": 100_000})
        assert len(stream.until("completed")) < 1000
