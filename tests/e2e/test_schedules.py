"""Stored schedules."""

import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from harness import refusal, tiny, wait_until
from harness.probe import NOOP, most_at_once, seconds

pytestmark = pytest.mark.both_stores


def runs(server, name, **query):
    return server.tasks(tag=f"sandmill.schedule={name}", **query)


def test_an_interval_fires_until_max_runs_even_if_its_runs_fail(serve_probe):
    server = serve_probe()
    server.put("/v1/schedules/doomed", {"every": "100ms", "max_runs": 3, "task": {"type": "probe:fail"}})
    wait_until(lambda: len(runs(server, "doomed", state="failed")) == 3, "three failed runs")
    schedule = server.get("/v1/schedules/doomed")
    assert (schedule["runs"], schedule["next_run"]) == (3, None)
    assert schedule["last_task"] == runs(server, "doomed")[-1]["id"]


def test_cron_takes_seconds_and_a_time_zone(serve_probe):
    server = serve_probe()
    server.put("/v1/schedules/tick", {"cron": "* * * * * *", "task": NOOP})
    for zone in ("UTC", "Asia/Kathmandu"):
        spec = {"cron": "30 2 * * *", "task": NOOP, **({} if zone == "UTC" else {"timezone": zone})}
        next_run = datetime.fromisoformat(server.put("/v1/schedules/nightly", spec)["next_run"])
        assert f"{next_run.astimezone(ZoneInfo(zone)):%H:%M:%S}" == "02:30:00"
    wait_until(lambda: runs(server, "tick", state="completed"), "a run")


def test_runs_overlap_only_when_that_is_allowed(serve_probe, gate):
    server = serve_probe()
    server.put("/v1/schedules/single", {"every": "100ms", "task": gate.submission()})
    server.put("/v1/schedules/many", {"every": "100ms", "overlap": True, "max_runs": 4, "task": gate.submission()})
    wait_until(lambda: len(runs(server, "many", state="running")) == 4, "four runs at once")
    assert len(runs(server, "single")) == 1
    gate.open()
    wait_until(lambda: len(runs(server, "single", state="completed")) >= 3, "further runs")
    assert most_at_once(runs(server, "single", state="completed")) == 1


def test_a_schedule_is_paused_resumed_and_deleted_and_outlives_a_restart(serve_probe):
    server = serve_probe()
    for name in ("subject", "clock"):
        server.put(f"/v1/schedules/{name}", {"every": "100ms", "task": NOOP})

    def assert_still():
        before, ticks = len(runs(server, "subject")), len(runs(server, "clock"))
        wait_until(lambda: len(runs(server, "clock")) >= ticks + 3, "three intervals")
        assert len(runs(server, "subject")) == before
        return before

    assert server.post("/v1/schedules/subject/pause")["paused"]
    server.stop()
    server.start()
    before = assert_still()
    server.post("/v1/schedules/subject/resume")
    wait_until(lambda: len(runs(server, "subject")) > before, "a run after the resume")
    server.delete("/v1/schedules/subject")
    assert_still()
    assert [schedule["name"] for schedule in server.get("/v1/schedules")["schedules"]] == ["clock"]


def test_missed_runs_are_made_up_once_or_all_or_skipped(serve_probe):
    server = serve_probe()
    policies = ("once", "skip", "all")
    # A starved machine may need more time to get the server down before the first run.
    for margin in (2, 10, 40):
        first = int(time.time()) + margin
        cron = ",".join(str((first + offset) % 60) for offset in range(3)) + " * * * * *"
        for missed in policies:
            task = {**NOOP, "group": str(margin)}
            server.put(f"/v1/schedules/{missed}", {"cron": cron, "missed": missed, "overlap": True, "task": task})
        server.kill()
        if time.time() < first:
            break
        server.start()
    wait_until(lambda: time.time() > first + 3, "the three times to pass")
    server.start()

    def have_caught_up():
        return all(seconds(entry["next_run"]) > first + 3 for entry in server.get("/v1/schedules")["schedules"])

    wait_until(have_caught_up, "the schedules to catch up")
    assert [len(runs(server, name, group=margin)) for name in policies] == [1, 0, 3]


