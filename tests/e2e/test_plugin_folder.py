"""The plugin folder is the truth, however its content got there."""

import os
import shutil
import time

import pytest
from harness import assemble, digest, revised, tiny, wait_until
from harness.load import steady_load
from harness.probe import MIB, outcomes

FRESH = {"defaults": {"on_duplicate": "allow"}}


@pytest.fixture
def own_cache(tmp_path):
    return {"cache_dir": tmp_path / "cache", **FRESH}


def wait_for_a_scan(server):
    """Removing a plugin compiles nothing, and shows that the folder has been read again."""
    (server.plugin_dir / "witness.wasm").unlink()
    wait_until(lambda: not server.plugin("witness"), "the folder to be read")


def test_a_dropped_file_serves_under_its_own_name(serve):
    server = serve()
    assert server.get("/v1/plugins") == {"plugins": []}
    manifest = {"version": "1.2.0", "description": "Tiny", "executors": {"main": {}, "other": {}}}
    wasm = tiny.plugin("hello", manifest=manifest)
    plugin = server.install("first", wasm)
    assert (plugin["status"], plugin["error"], plugin["types"]) == ("ready", None, ["first", "first:other"])
    assert (plugin["version"], plugin["description"], plugin["kind"]) == ("1.2.0", "Tiny", "component")
    assert server.get("/v1/plugins/first") == plugin
    assert server.install("second", wasm)["types"] == ["second", "second:other"]
    assert server.output("second:other") == b"hello"


def test_dotfiles_other_extensions_and_precompiled_files_are_not_loaded(serve, own_cache):
    server = serve(plugins={"real": tiny.plugin()}, config=own_cache)
    [precompiled] = (own_cache["cache_dir"] / "code").iterdir()
    for name in (".hidden.wasm", "real.wasm.tmp", "real.wasm~", "real.cwasm", "notes.txt"):
        (server.plugin_dir / name).write_bytes(tiny.plugin("ignored"))
    server.drop("native", precompiled)
    assert server.wait_for_plugin("native", lambda plugin: plugin["error"])["status"] == "failed"
    assert [plugin["name"] for plugin in server.get("/v1/plugins")["plugins"]] == ["native", "real"]
    assert server.output("real") == b"ok"


@pytest.mark.parametrize(
    "config", [{"watch": False}, {"rescan_interval": "1h"}], ids=["by the rescan alone", "by events alone"]
)
def test_every_version_loads_whether_it_comes_by_rename_by_copy_or_after_a_delete(serve, config, tmp_path):
    server = serve(config={**config, **FRESH})
    source, target = tmp_path / "built.wasm", server.plugin_dir / "tiny.wasm"

    def recreate(source, target):
        target.unlink()
        shutil.copyfile(source, target)

    # copy2 gives each version the same size and the same time of modification.
    for number, replace in enumerate([os.rename, shutil.copy2, recreate] * 3):
        wasm = tiny.plugin(f"version {number}")
        source.write_bytes(wasm)
        os.utime(source, (1_000_000_000, 1_000_000_000))
        replace(source, target)
        server.wait_for_version("tiny", digest(wasm))
        assert server.output("tiny") == b"version %d" % number


def test_a_folder_that_is_replaced_or_reached_through_links_is_followed(serve, tmp_path):
    server = serve(plugins={"tiny": tiny.plugin("old")}, config=FRESH)
    shutil.rmtree(server.plugin_dir)
    for number in range(2):
        release = tmp_path / f"release{number}"
        release.mkdir()
        (release / "built").write_bytes(tiny.plugin(f"version {number}"))
        (release / "tiny.wasm").symlink_to("built")
        (tmp_path / "link").symlink_to(release)
        (tmp_path / "link").replace(server.plugin_dir)
        server.wait_for_version("tiny", digest(release / "built"))
        assert server.output("tiny") == b"version %d" % number


def test_overwriting_a_plugin_in_slow_chunks_fails_no_task(serve):
    server = serve("echo")
    new = revised("echo", "slow")
    with steady_load(server, "echo") as load, (server.plugin_dir / "echo.wasm").open("wb", buffering=0) as file:
        chunk = len(new) // 8 + 1
        for offset in range(0, len(new), chunk):
            load.wait_for_more(5)
            file.write(new[offset : offset + chunk])
            time.sleep(0.15)
        server.wait_for_version("echo", digest(new))
        load.wait_for_more(5)
    assert load.digests == {digest("echo"), digest(new)}


def test_a_running_attempt_finishes_on_its_version(serve_probe, gate):
    server = serve_probe()
    task_id = gate.hold(server)
    server.install("probe", tiny.plugin())
    gate.open()
    task = server.wait(task_id, "completed")
    assert (outcomes(task), task["attempts"][0]["digest"]) == (["completed"], digest("probe"))


