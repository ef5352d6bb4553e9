"""The component's exports. The build imports this module and takes a snapshot, from which each instance starts."""

import importlib
import io
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from wit_world import exports
from wit_world.exports import executor

from ._encoding import to_json
from ._host import HostTask
from ._late_imports import PackedSources
from ._outcome import Outcome
from ._plugin import Plugin

# The standard library often imports these on first use, which would cost each fresh instance a compile.
for _module in ("_strptime", "encodings.latin_1", "encodings.utf_8_sig", "heapq"):
    importlib.import_module(_module)


def _load() -> Plugin:
    plugin = getattr(importlib.import_module("plugin"), "plugin", None)
    if not isinstance(plugin, Plugin):
        raise TypeError("plugin.py must have a line such as `plugin = Plugin()`")
    if not plugin.manifest()["executors"]:
        raise TypeError("the plugin has no executors: put @plugin.executor above a function")
    return plugin


_plugin = _load()
_manifest = to_json(_plugin.manifest())
_seeded = False
sys.meta_path.append(PackedSources())

# An attempt can be stopped at any moment, and its log should hold all that it printed until then.
if isinstance(sys.stdout, io.TextIOWrapper):
    sys.stdout.reconfigure(line_buffering=True)


@contextmanager
def _attempt() -> Iterator[HostTask]:
    global _seeded
    if not _seeded:
        # The snapshot holds the seed that the build drew.
        random.seed()
        _seeded = True
    try:
        yield HostTask()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()


def _lower(outcome: Outcome) -> executor.Outcome:
    match outcome.kind:
        case "completed":
            return executor.Outcome_Completed(outcome.data)
        case "next-stage":
            return executor.Outcome_NextStage(outcome.data)
        case "suspend":
            return executor.Outcome_Suspend(outcome.message)
        case "snooze":
            return executor.Outcome_Snooze(outcome.after_ms or 0)
        case "retryable":
            return executor.Outcome_Retryable(executor.Retry(outcome.message, outcome.after_ms))
        case "failed":
            return executor.Outcome_Failed(outcome.message)


class Executor(exports.Executor):
    def describe(self) -> str:
        return _manifest

    def execute(self, name: str) -> executor.Outcome:
        with _attempt() as task:
            return _lower(_plugin._execute(name, task))


class CancelHook(exports.CancelHook):
    def on_cancel(self, name: str) -> None:
        with _attempt() as task:
            _plugin._cancel(name, task)
