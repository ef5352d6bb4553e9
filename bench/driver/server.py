"""Real `sandmill serve` processes."""

import os
import re
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from .client import Client
from .processes import BenchError, Process, daemon
from .session import Session

SQLITE_DURABILITY = "SQLite WAL, fsync at each commit"
# As many as taskmill and BullMQ get.
SLOTS = 256


class Server(Client):
    def __init__(self, port: int, process: Process, folder: Path) -> None:
        super().__init__(port)
        self.process = process
        self.folder = folder

    def drop_in(self, plugin: bytes, name: str) -> float:
        """Puts a file into the plugin folder in one step, and returns the `perf_counter` time of that step."""
        staged = self.folder / "plugins/.staged"
        staged.write_bytes(plugin)
        now = time.perf_counter()
        staged.rename(staged.with_name(name))
        return now


@contextmanager
def serve(
    session: Session,
    plugins: Sequence[Path],
    config: str = "",
    *,
    slots: int | None = SLOTS,
    database: str = "sandmill.db",
    folder: Path | None = None,
    cache: Path | None = None,
) -> Iterator[Server]:
    """Starts a server in `folder` or a new one, and ends it with SIGKILL. `slots=None` keeps the default."""
    if folder is None:
        with (
            session.folder() as new,
            serve(session, plugins, config, slots=slots, database=database, folder=new, cache=cache) as server,
        ):
            yield server
        return

    (folder / "plugins").mkdir(exist_ok=True)
    for plugin in plugins:
        shutil.copy(plugin, folder / "plugins")
    concurrency = f"concurrency = {slots}\n" if slots else ""
    (folder / "sandmill.toml").write_text(f'durability = "full"\n{concurrency}{config}\n')
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SANDMILL_")}
    environment["SANDMILL_CACHE_DIR"] = str(cache or session.scratch / "cache")
    command = [session.sandmill, "serve", "--listen", "127.0.0.1:0", "--db", database]
    log = folder / "log"
    with daemon(command, log, "listening on", cwd=folder, env=environment) as process:
        server = Server(int(re.findall(r"listening on http://127\.0\.0\.1:(\d+)", log.read_text())[0]), process, folder)
        with closing(server.connection):
            for loaded in server.get("/v1/plugins")["plugins"]:
                if loaded["status"] != "ready":
                    raise BenchError(f"the plugin {loaded['name']} did not load: {loaded['error']}")
            yield server


def reusing(plugin: str) -> str:
    return f"[plugins.{plugin}]\nreuse = true\n"
