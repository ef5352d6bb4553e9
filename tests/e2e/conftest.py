"""Fixtures that start real processes, and end them when the test does."""

from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("harness")

from harness import Authority, Cluster, Mock, Server  # noqa: E402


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
    return request.getfixturevalue("cluster").create_database()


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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.failed:
        report.sections += [(f"log of {server.folder}", server.log()[-6000:]) for server in Server.in_use]
    return report
