"""Where the things under test are."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
# Kept between runs: compiled guests and fetched packages.
CACHE = ROOT / "target" / "e2e"


def binary():
    default = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release" / "sandmill"
    path = Path(os.environ.get("SANDMILL_BIN", default)).resolve()
    assert path.is_file(), f"{path} is missing; run `cargo build --release`, or set SANDMILL_BIN"
    return path


def cache_with_shared_code(folder):
    """A cache also remembers each plugin folder's past, which must not reach a later test that has the same path."""
    shared = CACHE / "compiled" / "code"
    shared.mkdir(parents=True, exist_ok=True)
    if not folder.exists():
        folder.mkdir(parents=True)
        (folder / "code").symlink_to(shared)
    return folder


def environment(extra=None):
    """The environment of a Sandmill process: free of the developer's own settings, with the shared compile cache."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("SANDMILL_")}
    return {**inherited, "SANDMILL_CACHE_DIR": str(CACHE / "compiled"), **(extra or {})}
