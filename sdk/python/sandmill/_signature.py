"""Fills an executor's parameters from the task and its payload."""

import inspect
import json
import typing
from collections.abc import Callable
from typing import Any

from ._errors import PermanentError
from ._shapes import Field, Shape, object_shape, shape_of
from ._task import Task

_Reader = Callable[[bytes], Any]
_Schema = dict[str, Any] | None


class Signature:
    """See `Plugin.executor` for the rules."""

    def __init__(self, function: Callable[..., object]) -> None:
        if inspect.iscoroutinefunction(function):
            raise TypeError("a plugin has no event loop: use def, not async def")
        hints = typing.get_type_hints(function)
        self._task_parameters: list[str] = []
        fields = []
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                raise TypeError(f"{parameter} cannot be passed by name: use a parameter named payload for all of it")
            if hints.get(name) is Task or (name == "task" and name not in hints):
                self._task_parameters.append(name)
            else:
                fields.append(Field(name, hints.get(name, Any), parameter.default is parameter.empty))

        self._read: _Reader | None = None
        self.schema: _Schema = None
        if [field.name for field in fields] == ["payload"]:
            read, self.schema = _whole_payload(fields[0].hint)
            required = fields[0].required
            self._read = (lambda payload: {"payload": read(payload)}) if required else _or_default(read)
            if self.schema and not required:
                # The host checks an empty payload as null.
                self.schema = {"anyOf": [self.schema, {"type": "null"}]}
        elif fields:
            self._read, self.schema = _from_json(object_shape(fields, dict, {}))

    def arguments(self, task: Task) -> dict[str, Any]:
        from_payload = self._read(task.payload()) if self._read else {}
        return from_payload | dict.fromkeys(self._task_parameters, task)


def _whole_payload(hint: Any) -> tuple[_Reader, _Schema]:
    if hint is bytes:
        return bytes, None
    if hint is str:
        return _text, None
    return _from_json(shape_of(hint, {}))


def _or_default(read: _Reader) -> _Reader:
    def arguments(payload: bytes) -> dict[str, Any]:
        try:
            return {"payload": read(payload)} if payload else {}
        except PermanentError:
            # The schema lets null in to stand for no payload, whatever the hint.
            if payload.strip() == b"null":
                return {}
            raise

    return arguments


def _from_json(shape: Shape) -> tuple[_Reader, _Schema]:
    def read(payload: bytes) -> Any:
        if payload:
            return shape.convert(_json(payload), "payload")
        # As for the host's check of the schema, no payload is null, or else an object with no keys.
        try:
            return shape.convert(None, "payload")
        except PermanentError:
            return shape.convert({}, "payload")

    return read, shape.schema or None


def _text(payload: bytes) -> str:
    try:
        return payload.decode()
    except UnicodeDecodeError as error:
        raise PermanentError(f"the payload is not UTF-8 text: {error}") from None


def _json(payload: bytes) -> Any:
    try:
        return json.loads(_text(payload))
    except (ValueError, RecursionError) as error:
        raise PermanentError(f"the payload is not JSON: {error}") from None
