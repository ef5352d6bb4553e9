"""Outcomes, the manifest and the in-memory task."""

import sys

import pytest
from sandmill import Child, IoBytes, NextStage, PermanentError, Plugin, Response, RetryableError, Snooze, Suspend
from sandmill.testing import MemoryTask, Outcome, Submission


def attempt(function, task=None):
    plugin = Plugin()
    plugin.executor(name="main")(function)
    return (task or MemoryTask()).run(plugin)


@pytest.mark.parametrize(
    ("value", "outcome"),
    [
        (None, Outcome("completed")),
        ("é", Outcome("completed", "é".encode())),
        (bytearray(b"\xff"), Outcome("completed", b"\xff")),
        ([Child(1, "a", None)], Outcome("completed", b'[{"id":1,"type":"a","result":null,"error":null}]')),
        (NextStage({"page": 2}), Outcome("next-stage", b'{"page":2}')),
        (Suspend("why"), Outcome("suspend", message="why")),
        (Snooze(1.5), Outcome("snooze", after_ms=1500)),
        (Snooze(-1), Outcome("snooze", after_ms=0)),
    ],
)
def test_what_is_returned_becomes_the_outcome(value, outcome):
    assert attempt(lambda: value) == outcome


@pytest.mark.parametrize(
    ("error", "outcome"),
    [
        (PermanentError("no \ud800"), Outcome("failed", message="no \\ud800")),
        (RetryableError("soon", after=2), Outcome("retryable", message="soon", after_ms=2000)),
        (KeyError("a"), Outcome("retryable", message="KeyError: 'a'")),
        (MemoryError(), Outcome("retryable", message="MemoryError: out of memory")),
    ],
)
def test_what_is_raised_becomes_the_outcome(error, outcome):
    def main():
        raise error

    assert attempt(main) == outcome


def test_an_unexpected_end_is_retryable_and_logged(capsys):
    assert attempt(lambda: sys.exit(3)) == Outcome("retryable", message="SystemExit: 3")
    assert "Traceback" in capsys.readouterr().err
    with pytest.raises(ValueError, match=r"retryable.*a set has no JSON form"):
        attempt(lambda: {1}).json()


def test_a_payload_is_read_whole_or_by_range():
    payload = bytes(range(251)) * 10_000
    task = MemoryTask(payload)
    assert task.payload() == payload
    assert task.payload(len(payload) - 2, 5) == payload[-2:]


def test_reports_checkpoints_and_new_tasks_are_recorded():
    def main(task):
        task.progress(2, "over")
        task.transferred(1, 2)
        task.report_io(IoBytes(net_rx=3))
        task.report_io(IoBytes(net_rx=4))
        task.save_state({"at": 5})
        task.spawn(":part", [1], priority="background", max_attempts=1)
        task.submit("mail")

    attempt(main, task := MemoryTask())
    assert (task.progress_reports, task.transfer_reports) == ([(1, "over")], [(1, 2)])
    assert (task.reported_io, task.state) == (IoBytes(net_rx=7), b'{"at":5}')
    assert task.spawned == [Submission(":part", b"[1]", priority=192, options={"max_attempts": 1})]
    assert task.submitted == [Submission("mail")]


@pytest.mark.parametrize("options", [{"priority": 256}, {"priority": "soon"}, {"tags": {"n": 1}}, {"expected_io": 1}])
def test_a_malformed_new_task_fails_for_good_and_leaves_no_others_behind(options):
    outcome = attempt(lambda task: [task.spawn(":fine"), task.spawn(":bad", **options)], task := MemoryTask())
    assert (outcome.kind, task.spawned) == ("failed", [])


def test_a_snooze_leaves_no_new_tasks_behind():
    outcome = attempt(lambda task: [task.submit(":later"), Snooze(1)][-1], task := MemoryTask())
    assert (outcome.kind, task.submitted) == ("snooze", [])


@pytest.mark.parametrize("count", [-1, 1.5, 2**64])
def test_byte_counts_are_checked(count):
    with pytest.raises(ValueError, match="count of bytes"):
        IoBytes(net_tx=count)
    with pytest.raises(ValueError, match="count of bytes"):
        MemoryTask().transferred(count)


def test_a_failed_child_cannot_pass_for_a_result():
    def main(task):
        return [child.json() for child in task.children()]

    assert attempt(main, MemoryTask(children=[Child(2, "a", b"1")])).json() == [1]
    assert attempt(main, MemoryTask(children=[Child(2, "a", error="boom")])).message == "child 2 (a): boom"


def test_fetch_is_denied_unless_the_test_answers_it():
    def main(task):
        return task.fetch("https://example.com", method="post", body={"a": 1}).json()

    def answer(request):
        assert (request.method, request.headers) == ("POST", {"content-type": "application/json"})
        return Response(200, request.body)

    assert attempt(main, MemoryTask(http=answer)).json() == {"a": 1}
    assert attempt(main).kind == "retryable"


def test_the_manifest_and_the_cancel_hook():
    plugin = Plugin(version="1", wants={"dirs": ["/a"]})
    cancelled = []

    @plugin.executor(defaults={"ttl": "1s"})
    def work():
        """Does the
        work.

        At length.
        """

    with pytest.raises(TypeError, match="two arguments"):
        plugin.on_cancel(lambda task: None)
    plugin.on_cancel(lambda task, name: cancelled.append((task.id, name)))
    MemoryTask(id=4).cancel(plugin, "work")
    assert cancelled == [(4, "work")]
    assert plugin.manifest() == {
        "version": "1",
        "wants": {"dirs": ["/a"]},
        "executors": {"work": {"description": "Does the work.", "defaults": {"ttl": "1s"}}},
    }
    assert MemoryTask().run(plugin, "play").message.endswith("there are: work")
    with pytest.raises(ValueError, match="two executors"):
        plugin.executor(work)
