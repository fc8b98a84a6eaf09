import json
import random

import pytest

from stream_lsh.fitting.boilerplate import stop_shingles
from stream_lsh.rules import NEWEST_RULES
from stream_lsh.text.shingles import Shingler
from tests.measures.runs import pairs_found, read

SHINGLES = ["word:3", "word:5", "char:9"]


def prose(length, seed):
    chance = random.Random(seed)
    return " ".join("".join(chance.choices("abcdefghijklmnopqrstuvwxyz", k=5)) for _ in range(length))


def edited(text, seed, share=0.02):
    chance = random.Random(seed)
    return " ".join(prose(1, chance.random()) if chance.random() < share else word for word in text.split())


FOOTER, WIRE = prose(300, "footer"), prose(300, "wire")
NOTICES = [f"{prose(20, i)} {FOOTER}" for i in range(300)]
COPIES = {
    "exact": [WIRE] * 400,
    "edited": [edited(WIRE, i) for i in range(200)],
    "with bylines": [f"{prose(5, f'by {i}')} {WIRE}" for i in range(200)],
    "with introductions": [f"{prose(25, f'intro {i}')} {WIRE}" for i in range(40)],
    "with the footer": [f"{edited(WIRE, i)} {FOOTER}" for i in range(40)],
}


def stopped_share(text, stop, shingle="word:3"):
    hashes = set(Shingler.of(shingle, NEWEST_RULES).shingle([text]).hashes.data.tolist())
    return len(hashes & set(stop.tolist())) / len(hashes)


@pytest.mark.parametrize("shingle", SHINGLES)
@pytest.mark.parametrize("copies", COPIES)
def test_a_footer_is_boilerplate_and_a_wire_story_is_not(copies, shingle):
    stop = stop_shingles(NOTICES + COPIES[copies], shingle, NEWEST_RULES)
    assert stopped_share(FOOTER, stop, shingle) == 1
    assert stopped_share(WIRE, stop, shingle) == 0


def test_a_short_footer_is_learned_from_a_dozen_articles_but_a_common_phrase_is_not():
    footer, phrase = prose(30, "short"), prose(5, "phrase")
    stop = stop_shingles(
        [f"{prose(50, i)} {phrase} {prose(50, i + 99)} {footer}" for i in range(12)], "word:3", NEWEST_RULES
    )
    assert (stopped_share(footer, stop), stopped_share(phrase, stop)) == (1, 0)


def test_a_footer_is_learned_when_every_story_under_it_has_many_copies():
    stories = [prose(400, i) for i in range(15)]
    stop = stop_shingles(
        [f"{edited(story, i)} {FOOTER}" for story in stories for i in range(20)], "word:3", NEWEST_RULES
    )
    assert stopped_share(FOOTER, stop) == 1
    assert not any(stopped_share(story, stop) for story in stories)


@pytest.mark.parametrize("measure", ["jaccard", "ruzicka", "containment"])
def test_with_a_model_notices_stop_matching_and_copies_still_match(run_cli, tmp_path, measure):
    sample = [{"id": i, "text": text} for i, text in enumerate(NOTICES + [WIRE] * 40)]
    done = run_cli("fit", "-", "--model", tmp_path / "model", stdin=sample)
    assert (done.code, "298 stop shingles" in done.out) == (0, True), done
    unseen = [f"{prose(20, f'new {i}')} {FOOTER}" for i in range(2)]
    texts = [*unseen, unseen[0], WIRE, f"{edited(WIRE, 1, 0.01)} {FOOTER}"]
    assert (1, 0) in pairs_found("text", texts, measure=measure)
    assert pairs_found("text", texts, measure=measure, model=tmp_path / "model").keys() == {(2, 0), (4, 3)}


def test_fit_learns_from_the_text_that_the_engine_compares(run_cli, tmp_path):
    pages = [f"<script>{WIRE}</script><p>{notice}</p> SECRET" for notice in NOTICES]
    (tmp_path / "pages.jsonl").write_text("".join(json.dumps({"text": page}) + "\n" for page in pages))
    done = run_cli("fit", tmp_path / "pages.jsonl", "--model", tmp_path / "model", "--html", "--strip", "SECRET")
    assert "298 stop shingles" in done.out


def test_a_footer_under_real_news_is_all_that_is_learned_from_it(shared_data):
    texts = [text for text in read(shared_data / "reuters21578.jsonl.gz", "text") if text][:2000]
    footer = " ".join(texts.pop(0).split()[:300])
    notices = [" ".join([*text.split()[:20], footer]) for text in texts[:300]]
    stop = stop_shingles(notices + texts[300:], "word:3", NEWEST_RULES)
    assert stopped_share(footer, stop) == 1
    assert len(stop) < 350
