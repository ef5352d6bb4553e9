"""The connection to PostgreSQL: encrypted, pooled, lost or never made."""

import pytest
from harness import Cluster, sandmill, sql, wait_until
from harness.faults import NotificationFilter, outage
from harness.ledger import Ledger
from harness.probe import assert_held


def refused_start(database, folder):
    return sandmill("serve", "--db", database, "--listen", "127.0.0.1:0", cwd=folder, status=1).stderr


def test_tls_is_used_on_request_and_the_certificate_is_checked(serve, authority, tmp_path):
    with Cluster(tls=authority) as cluster:
        url = cluster.create_database()
        server = serve("echo", database=f"{url}?sslmode=verify-full&sslrootcert={authority.certificate}")
        assert server.output("echo", payload=1) == b"1"
        assert "certificate" in refused_start(f"{url}?sslmode=verify-full", tmp_path)
        assert "encryption" in refused_start(f"{url}?sslmode=disable", tmp_path)


@pytest.mark.postgres
def test_required_tls_never_falls_back_to_plain_text(database, tmp_path):
    assert "TLS" in refused_start(f"{database}?sslmode=require", tmp_path)


def test_a_database_that_does_not_answer_is_named_without_its_password(tmp_path, closed_port):
    message = refused_start(f"postgres://ada:hunter2@127.0.0.1:{closed_port}/tasks", tmp_path)
    assert str(closed_port) in message
    assert "hunter2" not in message


@pytest.mark.postgres
def test_submit_pause_and_cancel_act_when_notifications_never_arrive(serve_probe, serve, database, gate):
    with NotificationFilter(database) as pooler:
        worker, front = serve_probe("echo", database=pooler.url), serve(database=pooler.url)
        running = gate.hold(front, payload={"heed_stop": True})
        front.act(running, "cancel")
        wait_until(lambda: b"stopping" in front.logs(running), "the guest to hear of the cancel")

        front.post("/v1/pause", {"plugin": "probe"})
        held = front.submit("probe:noop")
        assert_held(worker, held, "pause")
        front.post("/v1/resume", {"plugin": "probe"})
        front.wait(held, "completed")
        assert pooler.dropped > 0


@pytest.mark.postgres
def test_connections_that_the_database_closes_are_replaced(serve, database):
    server = serve("echo")
    server.output("echo")
    others = "datname = current_database() AND pid <> pg_backend_pid()"
    assert "t" in sql(database, f"SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE {others}")
    accepted = wait_until(lambda: server.request("POST", "/v1/tasks", {"type": "echo"}).json().get("id"))
    wait_until(lambda: server.request("GET", f"/v1/tasks/{accepted}").json().get("state") == "completed")


def test_restarts_of_postgresql_under_load_lose_nothing(serve_probe):
    with Cluster() as cluster:
        database = cluster.create_database()
        nodes = [serve_probe("echo", database=database, config=Ledger.CONFIG) for _ in range(2)]
        with Ledger(nodes) as ledger:
            for _ in range(2):
                ledger.wait_for_more(30)
                with outage(cluster):
                    ledger.wait_for_a_refusal()
            ledger.wait_for_more(30)
        ledger.audit()
