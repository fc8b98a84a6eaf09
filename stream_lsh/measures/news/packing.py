"""From documents to the records of `news.records`, and what changes a record afterwards."""

import re
from collections.abc import Sequence

import numpy as np
from xxhash import xxh3_64_intdigest

from stream_lsh.documents import Document, texts_of
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import borrowed, copy, mix
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures.news.addresses import read_address
from stream_lsh.measures.news.records import (
    ADDRESS,
    BRACKETED,
    CUT_SHORT,
    CYRILLIC,
    HEAD,
    LINK,
    MARKS,
    MEDIA_HOST_SHIFT,
    ORNAMENTS_SHIFT,
    PARTIAL,
    PERMALINK,
    QUESTION,
    QUOTING,
    REUSED_ADDRESS,
    SEAM_BYTES,
    SEAM_WORDS,
    SOURCE,
    TIDIED,
    UNTITLED,
    shapes_of,
    words_of,
)
from stream_lsh.rules import Rules
from stream_lsh.standing.learning import hash_name, mark, source_of
from stream_lsh.standing.sightings import MAX_COUNT, Ring, add, count_of
from stream_lsh.text.characters import NEWLINE, OPENING, SPACE, Characters, characters
from stream_lsh.text.folding import decode_point
from stream_lsh.text.link_posts import MAX_LINK_POST
from stream_lsh.text.links import is_inside_sentence, mention_end
from stream_lsh.text.reading import (
    END,
    HEADLINE_END,
    INNER_END,
    MAX_CHARACTERS,
    MAX_WORDS,
    PREFIX_END,
    TITLE_END,
    Reading,
    read,
)
from stream_lsh.text.repairs import before_ellipsis, redecoded, unescaped
from stream_lsh.text.words import HASHTAG, STANDING, STARTS, Words, is_same, read_words, room_for

_MAX_HEADLINE = 300  # characters
_MAX_SEAM = 64  # bytes
_MAX_ORNAMENTED = 600  # bytes; in a longer text, an emoji is not what it says
_MAX_MEDIA = 16
_LINK = re.compile(r"https?://[^\s<>\])]+")
_LOW_HALF = 0xFFFFFFFF


def pack(documents: Sequence[Document], rules: Rules) -> Ragged:
    texts: list[str] = []
    origins = []
    for document in documents:
        title, body, marks = _parts(document)
        texts += title, body
        origins.append(_origin(document, body, marks))
    reading = read(texts, rules)
    return Ragged(*_pack(reading, np.array(origins, np.uint32).reshape(-1, SEAM_WORDS - MARKS)))


def _parts(document: Document) -> tuple[str, str, int]:
    """The title, the body and their marks."""
    given = document.title or "", document.text or ""
    title, body = redecoded(unescaped(given[0])), redecoded(unescaped(given[1]))
    marks = TIDIED * ((title, body) != given or "://" in body or "@" in body) | PARTIAL * (len(body) > MAX_CHARACTERS)
    if (whole_words := before_ellipsis(body or title)) is not None and (body or title.endswith(("…", ".."))):
        title, body = (title, whole_words + " ") if body else (whole_words, "")
        marks |= CUT_SHORT
    if len(title) > _MAX_HEADLINE:
        title, body = "", f"{title}\n{body}"
    marks |= QUESTION * ("?" in title or "？" in title) | QUOTING * (">" in body and "\n>" in f"\n{body}")
    if len(body) <= _MAX_HEADLINE and not title.strip() and "\n" not in body.strip():
        return body, "", marks | UNTITLED
    return title, body, marks


def _origin(document: Document, body: str, marks: int) -> tuple[int, ...]:
    """The head from the marks to the media."""
    address = link = media = 0
    if document.url and (own := read_address(document.url)):
        address, marks = _hash(own.canonical), marks | PERMALINK * own.names_item
    is_post = "://" in body[:_MAX_HEADLINE] and len(_LINK.sub("", body)) <= MAX_LINK_POST + 1
    if is_post and len(links := _LINK.findall(body)) == 1 and (target := read_address(links[0])) and target.names_item:
        link = _hash(target.canonical)
    if document.media and (names := sorted(each[0] for each in map(read_address, document.media[:_MAX_MEDIA]) if each)):
        host = _hash(names[0].partition("/")[0]) >> 56
        media = host << MEDIA_HOST_SHIFT | _hash(" ".join(names)) & (1 << MEDIA_HOST_SHIFT) - 1
    source = hash_name(source_of(document)) & _LOW_HALF
    return marks, address & _LOW_HALF, address >> 32, link & _LOW_HALF, link >> 32, source, media


