"""Just enough HTTP/1.1 to time a server by. `http.client` would add some 0.2 ms of its own to each request."""

import socket

from .processes import PATIENCE


class Connection:
    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=PATIENCE)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._answers = self._socket.makefile("rb")

    def exchange(self, method: str, path: str, body: bytes = b"") -> tuple[int, bytes]:
        """Returns the status and the body. A stream has no length, and is left unread."""
        headers = f"Host: 127.0.0.1\r\nContent-Type: application/json\r\nContent-Length: {len(body)}"
        self._socket.sendall(f"{method} {path} HTTP/1.1\r\n{headers}\r\n\r\n".encode() + body)
        status_line, length = self._answers.readline(), 0
        if not status_line:
            raise ConnectionError(f"the server closed the connection before {method} {path}")
        while header := self._answers.readline().strip():
            name, _, value = header.partition(b":")
            if name.lower() == b"content-length":
                length = int(value)
        return int(status_line.split()[1]), self._answers.read(length)

    def close(self) -> None:
        self._answers.close()
        self._socket.close()
