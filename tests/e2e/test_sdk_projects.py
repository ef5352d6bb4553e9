"""From nothing to a running task, with only the binary, in a folder outside the repository."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys

import pytest
from harness import ROOT, sandmill, wait_until
from harness.cli import command_line
from harness.locations import CACHE, environment

# A first build installs the language's tools.
BUILD_SECONDS = 900
pytestmark = pytest.mark.timeout(2 * BUILD_SECONDS)

# The harness drops SANDMILL_ variables, but this one says where tools are already installed.
BUILD_ENV = {"CARGO_TARGET_DIR": str(CACHE / "cargo"), "SANDMILL_TOOLS_DIR": os.environ.get("SANDMILL_TOOLS_DIR", "")}
SOURCES = {"rust": "src/lib.rs", "python": "plugin.py", "js": "plugin.js", "c": "plugin.c", "go": "main.go"}
NATIVE_TESTS = {
    "rust": (["cargo", "test", "--lib"], "3 passed"),
    "python": ([sys.executable, "-m", "unittest"], "Ran 2 tests"),
    "js": (["npm", "test"], "pass 2"),
}


def new(language, folder, name="hello"):
    sandmill("new", name, "--lang", language, cwd=folder)
    return folder / name


def build(project, env=None, **options):
    return sandmill("build", cwd=project, env=BUILD_ENV | (env or {}), timeout=BUILD_SECONDS, **options)


def run(project, payload, **options):
    return sandmill(
        "run", f"{project.name}.wasm", "--payload", json.dumps(payload), cwd=project, timeout=180, **options
    )


@pytest.mark.parametrize("language", SOURCES)
def test_new_build_and_run(language, tmp_path):
    project = new(language, tmp_path)
    assert not [path for path in project.rglob("*") if path.is_symlink() or path.suffix in (".tmpl", ".pyc")]
    assert "*.wasm" in (project / ".gitignore").read_text()
    build(project)
    assert "Hello, Ada!" in run(project, {"name": "Ada"}).stdout
    assert "the name is empty" in run(project, {"name": ""}, status=1).stderr


@pytest.mark.parametrize("language", NATIVE_TESTS)
def test_a_new_project_passes_its_own_tests(language, tmp_path):
    command, summary = NATIVE_TESTS[language]
    project = new(language, tmp_path)
    done = subprocess.run(command, cwd=project, env=environment(BUILD_ENV), capture_output=True, text=True)
    assert done.returncode == 0 and summary in done.stdout + done.stderr, done.stdout + done.stderr


@pytest.mark.parametrize("language", ["rust", "python", "js", "c"])
def test_the_example_in_the_guide(language, tmp_path):
    guide = (ROOT / "docs/writing-plugins.md").read_text()
    [example] = re.findall(rf"```{language}\n(.*?)```", guide, re.DOTALL)
    payload, result = re.search(r"```console\n.*--payload '(.*)'\n(.*)", guide).groups()
    # Rust projects share a build folder, where cargo tells them apart by name.
    project = new(language, tmp_path, "word-count")
    (project / SOURCES[language]).write_text(example)
    build(project)
    assert run(project, json.loads(payload)).stdout.strip() == result


@pytest.mark.parametrize(
    ("language", "tool"), [("rust", "cargo"), ("python", "python3"), ("js", "node"), ("c", "python3"), ("go", "Go")]
)
def test_a_missing_tool_is_named(language, tool, tmp_path):
    (tmp_path / "bin").mkdir()
    for program in ("bash", "dirname", "mktemp", "rm"):
        (tmp_path / "bin" / program).symlink_to(shutil.which(program))
    error = build(new(language, tmp_path), env={"PATH": str(tmp_path / "bin")}, status=1).stderr
    assert tool in error and "is not on PATH; install" in error


@pytest.mark.parametrize(
    ("language", "mistake", "named"),
    [
        ("python", "import absent_module", "No module named 'absent_module'"),
        ("js", 'throw new Error("at the top level");', "at the top level"),
        ("c", "int broken = undeclared;", "plugin.c"),
    ],
)
def test_a_mistake_in_the_source_fails_the_build_and_is_named(language, mistake, named, tmp_path):
    project = new(language, tmp_path)
    with (project / SOURCES[language]).open("a") as source:
        source.write(mistake)
    assert named in build(project, status=1).stderr
    assert not list(project.glob("*.wasm"))


def test_a_watching_build_feeds_a_running_server(serve, tmp_path):
    server = serve()
    source = new("c", tmp_path) / "plugin.c"
    command = command_line("build", source.parent, "--watch", "--out", server.plugin_dir)
    with subprocess.Popen(command, env=environment(BUILD_ENV), start_new_session=True) as watcher:
        try:
            first = wait_until(lambda: server.plugin("hello").get("digest"), "the first build", BUILD_SECONDS)
            assert b"Hello, Ada!" in server.output("hello", payload={"name": "Ada"})
            source.write_text(source.read_text().replace("Hello", "Welcome"))
            server.wait_for_plugin("hello", lambda plugin: plugin["digest"] != first)
            assert b"Welcome, Ada!" in server.output("hello", payload={"name": "Ada"})
        finally:
            os.killpg(watcher.pid, signal.SIGKILL)


CUT_CHARACTERS = r"""
#include "sandmill/sandmill.h"

#define CUT "a\xE2\x82"

static sm_outcome parent(void) {
    if (sm_stage() > 0) return sm_complete(sm_text(sm_setting(CUT)));
    if (!sm_submit((sm_submission){.type = "other:" CUT})) return sm_fail("the type was accepted");
    const char *refusal = sm_spawn((sm_submission){
        .type = ":child",
        .group = CUT,
        .tags = (sm_tag[]){{CUT, CUT}, {"whole", "\xE2\x82\xAC"}, {0}},
        .options = "{\"label\": \"" CUT "\"}",
    });
    return refusal ? sm_fail("%s", refusal) : sm_next_stage(sm_text(""));
}

static sm_outcome child(void) {
    return sm_complete(sm_text(""));
}

static const sm_executor executors[] = {{.name = "main", .run = parent}, {.name = "child", .run = child}, {0}};
const sm_plugin sandmill_plugin = {.description = CUT, .executors = executors};
"""


def test_c_mends_every_string_that_is_not_utf8(serve, tmp_path):
    project = new("c", tmp_path)
    (project / "plugin.c").write_text(CUT_CHARACTERS)
    build(project)
    server = serve(plugins={"hello": (project / "hello.wasm").read_bytes()})
    parent = server.submit("hello", max_attempts=1)
    assert server.result(parent) == b""
    [child] = server.tasks(parent=parent)
    assert (child["group"], child["label"], child["tags"]) == ("a??", "a??", {"a??": "a??", "whole": "€"})
    assert server.plugin("hello")["description"] == "a??"
