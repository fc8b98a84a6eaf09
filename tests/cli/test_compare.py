import json

import pytest

from benchmarks.news_cases import ARTICLE, LEAD, PAGE, RATE


@pytest.mark.slow
def test_it_says_what_fell_short_and_marks_the_differences(run_cli):
    done = run_cli("compare", RATE.format(150, 4), RATE.format(250, 4), "--measure", "news")
    assert done.code == 0
    assert done.out.startswith(
        "Not duplicates (update), news 0.971.\nThe later one has another figure, date or sign.\n"
    )
    assert "lent [-150-] million" in done.out and "lent {+250+} million" in done.out


def test_it_reads_a_page_and_a_text_from_files(run_cli, tmp_path):
    (page := tmp_path / "page.html").write_text(PAGE)
    (lead := tmp_path / "lead.txt").write_text(LEAD)
    answer = json.loads(run_cli("compare", page, lead, "--measure", "news", "--json").out)
    assert [answer[key] for key in ("is_duplicate", "similarity", "reason", "contained")] == [
        True,
        1,
        "teaser",
        "second",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("second", "said"),
    [
        ("a b c D", "Duplicates, jaccard 1.000.\n"),
        ("a b c e", "Not duplicates, jaccard 0.333.\nThe score is under the threshold of 0.8.\n"),
        ("?", "Not duplicates.\nOne has nothing to compare.\n"),
    ],
)
def test_the_default_measure_goes_by_its_threshold(run_cli, second, said):
    assert run_cli("compare", "a b c d", second).out.startswith(said)


def test_a_users_text_cannot_drive_the_terminal(run_cli):
    assert "\x1b" not in run_cli("compare", "one \x1b]0;two", "one two").out


def test_a_missing_file_and_a_file_of_several_documents_are_refused(run_cli, tmp_path):
    assert "There is no file draft.txt" in run_cli("compare", "draft.txt", ARTICLE).err
    (many := tmp_path / "many.jsonl").write_text('{"text": "one"}\n{"text": "two"}\n')
    done = run_cli("compare", many, ARTICLE)
    assert (done.code, "has several documents" in done.err) == (2, True)
