"""Python and JavaScript guests on default settings, and the example plugins."""

import json

import pytest
from harness import guest, sandmill, wait_until


@pytest.mark.parametrize("language", ["python", "js"])
def test_every_slot_can_hold_an_interpreter_and_more_tasks_only_wait(serve, language):
    slots = 32
    server = serve(language, config={"concurrency": slots})
    holder = {"type": f"{language}:progress", "payload": {"bytes": True}, "on_duplicate": "allow", "timeout": "5m"}
    holders = server.submit_batch([holder] * slots)
    for task_id in holders:
        server.wait_for(task_id, lambda task: (task["progress"] or {}).get("bytes_done"))

    waiting = server.submit_batch({"type": language, "payload": number, "max_attempts": 1} for number in range(200))
    assert server.count(state="running") == slots
    server.post("/v1/tasks/cancel", type=holder["type"])
    assert [json.loads(server.result(task_id)) for task_id in waiting] == list(range(200))
    wait_until(lambda: server.count(state="cancelled") == slots, "the holders to end")
    assert {task["attempts"][-1]["number"] for task in server.tasks()} == {1}


def test_a_javascript_plugin_that_imports_http_without_using_it_needs_no_grant(serve):
    server = serve("markdown")
    plugin = server.plugin("markdown")
    assert any(name.startswith("wasi:http/outgoing-handler") for name in plugin["imports"])
    assert not any(plugin["granted"].values())
    assert server.output("markdown", payload_text="# Zoë <b>") == "<h1>Zoë &lt;b&gt;</h1>\n".encode()


def run_on_folder(plugin, folder, **payload):
    return sandmill("run", guest(plugin), "file", "--dir", f"{folder}::/data", "--payload", json.dumps(payload))


def test_markdown_turns_a_file_into_a_page(tmp_path):
    (tmp_path / "a.md").write_text("# Notes\n\nSee https://example.com &copy;")
    run_on_folder("markdown", tmp_path, input="/data/a.md", output="/data/a.html")
    page = (tmp_path / "a.html").read_text()
    assert "<title>Notes</title>" in page
    assert '<a href="https://example.com">https://example.com</a> ©' in page


def test_csv_stats_summarises_a_file(tmp_path):
    (tmp_path / "a.csv").write_text("city;people\nOslo;2\nZürich;4\n", encoding="utf-8-sig")
    city, people = run_on_folder("csv-stats", tmp_path, path="/data/a.csv").json()["columns"]
    assert (city["name"], city["distinct"], people["mean"], people["stdev"]) == ("city", 2, 3, pytest.approx(2**0.5))
    table = run_on_folder("csv-stats", tmp_path, path="/data/a.csv", format="markdown").stdout
    assert [cell.strip() for cell in table.splitlines()[3].split("|")[1:4]] == ["people", "number", "2"]
