"""A throwaway PostgreSQL on a loopback port."""

import itertools
import os
import pwd
import random
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

from .waiting import DEADLINE, wait_until

# The tests crash PostgreSQL but never the machine, so its writes need not reach the disk.
SETTINGS = {"listen_addresses": "127.0.0.1", "unix_socket_directories": "", "fsync": "off", "shared_buffers": "32MB"}


def program(name):
    """Debian keeps the server's programs off the PATH."""
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), key=lambda path: float(path.parts[-3]))
    found = debian[-1] if debian else shutil.which(name)
    assert found, f"{name} is missing; install PostgreSQL (on Debian: apt-get install postgresql)"
    return found


def sql(url, statement):
    done = subprocess.run([program("psql"), "-XAtq", url, "-c", statement], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def free_port():
    """It lies below the ephemeral range, so that no outgoing connection takes it during a restart."""
    while True:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", random.SystemRandom().randrange(15_000, 32_000)))
            except OSError:
                continue
            return probe.getsockname()[1]


class Cluster:
    """Runs for the length of a `with` block. With `tls`, an `Authority`, it accepts only encrypted connections."""

    def __init__(self, tls=None):
        self.tls = tls
        self.process = None
        self._numbers = itertools.count(1)
        # PostgreSQL refuses to run as root.
        nobody = pwd.getpwnam("nobody")
        self._owner = {"user": nobody.pw_uid, "group": nobody.pw_gid} if os.geteuid() == 0 else {}

    def __enter__(self):
        # pytest's own temporary folders are closed to other users.
        self.folder = Path(tempfile.mkdtemp(prefix="sandmill-postgres-"))
        try:
            self._initialise()
            self.port = free_port()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self.process:
            self.crash()
        shutil.rmtree(self.folder)

    def _hand_over(self, path):
        if self._owner:
            shutil.chown(path, **self._owner)

    def _initialise(self):
        self._hand_over(self.folder)
        options = ["--username=sandmill", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"]
        initdb = [program("initdb"), "--pgdata=data", *options]
        subprocess.run(initdb, cwd=self.folder, stdout=subprocess.DEVNULL, check=True, **self._owner)
        if self.tls:
            data = self.folder / "data"
            (data / "pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 trust\n")
            for source, name in [(self.tls.server_certificate, "server.crt"), (self.tls.server_key, "server.key")]:
                self._hand_over(shutil.copy(source, data / name))

    def start(self):
        settings = {**SETTINGS, "port": self.port, "ssl": "on" if self.tls else "off"}
        command = [program("postgres"), "-D", "data", *(f"--{name}={value}" for name, value in settings.items())]
        log_file = self.folder / "log"
        with log_file.open("w") as log:
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log, **self._owner)

        def is_ready():
            assert self.process.poll() is None, f"PostgreSQL exited:\n{log_file.read_text()}"
            return "ready to accept connections" in log_file.read_text()

        wait_until(is_ready, "PostgreSQL to start")

    def crash(self):
        """Stops at once, without a checkpoint. The next start recovers from the write-ahead log."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait(DEADLINE)

    def url(self, database):
        return f"postgres://sandmill@127.0.0.1:{self.port}/{database}"

    def emptied_database(self):
        """The same database each time, which is far cheaper than a new one."""
        others = "datname = 'postgres' AND pid <> pg_backend_pid()"
        disconnect = f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}"
        sql(self.url("postgres"), f"{disconnect}; DROP SCHEMA IF EXISTS sandmill CASCADE")
        return self.url("postgres")

    def create_database(self):
        name = f"test{next(self._numbers)}"
        sql(self.url("postgres"), f"CREATE DATABASE {name}")
        return self.url(name)
