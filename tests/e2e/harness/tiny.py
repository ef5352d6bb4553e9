"""Guests of a few instructions, for tests that need many versions or a manifest of their own."""

import functools
import json
import tempfile
from pathlib import Path

from .guests import assemble, wasm_tools
from .locations import ROOT

CONTRACT = (ROOT / "wit" / "plugin.wit").read_text()
WORLD = """
world tiny { include plugin; import wasi:clocks/monotonic-clock@0.2.0; }
package wasi:clocks@0.2.0 { interface monotonic-clock { now: func() -> u64; } }
"""
OUTCOMES = {"completed": 0, "retryable": 4, "failed": 5}


def plugin(text="ok", outcome="completed", *, manifest=None, version="1.0.0", contract=CONTRACT, fields="", code=""):
    """A plugin whose executors run `code`, and end with `outcome` and `text`. `fields` come first in its module."""
    manifest = manifest or {"executors": {"main": {}}}
    manifest = (manifest if isinstance(manifest, str) else json.dumps(manifest)).encode()
    module = f"""(module {fields}
        (memory (export "memory") 1)
        (data (i32.const 1024) "{escaped(text.encode())}")
        (data (i32.const 8192) "{escaped(manifest)}")
        (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) (i32.const 32768))
        (func (export "sandmill:plugin/executor@{version}#describe") (result i32)
            (i32.store (i32.const 0) (i32.const 8192))
            (i32.store (i32.const 4) (i32.const {len(manifest)}))
            (i32.const 0))
        (func (export "sandmill:plugin/executor@{version}#execute") (param i32 i32) (result i32)
            {code}
            (i32.store (i32.const 16) (i32.const {OUTCOMES[outcome]}))
            (i32.store (i32.const 24) (i32.const 1024))
            (i32.store (i32.const 28) (i32.const {len(text.encode())}))
            (i32.const 16)))"""
    return componentize(module, contract.replace("@1.0.0;", f"@{version};") + WORLD)


@functools.cache
def componentize(module, wit):
    with tempfile.TemporaryDirectory() as folder:
        wit_file = Path(folder) / "plugin.wit"
        wit_file.write_text(wit)
        embedded = wasm_tools("component", "embed", wit_file, "--world", "tiny", stdin=module.encode())
    return wasm_tools("component", "new", stdin=embedded)


def command(code="", fields=""):
    """A WASI preview 1 module whose `_start` runs `code`. `fields` come first in it."""
    return assemble(f'(module {fields} (memory $main (export "memory") 1) (func (export "_start") {code}))')


def escaped(content):
    return "".join(f"\\{byte:02x}" for byte in content)
