"""Where the links and mentions in UTF-8 end. Each repost has its own, so they are no part of what a text says."""

import numpy as np

from stream_lsh.kernels.compiling import kernel

_MAX_HOST, _MAX_MENTION = 64, 92  # bytes; a mention may name its server, as @user@host does
_DOT, _SLASH, _COLON, _AT = b"./:@"


@kernel
def link_end(data: np.ndarray, at: int, end: int) -> int:
    """If the word at `data[at:end]` starts a link, as in https://a.b, www.a.b or a.bc/d: where that ends. Else `at`."""
    if end + 2 >= len(data) or data[at] >= 0x80:
        return at
    is_link = data[end] == _COLON and data[end + 1] == _SLASH and data[end + 2] == _SLASH
    if data[end] == _DOT and _is_in_name(data[end + 1]):
        slash, letters = end, 0
        while slash < min(len(data) - 1, at + _MAX_HOST) and _is_in_name(data[slash]):
            letters = letters + 1 if 0x61 <= data[slash] <= 0x7A else 0
            slash += 1
        is_www = end - at == 3 and data[at] == 0x77 and data[at + 1] == 0x77 and data[at + 2] == 0x77
        is_link = is_www or (data[slash] == _SLASH and letters >= 2 and data[slash - letters - 1] == _DOT)
    if not is_link:
        return at
    while end < len(data) and 0x20 < data[end] < 0x7F and data[end] != 0x29 and data[end] != 0x5D:
        end += 1
    return end - (data[end - 1] == _DOT)


@kernel
def mention_end(data: np.ndarray, at: int) -> int:
    """Where the mention that starts at `at`, as @ina or /u/ina, ends. If none does, that is after one byte."""
    end = at + 1
    if at and _is_in_name(data[at - 1]) and data[at - 1] != _DOT:
        return end
    if data[at] == _SLASH:
        if end + 1 >= len(data) or data[end] != 0x75 or data[end + 1] != _SLASH:
            return end
        end += 2
    while end < min(len(data), at + _MAX_MENTION) and (_is_in_name(data[end]) or data[end] == _AT):
        end += 1
    return end - (data[end - 1] == _DOT)


@kernel
def is_inside_sentence(data: np.ndarray, at: int) -> bool:
    """Whether the mention at `at` stands between two words, or after one such as "to".

    Those after "RT" or "via" only name who passed the text on.
    """
    end = mention_end(data, at)
    if at < 4 or data[at - 1] != 0x20 or data[at - 2] < 0x61:
        return False
    if data[at - 4] == 0x20 or end + 1 >= len(data):
        return bool(data[at - 4] == 0x20)
    is_via = data[at - 4] | 0x20 == 0x76 and data[at - 3] == 0x69 and data[at - 2] == 0x61
    is_link = link_end(data, end + 1, min(end + 6, len(data))) > end + 1
    return data[end + 1] >= 0x61 and not is_via and not is_link


@kernel
def _is_in_name(byte: np.uint8) -> bool:
    """Whether it is an ASCII letter or digit, or one of `-._`."""
    return bool(0x61 <= byte | 0x20 <= 0x7A or 0x30 <= byte <= 0x39 or byte == 0x2D or byte == _DOT or byte == 0x5F)
