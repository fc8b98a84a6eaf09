"""Text as the search index sees it. FTS5 cuts it at spaces and signs, and this prepares the scripts that need more."""

import re
import unicodedata

from xxhash import xxh3_64_hexdigest

from stream_lsh.errors import SettingsError
from stream_lsh.text.simplified import simplified

TOKENIZER = "unicode61 categories 'L* N* M*'"
"""Marks are part of a word, as the vowels of Indian scripts must be."""
SEARCHED_TEXT = 500
"""How many characters of a text are searched, beside the title. News names who and where in its first sentences."""
MOST_QUERY = 500

_OPTIONAL_MARKS = re.compile("[\u0300-\u036f\u0591-\u05bd\u05bf\u05c1\u05c2\u0640\u064b-\u065f\u0670\xad\u200d]")
"""Accents, the vowel points of Hebrew and Arabic, and joiners: people leave them out when they search."""
_PICTURES = re.compile("[\u20a0-\u20cf\u2600-\u27bf\ufe00-\ufe0f\U0001f000-\U0001faff]")
"""Many are newer than SQLite's tables, which would take them for letters."""
_UNSPACED = re.compile(
    "[\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff\u3005-\u3007\u3040-\u30ff\u3400-\u9fff\uac00-\ud7a3\U00020000-\U000323af]+"
)
"""Thai, Lao, Tibetan, Burmese, Khmer, kana, Han and Hangul. Each character is a token, and a word is a phrase."""
_PHRASE = re.compile(r'"([^"]*)"|([^\s"]+)')
_QUERY_MARKS = str.maketrans(dict.fromkeys("“”„«»「」＂", '"') | dict.fromkeys("，、。；：！？", " "))
"""Phones curl quotation marks, and Chinese lists its words with commas and no spaces."""


def folded(text: str) -> str:
    """Without case and accents."""
    if text.isascii():
        return text.lower()
    parts = unicodedata.normalize("NFKD", text).casefold().replace("ı", "i")
    return unicodedata.normalize("NFC", _OPTIONAL_MARKS.sub("", parts))


def searchable(text: str) -> str:
    if text.isascii():
        return text
    return _UNSPACED.sub(lambda run: f" {' '.join(simplified(run[0]))} ", _PICTURES.sub(" ", folded(text)))


def source_token(source: str) -> str:
    """One token for a source's whole name, whatever its case."""
    return xxh3_64_hexdigest(" ".join(folded(source).split()).encode(errors="replace"))


def match_expression(query: str) -> str:
    """FTS5's syntax for all of a query's words and "quoted phrases". Nothing else in the query is an operator."""
    if len(query) > MOST_QUERY:
        raise SettingsError(f"The search is over the limit of {MOST_QUERY} characters. Give fewer words.")
    phrases = (searchable(quoted or word) for quoted, word in _PHRASE.findall(query.translate(_QUERY_MARKS)))
    plain = [re.sub('["\0\ud800-\udfff]', " ", phrase) for phrase in phrases if any(map(str.isalnum, phrase))]
    if not plain:
        raise SettingsError("The search has no word. Give letters or digits.")
    return "words : (" + " AND ".join(f'"{phrase}"' for phrase in plain) + ")"
