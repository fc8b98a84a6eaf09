"""What the news measure pairs and keeps apart. The texts are model-written, about places that do not exist."""

import html
import uuid
from datetime import UTC, datetime, timedelta

import pytest

from stream_lsh import Deduplicator, Document

TITLE = "Harbour board shuts north pier for six weeks of repairs"
LEAD = (
    "The Marrow Bay harbour board voted on Tuesday to close the north pier for six weeks while divers replace 140 "
    "rotten piles beneath the fish market. "
)
MIDDLE = (
    "Skippers will land their catch at the old coal wharf, where a temporary ice plant is being built. The board "
    "expects the repairs to cost about two million crowns, half of it paid by the province. Traders said the timing "
    "was poor because the herring season opens next month. A shuttle will run from the town square every twenty "
    "minutes, and parking at the wharf will be free until the pier reopens. Engineers first warned of shipworm in the "
    "timbers three winters ago, but a survey was put off twice for want of money. When it was finally made, some piles "
    "crumbled in the divers' hands. "
)
END = (
    "The harbour master said that nobody had been in danger, although lorries have been kept off the outer end since "
    "the autumn. Anglers may use the south breakwater in the meantime. Councillors will hear a report on the other "
    "quays in the spring, and several have asked whether concrete would not be cheaper in the long run than oak."
)
ARTICLE = LEAD + MIDDLE + END
OTHER = (
    "Otters have returned to the upper Wend for the first time in forty years, wardens said after finding tracks below "
    "the old mill weir and filming a mother with two cubs. "
)
THIRD = (
    "From next month the central library will stay open until nine on Fridays, with homework help for pupils and a "
    "reading circle for shift workers in the map room. "
)
CONSENT = (
    "Before you read on: we and our partners store cookies on your device to measure visits, remember your settings "
    "and show advertising that suits you. You may accept all of them, or subscribe and read without tracking. You can "
    "change your mind at any time on the privacy page, where each partner and each purpose is listed. "
)
GALLERY = " ".join(f"Photo {n}: crews of boat{n} mend net{n} on quay{n} at dawn." for n in range(60))
RATE = (
    "The Veldmark central bank lent {} million crowns to banks overnight, a spokesman said. Dealers said that funds "
    "were trading at {} per cent when it began to supply reserves to the banking system."
)
CLUE = (
    "Stuck on today's puzzle? The answer to the {0} clue is below, with hints for those who want to try once more "
    "before they look. " + MIDDLE + "So the answer to {0} is {1}."
)
POST = "The north pier stays shut until divers have replaced the rotten piles"
MENU = "".join(f"<li><a href='/{n}'>Another story that is worth reading, number {n}</a>" for n in range(40))
PAGE = f"<!doctype html><title>{TITLE} | Quay FM</title><nav><ul>{MENU}</ul></nav><h1>{TITLE}</h1><p>{ARTICLE}</p>"
URL = "https://www.marrow.example/news/harbour-board-shuts-pier"
NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)


def item(title=None, text=None, hours=0, **fields):
    return {"title": title, "text": text, "ts": NOON + timedelta(hours=hours), **fields}


@pytest.fixture(scope="module")
def news():
    with Deduplicator(measure="news") as dedup:
        yield dedup


def events_of(news, *items):
    scope = uuid.uuid4().hex
    return news.process([Document(id=str(i), scope=scope, **each) for i, each in enumerate(items)], verdicts=True)


