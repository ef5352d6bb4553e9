"""The task of the real host. The bindings trap on a value of the wrong type, so values are converted first."""

from collections.abc import Callable, Iterator

from componentize_py_types import Err, Ok
from wit_world.imports import accounting, progress, spawning, task

from ._encoding import printable, to_json
from ._errors import PermanentError, RetryableError
from ._host_http import send
from ._http import Request, Response
from ._task import Child, IoBytes, Submission, Task

_CHILDREN_PER_PAGE = 1000


class HostTask(Task):
    @property
    def id(self) -> int:
        return task.id()

    @property
    def attempt(self) -> int:
        return task.attempt()

    @property
    def stage(self) -> int:
        return task.stage()

    @property
    def tags(self) -> dict[str, str]:
        return dict(task.tags())

    @property
    def payload_size(self) -> int:
        return task.payload_size()

    @property
    def state(self) -> bytes | None:
        return task.state()

    @property
    def signal(self) -> bytes | None:
        return task.signal()

    @property
    def stop_requested(self) -> bool:
        return task.stop_requested()

    def setting(self, name: str) -> str | None:
        return task.setting(printable(name))

    def progress(self, fraction: float, message: str | None = None) -> None:
        progress.report(float(fraction), None if message is None else printable(message))

    def report_io(self, io: IoBytes) -> None:
        accounting.report_io(_lower_io(io))

    def measured_io(self) -> IoBytes:
        io = accounting.measured_io()
        return IoBytes(io.disk_read, io.disk_write, io.net_rx, io.net_tx)

    def children(self) -> Iterator[Child]:
        offset = 0
        # A page is bounded in bytes too, so only an empty one is the last.
        while page := spawning.child_outcomes(offset, _CHILDREN_PER_PAGE):
            offset += len(page)
            for child in page:
                if isinstance(child.output, Ok):
                    yield Child(child.id, child.task_type, result=child.output.value)
                else:
                    yield Child(child.id, child.task_type, error=child.output.value)

    def _read_payload(self, offset: int, length: int) -> bytes:
        return task.read_payload(offset, length)

    def _transferred(self, done: int, total: int | None) -> None:
        progress.transferred(done, total)

    def _save_state(self, state: bytes) -> None:
        try:
            task.save_state(state)
        except Err as refusal:
            raise RetryableError(refusal.value) from None

    def _spawn(self, child: Submission) -> None:
        _hand_over(child, spawning.spawn_child)

    def _submit(self, follow_up: Submission) -> None:
        _hand_over(follow_up, spawning.submit)

    def _fetch(self, request: Request) -> Response:
        return send(request)


def _lower_io(io: IoBytes) -> accounting.IoBytes:
    return accounting.IoBytes(io.disk_read, io.disk_write, io.net_rx, io.net_tx)


def _hand_over(wanted: Submission, accept: Callable[[spawning.Submission], None]) -> None:
    submission = spawning.Submission(printable(wanted.type), wanted.payload)
    try:
        if wanted.options:
            submission.set_options(printable(to_json(wanted.options)))
        if wanted.priority is not None:
            submission.set_priority(wanted.priority)
        if wanted.group is not None:
            submission.set_group(printable(wanted.group))
        for key, value in wanted.tags.items():
            submission.set_tag(printable(key), printable(value))
        if wanted.expected_io is not None:
            submission.set_expected_io(_lower_io(wanted.expected_io))
        accept(submission)
    except Err as refusal:
        raise PermanentError(refusal.value) from None
