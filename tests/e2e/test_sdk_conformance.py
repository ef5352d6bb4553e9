"""One suite for every SDK. tests/guests/conformance/README.md defines what the guests do."""

import base64
import json
from datetime import datetime, timedelta

import pytest
from harness import ApiError, Mock, wait_until

LANGUAGES = ["rust", "python", "js", "c"]
WITH_HTTP = ["rust", "python", "js"]
EXECUTORS = (
    "info slice progress io file log checkpoint family follow_up suspend snooze retry fail crash hog random count"
)
ODD_TEXT = "naïve € 😀"

each_language = pytest.mark.parametrize("language", LANGUAGES)


def reflect(exchange):
    exchange.reply(exchange.body, 201, {"X-Reply": f"{exchange.command} {exchange.headers['X-Conformance']}"})


def break_off(exchange):
    exchange.reply(b"half", headers={"Content-Length": 100})


@pytest.fixture(scope="module")
def site():
    with Mock({"/reflect": reflect, "/broken": break_off}) as site:
        yield site


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="module")
def server(serve_for_module, site, data):
    """Has each guest twice: under its language's name with grants, and as LANGUAGE-reused."""
    grants = {
        "dirs": [{"host": data, "guest": "/data", "access": "write"}],
        "http": [site.url],
        "settings": {"greeting": ODD_TEXT},
        "memory": "96MiB",
    }
    reused = {f"{language}-reused": language for language in LANGUAGES}
    plugins = dict.fromkeys(LANGUAGES, grants) | {name: grants | {"reuse": True, "concurrency": 1} for name in reused}
    # A guest has to see the request to stop before the grace ends, however loaded the machine is.
    return serve_for_module(*LANGUAGES, plugins=reused, config={"plugins": plugins, "cancel_grace": "30s"})


def answer(server, task_type, **fields):
    return json.loads(server.output(task_type, **fields))


def outcomes(task):
    return [attempt["outcome"] for attempt in task["attempts"]]


def io(*counts):
    return dict(zip(["disk_read", "disk_write", "net_rx", "net_tx"], counts, strict=True))


@each_language
def test_the_manifest(server, language):
    plugin = server.plugin(language)
    assert (plugin["version"], plugin["description"]) == ("1.2.3", "Exercises the whole contract")
    assert (plugin["wants"]["dirs"], plugin["wants"]["settings"]) == (["/data"], ["greeting"])
    assert set(plugin["executors"]) == {"main", "typed", *EXECUTORS.split(), *["fetch"] * (language in WITH_HTTP)}
    assert plugin["executors"]["typed"]["description"] == "Greets a person"
    assert plugin["warnings"] == []


@each_language
def test_an_executor_has_defaults_and_a_payload_schema(server, language):
    task = server.run(f"{language}:typed", payload={"name": "Zoë", "times": 2})
    assert json.loads(server.result(task["id"])) == {"greeting": "Hello, Zoë! Hello, Zoë!"}
    assert (task["timeout"], task["max_attempts"]) == ("7s", 2)
    for payload in [{}, {"name": 1}, {"name": "Ada", "times": "2"}]:
        with pytest.raises(ApiError, match="invalid_payload"):
            server.submit(f"{language}:typed", payload=payload)


@each_language
@pytest.mark.parametrize("payload", [b"", b"\0\xff\n", bytes(range(256)) * 4096], ids=["empty", "binary", "largest"])
def test_any_bytes_pass_through(server, language, payload):
    assert server.output(language, payload_base64=base64.b64encode(payload).decode()) == payload


@each_language
def test_a_payload_is_read_by_range(server, language):
    parts = [server.output(f"{language}:slice", payload_text=text) for text in ["0123456789", "01234", "01"]]
    assert parts == [b"34567", b"34", b""]


@each_language
def test_the_task_describes_itself(server, language):
    tags = {"album": ODD_TEXT, "quoted": 'a "b" \\'}
    task_id = server.submit(f"{language}:info", payload_text="12345", tags=tags)
    assert json.loads(server.result(task_id)) == {
        "id": task_id,
        "attempt": 1,
        "stage": 0,
        "tags": tags,
        "payload_size": 5,
        "greeting": ODD_TEXT,
        "missing": None,
        "stop_requested": False,
    }