def test_the_last_good_version_serves_while_the_file_is_bad_also_after_a_restart(serve, own_cache):
    good = tiny.plugin("good")
    server = serve(plugins={"tiny": good}, config=own_cache)
    server.drop("tiny", good[:-40])
    for _ in range(2):
        plugin = server.wait_for_plugin("tiny", lambda plugin: plugin["error"])
        assert (plugin["status"], plugin["digest"], server.output("tiny")) == ("ready", digest(good), b"good")
        server.crash_and_restart()
    assert server.install("tiny", tiny.plugin("mended"))["error"] is None


def test_each_kind_of_unusable_file_is_explained_and_not_compiled_again(serve, own_cache):
    future_contract = tiny.CONTRACT.replace("interface task {", "interface task { teleport: func();")
    future_import = '(import "sandmill:plugin/task@1.9.0" "teleport" (func))'
    unusable = {
        "newer-major": (tiny.plugin(version="2.0.0"), "upgrade"),
        "newer-minor": (tiny.plugin(version="1.9.0", contract=future_contract, fields=future_import), "upgrade"),
        "library": (assemble('(module (func (export "add")))'), "_start"),
        "browser": (tiny.command(fields='(import "env" "alert" (func))'), "alert"),
        "stranger": (assemble("(component)"), "export"),
        "empty": (b"", "empty"),
        "text": (b"<html>404 Not Found</html>", "not WebAssembly"),
        "no-json": (tiny.plugin(manifest="{"), "manifest"),
        "no-executors": (tiny.plugin(manifest={"executors": {}}), "executors"),
        "impostor": (tiny.plugin(manifest={"executors": {"echo:main": {}}}), "executor name"),
        "traps": (tiny.plugin(fields="(func $start unreachable) (start $start)"), "unreachable"),
    }
    plugins = {name: wasm for name, (wasm, _) in unusable.items()}
    server = serve(plugins={**plugins, "witness": tiny.plugin()}, config=own_cache)
    for name, (_, words) in unusable.items():
        plugin = server.plugin(name)
        assert (name, plugin["status"], plugin["types"]) == (name, "failed", [])
        assert words in plugin["error"]
        assert "\n" not in plugin["error"]

    compiled = server.compiler_work()
    for name, wasm in plugins.items():
        server.drop(name, wasm)
    wait_for_a_scan(server)
    assert server.compiler_work() == compiled


def test_a_plugin_for_a_later_minor_contract_loads_if_it_uses_nothing_new(serve):
    manifest = {"executors": {"main": {"colour": "red"}}, "telemetry": True}
    server = serve(plugins={"tiny": tiny.plugin(version="1.9.0", manifest=manifest)})
    assert server.output("tiny") == b"ok"
    warnings = " ".join(server.plugin("tiny")["warnings"])
    assert "colour" in warnings
    assert "telemetry" in warnings


def test_reading_touching_and_restarting_compile_nothing(serve, own_cache):
    server = serve(plugins={"tiny": tiny.plugin(), "witness": tiny.plugin("witness")}, config=own_cache)
    compiled, loaded_at = server.compiler_work(), server.plugin("tiny")["loaded_at"]
    assert compiled > 0
    file = server.plugin_dir / "tiny.wasm"
    file.write_bytes(file.read_bytes())
    file.touch()
    file.chmod(0o600)
    wait_for_a_scan(server)
    assert (server.compiler_work(), server.plugin("tiny")["loaded_at"]) == (compiled, loaded_at)
    server.crash_and_restart()
    assert (server.output("tiny"), server.compiler_work()) == (b"ok", 0)


@pytest.mark.parametrize("damage", [lambda old: old[: len(old) // 2], lambda old: old[:4200] + bytes(64) + old[4264:]])
def test_a_damaged_cache_entry_is_a_miss(serve, own_cache, damage):
    server = serve(plugins={"tiny": tiny.plugin()}, config=own_cache)
    server.stop()
    for path in own_cache["cache_dir"].rglob("*"):
        if path.is_file():
            path.write_bytes(damage(path.read_bytes()))
    server.start()
    assert server.output("tiny") == b"ok"
    assert server.compiler_work() > 0


@pytest.mark.parametrize(
    ("config", "setting"),
    [
        ({"compile": {"timeout": "1ms"}}, "compile.timeout"),
        ({"compile": {"memory": "4MiB"}}, "compile.memory"),
        ({"limits": {"plugin_file": "1KiB"}}, "limits.plugin_file"),
    ],
)
def test_a_plugin_past_its_budget_is_refused_with_the_setting_named(serve, own_cache, config, setting):
    server = serve("probe", config={**own_cache, **config})
    assert setting in server.plugin("probe")["error"]


def test_a_hundred_reloads_under_load_fail_no_task_and_leak_no_memory(serve):
    # The bulk makes a version that is never freed show.
    bulk = f'(memory $bulk 32) (data (memory $bulk) (i32.const 0) "{"x" * 2 * MIB}")'
    base = tiny.command(fields=bulk)
    server = serve(plugins={"bulky": base})
    with steady_load(server, "bulky") as load:
        for number in range(110):
            server.install("bulky", revised(base, number % 5))
            if number == 9:
                load.wait_for_more(50)
                settled = server.memory()
        load.wait_for_more(50)
    assert len(load.digests) >= 5
    assert server.memory() - settled < 60 * MIB
