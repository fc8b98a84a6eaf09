"""Pairs that are copies, updates or two items, which the weights are also fitted on.

The texts are model-written, about places that do not exist.
"""

import html
from datetime import UTC, datetime, timedelta
from typing import Any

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
FRENCH = "L’été sera calme sur la jetée fermée, prévoit le maire"
MENU = "".join(f"<li><a href='/{n}'>Another story that is worth reading, number {n}</a>" for n in range(40))
PAGE = f"<!doctype html><title>{TITLE} | Quay FM</title><nav><ul>{MENU}</ul></nav><h1>{TITLE}</h1><p>{ARTICLE}</p>"
URL = "https://www.marrow.example/news/harbour-board-shuts-pier"
NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)


def item(title: str | None = None, text: str | None = None, hours: int = 0, **fields: Any) -> dict[str, Any]:
    return {"title": title, "text": text, "ts": NOON + timedelta(hours=hours), **fields}


PAIRS = {
    "the same article": ("copy", item(TITLE, ARTICLE), item(TITLE, ARTICLE.upper())),
    "an article weeks later": ("copy", item(TITLE, ARTICLE), item(TITLE, ARTICLE, hours=600)),
    "a page and its article": ("copy", item(text=PAGE), item(text=ARTICLE)),
    "escaped markup": ("copy", item(TITLE, html.escape(f"<p>{ARTICLE}</p>")), item(TITLE, ARTICLE)),
    "retitled": ("reprint", item(TITLE, ARTICLE), item("Herring traders fear rotten piles", ARTICLE)),
    "trimmed": ("reprint", item(TITLE, ARTICLE), item(TITLE, MIDDLE + END)),
    "a lead": ("teaser", item(TITLE, ARTICLE), item(text=LEAD)),
    "a cut lead": ("teaser", item(TITLE, ARTICLE), item(TITLE, ARTICLE[:170] + "… Read more")),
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
    "other links": ("repost", item(text=f"{POST} https://s.example/a1"), item(text=f"{POST} s.example/Zq9 @quayfm")),
    "a repost prefix": ("repost", item(text=POST), item(text=f"RT @marrow_post: {POST}")),
    "escaping": ("repost", item("The mayor's pier plan sinks"), item("The mayor&amp;#39;s pier plan sinks")),
    "a letter less": ("repost", item("North harbour shuts again"), item("North harbor shuts again")),
    "one address": (
        "address",
        item(TITLE, url=URL, source="Marrow Post"),
        item("Fish market moves", url=f"{URL}/amp?utm_source=x#top", source="Quay Links"),
    ),
    "a link to an article": (
        "teaser",
        item(TITLE, ARTICLE, url=URL),
        item("Divers have work till May", url=f"https://out.example/go?url={URL}", hours=5),
    ),
    "crossposts of one link": (
        "address",
        item(TITLE, f"<p>posted by ina <a href='{URL}'>[link]</a></p>", url="https://f.example/a/1001", source="a"),
        item("No fish this spring?", f"<p>posted by ole <a href='{URL}'>[link]</a></p>", source="b"),
    ),
    "listed twice": ("copy", item(TITLE, LEAD, url=f"{URL}-1"), item(TITLE, LEAD, url=f"{URL}-2", hours=2)),
    "a headline listed twice": ("copy", item(TITLE, url=f"{URL}-1"), item(TITLE, url=f"{URL}-2", hours=2)),
    "an article listed again": ("copy", item(TITLE, ARTICLE, url=f"{URL}-1"), item(TITLE, ARTICLE, 30, url=f"{URL}-2")),
    "a short post again": ("copy", item(text="Pier shut until May"), item(text="Pier shut until May", hours=3)),
    "a notice the next day": ("copy", item(TITLE, LEAD), item(TITLE, LEAD, hours=26)),
    "initials": (
        "headline",
        item("U.N. ship docks at Skerra for repairs"),
        item("UN ship docks at Skerra for repairs"),
    ),
    "thousands": ("copy", item(text=RATE.format("1,500", 4)), item(text=RATE.format("1500", 4))),
    "hyphens at line ends": ("copy", item(text=OTHER), item(text=OTHER.replace("ur", "ur-\n").replace("rd", "r-\nd"))),
    "a scan": ("copy", item(text=ARTICLE), item(text=ARTICLE.replace("ar", "nr").replace("wh", "wli"))),
    "look-alike letters": ("copy", item(text=POST), item(text=POST.translate(str.maketrans("aeop", "аеор")))),
    "a wrong encoding": ("repost", item(FRENCH), item(FRENCH.encode().decode("cp1252"))),
    "a Mac's encoding": ("repost", item(FRENCH), item(FRENCH.encode().decode("mac_roman"))),
    "a Czech encoding": ("repost", item(FRENCH), item(FRENCH.encode().decode("cp1250"))),
    "a blog's footer": ("copy", item(TITLE, ARTICLE), item(TITLE, f"{ARTICLE} The post {TITLE} appeared first on Q.")),
    "traditional Chinese": ("copy", item("渔业协会宣布开放台东码头"), item("漁業協會宣佈開放臺東碼頭")),
    "Korean spacing": ("copy", item("여객선 운임 내년 봄부터 두 배 인상"), item("여객선운임 내년봄부터 두배 인상")),
    "a sign-off": ("copy", item(TITLE, ARTICLE), item(TITLE, f"{ARTICLE} Subscribe for more local news.")),
    "today": ("copy", item(TITLE, ARTICLE), item(TITLE, ARTICLE.replace("on Tuesday", "today"))),
    "a month's short form": ("repost", item(text=f"{LEAD}It opens in January."), item(text=f"{LEAD}It opens in Jan.")),
    "a figure spelt out": ("copy", item(TITLE, ARTICLE), item(TITLE, ARTICLE.replace("twenty", "20"))),
    "a contraction": ("repost", item(text=f"{LEAD}It is not safe."), item(text=f"{LEAD}It isn't safe.")),
    "fillers": ("copy", item(TITLE, ARTICLE), item(TITLE, ARTICLE.replace("said the timing", "said that its timing"))),
    "ornaments": ("headline", item(text=f"⚡️ {POST}", source="a"), item(text=f"❗️ {POST} #marrow", source="b")),
}

