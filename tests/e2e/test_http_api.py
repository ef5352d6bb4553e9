"""Bad requests get a clear 4xx and change nothing. What guests produce stays inert in a browser."""

import json

import pytest
from harness import refusal
from harness.probe import MIB


@pytest.fixture(scope="module")
def server(serve_for_module):
    return serve_for_module("echo")


def assert_refused(server, response, status, code, words):
    assert response.headers["Content-Type"] == "application/json"
    error = response.json()["error"]
    assert (response.status, error["code"]) == (status, code), error
    assert words in error["message"]
    assert len(error["message"]) < 2000
    assert server.count() == 0


def name_of(case):
    return repr(case)[:40]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "JSON"),
        (b'{"type": "echo"', "line 1"),
        (b'{"type": "echo"} and more', "trailing"),
        (b'{"type": "echo", "label": "\xff"}', "JSON"),
        (b'{"type": "echo", "type": "echo"}', "duplicate"),
        (b'"echo"', "submission"),
        (b'["echo"]', "not a list"),
        (b"{}", "type"),
    ],
    ids=name_of,
)
def test_malformed_json_is_refused(server, body, words):
    assert_refused(server, server.request("POST", "/v1/tasks", body), 400, "invalid", words)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"prioritty": 1}, "did you mean `priority`"),
        ({"backoff": {"intial": "1s"}}, "did you mean `initial`"),
        ({"on_duplicate": "skipp"}, "did you mean `skip`"),
        ({"type": "../echo"}, "plugin name"),
        ({"priority": 256}, "0 to 255"),
        ({"timeout": 30}, "units"),
        ({"timeout": "0s"}, "timeout"),
        ({"max_attempts": 0}, "max_attempts"),
        ({"run_at": "2030-01-31 09:00"}, "offset"),
        ({"delay": "1s", "run_at": "2030-01-31T09:00:00Z"}, "not both"),
        ({"payload": 1, "payload_text": "1"}, "only one"),
        ({"payload_base64": "%%%"}, "base64"),
        ({"tags": {"count": 3}}, "tags.count"),
        ({"tags": {"sandmill.schedule": "forged"}}, "reserved"),
        ({"expected_io": {"net_rx": "lots"}}, "expected_io.net_rx"),
        ({"group": ""}, "group"),
    ],
    ids=name_of,
)
def test_a_bad_field_is_named(server, fields, words):
    submission = {"type": "echo", **fields}
    assert_refused(server, server.request("POST", "/v1/tasks", submission), 400, "invalid", words)
    in_batch = server.request("POST", "/v1/tasks/batch", {"tasks": [{"type": "echo"}, submission]})
    assert_refused(server, in_batch, 400, "invalid", "tasks[1]")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"payload_text": "x" * (MIB + 1)}, "limits.payload"),
        ({"payload_text": "x" * (70 * MIB)}, "limit"),
        ({"tags": {str(n): "" for n in range(33)}}, "limits.tags"),
        ({"tags": {"k" * 65: ""}}, "64"),
        ({"tags": {"k": "v" * 257}}, "256"),
        ({"label": "x" * 100_000}, "label"),
        ({"key": "x" * 100_000}, "key"),
    ],
    ids=["payload", "body", "tags", "tag key", "tag value", "label", "key"],
)
def test_oversized_input_is_refused_with_its_limit(server, fields, words):
    assert_refused(server, server.request("POST", "/v1/tasks", {"type": "echo", **fields}), 413, "too_large", words)


def test_an_oversized_batch_is_refused(server):
    batches = {
        "batch_tasks": [{"type": "echo"}] * 10_001,
        "batch_size": [{"type": "echo", "payload": "x" * 10**6}] * 68,
    }
    for setting, tasks in batches.items():
        response = server.request("POST", "/v1/tasks/batch", {"tasks": tasks})
        assert_refused(server, response, 413, "too_large", f"limits.{setting}")


