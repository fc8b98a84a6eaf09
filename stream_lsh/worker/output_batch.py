"""An output batch: what one transaction sends to the output topics, and what becomes of a message that is refused."""

import logging
from collections import defaultdict
from collections.abc import Iterable

import msgspec
import numpy as np

from stream_lsh.engine.outcome import Outcome
from stream_lsh.events import Duplicate, Retracted, Verdict
from stream_lsh.kafka.limits import NOW, TIMESTAMP_HEADER, Headers, OutputMessage
from stream_lsh.worker.input.batch import InputBatch, InputMessage
from stream_lsh.worker.topology import Topology

log = logging.getLogger(__name__)

UNPUBLISHABLE = "unpublishable"
"""The cause of a dead letter whose message an output topic refused."""
DEAD_LETTER_BYTES = 900_000
"""A refused message is cut to this, so that a topic with the default size limit takes it."""
_DEAD_KEY_BYTES = 2**14
_REASON_LENGTH = 2000
_TRUNCATED = "stream-lsh-truncated-from"
_encode = msgspec.json.Encoder().encode


class _Forwarded(OutputMessage, kw_only=True):
    original: InputMessage


class _Letter(OutputMessage, kw_only=True):
    facts: Headers
    """The headers that say why it is a dead letter. They come after the message's own."""


class OutputBatch:
    def __init__(self, topology: Topology, batch: InputBatch, outcome: Outcome) -> None:
        self.dead_letter_topic = topology.dead_letters
        self.messages = defaultdict[str, list[OutputMessage]](list)
        """By topic, in order."""
        self.unpublishable = 0
        """How many messages Kafka has refused."""
        self.amendments = 0
        """How often Kafka has refused the whole."""
        self.messages[topology.output] += _keyed(outcome.pairs)
        if topology.verdicts:
            self.messages[topology.verdicts] += _keyed(outcome.all_verdicts())
        if topology.story_events:
            events = outcome.story_events
            self.messages[topology.story_events] += [OutputMessage(e.story.encode(), _encode(e)) for e in events]
        if topology.unique:
            rows = np.flatnonzero(outcome.forwarded).tolist()
            ids, scopes = outcome.batch.ids, outcome.batch.scopes
            if any(scopes):
                ids = [f"{scope}/{id}" if scope else id for id, scope in zip(ids, scopes, strict=True)]
            self.messages[topology.unique] += [_forwarded(batch.originals[row], ids[row]) for row in rows]
        for original, cause, reason in batch.refusals:
            self.messages[self.dead_letter_topic].append(_letter(_forwarded(original), cause, reason))

    def divert(self, topic: str, message: OutputMessage, reason: str, max_bytes: float) -> None:
        """Kafka refuses this message. It becomes a dead letter, and a dead letter becomes a shorter one."""
        queue = self.messages[topic]
        place = next(place for place, each in enumerate(queue) if each is message)
        if isinstance(message, _Letter) and (message.key or message.value or message.headers != message.facts):
            queue[place] = _cut(message, int(min(max_bytes, message.size)) // 2)
            return
        del queue[place]
        self.unpublishable += 1
        if isinstance(message, _Letter):
            log.error("Topic %s refuses even an empty dead letter (%s). It said: %s", topic, reason, message.facts)
            return
        log.warning("Topic %s refuses a message (%s). It goes to %s.", topic, reason, self.dead_letter_topic)
        letter = _letter(
            message, UNPUBLISHABLE, f"topic {topic} refuses it: {reason}", [("stream-lsh-destination", topic)]
        )
        self.messages[self.dead_letter_topic].append(letter)


def _keyed(events: Iterable[Duplicate | Retracted | Verdict]) -> list[OutputMessage]:
    """By `id`, so that a retraction follows its pair in one partition."""
    return [OutputMessage(event.id.encode(), _encode(event)) for event in events]


def _forwarded(original: InputMessage, spare_key: str = "") -> _Forwarded:
    timestamp_ms = original.timestamp_ms if original.timestamp_ms > NOW else NOW
    return _Forwarded(original.key, original.value, original.headers, timestamp_ms, spare_key, original=original)


def _letter(message: OutputMessage, cause: str, reason: str, more: Iterable[tuple[str, str]] = ()) -> _Letter:
    error = reason[:_REASON_LENGTH].encode(errors="backslashreplace")
    facts: Headers = [("stream-lsh-cause", cause), ("stream-lsh-error", error), *more]
    spare_key = ""
    if isinstance(message, _Forwarded):
        original = message.original
        spare_key = f"{original.topic}:{original.partition}:{original.offset}"
        facts += [
            ("stream-lsh-topic", original.topic),
            ("stream-lsh-partition", str(original.partition)),
            ("stream-lsh-offset", str(original.offset)),
            (TIMESTAMP_HEADER, str(original.timestamp_ms)),
        ]
    letter = _Letter(message.key, message.value, [*(message.headers or ()), *facts], spare_key=spare_key, facts=facts)
    return _cut(letter, DEAD_LETTER_BYTES) if message.size > DEAD_LETTER_BYTES else letter


def _cut(letter: _Letter, most_bytes: int) -> _Letter:
    """Without its own headers, and with no more than `most_bytes` of its value. Cut often enough, it is empty."""
    key, value, facts = letter.key, letter.value, letter.facts
    if all(name != _TRUNCATED for name, _ in facts):
        facts = [*facts, (_TRUNCATED, str(len(value or b"")))]
    elif len(value or b"") <= most_bytes:  # the facts are most of it, so cutting to that would change nothing
        key, value = None, b""
    key, value = key and key[: min(most_bytes, _DEAD_KEY_BYTES)], value and value[:most_bytes]
    return _Letter(key, value, facts, spare_key=letter.spare_key, facts=facts)
