"""Health, metrics and the server's own log."""

import json
import re

from harness import wait_until
from harness.probe import NOOP

SAMPLE = re.compile(r'(\w+)(\{(?:\w+="(?:[^"\\]|\\.)*",?)*\})? (\S+)')


def metrics(server):
    lines = server.call("GET", "/metrics").body.decode().splitlines()
    samples = [SAMPLE.fullmatch(line) for line in lines if not line.startswith("#")]
    assert all(samples), lines
    return {sample[1] + (sample[2] or ""): float(sample[3]) for sample in samples}


def test_metrics_follow_the_tasks(serve_probe, gate):
    server = serve_probe()
    server.submit_batch([NOOP] * 3 + [{"type": "probe:fail"}])
    server.wait_until_idle()
    gate.hold(server)
    values = metrics(server)
    assert all(name.startswith("sandmill_") for name in values)
    assert [values[f'sandmill_tasks{{state="{state}"}}'] for state in ("completed", "failed", "running")] == [3, 1, 1]


def test_callers_cannot_multiply_the_series(serve_probe):
    server = serve_probe()

    def submit(numbers):
        own = [{"group": f"g{n}", "tags": {f"t{n}": "v"}, "label": str(n)} for n in numbers]
        server.submit_batch({**NOOP, **fields} for fields in own)
        server.submit_batch({"type": f"unknown{n}", "allow_unknown": True} for n in numbers)
        wait_until(lambda: server.count(state="completed") == numbers.stop, "the known tasks to complete")
        server.request("GET", f"/no/such/page/{numbers.stop}")
        return len(metrics(server))

    assert submit(range(300)) == submit(range(300, 600))


def test_the_log_can_be_json(serve_probe):
    server = serve_probe(args=["--log-format", "json"])
    server.failure("probe:fail", payload={"message": "two\nlines"})
    server.stop()
    records = [json.loads(line) for line in server.log().splitlines()]
    assert all({"timestamp", "level"} <= record.keys() for record in records)
    assert any("probe" in json.dumps(record) for record in records)


def test_guests_and_callers_cannot_forge_lines_or_drive_the_terminal_through_the_log(serve_probe):
    server = serve_probe()
    hostile = "\x1b[2J\x1b]0;title\x07\nFORGED"
    server.failure("probe:fail", payload={"message": hostile}, label=hostile, group=hostile)
    (server.plugin_dir / f"{hostile}.wasm").write_bytes(b"junk")
    server.install("later", "echo")
    server.stop()
    assert not re.search("[\x1b\x07]|^FORGED", server.log(), re.MULTILINE)
