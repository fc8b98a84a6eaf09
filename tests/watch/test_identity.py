"""Every distinct item appears exactly once, however its feed changes."""

import random
from dataclasses import dataclass, replace
from unittest.mock import Mock

import pytest

from stream_lsh import Document
from stream_lsh.archive.reader import Selection
from stream_lsh.feeds import seen as seen_module
from stream_lsh.index.index import Index
from tests.monitoring.texts import words
from tests.watch.feeds import DAY, item, rss
from tests.watch.stepping import Watching
from tests.worker.rig import START

HOUR = 3600


def post(number, **options):
    return item(number, words(number), **{"title": f"post {number}", "at": 60 * number} | options)


def titles(*numbers):
    return [f"post {number}" for number in numbers]


@pytest.mark.parametrize("dated", [True, False])
def test_items_with_one_link_and_no_guid_each_come_once(site, watching, dated):
    a, b, c = (post(n, guid="", link="https://status.example/now", at=60 * n if dated else None) for n in (1, 2, 3))
    site.files["a"] = b""
    run = watching()
    for listed in ([a], [a, b], [b], [c], [a, b]):
        site.files["a"] = rss("A", *listed)
        run.step()
    assert run.titles() == titles(1, 2, 3)


@pytest.mark.parametrize("home", ["https://harbour.example/", "/", None])
def test_two_feeds_may_use_the_same_guids(site, watching, home):
    for name, first in (("a", 0), ("b", 10)):
        site.files[name] = rss("Harbour", *(post(first + n, guid=str(n)) for n in (1, 2, 3)), home=home)
    run = watching().step()
    assert run.titles() == titles(1, 2, 3, 11, 12, 13)
    site.files["b"] = site.files["b"].replace(b"post 12", b"post 12 again")
    assert watching().step().titles() == titles(1, 2, 3, 11, "12 again", 13)


def test_an_item_that_is_new_and_then_edited_within_one_gather_comes_as_edited(site, watching):
    site.files["a"] = rss("A", post(1))
    run = watching()
    first = run.polls()
    site.files["a"] = rss("A", post(1, title="post 1 again"))
    assert run.step(first + run.polls()).titles() == ["post 1 again"]


@pytest.mark.parametrize("has_guid", [True, False])
def test_a_move_to_https_repeats_nothing(site, watching, has_guid):
    links = [f"http://blog.example/{n}" for n in range(3)]
    site.files["a"] = rss("A", *(post(n, link=link, guid=link * has_guid) for n, link in enumerate(links)))
    run = watching().step()
    before = run.ids()
    site.files["a"] = site.files["a"].replace(b"http://", b"https://www.").replace(b"post 2", b"post 2 again")
    assert (run.step().ids(), run.messages) == (before, 4)


def test_a_download_that_is_cut_anywhere_publishes_no_half_and_no_edit(site, watching):
    quoting = "<description><![CDATA[Feeds end in </item></rss>, naïvely. And more.]]></description>"
    whole = rss("A", post(1), f"<item><guid>urn:item:2</guid><title>post 2</title>{quoting}</item>", post(3))
    site.files["a"] = b""
    run = watching()
    for end in [*range(0, len(whole), 23), len(whole), *range(len(whole), 0, -37)]:
        site.files["a"] = whole[:end]
        run.step()
    assert (sorted(run.ids()), run.messages) == (["1", "2", "3"], 3)


def test_of_two_feeds_with_one_item_the_earlier_gets_the_credit_and_not_the_faster(site, watching):
    site.files["fast"] = rss("Fast", post(1, guid="", at=600))
    site.files["slow"] = rss("Slow", post(1, guid="", at=0))
    run = watching().step()
    [entry] = run.entries()
    assert (entry.author, entry.published) == ("Slow", "2023-11-14T22:13:20Z")
    assert ">Fast</a>" in entry.content[0].value
    assert "Dropped as a second listing of" in run.entries(dropped=True)[0].content[0].value


def test_a_copy_that_was_edited_keeps_its_pair_through_a_restart_and_counts_once(site, watching):
    site.files = {"a": rss("A", item(1, words(1))), "b": rss("B", item(2, words(1), at=5))}
    run = watching().step()
    site.files["b"] = rss("B", item(2, words(1) + "!", at=5))
    run.step()
    with watching().step().local.index.archive.reading() as archive:
        [copy] = archive.documents(Selection(is_duplicate=True))
    assert (copy.text.endswith("!"), copy.pair.duplicate_of) == (True, "urn:item:1")


def test_an_edit_updates_its_entry_and_can_free_a_copy(site, watching):
    site.files["a"] = rss("A", item(1, words(1)), item(3, words(3), at=2))
    site.files["b"] = rss("B", item(2, words(1), at=1))
    run = watching().step()
    assert run.ids() == ["1", "3"]
    site.files = {"a": site.files["a"].replace(b"t1w59", b"t1w59 more"), "b": rss("B", item(2, words(2), at=1))}
    assert run.step().ids() == ["1", "2", "3"]
    edited = run.entries()[0]
    assert edited.summary.endswith(" more") and edited.updated > edited.published


