"""A look at the records before they are trusted, so that a wrong field name never passes for "no duplicates"."""

import heapq
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from stream_lsh.documents import WITHOUT_CONTENT
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.formats.json.decoding import parse_json
from stream_lsh.formats.records.batches import DocumentBatch
from stream_lsh.formats.records.chats import chat_text, is_chat, system_prompt
from stream_lsh.formats.records.dates import order_shown_by
from stream_lsh.formats.records.fields import body_in, listing, selected
from stream_lsh.formats.records.layout import BODY_FIELDS, CONTENT_FIELDS, NO_FIELD, Layout
from stream_lsh.formats.records.paths import ABSENT, has_field, paths_in, value_at
from stream_lsh.formats.records.rows import Rows
from stream_lsh.rules import Rules

log = logging.getLogger(__name__)

SAMPLE_RECORDS = 100

_MOST_FIELDS = 200
_WORDS_IN_A_DATE = 6
_FAR_MORE, _FEW_RECORDS = 3, 4
_SPEAK_UP_AT_RECORD = 100_000
_FIELD_OPTIONS = ("id_field", "time_field", "scope_field", "url_field")


class FieldSurvey:
    """Watches records until each field that is to be compared has turned up."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._missing = set(layout.content_paths)
        self._required = {path for path in layout.text_field or layout.body_field if path != NO_FIELD}
        self._is_filled: dict[str, bool] = {}  # for each field seen
        paths = {option: getattr(layout, option) for option in _FIELD_OPTIONS}
        self._named = {
            option: path for option, path in paths.items() if path not in (getattr(Layout(), option), NO_FIELD)
        }
        self.records = 0
        self.has_content = False

    @property
    def is_satisfied(self) -> bool:
        if self._layout.text_field:
            return not self._missing
        return self.has_content and not (self._required and self._required <= self._missing)

    def see(self, rows: Rows) -> None:
        for record in records_in(rows, self._layout):
            if str(record.get("op")).lower() in WITHOUT_CONTENT:  # it needs no content, so it shows nothing
                continue
            self.records += 1
            found = {path for path in self._missing if has_field(record, path)}
            self.has_content |= bool(found)
            self._missing -= found
            if found or self.records <= 10 * SAMPLE_RECORDS:
                self._note_fields(record)
            if self.records == _SPEAK_UP_AT_RECORD and not self.is_satisfied:
                log.warning("still looking for %s among %s", self._missing_fields(), listing(self._is_filled))
            if self.is_satisfied and (self.records >= SAMPLE_RECORDS or not self._doubtful_paths()):
                break
        if self.is_satisfied:
            self._warn()

    def accept(self) -> None:
        """There is content that needs no field, such as a text file."""
        self.has_content = True

    def conclude(self) -> None:
        """Raises `SettingsError` if there were records, and none had a field that is to be compared."""
        if self.records and not self.is_satisfied:
            raise SettingsError(
                f"No record has the field {self._missing_fields()}. The fields there are {listing(self._is_filled)}.\n"
                "Name the one to compare with --text-field."
            )

    def _missing_fields(self) -> str:
        return listing(sorted(self._required & self._missing) or CONTENT_FIELDS, "or")

    def _note_fields(self, record: dict[str, Any]) -> None:
        for path in (*paths_in(record), *self._named.values(), *self._layout.text_field):
            value = value_at(record, path, ABSENT)
            if value is not ABSENT and (path in self._is_filled or len(self._is_filled) < _MOST_FIELDS):
                self._is_filled[path] = self._is_filled.get(path, False) or value not in (None, "")

    def _doubtful_paths(self) -> list[str]:
        """Those that the options name, and that no record has filled yet."""
        return [path for path in (*self._named.values(), *self._layout.text_field) if not self._is_filled.get(path)]

    def _warn(self) -> None:
        fields = listing(self._is_filled)
        for option, path in self._named.items():
            if path not in self._is_filled:
                flag = option.replace("_", "-")
                log.warning("the first records have no field %r (--%s); their fields are %s", path, flag, fields)
        if empty := [path for path in self._layout.text_field if self._is_filled.get(path) is False]:
            log.warning("%s (--text-field) is empty in the first records; their fields are %s", listing(empty), fields)


def adapted(layout: Layout, sample: Sequence[dict[str, Any]], name: str, rules: Rules) -> Layout:
    """The layout for the source `name`, with what its first records show and the options leave open.

    That is a body under a name of its own, and MongoDB's id. An index that reads no bodies gets only a warning.
    """
    _warn_of_system_prompt(sample, layout, name)
    if path := unread_body(sample, layout):
        if not rules.stored.reads_bodies or layout.body_field:
            log.warning("%s: %s", name, unread_body_notice(path, rules))
        else:
            log.warning("%s has no 'text', so %r is compared with the title; see --body-field", name, path)
            layout = replace(layout, body_field=(path,))
    else:
        layout = with_longer_body(layout, sample, name)
    is_from_mongo = sample and all("id" not in record and value_at(record, "_id.$oid") for record in sample)
    if is_from_mongo and layout.id_field == "id" and rules.stored.reads_nested_ids:
        return replace(layout, id_field="_id")
    return layout


def _warn_of_system_prompt(sample: Sequence[dict[str, Any]], layout: Layout, name: str) -> None:
    """Chats that are mostly one prompt would pass for copies of each other."""
    for path in layout.text_field:
        chats = filter(is_chat, (value_at(record, path) for record in sample))
        prompts = Counter(system_prompt(chat) for chat in chats if 2 * len(system_prompt(chat)) > len(chat_text(chat)))
        if max(prompts.values(), default=0) > 1:
            log.warning("%s has chats that are mostly the same system prompt, so they may pair; see --strip", name)


def with_longer_body(layout: Layout, sample: Sequence[dict[str, Any]], name: str) -> Layout:
    """If a field has far more words than all that would be compared, it takes a summary's place, or gets a warning."""
    if layout.text_field or layout.body_field:
        return layout
    words, most = _word_counts(sample)
    compared = ("title", "text", *BODY_FIELDS)
    least = _FAR_MORE * sum(count for path, count in words.items() if path.lower() in compared)
    longer = [path for path, count in words.most_common(1) if count > least > 0 and most[path] > _WORDS_IN_A_DATE]
    if not longer or longer[0] in (layout.id_field, layout.time_field, layout.scope_path, "items"):
        return layout
    whole, summaries = BODY_FIELDS[:2], BODY_FIELDS[2:]
    if any(count and path.lower() in ("text", *whole) for path, count in words.items()):
        log.warning("%s has most of its words in %r, which is not compared; see --text-field", name, longer[0])
        return layout
    log.warning("%s has most of its words in %r, so that is compared with the title; see --body-field", name, longer[0])
    return replace(layout, body_field=(*whole, longer[0], *summaries))


