"""Keeps `import` working after the build, when the files are gone.

Packages and the standard library import inside functions: even `Counter.most_common` does.
"""

import importlib.util
import os
import sys
import zlib
from collections.abc import Iterator
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

_UNUSABLE = {"curses", "ensurepip", "idlelib", "pydoc_data", "test", "tkinter", "turtle", "turtledemo", "venv"}


class PackedSources(Loader):
    """A finder and loader that holds, compressed, the source of each module that has not been imported yet."""

    def __init__(self) -> None:
        self._modules: dict[str, tuple[str, bytes]] = {}
        for root in sys.path:
            for name, path in _modules_in(root, ""):
                if name not in sys.modules and name not in self._modules:
                    with open(path, "rb") as source:
                        self._modules[name] = path, zlib.compress(source.read())

    def find_spec(self, name: str, _path: object, _target: object = None, /) -> ModuleSpec | None:
        if name not in self._modules:
            return None
        path, _ = self._modules[name]
        folders = [os.path.dirname(path)] if path.endswith("/__init__.py") else None
        return importlib.util.spec_from_file_location(name, path, loader=self, submodule_search_locations=folders)

    def exec_module(self, module: ModuleType) -> None:
        path, packed = self._modules[module.__name__]
        exec(compile(zlib.decompress(packed), path, "exec", dont_inherit=True), vars(module))


def _modules_in(folder: str, prefix: str) -> Iterator[tuple[str, str]]:
    for entry in os.listdir(folder) if os.path.isdir(folder) else ():
        stem, path = entry.removesuffix(".py"), f"{folder}/{entry}"
        if "." in stem or prefix + stem in _UNUSABLE:
            continue
        if entry == "__init__.py":
            yield prefix.removesuffix("."), path
        elif entry.endswith(".py"):
            yield prefix + stem, path
        else:
            yield from _modules_in(path, f"{prefix}{stem}.")
