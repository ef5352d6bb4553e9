"""Trying a new version on a share of the attempts, and going back to the old one."""

import pytest
from harness import digest, refusal, tiny, wait_until

CONFIG = {
    "plugins": {"job": {"canary": {"share": 0.25, "attempts": 20}}},
    "defaults": {"on_duplicate": "allow", "max_attempts": 1, "backoff": {"initial": "1ms"}},
}


def start_trial(serve, old, new):
    server = serve(plugins={"job": old}, config=CONFIG)
    server.drop("job", new)
    plugin = server.wait_for_plugin("job", lambda plugin: plugin["canary"])
    assert (plugin["digest"], plugin["canary"]["digest"]) == (digest(old), digest(new))
    return server


def run_until_decided(server):
    def is_decided():
        server.submit_batch([{"type": "job"}] * 20)
        server.wait_until_idle()
        return not server.plugin("job")["canary"]

    wait_until(is_decided, "the trial to end")
    return server.plugin("job")


def test_a_good_version_takes_its_share_and_is_then_promoted(serve):
    old, new = tiny.plugin("old"), tiny.plugin("new")
    server = start_trial(serve, old, new)
    plugin = run_until_decided(server)
    assert (plugin["digest"], plugin["previous_digest"], plugin["error"]) == (digest(new), digest(old), None)
    early = [task["attempts"][0]["digest"] for task in server.tasks()[:40]]
    assert 0 < early.count(digest(new)) < 25
    assert {server.output("job") for _ in range(10)} == {b"new"}


@pytest.mark.both_stores
@pytest.mark.parametrize("fault", [{"outcome": "failed"}, {"code": "unreachable"}], ids=["fails", "traps"])
def test_a_bad_version_is_rolled_back_for_good_and_costs_no_attempts(serve, fault):
    old = tiny.plugin("old")
    server = start_trial(serve, old, tiny.plugin("broken", **fault))
    with server.events(kind="plugin_rolled_back") as events:
        plugin = run_until_decided(server)
        assert next(events)["name"] == "job"
    assert plugin["digest"] == digest(old)
    assert "rolled back" in plugin["error"]
    assert server.count(state="completed") == server.count()

    server.stop()
    server.start()
    assert (server.plugin("job")["digest"], server.plugin("job")["canary"]) == (digest(old), None)


def test_a_version_that_fails_no_more_than_the_old_one_is_promoted(serve):
    new = tiny.plugin("bad input", "failed")
    server = start_trial(serve, tiny.plugin("Bad input", "failed"), new)
    assert run_until_decided(server)["digest"] == digest(new)


def test_a_restart_does_not_promote_a_version_on_trial(serve):
    old, new = tiny.plugin("old"), tiny.plugin("new")
    server = start_trial(serve, old, new)
    server.crash_and_restart()
    plugin = server.plugin("job")
    assert (plugin["digest"], plugin["canary"]["digest"]) == (digest(old), digest(new))


def test_rollback_ends_a_trial(serve):
    server = start_trial(serve, tiny.plugin("old"), tiny.plugin("new"))
    assert server.post("/v1/plugins/job/rollback")["canary"] is None
    assert {server.output("job") for _ in range(20)} == {b"old"}


def test_rollback_restores_the_earlier_version_until_the_file_changes_again(serve):
    server = serve(plugins={"job": tiny.plugin("first")})
    assert refusal(server.post, "/v1/plugins/job/rollback").status == 409
    assert refusal(server.post, "/v1/plugins/nothing/rollback").status == 404
    server.install("job", tiny.plugin("second"))
    server.cli("plugin", "rollback", "job")
    assert server.output("job") == b"first"
    server.crash_and_restart()
    assert server.output("job") == b"first"
    server.install("job", tiny.plugin("third"))
    assert server.output("job") == b"third"


def test_a_second_rollback_does_not_bring_back_the_version_in_the_folder(serve):
    server = serve(plugins={"job": tiny.plugin("first")})
    server.install("job", tiny.plugin("second"))
    server.configure(CONFIG)
    server.wait_for_log("reloaded the config")
    server.drop("job", tiny.plugin("third"))
    server.wait_for_plugin("job", lambda plugin: plugin["canary"])
    for _ in range(2):
        server.post("/v1/plugins/job/rollback")
    server.crash_and_restart()
    assert (server.plugin("job")["canary"], server.output("job")) == (None, b"first")
