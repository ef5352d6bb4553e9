"""Who may call the API: tokens, and the Host and Origin of a request."""

import pytest
from harness import Client, refusal, sandmill, wait_until

TOKENS = {role: f"{role}-token-0123456789abcdef" for role in ("read", "submit", "admin")}
ECHO = {"type": "echo", "delay": "1h"}


@pytest.fixture
def guarded(serve, tmp_path):
    (tmp_path / "token").write_text(TOKENS["read"] + "\r\n")
    tokens = [{"role": "read", "file": tmp_path / "token"}, {"role": "submit", "env": "SUBMIT_TOKEN"}]
    env = {"SUBMIT_TOKEN": TOKENS["submit"], "SANDMILL_TOKEN": TOKENS["admin"]}
    return serve("echo", config={"tokens": tokens}, env=env, token=TOKENS["admin"])


def operations(server):
    """Every operation in the OpenAPI document, so that a new route cannot escape these tests."""
    for template, methods in server.get("/openapi.json")["paths"].items():
        if template.startswith("/v1/") or template == "/metrics":
            path = template.format(id=999, name="none", key="none")
            yield from ((method.upper(), path) for method in methods)


def status_of(client, method, path):
    if path == "/v1/events":
        return client.request(method, path, kind="no such kind").status
    return client.request(method, path).status


def test_without_a_valid_token_nothing_answers_but_health_and_the_static_pages(guarded):
    for token in (None, "wrong", TOKENS["admin"][:-1], TOKENS["admin"] + "0"):
        stranger = Client(guarded.url, token)
        assert {status_of(stranger, *operation) for operation in operations(guarded)} == {401}
        assert [stranger.request("GET", path).status for path in ("/healthz", "/")] == [200, 200]
    error = refusal(Client(guarded.url).post, "/v1/tasks", ECHO)
    assert (error.code, error.headers["WWW-Authenticate"].split()[0]) == ("unauthorized", "Bearer")
    assert guarded.count() == 0
    assert not any(token in guarded.log() for token in TOKENS.values())


def test_a_read_token_reads_everything_and_changes_nothing(guarded):
    reader = Client(guarded.url, TOKENS["read"])
    assert reader.get("/v1/session")["role"] == "read"
    for method, path in operations(guarded):
        assert (status_of(reader, method, path) == 403) == (method != "GET"), (method, path)


def test_a_submit_token_only_submits(guarded):
    submitter = Client(guarded.url, TOKENS["submit"])
    submitter.post("/v1/tasks", ECHO)
    submitter.submit_batch([{**ECHO, "payload": 2}])
    assert guarded.count() == 2
    allowed = {operation for operation in operations(guarded) if status_of(submitter, *operation) != 403}
    assert allowed == {("POST", "/v1/tasks"), ("POST", "/v1/tasks/batch"), ("GET", "/v1/session")}


def test_a_wait_that_a_submit_token_cannot_do_still_names_the_task(guarded):
    refused = guarded.cli("submit", "echo", "--wait", env={"SANDMILL_TOKEN": TOKENS["submit"]}, status=1)
    assert "task 1 is submitted" in refused.stderr


def test_the_command_line_presents_its_token_and_says_when_one_is_needed(guarded):
    guarded.cli("pause", "--all")
    assert "SANDMILL_TOKEN" in sandmill("list", "--url", guarded.url, status=1).stderr


def test_listening_beyond_loopback_needs_a_token(tmp_path):
    # `check` applies the rule without opening a socket.
    (tmp_path / "sandmill.toml").write_text('listen = "0.0.0.0:7171"\n')
    assert "token" in sandmill("check", cwd=tmp_path, status=1).stderr
    sandmill("check", cwd=tmp_path, env={"SANDMILL_TOKEN": TOKENS["admin"]})


def test_a_token_whose_file_has_changed_is_revoked(guarded, tmp_path):
    (tmp_path / "token").write_text("the successor")
    wait_until(lambda: Client(guarded.url, "the successor").request("GET", "/v1/stats").status == 200, "the new token")
    assert Client(guarded.url, TOKENS["read"]).request("GET", "/v1/stats").status == 401


def test_a_token_is_replaced_even_while_the_config_does_not_load(guarded, tmp_path):
    guarded.amend_config({"plugins": {"echo": {"dirs": [{"host": tmp_path / "unmounted", "guest": "/a"}]}}})
    guarded.wait_for_log("the config was not reloaded")
    (tmp_path / "token").write_text("the successor")
    wait_until(lambda: Client(guarded.url, "the successor").request("GET", "/v1/stats").status == 200, "the new token")
    assert Client(guarded.url, TOKENS["read"]).request("GET", "/v1/stats").status == 401
    (tmp_path / "unmounted").mkdir()
    guarded.wait_for_plugin("echo", lambda plugin: plugin["granted"]["dirs"] == ["/a"])
    assert guarded.log().count("the config was not reloaded") == 1


def test_an_empty_or_missing_token_stops_the_start_rather_than_opening_the_door(tmp_path):
    (tmp_path / "sandmill.toml").write_text('[[tokens]]\nrole = "admin"\nenv = "ADMIN_TOKEN"\n')
    for env, words in [({}, "ADMIN_TOKEN"), ({"ADMIN_TOKEN": ""}, "empty")]:
        assert words in sandmill("serve", "--listen", "127.0.0.1:0", cwd=tmp_path, env=env, status=1).stderr


def test_a_foreign_host_or_origin_is_refused(serve):
    server = serve("echo", config={"allowed_hosts": ["tasks.example"]})
    port = server.url.rpartition(":")[2]
    foreign = [
        {"Host": f"evil.example:{port}"},
        {"Host": f"localhost.evil.example:{port}"},
        {"Host": f"127.0.0.1.evil.example:{port}"},
        {"Origin": "https://evil.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
    ]
    for headers in foreign:
        for response in (
            server.request("POST", "/v1/tasks", ECHO, headers),
            server.request("GET", "/v1/tasks", None, headers),
        ):
            assert (response.status, response.json()["error"]["code"]) == (403, "forbidden"), headers
            assert response.headers["Access-Control-Allow-Origin"] is None
    assert server.count() == 0

    own = [
        {"Origin": server.url},
        {"Host": f"[::1]:{port}"},
        {"Host": "tasks.example", "Origin": "https://tasks.example"},
    ]
    for headers in [*own, {"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"}]:
        assert server.request("POST", "/v1/tasks", ECHO, headers).status == 200, headers
