"""A `sandmill serve` process with a folder of its own."""

import json
import re
import signal
import subprocess
from pathlib import Path
from typing import ClassVar

from .cli import command_line, sandmill
from .client import Client
from .guests import digest, wasm_of
from .locations import cache_with_shared_code, environment
from .waiting import DEADLINE, wait_until

# Short intervals keep tests quick. The lease stays long, so that a starved node does not lose it.
QUICK = {"concurrency": 8, "rescan_interval": "100ms", "poll_interval": "100ms", "cancel_grace": "200ms"}


class Server(Client):
    """Starts on entering a `with` block, and is killed on leaving it.

    `guests` are names of built guests; `plugins` maps a plugin's name to such a name, a path or bytes.
    `config` is the content of sandmill.toml as a dictionary. `token` is what this client and `cli` present.
    `prefix` is a command that runs the binary, such as `prlimit`.
    """

    in_use: ClassVar[list] = []

    def __init__(
        self, folder, *guests, plugins=None, config=None, database=None, token=None, env=None, args=(), prefix=()
    ):
        super().__init__(None, token)
        self.folder = Path(folder)
        self.plugin_dir = self.folder / "plugins"
        self.config_file = self.folder / "sandmill.toml"
        self.database = database or str(self.folder / "sandmill.db")
        self.args, self.prefix = args, prefix
        self.env = {"SANDMILL_CACHE_DIR": str(cache_with_shared_code(self.folder / ".cache")), **(env or {})}
        self.process = None
        self._log_file = self.folder / "server.log"
        self.plugin_dir.mkdir(parents=True, exist_ok=True)
        self.configure(config or {})
        for name, source in {**{name: name for name in guests}, **(plugins or {})}.items():
            self.drop(name, source)

    def __enter__(self):
        self.start()
        self.in_use.append(self)
        return self

    def __exit__(self, *_):
        self.in_use.remove(self)
        self.kill()
        assert "panicked at host/" not in self.log(), self.log()

    def start(self, listen="127.0.0.1:0"):
        """Returns once the plugins have loaded and the API answers. By default each start takes a new port."""
        with self._log_file.open("ab") as log:
            earlier = log.tell()
            self.process = subprocess.Popen(
                [*self.prefix, *command_line("serve", "--db", self.database, "--listen", listen, *self.args)],
                cwd=self.folder,
                env=environment(self.env),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

        def announcement():
            assert self.process.poll() is None, f"the server exited with {self.process.returncode}:\n{self.log()}"
            return re.search(rb"listening on (http://[\d.]+:\d+)\D", self._log_file.read_bytes()[earlier:])

        try:
            self.url = wait_until(announcement, lambda: f"the server to listen:\n{self.log()}", 3 * DEADLINE)[
                1
            ].decode()
        except BaseException:
            self.kill()
            raise

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        """Shuts down gracefully."""
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(DEADLINE) == 0, self.log()

    def crash_and_restart(self):
        self.kill()
        self.start()

    def log(self):
        return self._log_file.read_text(errors="replace")

    def wait_for_log(self, text):
        wait_until(lambda: text in self.log(), f"{text!r} in the server's log")

    def configure(self, config):
        """Replaces sandmill.toml in one step."""
        self.config = config
        settings = {**QUICK, "node_name": self.folder.name, **config}
        replace(self.config_file, "".join(f"{key} = {toml(value)}\n" for key, value in settings.items()).encode())

    def amend_config(self, changes):
        self.configure(merged(self.config, changes))

    def drop(self, name, source):
        """Puts a plugin in the folder in one step, and returns its digest."""
        content = wasm_of(source)
        replace(self.plugin_dir / f"{name}.wasm", content)
        return digest(content)

    def install(self, name, source):
        """Drops a plugin in, and returns what the server says about it once it serves."""
        return self.wait_for_version(name, self.drop(name, source))

    def wait_for_version(self, name, wanted_digest):
        return self.wait_for_plugin(name, lambda plugin: plugin["digest"] == wanted_digest)

    def wait_for_plugin(self, name, condition):
        def look():
            plugin = self.plugin(name)
            return plugin and condition(plugin) and plugin

        return wait_until(look, lambda: f"a change of the plugin {name}: {self.plugin(name)}")

    def client_env(self):
        return {"SANDMILL_URL": self.url, **({"SANDMILL_TOKEN": self.token} if self.token else {})}

    def cli(self, *args, env=None, **options):
        """Runs a command against this server, in its folder."""
        return sandmill(*args, env={**self.client_env(), **(env or {})}, **{"cwd": self.folder, **options})

    def memory(self, measure="VmRSS"):
        """A figure of /proc/PID/status, in bytes. VmHWM is the peak of VmRSS."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(rf"{measure}:\s+(\d+) kB", status)[1]) * 1024

    def compiler_work(self):
        """The page faults of child processes that have ended: it rises with each compilation, and only then."""
        return int(Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()[8])


def merged(config, changes):
    """Tables are merged, and any other value is replaced."""
    if not (isinstance(config, dict) and isinstance(changes, dict)):
        return changes
    return {**config, **{key: merged(config.get(key), change) for key, change in changes.items()}}


def replace(path, content):
    draft = path.with_name(f".{path.name}.draft")
    draft.write_bytes(content)
    draft.replace(path)


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{toml(key)} = {toml(member)}" for key, member in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str)
