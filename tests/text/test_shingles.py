import unicodedata

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_lsh.kernels.primitives import GOLDEN, mix_few
from stream_lsh.rules import NEWEST_RULES, RULES_BY_VERSION
from stream_lsh.text.shingles import START, Shingler
from stream_lsh.text.tokens import token_hashes, tokens
from stream_lsh.text.unicode import KIND_SHIFT, SPACED, UNSPACED
from tests import twins

# Characters that compose, reorder, expand, vanish or stand alone, and the halves of a surrogate pair.
AWKWARD = (
    "aeE ß.İΣς=<\u0338\u0301\u0323\u0307\u0345\u00ad\u200b\ufe0fﬁ½ﷺ㎒港口かｶﾞ\u3099กำ\u1100\u1161\u11a8가ো\u09c7\u09be"
    "iıاأ\u0654\u064e\u0640ی\u05b7\ufb2e"
)
texts = st.lists(st.sampled_from([*AWKWARD, "\ud840", "\udc00", "Plain text, " * 7]), max_size=25).map("".join)
shingle_settings = st.sampled_from(["word:1", "word:2", "word:3", "char:1", "char:2", "char:5"])


def pattern(sequence):
    """Which places hold equal things."""
    first = {}
    return [first.setdefault(thing, len(first)) for thing in sequence]


def assigned_characters():
    """Those of Unicode 14, which both the shipped tables and every supported Python know."""
    known = (chr(point) for point in range(0x30000) if unicodedata.category(chr(point)) not in ("Cn", "Cs", "Co"))
    newer = tuple(map(int, unicodedata.unidata_version.split("."))) > (15, 1, 0)
    return [c for c in known if not newer or unicodedata.ucd_3_2_0.category(c) != "Cn"]


@pytest.mark.slow
@pytest.mark.parametrize("template", ["{} ", "a{}b", "{}\u0301\u0323 ", "e\u0301{}"])
@pytest.mark.parametrize("rules", [1, 2])
def test_every_character_folds_as_python_folds_it(template, rules):
    text = " ".join(template.format(character) for character in assigned_characters())
    assert tokens(text, RULES_BY_VERSION[rules]) == twins.tokens(text, rules)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("أَعْلَنَتْ إِدَارَةُ المينـــاء", "اعلنت اداره الميناء"),
        ("كتاب علي ٢٠", "کتاب علی ۲۰"),
        ("שָׁלוֹם עֲלֵיכֶם", "שלום עליכם"),
        ("İDARESİ ALTI", "idaresi altı"),
        ("İdaresi".lower(), "idaresi"),
    ],
)
def test_spelling_variants_are_one_word_from_rules_2_on(one, other):
    assert tokens(one, NEWEST_RULES) == tokens(other, NEWEST_RULES)
    assert tokens(one, RULES_BY_VERSION[1]) != tokens(other, RULES_BY_VERSION[1])


def test_decomposed_text_gives_the_composed_tokens():
    text = " ".join(assigned_characters())
    assert tokens(unicodedata.normalize("NFD", text), NEWEST_RULES) == twins.tokens(text)


@settings(max_examples=300)
@given(texts)
def test_tokens_and_their_hashes_follow_the_twin(text):
    assert tokens(text, NEWEST_RULES) == twins.tokens(text)
    assert pattern(token_hashes([text], NEWEST_RULES).data.tolist()) == pattern(twins.tokens(text))


@pytest.mark.slow
@settings(max_examples=300)
@given(st.lists(texts, max_size=4), shingle_settings)
def test_shingle_hashes_are_equal_exactly_where_shingles_are(batch, setting):
    hashes = Shingler.of(setting, NEWEST_RULES).shingle(batch).hashes
    expected = [twins.shingle_list(text, setting) for text in batch]
    assert hashes.lengths.tolist() == [len(row) for row in expected]
    assert pattern(hashes.data.tolist()) == pattern([shingle for row in expected for shingle in row])


@pytest.mark.slow
@settings(max_examples=500)
@given(st.lists(texts | st.just("\u0301" * 40), min_size=1, max_size=5), shingle_settings)
def test_pieces_give_the_shingles_of_the_whole(pieces, setting):
    shingler, seam, settled = Shingler.of(setting, NEWEST_RULES), START, []
    for piece in pieces:
        shingles = shingler.shingle([piece], seam)
        done, provisional = np.split(shingles.hashes.data, shingles.settled)
        seam, settled = shingles.seams[0], settled + done.tolist()
    assert settled + provisional.tolist() == shingler.shingle(["".join(pieces)]).hashes.data.tolist()


@pytest.mark.parametrize(
    "text", ["x" * 100_000, "e" + "\u0301" * 100_000, "a" + "\u200b" * 100_000, "\ud800" * 100_000]
)
def test_the_seam_stays_small_whatever_the_text_ends_in(text):
    assert len(Shingler.of("word:3", NEWEST_RULES).shingle([text]).seams[0]) < 50


@pytest.mark.parametrize("setting", ["word:3", "char:5"])
def test_the_text_that_expands_most_fits_the_scratch_arrays(setting):
    text = "ﷺ" * 500 + "㌖" * 500
    assert len(Shingler.of(setting, NEWEST_RULES).shingle([text]).hashes[0]) == len(twins.shingle_list(text, setting))


@given(st.lists(st.tuples(st.sampled_from(["a", "Z9", "é", "中", " ", ", "]), st.integers(1, 140)), max_size=8))
def test_a_token_is_hashed_as_a_polynomial_wherever_the_blocks_cut_it(runs):
    text, expected = "".join(piece * count for piece, count in runs), []
    for token in tokens(text, NEWEST_RULES):
        kind, value = UNSPACED if token == "中" else SPACED, 0
        for letter in token:
            value = (value * int(GOLDEN) + (ord(letter) | kind << KIND_SHIFT)) % 2**64
        expected.append(value)
    assert token_hashes([text], NEWEST_RULES).data.tolist() == mix_few(np.array(expected, np.uint64) + GOLDEN).tolist()
