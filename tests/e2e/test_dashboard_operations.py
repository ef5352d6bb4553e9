"""The dashboard's overview, plugins, limits, schedules and nodes."""

import json
import re

import pytest
from harness import digest, sandmill, tiny, wait_until
from playwright.sync_api import expect
from test_dashboard_support import answer, button, region, row, visit

pytest_plugins = ["test_dashboard_support"]


def test_the_overview_shows_what_runs_what_is_stuck_and_why(page, serve_probe, gate):
    server = serve_probe(config={"groups": {"disk": {"concurrency": 1}}})
    visit(page, server)
    gate.hold(server, label="first", group="disk")
    stuck = server.wait_for_gate(gate.submit(server, label="second", group="disk"), "concurrency")
    expect(row(region(page, "Running now"), "first")).to_contain_text("50%")
    expect(row(region(page, "Waiting longest"), "second")).to_contain_text(stuck["waiting_for"]["message"])

    server.put("/v1/pressure/battery", {"value": 0.6, "ttl": "1h"})
    expect(page.get_by_text("Pressure from battery is 60%")).to_be_visible()
    gate.open()
    expect(page.get_by_role("link", name="Completed 2")).to_be_visible()
    expect(region(page, "Throughput").get_by_role("img")).not_to_have_accessible_name(re.compile("peak of 0/s"))
    expect(region(page, "Pressure").get_by_role("img")).to_have_accessible_name(re.compile("peak of 60%"))


def test_a_plugin_shows_wants_against_grants_and_submits_from_its_schema(page, serve, data):
    schema = {"type": "object", "required": ["name"], "properties": {"name": {"type": "string"}}}
    wants = {"dirs": ["/data/in", "/database"], "http": ["https://cdn.example.com", "https://example.org"]}
    plugin = tiny.plugin("hello", manifest={"executors": {"main": {"payload_schema": schema}}, "wants": wants})
    grants = {"dirs": [{"host": data, "guest": "/data", "access": "read"}], "http": ["https://*.example.com"]}
    server = serve(plugins={"greeter": plugin}, config={"plugins": {"greeter": grants}})
    visit(page, server, "plugins")
    expect(row(page, "greeter")).to_contain_text("2 not granted")
    page.get_by_role("link", name="greeter").click()
    refused = row(region(page, "Access"), "not granted").locator("code")
    expect(refused).to_have_text(["/database", "https://example.org"])

    button(page, "Submit").click()
    dialog = page.get_by_role("dialog")
    payload = dialog.get_by_label("Payload", exact=True)
    assert json.loads(payload.input_value()) == {"name": ""}
    payload.fill("{}")
    button(dialog, "Submit").click()
    expect(dialog.get_by_role("alert")).to_contain_text("name")
    dialog.get_by_text("More options").click()
    answer(page, "Submit", {"Payload": '{"name": "Ada"}', "Tags": "a=1\nb=x=y", "Priority": "7"})
    expect(region(page, "Result")).to_contain_text("hello")
    [task] = server.tasks()
    assert (task["tags"], task["priority"]) == ({"a": "1", "b": "x=y"}, 7)


def test_a_plugin_shows_its_load_error_and_its_canary_and_rolls_back(page, serve):
    old, new = tiny.plugin("old"), tiny.plugin("new")
    server = serve(plugins={"job": old, "tried": old}, config={"plugins": {"tried": {"canary": 0.25}}})
    server.install("job", new)
    visit(page, server, "plugins/job")
    button(page, "Roll back").click()
    answer(page, "Roll back")
    assert server.plugin("job")["digest"] == digest(old)

    visit(page, server, "plugins/tried")
    server.drop("tried", new)
    expect(region(page, "Canary")).to_contain_text("25% of attempts")
    visit(page, server, "plugins/junk")
    server.drop("junk", b"not wasm")
    error = server.wait_for_plugin("junk", lambda plugin: plugin["error"])["error"]
    expect(page.locator(".notice")).to_contain_text(error)


