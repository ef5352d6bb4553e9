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
class Field:
    name: str
    hint: Any
    required: bool


@dataclass(frozen=True)
class Shape:
    schema: dict[str, Any]
    convert: Callable[[Any, str], Any]
    """Takes a JSON value and its path, for errors."""
    fields: list[Field] | None = None
    """Set if it reads only these keys of an object, and ignores the rest."""


class _ObjectError(PermanentError):
    """Says which keys were found good or bad, as converting them again would double the work at each depth."""

    def __init__(self, message: str, verdicts: dict[str, bool]) -> None:
        super().__init__(message)
        self.verdicts = verdicts


_ANYTHING = Shape({}, lambda value, _path: value)
_SCALARS = {bool: "boolean", int: "integer", float: "number", str: "string", types.NoneType: "null"}

Enclosing = dict[type, Shape]
"""The dataclasses met so far. One whose fields are still being read maps to a stand-in."""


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
        return _union([shape_of(argument, enclosing) for argument in arguments], enclosing)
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
        arguments: dict[str, Any] = {}
        for name, shape in shapes.items():
            if name in value:
                try:
                    arguments[name] = shape.convert(value[name], f"{path}.{name}")
                except PermanentError as refusal:
                    raise _ObjectError(str(refusal), dict.fromkeys(arguments, True) | {name: False}) from None
        try:
            return build(**arguments)
        except PermanentError as refusal:
            # The class's own check may have meant any of them.
            raise _ObjectError(str(refusal), dict.fromkeys(arguments, False)) from refusal

    schema: dict[str, Any] = {"type": "object"}
    if required:
        schema["required"] = required
    schema["properties"] = {name: shape.schema for name, shape in shapes.items()}
    return Shape(schema, convert, fields)


def _dataclass(cls: type, enclosing: Enclosing) -> Shape:
    if cls in enclosing:
        return enclosing[cls]
    hints = typing.get_type_hints(cls)
    fields = [
        Field(field.name, hints[field.name], field.default is field.default_factory is dataclasses.MISSING)
        for field in dataclasses.fields(cls)
        if field.init
    ]
    # For a class that contains itself: the schema stops there, and the conversion goes on.
    enclosing[cls] = Shape({"type": "object"}, lambda value, path: enclosing[cls].convert(value, path), fields)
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


def _union(options: list[Shape], enclosing: Enclosing) -> Shape:
    def convert(value: Any, path: str) -> Any:
        refused: list[tuple[Shape, PermanentError]] = []
        # Unknown keys are ignored, so the option that would drop the fewest goes first.
        for option in sorted(options, key=lambda option: (len(_dropped(option, value)), _lacks_key(option, value))):
            try:
                converted = option.convert(value, path)
            except PermanentError as refusal:
                refused.append((option, refusal))
                continue
            if not any(hides_mistake(option, better, refusal, value, path) for better, refusal in refused):
                return converted
        raise PermanentError(", or ".join(str(refusal) for _, refusal in refused))

    def hides_mistake(fallback: Shape, better: Shape, refusal: PermanentError, value: Any, path: str) -> bool:
        """Whether `fallback` drops a key whose value `better` rejects, though no tag rules `better` out."""
        dropped = _dropped(fallback, value)
        if not dropped or not better.fields:
            return False
        verdicts = refusal.verdicts if isinstance(refusal, _ObjectError) else {}

        def fits(field: Field) -> bool:
            if field.name not in value:
                return not field.required
            try:
                shape_of(field.hint, enclosing).convert(value[field.name], f"{path}.{field.name}")
            except PermanentError:
                return False
            return True

        def is_tag(field: Field) -> bool:
            # A choice of values that only `better` reads is a setting like any other.
            is_shared = field.name in value and field.name not in dropped
            return typing.get_origin(field.hint) is Literal and (is_shared or len(typing.get_args(field.hint)) == 1)

        if not all(fits(field) for field in better.fields if is_tag(field)):
            return False
        lost = (field for field in better.fields if field.name in dropped)
        return not all(verdicts[field.name] if field.name in verdicts else fits(field) for field in lost)

    return Shape({"anyOf": [option.schema for option in options]}, convert)


def _dropped(shape: Shape, value: Any) -> set[str]:
    if shape.fields is None or not isinstance(value, dict):
        return set()
    return set(value).difference(field.name for field in shape.fields)


def _lacks_key(shape: Shape, value: Any) -> bool:
    return isinstance(value, dict) and any(field.required and field.name not in value for field in shape.fields or ())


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