def test_the_config_file_declares_and_withdraws_schedules(serve):
    server = serve("probe", config={"schedules": {"declared": {"every": "100ms", "task": NOOP}}})
    wait_until(lambda: runs(server, "declared"), "a run")
    assert server.get("/v1/schedules/declared")["from_config"]
    server.put("/v1/schedules/stored", {"every": "1h", "task": NOOP})
    server.configure({})
    wait_until(lambda: [entry["name"] for entry in server.get("/v1/schedules")["schedules"]] == ["stored"])


def test_a_bad_schedule_is_refused_with_its_fault_named(serve_probe):
    server = serve_probe()
    faults = [
        ({"cron": "61 * * * *"}, "61 * * * *"),
        ({"cron": "0 0 30 2 *"}, "0 0 30 2 *"),
        ({"cron": "* * * * *", "timezone": "Europe/Atlantis"}, "Europe/Atlantis"),
        ({"cron": "* * * * *", "every": "1h"}, "every"),
        ({}, "cron"),
        ({"every": "0s"}, "every"),
        ({"every": "1h", "task": {"type": "probe:nop"}}, "probe:noop"),
    ]
    for spec, words in faults:
        error = refusal(server.put, "/v1/schedules/bad", {"task": NOOP, **spec})
        assert error.status in (400, 422)
        assert words in error.message
    assert server.get("/v1/schedules") == {"schedules": []}


def test_missed_runs_are_capped_as_configured(serve_probe):
    server = serve_probe(config={"limits": {"missed_runs": 2}})
    server.post("/v1/pause", {})
    server.put("/v1/schedules/often", {"every": "100ms", "missed": "all", "overlap": True, "task": NOOP})
    server.kill()
    back_at = time.time() + 1
    wait_until(lambda: time.time() > back_at, "runs to be missed")
    server.start()
    submitted = wait_until(
        lambda: [t["created_at"] for t in runs(server, "often") if seconds(t["created_at"]) > back_at]
    )
    assert submitted.count(min(submitted)) == 2


def test_a_run_that_is_a_duplicate_is_not_counted(serve_probe, gate):
    server = serve_probe()
    task = gate.submission(key="k", on_duplicate="skip")
    server.put("/v1/schedules/keyed", {"every": "50ms", "overlap": True, "max_runs": 2, "task": task})
    server.put("/v1/schedules/clock", {"every": "50ms", "task": NOOP})
    wait_until(lambda: len(runs(server, "clock")) > 5, "several intervals to pass")
    assert server.get("/v1/schedules/keyed")["runs"] == 1
    gate.open()
    wait_until(lambda: len(runs(server, "keyed")) == 2, "the second run")


def test_a_run_that_is_made_up_at_the_start_has_its_plugins_defaults(serve):
    manifest = {"executors": {"main": {"defaults": {"timeout": "1h", "max_attempts": 7}}}}
    server = serve(plugins={"job": tiny.plugin(manifest=manifest)})
    due = seconds(server.put("/v1/schedules/s", {"every": "1s", "task": {"type": "job"}})["next_run"])
    server.kill()
    wait_until(lambda: time.time() > due + 1, "a run to be missed")
    server.start()
    made_up = wait_until(lambda: runs(server, "s"), "the run")
    assert {(task["timeout"], task["max_attempts"]) for task in made_up} == {("1h", 7)}


def test_missed_runs_queue_behind_an_interrupted_one_and_never_overlap(serve_probe, gate):
    server = serve_probe()
    server.put("/v1/schedules/s", {"every": "200ms", "missed": "all", "task": gate.submission()})
    wait_until(lambda: runs(server, "s", state="running"), "the first run")
    server.kill()
    killed_at = time.time()
    wait_until(lambda: time.time() > killed_at + 1.3, "five runs to be missed")
    server.start()
    first, second, third, *rest = (task["id"] for task in runs(server, "s"))
    for task_id in (second, *rest):
        server.act(task_id, "cancel")
    next_run = server.get("/v1/schedules/s")["next_run"]
    wait_until(lambda: server.get("/v1/schedules/s")["next_run"] != next_run, "another tick")
    assert server.task(third)["state"] == "blocked"
    server.act(third, "cancel")
    next_run = server.get("/v1/schedules/s")["next_run"]
    wait_until(lambda: server.get("/v1/schedules/s")["next_run"] != next_run, "another tick")
    assert [task["id"] for task in runs(server, "s") if task["state"] != "cancelled"] == [first]