UPDATES = {
    "a figure corrected": (item(TITLE, ARTICLE), item(TITLE, ARTICLE.replace("140", "160"), hours=30)),
    "a figure corrected in the title too": (
        item("Divers to replace 140 rotten piles", ARTICLE),
        item("Divers to replace 160 rotten piles", ARTICLE.replace("140", "160"), hours=1),
    ),
    "a figure in words": (item(TITLE, ARTICLE), item(TITLE, ARTICLE.replace("twenty", "thirty"))),
    "a figure in a notice": (item(text=RATE.format(150, "4")), item(text=RATE.format(150, "4.5"))),
    "a sign": (item(text=RATE.format(150, "+1.5")), item(text=RATE.format(150, "-1.5"))),
    "a currency": (item(text=RATE.format("£150", 4)), item(text=RATE.format("¥150", 4))),
    "a light": (item(text=f"🟢 {POST}"), item(text=f"🔴 {POST}", hours=1)),
    "a name": (item(TITLE, ARTICLE), item(TITLE, ARTICLE.replace("Marrow Bay", "Skerra Bay"))),
    "a denial": (item(text=POST), item(text=POST.replace("stays", "never stays"))),
    "a denial in an article": (item(TITLE, ARTICLE), item(TITLE, ARTICLE.replace("will be free", "will not be free"))),
    "a denial withdrawn": (item(f"No {POST[4:]}"), item(POST[4:])),
    "an opposite in an article": (item(TITLE, ARTICLE), item(TITLE, ARTICLE.replace("cheaper", "dearer"))),
    "an opposite in a notice": (item(TITLE, LEAD), item(TITLE, LEAD.replace("close", "keep"))),
    "an opposite by its prefix": (item(text=f"{POST} legally"), item(text=f"{POST} illegally")),
    "an opposite from another outlet": (
        item(text=f"{LEAD}The piles are safe for lorries.", source="a"),
        item(text=f"{LEAD}The piles are unsafe for lorries.", source="b"),
    ),
    "a Russian denial": (
        item(text="Северный причал закроют на шесть недель, пока водолазы меняют гнилые сваи под рыбным рынком"),
        item(text="Северный причал не закроют на шесть недель, пока водолазы меняют гнилые сваи под рыбным рынком"),
    ),
    "a word at the end": (item(TITLE), item(f"{TITLE} reconsidered")),
    "a state in front": (item(TITLE, LEAD), item(f"Overruled: {TITLE}", LEAD)),
    "a state behind": (item(TITLE), item(f"{TITLE} - Cancelled")),
    "two states": (item(f"[Planned] {TITLE}", LEAD), item(f"[Done] {TITLE}", LEAD)),
    "a clause": (item(TITLE, LEAD), item(TITLE, f"{LEAD[:-2]}, and its chairman resigned.")),
    "a short sentence": (item(TITLE, LEAD), item(TITLE, f"{LEAD}Police arrested a protester.")),
    "a sentence in an article": (
        item(TITLE, ARTICLE),
        item(TITLE, f"{LEAD}A diver was injured on Monday. {MIDDLE}{END}"),
    ),
    "three words more": (item(TITLE, ARTICLE), item(TITLE, f"{ARTICLE} Two have resigned.")),
    "a reply above": (item("Piles", LEAD), item("Re: Piles", f"Agreed, thanks.\n\n> {LEAD}")),
    "a reply of one word": (item(text=LEAD), item(text=f"Finally!\n\n> {LEAD}")),
    "a sentence first": (item(TITLE, ARTICLE), item(TITLE, f"A court has since halted the work. {ARTICLE}")),
    "another ending": (item(TITLE, LEAD + MIDDLE + THIRD), item(TITLE, LEAD + MIDDLE + OTHER)),
    "a reply": (item(TITLE, LEAD + END), item(f"Re: {TITLE}", f"> {LEAD}{END}\n\nWhere do we moor, then?")),
    "a Chinese denial": (
        item(text="渔业协会表示东岸码头下月将对游客开放"),
        item(text="渔业协会表示东岸码头下月将不对游客开放"),
    ),
    "a toll": (item("Nine hurt as ferry hits Skerra quay"), item("Twelve hurt as ferry hits Skerra quay", hours=2)),
    "a currency in a headline": (
        item("Yard signs £9m deal for two tugs"),
        item("Yard signs $9m deal for two tugs", hours=1),
    ),
    "a light on a few words": (
        item(text="👍 Harbour webcam feed is checked"),
        item(text="👎 Harbour webcam feed is checked", hours=1),
    ),
    **{
        f"{name}, listed apart": (item(TITLE, text, url=f"{URL}-1"), item(title, text, hours=3, url=f"{URL}-2"))
        for name, title, text in [
            ("a denial in a title", TITLE.replace("shuts", "never shuts"), None),
            ("a word after a title", f"{TITLE} postponed", None),
            ("a state", f"Withdrawn: {TITLE}", LEAD),
        ]
    },
}

