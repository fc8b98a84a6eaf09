from hypothesis import given
from hypothesis import strategies as st

from stream_lsh.rules import NEWEST_RULES
from stream_lsh.text.reading import END, read
from stream_lsh.text.words import STARTS


def words_of(text):
    reading = read(["", text], NEWEST_RULES)
    count = reading.ends[0, END]
    return list(zip(reading.columns.words[:count].tolist(), reading.columns.shapes[:count].tolist(), strict=True))


@given(st.text("abxyzABZ", min_size=1, max_size=40))
def test_a_word_is_the_same_whatever_follows_it(word):
    assert words_of(f"{word} ") == words_of(word) == words_of(f"{word}\u00a0") == words_of(f"{word},")


def test_links_and_mentions_are_no_words():
    text = "The pier is shut today"
    assert words_of(f"@ina {text} https://a.example/x?y=1 /u/ole www.b.example c.example/z") == words_of(text)


def test_a_passage_starts_at_a_sentence_or_a_line_but_not_at_a_wrapped_one():
    shapes = [shape for _, shape in words_of("Mr. Holt left. Boats stay\nin port\nSubscribe now")]
    assert [at for at, shape in enumerate(shapes) if shape & STARTS] == [0, 3, 7]
