from statistics import fmean

import pytest

from benchmarks.stories import f1_scores, score
from benchmarks.story_streams import FILES, cases, read, views


def test_the_scores_are_those_of_a_worked_example():
    # Precision (2/3 + 2/3 + 1/3 + 1) / 4 and recall (1 + 1 + 1/2 + 1/2) / 4; one right pair of 3 given and 2 wanted.
    assert f1_scores("aaabb", [*"xxyy", None]) == pytest.approx((12 / 17, 0.4))


@pytest.mark.parametrize(
    ("name", "least"),
    [("front page", (0.83, 0.6)), ("articles", (0.917, 0.769)), ("headlines", (0.8, 0.78)), ("reports", (0.79, 0))],
)
def test_words_alone_keep_their_scores(shared_data, name, least):
    cubed, pairwise = score(read(shared_data / f"{FILES[name]}.jsonl.gz"))
    assert cubed >= least[0]
    assert pairwise >= least[1]


def test_most_small_cases_that_the_weights_were_not_fitted_to_are_right():
    assert fmean(score(stream)[0] for stream in cases()[1::2]) > 0.9


def test_formulaic_items_that_the_weights_were_not_fitted_to_stay_apart(shared_data):
    held_out = dict(views(shared_data, "second"))
    for name in ("Reuters: earnings tables", "headlines by formula"):
        assert fmean(score(stream)[0] for stream in held_out[name]) > 0.8


def test_a_cold_start_grows_no_giant_story(shared_data):
    articles = read(shared_data / "stories-articles.jsonl.gz")
    for start in range(0, 3000, 600):
        cubed, pairwise = score(articles[start : start + 100])
        assert cubed > 0.85
        assert pairwise > 0.5
