"""What an item brings beside its title and text: its markup, enclosures, picture, authors and categories."""

import html
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urljoin

import msgspec

_WEB_ADDRESS = re.compile(r"https?://[^\s/?#]", re.IGNORECASE)
_IMAGE_TAG = re.compile(r"<img\s[^<>]*+>", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""(?<=[\s"'])([\w-]++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|([^\s>]++))""")
_NO_PICTURE = re.compile(r"emoji|smiley|gravatar\.com|/~f[fr]?/|/~r/", re.IGNORECASE)
"""Faces in the text, avatars, and FeedBurner's buttons and counters."""
_PICTURE_SUFFIX = re.compile(r"\.(?:jpe?g|png|gif|webp|avif|svg)(?:[?#]|$)", re.IGNORECASE)
_LEAST_PICTURE_PIXELS = 50  # wide or high; anything smaller is an icon or a counter
_MOST_MEDIA = 100  # of one item; the largest gallery in the real feeds that the tests read has 20


class Enclosure(msgspec.Struct, frozen=True, omit_defaults=True):
    url: str
    type: str = ""
    """The media type, such as audio/mpeg."""
    length: int = 0
    """In bytes."""

    @property
    def is_picture(self) -> bool:
        return self.type.startswith("image") if self.type else bool(_PICTURE_SUFFIX.search(self.url))


class Content(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True):
    html: str = ""
    """As the feed has it, so not yet safe to show."""
    base: str = ""
    """What its addresses are relative to."""
    enclosures: tuple[Enclosure, ...] = ()
    media: tuple[Enclosure, ...] = ()
    """Media RSS's `content`, as far as it is no enclosure too."""
    picture: str = ""
    """A thumbnail, or an episode's own cover."""
    duration: str = ""
    """Of an episode, as it is written."""
    authors: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()

    def resolved(self, base: str) -> "Content":
        """With absolute web addresses, each once. Any other address is left out."""

        def on_the_web(files: Iterable[Enclosure]) -> dict[str, Enclosure]:
            found = {url: file for file in files if (url := web_address(file.url, base))}
            return {url: msgspec.structs.replace(found[url], url=url) for url in list(found)[:_MOST_MEDIA]}

        enclosures = on_the_web(self.enclosures)
        return msgspec.structs.replace(
            self,
            base=base,
            enclosures=tuple(enclosures.values()),
            media=tuple(file for url, file in on_the_web(self.media).items() if url not in enclosures),
            picture=web_address(self.picture, base),
        )

    def media_addresses(self) -> list[str]:
        """For `Document.media`: the enclosures and media, and the main picture unless there is a picture among them."""
        files = (*self.enclosures, *self.media)
        addresses = [file.url for file in files]
        if not any(file.is_picture for file in files):
            addresses.append(self.picture or next(_pictures_in(self.html, self.base), ""))
        return list(dict.fromkeys(filter(None, addresses)))


def web_address(address: str, base: str) -> str:
    """The absolute http or https address, or nothing."""
    with suppress(ValueError):
        if address.strip() and _WEB_ADDRESS.match(absolute := urljoin(base, address.strip())):
            return absolute
    return ""


def xml_content(entry: Mapping[str, Any], channel: Mapping[str, Any], body: Mapping[str, Any]) -> Content:
    """Of an entry of feedparser's, whose fullest text is `body`."""
    markup = body.get("value") or ""
    cover = _href(entry.get("image"))
    thumbnails = (thumbnail.get("url") for thumbnail in entry.get("media_thumbnail") or ())
    media = [*(entry.get("media_content") or ()), *filter(None, [entry.get("enc_enclosure")])]
    return Content(
        html=markup if "html" in body.get("type", "html") else as_html(markup),
        base=body.get("base") or (entry.get("title_detail") or {}).get("base") or "",
        enclosures=tuple(
            _enclosure(link.get("href"), link.get("type"), link.get("length"))
            for link in entry.get("links") or ()
            if link.get("rel") == "enclosure"
        ),
        media=tuple(
            _enclosure(file.get("url") or file.get("resource"), _media_type(file), file.get("filesize"))
            for file in media
            if isinstance(file, Mapping) and not _NO_PICTURE.search(file.get("url") or "")
        ),
        picture=next(filter(None, thumbnails), "") or (cover if cover != _href(channel.get("image")) else ""),
        duration=_text(entry.get("itunes_duration")),
        authors=_names(author.get("name") or author.get("email") for author in entry.get("authors") or ()),
        categories=_names(tag.get("term") or tag.get("label") for tag in entry.get("tags") or ()),
    )


def json_content(item: Mapping[str, Any]) -> Content:
    """Of an item of a JSON Feed."""
    files = [file for file in _listed(item.get("attachments")) if isinstance(file, dict)]
    authors = [author for author in [*_listed(item.get("authors")), item.get("author")] if isinstance(author, dict)]
    return Content(
        html=_text(item.get("content_html")) or as_html(_text(item.get("content_text")) or _text(item.get("summary"))),
        enclosures=tuple(
            _enclosure(file.get("url"), file.get("mime_type"), file.get("size_in_bytes")) for file in files
        ),
        picture=_text(item.get("image")) or _text(item.get("banner_image")),
        authors=_names(author.get("name") for author in authors),
        categories=_names(_listed(item.get("tags"))),
    )


def as_html(text: str) -> str:
    return html.escape(text.strip(), quote=False).replace("\n", "<br>\n")


def _pictures_in(markup: str, base: str) -> Iterator[str]:
    for tag in _IMAGE_TAG.finditer(markup):
        values = {name.lower(): html.unescape("".join(value)) for name, *value in _ATTRIBUTE.findall(tag[0])}
        sizes = [values.get(side, "").removesuffix("px") for side in ("width", "height")]
        is_small = any(size.isdecimal() and _number(size) < _LEAST_PICTURE_PIXELS for size in sizes)
        address = web_address(values.get("data-src") or values.get("src", ""), base)
        if address and not is_small and not _NO_PICTURE.search(f"{address} {values.get('class')}"):
            yield address


def _enclosure(url: Any, type: Any, length: Any) -> Enclosure:
    return Enclosure(_text(url), _text(type), _number(length))


def _media_type(file: Mapping[str, Any]) -> str:
    return file.get("type") or (f"{file['medium']}/*" if file.get("medium") in ("image", "audio", "video") else "")


def _href(image: Any) -> str:
    return _text(image.get("href") if isinstance(image, Mapping) else image)


def _names(values: Iterable[Any]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, map(_text, values))))


def _text(value: Any) -> str:
    """Without half of a surrogate pair, which could not be stored."""
    return value.strip().encode(errors="replace").decode() if isinstance(value, str) else ""


def _number(value: Any) -> int:
    return int(digits) if re.fullmatch(r"[0-9]{1,18}", digits := str(value).strip()) else 0


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []
