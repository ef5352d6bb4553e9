"""`backup` and `migrate`, and databases that a server must leave alone."""

import json
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from harness import sandmill, sql
from harness.cli import command_line
from harness.ledger import Ledger
from harness.postgres import program
from harness.probe import NOOP, assert_held


def refused_start(server):
    return sandmill("serve", "--db", server.database, "--listen", "127.0.0.1:0", cwd=server.folder, status=1).stderr


def everything_about(server):
    tasks = [server.task(task["id"]) for task in server.tasks()]
    parts = [f"/v1/tasks/{task['id']}/{part}" for task in tasks for part in ("payload", "result", "logs")]
    stats = server.get("/v1/stats")
    return {
        "tasks": tasks,
        "bytes": {path: server.request("GET", path).body for path in parts},
        "schedules": server.get("/v1/schedules"),
        "tags": server.get("/v1/stats/tags/user"),
        **{name: stats[name] for name in ("counts", "limits", "pauses", "types")},
    }


def test_migrate_moves_everything_and_work_goes_on_where_it_stood(serve_probe, cluster):
    source = serve_probe("echo")
    source.output("echo", payload_text="\0large" * 5000, tags={"user": "a\0da"}, label="\0")
    source.output("probe:spam_log", payload={"bytes": 1000})
    source.run("probe:fail", payload={"how": "retryable"})
    suspended = source.wait_for(source.submit("probe:suspend"), "suspended")["id"]
    dependent = source.submit("probe:noop", depends_on=[suspended])
    parent = source.submit("probe:spawn", payload={"children": [{**NOOP, "group": "paused", "delay": "1h"}]})
    source.wait_for(parent, "waiting")
    keyed = source.submit("echo", key="k", on_duplicate="skip", delay="1h")
    checkpointed = source.submit("probe:flaky", payload={"failures": 1, "after_ms": 3_600_000})
    source.wait_for(checkpointed, lambda task: task["error"])
    source.put("/v1/schedules/nightly", {"every": "1d", "task": NOOP})
    source.patch("/v1/limits", {"group_concurrency": 3})
    source.post("/v1/pause", {"group": "paused"})
    deleted = source.run("probe:noop")["id"]
    source.delete(f"/v1/tasks/{deleted}")
    before = everything_about(source)
    url = cluster.create_database()
    assert "another" in sandmill("migrate", "--from", source.database, "--to", url, status=1).stderr
    source.stop()

    sandmill("migrate", "--from", source.database, "--to", url)
    target = serve_probe("echo", database=url)
    assert everything_about(target) == before
    assert target.submit("echo", key="k", on_duplicate="skip") == keyed
    assert target.submit("echo") > deleted
    target.patch("/v1/tasks", {"delay": "0s"}, state="pending")
    assert json.loads(target.result(checkpointed)) == {"attempt": 2, "checkpoint": 1}
    assert_held(target, target.tasks(parent=parent)[0]["id"], "pause")
    target.post("/v1/resume", {"group": "paused"})
    target.act(suspended, "resume")
    assert [target.wait(task_id)["state"] for task_id in (dependent, parent)] == ["completed"] * 2


def test_migrate_refuses_a_target_that_has_tasks_and_a_source_that_is_missing(serve, cluster, tmp_path):
    source, target = serve("echo"), serve("echo", database=cluster.create_database())
    for server, payload in [(source, "source"), (target, "target")]:
        server.output("echo", payload_text=payload)
        server.stop()
    assert "empty" in sandmill("migrate", "--from", source.database, "--to", target.database, status=1).stderr
    target.start()
    assert [target.result(task["id"]) for task in target.tasks()] == [b"target"]

    missing = tmp_path / "missing.db"
    assert "missing.db" in sandmill("migrate", "--from", missing, "--to", cluster.create_database(), status=1).stderr
    assert not missing.exists()


def test_a_backup_taken_under_load_holds_all_that_was_acknowledged_before_it(serve_probe, tmp_path):
    server = serve_probe("echo", config=Ledger.CONFIG)
    with Ledger([server]) as ledger:
        ledger.wait_for_more(100)
        acknowledged = dict(ledger.receipts)
        server.cli("backup", tmp_path / "copy.db", "--db", server.database)
    ledger.nodes = [serve_probe("echo", database=str(tmp_path / "copy.db"), config=Ledger.CONFIG)]
    ledger.receipts = acknowledged
    ledger.audit()


def test_backup_overwrites_nothing(serve, tmp_path):
    server = serve()
    (tmp_path / "precious").write_text("keep me")
    for target in (tmp_path / "precious", server.database):
        assert "exists" in server.cli("backup", target, "--db", server.database, status=1).stderr
    assert (tmp_path / "precious").read_text() == "keep me"


def test_a_backup_is_as_private_as_its_database_and_is_whole_or_absent(serve, tmp_path):
    server, backups = serve(), tmp_path / "backups"
    backups.mkdir()
    Path(server.database).chmod(0o640)
    backup = command_line("backup", backups / "copy.db", "--db", server.database)
    disk_is_full = ["sh", "-c", 'trap "" XFSZ; ulimit -f 8; exec "$@"', "sh", *backup]
    assert subprocess.run(disk_is_full, capture_output=True, check=False).returncode == 1
    assert list(backups.iterdir()) == []
    subprocess.run(backup, check=True)
    assert (backups / "copy.db").stat().st_mode & 0o777 == 0o640


def test_a_sqlite_database_of_a_newer_version_is_refused_untouched(serve):
    server = serve("echo")
    server.output("echo")
    server.stop()
    with closing(sqlite3.connect(server.database)) as database:
        database.execute("PRAGMA user_version = 999")
    before = Path(server.database).read_bytes()
    assert "newer" in refused_start(server)
    assert Path(server.database).read_bytes() == before


@pytest.mark.postgres
def test_a_postgresql_database_of_a_newer_version_is_refused_untouched(serve):
    server = serve("echo")
    server.output("echo")
    server.stop()
    sql(server.database, "UPDATE sandmill.format SET version = 999")

    def dump():
        lines = subprocess.check_output([program("pg_dump"), server.database], text=True).splitlines()
        # Lines that start with a backslash hold a random key.
        return [line for line in lines if not line.startswith("\\")]

    before = dump()
    assert "newer" in refused_start(server)
    assert dump() == before


def test_a_file_that_is_not_a_sandmill_database_is_refused_untouched(tmp_path):
    (tmp_path / "notes.db").write_text("These are my notes.\n" * 100)
    with closing(sqlite3.connect(tmp_path / "shop.db")) as database:
        database.execute("CREATE TABLE orders (id)")
    for name in ("notes.db", "shop.db"):
        before = (tmp_path / name).read_bytes()
        assert name in sandmill("serve", "--db", name, "--listen", "127.0.0.1:0", cwd=tmp_path, status=1).stderr
        assert (tmp_path / name).read_bytes() == before
