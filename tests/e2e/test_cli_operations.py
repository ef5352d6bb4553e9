"""The commands that work without a server, and those that tune one."""

import re

from harness import guest, sandmill, tiny
from harness.probe import NOOP


def test_run_needs_no_server_and_leaves_nothing_behind(tmp_path):
    assert sandmill("run", guest("echo"), "--payload", '{"name":"Ada"}', cwd=tmp_path).output == b'{"name":"Ada"}'
    family = sandmill("run", guest("probe"), "fan", "--payload", '{"count": 3}', cwd=tmp_path)
    assert family.json() == {"completed": 3, "failed": 0}
    assert sandmill("run", guest("command"), "--", "args", "--flag", cwd=tmp_path).output == b"--flag\n"
    assert list(tmp_path.iterdir()) == []


def test_run_grants_only_the_folders_that_it_is_given(tmp_path):
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos" / "cat").write_text("meow")
    read = ["run", guest("probe"), "read", "--payload", '{"path": "/photos/cat"}']
    assert sandmill(*read, "--dir", "photos::/photos", cwd=tmp_path).json()["text"] == "meow"
    assert "may not open /photos" in sandmill(*read, cwd=tmp_path, status=1).stderr


def test_run_explains_a_failure_on_stderr(tmp_path):
    (tmp_path / "page.wasm").write_text("<html>")
    failures = [
        ([guest("probe"), "fail"], "failed on purpose"),
        ([guest("probe"), "nop"], "noop"),
        (["page.wasm"], "not WebAssembly"),
        (["missing.wasm"], "missing.wasm"),
    ]
    for args, words in failures:
        done = sandmill("run", *args, cwd=tmp_path, status=1)
        assert (done.stdout, words in done.stderr) == ("", True), done.stderr


def test_check_judges_the_config_and_the_plugins_without_starting(tmp_path):
    (tmp_path / "plugins").mkdir()
    (tmp_path / "plugins" / "sound.wasm").write_bytes(tiny.plugin())
    assert "sound" in sandmill("check", cwd=tmp_path).stdout
    (tmp_path / "plugins" / "hollow.wasm").touch()
    done = sandmill("check", cwd=tmp_path, status=1)
    assert re.search("hollow.*empty", done.stdout + done.stderr)
    assert [path.name for path in tmp_path.iterdir()] == ["plugins"]


def test_inspect_shows_executors_schemas_imports_and_wanted_against_granted(serve, data):
    server = serve("rust", config={"plugins": {"rust": {"dirs": [{"host": data, "guest": "/data"}]}}})
    for subject in ("rust", "plugins/rust.wasm"):
        text = server.cli("plugin", "inspect", subject).stdout
        assert all(words in text for words in ("typed", "times", "wasi:http", "/data", "greeting")), text
        plugin = server.cli("plugin", "inspect", subject, "--json").json()
        assert (plugin["granted"]["dirs"], plugin["granted"]["settings"]) == (["/data"], [])
    assert "ready" in server.cli("plugin", "list").stdout
    assert server.cli("plugin", "list", "--json").json() == server.get("/v1/plugins")


def test_stats_counts_by_state_and_by_tag(serve_probe):
    server = serve_probe()
    server.submit_batch([{**NOOP, "tags": {"user": "ada"}}] * 17)
    server.wait_until_idle()
    assert re.search(r"completed\s+17|17 completed", server.cli("stats").stdout)
    assert server.cli("stats", "--json").json()["counts"]["completed"] == 17
    assert re.search(r"ada.*17", server.cli("stats", "--by-tag", "user").stdout)
    assert server.cli("stats", "--by-tag", "user", "--json").json() == server.get("/v1/stats/tags/user")


def test_limit_and_pause_change_the_gates(serve):
    server = serve()
    server.cli("limit", "concurrency=3")
    server.cli("limit", "--group", "s3://a.b", "concurrency=2", "rate=5/s")
    limits = server.cli("limit", "--json").json()
    assert (limits["concurrency"], limits["groups"]) == (3, {"s3://a.b": {"concurrency": 2, "rate": "5/s"}})
    server.cli("pause", "--group", "g")
    assert [pause["group"] for pause in server.get("/v1/pause")["pauses"]] == ["g"]
    server.cli("resume", "--group", "g")
    assert server.get("/v1/pause") == {"pauses": []}


def test_pressure_is_set_and_cleared_and_nodes_are_listed(serve):
    server = serve()
    assert server.cli("pressure", "heat", "0.8", "--ttl", "1h", "--json").json()["sources"] == {"heat": 0.8}
    assert server.cli("pressure", "heat", "--clear", "--json").json()["sources"] == {}
    assert "node1" in server.cli("nodes").stdout


def test_schedules_are_added_listed_paused_resumed_and_removed(serve):
    server = serve("echo")
    timing = ["--cron", "30 2 * * *", "--timezone", "Europe/Berlin"]
    server.cli("schedule", "add", "nightly", "echo", *timing, "--payload", '{"a": 1}')
    [schedule] = server.cli("schedule", "list", "--json").json()["schedules"]
    assert (schedule["spec"]["cron"], schedule["spec"]["timezone"]) == ("30 2 * * *", "Europe/Berlin")
    assert "30 2 * * *" in server.cli("schedule", "list").stdout
    for action, paused in [("pause", True), ("resume", False)]:
        server.cli("schedule", action, "nightly")
        assert server.get("/v1/schedules/nightly")["paused"] == paused
    server.cli("schedule", "remove", "nightly")
    assert server.get("/v1/schedules") == {"schedules": []}


def test_completions_name_the_commands():
    for shell in ("bash", "zsh", "fish"):
        assert "schedule" in sandmill("completions", shell).stdout


def test_bench_runs_its_tasks(serve):
    server = serve("echo")
    report = server.cli("bench", "--tasks", 200, "--json").json()
    assert report["tasks"] == server.count(state="completed") == 200


def test_a_pause_or_limit_on_a_misspelt_name_says_so(serve):
    server = serve("echo", "probe")
    for command in (["pause"], ["limit", "concurrency=1"]):
        assert "the nearest is probe:fan" in server.cli(*command, "--type", "probe:fna").stderr
        assert "the nearest is echo" in server.cli(*command, "--plugin", "ehco").stderr
        for scope in (["--type", "echo:main"], ["--plugin", "probe"], ["--group", "anything"]):
            assert server.cli(*command, *scope).stderr == ""
