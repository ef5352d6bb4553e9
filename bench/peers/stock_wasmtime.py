"""Runs a WASI command in unmodified wasmtime, which meters nothing, with FOLDER as /data.

Usage: stock_wasmtime.py FILE.wasm FOLDER [ARGUMENT...]
"""

import sys

# The benchmark installs this package for itself, out of the type checker's sight.
from wasmtime import Engine, Store, WasiConfig, component  # type: ignore[import-not-found, unused-ignore]


def main(wasm: str, folder: str, *arguments: str) -> None:
    wasi = WasiConfig()
    wasi.argv = [wasm, *arguments]
    wasi.inherit_stdout()
    wasi.inherit_stderr()
    wasi.preopen_dir(folder, "/data")
    engine = Engine()
    store = Store(engine)
    store.set_wasi(wasi)
    linker = component.Linker(engine)
    linker.add_wasip2()
    instance = linker.instantiate(store, component.Component.from_file(engine, wasm))
    interface = instance.get_export_index(store, "wasi:cli/run@0.2.0")
    instance.get_func(store, instance.get_export_index(store, "run", interface))(store)


if __name__ == "__main__":
    main(*sys.argv[1:])
