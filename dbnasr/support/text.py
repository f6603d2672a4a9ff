"""The one place where a user's text files are decoded."""

import codecs
import gzip
import logging
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path

from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)

MAX_BYTES = 1 << 30
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_FIELD = re.compile(r"\S(?:[^ \t\n\r\f\v]*\S)?")
_UNDECODED = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8, under the handler surrogateescape


def read_bytes(path: Path | str, max_bytes: int = MAX_BYTES) -> bytes:
    """The file's content, gunzipped if need be."""
    try:
        with open(path, "rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            content = bytearray()
            while len(content) <= max_bytes and (piece := source.read(1 << 20)):
                content += piece
    except FileNotFoundError:
        raise UserError("no such file", "Check the path.", path) from None
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise UserError(f"cannot be read ({reason})", "Give a whole, readable file.", path) from None
    if len(content) > max_bytes:
        raise UserError(f"is larger than the limit of {max_bytes:,} bytes", "Check that it is the right file.", path)
    return bytes(content)


def read_text(path: Path | str, max_bytes: int = MAX_BYTES, compose: bool = True) -> str:
    """Unicode or Windows-1252 text with `\\n` line ends and, unless it holds file names, composed accents."""
    content = read_bytes(path, max_bytes)
    encoding = _encoding(content)
    if encoding == "utf-8" and b"\0" in content:
        raise UserError("holds binary data", "Give a text file, saved as UTF-8.", path)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        text = _legacy_text(content, encoding, error.start, path)
    if "\0" in text:
        raise UserError("holds binary data", "Give a text file, saved as UTF-8.", path)
    # Files joined with `cat` carry marks in the middle too; DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    return composed(text) if compose else text


def read_lines(path: Path | str, max_bytes: int = MAX_BYTES, compose: bool = True) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, stripped, with its number."""
    yield from numbered_lines(read_text(path, max_bytes, compose))


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """`read_lines` of a text that is already decoded."""
    for number, line in enumerate(text.split("\n"), 1):
        if stripped := line.strip():
            yield number, stripped


def split_fields(line: str) -> list[str]:
    """A line's fields as HTK, Kaldi and sclite divide it: at ASCII white space, so a word may hold a no-break space."""
    return line.split() if line.isascii() else _FIELD.findall(line)


def split_first(line: str) -> tuple[str, str]:
    """A line's first field, and the rest."""
    first = _FIELD.search(line)
    return (first[0], line[first.end() :].strip()) if first else ("", "")


def composed(text: str) -> str:
    """The form (NFC) in which all words, names and ids are compared."""
    return unicodedata.normalize("NFC", text)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows by the zero bytes of its ASCII characters, all on one side.
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > max(len(content[:4096]) // 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _legacy_text(content: bytes, encoding: str, first_bad: int, path: Path | str) -> str:
    """Read the lines that are not UTF-8 as Windows-1252, which includes Latin-1, if they look like that."""
    number = len(content[: first_bad + 1].splitlines())
    lines = content.decode(errors="surrogateescape").split("\n") if encoding == "utf-8" else []
    legacy = {
        index: line.encode(errors="surrogateescape").decode("cp1252", errors="replace")
        for index, line in enumerate(lines)
        if _UNDECODED.search(line)
    }
    words = [word for line in legacy.values() for word in split_fields(line) if not word.isascii()]
    if not _looks_western(words):
        raise UserError(
            f"is not {encoding.upper()} text (byte 0x{content[first_bad]:02x}): it is damaged, or in a legacy encoding",
            "Save it as UTF-8, for example with: iconv -f ENCODING -t UTF-8",
            path,
            number,
        )
    notice = "%s:%d: is not UTF-8, and is read as Latin-1 (Windows-1252), as in '%s'. If that is wrong, use iconv."
    log.warning(notice, path, number, words[0][:40])
    return "\n".join(legacy.get(index, line) for index, line in enumerate(lines))


def _looks_western(words: list[str]) -> bool:
    """Accents are scattered among ASCII letters. Other scripts, read as Windows-1252, give runs of them."""
    letters = "".join(words)
    in_runs = sum(len(run) for word in words for run in re.findall(r"[^\0-\x7f]{3,}|^[^\0-\x7f]{2}$", word))
    foreign = sum(not letter.isascii() for letter in letters)
    return not re.search("[\0-\x08\ufffd]", letters) and 4 * in_runs < foreign


def escaped(name: str, special: str = r"^[.-]|[^\w.+-]") -> str:
    """A name with %XX for each byte of what `special` matches. By default it is then one harmless part of a path."""
    return re.sub(special, lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), name)
