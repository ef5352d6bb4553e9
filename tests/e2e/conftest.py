"""Fixtures that start real processes, and end them when the test does."""

import socket
from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("harness")

from harness import Authority, Cluster, Mock, Server  # noqa: E402
from harness.probe import Gate, probe_config  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the load and torture tests at their full size")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--long"):
        for item in items:
            item.add_marker(pytest.mark.timeout(3600))


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("both_stores"):
        metafunc.parametrize("store", ["sqlite", "postgres"])


@pytest.fixture
def store(request):
    """The kind of database under test, as the markers `both_stores` and `postgres` choose it."""
    return "postgres" if request.node.get_closest_marker("postgres") else "sqlite"


@pytest.fixture(scope="session")
def cluster():
    """The PostgreSQL that a worker's tests share. A test that stops PostgreSQL makes its own `Cluster`."""
    with Cluster() as cluster:
        yield cluster


@pytest.fixture
def database(store, request, tmp_path):
    """An empty database, as `--db` takes it."""
    if store == "sqlite":
        return str(tmp_path / "sandmill.db")
    return request.getfixturevalue("cluster").emptied_database()


@pytest.fixture
def serve(database, tmp_path):
    """`serve("echo", config={...})` starts a `Server` with those guests. A test's servers share its database."""
    servers = []
    with ExitStack() as running:

        def start(*guests, **options):
            folder = tmp_path / f"node{len(servers) + 1}"
            servers.append(Server(folder, *guests, **{"database": database, **options}))
            return running.enter_context(servers[-1])

        yield start


@pytest.fixture
def data(tmp_path):
    """The folder that `serve_probe` grants to its guests as /data."""
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


@pytest.fixture
def serve_probe(serve, data):
    """Like `serve`, with the probe guest, no deduplication unless a task asks for it, and hardly any backoff."""

    def start(*guests, config=None, grants=None, **options):
        guests = ("probe", *guests)
        return serve(*guests, config=probe_config(guests, data, grants or {}, config or {}), **options)

    return start


@pytest.fixture
def gate(data):
    return Gate(data / "gate")


@pytest.fixture
def size(request):
    """`size(usual, full)` is `full` under --long."""
    return lambda usual, full: full if request.config.getoption("--long") else usual


@pytest.fixture(scope="module")
def serve_for_module(tmp_path_factory):
    """Like `serve`, for fixtures of module scope. Each server has a SQLite database of its own."""
    with ExitStack() as running:
        yield lambda *guests, **options: running.enter_context(
            Server(tmp_path_factory.mktemp("server"), *guests, **options)
        )


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority"))


@pytest.fixture
def mock():
    """`mock({"/path": b"body"})` starts an HTTP server on loopback; with `tls=authority` it speaks HTTPS."""
    with ExitStack() as running:
        yield lambda *routes, **options: running.enter_context(Mock(*routes, **options))


@pytest.fixture
def closed_port():
    """A loopback port that the test holds, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.failed:
        report.sections += [(f"log of {server.folder}", server.log()[-6000:]) for server in Server.in_use]
    return report
