"""Tasks that wait for other tasks."""

import pytest
from harness import refusal
from harness.probe import NOOP

pytestmark = pytest.mark.both_stores


def test_a_graph_in_one_batch_runs_in_order(serve_probe, gate):
    server = serve_probe()
    bottom, left, right, top = server.submit_batch(
        [
            {**NOOP, "depends_on": ["left", "right"]},
            {**NOOP, "ref": "left", "depends_on": ["top"]},
            gate.submission(ref="right", depends_on=["top"]),
            {**NOOP, "ref": "top"},
        ]
    )
    server.wait(left, "completed")
    blocked = server.task(bottom)
    assert (blocked["state"], blocked["waiting_for"]["gate"]) == ("blocked", "dependencies")
    assert blocked["depends_on"] == [left, right]
    assert [task["id"] for task in server.tasks(depends_on=right)] == [bottom]
    gate.open()
    for earlier, later in [(top, left), (top, right), (left, bottom), (right, bottom)]:
        assert server.wait(earlier)["finished_at"] <= server.wait(later, "completed")["started_at"]


@pytest.mark.parametrize("already_ended", [False, True])
def test_a_failed_dependency_cancels_fails_or_is_ignored(serve_probe, gate, already_ended):
    server = serve_probe()
    dependency = gate.submit(server, payload={"fail": True})
    if already_ended:
        gate.open()
        server.wait(dependency)
    policies = [{}, {"on_dependency_failure": "fail"}, {"on_dependency_failure": "ignore"}]
    ids = server.submit_batch({**NOOP, "depends_on": [dependency], **policy} for policy in policies)
    gate.open()
    cancelled, failed, ignored = map(server.wait, ids)
    assert (cancelled["state"], failed["reason"], ignored["state"]) == ("cancelled", "dependency", "completed")
    assert str(dependency) in failed["error"]


def test_a_failure_runs_down_a_long_chain(serve_probe):
    server = serve_probe()
    links = [{**NOOP, "ref": str(n), "depends_on": [str(n - 1)]} for n in range(1, 1000)]
    server.submit_batch([{"type": "probe:fail", "ref": "0"}, *links])
    assert server.wait_until_idle()["cancelled"] == len(links)


def test_a_missing_dependency_or_a_cycle_is_named_and_its_batch_stores_nothing(serve_probe):
    server = serve_probe()
    cycle = [{**NOOP, "ref": "hen", "depends_on": ["egg"]}, {**NOOP, "ref": "egg", "depends_on": ["hen"]}]
    faults = [
        ([{**NOOP, "depends_on": [4711]}], ["4711"]),
        ([{**NOOP, "depends_on": ["nobody"]}], ["nobody"]),
        ([{**NOOP, "ref": "myself", "depends_on": ["myself"]}], ["cycle", "myself"]),
        (cycle, ["cycle", "hen", "egg"]),
    ]
    for entries, words in faults:
        error = refusal(server.submit_batch, [NOOP, *entries])
        assert (error.status, error.code) == (422, "invalid_dependency")
        assert all(word in error.message for word in words), error.message
    assert "twin" in refusal(server.submit_batch, [{**NOOP, "ref": "twin"}] * 2).message
    assert server.count() == 0


def test_a_dependency_on_a_duplicate_is_one_on_the_holder_of_its_key(serve_probe, gate):
    server = serve_probe()
    keyed = {"key": "k", "on_duplicate": "skip"}
    holder = gate.hold(server, **keyed)
    _, dependent = server.submit_batch([gate.submission(ref="again", **keyed), {**NOOP, "depends_on": ["again"]}])
    assert server.task(dependent)["depends_on"] == [holder]
    gate.open()
    server.wait(dependent, "completed")