PAIRS = {
    "the same article": ("copy", item(TITLE, ARTICLE), item(TITLE, ARTICLE.upper())),
    "an article weeks later": ("copy", item(TITLE, ARTICLE), item(TITLE, ARTICLE, hours=600)),
    "a figure corrected": ("copy", item(TITLE, ARTICLE), item(TITLE, ARTICLE.replace("140", "160"), hours=30)),
    "a figure spelt out": ("copy", item(text=RATE.format(15, 4)), item(text=RATE.format("fifteen", 4))),
    "a page and its article": ("copy", item(text=PAGE), item(text=ARTICLE)),
    "escaped markup": ("copy", item(TITLE, html.escape(f"<p>{ARTICLE}</p>")), item(TITLE, ARTICLE)),
    "retitled": ("reprint", item(TITLE, ARTICLE), item("Herring traders fear rotten piles", ARTICLE)),
    "trimmed": ("reprint", item(TITLE, ARTICLE), item(TITLE, MIDDLE + END)),
    "trimmed and extended": ("copy", item(TITLE, LEAD + MIDDLE + THIRD), item(TITLE, LEAD + MIDDLE + OTHER)),
    "a lead": ("teaser", item(TITLE, ARTICLE), item(text=LEAD)),
    "a cut lead": ("teaser", item(TITLE, ARTICLE), item(TITLE, ARTICLE[:170] + "… Read more")),
    "a summary": (
        "teaser",
        item(TITLE, ARTICLE),
        item(TITLE, "Divers need six weeks for repairs, says the harbour board, so the north pier will close."),
    ),
    "a headline and its article": ("teaser", item(TITLE, ARTICLE), item(f"{TITLE} - Quay FM")),
    "two outlets": ("headline", item(f"{TITLE} - Marrow Post"), item(f"{TITLE} | Quay FM", hours=50)),
    "outlets with figures": ("headline", item(f"{TITLE} - Veldmark 24"), item(f"{TITLE} - Channel 4")),
    "a form and an outlet": ("headline", item(f"Video: {TITLE}"), item(f"WATCH: {TITLE} | News | marrow.example")),
    "an outlet first": ("headline", item(f"Marrow Post: {TITLE}"), item(f"{TITLE} — Quay FM")),
    "in Chinese": (
        "headline",
        item("港务局关闭北码头六周进行维修_海湾日报"),
        item("【视频】港务局关闭北码头六周进行维修｜码头电台"),
    ),
    "in Russian": (
        "headline",
        item("Северный причал закроют на шесть недель - Вестник"),
        item("Видео: Северный причал закроют на шесть недель | Радио Порт"),
    ),
    "in Arabic": (
        "headline",
        item("إدارة الميناء تغلق الرصيف الشمالي ستة أسابيع - صحيفة الخليج"),
        item("ادارة الميناء تغلق الرصيف الشمالي ستة اسابيع | راديو"),
    ),
    "in Thai": (
        "headline",
        item("การท่าเรือปิดท่าเทียบเรือด้านเหนือหกสัปดาห์เพื่อซ่อมแซม - ข่าวอ่าว"),
        item("การท่าเรือปิดท่าเทียบเรือด้านเหนือหกสัปดาห์เพื่อซ่อมแซม | วิทยุ"),
    ),
    "an outlet in brackets": ("headline", item(f"VIDÉO. {TITLE} [Marrow Post]"), item(f"{TITLE} - Quay FM")),
    "outlets with numerals": ("headline", item(f"{TITLE} - Veldmark One"), item(f"{TITLE} - Sunday Courier")),
    "a repost cut in a word": ("teaser", item(text=LEAD), item(text=f"RT @marrow_post: {LEAD[:125]}…")),
    "two minus signs": ("copy", item(text=RATE.format(15, "-4")), item(text=RATE.format(15, "−4"))),
    "two bylines": ("copy", item(text=f"By Ina Holt, Marrow Post. {ARTICLE}"), item(text=f"SKERRA (VNA) {ARTICLE}")),
    "a page for browsers without scripts": (
        "copy",
        item(text=f"<!doctype html><body><p>Loading</p><noscript><p>{ARTICLE}</p></noscript>"),
        item(text=ARTICLE),
    ),
    "a figure corrected in the title too": (
        "reprint",
        item("Divers to replace 140 rotten piles", ARTICLE),
        item("Divers to replace 160 rotten piles", ARTICLE.replace("140", "160")),
    ),
    "a Korean typing error": (
        "repost",
        item(text="항만공사가 북쪽 부두를 여섯 주 동안 폐쇄한다"),
        item(text="항만공사가 북쪽 부두를 여섯 주 동안 패쇄한다"),
    ),
    "one address": (
        "address",
        item(TITLE, url=URL),
        item("Fish market moves", url="http://marrow.example/news/harbour-board-shuts-pier/amp?utm_source=x#top"),
    ),
    "other links": ("repost", item(text=f"{POST} https://s.example/a1"), item(text=f"{POST} s.example/Zq9 @quayfm")),
    "a repost prefix": ("repost", item(text=POST), item(text=f"RT @marrow_post: {POST}")),
    "escaping": ("repost", item("The mayor's pier plan sinks"), item("The mayor&amp;#39;s pier plan sinks")),
    "a letter less": ("repost", item("North harbour shuts again"), item("North harbor shuts again")),
    "a typing error": ("repost", item(text=POST), item(text=POST.replace("divers", "dovers"))),
    "a Chinese character": ("repost", item(text="港务局关闭北码头进行维修"), item(text="港务局关闭北码头进行检修")),
}

