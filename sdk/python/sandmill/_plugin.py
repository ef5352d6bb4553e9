"""The registry of a plugin's executors."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, overload

from ._errors import PermanentError
from ._outcome import Outcome, raised, returned
from ._signature import Signature
from ._task import Task

Function = TypeVar("Function", bound=Callable[..., object])
CancelHook = Callable[[Task, str], None]


@dataclass(frozen=True)
class _Executor:
    function: Callable[..., object]
    signature: Signature
    manifest: dict[str, Any]


class Plugin:
    """A set of executors. The build looks for one named `plugin` in plugin.py.

    `wants` tells the operator what to grant, under the keys dirs, http, env, settings and spawn.
    """

    def __init__(
        self,
        *,
        version: str | None = None,
        description: str | None = None,
        wants: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self._about = _given(version=version, description=description, wants=wants)
        self._executors: dict[str, _Executor] = {}
        self._cancel_hook: CancelHook | None = None

    @overload
    def executor(self, function: Function, /) -> Function: ...

    @overload
    def executor(
        self,
        /,
        *,
        name: str | None = None,
        defaults: Mapping[str, Any] | None = None,
        payload_schema: Mapping[str, Any] | None = None,
    ) -> Callable[[Function], Function]: ...

    def executor(
        self,
        function: Function | None = None,
        /,
        *,
        name: str | None = None,
        defaults: Mapping[str, Any] | None = None,
        payload_schema: Mapping[str, Any] | None = None,
    ) -> Function | Callable[[Function], Function]:
        """Registers a function under its own name, or `name`. Its docstring's first paragraph describes it.

        A parameter hinted `Task` gets the task. If the only other one is named `payload`, it gets the whole payload:
        `bytes` as they are, `str` as text, anything else from JSON. Otherwise the keys of a JSON object fill the
        parameters, and any other keys are ignored. The hints give the payload schema, unless `payload_schema` does.

        It returns its result (bytes, text, or a value to write as JSON), or `NextStage`, `Suspend` or `Snooze`.
        `defaults` holds task options, such as {"timeout": "2m"}.
        """

        def register(function: Function) -> Function:
            key = name or function.__name__
            if key in self._executors:
                raise ValueError(f"there are two executors named {key!r}: rename one, or pass name=")
            try:
                signature = Signature(function)
            except TypeError as error:
                raise TypeError(f"executor {key!r}: {error}") from None
            summary = " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
            schema = signature.schema if payload_schema is None else payload_schema
            manifest = _given(description=summary or None, defaults=defaults, payload_schema=schema)
            self._executors[key] = _Executor(function, signature, manifest)
            return function

        return register if function is None else register(function)

    def on_cancel(self, hook: CancelHook) -> CancelHook:
        """Registers `hook(task, executor_name)`, which cleans up after a started task is cancelled or superseded."""
        if self._cancel_hook is not None:
            raise ValueError("a plugin has one cancel hook: tell executors apart by its second argument")
        try:
            inspect.signature(hook).bind(None, "")
        except TypeError:
            raise TypeError("a cancel hook takes two arguments: the task, and its executor's name") from None
        self._cancel_hook = hook
        return hook

    def manifest(self) -> dict[str, Any]:
        """What the plugin tells the host about itself."""
        return self._about | {"executors": {name: executor.manifest for name, executor in self._executors.items()}}

    def _execute(self, name: str, task: Task) -> Outcome:
        try:
            executor = self._executors.get(name)
            if executor is None:
                raise PermanentError(f"no executor is named {name!r}; there are: {', '.join(self._executors)}")
            return returned(executor.function(**executor.signature.arguments(task)))
        except (Exception, SystemExit) as error:
            return raised(error)

    def _cancel(self, name: str, task: Task) -> None:
        if self._cancel_hook is not None:
            self._cancel_hook(task, name)


def _given(**entries: object) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value is not None}
