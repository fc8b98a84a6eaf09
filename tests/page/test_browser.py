"""The page in headless Chromium, against the real programs."""

import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from stream_lsh import Deduplicator, Document
from tests.monitoring.texts import words
from tests.page.reading import DOCUMENTS, PHONE, check, fits_its_width, go_to, search, total
from tests.watch.feeds import entries, item, rss
from tests.worker.rig import wait_for

MARKUP = "</script><img src=x onerror=alert(1)><b>bold</b> &amp;"
TOKEN = "a-secret-token"

pytestmark = pytest.mark.slow


def test_a_workers_page_follows_the_stream_and_works_from_the_keyboard(rig, open_page):
    worker = rig.configure(stories=True).start("--token", "reads", "--write-token", TOKEN, "--archive", "7d").leads()
    page = open_page(worker.address, http_credentials={"username": "", "password": TOKEN})
    expect(page.locator("#top")).to_contain_text("No stories yet.")
    rig.send(DOCUMENTS[:11])
    lead = page.locator(".story").first
    expect(total(page, "Indexed here")).to_have_text("11")
    expect(lead).to_contain_text(re.compile("ferry fares.*4 reports"))
    expect(lead.locator(".timeline bdi")).to_have_text([DOCUMENTS[row]["source"] for row in (0, 1, 5, 10)])
    expect(page.locator("#rising")).to_contain_text("ferry fares")
    expect(total(page, "Lag")).to_have_text("0 waiting")
    expect(page.locator("#pairs .pair").first.locator("del, ins")).to_have_text(["modestly", "slightly"])

    for _ in range(page.locator("header :is(a, button, input):visible").count() + 1):
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#story ol > li")).to_have_count(2)
    page.locator("#story summary").press("Enter")
    rig.send([DOCUMENTS[17]])
    expect(page.locator("#story summary:focus")).to_have_text("3 copies")
    expect(page.locator("#story .folded li").last).to_be_visible()
    page.keyboard.press("Escape")
    expect(lead.locator("h3 a")).to_be_focused()

    hostile = {"title": MARKUP, "text": f"{MARKUP} {words(0)}", "source": MARKUP, "url": "javascript:alert(1)"}
    rig.send([hostile | {"id": f"{MARKUP}/{number}"} for number in range(9)])
    page.locator(".story h3").get_by_role("link", name=MARKUP).click()
    expect(page.locator("#story ol > li > .headline")).to_have_text([MARKUP])
    page.keyboard.press("Escape")
    go_to(page, "Dropped")
    search(page, "onerror")
    expect(page.locator("#list .pair")).to_have_count(8)
    assert not page.locator("img, a[href^=javascript], b:text-is('bold')").count()
    page.get_by_role("button", name="Not a duplicate").first.press("Enter")
    expect(page.locator("#list .pair")).to_have_count(7)
    go_to(page, "Front page")
    rig.send([{"id": f"{MARKUP}/{number}", "op": "delete"} for number in range(9)])
    expect(page.locator("#front")).not_to_contain_text("onerror")


def test_a_worker_without_an_archive_lists_its_stories_and_pairs_and_says_what_it_lacks(rig, open_page):
    worker = rig.configure(stories=True).start().leads()
    rig.send(DOCUMENTS[:11])
    page = open_page(worker.address)
    expect(total(page, "Indexed here")).to_have_text("11")
    expect(page.locator(".story", has_text="ferry fares")).to_contain_text("4 reports")
    expect(page.locator("#latest")).to_contain_text("need an --archive")
    search(page, "MILLIONTH")
    expect(page.locator("#list h3")).to_have_text([DOCUMENTS[4]["title"]])
    expect(page.locator("#list .hints")).to_contain_text("Past days need an --archive")
    expect(page.get_by_label("Day", exact=True)).to_be_hidden()
    go_to(page, "Dropped")
    oldest = page.locator("#list .pair").last
    expect(oldest.locator(".dropped .headline")).to_have_text(DOCUMENTS[1]["id"])
    expect(oldest.locator(".kept .headline")).to_have_text(DOCUMENTS[0]["id"])
    go_to(page, "Check a text")
    verdict = check(page, DOCUMENTS[4]["text"], DOCUMENTS[4]["title"])
    expect(verdict).to_contain_text(re.compile(f"would be dropped.*Kept{DOCUMENTS[4]['id']}"))