APART = {
    "other figures": (item(text=RATE.format(150, 4)), item(text=RATE.format(250, 4))),
    "other decimals": (item(text=RATE.format(150, "4")), item(text=RATE.format(150, "4.5"))),
    "figures in words, a day later": (item(text=RATE.format("ten", 4)), item(text=RATE.format("nine", 4), hours=24)),
    "a notice weeks later": (item("Rates", RATE.format(150, 4)), item("Rates", RATE.format(150, 4), hours=500)),
    "rounds": (item("Harbour cup results and report: Round 1"), item("Harbour cup results and report: Round 2")),
    "rounds as labels": (
        item("Harbour cup results and report - Round 1"),
        item("Harbour cup results and report - Round 2"),
    ),
    **{
        f"{ours} and {theirs}": (item(f"{TITLE} - {ours}"), item(f"{TITLE} - {theirs}"))
        for ours, theirs in [("Day One", "Day Two"), ("Part II", "Part III"), ("Pier A", "Pier B"), ("May", "June")]
    },
    "rounds of a long template": (
        item("Harbour cup starting times, Round 1", f"Round 1 starts at 8:10. {ARTICLE}"),
        item("Harbour cup starting times, Round 2", f"Round 2 starts at 9:40. {ARTICLE}"),
    ),
    "a sign": (item(text=RATE.format(150, "+1.5")), item(text=RATE.format(150, "-1.5"))),
    "an arrow": (item("Veldmark index closes ▲3% on the day"), item("Veldmark index closes ▼3% on the day")),
    "a Chinese place": (
        item(text="长沙市气象台今日发布暴雨橙色预警信号"),
        item(text="广州市气象台今日发布暴雨橙色预警信号"),
    ),
    "a Korean place": (item(text="부산 지역에 오늘 호우 경보 발령"), item(text="대구 지역에 오늘 호우 경보 발령")),
    "Chinese rounds": (item("海湾杯帆船赛第一轮比赛结果公布"), item("海湾杯帆船赛第二轮比赛结果公布")),
    "groups": (item("Harbour cup results from Group A today"), item("Harbour cup results from Group B today")),
    "episodes": (item("Harbour hour, episode 12", ARTICLE), item("Harbour hour, episode 13", ARTICLE)),
    "another company": (item("VELTRIX TOPS $40B IN MARKET VALUE"), item("ORMUND STEEL TOPS $40B IN MARKET VALUE")),
    "a subject as a prefix": (
        item("Aries: what the stars say about your week"),
        item("Libra: what the stars say about your week"),
    ),
    "a subject as a section": (
        item("What the stars say this week - Aries - Quay FM"),
        item("What the stars say this week - Libra - Quay FM"),
    ),
    "a name in a notice": (item(text=RATE.format(1, 4)), item(text=RATE.format(1, 4).replace("Veldmark", "Skerra"))),
    "a short name": (item("Ferry to Orna is cancelled again"), item("Ferry to Orsa is cancelled again")),
    "a denial": (item(text=POST), item(text=POST.replace("stays", "never stays"))),
    "crossword answers": (
        item("Marsh bird crossword clue", CLUE.format("marsh bird", "egret")),
        item("Sharp taste crossword clue", CLUE.format("sharp taste", "tang")),
    ),
    "a gallery": (item(TITLE, LEAD + MIDDLE + GALLERY), item(text=OTHER * 4 + GALLERY)),
    "a footer": (item(text=OTHER + CONSENT + END), item(text=THIRD + CONSENT + END)),
    "a consent text": (item("Otters return to river", CONSENT), item("Library opens late on Fridays", CONSENT)),
    "a consent text first": (
        item("Otters return", CONSENT + END + OTHER),
        item("Library opens late", CONSENT + END + THIRD),
    ),
    "a sentence and a consent text": (
        item(text=f"Ferry fares will double in spring. {CONSENT}"),
        item(text=f"A white otter was filmed. {CONSENT}"),
    ),
    "a long footer": (item(text=OTHER + CONSENT + ARTICLE + POST * 6), item(text=THIRD + CONSENT + ARTICLE + POST * 6)),
    "a stock title and a long header": (
        item("Morning briefing", ARTICLE + OTHER),
        item("Morning briefing", ARTICLE + THIRD),
    ),
    "a footer alone": (item(TITLE, ARTICLE + " " + CONSENT), item(text=CONSENT)),
    "a stock title": (item("Morning briefing", OTHER), item("Morning briefing", THIRD)),
    "a long stock title": (
        item("Five things to know before you start your day", OTHER),
        item("Five things to know before you start your day", ARTICLE),
    ),
    "a headline weeks later": (item(f"{TITLE} - Marrow Post"), item(f"{TITLE} - Quay FM", hours=400)),
    "a home page": (item(TITLE, url="https://marrow.example/"), item("Otters return", url="https://marrow.example")),
    "a section's page": (
        item(TITLE, url="https://marrow.example/news"),
        item("Otters return", url="https://marrow.example/news"),
    ),
    "one link on different items": (item(TITLE, ARTICLE, url=URL), item("Otters return", OTHER, url=URL)),
    "nothing but links": (item("Photo", "https://pics.example/1"), item("Photo", "https://pics.example/2")),
    "nothing but a link's label": (item(TITLE, "<a href='/1.pdf'>Get</a>"), item(TITLE, "<a href='/2.pdf'>Get</a>")),
    "pictures that load later": (
        item(TITLE, "<img src='/blank.gif' data-src='/1.png'>"),
        item(TITLE, "<img src='/blank.gif' data-src='/2.png'>"),
    ),
    "nothing but pictures": (item(TITLE, "<img src='/1.png'>"), item(TITLE, "<img src='/2.png'>")),
}


