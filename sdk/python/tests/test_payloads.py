"""Type hints as payload schemas and conversions."""

import enum
from dataclasses import dataclass, field
from typing import Literal

import pytest
from sandmill import PermanentError, Plugin, Task
from sandmill.testing import MemoryTask


class Colour(enum.Enum):
    RED = "red"


@dataclass
class Node:
    name: str
    branches: list["Node"] = field(default_factory=list)


@dataclass
class Leaf:
    value: int


@dataclass
class Tree:
    children: "list[Leaf | Tree]" = field(default_factory=list)


@dataclass
class Plain:
    path: str


@dataclass
class Careful:
    path: str
    dry_run: bool = False
    mode: Literal["fast", "safe"] = "fast"
    copies: int = 1

    def __post_init__(self):
        if self.copies < 1:
            raise PermanentError("too few copies")


@dataclass
class Numbered:
    path: int
    dry_run: bool = False


@dataclass
class Move:
    path: str
    dry_run: bool
    kind: Literal["move"]


@dataclass
class Copy:
    dry_run: bool
    kind: Literal["copy", "clone"]


@dataclass
class Remove:
    kind: Literal["remove"]


@dataclass
class Chain:
    rest: "Plain | Chain"
    path: str


def plugin_of(function):
    plugin = Plugin()
    plugin.executor(name="main")(function)
    return plugin


def taking(hint):
    def main(payload):
        return repr(payload)

    main.__annotations__ = {"payload": hint}
    return plugin_of(main)


def schema_of(plugin):
    return plugin.manifest()["executors"]["main"].get("payload_schema")


@pytest.mark.parametrize(
    ("hint", "payload", "value"),
    [
        (bytes, b"\xff", b"\xff"),
        (str, "é", "é"),
        (int, "2.0", 2),
        (float, "2", 2.0),
        (int | None, "", None),
        (dict[str, int], "", {}),
        (dict[str, list[bool]], '{"a": [true]}', {"a": [True]}),
        (Literal["a", 1], "1", 1),
        (Colour, '"red"', Colour.RED),
        (Node, '{"name": "a", "branches": [{"name": "b"}]}', Node("a", [Node("b")])),
    ],
)
def test_a_payload_becomes_the_hinted_type(hint, payload, value):
    assert MemoryTask(payload).run(taking(hint)).data.decode() == repr(value)


@pytest.mark.parametrize(
    ("hint", "payload", "error"),
    [
        (str, b"\xff", "not UTF-8"),
        (int, "{", "not JSON"),
        (int, "true", "payload: expected integer, got true"),
        (Literal[1], "true", "expected one of [1]"),
        (list[int], '[1, "x"]', 'payload[1]: expected integer, got "x"'),
        (Node, '{"name": "a", "branches": [{}]}', "payload.branches[0].name is missing"),
    ],
)
def test_a_payload_of_another_shape_fails_for_good_and_says_where(hint, payload, error):
    outcome = MemoryTask(payload).run(taking(hint))
    assert outcome.kind == "failed"
    assert error in outcome.message


def test_parameters_are_the_keys_of_an_object():
    def main(task: Task, name: str, times: int = 1):
        return [task.id, name, times]

    plugin = plugin_of(main)
    assert MemoryTask({"name": "Ada", "other": 0}, id=7).run(plugin).json() == [7, "Ada", 1]
    assert schema_of(plugin) == {
        "type": "object",
        "required": ["name"],
        "properties": {"name": {"type": "string"}, "times": {"type": "integer"}},
    }


def test_an_empty_payload_will_do_when_no_key_is_required():
    plugin = plugin_of(lambda name="world": name)
    assert MemoryTask().run(plugin).data == b"world"


def test_raw_payloads_have_no_schema():
    assert [schema_of(plugin) for plugin in (taking(bytes), taking(str), plugin_of(lambda: None))] == [None] * 3


def test_a_function_that_cannot_be_called_is_refused_at_once():
    async def waiting():
        pass

    with pytest.raises(TypeError, match="not async def"):
        plugin_of(waiting)
    with pytest.raises(TypeError, match="cannot be passed by name"):
        plugin_of(lambda *values: None)
    with pytest.raises(TypeError, match="cannot be read from JSON"):
        taking(set[int])


def test_a_union_takes_the_dataclass_that_uses_the_most_keys():
    plugin = Plugin()

    @plugin.executor
    def main(payload: Plain | Careful):
        return type(payload).__name__

    assert MemoryTask({"path": "a"}).run(plugin).data == b"Plain"
    assert MemoryTask({"path": "a", "dry_run": True}).run(plugin).data == b"Careful"


def test_an_empty_payload_leaves_the_default_of_the_payload_parameter():
    plugin = Plugin()

    @plugin.executor
    def main(payload: str = "hi"):
        return payload

    assert [MemoryTask(payload).run(plugin).data for payload in (None, "there")] == [b"hi", b"there"]


@pytest.mark.parametrize(
    ("hint", "payload", "value"),
    [
        (Tree, {"children": [{"value": 1, "note": "x"}, {"children": []}]}, Tree([Leaf(1), Tree()])),
        (Careful | Plain, {"path": "a", "note": "x"}, Careful("a")),
        (Numbered | Plain, {"path": "a", "dry_run": True}, Plain("a")),
        (Numbered | Leaf, {"value": 1, "dry_run": "x"}, Leaf(1)),
        (Careful | dict, {"path": "a", "dry_run": "x"}, {"path": "a", "dry_run": "x"}),
        (Move | Plain, {"path": "a", "dry_run": "x", "kind": "other"}, Plain("a")),
        (Move | Plain, {"path": "a", "dry_run": "x"}, Plain("a")),
        (Copy | Remove, {"dry_run": "x", "kind": "remove"}, Remove("remove")),
    ],
)
def test_a_union_takes_the_option_that_was_meant(hint, payload, value):
    assert MemoryTask(payload).run(taking(hint)).data.decode() == repr(value)


@pytest.mark.parametrize(
    ("hint", "payload", "error"),
    [
        (Plain | Careful, {"path": "a", "dry_run": "true"}, "payload.dry_run: expected boolean"),
        (Plain | Careful | None, {"path": "a", "mode": "sfae"}, "payload.mode: expected one of"),
        (Plain | Careful, {"path": "a", "copies": 0}, "too few copies"),
        (Plain | Numbered, {"path": "a", "dry_run": "true"}, "payload.path: expected integer"),
        (Plain | Move, {"path": "a", "dry_run": "true", "kind": "move"}, "payload.dry_run: expected boolean"),
    ],
)
def test_a_union_does_not_drop_a_key_to_get_past_its_wrong_value(hint, payload, error):
    outcome = MemoryTask(payload).run(taking(hint))
    assert outcome.kind == "failed"
    assert error in outcome.message


def test_nested_unions_read_each_value_once():
    payload = None
    for _ in range(50):
        payload = {"path": "a", "rest": payload}
    assert MemoryTask(payload).run(taking(Plain | Chain)).kind == "failed"


@pytest.mark.parametrize(("hint", "value"), [(int, 5), (Leaf, 5), (int | None, None), (str, "null\n")])
def test_null_leaves_the_default_of_a_payload_that_cannot_be_none(hint, value):
    def main(payload=5):
        return repr(payload)

    main.__annotations__ = {"payload": hint}
    assert MemoryTask(b"null\n").run(plugin_of(main)).data.decode() == repr(value)