IN_DOUBT = {
    "a letter in front": (item(text=f"{POST} in typical weather"), item(text=f"{POST} in atypical weather")),
    "a plural": (item("Police arrest suspect after pier fire"), item("Police arrest suspects after pier fire")),
    "a question": (item(f"{TITLE}?"), item(TITLE)),
    "other emoji": (item(text="Tomorrow at the harbour will be ☀️"), item(text="Tomorrow at the harbour will be 🌧️")),
    "more and less": (item(text="Water depth > 3 m at the quay"), item(text="Water depth < 3 m at the quay")),
    "places in brackets": (item("Deckhand for island ferries (Skerra)"), item("Deckhand for island ferries (Orna)")),
    "hashtags as words": (item(text=f"In #Skerra, {POST}"), item(text=f"In #Orna, {POST}")),
    "a new title at one address": (item(TITLE, url=URL), item("Court halts repairs", url=URL, hours=4)),
    "an opposite in a title": (item(TITLE, LEAD), item(TITLE.replace("shuts", "spares"), LEAD, hours=1)),
    "today and tomorrow": tuple(item(text=LEAD.replace("on Tuesday", day)) for day in ("today", "tomorrow")),
    "mentions in a sentence": tuple(item(text=f"The cup goes to @{who} after a close race") for who in ("ina", "ole")),
    "a mention at the end": tuple(item(text=f"After a close race the cup goes to @{who}") for who in ("ina", "ole")),
    "roles swapped": (item(f"Skerra beat Orna as {POST.lower()}"), item(f"Orna beat Skerra as {POST.lower()}")),
    "three opposites": (
        item(TITLE, MIDDLE),
        item(TITLE, MIDDLE.replace("temporary", "lasting").replace("poor", "good").replace("free", "dear")),
    ),
}
"""The later one is kept, whatever the pair is called."""

REPHRASED = {
    "another outlet's word": (
        item(TITLE, ARTICLE, source="a"),
        item(TITLE, ARTICLE.replace("poor", "bad"), source="b"),
    ),
    "a day in other words": (item(TITLE, ARTICLE), item(TITLE, ARTICLE.replace("on Tuesday", "last night"))),
    "a phrase": (item(TITLE, ARTICLE), item(TITLE, ARTICLE.replace("want of money", "lack of funds"))),
    "a pronoun": (item(TITLE, ARTICLE), item(TITLE, ARTICLE.replace("The harbour master said", "He said"))),
    "a lead of its own": (item(TITLE, ARTICLE), item(TITLE, LEAD.replace("voted", "chose"))),
}
"""The later one is kept, but shows no new fact, and so is no update."""

APART = {
    "other figures": (item(text=RATE.format(150, 4)), item(text=RATE.format(250, 5), hours=24)),
    "episodes with their own enclosures": tuple(
        item(TITLE, ARTICLE, source="Quay FM", media=[f"https://cdn.example/{n}.mp3"]) for n in (1, 2)
    ),
    "a daily programme": (item(TITLE, LEAD, url=f"{URL}-1"), item(TITLE, LEAD, url=f"{URL}-2", hours=24)),
    "a blurb about both titles": (
        item("Divers at the north pier", LEAD + END, url=f"{URL}-1"),
        item("The fish market in autumn", LEAD + END, url=f"{URL}-2", hours=2),
    ),
    "places in one page": (
        item("Pier works diary", LEAD, url=f"{URL}#w1"),
        item("Pier works diary", END, url=f"{URL}#w2"),
    ),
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
    "a short name": (item("Ferry to Orna is cancelled again"), item("Ferry to Orsa is cancelled again")),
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
