"""The commands that submit, show and steer tasks."""

import json
import os
import re
import subprocess
import termios

import pytest
from harness import DEADLINE, sandmill, wait_until
from harness.cli import in_background
from harness.probe import NOOP

HOSTILE = "\x1b[2J\x1b]0;title\x07\x9b31m\rover\u202ewritten"
STEERS_A_TERMINAL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]")


def test_submit_prints_the_id_and_every_flag_reaches_the_task(serve):
    server = serve("echo")
    first = server.run("echo")["id"]
    flags = {
        "--payload": '{"a": 1}',
        "--priority": "high",
        "--group": "disk",
        "--key": "k",
        "--label": "For people",
        "--delay": "1h",
        "--ttl": "2h",
        "--timeout": "90s",
        "--max-attempts": "7",
        "--depends-on": first,
    }
    options = [part for flag in flags.items() for part in flag]
    task = server.task(int(server.cli("submit", "echo", *options, "--tag", "a=b=c", "--tag", "d=").stdout))
    expected = {
        "priority": 64,
        "group": "disk",
        "key": "k",
        "label": "For people",
        "timeout": "1m30s",
        "max_attempts": 7,
        "depends_on": [first],
        "tags": {"a": "b=c", "d": ""},
    }
    assert {name: task[name] for name in expected} == expected
    assert task["created_at"] < task["run_at"] < task["expires_at"]
    assert server.get(f"/v1/tasks/{task['id']}/payload") == {"a": 1}
    assert server.cli("submit", "echo", "--key", "k", "--json").json() == {"id": task["id"], "outcome": "duplicate"}


def test_a_result_goes_to_stdout_unaltered(serve, tmp_path):
    server = serve("echo", "command")
    raw = b"\xff\xfe\0raw\r\n\x1b[1m" + bytes(range(256))
    (tmp_path / "raw.bin").write_bytes(raw)
    assert server.cli("submit", "echo", "--payload-file", tmp_path / "raw.bin", "--wait").output == raw
    assert server.cli("result", server.tasks()[0]["id"]).output == raw
    assert server.cli("submit", "echo", "--payload-file", "-", "--wait", stdin=raw).output == raw
    assert server.cli("submit", "command", "--wait", "--", "args", "--json").output == b"--json\n"


def test_a_failed_task_or_request_exits_with_1_and_says_why_on_stderr(serve):
    server = serve("probe")
    failed = server.run("probe:fail", payload={"message": "no such album"})["id"]
    failures = [
        (["submit", "probe:fail", "--wait"], "failed on purpose"),
        (["wait", failed], "no such album"),
        (["result", failed], "no such album"),
        (["submit", "probe:nop"], "probe:noop"),
        (["show", 999], "999"),
        (["submit", "probe:noop", "--payload-file", "missing.json"], "missing.json"),
    ]
    for args, words in failures:
        done = server.cli(*args, status=1)
        assert words in done.stderr, args
        assert done.stdout == "" or args[0] == "wait"


def test_bad_usage_exits_with_2_and_changes_nothing(serve):
    server = serve("echo")
    server.submit("echo", delay="1h")
    before = server.tasks()
    mistakes = [
        ([], "Usage"),
        (["sumbit"], "submit"),
        (["submit"], "TYPE"),
        (["submit", "echo", "--priority", "urgent"], "realtime"),
        (["submit", "echo", "--timeout", "30"], "units"),
        (["submit", "echo", "--tag", "album"], "="),
        (["submit", "echo", "--payload", "1", "--payload-file", "-"], "--payload-file"),
        (["cancel"], "--all"),
        (["cancel", "--state", "pending", "--group", ""], "empty"),
        (["show", "seven"], "seven"),
        (["list", "--state", "runing"], "running"),
    ]
    for args, words in mistakes:
        done = server.cli(*args, status=2)
        assert (done.stdout, words in done.stderr) == ("", True), (args, done.stderr)
    assert server.tasks() == before


def test_when_no_server_answers_the_message_says_where_it_looked_and_what_to_do(closed_port):
    url = f"http://127.0.0.1:{closed_port}"
    message = sandmill("list", "--url", url, status=1).stderr
    assert url in message
    assert "sandmill serve" in message


def test_list_and_show_serve_people_and_programs(serve_probe):
    server = serve_probe()
    failed = server.run("probe:fail", payload={"message": "no such album"}, tags={"user": "ada"})
    queued = server.submit("probe:noop", delay="1h", label="For later")
    header, *rows = server.cli("list").stdout.splitlines()
    assert "STATE" in header
    assert [int(row.split()[0]) for row in rows] == [queued, failed["id"]]
    assert server.cli("list", "--tag", "user=ada", "--json").json()["tasks"] == [failed]
    assert server.cli("show", failed["id"], "--json").json() == failed
    assert "no such album" in server.cli("show", failed["id"]).stdout
    assert "it is not due" in server.cli("show", queued).stdout


