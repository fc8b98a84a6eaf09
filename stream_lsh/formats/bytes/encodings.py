"""From a file's encoding to UTF-8. Bytes that fit no encoding stay invalid, so that only their record is refused."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from stream_lsh.formats.bytes.sources import Source, peek
from stream_lsh.formats.errors import UnreadableFile

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# What is left in use, likeliest first. Each rare code page that is added makes more guesses wrong than right.
_CENTRAL = ("áčďéěíňóřšťúůýžäľĺôŕ", "ąćęłńóśźż", "áéíóöőúüű", "ăâîşţ", "čćđšž")
_ALPHABETS = {
    "cp1252": ("àâæçéèêëîïôœùûüäöß", "áéíñóúüàâãçêôõ¿¡", "àèéìòóùíïç", "åäöæøéü", "áðéíóúýþæö"),
    "cp1250": _CENTRAL,
    "cp1254": ("çğıöşüâîû",),
    "iso8859_2": _CENTRAL,
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
}
_SIGNS = "µ½¼¾²×±ºª‘’‚“”„«»–—…•·€£§©®™°\N{NO-BREAK SPACE}"
_OTHERS = ("cp1251", "gb18030", "cp932", "cp949", "cp950", "euc_jp", "cp1253", "cp1256", "cp1255", "koi8_r", "cp874")
_DECLARED = re.compile(rb"""<(?:meta[^<>]*?charset|\?xml[^<>]*?encoding)\s*=\s*["']?([\w-]+)""", re.IGNORECASE)
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z\x80-\xff])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*+")
_FOREIGN_PASSAGE = re.compile(
    rb'(?<![\x30-\xff])[\x30-\x7f]*+[\x80-\xff][^\x00-\x1f"]{0,200}[\x30-\xff]*+(?=[\x00-\x2f])'
)
_ASCII = bytes(range(128))
_SAMPLE_WORDS = 1000
_LEAST_TO_GUESS_A_SCRIPT = 8  # bytes
_LEAST_TO_GUESS_A_LANGUAGE = 5  # different letters
_KEEP_INVALID = "stream_lsh.keep_invalid"

codecs.register_error(_KEEP_INVALID, lambda error: ("\udcff", error.end))


def utf8_chunks(chunks: Iterator[bytes], source: Source, given: str | None, is_markup: bool = False) -> Iterator[bytes]:
    """A byte-order mark decides, else `given`, else the server, else the first bytes that are not ASCII."""
    head, chunks = peek(chunks, 4)
    for mark, marked in _MARKS:
        if head.startswith(mark):
            next(chunks)
            source.has_bom = True
            yield from _transcode(chain([head[len(mark) :]], chunks), marked)
            return
    encoding = given or _unmarked_utf16(head) or source.charset
    while encoding is None and (chunk := next(chunks, None)) is not None:
        if chunk.isascii():
            yield chunk
        else:
            encoding = _detect(chunk, source, _declared(head) if is_markup else None)
            chunks = chain([chunk], chunks)
    yield from _transcode(chunks, encoding or "utf-8")


def served_charset(body: bytes, charset: str | None) -> str | None:
    """The encoding that an HTTP header names, if it counts.

    Servers often name a charset by habit, so it counts only for a body that is not UTF-8 and names none itself.
    """
    try:
        body.decode()
    except UnicodeDecodeError:
        return _labelled(charset) if charset and not _declared(body) else None
    return None


def guess_legacy(data: bytes) -> str | None:
    """The likeliest encoding of bytes that are not UTF-8, if any gives sensible text."""
    words = [word[0] for word in islice(_FOREIGN_WORD.finditer(data), _SAMPLE_WORDS)]
    high = b"".join(words).translate(None, _ASCII)
    if len(high) < 0.55 * sum(map(len, words)) or len(high) < _LEAST_TO_GUESS_A_SCRIPT or len(high) == len(words):
        return _likeliest_latin(high)
    from charset_normalizer import from_bytes

    # Without the keys, numbers and markup, which would pass for English in every encoding.
    sample = b" ".join(passage[0] for passage in islice(_FOREIGN_PASSAGE.finditer(data), _SAMPLE_WORDS))
    best = from_bytes(
        sample or data, cp_isolation=list(_OTHERS), preemptive_behaviour=False, enable_fallback=False
    ).best()
    return best.encoding if best else None


def _likeliest_latin(high: bytes) -> str | None:
    """The code page in which these bytes best fit one language's alphabet.

    charset-normalizer often takes a short Western text for Central European, so it is not asked.
    """

    def misfits(encoding: str, alphabet: str) -> int:
        counts = Counter(high.decode(encoding, "replace").replace("İ", "ı").lower())
        return sum(count for letter, count in counts.items() if letter not in alphabet + _SIGNS)

    def cost(encoding: str) -> float:
        least = min(misfits(encoding, alphabet) for alphabet in _ALPHABETS[encoding])
        # Western text borrows names from all its neighbours, and is by far the likeliest.
        return (least + misfits(encoding, "".join(_ALPHABETS[encoding]))) / 2 - 1 if encoding == "cp1252" else least

    if len(set(high)) < _LEAST_TO_GUESS_A_LANGUAGE and not misfits("cp1252", "".join(_ALPHABETS["cp1252"])):
        return "cp1252"
    best = min(_ALPHABETS, key=cost)
    return best if 2 * misfits(best, "".join(_ALPHABETS[best])) <= len(high) else None


def _unmarked_utf16(head: bytes) -> str | None:
    """Every format starts with some ASCII, which in UTF-16 has a zero in every other byte."""
    even, odd = head[:8:2], head[1:8:2]
    if len(head) >= 4 and all(even) and not any(odd):
        return "utf-16-le"
    return "utf-16-be" if len(head) >= 4 and all(odd) and not any(even) else None


def _declared(head: bytes) -> str | None:
    match = _DECLARED.search(head[:4096])
    return _labelled(match[1].decode()) if match else None


def _labelled(label: str) -> str | None:
    try:
        name = codecs.lookup(label).name
        is_usable = b"<meta>".decode(name) == "<meta>" and name != "utf-8"
    except (LookupError, ValueError):
        return None
    # As in browsers, a label stands for the larger encoding that pages with that label are really in.
    wider = {"ascii": "cp1252", "iso8859-1": "cp1252", "gb2312": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949"}
    return wider.get(name, name) if is_usable else None


def _detect(chunk: bytes, source: Source, declared: str | None) -> str:
    text, _ = codecs.utf_8_decode(chunk, "replace", False)  # the chunk may end inside a character
    invalid = text.count("\ufffd") - chunk.count("\ufffd".encode())
    if not invalid or len(text) - len(text.encode("ascii", "ignore")) >= 2 * invalid:
        return "utf-8"
    if declared:
        return declared
    if guess := guess_legacy(chunk):
        source.warn_once(f"is not UTF-8, and is read as {guess}; give --encoding if that is wrong")
    return guess or "utf-8"


def _transcode(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    if codecs.lookup(encoding).name == "utf-8":
        yield from chunks
        return
    try:
        for text in codecs.iterdecode(chunks, encoding, _KEEP_INVALID):
            yield text.encode("utf-8", "surrogateescape")
    except UnicodeError:  # some codecs cannot skip a fault
        raise UnreadableFile(f"cannot be read as {encoding}; give its --encoding") from None
