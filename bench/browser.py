"""Opens pages of the dashboard in Chromium, and prints as JSON how long each took and what it asked the API for.

Usage: browser.py CHROMIUM URL ROUNDS ROUTE...
"""

import json
import sys
from urllib.parse import urlsplit

from playwright.sync_api import Page, sync_playwright

# Gives the time at which the next page's content has been laid out and painted.
STOPWATCH = """
window.untilShown = () => new Promise((resolve) => {
  let wasBusy = false;
  new MutationObserver((_, observer) => {
    wasBusy ||= document.querySelector('main[aria-busy="true"]') !== null;
    if (!wasBusy || !document.querySelector('main[aria-busy="false"]')) return;
    observer.disconnect();
    requestAnimationFrame(() => setTimeout(() => resolve(performance.now())));
  }).observe(document, { subtree: true, childList: true, attributeFilter: ["aria-busy"] });
});
window.shown = untilShown();
"""
OPEN = """async (route) => {
  const [start, shown] = [performance.now(), untilShown()];
  location.hash = `#/${route}`;
  return (await shown) - start;
}"""
REQUESTS = "performance.getEntriesByType('resource').map(({ name }) => name)"


def milliseconds_to_load(page: Page, url: str) -> float:
    # Without a page in between, a change of route would not load the dashboard afresh.
    page.goto(f"{url.partition('#')[0]}healthz")
    page.goto(url, wait_until="commit")
    return float(page.evaluate("window.shown"))


def milliseconds_to_open(page: Page, route: str) -> float:
    """From a page that shares no data and no elements with any other."""
    page.evaluate(OPEN, "nowhere")
    return float(page.evaluate(OPEN, route))


def data_requests(page: Page) -> list[str]:
    urls = map(urlsplit, dict.fromkeys(page.evaluate(REQUESTS)))
    return [f"{url.path}?{url.query}" for url in urls if url.path.startswith("/v1/") and url.path != "/v1/session"]


def main(chromium: str, server: str, rounds: str, *routes: str) -> None:
    visits: dict[str, dict[str, object]] = {}
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        first = []
        for _ in range(int(rounds)):
            for context in browser.contexts:
                context.close()
            page = browser.new_page()
            page.add_init_script(STOPWATCH)
            first.append(milliseconds_to_load(page, f"{server}/#/{routes[0]}"))
        for route in routes:
            reloading = [milliseconds_to_load(page, f"{server}/#/{route}") for _ in range(int(rounds))]
            visits[route] = {"reloading": reloading, "requests": data_requests(page)}
            visits[route]["opening"] = [milliseconds_to_open(page, route) for _ in range(int(rounds))]
        visits[routes[0]]["first"] = first
    print(json.dumps(visits))


if __name__ == "__main__":
    main(*sys.argv[1:])