def test_tasks_are_steered_by_id_or_by_filter(serve_probe):
    server = serve_probe()
    server.post("/v1/pause", {})
    one, other = server.submit_batch([{**NOOP, "tags": {"set": "a"}}] * 2)
    steps = [
        (["pause", one], ["paused", "pending"]),
        (["resume", one], ["pending", "pending"]),
        (["cancel", "--tag", "set=a"], ["cancelled", "cancelled"]),
        (["retry", other], ["cancelled", "pending"]),
        (["delete", "--state", "cancelled"], ["pending"]),
    ]
    for args, states in steps:
        server.cli(*args)
        assert [task["state"] for task in server.tasks()] == states, args
    server.cli("edit", other, "--priority", "3", "--timeout", "5s", "--payload", "[1]")
    assert (server.task(other)["priority"], server.get(f"/v1/tasks/{other}/payload")) == (3, [1])
    server.cli("resume", "--all")
    server.cli("wait", other)


def test_resume_carries_data_to_a_suspended_task(serve_probe):
    server = serve_probe()
    task_id = server.wait_for(server.submit("probe:suspend"), "suspended")["id"]
    server.cli("resume", task_id, "--data", "approved")
    assert json.loads(server.result(task_id)) == {"signal": "approved"}


def test_logs_follows_a_task_to_its_end(serve_probe, gate):
    server = serve_probe(config={"cancel_grace": "50s"})
    task_id = gate.hold(server, payload={"heed_stop": True}, max_attempts=1)
    with in_background("logs", "-f", task_id, env=server.client_env()) as follower:
        assert follower.stdout.readline() == b"waiting\n"
        gate.open()
        assert (follower.stdout.read(), follower.wait(DEADLINE)) == (b"", 0)
    assert server.cli("logs", task_id).stdout == "waiting\n"


def test_events_prints_one_json_object_a_line(serve_probe):
    server = serve_probe()
    task_id = server.run("probe:noop")["id"]
    with in_background("events", "--json", "--after", 0, "--kind", "completed", env=server.client_env()) as events:
        assert json.loads(events.stdout.readline())["task"]["id"] == task_id


@pytest.mark.parametrize("args", [["list"], ["list", "--json"], ["result", 1], ["logs", 2], ["completions", "bash"]])
def test_a_closed_pipe_ends_a_command_quietly(serve_probe, args):
    server = serve_probe()
    server.output("probe:big_result", payload={"bytes": 500_000})
    server.output("probe:spam_log")
    reader, writer = os.pipe()
    os.close(reader)
    with in_background(*args, env=server.client_env(), stdout=writer, stderr=subprocess.PIPE) as command:
        os.close(writer)
        assert (command.stderr.read(), command.wait(DEADLINE)) == (b"", 0)


def test_text_from_guests_and_callers_cannot_drive_the_terminal(serve_probe, gate):
    server = serve_probe("echo")
    marks = {"label": HOSTILE, "group": HOSTILE, "key": HOSTILE, "tags": {"note": HOSTILE}}
    failed = server.run("probe:fail", payload={"message": HOSTILE, "how": "panic"}, max_attempts=1, **marks)["id"]
    echoed = server.run("echo", payload_text=HOSTILE)["id"]
    running = server.submit("probe:progress", payload={"fraction": 0.5, "message": HOSTILE, "gate": gate.path}, **marks)
    server.wait_for(running, lambda task: task["progress"])
    commands = [
        ["list"],
        ["show", failed],
        ["show", failed, "--json"],
        ["show", running],
        ["logs", failed],
        ["wait", failed],
        ["result", echoed],
        ["stats", "--by-tag", "note"],
    ]
    for args in commands:
        shown = on_a_terminal(server, *args)
        assert "written" in shown, args
        assert not STEERS_A_TERMINAL.search(shown), (args, shown)


def test_watch_shows_the_progress_of_running_tasks(serve_probe, gate):
    server = serve_probe()
    server.submit("probe:progress", payload={"fraction": 0.5, "message": "\x1b]0;\x07halfway", "gate": gate.path})
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 160))
    shown = bytearray()
    with in_background("watch", env={**server.client_env(), "TERM": "xterm"}, stdout=terminal, stderr=terminal):
        wait_until(lambda: shown.extend(os.read(screen, 4096)) or b"halfway" in shown, shown.decode)
    os.close(screen)
    os.close(terminal)
    assert b"50%" in shown
    assert b"\x1b]0;" not in shown


def on_a_terminal(server, *args):
    """All that a command writes to a terminal that has asked for no colours or bars."""
    screen, terminal = os.openpty()
    env = {**server.client_env(), "TERM": "dumb", "NO_COLOR": "1"}
    with in_background(*args, env=env, stdout=terminal, stderr=terminal), open(screen, "rb", buffering=0) as reader:
        os.close(terminal)
        shown = b""
        try:
            while chunk := reader.read(4096):
                shown += chunk
        except OSError:
            # This is how a terminal reports that its last writer has gone.
            pass
    return shown.decode().replace("\r\n", "\n")


def test_task_flags_are_refused_beside_a_batch(serve):
    server = serve("echo")
    (server.folder / "tasks.jsonl").write_text('{"type": "echo"}')
    for flags in (["--tag", "a=b"], ["--payload", "x"], ["--delay", "1h"], ["--", "argument"]):
        assert "cannot be used with" in server.cli("submit", "--batch", "tasks.jsonl", *flags, status=2).stderr
    assert server.count() == 0


def test_two_values_for_one_tag_are_refused(serve):
    server = serve("echo")
    assert "two values" in server.cli("submit", "echo", "--tag", "a=1", "--tag", "a=2", status=1).stderr
    assert server.count() == 0
