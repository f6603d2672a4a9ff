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
_ENCODINGS = (
    *("utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "iso8859-2"),
    *("cp874", "cp932", "cp949", "gb18030", "big5hkscs"),
)
# Added to chardet's confidence. A few accents, as in CMUdict's DÉJÀ, fit many code pages about equally.
_PRIORS = {"cp1252": 0.025}
_SAVE_AS_UTF8 = "Save it as UTF-8, for example with: iconv -f ENCODING -t UTF-8"
_FIELD = re.compile(r"\S(?:[^ \t\n\r\f\v]*\S)?")
_GARBLED = re.compile("[À-ÿ]{5}")  # No language has such a run of accents: it is another script, misread.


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
    """The file's text, with `\\n` line ends and, unless it holds file names, composed accents."""
    content = read_bytes(path, max_bytes)
    text = _plain_utf8(content)
    if text is None:
        text = _decode_detected(content, path)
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


def _plain_utf8(content: bytes) -> str | None:
    """The text, if it is valid UTF-8. Zero bytes mean UTF-16 or binary data, which can pass for that."""
    try:
        return None if b"\0" in content else content.decode()
    except UnicodeDecodeError:
        return None


def _decode_detected(content: bytes, path: Path | str) -> str:
    """Decode in the encoding that chardet finds. A legacy one is a guess, so the user is shown a line of it."""
    import chardet

    # In a large lexicon, the ASCII lines would drown the few that show the code page.
    lines = {number: line for number, line in enumerate(content.splitlines(), 1) if not line.isascii()}
    is_wide = b"\0" in content or content.startswith((b"\xff\xfe", b"\xfe\xff"))
    sample = content if is_wide else b"\n".join(lines.values())
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_ENCODINGS, compat_names=False)
    best = max(guesses, key=lambda guess: guess["confidence"] + _PRIORS.get(guess["encoding"] or "", 0))
    encoding = best["encoding"] or "utf-8"
    text = content.decode(encoding, errors="replace")
    if is_wide:
        if not encoding.startswith(("utf-16", "utf-32")) or "\0" in text:
            raise UserError("holds binary data", "Give a text file, saved as UTF-8.", path)
        if "\ufffd" in text:
            raise UserError(f"is {encoding.upper()} text that is cut or damaged", _SAVE_AS_UTF8, path)
        return text

    not_utf8 = [number for number, line in lines.items() if _plain_utf8(line) is None]
    number = not_utf8[0]
    if len(not_utf8) < 0.75 * len(lines):
        raise UserError(
            "is not UTF-8, though other lines are", "Type this line again, and save as UTF-8.", path, number
        )
    if "\ufffd" in text or _GARBLED.search(text):
        raise UserError("is not UTF-8: it is damaged, or in a legacy encoding", _SAVE_AS_UTF8, path, number)
    notice = "%s:%d: is not UTF-8, and is read as %s, as in '%s'. If that is wrong, use iconv."
    log.warning(notice, path, number, encoding, lines[number].decode(encoding, errors="replace")[:60])
    return text


def escaped(name: str, special: str = r"^[.-]|[^\w.+-]") -> str:
    """A name with %XX for each byte of what `special` matches. By default it is then one harmless part of a path."""
    return re.sub(special, lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), name)
