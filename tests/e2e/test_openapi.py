"""The API against its own description."""

import subprocess
import sys

import pytest
from harness.probe import NOOP

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@pytest.mark.both_stores
def test_generated_requests_meet_no_server_error_and_no_mismatch(serve_probe, gate, store, tmp_path, size):
    server = serve_probe("echo")
    server.run("probe:fan", payload={"count": 2}, tags={"a": "b"})
    server.run("probe:fail")
    server.submit("probe:suspend")
    gate.hold(server)
    server.put("/v1/schedules/nightly", {"cron": "30 2 * * *", "task": NOOP})
    # A generated `wait` could be years.
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"query.wait" = "1ms"\n')
    options = [
        f"--checks={CHECKS}",
        f"--max-examples={size(10, 300)}",
        # The coverage phase tries the edges of validation, which no store takes part in.
        "--phases=examples,coverage,fuzzing" if store == "sqlite" else "--phases=fuzzing",
        "--generation-deterministic",
        "--suppress-health-check=all",
        "--request-timeout=60",
        # The stream never ends.
        "--exclude-path=/v1/events",
    ]
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "passed" in done.stdout
