"""What the cases need, built or installed on first use."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from .processes import BenchError, Command, output_of

BENCH = Path(__file__).resolve().parent.parent
ROOT = BENCH.parent
TARGET = ROOT / "target"
CARGO_TARGET = Path(os.environ.get("CARGO_TARGET_DIR", TARGET)).resolve()
PEERS = BENCH / "peers"
# The same major version as the host's.
STOCK_WASMTIME = "48.0.0"


def build(command: Command, folder: Path = ROOT, **environment: str) -> None:
    words = [str(word) for word in command]
    variables = os.environ | {"CARGO_TARGET_DIR": str(CARGO_TARGET)} | environment
    if subprocess.run(words, cwd=folder, env=variables, stdout=sys.stderr).returncode != 0:
        raise BenchError(f"`{' '.join(words)}` failed; its output is above")


def tool(name: str, package: str, *folders: Path) -> Path:
    """Finds a program in `folders` or on PATH, or else installs the Debian package that has it."""
    path = os.pathsep.join([*map(str, folders), os.environ["PATH"]])
    if not shutil.which(name, path=path) and shutil.which("apt-get") and os.geteuid() == 0:
        build(["apt-get", "update", "-qq"])
        build(["apt-get", "install", "-qq", "--no-install-recommends", package], DEBIAN_FRONTEND="noninteractive")
    if found := shutil.which(name, path=path):
        return Path(found)
    raise BenchError(f"{name} is not on PATH; install it (on Debian: sudo apt-get install {package})")


def sandmill() -> Path:
    build(["cargo", "build", "--locked", "--release"])
    return CARGO_TARGET / "release/sandmill"


@cache
def _guests(script: str, kind: str) -> None:
    build([ROOT / "scripts" / script, kind])


def echo() -> Path:
    _guests("build-rust-guests.sh", "plugins")
    return TARGET / "plugins/echo.wasm"


def rust_guest(name: str) -> Path:
    _guests("build-rust-guests.sh", "tests")
    return TARGET / f"test-guests/{name}.wasm"


def script_guest(name: str) -> Path:
    _guests("build-script-guests.sh", "tests")
    return TARGET / f"test-guests/{name}.wasm"


def go_guest(binary: Path) -> Path:
    """The Go template, as it comes. Its project is kept, because it holds the Go toolchain."""
    project = CARGO_TARGET / "bench/greeter"
    if not project.exists():
        project.parent.mkdir(parents=True, exist_ok=True)
        build([binary, "new", project.name, "--lang", "go"], project.parent)
    build([binary, "build"], project)
    return project / f"{project.name}.wasm"


def _example(name: str, *flags: str, **environment: str) -> None:
    selection = ["--package", name, "--example", name, "--target-dir", CARGO_TARGET / "bench"]
    build(["cargo", "build", "--locked", "--release", *selection, *flags], BENCH, **environment)


@cache
def native(name: str) -> Path:
    _example(name)
    return CARGO_TARGET / "bench/release/examples" / name


@cache
def wasm_workload() -> Path:
    rustc = output_of([ROOT / "scripts/wasm-rustc.sh"], timeout=None).strip()
    _example("workload", "--target", "wasm32-wasip2", RUSTC=rustc, RUSTFLAGS="-C target-feature=+simd128")
    return CARGO_TARGET / "bench/wasm32-wasip2/release/examples/workload.wasm"


def node_peer(script: str) -> Command:
    folder = PEERS / "node"
    node = tool("node", "nodejs")
    installed = folder / "node_modules/.package-lock.json"
    if not installed.exists() or installed.stat().st_mtime < (folder / "package-lock.json").stat().st_mtime:
        build([tool("npm", "npm"), "ci", "--ignore-scripts", "--no-audit", "--no-fund"], folder)
    return [node, folder / script]


@cache
def browser() -> Command:
    build([ROOT / "scripts/dev-tools.sh"])
    return [ROOT / ".venv/bin/python", BENCH / "browser.py", tool("chromium", "chromium")]


def stock_wasmtime() -> Command:
    packages = CARGO_TARGET / f"bench/wasmtime-{STOCK_WASMTIME}"
    if not packages.exists():
        build([sys.executable, "-m", "pip", "install", "--quiet", "--target", packages, f"wasmtime=={STOCK_WASMTIME}"])
    return ["env", f"PYTHONPATH={packages}", sys.executable, PEERS / "stock_wasmtime.py"]