def bare_titles(batch: DocumentBatch, layout: Layout) -> list[dict[str, Any]]:
    """The largest few records of which only the title was read. A file's first records may all have lacked a body."""
    bare = [record for each, record in zip(batch.heads, batch.records, strict=True) if not each.text and each.title]
    largest = heapq.nlargest(
        _FEW_RECORDS, bare, lambda record: len(record if isinstance(record, bytes) else str(record))
    )
    return list(records_in([(0, record) for record in largest], layout))


def _word_counts(sample: Sequence[dict[str, Any]]) -> tuple[Counter[str], Counter[str]]:
    """By path: the words in all the records, and the most in one."""
    words, most = Counter[str](), Counter[str]()
    for record in sample:
        for path in paths_in(record):
            count = word_count(value_at(record, path))
            words[path] += count
            most[path] = max(most[path], count)
    return words, most


def unread_body(sample: Sequence[dict[str, Any]], layout: Layout) -> str | None:
    """The field that holds the records' prose, if only their titles would be compared."""
    if layout.text_field:
        return None
    for record in sample:
        with suppress(DocumentError):
            if any(record.get(name) for name in CONTENT_FIELDS[1:]) or body_in(record, layout):
                return None
    words, most = _word_counts(sample)
    named = (layout.id_field, layout.time_field, layout.scope_path, "title")
    bodies = [
        path
        for path, count in words.most_common()
        if (count and path.partition(".")[0].lower() in BODY_FIELDS)
        or (path not in named and count > words["title"] and most[path] > _WORDS_IN_A_DATE)
    ]
    return bodies[0] if bodies and words["title"] else None


def unread_body_notice(path: str, rules: Rules) -> str:
    reason = "" if rules.stored.reads_bodies else ", as when this index was built"
    remedy = "give --body-field" if rules.stored.reads_bodies else "start a new index, or give --body-field"
    return f"only 'title' is compared{reason}; to compare {path!r} too, {remedy} {path[:60]!r}"


def word_count(value: Any) -> int:
    """Roughly. In a script without spaces, two characters count as a word."""
    if isinstance(value, list):
        return max((word_count(part) for part in value if isinstance(part, str)), default=0)
    if not isinstance(value, str):
        return 0
    start = value[:2000]
    return max(len(start.split()), (len(start.encode("utf-8", "replace")) - len(start)) // 4 * (" " not in start[:20]))


def date_order_of(all_rows: Iterable[Rows], layout: Layout) -> str | None:
    """`dmy` or `mdy`, if some of the dates can be read only in that order and none only in the other."""
    times = (value_at(record, layout.time_field) for rows in all_rows for record in records_in(rows, layout))
    orders = {order_shown_by(time) for time in times if isinstance(time, str)} - {None}
    return orders.pop() if len(orders) == 1 else None


def records_in(rows: Rows, layout: Layout) -> Iterator[dict[str, Any]]:
    """The records that are objects and are not passed over, decoded."""
    for _, record in rows:
        with suppress(DocumentError):
            if isinstance(value := parse_json(record) if isinstance(record, bytes) else record, dict):
                yield selected(value, layout)
