import json

import pytest

from stream_lsh import Document
from stream_lsh.cli import main
from stream_lsh.stories.labels import without_labels
from tests.stories.newsroom import START, Newsroom, words


def earnings(company, ticker, *figures):
    text = "Shr {} cts vs {} cts\nNet {} vs {}\nRevs {} mln vs {} mln".format(*figures)
    text += "\nNine mths\nShr {} cts vs {} cts\nNet {} vs {}".format(*(3 * int(each[:3]) for each in figures[:4]))
    return f"{company} <{ticker}> 3RD QTR NET", text


TABLES = [
    earnings("ALDER FOODS INC", "ALDF", "23", "18", "509,144", "277,834", "22.5", "13.2"),
    earnings("BRACKEN STEEL CORP", "BRKS", "61", "47", "912,650", "703,118", "88.1", "71.9"),
    earnings("CORVID SYSTEMS INC", "CRVD", "12", "35", "140,322", "466,071", "30.4", "36.6"),
]
HEADLINES = [(f"{name} revenue tops $40B", None) for name in ("Alderbrook", "Bracken Steel", "Corvid")]


def stories(items, **settings):
    with Newsroom(**settings) as room:
        return room.send(*(Document(id=i, title=title, text=text, ts=START) for i, (title, text) in enumerate(items)))


@pytest.mark.parametrize("rules", [2, 3])
@pytest.mark.parametrize("items", [TABLES, HEADLINES], ids=["tables", "headlines"])
def test_items_that_fill_in_one_formula_are_stories_of_their_own(items, rules):
    assert stories(items, rules=rules) == ["0", "1", "2"]


def test_a_formulaic_item_still_draws_other_reports_about_its_subject():
    assert stories([*HEADLINES, ("Record year lifts Corvid revenue past $40B", None)])[-1] == "2"
    assert stories([*TABLES, ("Bracken Steel profit rises to 61 cts a share", None)])[-1] == "1"


@pytest.mark.parametrize(
    "titles",
    [
        ("Quake kills 12 in northern Chile", "Death toll from Chile quake rises to 30"),
        ("Earthquake Kills 12 In Northern Chile", "Chile Earthquake Toll Rises To 30"),
        ("Ferry capsizes near harbour, 12 missing", "Rescuers search for 30 missing after ferry capsizes"),
    ],
)
def test_a_figure_that_changes_does_not_part_two_reports_of_one_event(titles):
    assert stories([(title, None) for title in titles]) == ["0", "0"]


def test_the_small_cases_that_come_with_the_data_get_the_right_number_of_stories(shared_data, capsys):
    folder = shared_data.parent / "inputs" / "reports"
    cases = [case for case in json.loads((folder / "cases.json").read_text()) if "stories" in case]
    found = {}
    for case in cases:
        name, *options = case["args"]
        assert main(["dedup", str(folder / name), *options, "--emit", "verdicts"]) == 0
        found[name] = len({json.loads(line)["story"] for line in capsys.readouterr().out.splitlines()})
    assert len(found) == 10
    assert found == {case["args"][0]: case["stories"] for case in cases}


FOOTER = "Sign up for our weekend newsletter about gardening, cookery and travel bargains."


@pytest.mark.parametrize("measure", ["jaccard", "news"])
def test_what_a_source_puts_on_every_document_is_no_evidence(measure):
    def last_two(**settings):
        items = [" ".join(words(i, 8)) + f". {FOOTER}" for i in range(2)]
        items += [f"{line}. {FOOTER}" for line in ("Otters return", "Library closes")]
        with Newsroom(measure=measure, story_tightness=0.3, **settings) as room:
            room.send(*(Document(id=i, text=text, source="Courier", ts=START) for i, text in enumerate(items)))
            return room.verdicts[2].story, room.verdicts[3].story

    assert last_two() == ("2", "3")
    assert len(set(last_two(rules=2))) == 1


@pytest.mark.parametrize(
    ("title", "rest"),
    [
        ("Ferry fares to double in April - Quay FM", "Ferry fares to double in April"),
        ("Ferry fares to double in April | politico.eu", "Ferry fares to double in April"),
        ("Ferry fares to double in April - and buses follow", None),
        ("How to watch the cup final | Rovers vs Athletic", None),
        ("Live - Ferry Fares", None),
    ],
)
def test_a_titles_ending_is_left_out_if_it_looks_like_an_outlet(title, rest):
    assert without_labels(Document(id=0, title=title)).title == (rest or title)