@each_language
@pytest.mark.parametrize(
    ("in_bytes", "expected"),
    [(False, {"fraction": 0.25, "message": "a quarter"}), (True, {"bytes_done": 512, "bytes_total": 2048})],
    ids=["fraction", "bytes"],
)
def test_progress_shows_and_a_cancel_reaches_the_guest_and_then_its_hook(server, language, in_bytes, expected):
    task_id = server.submit(f"{language}:progress", payload={"bytes": in_bytes})
    server.wait_for(task_id, lambda task: expected.items() <= (task["progress"] or {}).items())
    server.act(task_id, "cancel")
    server.wait(task_id, "cancelled")
    logs = f"/v1/tasks/{task_id}/logs"
    wait_until(lambda: server.request("GET", logs).body == b"stop requested\n", "the attempt's log")
    hook_line = f"cancelled progress {task_id}\n".encode()
    wait_until(lambda: server.request("GET", logs, hook=True).body == hook_line, "the hook's log")


@each_language
def test_reported_io_is_kept_apart(server, language):
    task = server.wait(server.submit(f"{language}:io"), "completed")
    assert task["reported_io"] == io(1, 2, 3, 5_000_000_000)
    assert not any(task["actual_io"].values())


@each_language
def test_files_are_written_read_and_measured(server, data, language):
    text = ODD_TEXT * 10_000
    size = len(text.encode())
    result = answer(server, f"{language}:file", payload={"path": f"/data/{language}.txt", "text": text})
    assert result == {"text": text, "disk_read": size, "disk_write": size}
    assert (data / f"{language}.txt").read_text() == text


@each_language
@pytest.mark.parametrize("path", ["/data/missing/a.txt", "/elsewhere/a.txt"])
def test_a_file_error_is_retryable(server, language, path):
    task = server.run(f"{language}:file", payload={"path": path, "text": "a"}, max_attempts=1)
    assert outcomes(task) == ["retryable"]


@each_language
def test_both_output_streams_are_the_log(server, language):
    task = server.wait(server.submit(f"{language}:log"), "completed")
    assert server.logs(task["id"]) == b"to stdout\nto stderr\n"


@each_language
def test_a_checkpoint_outlives_a_failed_attempt(server, language):
    task = server.run(f"{language}:checkpoint")
    assert server.result(task["id"]) == b"saved by attempt 1"
    assert outcomes(task) == ["retryable", "completed"]


@each_language
def test_children_get_their_options_and_the_next_stage_their_outcomes(server, language):
    parent = server.submit(f"{language}:family", payload={"children": 2, "failing": True}, fail_fast=False)
    result = json.loads(server.result(parent))
    *good, bad = server.tasks(parent=parent)
    assert "bad child" in result["children"][-1].pop("error")
    assert result == {
        "stage": 1,
        "state": "spawned",
        "children": [
            {"id": good[0]["id"], "type": language, "result": "child 0", "error": None},
            {"id": good[1]["id"], "type": language, "result": "child 1", "error": None},
            {"id": bad["id"], "type": f"{language}:fail", "result": None},
        ],
    }
    options = [good[1][name] for name in ("priority", "group", "tags", "label", "expected_io")]
    assert options == [200, "family", {"index": "1"}, "kid", io(1, 2, 3, 4)]


@each_language
@pytest.mark.parametrize("count", [0, 1001])
def test_the_next_stage_sees_every_child_in_order(server, language, count):
    result = answer(server, f"{language}-reused:family", payload={"children": count, "failing": False})
    assert [child["result"] for child in result["children"]] == [f"child {index}" for index in range(count)]


@each_language
def test_a_follow_up_is_not_waited_for(server, language):
    options = {"key": f"after-{language}", "delay": "1h", "max_attempts": 7}
    assert server.output(f"{language}:follow_up", payload={"type": ":main", "options": options}) == b"submitted"
    [follow_up] = server.tasks(key=options["key"])
    assert (follow_up["state"], follow_up["parent"], follow_up["max_attempts"]) == ("pending", None, 7)
    assert server.call("GET", f"/v1/tasks/{follow_up['id']}/payload").body == b"followed"


@each_language
@pytest.mark.parametrize(
    ("task_type", "options", "reason"), [("c-reused", {}, "spawn"), (":main", {"colour": "red"}, "colour")]
)
def test_a_refused_follow_up_fails_for_good_with_the_reason(server, language, task_type, options, reason):
    task = server.run(f"{language}:follow_up", payload={"type": task_type, "options": options})
    assert task["reason"] == "permanent"
    assert reason in task["error"]


@each_language
def test_a_suspended_task_gets_its_signal(server, language):
    task = server.wait_for(server.submit(f"{language}:suspend"), "suspended")
    assert "needs approval" in task["waiting_for"]["message"]
    server.act(task["id"], "resume", b"\0yes\xff")
    assert server.result(task["id"]) == b"\0yes\xff"


