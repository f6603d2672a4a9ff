"""The one place where a user's text files are decoded."""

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
GZIP_MAGIC = b"\x1f\x8b"

_READ_BYTES = 1 << 20  # at a time
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
_CODE_PAGES = (
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "iso8859-2"),
    *("cp874", "cp932", "cp949", "gb18030", "big5hkscs"),
)
# Added to chardet's confidence. One accent, as in a lexicon's CAFÉ or naïve, fits many code pages about equally.
_PRIORS = {"cp1252": 0.025}
_MAX_UTF8_SHARE = 0.25  # of a legacy file's lines with accents, how many may be valid UTF-8 by chance
_SAVE_AS_UTF8 = "Save it as UTF-8, for example with: iconv -f ENCODING -t UTF-8"
_BINARY = ("holds binary data", "Give a text file, saved as UTF-8.")
_FIELD = re.compile(r"\S(?:[^ \t\n\r\f\v]*\S)?")


def read_bytes(path: Path | str, max_bytes: int = MAX_BYTES) -> bytes:
    """The file's content, gunzipped if need be."""
    try:
        with open(path, "rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == GZIP_MAGIC else file
            content = bytearray()
            while len(content) <= max_bytes:
                piece = source.read(_READ_BYTES)
                if not piece:
                    break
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
    """The file's text, with `\\n` line ends and, unless it holds file names, composed accents."""
    text = _decode(read_bytes(path, max_bytes), path)
    # Files joined with `cat` carry marks in the middle too; DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    return composed(text) if compose else text


def read_lines(path: Path | str, max_bytes: int = MAX_BYTES, compose: bool = True) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, stripped, with its number."""
    yield from numbered_lines(read_text(path, max_bytes, compose))


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """`read_lines` of a text that is already decoded."""
    for number, line in enumerate(text.split("\n"), 1):
        stripped = line.strip()
        if stripped:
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


def _decode(content: bytes, path: Path | str) -> str:
    encoding = _detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        raise _undecodable(content, encoding, error.start, path) from None
    if "\0" in text:
        raise UserError(*_BINARY, path)
    if encoding not in _UNICODE:
        _report_code_page(content, encoding, path)
    return text


def _detect_encoding(content: bytes) -> str:
    import chardet

    # chardet judges by the first 16 kB, where a large lexicon may have nothing but ASCII. UTF-16, which has zero
    # bytes, cannot be cut into lines before it is decoded.
    sample = content if 0 in content else b"".join(_non_ascii_lines(content).values())
    guesses = chardet.detect_all(
        sample,
        ignore_threshold=True,
        max_bytes=len(sample) + 1,
        include_encodings=_UNICODE + _CODE_PAGES,
        compat_names=False,
    )
    best = max(guesses, key=lambda guess: guess["confidence"] + _PRIORS.get(guess["encoding"] or "", 0))
    return best["encoding"] or "utf-8"  # None stands for binary data, or for text that starts like it.


def _non_ascii_lines(content: bytes) -> dict[int, bytes]:
    """The lines with other bytes than ASCII, by their numbers."""
    lines = enumerate(content.splitlines(keepends=True), 1)
    return {number: line for number, line in lines if not line.isascii()}


def _undecodable(content: bytes, encoding: str, offset: int, path: Path | str) -> UserError:
    if encoding.startswith(("utf-16", "utf-32")):
        return UserError(f"is {encoding.upper()} text that is cut or damaged", _SAVE_AS_UTF8, path)
    if 0 in content:
        return UserError(*_BINARY, path)
    line = len(content[: offset + 1].splitlines())
    return UserError("is not UTF-8: it is damaged, or in a legacy encoding", _SAVE_AS_UTF8, path, line)


def _report_code_page(content: bytes, encoding: str, path: Path | str) -> None:
    """A code page is a guess, so the user is shown a line. It would garble a file that is partly UTF-8: refuse that."""
    lines = _non_ascii_lines(content)
    not_utf8 = [number for number, line in lines.items() if line.decode(errors="ignore").encode() != line]
    first = not_utf8[0]
    if len(not_utf8) < (1 - _MAX_UTF8_SHARE) * len(lines):
        raise UserError("is not UTF-8, though other lines are", "Type this line again, and save as UTF-8.", path, first)
    notice = "%s:%d: is not UTF-8, and is read as %s, as in '%s'. If that is wrong, use iconv."
    log.warning(notice, path, first, encoding, lines[first].decode(encoding).strip()[:60])


def escaped(name: str, special: str = r"^[.-]|[^\w.+-]") -> str:
    """A name with %XX for each byte of what `special` matches. By default it is then one harmless part of a path."""
    return re.sub(special, lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), name)
