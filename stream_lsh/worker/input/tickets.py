"""The header by which a submitted message asks the leader for a reply."""

from collections.abc import Sequence

from confluent_kafka import Message

from stream_lsh.formats.messages import headers_of

_HEADER = "stream-lsh-ticket"
_DIGITS = 16


def ticket_header(ticket: int) -> tuple[str, bytes]:
    return _HEADER, b"%0*x" % (_DIGITS, ticket)


def tickets_of(messages: Sequence[Message]) -> list[int]:
    """0 for a message that has none."""
    return [_ticket(headers) if (headers := headers_of(message)) else 0 for message in messages]


def _ticket(headers: list[tuple[str, bytes | None]]) -> int:
    value = dict(headers).get(_HEADER) or b""
    return int(value, 16) if len(value) == _DIGITS and not value.strip(b"0123456789abcdef") else 0
