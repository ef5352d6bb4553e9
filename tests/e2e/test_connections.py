"""Connections that say nothing, or that are too many."""

import socket
from urllib.parse import urlsplit

import pytest
from harness import DEADLINE

REQUEST = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"


def connect(server):
    return socket.create_connection(("127.0.0.1", urlsplit(server.url).port), DEADLINE)


@pytest.mark.parametrize("sent", [b"", REQUEST[:30]], ids=["nothing", "half a request"])
def test_a_silent_connection_is_closed_but_a_long_wait_is_not(serve, sent):
    server = serve("echo", config={"connection_timeout": "300ms"})
    with connect(server) as silent:
        silent.sendall(sent)
        assert server.result(server.submit("echo", payload=1, delay="1s")) == b"1"
        assert silent.recv(1000) == b""


def test_a_connection_past_the_limit_waits_for_another_to_close(serve):
    server = serve(config={"max_connections": 1})
    with connect(server) as first, connect(server) as second:
        second.sendall(REQUEST)
        for _ in range(20):
            first.sendall(REQUEST)
            assert first.recv(1000).startswith(b"HTTP/1.1 200")
        second.setblocking(False)
        with pytest.raises(BlockingIOError):
            second.recv(1000)
        first.close()
        second.settimeout(DEADLINE)
        assert second.recv(1000).startswith(b"HTTP/1.1 200")