@pytest.mark.parametrize(
    ("method", "path", "status", "code", "words"),
    [
        ("GET", "/v1/tasks/7", 404, "not_found", "7"),
        ("GET", "/v1/tasks/18446744073709551615", 404, "not_found", "task"),
        ("POST", "/v1/tasks/7/cancel", 404, "not_found", "7"),
        ("GET", "/v1/tasks/seven", 400, "invalid", "seven"),
        ("GET", "/v1/tasks/7?wait=10", 400, "invalid", "units"),
        ("GET", "/v1/tasks?state=runing", 400, "invalid", "running"),
        ("GET", "/v1/tasks?tag=album", 400, "invalid", "="),
        ("GET", "/v1/tasks?cursor=nonsense", 400, "invalid", "cursor"),
        ("GET", "/v1/tasks?limit=-1", 400, "invalid", "limit"),
        ("GET", "/v1/events?kind=finished", 400, "invalid", "finished"),
        ("GET", "/v1/schedules/none", 404, "not_found", "none"),
        ("GET", "/v1/plugins/none", 404, "not_found", "none"),
        ("GET", "/v1/nothing", 404, "not_found", "/v1/nothing"),
        ("PUT", "/v1/tasks", 405, "method_not_allowed", "PUT"),
    ],
)
def test_a_bad_path_or_query_gets_an_error_in_the_usual_form(server, method, path, status, code, words):
    assert_refused(server, server.request(method, path), status, code, words)


def test_a_bad_change_of_the_limits_changes_nothing(server):
    before = server.get("/v1/limits")
    faults = [
        ({"concurency": 2}, "did you mean `concurrency`"),
        ({"max_pending": 9, "concurrency": 0}, "pause"),
        ({"groups": {"g": {"rate": "fast"}}}, "100/s"),
        ({"types": {"echo": {"weight": 2}}}, "groups only"),
    ]
    for patch, words in faults:
        assert words in refusal(server.patch, "/v1/limits", patch).message
    assert server.get("/v1/limits") == before


def test_input_exactly_at_the_limits_is_accepted(serve):
    server = serve("echo")
    tags = {f"{n:ż>64}": "ż" * 256 for n in range(32)}
    assert server.wait(server.submit("echo", payload_text="x" * MIB, tags=tags), "completed")["tags"] == tags
    assert len(set(server.submit_batch({"type": "echo", "payload": n, "delay": "1h"} for n in range(10_000)))) == 10_000
    assert server.submit_batch([]) == []


def test_deeply_nested_json_does_not_bring_the_server_down(serve):
    server = serve("echo")
    nested = b"[" * 100_000 + b"]" * 100_000
    assert server.request("POST", "/v1/tasks", b'{"type": "echo", "payload": %s}' % nested).status in (200, 400)
    assert server.request("PATCH", "/v1/limits", b'{"groups": %s}' % nested).status == 400
    assert server.output("echo", payload=1) == b"1"


def test_a_body_is_json_whatever_curl_calls_it(serve):
    server = serve("echo")
    body = b"\xef\xbb\xbf" + json.dumps({"type": "echo", "payload": 1}).encode()
    response = server.request("POST", "/v1/tasks", body, {"Content-Type": "application/x-www-form-urlencoded"})
    assert server.result(response.json()["id"]) == b"1"


def test_a_browser_never_takes_a_payload_a_result_or_a_log_for_a_page(serve):
    server = serve("echo")
    task_id = server.run("echo", payload_text="<html><script>alert(1)</script>", label="a\r\nSet-Cookie: b=c")["id"]
    for part in ("payload", "result", "logs"):
        headers = server.call("GET", f"/v1/tasks/{task_id}/{part}").headers
        assert headers.get_content_type() in ("application/octet-stream", "text/plain")
        assert (headers["X-Content-Type-Options"], headers["Set-Cookie"]) == ("nosniff", None)


def test_input_that_would_have_no_effect_is_refused(serve):
    server = serve("echo")
    task_id = server.submit("echo", delay="1h", backoff={"initial": "10m"})
    for method, path, body, query, words in [
        ("POST", "/v1/tasks/cancel", {"type": "other"}, {"all": True}, "takes no body"),
        ("GET", "/v1/plugins", None, {"name": "echo"}, "unknown parameter"),
        ("POST", "/v1/pause", {"until": "2020-01-01T00:00:00Z"}, {}, "has passed"),
        ("POST", "/v1/tasks", {"type": "echo", "backoff": {"initial": "10s", "max": "1s"}}, {}, "shorter than"),
    ]:
        assert words in refusal(server.call, method, path, body, **query).message
    task = server.task(task_id)
    assert (task["state"], task["backoff"]["max"]) == ("pending", "10m")
