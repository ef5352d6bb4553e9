"""Every 1.x host runs every 1.x plugin that was built before it."""

import json

import pytest
from harness import ROOT
from harness.guests import wasm_tools

FROZEN = ROOT / "tests/guests/conformance/frozen"
FIRST = (FROZEN / "plugin-1.0.0.wit").read_text()


def promises(wit):
    """Each thing in a contract that a built plugin relies on, by name, with its whole structure."""
    package = json.loads(wasm_tools("component", "wit", "--json", "--no-docs", stdin=wit.encode()))
    interfaces = package["interfaces"]

    def expand(value):
        if isinstance(value, list):
            return [expand(item) for item in value]
        if isinstance(value, dict):
            return {key: expand(member) for key, member in value.items() if key not in ("docs", "stability")}
        if isinstance(value, int):
            definition = package["types"][value]
            return [definition["name"], expand(definition["kind"])]
        return value

    def names(items):
        return sorted(interfaces[item["interface"]["id"]]["name"] for item in items.values())

    found = {"the package": package["packages"][0]["name"].partition(".")[0]}
    exported = {name for world in package["worlds"] for name in names(world["exports"])}
    for interface in interfaces:
        for name, member in {**interface["types"], **interface["functions"]}.items():
            found[f"{interface['name']}.{name}"] = expand(member)
        if interface["name"] in exported:
            found[f"the functions of {interface['name']}"] = sorted(interface["functions"])
    for world in package["worlds"]:
        found[f"the exports of {world['name']}"] = names(world["exports"])
        found |= {f"{world['name']} imports {name}": True for name in names(world["imports"])}
    return found


def broken_by(wit):
    kept = promises(wit)
    return [name for name, promise in promises(FIRST).items() if kept.get(name) != promise]


def edited(old, new):
    assert old in FIRST
    return FIRST.replace(old, new, 1)


def test_the_contract_keeps_the_promises_of_its_first_version():
    assert broken_by((ROOT / "wit/plugin.wit").read_text()) == []


@pytest.mark.parametrize(
    ("old", "new", "broken"),
    [
        ("@1.0.0", "@2.0.0", "the package"),
        ("stage: func() -> u32;", "", "task.stage"),
        ("attempt: func() -> u32", "attempt: func() -> u64", "task.attempt"),
        ("net-tx: u64", "net-tx: u64, gpu: u64", "spawning.[method]submission.set-expected-io"),
        ("failed(string),", "failed(string), skipped,", "executor.execute"),
        ("describe: func() -> string;", "describe: func() -> string; warm-up: func();", "the functions of executor"),
        ("export executor;", "export executor; export progress;", "the exports of plugin"),
        ("import progress;", "", "plugin imports progress"),
    ],
)
def test_a_breaking_change_is_noticed(old, new, broken):
    assert broken in broken_by(edited(old, new))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("@1.0.0", "@1.1.0"),
        ("id: func() -> u64;", "record node { name: string } ran-on: func() -> node; id: func() -> u64;"),
        ("set-group: func", "set-label: func(label: string); set-group: func"),
        ("world plugin {", "interface warm { up: func(); } world w { include plugin; export warm; } world plugin {"),
    ],
)
def test_the_contract_may_grow(old, new):
    assert broken_by(edited(old, new)) == []


def test_a_plugin_built_against_the_first_version_with_no_sdk_runs(serve):
    embed = ["component", "embed", FROZEN / "plugin-1.0.0.wit", "--world", "plugin-with-cancel-hook"]
    module = wasm_tools(*embed, stdin=(FROZEN / "bare.wat").read_bytes())
    server = serve(plugins={"bare": wasm_tools("component", "new", stdin=module)})
    assert server.output("bare", payload_text="as it was") == b"as it was"
    assert server.plugin("bare")["warnings"] == []
