"""Undoes what carrying a text has done to it: escapes, a wrong encoding, and a cut. Stored records depend on it."""

import html
import re
from contextlib import suppress

_MAX_ROUNDS = 3
"""A text can have been escaped, or wrongly decoded, more than once."""
_ESCAPE = re.compile(r"\\(?:u([0-9a-fA-F]{4})|[nrt])")

# UTF-8 that was read as Windows-1252 or Latin-1: a lead byte, and as many following bytes as it asks for.
_BYTES = {ord(bytes([byte]).decode("cp1252", "ignore") or chr(byte)): byte for byte in range(0x80, 0xA0)}
_FOLLOWING = "[\x80-\xbf" + "".join(map(chr, _BYTES)) + "]"
_MISREAD = re.compile(f"(?:[Â-ß]{_FOLLOWING}|[à-ï]{_FOLLOWING}{{2}}|ð{_FOLLOWING}{{3}})+|â€|Ã |Ñ\ufffd")
_LEAD = re.compile(f"[Â-ð]{_FOLLOWING}")
_SIGN_OF_MISREADING = re.compile(f"[ÂÃ]{_FOLLOWING}|â€|[Ä-ð]{_FOLLOWING}{{1,3}}[Â-ð]{_FOLLOWING}|[ÄÅ]{_FOLLOWING}[a-z]")
"""Good text has such letters too, as in «été» and Fuß“, but not in these ways."""
_WITH_A_BYTE_LOST = {"â€": "”", "Ã ": "à", "Ñ\ufffd": "с"}
_MISREAD_CYRILLIC = re.compile("(?:[РС][^\x00-\x7fА-я]){3}")
_RARER_MISREADINGS = {"√": "mac_roman", "‚Ä": "mac_roman", "Ă": "cp1250", "Ĺ": "cp1250"}
"""A sign of each. The whole text must then be UTF-8 in that encoding, which good text as good as never is."""

_TAIL = 60  # characters
_LEAST_CUT = 100  # characters; a shorter text that trails off was not cut to fit
_ELLIPSIS = re.compile(r"(?:…|\.\.\.)[\W\d]*(?:[^\W\d]+\W*){0,5}$")
_LAST_WORD = re.compile(r"(?<=\s)[^\s\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]+$")


def unescaped(text: str) -> str:
    """Without HTML's entities and JSON's backslashes."""
    for _ in range(_MAX_ROUNDS):
        if "&" not in text or text == (text := html.unescape(text)):
            break
    if "\\" in text:
        text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)) if escape[1] else " ", text)
    return text


def redecoded(text: str) -> str:
    """With UTF-8 read again, where it was taken for Latin-1, Mac Roman, or Windows-1250, 1251 or 1252."""
    if text.isascii():
        return text
    if _is_all_misread(text) and _MISREAD_CYRILLIC.search(text):
        return text.encode("cp1251", "ignore").decode(errors="ignore")
    for sign, encoding in _RARER_MISREADINGS.items():
        if sign[-1] in text and sign in text:
            with suppress(UnicodeError):
                return text.encode(encoding).decode()
    if b"\xc3" not in text.encode(errors="ignore"):  # which starts every lead, and is found ten times as quickly
        return text
    for _ in range(_MAX_ROUNDS):
        if not ((lead := _LEAD.search(text)) and _SIGN_OF_MISREADING.search(text, lead.start())):
            break
        text = _MISREAD.sub(_reread, text)
    return text


def _is_all_misread(text: str) -> bool:
    """Each Russian letter has become two, of which the first is one of these."""
    return "Р" in text and 4 * (text.count("Р") + text.count("С")) > len(text)


def _reread(misread: re.Match[str]) -> str:
    try:
        return _WITH_A_BYTE_LOST.get(misread[0]) or misread[0].translate(_BYTES).encode("latin-1").decode()
    except UnicodeError:
        return misread[0]


def before_ellipsis(body: str) -> str | None:
    """If the body ends in an ellipsis and a few words such as "Read more": what is before it, less a cut word."""
    tail = body[-_TAIL:]
    if not (("…" in tail or "..." in tail) and (ellipsis := _ELLIPSIS.search(tail))):
        return None
    kept = tail[: ellipsis.start()].removesuffix(" [")
    return body[: -len(tail)] + (_LAST_WORD.sub("", kept) if len(body) >= _LEAST_CUT else kept)
