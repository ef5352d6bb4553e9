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


def test_a_raised_limit_applies_while_the_server_is_full(serve):
    server = serve(config={"max_connections": 1})
    with connect(server):
        server.wait_for_log("max_connections is reached")
        server.amend_config({"max_connections": 2})
        assert server.get("/healthz")["status"] == "ok"


def test_a_client_that_stops_reading_gives_up_its_place(serve):
    server = serve("echo", config={"max_connections": 1, "connection_timeout": "500ms"})
    task_id = server.run("echo", payload_text="x" * 1_000_000)["id"]
    with connect(server) as stalled:
        stalled.sendall(REQUEST.replace(b"/healthz", f"/v1/tasks/{task_id}/result".encode()) * 30)
        assert server.get("/healthz")["status"] == "ok"
