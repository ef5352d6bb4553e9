import contextlib
import json
import subprocess
from dataclasses import dataclass

from .locations import binary, environment
from .waiting import DEADLINE


@dataclass
class Finished:
    status: int
    output: bytes
    stderr: str

    @property
    def stdout(self):
        return self.output.decode()

    def json(self):
        return json.loads(self.output)


def command_line(*args):
    return [str(part) for part in (binary(), *args)]


def sandmill(*args, status=0, stdin=b"", env=None, cwd=None, timeout=DEADLINE):
    """Runs the binary to its end and checks its exit status, unless `status` is None."""
    done = subprocess.run(
        command_line(*args), input=stdin, capture_output=True, env=environment(env), cwd=cwd, timeout=timeout
    )
    stderr = done.stderr.decode(errors="replace")
    assert status in (None, done.returncode), f"sandmill {args} exited with {done.returncode}:\n{stderr}"
    return Finished(done.returncode, done.stdout, stderr)


@contextlib.contextmanager
def in_background(*args, env=None, stdout=subprocess.PIPE, stderr=None):
    """The process of a command, which is killed at the end of the `with` block."""
    streams = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr}
    with subprocess.Popen(command_line(*args), env=environment(env), **streams) as process:
        try:
            yield process
        finally:
            process.kill()
