"""The input settings: what form the records have, and where a document's parts are in them."""

from typing import Annotated, Self

import msgspec
from msgspec import Meta

from stream_lsh.errors import SettingsError
from stream_lsh.rules import Rules
from stream_lsh.settings import suggestion

FILE_FORMATS = ("json", "jsonl", "csv", "tsv", "parquet", "feed", "text", "lines", "html", "xlsx", "warc")
REGISTRY_FORMATS = ("avro", "protobuf", "json-schema")
FORMATS = ("auto", *FILE_FORMATS, *REGISTRY_FORMATS)
DATE_ORDERS = ("dmy", "mdy")
CONTENT_FIELDS = ("title", "text", "items", "vector", "bits")
BODY_FIELDS = ("body", "content", "description", "summary")
"""Where a record's text is looked for, in this order, if `text` is missing or empty."""
NO_FIELD = "none"
"""As a path, it says that no field is to be read."""


class Layout(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """Each field is a flag, a `STREAM_LSH_*` variable and a TOML key."""

    format: Annotated[str, Meta(description=f"The form of the input: {', '.join(FORMATS)}.")] = "auto"
    id_field: Annotated[str, Meta(description="The dotted path to a record's id, or none for ids by position.")] = "id"
    text_field: Annotated[
        tuple[str, ...], Meta(description="A dotted path to text to compare, instead of title and text. Repeatable.")
    ] = ()
    body_field: Annotated[
        tuple[str, ...],
        Meta(
            description="A dotted path to the text beside the title, for a record that has no text, or none. "
            f"Repeatable: the first that is filled counts. Instead of {', '.join(BODY_FIELDS)}."
        ),
    ] = ()
    time_field: Annotated[str, Meta(description="The dotted path to a record's event time.")] = "ts"
    scope_field: Annotated[
        str | None, Meta(description="The dotted path to a record's scope, instead of scope, or none.")
    ] = None
    url_field: Annotated[
        str | None, Meta(description="The dotted path to a record's web address, instead of url, else link.")
    ] = None
    where: Annotated[
        tuple[str, ...],
        Meta(description="Pass over all but the records with PATH=VALUE, PATH!=VALUE or any PATH. Repeatable."),
    ] = ()
    encoding: Annotated[
        str | None, Meta(description="The input's encoding where it does not say, such as cp1251 or gb18030.")
    ] = None
    date_order: Annotated[str | None, Meta(description="How to read a date such as 03/04/2026: dmy or mdy.")] = None
    schema_registry: Annotated[
        str | None, Meta(description="The URL of a Schema Registry, for Avro, Protobuf and JSON Schema messages.")
    ] = None

    @property
    def scope_path(self) -> str:
        return self.scope_field or "scope"

    @property
    def body_paths(self) -> tuple[str, ...]:
        return tuple(path for path in self.body_field or BODY_FIELDS if path != NO_FIELD)

    @property
    def text_paths(self) -> tuple[str, ...]:
        """Where a record's text may be."""
        return self.text_field or ("text", *self.body_paths)

    @property
    def content_paths(self) -> tuple[str, ...]:
        """A record that has none of these is no document. A `description` alone, say, does not make one."""
        return self.text_field or (*CONTENT_FIELDS, *(self.body_paths if self.body_field else ()))

    @property
    def where_paths(self) -> list[str]:
        return [condition.partition("=")[0].removesuffix("!").strip() for condition in self.where]

    def for_rules(self, rules: Rules) -> Self:
        """The layout for an index with these rules.

        Without `reads_bodies`, a record with a `title` and a `body` is stored as its title. If the body were read
        now, the record's copies would no longer match it.
        """
        is_settled = rules.stored.reads_bodies or self.body_field or self.text_field
        return self if is_settled else msgspec.structs.replace(self, body_field=(NO_FIELD,))

    def __repr__(self) -> str:
        """Without the registry's URL, which may hold a password."""
        shown = (name for name in self.__struct_fields__ if name != "schema_registry")
        return f"Layout({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def __post_init__(self) -> None:
        if self.format not in FORMATS:
            hint = suggestion(self.format, FORMATS)
            raise SettingsError(f"There is no format {self.format!r}.{hint} Choose from {', '.join(FORMATS)}.")
        if self.format in REGISTRY_FORMATS and not self.schema_registry:
            raise SettingsError(f"format={self.format} is for Kafka messages, and needs --schema-registry URL.")
        if self.schema_registry and not self.schema_registry.startswith(("http://", "https://")):
            raise SettingsError("schema_registry will not do. Give a URL that starts with http:// or https://.")
        if self.date_order not in (None, *DATE_ORDERS):
            raise SettingsError(f"date_order={self.date_order} will not do. Give dmy or mdy.")
        paths = (self.id_field, self.time_field, self.scope_field, self.url_field, *self.text_field, *self.body_field)
        if "" in paths:
            raise SettingsError("A field option is empty. Give a name, a dotted path such as article.body, or none.")
        if self.text_field and self.body_field:
            raise SettingsError("--text-field names all that is compared, so --body-field cannot be given with it.")
        if not all(self.where_paths):
            raise SettingsError("--where names no field. Give one such as kind=post, kind!=like or record.text.")
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise SettingsError(
                f"There is no encoding {self.encoding!r}. Give one such as utf-8, cp1252, cp1251 or gb18030."
            ) from None
