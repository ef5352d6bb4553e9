"""Throwaway PostgreSQL and Redis servers on loopback."""

import os
import pwd
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import builds
from .processes import Process, daemon, free_port, output_of, wait_for
from .session import Session

POSTGRES_DURABILITY = "PostgreSQL, fsync at each commit"
REDIS_DURABILITY = "Redis AOF, fsync each second"


@dataclass(frozen=True)
class Postgres:
    url: str
    programs: Path
    postmaster: Process

    def wal_bytes(self) -> int:
        query = "SELECT pg_current_wal_lsn() - '0/0'"
        return int(output_of([self.programs / "psql", "-XAtc", query, self.url]))

    def cpu_seconds(self) -> float:
        pid = self.postmaster.folder.name

        def total() -> float | None:
            children = (self.postmaster.folder / "task" / pid / "children").read_text().split()
            try:
                return self.postmaster.cpu_seconds() + sum(Process(int(child)).cpu_seconds() for child in children)
            except (FileNotFoundError, ProcessLookupError):
                # A backend has just ended, and its time has moved to the postmaster.
                return None

        return wait_for("PostgreSQL's CPU time", total)


def _postgres_programs() -> Path:
    def debian_folders() -> list[Path]:
        return sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: -float(path.parent.name))

    # Debian links pg_ctlcluster into PATH, and keeps the server's own programs out of it.
    if not debian_folders() and not any((Path(folder) / "initdb").exists() for folder in os.get_exec_path()):
        builds.tool("pg_ctlcluster", "postgresql")
    return builds.tool("initdb", "postgresql", *debian_folders()).resolve().parent


@contextmanager
def postgres(session: Session) -> Iterator[Postgres]:
    """A new cluster with PostgreSQL's default settings."""
    programs, port = _postgres_programs(), free_port()
    with session.folder() as folder:
        options: dict[str, Any] = {"cwd": folder}
        # PostgreSQL refuses to run as root.
        if os.geteuid() == 0:
            account = pwd.getpwnam("nobody")
            session.scratch.chmod(0o711)
            os.chown(folder, account.pw_uid, account.pw_gid)
            options |= {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}
        layout = ["--username=bench", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"]
        output_of([programs / "initdb", *layout, "data"], **options)
        os.sync()
        command = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", ""]
        with daemon(command, folder / "log", "ready to accept connections", signal.SIGQUIT, **options) as process:
            yield Postgres(f"postgres://bench@127.0.0.1:{port}/postgres", programs, process)


@contextmanager
def redis(session: Session) -> Iterator[int]:
    """Yields the port of a server with the persistence that BullMQ recommends."""
    program, port = builds.tool("redis-server", "redis-server"), free_port()
    persistence = ["--appendonly", "yes", "--appendfsync", "everysec", "--save", ""]
    command = [program, "--bind", "127.0.0.1", "--port", port, *persistence]
    with (
        session.folder() as folder,
        daemon(command, folder / "log", "Ready to accept connections", signal.SIGTERM, cwd=folder),
    ):
        yield port
