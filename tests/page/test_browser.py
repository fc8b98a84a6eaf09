"""The page in headless Chromium, against the real programs."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from stream_lsh.cli.demo import SAMPLE
from stream_lsh.measures.news.decision import REASONS
from tests.conftest import unavailable
from tests.monitoring.texts import words
from tests.watch.feeds import entries, item, rss
from tests.worker.rig import wait_for

DOCUMENTS = [json.loads(line) for line in SAMPLE.read_text(encoding="utf-8").splitlines()]
MARKUP = "</script><img src=x onerror=alert(1)><b>bold</b> &amp;"
TOKEN = "a-secret-token"
QUIET = "--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"
ONLY_LOOPBACK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
PHONE = {"width": 360, "height": 740}

pytestmark = pytest.mark.slow
expect.set_options(timeout=90_000)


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

    def open_at(address, **options):
        page = stack.enter_context(browser.new_context(**options)).new_page()
        page.set_default_timeout(90_000)
        own = f"http://{address}/", "data:"
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.on("console", lambda line: line.text.startswith("Failed to load") or faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error))
        policy = page.goto(own[0]).headers["content-security-policy"]
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy
        expect(page.locator("#state")).to_have_text("Live")
        return page

    with ExitStack() as stack:
        yield open_at
    assert faults == []


def total(page, name):
    return page.locator("#totals div", has_text=name).locator("dd")


def fits_its_width(page):
    return page.locator("html").evaluate("node => node.scrollWidth <= node.clientWidth")


def test_a_workers_page_follows_the_stream_and_works_from_the_keyboard(rig, open_page):
    worker = rig.configure(stories=True, keep_headlines=True).start("--token", TOKEN).leads()
    page = open_page(worker.address, http_credentials={"username": "", "password": TOKEN})
    expect(page.locator("#top")).to_contain_text("No stories yet.")
    rig.send(DOCUMENTS[:11])
    lead = page.locator(".story").first
    expect(lead).to_contain_text(re.compile("ferry fares.*4 reports"))
    expect(lead.locator(".timeline bdi")).to_have_text([DOCUMENTS[row]["source"] for row in (0, 1, 5, 10)])
    expect(page.locator("#rising")).to_contain_text("ferry fares")
    expect(total(page, "Indexed here")).to_have_text("11")
    expect(total(page, "Lag")).to_have_text("0 waiting")
    newest = page.locator("#copies li").first
    expect(newest.locator("del, ins")).to_have_text(["slightly", "modestly"])

    for _ in range(page.locator("header :is(a, button):visible").count() + 1):
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("dialog ol > li")).to_have_count(2)
    page.locator("dialog summary").press("Enter")
    rig.send([DOCUMENTS[17]])
    expect(page.locator("dialog summary:focus")).to_have_text("3 copies")
    expect(page.locator("dialog .folded li").last).to_be_visible()
    page.keyboard.press("Escape")
    expect(lead.locator("h3 a")).to_be_focused()

    page.locator("textarea").fill(f"{DOCUMENTS[4]['title']} {DOCUMENTS[4]['text']}")
    page.keyboard.press("Control+Enter")
    expect(page.locator("#check li")).to_have_text([re.compile("Library lends its millionth book100%")])

    hostile = {"title": MARKUP, "text": f"{MARKUP} {words(0)}", "source": MARKUP, "url": "javascript:alert(1)"}
    rig.send([hostile | {"id": f"{MARKUP}/{number}"} for number in range(9)])
    expect(lead.locator("h3")).to_have_text(MARKUP)
    lead.locator("h3 a").click()
    expect(page.locator("dialog ol > li > .headline")).to_have_text([MARKUP])
    assert not page.locator("img, a[href^=javascript], b:text-is('bold')").count()
    page.keyboard.press("Escape")
    rig.send([{"id": f"{MARKUP}/{number}", "op": "delete"} for number in range(9)])
    expect(page.locator("main")).not_to_contain_text("onerror")

    worker.stop()
    expect(page.locator("#state")).to_have_text("Not updating")


def test_watch_shows_real_feeds_on_a_phone_and_gives_them_back_as_atom(shared_data, site, start_watch, open_page):
    site.files = {path.name: path.read_bytes() for path in (shared_data / "feeds").iterdir()}
    site.files["copies"] = rss("Copies", item(1, words(1), at=None), item(2, words(1), at=None))
    watch = start_watch(*map(site.url, [*site.files, "missing"]))
    page = open_page(watch.address, viewport=PHONE)
    expect(total(page, "Feeds")).to_have_text(f"{len(site.files)} of {len(site.files) + 1}")
    expect(page.locator("#notices")).to_contain_text("missing: the server answers 404")
    expect(page.locator(".story").first).to_be_visible()
    expect(page.locator("#copies li").first).to_be_visible()
    links = page.locator("a[target]").evaluate_all("links => links.map(link => link.href)")
    assert len(links) > 5 and all(link.startswith(("http://", "https://")) for link in links)
    assert fits_its_width(page)

    def counted(outcome):
        return int(float(re.search(rf'documents_total{{outcome="{outcome}"}} (\S+)', watch.get("/metrics")[1])[1]))

    every, by_story = (entries(watch.get(path)[1]) for path in ("/feed.xml", "/feed.xml?per=story"))
    assert len({entry.id for entry in every}) == len(every) == counted("unique") + counted("empty") > 500
    assert counted("duplicate") and {entry.id for entry in by_story} < {entry.id for entry in every}


def test_the_demo_serves_the_page_with_every_reason_until_it_is_stopped(open_page, tmp_path):
    command = [sys.executable, "-m", "stream_lsh", "demo", "--serve", "--http", "127.0.0.1:0"]
    with (log := tmp_path / "log").open("w") as errors, subprocess.Popen(command, stderr=errors) as demo:
        try:
            said = wait_for(lambda: re.search(r"page is at http://(\S+)/", log.read_text()) or demo.poll(), "the page")
            page = open_page(said[1])
            expect(page.locator(".story")).to_have_count(9)
            reasons = set(page.locator("#copies .reason").all_inner_texts())
        finally:
            demo.terminate()
    assert (demo.returncode, reasons) == (0, set(REASONS))
