"""What can go wrong. Every message names the cause and the remedy, and holds no document text or secret."""


class StreamLshError(Exception):
    """A failure that the operator can act on. The program prints it and exits with 1."""


class SettingsError(StreamLshError, ValueError):
    """A setting is wrong, or differs from the one that the index was built with. The program exits with 2."""


class StateError(StreamLshError):
    """The state folder or the changelog cannot be used: it is locked, full, corrupt or too new."""


class Unavailable(StreamLshError):
    """A worker cannot answer a query just now."""


class DocumentError(StreamLshError, ValueError):
    """One document is refused. `cause` is one of `CAUSES`."""

    CAUSES = ("undecodable", "invalid", "too_large", "wrong_content")

    def __init__(self, message: str, cause: str = "invalid") -> None:
        super().__init__(message)
        self.cause = cause
