"""Folders, variables and settings: a guest has only those that the config grants."""

import pytest
from harness import sandmill


@pytest.fixture
def outside(tmp_path):
    (tmp_path / "outside").mkdir()
    (tmp_path / "outside" / "secret").write_text("top secret")
    return tmp_path / "outside"


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_nothing_is_granted_by_default(serve, outside):
    server = serve("probe", env={"PRIVATE": "the server's own"})
    for path in (outside / "secret", "sandmill.toml"):
        assert "dirs = [" in server.failure("probe:read", payload={"path": str(path)})
    assert server.answer("probe:env") == {}
    assert server.answer("probe:setting", payload={"name": "PRIVATE"}) is None


def test_dots_and_links_do_not_lead_out_of_a_granted_folder(serve_probe, data, outside):
    (data / "inside").write_text("for the guest")
    links = {"absolute": outside / "secret", "relative": "../outside/secret", "door": outside, "harmless": "inside"}
    for name, target in links.items():
        (data / name).symlink_to(target)
    server = serve_probe()
    server.run("probe:symlink", payload={"target": "../outside/secret", "path": "/data/own"})

    assert server.answer("probe:read", payload={"path": "/data/harmless"})["text"] == "for the guest"
    for way in ("../outside/secret", "absolute", "relative", "door/secret", "door/../outside/secret"):
        for executor in ("read", "write", "truncate"):
            assert "top secret" not in server.failure(f"probe:{executor}", payload={"path": f"/data/{way}"})
    server.failure("probe:read", payload={"path": "/data/own"})
    for way in ("../outside/new", "door/new"):
        server.failure("probe:rename", payload={"from": "/data/inside", "to": f"/data/{way}"})
        server.failure("probe:mkdir", payload={"path": f"/data/{way}"})
    assert contents(outside) == {"secret": "top secret"}


def test_a_read_grant_allows_no_change(serve_probe, data, outside):
    dirs = [{"host": data, "guest": "/data", "access": "write"}, {"host": outside, "guest": "/in", "access": "read"}]
    server = serve_probe(grants={"dirs": dirs})
    server.output("probe:copy", payload={"from": "/in/secret", "to": "/data/copy"})
    changes = [
        ("write", {"path": "/in/secret"}),
        ("write", {"path": "/in/secret", "append": True}),
        ("write", {"path": "/in/new"}),
        ("pwrite", {"path": "/in/secret"}),
        ("truncate", {"path": "/in/secret"}),
        ("rename", {"from": "/in/secret", "to": "/in/renamed"}),
        ("rename", {"from": "/in/secret", "to": "/data/taken"}),
        ("rename", {"from": "/data/copy", "to": "/in/secret"}),
        ("remove", {"path": "/in/secret"}),
        ("mkdir", {"path": "/in/new"}),
        ("symlink", {"target": "secret", "path": "/in/new"}),
    ]
    for executor, payload in changes:
        server.failure(f"probe:{executor}", payload=payload)
    assert contents(outside) == {"secret": "top secret"}
    assert contents(data) == {"copy": "top secret"}


def test_a_write_grant_over_the_servers_own_files_is_refused(tmp_path):
    (tmp_path / "sandmill.toml").write_text('plugins.a.dirs = [{ host = ".", guest = "/data", access = "write" }]')
    assert "write" in sandmill("check", cwd=tmp_path, status=1).stderr


def test_a_folder_that_a_guest_could_replace_is_not_granted(tmp_path):
    (tmp_path / "data" / "sub").mkdir(parents=True)
    (tmp_path / "sandmill.toml").write_text('plugins.a.dirs = [{ host = "data", guest = "/data", access = "write" }]')
    assert "plugin folder" in sandmill("check", "--plugins", "data/sub", cwd=tmp_path, status=1).stderr
    with (tmp_path / "sandmill.toml").open("a") as config:
        config.write('\nplugins.b.dirs = [{ host = "data/sub", guest = "/sub" }]')
    assert "could put a link" in sandmill("serve", "--listen", "127.0.0.1:0", cwd=tmp_path, status=1).stderr


def test_grants_come_and_go_with_the_config_and_belong_to_one_plugin(serve):
    server = serve("probe", plugins={"twin": "probe"})
    (server.folder / "photos").mkdir()
    (server.folder / "photos" / "cat").write_text("meow")
    read = {"payload": {"path": "/photos/cat"}}
    server.configure({"plugins": {"probe": {"dirs": [{"host": "photos", "guest": "/photos", "access": "read"}]}}})
    server.wait_for_plugin("probe", lambda plugin: plugin["granted"]["dirs"] == ["/photos"])
    assert server.answer("probe:read", **read)["text"] == "meow"
    server.failure("twin:read", **read)
    server.configure({})
    server.wait_for_plugin("probe", lambda plugin: not plugin["granted"]["dirs"])
    server.failure("probe:read", **read)


def test_a_reused_instance_does_not_keep_a_withdrawn_grant(serve_probe):
    server = serve_probe(grants={"reuse": True})
    server.output("probe:write", payload={"path": "/data/file"})
    server.amend_config({"plugins": {"probe": {"dirs": []}}})
    server.wait_for_plugin("probe", lambda plugin: not plugin["granted"]["dirs"])
    server.failure("probe:read", payload={"path": "/data/file"})


def test_secrets_reach_the_guest_and_show_nowhere_else(serve_probe, tmp_path):
    (tmp_path / "secret").write_text("s3cret-from-a-file\n")
    values = {"PLAIN": "plain", "FILE": {"file": tmp_path / "secret"}, "VARIABLE": {"env": "API_KEY"}}
    server = serve_probe(grants={"env": values, "settings": values}, env={"API_KEY": "s3cret-from-a-variable"})
    expected = {"PLAIN": "plain", "FILE": "s3cret-from-a-file", "VARIABLE": "s3cret-from-a-variable"}
    assert server.answer("probe:env") == expected
    assert {name: server.answer("probe:setting", payload={"name": name}) for name in values} == expected
    assert sorted(server.plugin("probe")["granted"]["env"]) == sorted(values)

    leaky = server.run("probe:fail", payload={"how": "panic", "message": "using s3cret-from-a-file"}, max_attempts=1)
    paths = ["/v1/plugins", "/v1/stats", "/v1/tasks", "/metrics", f"/v1/tasks/{leaky['id']}/logs"]
    shown = [server.call("GET", path).body.decode() for path in paths]
    assert [text for text in (*shown, server.log()) if "s3cret" in text] == []


def test_a_secret_that_holds_another_is_hidden_whole(serve_probe):
    env = {"USER_NAME": "report", "PASSWORD": "report-Zx81"}
    server = serve_probe(grants={"env": {"A": {"env": "USER_NAME"}, "B": {"env": "PASSWORD"}}}, env=env)
    assert server.failure("probe:fail", payload={"message": "tried report-Zx81"}) == "tried [secret]"


def test_a_reload_grants_no_writing_in_a_folder_that_is_in_use_until_the_restart(serve):
    server = serve("probe")
    dirs = [{"host": "plugins", "guest": "/plugins", "access": "write"}]
    server.configure({"plugin_dir": "new", "plugins": {"probe": {"dirs": dirs}}})
    server.wait_for_log("would let it change Sandmill's plugin folder")
    assert server.plugin("probe")["granted"]["dirs"] == []