def test_an_item_is_not_repeated_however_long_its_feed_lists_it(site, watching, monkeypatch):
    monkeypatch.setattr(seen_module, "MOST_UNLISTED", 5)
    site.files["a"] = rss("A", post(0))
    run = watching(window="1d").step()
    for week in (1, 2, 3):
        site.files["a"] = rss("A", post(0), *(post(100 * week + n, at=7 * DAY * week + n) for n in range(40)))
        run.step()
    assert run.local.engine.best_matches(Document(id="", text=words(0), ts=START), 1) == []
    site.files["again"] = site.files["a"]
    run = watching(window="1d").step()
    assert (len(run.ids()), run.messages) == (121, 0)


def test_a_feed_that_is_given_by_a_new_address_goes_on_with_its_items(site, watching):
    site.files["old"] = rss("A", post(1))
    watching().step()
    site.files = {"new": rss("A", post(1), post(2))}
    run = watching().step()
    assert (run.ids(source=run.feeds[0].key), run.ids(dropped=True), run.messages) == (["1", "2"], [], 1)


def test_items_whose_storing_fails_come_once_after_the_restart(site, watching, monkeypatch):
    site.files["a"] = rss("A", post(1))
    run = watching().step()
    site.files["a"] = rss("A", post(1), post(2))
    with pytest.raises(OSError, match="full"), monkeypatch.context() as patch:
        patch.setattr(Index, "apply", Mock(side_effect=OSError("The disk is full.")))
        run.step()
    run = watching()
    assert (run.ids(), run.step().ids()) == (["1"], ["1", "2"])


@dataclass
class Publisher:
    """A feed with some of the bad habits that real ones have."""

    name: str
    guids: str
    has_one_link: bool
    is_dated: bool
    length: int
    scheme: str = "http"

    def xml(self, posts, poll):
        listed = posts[-self.length :]
        items = (self.item(*each, place=len(listed) - n, poll=poll) for n, each in enumerate(listed))
        return rss(self.name, *items, home=f"{self.scheme}://site.example/")

    def item(self, number, edits, place, poll):
        link = f"{self.scheme}://site.example/{self.name}/{'now' if self.has_one_link else number}"
        guids = {
            "none": "",
            "link": link,
            "counter": str(number % 100),
            "place": str(place),
            "fickle": f"{poll}.{number}",
        }
        text = words(number) + " é" * edits
        at = HOUR * (number % 100) if self.is_dated else None
        return item(number, text, title=f"post {number}", at=at, link=link, guid=guids[self.guids])

    @property
    def shows_edits(self):
        """Without a time, or a guid or link of its own that stays, an edited item cannot be told from a new one."""
        has_own_link = not self.has_one_link and self.guids in ("none", "link")
        return (self.is_dated and self.guids != "fickle") or self.guids == "counter" or has_own_link


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_every_distinct_item_appears_exactly_once_whatever_its_feed_does(site, tmp_path, seed):
    chance = random.Random(seed)
    publishers = []
    for name in "abcd":
        guids = chance.choice(["none", "link", "counter", "place", "fickle"])
        has_one_link = guids in ("none", "link", "counter") and chance.random() < 0.5
        publishers.append(Publisher(name, guids, has_one_link, chance.random() < 0.7, chance.randint(2, 5)))
    posts = {each.name: [[100 * n + k, 0] for k in range(2)] for n, each in enumerate(publishers)}
    urls = [site.url(name) for name in posts]
    run = Watching(tmp_path, urls)
    polls = []
    served = {}
    for poll in range(14):
        for number, publisher in enumerate(publishers):
            own = posts[publisher.name]
            change = chance.choice(["post", "post", "edit", "https", "cut", "nothing"]) if 0 < poll < 13 else "nothing"
            if change == "post":
                own.append([own[-1][0] + 1, 0])
            elif change == "edit" and publisher.shows_edits:
                chance.choice(own[-publisher.length :])[1] += 1
            elif change == "https":
                publishers[number] = publisher = replace(publisher, scheme="https")
            xml = publisher.xml(own, poll)
            site.files[publisher.name] = xml[: chance.randrange(len(xml))] if change == "cut" else xml
        polls += chance.sample(run.polls(), len(publishers))
        if poll == 13 or chance.random() < 0.6:
            run.step(polls)
            polls = []
            for entry in run.entries():
                assert served.setdefault(entry.id, entry.title) == entry.title
            if chance.random() < 0.15:
                run.close()
                run = Watching(tmp_path, urls)
    expected = [(f"post {number}", words(number) + " é" * edits) for own in posts.values() for number, edits in own]
    assert sorted((entry.title, entry.summary) for entry in run.entries()) == sorted(expected)
    assert (len(served), run.ids(dropped=True)) == (len(expected), [])
    run.close()
