"""Outbound HTTP. Every address here is a mock that the test has started."""

import re
import tomllib

from harness.mocks import redirect_to
from harness.probe import KIB


def get(url, **request):
    return {"payload": {"url": url, **request}}


def test_only_the_granted_origin_sees_a_connection(serve_probe, mock):
    other = mock({"/": b"other"})
    granted = mock({"/": b"granted", "/away": redirect_to(other.url)})
    server = serve_probe("fetch", grants={"http": [granted.url]})
    assert server.answer("probe:http", **get(granted.url))["text"] == "granted"
    assert server.answer("probe:http", **get(f"{granted.url}/away"))["status"] == 302
    assert other.url in server.failure("fetch", payload={"url": f"{granted.url}/away", "path": "/data/file"})

    connections = granted.connections
    denied = [
        other.url,
        f"https://127.0.0.1:{granted.port}",
        f"http://localhost:{granted.port}",
        f"http://127.0.0.1:{granted.port}@127.0.0.1:{other.port}/",
    ]
    for url in denied:
        server.failure("probe:http", **get(url))
    assert (granted.connections, other.connections) == (connections, 0)


def test_pasting_the_grant_from_a_denial_works(serve, mock):
    web = mock({"/page": b"welcome"})
    server = serve("probe")
    error = server.failure("probe:http", **get(f"{web.url}/page"))
    assert web.connections == 0
    table, line = re.search(r"(\[plugins\.\S+\])\s+(http = \[.*?\])", error).groups()
    assert tomllib.loads(f"{table}\n{line}") == {"plugins": {"probe": {"http": [web.url]}}}
    with server.config_file.open("a") as config:
        config.write(f"{table}\n{line}\n")
    server.wait_for_plugin("probe", lambda plugin: plugin["granted"]["http"])
    assert server.answer("probe:http", **get(f"{web.url}/page"))["text"] == "welcome"


def test_a_wildcard_does_not_reach_loopback_but_an_exact_name_does(serve, mock):
    web = mock({"/": b"private"})
    grants = {"probe": {"http": [f"http://*:{web.port}"]}, "exact": {"http": [f"http://localhost:{web.port}"]}}
    server = serve("probe", plugins={"exact": "probe"}, config={"plugins": grants})
    for host in ("127.0.0.1", "localhost", "[::ffff:127.0.0.1]"):
        assert "may not reach" in server.failure("probe:http", **get(f"http://{host}:{web.port}/"))
    assert web.connections == 0
    assert server.answer("exact:http", **get(f"http://localhost:{web.port}/"))["text"] == "private"


def test_a_private_ca_is_refused_clearly_until_it_is_configured(serve_probe, mock, authority):
    web = mock({"/": b"confidential"}, tls=authority)
    server = serve_probe(grants={"http": [web.url]})
    error = server.failure("probe:http", **get(web.url))
    assert "certificate" in error
    assert "ca_certs" in error
    assert web.requests == []
    server.amend_config({"plugins": {"probe": {"ca_certs": [authority.certificate], "env": {"RELOADED": "yes"}}}})
    server.wait_for_plugin("probe", lambda plugin: plugin["granted"]["env"])
    assert server.answer("probe:http", **get(web.url))["text"] == "confidential"


def test_a_request_arrives_as_it_was_sent(serve_probe, mock):
    web = mock({"/items": lambda exchange: exchange.reply(b"made", 201, {"X-Reply": "yes"})})
    request = get(f"{web.url}/items?a=b%20c", method="PUT", headers={"x-question": "why"}, body="content")
    response = serve_probe(grants={"http": [web.url]}).answer("probe:http", **request)
    assert (response["status"], response["headers"]["x-reply"], response["text"]) == (201, "yes", "made")
    [seen] = web.requests
    assert (seen.command, seen.path, seen.body) == ("PUT", "/items?a=b%20c", b"content")
    assert (seen.headers["X-Question"], seen.headers["Host"]) == ("why", f"127.0.0.1:{web.port}")


def test_bodies_are_bounded_in_both_directions(serve_probe, mock):
    web = mock({"/fits": bytes(100 * KIB), "/large": bytes(100 * KIB + 1)})
    server = serve_probe(grants={"http": [web.url], "http_body": "100KiB"})
    server.output("probe:http", **get(f"{web.url}/fits", method="POST", body_bytes=100 * KIB))
    for request in (get(f"{web.url}/large"), get(f"{web.url}/fits", method="POST", body_bytes=100 * KIB + 1)):
        assert "http_body" in server.failure("probe:http", **request)
