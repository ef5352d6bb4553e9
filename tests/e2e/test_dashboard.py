"""What holds on every page of the dashboard: access, inert text, cost, keyboard, themes and narrow screens."""

import json
import re
from itertools import pairwise
from urllib.parse import urlsplit

import pytest
from harness import tiny, wait_until
from harness.probe import NOOP
from playwright.sync_api import expect
from test_dashboard_support import LATER, PAGES, button, expect_listed, expect_state, region, row, show, visit

pytest_plugins = ["test_dashboard_support"]

TOKENS = {role: f"{role}-token-0123456789abcdef" for role in ("read", "submit", "admin")}
MARKUP = '"><img id=planted src=x onerror=alert(1)><i id=planted>x</i>'


@pytest.fixture
def guarded(serve_probe):
    tokens = [{"role": role, "env": f"{role.upper()}_TOKEN"} for role in TOKENS]
    env = {f"{role.upper()}_TOKEN": token for role, token in TOKENS.items()}
    return serve_probe(config={"tokens": tokens}, env=env, token=TOKENS["admin"])


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    button(page, "Sign in").click()


def test_empty_pages_say_what_to_do_next(page, serve):
    server = serve()
    advice = {
        "": "sandmill new",
        "tasks": "sandmill submit",
        "plugins": "sandmill new",
        "limits": "--group",
        "schedules": "[schedules.NAME]",
        "nodes": "postgres://",
        "tasks/7": "There is no task 7",
        "plugins/absent": "Put absent.wasm",
        "nowhere": "There is no such page",
    }
    for path, text in advice.items():
        visit(page, server, path)
        expect(page.get_by_role("main")).to_contain_text(text)


def test_markup_from_guests_and_callers_stays_text(page, serve_probe, gate):
    manifest = {"version": MARKUP, "description": MARKUP, "executors": {"main": {"description": MARKUP}}}
    server = serve_probe("echo", plugins={"sly": tiny.plugin(manifest={**manifest, "wants": {"env": [MARKUP]}})})
    named = {"label": MARKUP, "group": MARKUP, "tags": {"note": MARKUP}}
    failed = server.run("probe:fail", payload={"message": MARKUP, "how": "panic"}, max_attempts=1, **named)["id"]
    echoed = server.run("echo", payload_text=MARKUP)["id"]
    server.submit("probe:progress", payload={"fraction": 0.5, "message": MARKUP, "gate": gate.path}, **named)
    server.submit("probe:suspend", payload={"reason": MARKUP})
    places = {
        "": [region(page, "Running now").locator(".progress"), region(page, "Waiting longest")],
        "tasks?state=failed": [page.locator("a.task"), page.locator("a.chip:not(.plain)"), page.locator("td .error")],
        f"tasks/{failed}": [page.locator("h1"), page.locator(".notice"), region(page, "Log"), region(page, "Details")],
        f"tasks/{echoed}": [region(page, "Payload"), region(page, "Result")],
        f"tasks?key={MARKUP}": [page.locator(".removable")],
        "plugins": [row(page, "sly")],
        "plugins/sly": [region(page, name) for name in ("Executors", "Access", "Serving version")],
        "limits": [region(page, "Groups")],
    }
    for path, locators in places.items():
        show(page, server, path)
        for locator in locators:
            expect(locator).to_contain_text(MARKUP)
        assert page.locator("#planted").count() == 0, path


def test_signing_in_and_out(page, guarded):
    task_id = guarded.run("probe:noop")["id"]
    urls = []
    page.on("request", lambda sent: urls.append(sent.url))
    visit(page, guarded, "tasks?state=completed")
    sign_in(page, "wrong")
    expect(page.get_by_role("alert")).to_contain_text("does not know this token")
    sign_in(page, TOKENS["submit"])
    expect(page.get_by_role("alert")).to_contain_text("may only submit")

    with page.expect_response(lambda response: "/v1/events" in response.url and response.ok):
        sign_in(page, TOKENS["admin"])
    expect_listed(page, [task_id])
    page.reload()
    expect(button(page, "Submit a task")).to_be_visible()
    assert not any(TOKENS["admin"] in url for url in urls)
    assert TOKENS["admin"] not in json.dumps(page.context.storage_state())

    button(page, "Sign out").click()
    page.reload()
    expect(page.get_by_label("Token")).to_be_visible()


def test_staying_signed_in_reaches_a_new_tab_until_signing_out(page, guarded):
    visit(page, guarded)
    page.get_by_label("Stay signed in").check()
    sign_in(page, TOKENS["admin"])
    expect(button(page, "Sign out")).to_be_visible()
    other = page.context.new_page()
    visit(other, guarded)
    button(other, "Sign out").click()
    assert TOKENS["admin"] not in json.dumps(page.context.storage_state())


def test_a_second_visit_fetches_no_file_again(page, serve):
    server = serve()
    show(page, server, "")
    show(page, server, "tasks")
    files = page.evaluate(
        "performance.getEntriesByType('resource').filter(({ name }) => name.endsWith('.js'))"
        ".map(({ transferSize }) => transferSize)"
    )
    assert set(files) == {0}
    assert page.locator(".brand img").evaluate("logo => logo.decode().then(() => logo.naturalWidth)") > 0


