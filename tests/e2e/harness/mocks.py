"""HTTP and HTTPS servers on loopback, for guests to call."""

import contextlib
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Authority:
    """A private CA, whose `certificate` vouches for a server certificate for 127.0.0.1 and localhost."""

    def __init__(self, folder):
        self.certificate = folder / "ca.pem"
        self.server_certificate = folder / "server.pem"
        self.server_key = folder / "server.key"

        def issue(*options):
            key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
            command = ["openssl", "req", "-x509", "-days", "2", *key, *options]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)

        issue("-subj", "/CN=Sandmill test CA", "-keyout", "ca.key", "-out", self.certificate)
        issue(
            *("-subj", "/CN=localhost", "-keyout", self.server_key, "-out", self.server_certificate),
            *("-CA", self.certificate, "-CAkey", "ca.key"),
            *("-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1", "-addext", "basicConstraints=critical,CA:FALSE"),
        )


class Exchange(BaseHTTPRequestHandler):
    """One request, with its `command`, `path`, `headers` and `body`."""

    protocol_version = "HTTP/1.1"

    def reply(self, body=b"", status=200, headers=None):
        """A Content-Length in `headers` may promise more than `body`; the rest goes to `wfile`, or never comes."""
        self.send_response(status)
        for name, value in {"Content-Length": len(body), "Connection": "close", **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def _read_body(self):
        if self.headers["Transfer-Encoding"] != "chunked":
            return self.rfile.read(int(self.headers["Content-Length"] or 0))
        chunks = []
        while size := int(self.rfile.readline(), 16):
            chunks.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(chunks)

    def _answer(self):
        self.body = self._read_body()
        self.server.requests.append(self)
        route = self.server.routes.get(self.path.partition("?")[0])
        if callable(route):
            route(self)
        else:
            self.reply(route or b"", 404 if route is None else 200)

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = _answer

    def log_message(self, *_):
        pass


class Mock(ThreadingHTTPServer):
    """Serves for the length of a `with` block. A route is a body, or a function that answers an `Exchange`."""

    request_queue_size = 128

    def __init__(self, routes=None, tls=None):
        super().__init__(("127.0.0.1", 0), Exchange)
        self.routes = dict(routes or {})
        self.requests = []
        self.connections = 0
        self.closing = threading.Event()
        self.port = self.server_address[1]
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        self._tls = tls and ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        if tls:
            self._tls.load_cert_chain(tls.server_certificate, tls.server_key)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def verify_request(self, *_):
        self.connections += 1
        return True

    def finish_request(self, connection, address):
        # Guests hang up and refuse certificates on purpose.
        with contextlib.suppress(OSError):
            if self._tls:
                with self._tls.wrap_socket(connection, server_side=True) as encrypted:
                    Exchange(encrypted, address, self)
            else:
                Exchange(connection, address, self)


def redirect_to(url):
    return lambda exchange: exchange.reply(status=302, headers={"Location": url})


def stay_silent(exchange):
    exchange.server.closing.wait()


def drip(exchange):
    """A body that keeps coming, and never ends."""
    exchange.reply(headers={"Content-Length": 1_000_000})
    while not exchange.server.closing.wait(0.05):
        exchange.wfile.write(b".")
