"""Python values as the bytes of a result, a state or a payload."""

import dataclasses
import enum
import json


def encode(value: object) -> bytes:
    """None is empty, bytes stay as they are, a string is its UTF-8, and anything else is its JSON."""
    if value is None:
        return b""
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    return (value if isinstance(value, str) else to_json(value)).encode()


def to_json(value: object) -> str:
    return _ENCODER.encode(value)


def printable(message: object) -> str:
    """The contract's strings are valid UTF-8, which a Python string need not be."""
    return str(message).encode(errors="backslashreplace").decode()


def _plain(value: object) -> object:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, enum.Enum):
        return value.value
    raise TypeError(f"a {type(value).__name__} has no JSON form: convert it to a dict, list, string or number")


_ENCODER = json.JSONEncoder(default=_plain, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