@each_language
def test_a_snooze_costs_no_attempt(server, language):
    task = server.run(f"{language}:snooze", max_attempts=1)
    assert json.loads(server.result(task["id"])) == {"attempt": 1}
    assert outcomes(task) == ["snoozed", "completed"]
    first, second = (datetime.fromisoformat(attempt["started_at"]) for attempt in task["attempts"])
    assert second - first >= timedelta(milliseconds=200)


@each_language
def test_a_retry_waits_as_the_guest_says_or_else_for_the_backoff(server, language):
    hour = {"curve": "constant", "initial": "1h", "max": "1h", "jitter": False}
    assert answer(server, f"{language}:retry", payload={"succeed_on": 3, "after_ms": 0}, backoff=hour) == {"attempt": 3}
    for payload, minutes in [({"succeed_on": 2}, 60), ({"succeed_on": 2, "after_ms": 600_000}, 10)]:
        task = server.wait_for(server.submit(f"{language}:retry", payload=payload, backoff=hour), lambda t: t["error"])
        wait = datetime.fromisoformat(task["run_at"]) - datetime.fromisoformat(task["attempts"][0]["finished_at"])
        assert (task["error"], round(wait / timedelta(minutes=1))) == ("attempt 1 failed", minutes)


@each_language
def test_a_permanent_error_is_not_retried(server, language):
    task = server.run(f"{language}:fail", payload_text=f"100%s {ODD_TEXT}")
    assert (task["reason"], task["error"], outcomes(task)) == ("permanent", f"100%s {ODD_TEXT}", ["failed"])


@each_language
def test_an_uncaught_exception_or_a_panic_reaches_the_error_and_is_retried(server, language):
    task = server.run(f"{language}:crash", payload_text=ODD_TEXT, max_attempts=2, backoff={"initial": "1ms"})
    assert ODD_TEXT in task["error"]
    assert outcomes(task) == ["retryable", "retryable"]


@each_language
def test_passing_the_memory_limit_says_so(server, language):
    error = server.failure(f"{language}:hog")
    assert "memory" in error and "96" in error and "unreachable" not in error


@each_language
@pytest.mark.parametrize("variant", ["", "-reused"], ids=["fresh", "reused"])
def test_random_values_differ_between_runs(server, language, variant):
    ids = server.submit_batch([{"type": f"{language}{variant}:random", "on_duplicate": "allow"}] * 100)
    everyday, secure = zip(*(json.loads(server.result(task_id)) for task_id in ids), strict=True)
    assert len(set(everyday)) == len(set(secure)) == 100


@each_language
def test_globals_last_only_in_a_reused_instance(server, language):
    assert [answer(server, f"{language}:count") for _ in range(3)] == [1, 1, 1]
    first, *later = [answer(server, f"{language}-reused:count") for _ in range(3)]
    assert later == [first + 1, first + 2]


@each_language
def test_a_reused_instance_frees_each_tasks_memory(server, language):
    # Together the payloads are more than the memory limit.
    large = {"type": f"{language}-reused", "payload_text": "x" * 2**20, "on_duplicate": "allow", "max_attempts": 1}
    for _ in range(4):
        for task_id in server.submit_batch([large] * 30):
            server.wait(task_id, "completed")


@pytest.mark.parametrize("language", WITH_HTTP)
@pytest.mark.parametrize(("method", "body"), [("GET", ""), ("POST", ODD_TEXT * 20_000)], ids=["get", "post"])
def test_a_request_and_its_response(server, site, language, method, body):
    payload = {"url": f"{site.url}/reflect?from={language}", "method": method, "body": body}
    assert answer(server, f"{language}:fetch", payload=payload) == {
        "status": 201,
        "reply": f"{method} yes",
        "body": body,
    }
    assert site.requests[-1].path == f"/reflect?from={language}"


@pytest.mark.parametrize("language", WITH_HTTP)
def test_only_a_request_without_a_whole_response_fails(server, site, mock, language):
    def get(url):
        return server.run(f"{language}:fetch", payload={"url": url, "method": "GET", "body": ""}, max_attempts=1)

    assert json.loads(server.result(get(f"{site.url}/absent")["id"])) == {"status": 404, "reply": None, "body": ""}
    assert outcomes(get(f"{site.url}/broken")) == ["retryable"]
    ungranted = mock()
    denied = get(ungranted.url)
    assert (outcomes(denied), ungranted.connections) == (["retryable"], 0)
    assert ungranted.url in denied["error"]
