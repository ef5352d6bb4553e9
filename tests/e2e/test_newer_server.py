"""The command line, against a server that says more than this version knows."""

import json

from harness import sandmill


def with_additions(value):
    """Every record gets a new field, the counts get a new state, and every reason to wait is a new one."""
    if isinstance(value, list):
        return [with_additions(item) for item in value]
    if not isinstance(value, dict):
        return value
    members = {name: "eclipse" if name == "gate" else with_additions(member) for name, member in value.items()}
    return {**members, "novelty": 0 if "pending" in members else True}


def relay(server, change):
    def answer(exchange):
        real = server.request("GET", exchange.path)
        is_json = "json" in real.headers["Content-Type"]
        exchange.reply(json.dumps(change(real.json())).encode() if is_json else real.body, real.status)

    paths = ["tasks", "tasks/count", "tasks/1", "tasks/1/result", "tasks/1/payload", "stats", "limits", "plugins"]
    return {f"/v1/{path}": answer for path in [*paths, "schedules", "nodes"]}


def test_new_fields_change_no_output(serve, mock):
    server = serve("echo", config={"groups": {"slow": {"rate": "1/s"}}})
    server.run("echo", payload="hi", tags={"a": "b"}, group="slow")
    server.post("/v1/pause", {"group": "slow"})
    server.cli("schedule", "add", "nightly", "echo", "--cron", "0 3 * * *")
    newer = mock(relay(server, with_additions))
    for command in ("list", "show 1", "result 1", "wait 1", "stats", "limit", "plugin list", "schedule list"):
        assert sandmill(*command.split(), "--url", newer.url).stdout == server.cli(*command.split()).stdout, command


def test_a_task_that_waits_for_something_new_is_still_listed(serve, mock):
    server = serve("echo")
    server.submit("echo", delay="1h", label="patient")
    listed = sandmill("list", "--url", mock(relay(server, with_additions)).url).stdout
    assert "patient" in listed and "pending" in listed


def test_a_task_in_a_new_state_is_never_passed_over(serve, mock):
    server = serve("echo")
    server.submit("echo", delay="1h")
    newer = mock(relay(server, lambda page: {**page, "tasks": [{**page["tasks"][0], "state": "dreaming"}]}))
    refusal = sandmill("list", "--url", newer.url, status=1).stderr
    assert "dreaming" in refusal and "newer" in refusal
    assert sandmill("list", "--json", "--url", newer.url).json()["tasks"][0]["state"] == "dreaming"


def test_an_error_with_a_new_code_keeps_its_message(mock):
    body = json.dumps({"error": {"code": "eclipse", "message": "wait for the sun"}}).encode()
    newer = mock({"/v1/limits": lambda exchange: exchange.reply(body, 409)})
    assert sandmill("limit", "--url", newer.url, status=1).stderr == "error: wait for the sun\n"