def test_watch_shows_real_feeds_on_a_phone_with_their_health_and_addresses(shared_data, site, start_watch, open_page):
    lazy = "Use <img loading=lazy> for faster pages"
    site.files = {path.name: path.read_bytes() for path in (shared_data / "feeds").iterdir()}
    copies = item(1, words(1), at=None), item(2, words(1), at=None)
    site.files["copies"] = rss("Copies", *copies, item(3, words(2), title=lazy, at=None))
    watch = start_watch(*map(site.url, [*site.files, "missing"]))
    page = open_page(watch.address, viewport=PHONE)
    expect(total(page, "Feeds")).to_have_text(f"{len(site.files)} of {len(site.files) + 1}")
    expect(page.locator(".story").first).to_be_visible()
    expect(page.locator("#pairs .pair").first).to_be_visible()
    links = page.locator("a[target]").evaluate_all("links => links.map(link => link.href)")
    assert len(links) > 5 and all(link.startswith(("http://", "https://")) for link in links)
    assert fits_its_width(page)

    search(page, "faster pages lazy")
    expect(page.locator("#list h3")).to_have_text([lazy])
    go_to(page, "Dropped")
    expect(page.locator("#list .pair").first).to_be_visible()
    assert fits_its_width(page)

    go_to(page, "Feeds 1 failing")
    expect(page.locator(".feed").first).to_contain_text(re.compile("Failing.*missing.*the server answers 404"))
    expect(page.locator(".feed:is(.healthy, .quiet)")).to_have_count(len(site.files))
    expect(page.locator(".feed", has_text="Copies").locator(".fate")).to_have_text("Healthy")
    expect(page.locator(".feed.quiet").first).to_contain_text("newest item")
    assert fits_its_width(page)
    offered = page.locator("#offers a").all_inner_texts()
    assert f"http://{watch.address}/feed.xml" in offered and all(page.request.get(each).ok for each in offered)
    own = page.locator(".feed", has_text="Copies").get_by_role("link", name="subscribe").get_attribute("href")
    assert {entry.id for entry in entries(page.request.get(own).body())} == {"urn:item:1", "urn:item:3"}

    page.goto(f"http://{watch.address}/#view=dropped&source=Copies")
    page.get_by_role("button", name="Not a duplicate").click()
    expect(page.locator("#notices")).to_contain_text("is no longer a duplicate")
    assert len(entries(page.request.get(own).body())) == 3


def test_the_demo_serves_the_page_with_the_reason_for_each_drop_until_it_is_stopped(open_page, tmp_path):
    command = [sys.executable, "-m", "stream_lsh", "demo", "--serve", "--http", "127.0.0.1:0"]
    with (log := tmp_path / "log").open("w") as errors, subprocess.Popen(command, stderr=errors) as demo:
        try:
            said = wait_for(lambda: re.search(r"page is at http://(\S+)/", log.read_text()) or demo.poll(), "the page")
            page = open_page(said[1])
            expect(page.locator(".story")).to_have_count(9)
            go_to(page, "Dropped")
            expect(page.locator("#list > h2")).to_have_text("Dropped as duplicates")
            reasons = page.locator("#list .reason").all_inner_texts()
        finally:
            demo.terminate()
    with Deduplicator(measure="news") as dedup:
        dedup.process([Document(**each) for each in DOCUMENTS])
        expected = [state.reason for state in map(dedup.look_up, {each["id"] for each in DOCUMENTS}) if state]
    assert reasons and (demo.returncode, sorted(reasons)) == (0, sorted(filter(None, expected)))
