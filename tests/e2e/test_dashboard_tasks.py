"""Finding, reading and acting on tasks in the dashboard."""

import json
import re

from harness.locations import ROOT
from harness.probe import NOOP
from playwright.sync_api import expect
from test_dashboard_support import LATER, answer, button, expect_listed, expect_state, region, row, visit

pytest_plugins = ["test_dashboard_support"]


def test_filters_narrow_the_list_and_live_in_the_url(page, serve_probe):
    server = serve_probe()
    red, blue, broken, later = server.submit_batch(
        [
            {**NOOP, "tags": {"team": "red & co"}},
            {**NOOP, "tags": {"team": "blue"}},
            {"type": "probe:fail", "tags": {"team": "red & co"}},
            {**LATER, "tags": {"team": "red & co"}, "group": "disk"},
        ]
    )
    visit(page, server, "tasks")
    expect_listed(page, [later, broken, blue, red])

    page.get_by_label("Tag", exact=True).fill("team=red & co")
    page.keyboard.press("Enter")
    expect_listed(page, [later, broken, red])
    page.get_by_label("Type", exact=True).select_option("probe:noop")
    expect_listed(page, [later, red])
    page.get_by_role("navigation", name="States").get_by_role("link", name="Completed").click()
    expect_listed(page, [red])

    assert page.url.endswith("#/tasks?tag=team%3Dred+%26+co&type=probe%3Anoop&state=completed")
    page.reload()
    expect_listed(page, [red])
    expect(page.get_by_label("Type", exact=True)).to_have_value("probe:noop")
    page.get_by_role("link", name="Remove tag").click()
    expect_listed(page, [blue, red])
    page.go_back()
    expect_listed(page, [red])

    page.get_by_role("link", name="Clear filters").click()
    expect_listed(page, [later, broken, blue, red])
    page.get_by_label("Tag", exact=True).fill("team=r*")
    page.keyboard.press("Enter")
    expect_listed(page, [later, broken, red])
    button(page, "More filters").click()
    answer(page, "Apply", {"Group": "disk"})
    expect_listed(page, [later])

    visit(page, server, "tasks?state=faild")
    expect(region(page, "Tasks")).to_contain_text("This filter is not valid")


def test_a_long_list_pages_in_either_order_and_counts_on_request(page, serve_probe):
    server = serve_probe()
    ids = server.submit_batch([{**LATER, "tags": {"lot": "1"}}] * 60)
    visit(page, server, "tasks?tag=lot=1")
    expect_listed(page, ids[:9:-1])
    button(page, "Count all").click()
    expect(region(page, "Tasks")).to_contain_text("60 tasks")
    page.get_by_role("link", name="Next page").click()
    expect_listed(page, ids[9::-1])
    page.get_by_role("link", name="Newest first").click()
    expect_listed(page, ids[:50])


def test_progress_arrives_live_and_leaves_half_typed_input_alone(page, serve_probe, gate):
    server = serve_probe()
    visit(page, server, "tasks")
    page.get_by_label("Tag", exact=True).fill("half=ty")
    payload = {"fraction": 0.25, "message": "a quarter", "gate": gate.path}
    task_id = server.submit("probe:progress", payload=payload)
    expect(page.get_by_role("progressbar", name=f"Progress of task {task_id}")).to_have_attribute("value", "0.25")
    expect(row(page, "probe:progress")).to_contain_text("a quarter")
    gate.open()
    expect(row(page, "probe:progress")).to_contain_text("completed")
    expect(page.get_by_role("progressbar")).to_have_count(0)
    expect(page.get_by_label("Tag", exact=True)).to_have_value("half=ty")
    expect(page.get_by_label("Tag", exact=True)).to_be_focused()


def test_a_task_is_cancelled_retried_and_deleted_from_its_page(page, serve_probe, gate):
    server = serve_probe()
    task_id = gate.hold(server)
    visit(page, server, f"tasks/{task_id}")
    expect(region(page, "Log")).to_contain_text("waiting")
    button(page, "Cancel").click()
    answer(page, "Close")
    assert server.task(task_id)["state"] == "running"

    button(page, "Cancel").click()
    answer(page, f"Cancel task {task_id}")
    expect_state(page, "cancelled")
    page.get_by_label("Log of").select_option("Cancel hook")
    expect(region(page, "Log")).to_contain_text("cancel hook of gate")

    gate.open()
    button(page, "Retry").click()
    expect_state(page, "completed")
    expect(region(page, "Attempts").locator(".badge")).to_have_text(["completed", "cancelled"])
    expect(region(page, "Result")).to_contain_text('"attempt"')

    button(page, "Delete").click()
    answer(page, f"Delete task {task_id}")
    expect(page.get_by_text("No tasks yet")).to_be_visible()
    assert server.count() == 0


