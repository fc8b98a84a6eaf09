"""What a reader can find out and change on the page of a local service, in headless Chromium."""

import re
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from benchmarks.news_cases import UPDATES
from stream_lsh.http.page import overview
from stream_lsh.http.page.lists import ROWS
from tests.http.serving import Client, served
from tests.monitoring.texts import words
from tests.page.reading import DOCUMENTS, PHONE, check, fits_its_width, go_to, search

NOON = 1_700_049_600  # of 15 November 2023, in UTC
HOUR = 3600
SAMPLE_SETTINGS = {"measure": "news", "stories": True}

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def fresh_overviews(monkeypatch):
    monkeypatch.setattr(overview, "MOST_AGE_S", 0)


@pytest.fixture
def service(tmp_path):
    with served(tmp_path, **SAMPLE_SETTINGS) as client:
        yield client


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """For tests that only read."""
    with served(tmp_path_factory.mktemp("sample"), **SAMPLE_SETTINGS) as client:
        client.submit(DOCUMENTS)
        yield client


def report(number, ts, source=None):
    """Each number has words of its own."""
    return {"id": f"r{number}", "title": words(number, 8), "ts": ts, "source": source}


def titles(page):
    return page.locator("#list h3")


def test_every_story_is_on_one_page_of_the_list_even_while_more_arrive(service, open_page):
    reports = [report(number, NOON + number) for number in range(2 * ROWS + 3)]
    newest_first = [each["title"] for each in reversed(reports)]
    service.submit(reports)
    page = open_page(service.address)
    page.get_by_role("link", name=f"All {len(reports)} live stories").click()
    expect(titles(page)).to_have_text(newest_first[:ROWS])
    service.submit(report(999, NOON + HOUR))
    for start in (ROWS, 2 * ROWS):
        page.get_by_role("link", name="Next").click()
        expect(titles(page)).to_have_text(newest_first[start : start + ROWS])
    expect(page.locator("#pages > *")).to_have_text([re.compile("Previous"), "Page 3"])
    page.go_back()
    expect(titles(page)).to_have_text(newest_first[ROWS : 2 * ROWS])


def test_a_past_day_is_the_readers_own_and_has_the_stories_that_have_closed(service, open_page):
    hours = {1: -20, 2: 0, 3: 4, 4: 20}  # midnight in Tokyo is at 15:00 in UTC
    service.submit([report(number, NOON + HOUR * hour) for number, hour in hours.items()])
    service.submit([report(number, NOON + 30 * 24 * HOUR + number) for number in range(100, 400)])
    page = open_page(service.address, "#view=all", timezone_id="Asia/Tokyo")
    page.get_by_label("Day").fill("2023-11-16")
    expect(titles(page)).to_have_text([words(4, 8), words(3, 8)])
    page.get_by_role("link", name="Day before").click()
    expect(page.locator("#list > h2")).to_have_text(re.compile("Wednesday,? 15 November 2023"))
    expect(titles(page)).to_have_text([words(2, 8), words(1, 8)])
    titles(page).first.get_by_role("link").click()
    expect(page.locator("#story")).to_contain_text("closed")


def test_a_name_finds_its_stories_and_a_search_without_words_is_explained(sample, open_page):
    page = open_page(sample.address, viewport=PHONE)
    search(page, "alderbrook TRAM")
    expect(titles(page).first).to_contain_text("Alderbrook")
    assert all("tram" in row.lower() for row in page.locator("#list .found").all_inner_texts())
    assert fits_its_width(page)
    page.get_by_role("textbox", name="Source").fill("No Such Paper")
    page.keyboard.press("Enter")
    expect(page.locator("#list > .empty")).to_have_text("Nothing was found. A source needs its whole name.")
    search(page, "?!")
    expect(page.locator("#list > .empty")).to_contain_text("has no word")
    expect(page.locator("#state")).to_have_text("Live")