def test_limits_are_edited_and_a_cleared_field_returns_to_the_config(page, serve_probe):
    server = serve_probe(config={"groups": {"s3://backups": {"concurrency": 2}}})
    before = server.get("/v1/limits")
    visit(page, server, "limits")
    button(region(page, "Scheduler"), "Edit").click()
    with page.expect_request(lambda sent: sent.method == "PATCH") as patch:
        answer(page, "Save", {"Slots on each node": "3"})
    assert patch.value.post_data_json == {"concurrency": 3}

    group = row(page, "s3://backups")
    button(group, "Edit").click()
    page.get_by_label("Rate").fill("fast")
    button(page, "Save").click()
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("is not a rate")
    answer(page, "Save", {"Rate": "5/s", "Concurrency": "7"})
    expect(group).to_contain_text("0 of 7")
    button(group, "Edit").click()
    answer(page, "Save", {"Concurrency": ""})
    expect(group).to_contain_text("0 of 2")

    button(page, "Limit a group").click()
    answer(page, "Save", {"Name": "__proto__", "Weight": "4"})
    expect(row(page, "__proto__")).to_contain_text("4")
    button(region(page, "IO budget"), "Edit").click()
    answer(page, "Save", {"Disk read": "2MB"})
    button(region(page, "Pressure"), "Edit").click()
    page.get_by_label("Above pressure").first.fill("")
    answer(page, "Save")
    assert server.get("/v1/limits") == {
        **before,
        "concurrency": 3,
        "groups": {"s3://backups": {"concurrency": 2, "rate": "5/s"}, "__proto__": {"weight": 4}},
        "io_capacity": {**before["io_capacity"], "disk_read": 2_000_000},
        "throttle": before["throttle"][1:],
    }


def test_a_pause_holds_tasks_until_it_is_lifted(page, serve_probe):
    server = serve_probe()
    visit(page, server)
    button(page, "Pause all").click()
    answer(page, "Pause")
    task_id = server.submit("probe:noop")
    server.wait_for_gate(task_id, "pause")
    button(page.locator(".notice", has_text="Everything is paused"), "Resume").click()
    server.wait(task_id, "completed")


def test_a_schedule_is_added_edited_run_paused_and_deleted(page, serve):
    server = serve("echo")
    visit(page, server, "schedules")
    button(page, "Add a schedule").click()
    answer(page, "Save", {"Name": "nightly", "Type": "echo", "When": "30 2 1 1 *", "Time zone": "Europe/Oslo"})
    expect(row(page, "nightly")).to_contain_text("30 2 1 1 * Europe/Oslo")

    task = {"type": "echo", "payload": {"n": 2**64 + 1}, "priority": 7}
    server.put("/v1/schedules/exact", {"every": "1h", "task": task})
    exact = row(page, "exact")
    button(exact, "Edit").click()
    answer(page, "Save", {"When": "2h 30m"})
    spec = server.get("/v1/schedules/exact")["spec"]
    assert (spec["every"], spec["task"]) == ("2h30m", task)

    button(exact, "Run now").click()
    [run] = wait_until(server.tasks)
    assert json.loads(server.result(run["id"])) == task["payload"]
    button(exact, "Pause").click()
    expect(exact).to_contain_text("paused")
    button(exact, "Delete").click()
    answer(page, "Delete")
    assert [schedule["name"] for schedule in server.get("/v1/schedules")["schedules"]] == ["nightly"]


@pytest.mark.postgres
def test_nodes_are_listed_as_they_join(page, serve):
    visit(page, serve("echo"), "nodes")
    expect(row(page, "node1")).to_contain_text("this server")
    serve("echo", config={"concurrency": 3})
    expect(row(page, "node2")).to_contain_text("0 of 3")


def test_a_plugin_shows_its_signer(page, serve, tmp_path):
    identity = sandmill("keygen", cwd=tmp_path).stdout.strip()
    (tmp_path / "job.wasm").write_bytes(tiny.plugin())
    sandmill("plugin", "sign", "job.wasm", cwd=tmp_path)
    visit(page, serve(plugins={"job": tmp_path / "job.wasm"}), "plugins/job")
    expect(region(page, "Serving version")).to_contain_text(identity)
