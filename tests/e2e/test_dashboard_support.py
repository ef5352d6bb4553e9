"""A browser for the dashboard's tests, and the steps that they share."""

import shutil
from urllib.parse import urlsplit

import pytest
from harness import DEADLINE
from harness.probe import NOOP
from playwright.sync_api import expect, sync_playwright

PAGES = ["", "tasks", "plugins", "limits", "schedules", "nodes"]
LATER = {**NOOP, "delay": "1h"}

expect.set_options(timeout=DEADLINE * 1000)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "chromium is not on PATH; on Debian, `apt-get install chromium`"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    """A tab that fails the test on an uncaught error, a breach of the content policy or a request to another host."""
    faults = []
    with browser.new_context(color_scheme="light") as context:
        page = context.new_page()
        page.set_default_timeout(DEADLINE * 1000)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message) if "Content Security" in message.text else None)
        page.on("request", lambda sent: faults.append(sent) if is_foreign(sent.url) else None)
        yield page
    assert faults == []


def is_foreign(url):
    return urlsplit(url).hostname not in (None, "127.0.0.1")


def visit(page, server, path=""):
    page.goto(f"{server.url}/#/{path}")


def show(page, server, path):
    """Visits a page afresh, and waits for its content."""
    page.goto("about:blank")
    visit(page, server, path)
    expect(page.get_by_role("heading", level=1)).to_be_visible()


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def row(within, text):
    return within.get_by_role("row").filter(has_text=text)


def expect_listed(page, ids):
    expect(region(page, "Tasks").locator(".id")).to_have_text([f"#{task_id}" for task_id in ids])


def expect_state(page, state):
    expect(page.locator("h1 .badge")).to_have_text(state)


def answer(page, verb, fields=None):
    """Fills in the open dialog, submits it and waits for it to close."""
    dialog = page.get_by_role("dialog")
    for label, value in (fields or {}).items():
        dialog.get_by_label(label, exact=True).fill(value)
    button(dialog, verb).click()
    expect(dialog).to_have_count(0)