def _hash(text: str) -> int:
    return xxh3_64_intdigest(text.encode(errors="replace")) | 1


@kernel
def _pack(reading: Reading, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The records, and int64[documents + 1] offsets. `origins` is uint32[documents, from the marks to the media]."""
    columns, starts, ends, data, offsets = borrowed(reading)
    records = np.empty(2 * np.int64(ends[:, END].sum()) + len(starts) * (HEAD + _MAX_SEAM // 4), np.uint32)
    bounds = np.zeros(len(starts) + 1, np.int64)
    for i in range(len(starts)):
        record, first = records[bounds[i] :], starts[i]
        copy(ends[i], record)
        copy(origins[i], record[MARKS:])
        title_end = first + ends[i, TITLE_END]
        if _only_repeats_title(columns.words[first : first + ends[i, END]], ends[i]):
            record[END] = record[TITLE_END]
        last = first + record[END]
        if record[INNER_END] < record[TITLE_END] and columns.gaps[first + record[INNER_END]] & OPENING:
            record[MARKS] |= BRACKETED
        whole = data[offsets[2 * i] : offsets[2 * i + 2]]
        record[MARKS] |= CYRILLIC * _is_cyrillic(whole[:_MAX_ORNAMENTED])
        if len(whole) <= _MAX_ORNAMENTED:
            record[MARKS] |= _ornaments(whole) << ORNAMENTS_SHIFT
        copy(columns.words[first:last], words_of(record))
        copy(columns.shapes[first:last], shapes_of(record))
        text = 2 * i + (record[MARKS] & UNTITLED == 0)
        start = first if record[MARKS] & UNTITLED else title_end
        bounds[i + 1] = bounds[i] + _finish(record, data[offsets[text] : offsets[text + 1]], columns, start, last)
    return records[: bounds[-1]], bounds


@kernel
def _is_cyrillic(text: np.ndarray) -> bool:
    """Whether more than a fifth of the bytes of uint8 `text` start such a letter. At most half of them can."""
    count = 0
    for i in range(len(text)):
        count += text[i] | 1 == 0xD1
    return 5 * count > len(text)


@kernel
def _ornaments(text: np.ndarray) -> int:
    """16 bits of a hash of what is no word and yet may be the point of uint8 `text`, or 0.

    That is its emoji, its signs for more and less, and the mentions inside its sentences.
    """
    hashed, at = np.uint64(0), 0
    while at < len(text):
        if text[at] == 0x40 and is_inside_sentence(text, at):
            for byte in text[at : mention_end(text, at)]:
                hashed = mix(hashed + np.uint64(byte | 0x20))
        point, end = decode_point(text, at)
        is_alone = 0 < at < len(text) - 1 and text[at - 1] == 0x20 and text[at + 1] == 0x20
        if 0x2190 <= point < 0x2C00 or 0x1F000 <= point < 0x1FB00 or (is_alone and (point == 0x3C or point == 0x3E)):
            hashed = mix(hashed + np.uint64(point))
        at = end
    return int(np.int64(hashed >> np.uint64(48))) | (hashed != 0)


@kernel
def _only_repeats_title(words: np.ndarray, ends: np.ndarray) -> bool:
    """Whether the body is the headline again, with at most the labels. Aggregators write that."""
    title, body = words[: ends[TITLE_END]], words[ends[TITLE_END] :]
    repeats = ends[HEADLINE_END] - ends[PREFIX_END] <= len(body) <= len(title)
    for i in range(len(body) * repeats):
        repeats &= is_same(body[i], title[i])
    return bool(repeats)


@kernel
def _finish(record: np.ndarray, text: np.ndarray, columns: Words, start: int, end: int) -> int:
    """Write the seam of uint8 `text`, whose words are the rows from `start` to `end`. Returns the record's size."""
    row = end
    while row > start and len(text) - columns.places[row - 1] <= _MAX_SEAM:
        row -= 1
        if columns.gaps[row] & (SPACE | NEWLINE):
            break
    seam = text[columns.places[row] :] if row < end else text[:0]
    record[MARKS] |= PARTIAL * (record[END] == MAX_WORDS)
    record[SEAM_WORDS], record[SEAM_BYTES] = end - row, len(seam)
    at = HEAD + 2 * np.int64(record[END])
    for i in range(len(seam)):
        record[at + i // 4] = (record[at + i // 4] if i % 4 else 0) | np.uint32(seam[i]) << 8 * (i % 4)
    return int(at + (len(seam) + 3) // 4)


def extended(record: np.ndarray, piece: Document, rules: Rules) -> Ragged:
    """The record with a piece added to its body. Only the seam is read again."""
    (text,) = texts_of([piece])
    seam = record[HEAD + 2 * int(record[END]) :].astype("<u4").tobytes()[: record[SEAM_BYTES]]
    data = np.frombuffer(bytearray(seam + redecoded(unescaped(text)).encode(errors="surrogatepass")), np.uint8)
    longer = _extend(record, data, characters(rules), room_for(min(len(data), MAX_WORDS)))
    return Ragged(longer, np.array([0, len(longer)]))


@kernel
def _extend(record: np.ndarray, data: np.ndarray, known: Characters, columns: Words) -> np.ndarray:
    """`data` is the seam and the piece, as uint8. `columns` is scratch."""
    kept = int(np.int64(record[END]) - np.int64(record[SEAM_WORDS]))
    added = read_words(data, known, False, columns, 0, MAX_WORDS - kept)
    if added and record[SEAM_WORDS]:
        columns.shapes[0] = columns.shapes[0] & ~STARTS | shapes_of(record)[kept] & (STARTS | HASHTAG | STANDING)
    longer = np.empty(HEAD + 2 * (kept + added) + _MAX_SEAM // 4, np.uint32)
    copy(record[: HEAD + kept], longer)
    for part in range(END):
        longer[part] *= record[MARKS] & UNTITLED == 0
    longer[END] = kept + added
    longer[MARKS] &= ~(UNTITLED | CUT_SHORT)
    copy(columns.words[:added], words_of(longer)[kept:])
    copy(shapes_of(record)[:kept], shapes_of(longer))
    copy(columns.shapes[:added], shapes_of(longer)[kept:])
    return longer[: _finish(longer, data, columns, 0, added)]


@kernel
def mark_standing(records: np.ndarray, offsets: np.ndarray, ring: Ring, scopes: np.ndarray, names: np.ndarray) -> None:
    """Set `STANDING` and `REUSED_ADDRESS`. `scopes` and the `names` of `mark` are uint64[records]."""
    records, ring = borrowed((records, ring))
    for i in range(len(scopes)):
        record = records[offsets[i] : offsets[i + 1]]
        if len(record) < HEAD or not record[END]:
            continue
        source = mix(scopes[i] + np.uint64(record[SOURCE]))
        is_different = mark(ring, words_of(record), shapes_of(record), record[:MARKS], source, names[i])
        for place in (ADDRESS, LINK):
            if record[place]:
                hashed = np.uint64(record[place]) << np.uint64(32) | np.uint64(record[place + 1])
                count = max(count_of(ring, mix(hashed ^ source)) + is_different, 1)
                # The first item under a link was stored before that was known. So other sources' links carry the mark.
                anywhere = mix(hashed ^ scopes[i])
                record[MARKS] |= REUSED_ADDRESS * (count > 1 or count_of(ring, anywhere) > 0)
                if names[i] and count > 1:
                    add(ring, anywhere, MAX_COUNT)
                if names[i]:
                    add(ring, mix(hashed ^ source), min(count, MAX_COUNT))


def unmarked(record: np.ndarray) -> np.ndarray:
    """A copy without what `mark_standing` sets."""
    plain, count = record.copy(), int(record[END])
    plain[MARKS] &= ~np.uint32(REUSED_ADDRESS)
    plain[HEAD + count : HEAD + 2 * count] &= ~np.uint32(STANDING)
    return plain
