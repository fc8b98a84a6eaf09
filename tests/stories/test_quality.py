import pytest

from benchmarks.stories import f1_scores, read, score


def test_the_scores_are_those_of_a_worked_example():
    # Precision (2/3 + 2/3 + 1/3 + 1) / 4 and recall (1 + 1 + 1/2 + 1/2) / 4; one right pair of 3 given and 2 wanted.
    assert f1_scores("aaab", "xxyy") == pytest.approx((12 / 17, 0.4))


@pytest.mark.parametrize(("name", "offline"), [("articles", (0.894, 0.676)), ("headlines", (0.728, 0.702))])
def test_one_default_passes_offline_clustering_tuned_for_each_file(shared_data, name, offline):
    cubed, pairwise = score(read(shared_data / f"stories-{name}.jsonl.gz"))
    assert cubed > offline[0]
    assert pairwise > offline[1]


def test_a_cold_start_grows_no_giant_story(shared_data):
    articles = read(shared_data / "stories-articles.jsonl.gz")
    for start in range(0, 3000, 600):
        cubed, pairwise = score(articles[start : start + 100])
        assert cubed > 0.85
        assert pairwise > 0.5
