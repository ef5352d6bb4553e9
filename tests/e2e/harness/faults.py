"""Ways to make a test's own server and database fail."""

import contextlib
import resource
import signal
import socket
import socketserver
import struct
import threading
from urllib.parse import urlsplit


@contextlib.contextmanager
def full_disk(server):
    """Every write of the server to a file fails, its log included."""
    usual = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        yield
    finally:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, usual)


@contextlib.contextmanager
def outage(cluster):
    cluster.crash()
    try:
        yield
    finally:
        cluster.start()


@contextlib.contextmanager
def frozen(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


class NotificationFilter(socketserver.ThreadingTCPServer):
    """Stands before a database, at `url`, and drops its notifications as a transaction pooler does."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, database):
        super().__init__(("127.0.0.1", 0), None)
        self.upstream_port = urlsplit(database).port
        self.url = database.replace(f":{self.upstream_port}/", f":{self.server_address[1]}/") + "?sslmode=disable"
        self.dropped = 0

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, client, _):
        with socket.create_connection(("127.0.0.1", self.upstream_port)) as upstream, contextlib.suppress(OSError):
            for end in (client, upstream):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=forward, args=[client, upstream], daemon=True).start()
            messages = upstream.makefile("rb")
            while len(header := messages.read(5)) == 5:
                kind, length = struct.unpack("!cI", header)
                body = messages.read(length - 4)
                if kind == b"A":
                    self.dropped += 1
                else:
                    client.sendall(header + body)


def forward(source, sink):
    with contextlib.suppress(OSError):
        while chunk := source.recv(65536):
            sink.sendall(chunk)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)