def test_all_that_was_dropped_is_listed_beside_what_was_kept_for_it(sample, open_page):
    ids = {each["id"] for each in DOCUMENTS}
    states = [state for status, state in (sample.call(f"/v1/documents/{id}") for id in ids) if status == 200]
    by_id = {state["id"]: state for state in states}
    expected = [(each["source"], by_id[each["duplicate_of"]]["source"]) for each in states if each.get("duplicate_of")]
    page = open_page(sample.address, "#view=dropped")
    shown = []
    for number in range(-(-len(expected) // ROWS)):
        if number:
            page.get_by_role("link", name="Next").click()
            expect(page.locator("#pages span")).to_have_text(f"Page {number + 1}")
        sources = (page.locator(f"#list .{fate} .meta bdi").all_inner_texts() for fate in ("dropped", "kept"))
        shown += zip(*sources, strict=True)
    assert sorted(shown) == sorted(expected) and shown
    page.goto(f"http://{sample.address}/#view=dropped")
    teaser = page.locator("#list .pair", has=page.locator(".reason:text-is('teaser')")).first
    expect(teaser.locator(".why")).to_contain_text("It is only the lead, the summary or the headline")


def test_an_update_and_an_article_that_follows_its_teaser_are_shown_as_kept(service, open_page):
    article = {"title": DOCUMENTS[0]["title"], "text": words(0, 300)}
    service.submit([article | {"id": "teaser", "text": words(0, 40)}, article | {"id": "article"}])
    for number, version in enumerate(UPDATES["a short sentence"]):
        service.submit(version | {"id": number, "scope": "other", "ts": None})
    page = open_page(service.address, "#view=dropped")
    expect(page.locator("#list > .empty")).to_have_text("Nothing yet.")
    page.get_by_label("Show").select_option("Alike, but kept")
    expect(page.locator("#list .fate")).to_have_text(["Kept"] * 4)
    for reason, why in [("teaser", "a whole is never dropped for its part"), ("update", "brings something new")]:
        expect(page.locator("#list .why", has=page.locator(f".reason:text-is('{reason}')"))).to_contain_text(why)
    expect(page.get_by_role("button", name="Not a duplicate")).to_have_count(0)


def test_a_checked_text_gets_its_verdict_and_a_slight_overlap_is_no_match(sample, open_page):
    first = DOCUMENTS[0]
    page = open_page(sample.address, "#view=check")
    verdict = check(page, first["text"], first["title"])
    expect(verdict).to_contain_text("It would be dropped.")
    expect(verdict.locator(".member .fate")).to_have_text(["Dropped", "Kept"])
    check(page, f"{' '.join(first['text'].split()[:25])} {words(5, 300)}")
    expect(verdict).to_contain_text("It would be kept.It is a duplicate of nothing in the index.")
    check(page, "Alderbrook").get_by_role("link", name="Search for “Alderbrook”").click()
    expect(titles(page).first).to_contain_text("Alderbrook")


def test_a_reader_overrules_only_with_the_token_for_writing(tmp_path, open_page):
    with served(tmp_path, "reads", "writes", **SAMPLE_SETTINGS) as service:
        writer = Client(service.address, "writes")
        writer.submit([DOCUMENTS[row] for row in (0, 1, 10)])
        page = open_page(service.address, "#view=dropped", http_credentials={"username": "reads", "password": ""})
        expect(page.locator("#list .pair")).to_have_count(1)
        expect(page.get_by_role("button", name="Not a duplicate")).to_have_count(0)
        page.get_by_role("button", name="Sign in").click()
        for token, answer in [("wrong", "That is not the token."), ("reads", "only reads"), ("writes", None)]:
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            if answer:
                expect(page.locator("#sign-in")).to_contain_text(answer)
        page.get_by_role("button", name="Not a duplicate").click()
        expect(page.locator("#list .pair")).to_have_count(0)
        assert writer.get(f"/v1/documents/{DOCUMENTS[1]['id']}")["status"] == "unique"


def test_a_report_can_be_taken_out_of_its_story_and_put_back(service, open_page):
    def story_of(row):
        return service.get(f"/v1/documents/{DOCUMENTS[row]['id']}")["story"]

    service.submit([DOCUMENTS[0], DOCUMENTS[10]])
    page = open_page(service.address, f"#story={story_of(0)}")
    page.get_by_role("button", name="Not this story").first.click()
    expect(page.locator(".report > .headline")).to_have_text([DOCUMENTS[0]["title"]])
    assert story_of(10) != story_of(0)
    page.locator("#opened").get_by_role("button", name="Undo").click()
    expect(page.locator(".report")).to_have_count(2)
    assert story_of(10) == story_of(0)


def test_a_refused_overrule_says_so(service, open_page):
    service.submit(DOCUMENTS[:2])
    page = open_page(service.address, "#view=dropped")
    service.submit({"id": DOCUMENTS[1]["id"], "op": "delete"})
    page.get_by_role("button", name="Not a duplicate").click()
    expect(page.locator("#notices")).to_contain_text("That was not done: no live document has this id")


def test_closing_a_story_leaves_no_step_for_back(sample, open_page):
    page = open_page(sample.address)
    go_to(page, "All stories")
    listed = page.url
    for place, close in enumerate([lambda: page.keyboard.press("Escape"), page.get_by_text("Close", exact=True).click]):
        titles(page).nth(place).get_by_role("link").click()
        expect(page.locator("#story-title")).to_have_text(titles(page).nth(place).inner_text())
        close()
        expect(page).to_have_url(listed)
    page.go_forward()
    expect(page.locator("#opened")).to_be_visible()
    page.go_back()
    expect(page.locator("#opened")).to_be_hidden()
    page.go_back()
    expect(page.locator("h1")).to_have_text("Front page")


def test_a_story_lists_its_latest_report_first_and_close_stays_in_view(sample, open_page):
    page = open_page(sample.address, viewport=PHONE | {"height": 420})
    page.locator(".story h3 a").first.click()
    expect(page.locator(".report").first).to_be_attached()
    times = page.locator(".report > .meta time").evaluate_all("nodes => nodes.map(node => node.dateTime)")
    assert len(set(times)) > 1 and times == sorted(times, reverse=True)
    page.locator(".report").last.scroll_into_view_if_needed()
    expect(page.locator("#story-title")).not_to_be_in_viewport()
    expect(page.get_by_role("button", name="Close")).to_be_in_viewport(ratio=1)


def test_links_look_unlike_text_and_an_outlet_is_named_once(service, open_page):
    title = "Bridge over the Orlen is shut for repairs"
    service.submit({"id": "a", "title": f"{title} - Quay FM", "source": "Quay FM", "url": "https://quay.example/a"})
    page = open_page(service.address)
    expect(page.locator("#latest .headline")).to_have_text([title])
    look = """link => {
        const [own, around] = [link, link.parentNode].map((node) => getComputedStyle(node));
        return own.textDecorationLine === "underline" || own.color !== around.color;
    }"""
    links = page.locator("main a:visible").all()
    assert len(links) >= 3 and all(link.evaluate(look) for link in links)


def test_a_dead_server_stays_in_sight_and_a_new_token_is_asked_for(tmp_path, open_page):
    with ExitStack() as running:
        service = running.enter_context(served(tmp_path, "old", **SAMPLE_SETTINGS))
        page = open_page(service.address, viewport=PHONE, http_credentials={"username": "me", "password": "old"})
    page.set_viewport_size(PHONE | {"height": 200})
    page.mouse.wheel(0, 5000)
    notice = page.locator("#notices")
    expect(notice).to_contain_text("The server does not answer.")
    expect(page.locator("h1")).not_to_be_in_viewport()
    expect(notice).to_be_in_viewport(ratio=1)

    with served(tmp_path, "new", address=service.address, **SAMPLE_SETTINGS) as service:
        expect(notice).to_contain_text("does not accept the token")
        notice.get_by_role("button", name="Sign in").click()
        page.get_by_label("Token").fill("new")
        page.keyboard.press("Enter")
        expect(page.locator("#state")).to_have_text("Live")
        expect(notice).to_be_empty()
        for path, scheme in [("/", "Basic .*token as the password"), ("/page/overview", "Bearer")]:
            assert service.call(path)[0] == 401 and re.match(scheme, service.response.getheader("WWW-Authenticate"))


def test_without_stories_the_list_and_the_search_are_of_documents(tmp_path, open_page):
    with served(tmp_path) as service:
        service.submit(DOCUMENTS[:11])
        page = open_page(service.address)
        expect(page.locator("#top")).to_be_hidden()
        search(page, "millionth")
        expect(page.locator("h1")).to_have_text("All documents")
        expect(page.locator("#list .headline")).to_have_text([DOCUMENTS[4]["title"]])