def test_bulk_actions_reach_the_selection_or_all_that_match_and_nothing_else(page, serve_probe):
    server = serve_probe()
    bystander = server.submit("probe:noop", delay="1h")
    ids = server.submit_batch([{**LATER, "tags": {"lot": "1"}}] * 60)
    visit(page, server, "tasks?tag=lot=1")
    for task_id in ids[-2:]:
        page.get_by_label(f"Select task {task_id}", exact=True).check()
    button(page, "Cancel").click()
    answer(page, "Cancel 2 tasks")
    assert [task["id"] for task in server.tasks(state="cancelled")] == ids[-2:]

    page.get_by_label("Select this page").check()
    button(page, "Select all matching").click()
    button(page, "Cancel").click()
    answer(page, "Cancel 58 tasks")
    assert [task["id"] for task in server.tasks(state="cancelled")] == ids

    page.get_by_label(f"Select task {ids[-1]}", exact=True).check()
    button(page, "Retry").click()
    expect(page.get_by_role("status")).to_contain_text("Retried 1 task.")
    page.get_by_label("Select this page").check()
    button(page, "Select all matching").click()
    button(page, "Retry").click()
    answer(page, "Retry 59 tasks")
    assert server.count(state="cancelled") == 0
    assert server.task(bystander)["state"] == "pending"


def test_a_bulk_action_takes_a_filter_for_any_value_of_a_tag(page, serve_probe):
    server = serve_probe()
    server.submit_batch([LATER] + [{**LATER, "tags": {"lot": str(number)}} for number in range(60)])
    visit(page, server, "tasks?tag_prefix=lot=")
    page.get_by_label("Select this page").check()
    button(page, "Select all matching").click()
    button(page, "Cancel").click()
    answer(page, "Cancel 60 tasks")
    assert (server.count(state="cancelled"), server.count(state="pending")) == (60, 1)


def test_a_waiting_task_says_why_and_can_be_edited_hurried_and_signalled(page, serve_probe):
    server = serve_probe()
    task_id = server.submit("probe:suspend", delay="1h")
    visit(page, server, f"tasks/{task_id}")
    expect(page.locator(".notice")).to_contain_text(re.compile(r"Why it waits: it is not due \(.+ to go\)"))
    button(page, "Edit").click()
    answer(page, "Save", {"Priority": "high", "Payload": '{"reason": "needs approval"}'})
    expect(region(page, "Payload")).to_contain_text("needs approval")
    assert server.task(task_id)["priority"] == 64

    button(page, "Run now").click()
    expect_state(page, "suspended")
    expect(page.locator(".notice")).to_contain_text("needs approval")
    button(page, "Resume").click()
    answer(page, "Resume", {"Signal": "approved"})
    assert json.loads(server.result(task_id)) == {"signal": "approved"}


def test_a_task_shows_its_tree_its_dependencies_and_its_io(page, serve_probe):
    server = serve_probe()
    first = server.run("probe:write", payload={"path": "/data/out", "bytes": 2048})["id"]
    root = server.run("probe:recurse", payload={"depth": 2}, depends_on=[first])["id"]
    [child] = server.tasks(parent=root)
    [grandchild] = server.tasks(parent=child["id"])
    later = server.submit("probe:noop", delay="1h")
    dependent = server.submit("probe:noop", depends_on=[later])
    lineage = [f"#{task_id}" for task_id in (root, child["id"], grandchild["id"])]
    tree = page.get_by_role("list", name="Tree").locator(".id")

    visit(page, server, f"tasks/{root}")
    expect(tree).to_have_text(lineage[:2])
    button(page, f"Children of task {child['id']}").click()
    expect(tree).to_have_text(lineage)
    page.get_by_role("list", name="Depends on").get_by_role("link").click()
    expect(row(region(page, "IO"), "Disk write")).to_contain_text("2 KiB")
    visit(page, server, f"tasks/{grandchild['id']}")
    expect(tree).to_have_text(lineage)
    visit(page, server, f"tasks/{later}")
    expect(page.get_by_role("list", name="Needed by").locator(".id")).to_have_text([f"#{dependent}"])


def test_content_is_shown_exactly_and_downloads_whole(page, serve):
    server = serve("echo")
    visit(page, server, f"tasks/{server.submit('echo', payload={'n': 2**64 + 1, 'text': 'a, {b}: c', 'none': []})}")
    result = region(page, "Result").locator("pre")
    expect(result).to_be_visible()
    assert result.text_content() == '{\n  "n": 18446744073709551617,\n  "text": "a, {b}: c",\n  "none": []\n}'

    visit(page, server, f"tasks/{server.submit('echo', payload_base64='/wD+' * 1000)}")
    expect(result).to_contain_text("ff 00 fe")
    with page.expect_download() as download:
        button(region(page, "Result"), "Download").click()
    assert download.value.path().read_bytes() == b"\xff\x00\xfe" * 1000


def test_a_file_is_submitted_unchanged_and_an_image_is_previewed(page, serve):
    server = serve("echo")
    visit(page, server, "tasks")
    button(page, "Submit a task").click()
    page.get_by_text("More options").click()
    page.get_by_label("Payload file").set_input_files(ROOT / "docs/dashboard.png")
    answer(page, "Submit")
    preview = region(page, "Result").get_by_role("img", name="A png image")
    assert preview.evaluate("image => image.decode().then(() => image.naturalWidth)") > 100
    assert server.result(1) == (ROOT / "docs/dashboard.png").read_bytes()
