"""Type hints as shapes: a JSON Schema, and a function that turns matching JSON into the hinted type."""

import dataclasses
import enum
import json
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

from ._errors import PermanentError


@dataclass(frozen=True)
class Shape:
    schema: dict[str, Any]
    convert: Callable[[Any, str], Any]
    """Takes a JSON value and its path, for errors."""


@dataclass(frozen=True)
class Field:
    name: str
    hint: Any
    required: bool


_ANYTHING = Shape({}, lambda value, _path: value)
_SCALARS = {bool: "boolean", int: "integer", float: "number", str: "string", types.NoneType: "null"}

Enclosing = dict[type, Shape | None]
"""The dataclasses met so far. One whose fields are still being read maps to None."""


def shape_of(hint: Any, enclosing: Enclosing) -> Shape:
    origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if hint in (Any, object):
        return _ANYTHING
    if hint in _SCALARS:
        return _scalar(hint)
    if origin in (list, Sequence):
        return _array(shape_of(arguments[0] if arguments else Any, enclosing))
    if origin in (dict, Mapping) and (not arguments or arguments[0] is str):
        return _mapping(shape_of(arguments[1] if arguments else Any, enclosing))
    if origin in (typing.Union, types.UnionType):
        return _union([shape_of(argument, enclosing) for argument in arguments])
    if origin is Literal:
        return _choice([(argument, argument) for argument in arguments])
    if isinstance(hint, enum.EnumMeta):
        return _choice([(member.value, member) for member in typing.cast(type[enum.Enum], hint)])
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return _dataclass(hint, enclosing)
    raise TypeError(
        f"{hint!r} cannot be read from JSON: use bool, int, float, str, list, dict[str, ...], a union, "
        "a Literal, an Enum, a dataclass or Any"
    )


def object_shape(fields: list[Field], build: Callable[..., Any], enclosing: Enclosing) -> Shape:
    """A JSON object whose known keys become the keyword arguments of `build`."""
    shapes = {field.name: shape_of(field.hint, enclosing) for field in fields}
    required = [field.name for field in fields if field.required]

    def convert(value: Any, path: str) -> Any:
        if not isinstance(value, dict):
            _refuse(value, path, "object")
        for name in required:
            if name not in value:
                raise PermanentError(f"{path}.{name} is missing")
        present = ((name, shape) for name, shape in shapes.items() if name in value)
        return build(**{name: shape.convert(value[name], f"{path}.{name}") for name, shape in present})

    schema: dict[str, Any] = {"type": "object"}
    if required:
        schema["required"] = required
    schema["properties"] = {name: shape.schema for name, shape in shapes.items()}
    return Shape(schema, convert)


def _dataclass(cls: type, enclosing: Enclosing) -> Shape:
    if cls in enclosing:
        # A class that contains itself: the schema stops here, and the conversion goes on.
        return enclosing[cls] or Shape(
            {"type": "object"}, lambda value, path: shape_of(cls, enclosing).convert(value, path)
        )
    enclosing[cls] = None
    hints = typing.get_type_hints(cls)
    fields = [
        Field(field.name, hints[field.name], field.default is field.default_factory is dataclasses.MISSING)
        for field in dataclasses.fields(cls)
        if field.init
    ]
    shape = enclosing[cls] = object_shape(fields, cls, enclosing)
    return shape


def _scalar(kind: type) -> Shape:
    def convert(value: Any, path: str) -> Any:
        if type(value) is kind:
            return value
        # JSON has one kind of number: 2 is a fine float, and 2.0 a fine integer.
        if (kind is float and type(value) is int) or (kind is int and type(value) is float and value.is_integer()):
            return kind(value)
        _refuse(value, path, _SCALARS[kind])

    return Shape({"type": _SCALARS[kind]}, convert)


def _array(item: Shape) -> Shape:
    def convert(value: Any, path: str) -> Any:
        if not isinstance(value, list):
            _refuse(value, path, "array")
        return [item.convert(entry, f"{path}[{index}]") for index, entry in enumerate(value)]

    return Shape({"type": "array", "items": item.schema}, convert)


def _mapping(item: Shape) -> Shape:
    def convert(value: Any, path: str) -> Any:
        if not isinstance(value, dict):
            _refuse(value, path, "object")
        return {key: item.convert(entry, f"{path}.{key}") for key, entry in value.items()}

    return Shape({"type": "object", "additionalProperties": item.schema}, convert)


def _union(options: list[Shape]) -> Shape:
    def convert(value: Any, path: str) -> Any:
        refusals = []
        keys = set(value) if isinstance(value, dict) else set()
        # Unknown keys are ignored, so the option that would drop the fewest goes first.
        for option in sorted(options, key=lambda option: len(keys.difference(option.schema.get("properties", keys)))):
            try:
                return option.convert(value, path)
            except PermanentError as refusal:
                refusals.append(str(refusal))
        raise PermanentError(", or ".join(refusals))

    return Shape({"anyOf": [option.schema for option in options]}, convert)


def _choice(choices: list[tuple[Any, Any]]) -> Shape:
    allowed = [written for written, _ in choices]

    def convert(value: Any, path: str) -> Any:
        for written, meant in choices:
            if value == written and isinstance(value, bool) == isinstance(written, bool):
                return meant
        _refuse(value, path, f"one of {json.dumps(allowed)}")

    return Shape({"enum": allowed}, convert)


def _refuse(value: Any, path: str, expected: str) -> NoReturn:
    found = json.dumps(value)
    raise PermanentError(f"{path}: expected {expected}, got {found if len(found) <= 40 else found[:40] + '...'}")