def test_a_read_only_token_is_offered_no_action(page, guarded):
    task_id = guarded.submit("probe:noop", delay="1h", group="disk")
    guarded.put("/v1/schedules/nightly", {"cron": "0 2 * * *", "task": NOOP})
    guarded.post("/v1/pause", {"group": "disk"})
    visit(page, guarded)
    sign_in(page, TOKENS["read"])
    expect(page.get_by_text("read-only")).to_be_visible()
    main = page.get_by_role("main")
    for path in [*PAGES, f"tasks/{task_id}", "plugins/probe"]:
        show(page, guarded, path)
        assert set(main.get_by_role("button").all_text_contents()) <= {"More filters"}, path
        assert main.get_by_role("checkbox").count() == 0, path


def test_the_page_reports_a_lost_server_and_recovers(page, serve_probe):
    server = serve_probe()
    first = server.run("probe:noop")["id"]
    visit(page, server, "tasks")
    expect_listed(page, [first])
    server.kill()
    expect(page.get_by_role("alert")).to_contain_text("The server does not answer")
    expect(button(page, "Offline")).to_be_visible()
    server.start(urlsplit(server.url).netloc)
    expect_listed(page, [server.submit("probe:noop"), first])
    expect(button(page, "Live")).to_be_visible()
    expect(page.get_by_role("alert")).to_have_count(0)


def test_pages_avoid_the_routes_that_scan(page, serve_probe):
    server = serve_probe()
    task_id = server.submit_batch([{**LATER, "tags": {"lot": "1"}}] * 60)[0]
    urls = []
    page.on("request", lambda sent: urls.append(sent.url))
    for path in [*PAGES, "tasks?tag=lot=1", f"tasks/{task_id}", "plugins/probe"]:
        show(page, server, path)
    assert [url for url in urls if re.search("/v1/(tasks/count|stats/(tags|types|groups))", url)] == []
    assert {urlsplit(url).query for url in urls if "/v1/events" in url} == {"sample=1s"}


def test_a_busy_server_is_asked_once_a_second_at_most_and_never_from_a_hidden_tab(page, serve_probe):
    server = serve_probe()
    page.clock.install()
    page.add_init_script("""
        const plainFetch = fetch;
        window.asked = [];
        window.fetch = (url, options) => (asked.push([url, performance.now()]), plainFetch(url, options));
    """)
    show(page, server, "tasks")

    def refreshes_under_load():
        server.submit_batch([NOOP] * 5)
        return [time for url, time in page.evaluate("asked") if url.startswith("v1/stats")]

    wait_until(lambda: len(refreshes_under_load()) >= 4, "four refreshes")
    # The first is late by the time that it takes to build the page.
    assert all(later - earlier > 900 for earlier, later in pairwise(refreshes_under_load()[1:]))

    # A headless tab is never hidden, so this stands in for the browser.
    set_hidden = """hidden => {
        Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
        asked.length = 0;
    }"""
    with page.expect_event("requestfailed", lambda sent: "/v1/events" in sent.url):
        page.evaluate(set_hidden, True)
    newest = server.run("probe:noop")["id"]
    page.clock.run_for(30_000)
    assert page.evaluate("asked") == []
    page.evaluate(set_hidden, False)
    expect(region(page, "Tasks").locator(".id").first).to_have_text(f"#{newest}")


def test_the_keyboard_alone_finds_and_cancels_a_task(page, serve_probe):
    server = serve_probe()
    task_id = server.submit("probe:noop", delay="1h")
    show(page, server, "")
    page.keyboard.type(f"/{task_id}\n")
    expect_state(page, "pending")
    expect(page.get_by_role("main")).to_be_focused()
    for name in ("Run now", "Edit", "Pause", "Cancel"):
        page.keyboard.press("Tab")
        expect(button(page, name)).to_be_focused()
    page.keyboard.press("Enter")
    expect(button(page, "Close")).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect_state(page, "cancelled")


def test_the_theme_follows_the_system_until_one_is_chosen(page, serve):
    def is_dark():
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        return int(re.search(r"\d+", colour)[0]) < 128

    show(page, serve(), "")
    assert not is_dark()
    page.emulate_media(color_scheme="dark")
    assert is_dark()
    button(page, "Switch to the light theme").click()
    page.reload()
    expect(button(page, "Switch to the dark theme")).to_be_visible()
    assert not is_dark()


def test_every_page_fits_a_narrow_screen_whatever_its_text(page, serve_probe):
    server = serve_probe()
    long = "W" * 200
    named = {"label": long, "group": long, "tags": {"note": long}}
    task_id = server.run("probe:fail", payload={"message": long}, **named)["id"]
    server.submit("probe:noop", delay="1h", **named)
    server.put(f"/v1/schedules/{long[:64]}", {"cron": "0 2 * * *", "task": NOOP})
    page.set_viewport_size({"width": 360, "height": 700})
    overflowing = """[document.documentElement, ...document.querySelectorAll(".table")]
        .filter(element => element.scrollWidth > element.clientWidth).length"""
    for path in [*PAGES, f"tasks/{task_id}", "plugins/probe"]:
        show(page, server, path)
        assert page.evaluate(overflowing) == 0, path
