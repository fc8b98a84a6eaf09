import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.conftest import unavailable
from tests.watch.feeds import site, start_watch  # noqa: F401

QUIET = "--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"
ONLY_LOOPBACK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
PATIENCE_MS = 90_000

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("google-chrome")):
        unavailable("Chromium is not installed.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[*QUIET, ONLY_LOOPBACK])


@pytest.fixture
def open_page(browser):
    """Afterwards, checks that no page asked for anything from elsewhere, broke its policy or raised an error."""
    faults = []

    def open_at(address, place="", **options):
        page = stack.enter_context(browser.new_context(**{"locale": "en-GB"} | options)).new_page()
        page.set_default_timeout(PATIENCE_MS)
        own = f"http://{address}/", "data:"
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.on("console", lambda line: line.text.startswith("Failed to load") or faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error))
        policy = page.goto(own[0] + place).headers["content-security-policy"]
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy
        expect(page.locator("#state")).to_have_text("Live")
        return page

    with ExitStack() as stack:
        yield open_at
    assert faults == []
