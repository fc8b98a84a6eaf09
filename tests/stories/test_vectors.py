import numpy as np
import pytest

from benchmarks.stories import f1_scores
from stream_lsh import Document
from stream_lsh.stories import vector_means
from tests.stories.newsroom import START, Newsroom, delete


def embeddings(topics, unrelated, seed=0):
    """Vectors of one topic score 0.75 once the lean is taken out that gives all others the cosine `unrelated`."""
    generator = np.random.default_rng(seed)
    lean, *directions = generator.normal(size=(max(topics) + 2, 384))
    own = 0.75**0.5 * np.array(directions)[topics] + 0.25**0.5 * generator.normal(size=(len(topics), 384))
    return unrelated**0.5 * lean + (1 - unrelated) ** 0.5 * own


def documents(vectors, prefix="", **fields):
    return [Document(id=f"{prefix}{i}", vector=vector.tolist(), ts=START, **fields) for i, vector in enumerate(vectors)]


def stories(vectors, **settings):
    with Newsroom(measure="cosine", threshold=0.999, **settings) as room:
        return room.send(*documents(vectors))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unrelated", [0, 0.4, 0.7])
@pytest.mark.parametrize("topics", [np.arange(120) % 20, np.arange(120) // 3], ids=["in turn", "in threes"])
def test_vectors_give_the_same_stories_however_alike_unrelated_ones_are(topics, unrelated, seed):
    assert f1_scores(stories(embeddings(topics, unrelated, seed)), topics)[0] > 0.97


def test_even_a_cosine_of_nine_tenths_between_unrelated_vectors_is_soon_learned():
    topics = np.arange(300) // 5
    assert f1_scores(stories(embeddings(topics, 0.9))[50:], topics[50:])[0] > 0.97


def test_the_very_first_vector_is_found_by_later_ones():
    topics = np.array([*range(100), 0, 1])
    assert stories(embeddings(topics, 0.7))[-2:] == ["0", "1"]


def test_a_story_that_is_half_of_the_stream_stays_whole():
    topics = np.array([0 if i % 2 else i + 1 for i in range(400)])
    assert stories(embeddings(topics, 0.7)).count("1") == pytest.approx(200, abs=3)


def test_an_index_of_rules_1_takes_vectors_as_they_come():
    assert len(set(stories(embeddings(np.arange(120) % 20, 0.8), rules=1))) == 1


def test_each_scope_has_its_own_centre_which_a_restart_keeps(tmp_path):
    topics = np.arange(60) % 10
    with Newsroom(tmp_path / "state", measure="cosine", threshold=0.999) as room:
        streams = [documents(embeddings(topics, 0.7, seed), scope=str(seed)) for seed in range(2)]
        for start in range(0, 60, 5):
            room.send(*(document for stream in streams for document in stream[start : start + 5]))
            room.reopen()
        assert [story.size for story in room.live()] == [6] * 20


def test_an_edit_of_one_of_the_first_vectors_is_not_undone_when_the_centre_moves():
    before, after, other, later = documents(embeddings(np.array([0, 1, 2, 1]), 0))
    after.id = before.id
    with Newsroom(measure="cosine", threshold=0.999) as room:
        assert room.send(before, after, other, later) == ["0", "0", "2", "0"]


def test_after_a_delete_a_story_of_vectors_takes_its_terms_from_the_headlines_that_remain():
    first, second = documents(embeddings(np.array([0, 0]), 0) + 1)
    first.title, second.title = "Harbour bridge shut", "Hafenbrücke gesperrt"
    with Newsroom(measure="cosine", threshold=0.999) as room:
        room.send(first, second, delete("0"))
        assert [story.terms for story in room.live()] == [["hafenbrücke", "gesperrt"]]


def test_no_deleted_vector_and_only_so_many_centres_are_kept(monkeypatch):
    monkeypatch.setattr(vector_means, "MAX_SCOPES", 3)
    vectors = embeddings(np.arange(2), 0.7)
    stored = vector_means.unit_vector(vectors[0] / np.abs(vectors[0]).max()).astype(np.float16).tobytes()
    with Newsroom(measure="cosine") as room:
        room.send(*documents(vectors))
        assert stored in room.metadata()
        room.send(delete("0"))
        assert stored not in room.metadata()
        room.send(*(document for scope in "abcdefg" for document in documents(vectors[:1], scope=scope)))
        assert room.metadata().count(stored) == 3