@pytest.mark.parametrize("order", [1, -1], ids=["in order", "reversed"])
@pytest.mark.parametrize("name", PAIRS)
def test_it_pairs(news, name, order):
    reason, *items = PAIRS[name]
    assert [event.reason for event in events_of(news, *items[::order]) if event.type == "duplicate"] == [reason]


@pytest.mark.parametrize("order", [1, -1], ids=["in order", "reversed"])
@pytest.mark.parametrize("name", APART)
def test_it_keeps_apart(news, name, order):
    assert [event.status for event in events_of(news, *APART[name][::order])] == ["unique", "unique"]


@pytest.mark.parametrize("teaser", [item(text=LEAD), item(TITLE), item(TITLE, ARTICLE[:-120] + "…")])
def test_an_article_is_never_dropped_for_its_teaser(news, teaser):
    _, pair, verdict = events_of(news, teaser, item(TITLE, ARTICLE))
    assert (pair.contained, verdict.status) == ("0", "unique")
    _, pair, verdict = events_of(news, item(TITLE, ARTICLE), teaser)
    assert (pair.contained, verdict.status) == ("1", "duplicate")


def test_a_copy_with_a_longer_label_or_a_byline_is_dropped(news):
    assert (
        events_of(news, item(f"{TITLE} - FM"), item(f"{TITLE} - The Eastern Courier and Post"))[-1].status
        == "duplicate"
    )
    assert (
        events_of(news, item(TITLE, ARTICLE), item(TITLE, f"By our harbour reporter. {ARTICLE}"))[-1].status
        == "duplicate"
    )


def test_an_edit_retracts_a_pair_and_scopes_keep_copies_apart():
    with Deduplicator(measure="news") as dedup:
        documents = [
            Document(id="a", text=ARTICLE),
            Document(id="b", text=LEAD),
            Document(id="c", text=LEAD, scope="s"),
        ]
        assert [(pair.id, pair.reason) for pair in dedup.process(documents)] == [("b", "teaser")]
        assert [(match.id, match.reason) for match in dedup.query(ARTICLE)] == [("a", "copy"), ("b", "teaser")]
        assert [event.type for event in dedup.process([Document(id="b", text=OTHER)])] == ["retracted"]
