"""The failures of input that a caller treats in a way of their own."""

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError, StreamLshError


class SourceUnavailable(StreamLshError):
    """Something that decoding needs does not answer. The messages are not at fault: try the same ones again."""


class UnreadableFile(StreamLshError):
    """A file or feed cannot be read, or not to its end. The records before the fault are good."""


class PassedOver(DocumentError):
    """A record of another kind than is wanted, or an update without its text. It is no document, and no fault."""

    def __init__(self) -> None:
        super().__init__("the record is passed over")


class UnnamedDelete(DocumentError):
    """A change stream deletes a row, and leaves out its id. A Kafka key may yet give `document` one."""

    def __init__(self, message: str, document: Document) -> None:
        super().__init__(message)
        self.document = document


class AmbiguousDate(DocumentError):
    """A date reads both day first and month first."""
