"""What a search of the archive finds."""

import random

import pytest

from stream_lsh.archive.reader import Selection
from stream_lsh.errors import SettingsError
from tests.monitoring.texts import words
from tests.worker.rig import START

TITLES = {
    "en": "Obama's ferry fares double",
    "zh": "北京今天发生地震，iPhone销量下降",
    "tw": "颱風登陸臺灣",
    "ja": "東京でコンピュータが故障",
    "ko": "서울에서 지진이 발생했다",
    "th": "แผ่นดินไหวที่กรุงเทพ",
    "hi": "दिल्ली में भूकंप",
    "ar": "زِلْزَال في القاهرة",
    "ru": "Землетрясение в МОСКВЕ",
    "el": "Σεισμός στην Αθήνα",
    "de": "Große Straße in MÜNCHEN🫠gesperrt",
    "tr": "İstanbul'da ışık",
}


def test_names_and_words_are_found_in_any_script_and_case(open_folder):
    folder = open_folder()
    folder.send(*({"id": id, "title": title} for id, title in TITLES.items()))
    wanted = {
        "en": ["obama", "FARES obama", '"ferry fares"', "“ferry fares”", "ｏｂａｍａ"],
        "zh": ["北京", "地震 北京", "震", "iphone", "iPhone销量", "發生", "地震，北京", "销量、北京"],
        "tw": ["颱風", "台风", "台灣"],
        "ja": ["東京", "コンピュータ", "ｺﾝﾋﾟｭｰﾀ"],
        "ko": ["서울", "지진"],
        "th": ["กรุงเทพ"],
        "hi": ["दिल्ली"],
        "ar": ["زلزال"],
        "ru": ["москве"],
        "el": ["ΑΘΗΝΑ"],
        "de": ["munchen", "strasse", "München", "gesperrt"],
        "tr": ["istanbul", "IŞIK"],
    }
    for id, queries in wanted.items():
        assert [folder.ids(words=query) for query in queries] == [[id]] * len(queries)
    for query in ("京北", "oba", '"fares ferry"', "obama 北京", "दल", "obama OR москве", "words:obama", 'x\0"\ud800'):
        assert folder.ids(words=query) == []
    assert folder.ids(words="“fares ferry”") == folder.ids(words="「地震，北京」") == []
    with pytest.raises(SettingsError, match="no word"):
        folder.ids(words='* ""')


def test_selections_agree_with_brute_force(open_folder):
    generator = random.Random(1)
    folder = open_folder(stories=True, story_window="1h")
    for start in range(0, 300, 50):
        folder.send(
            *(
                {
                    "id": f"d{generator.randrange(250)}",
                    "title": " ".join(generator.sample(["fire", "flood", "vote", "strike"], 2)),
                    "text": " ".join(generator.sample(words(generator.randrange(12)).split(), 50)),
                    "source": generator.choice(["Wire", "Post", "The Post", None]),
                    "ts": START + 200 * number + generator.randrange(-500, 500) + 0.5,
                }
                for number in range(start, start + 50)
            )
        )
    everything = folder.documents()
    live = {story.story for story in folder.engine.stories.live()}
    assert live < {each.story for each in everything}
    for _ in range(60):
        word = generator.choice([None, "fire", "t3w7"])
        source = generator.choice([None, "post"])
        from_ms, to_ms = sorted(each.time_ms for each in generator.sample(everything, 2))
        selection = Selection(words=word, source=source, from_ms=from_ms, to_ms=to_ms)
        selected = [
            each
            for each in everything
            if (not word or word in f"{each.title} {each.text}".split())
            and (not source or each.source == "Post")
            and from_ms <= each.time_ms < to_ms
        ]
        stories = list(dict.fromkeys(each.story for each in selected))
        with folder.index.archive.reading() as archive:
            assert list(archive.documents(selection)) == selected
            assert [each.id for each in archive.stories(selection, limit=3, offset=2)] == stories[2:5]
            found = archive.stories(selection, limit=999, only_live=True)
            assert [each.id for each in found] == [story for story in stories if story in live]
            by_size = sorted(stories, key=lambda story: -sum(each.story == story for each in selected))
            assert [each.id for each in archive.stories(selection, "size", limit=999)] == by_size
