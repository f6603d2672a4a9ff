"""HTK's way of writing a name: in quotes, or with backslash escapes, octal for the bytes of accented letters."""

import re

from dbnasr.support.text import composed

# One name. An opening quote that no closing quote follows, as in 'em, is a letter like any other.
NAME = r"""(?:"(?:\\.|[^"\\])*"(?!\S)|'(?:\\.|[^'\\])*'(?!\S)|(?:\\.|\S)+)"""
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")


def unquote(text: str) -> str:
    """The name that HTK reads from `text`."""
    if len(text) > 2 and text[0] == text[-1] and text[0] in "\"'":
        text = text[1:-1]
    return unescape(text)


def unescape(text: str, errors: str = "backslashreplace") -> str:
    """Undo a backslash before a character, or before a byte's three octal digits. `errors` is that of `decode`."""
    if "\\" not in text:
        return text
    content = _ESCAPE.sub(_escaped_byte, text.encode())
    return composed(content.decode(errors=errors))


def _escaped_byte(match: re.Match[bytes]) -> bytes:
    is_octal = len(match[1]) == 3
    return bytes([int(match[1], 8)]) if is_octal else match[1]


def quote(name: str) -> str:
    """`name` such that HTK takes it for neither a number, a separator nor several names."""
    if re.search(r"""^[\d"'.+/-]|[\\\s]""", name):
        return '"' + re.sub(r'["\\]', r"\\\g<0>", name) + '"'
    return name
