"""What an index was built with. It is stored in the folder and in every change of the changelog."""

from typing import Any, Self

import msgspec
from xxhash import xxh3_128_hexdigest

from stream_lsh.errors import SettingsError, StateError
from stream_lsh.settings import Settings

FORMAT = 3
"""Of the folder, the changelog, and the entries and metadata in them."""
HASH_SCHEME = "splitmix-minhash32-unicode15.1"
"""Names all that decides a key or a record for given settings."""


class Header(msgspec.Struct, kw_only=True, frozen=True):
    format: int = FORMAT
    hash_scheme: str = HASH_SCHEME
    settings: dict[str, Any]
    """The matching settings, with the model's digest in place of its path."""
    shards: int = 1

    @classmethod
    def of(cls, settings: Settings, model: bytes | None, shards: int = 1) -> Self:
        digest = None if model is None else xxh3_128_hexdigest(model)
        given = msgspec.json.decode(msgspec.json.encode(settings))
        del given["story_updates"]  # which decides nothing, and so can be turned on for an index that exists
        return cls(settings=given | {"model": digest, "rules": settings.active_rules.version}, shards=shards)

    @classmethod
    def decode(cls, data: bytes, where: str) -> Self:
        try:
            fields = msgspec.json.decode(data, type=dict[str, Any])
            if fields["format"] > FORMAT:
                raise StateError(
                    f"{where} has format {fields['format']}, and this version of stream-lsh reads up to {FORMAT}. "
                    "Upgrade stream-lsh."
                )
            header = msgspec.convert(fields, cls)
        except (msgspec.DecodeError, KeyError, TypeError):
            raise StateError(f"{where} was not written by stream-lsh. Use another --state or --group.") from None
        if header.hash_scheme != HASH_SCHEME:
            raise StateError(
                f"{where} was built with hash_scheme={header.hash_scheme}, but this version of stream-lsh has "
                f"hash_scheme={HASH_SCHEME}. Use the version that built it, or start a new index."
            )
        return header

    def encode(self) -> bytes:
        return msgspec.json.encode(self)

    @property
    def rules(self) -> int:
        return self.settings.get("rules", 1)  # format 1 does not say

    @property
    def has_window(self) -> bool:
        return bool(self.settings.get("window"))

    def complete(self, given: Settings) -> Settings:
        """`given`, with this index's rules unless it names others. So an index goes on with the rules that built it."""
        return msgspec.structs.replace(given, rules=given.rules or self.rules)

    def is_like(self, other: "Header") -> bool:
        """Whether both describe the same index, even if different versions wrote them."""
        return (self._full_settings(), self.shards) == (other._full_settings(), other.shards)

    def _full_settings(self) -> dict[str, Any]:
        """A setting newer than the index counts as its default, which is how the index was built."""
        return Header.of(Settings(), None).settings | self.settings | {"rules": self.rules}

    def require(self, given: "Header", where: str) -> None:
        """Refuse settings other than the stored ones, because the stored keys would silently stop matching."""
        stored = self._full_settings()
        for name, value in given.settings.items():
            if stored[name] != value:
                raise SettingsError(
                    f"{where} was built with {name}={_shown(stored[name])}, but {name}={_shown(value)} was given.\n"
                    "Use the same setting, or start a new index with another --state and --group."
                )
        if self.shards != given.shards:
            raise SettingsError(wrong_shards(where, self.shards, given.shards))


def wrong_shards(where: str, stored: int, given: int) -> str:
    return (
        f"{where} was built with shards={stored}, but shards={given} was given.\n"
        "Use the same setting, or change it with `stream-lsh reshard`."
    )


def _shown(value: object) -> str:
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
