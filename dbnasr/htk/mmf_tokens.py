"""The keywords, names and numbers of an MMF, as text or in HTK's binary form.

In binary, a keyword is a colon and one byte, and the numbers after it are big-endian shorts and floats. Macros and the
parameter kind stay text. Each keyword decides for itself, so one file may hold both forms.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dbnasr.io.htk_strings import unquote
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_bytes, read_text

MAX_BYTES = 256 << 20
LARGEST = 1e15

_FIRST_KEYWORDS = """BEGINHMM USE ENDHMM NUMMIXES NUMSTATES STREAMINFO VECSIZE NULLD POISSOND GAMMAD RELD GEND DIAGC
FULLC XFORMC STATE TMIX MIXTURE STREAM SWEIGHTS MEAN VARIANCE INVCOVAR XFORM GCONST DURATION INVDIAGC TRANSP DPROB LLTC
LLTCOVAR PROJSIZE"""
_LATER_KEYWORDS = {91: "PARENTXFORM", 109: "INPUTXFORM", 110: "RCLASS", 119: "HMMSETID"}
_KEYWORDS = dict(enumerate(_FIRST_KEYWORDS.split())) | _LATER_KEYWORDS  # by their byte in binary
_CODES = {keyword: code for code, keyword in _KEYWORDS.items()}
_TEXT = r"""<[^<>\s]*+>|~[a-zA-Z]|"(?:\\.|[^"\\\n])*+"|[^\s<]++|<|\Z"""
_TEXT_TOKEN = re.compile(rf"\s*+({_TEXT})")
_ANY_TOKEN = re.compile(rf"\s*+(:[\0-\x7f]|{_TEXT})")
_NUMBERS = re.compile(r"[^<~:]*")
# <NUMSTATES>, <STREAMINFO>, <MEAN>, <VARIANCE> or <TRANSP> in binary, and a count below 8,192 in either byte order.
_BINARY = re.compile(rb":[\x04\x05\x14\x15\x1b](?:[\0-\x1f].|.\0)", re.DOTALL)
_UTF16_MARKS = (b"\xff\xfe", b"\xfe\xff")
_TRANSFORM = "a linear transform"
_UNSUPPORTED = {
    **dict.fromkeys(["<POISSOND>", "<GAMMAD>", "<RELD>", "<GEND>", "<DURATION>", "~d"], "a duration model"),
    **dict.fromkeys(["<INPUTXFORM>", "<PARENTXFORM>", "<PROJSIZE>", "<XFORMC>", "<XFORM>"], _TRANSFORM),
    **dict.fromkeys(["~a", "~b", "~f", "~g", "~j", "~r", "~x", "~y"], "a transform or a regression tree"),
    **dict.fromkeys(["<LLTC>", "<LLTCOVAR>", "~c"], "a Cholesky factor"),
    "<INVDIAGC>": "an inverse diagonal covariance",
    "<TMIX>": "a tied mixture",
    "<DPROB>": "a discrete distribution",
    "<MSDINFO>": "a multi-space distribution",
}


def keyword(name: str, counts: Sequence[int] = (), rows: Sequence[np.ndarray] = (), binary: bool = False) -> bytes:
    """A keyword with the whole numbers and the rows of real numbers that follow it."""
    if binary:
        numbers = [np.array(counts, ">i2"), *(np.asarray(row, ">f4") for row in rows)]
        return b":" + bytes([_CODES[name]]) + b"".join(array.tobytes() for array in numbers)
    lines = [" %.8e" * len(row) % tuple(row) for row in rows]
    head = f"<{name}>" + "".join(f" {count}" for count in counts)
    separator = "" if name == "MIXTURE" else "\n"  # A component's weight stands on its keyword's line.
    return (separator.join([head, *lines]) + "\n").encode()


def _byte_order(binary_keyword: bytes) -> str:
    """The byte order of a keyword's small count. HTK writes little-endian only under NATURALWRITEORDER."""
    first_byte, second_byte = binary_keyword[2:]
    return "<" if first_byte != 0 and second_byte == 0 else ">"


class MmfTokens:
    """A place in one file."""

    def __init__(self, path: Path) -> None:
        content = read_bytes(path, MAX_BYTES)
        binary = None if content.startswith(_UTF16_MARKS) else _BINARY.search(content)
        self.path = path
        self.has_binary = bool(binary)
        self.text = content.decode("latin-1") if binary else read_text(path, MAX_BYTES)
        self.pattern = _ANY_TOKEN if binary else _TEXT_TOKEN
        self.order = _byte_order(binary[0]) if binary else ">"
        self.position = 0
        self.in_binary = False  # whether the last keyword was
        self._counted_to = 0  # Lines have been counted up to this position,
        self._line = 1  # which is on this one.

    @property
    def next(self) -> str:
        """The token that comes next. A keyword is spelt like <MEAN> in either form, and the file's end is empty."""
        token = self._match()[1]
        if self.has_binary and len(token) == 2 and token[0] == ":":
            return f"<{_KEYWORDS.get(ord(token[1]), ord(token[1]))}>"
        return token.upper() if token.startswith("<") else token

    @property
    def line(self) -> int | None:
        """The next token's line, in a text file."""
        if self.has_binary:
            return None
        start = self._match().start(1)
        self._line += self.text.count("\n", self._counted_to, start)
        self._counted_to = start
        return self._line

    def skip(self) -> None:
        match = self._match()
        self.position = match.end()
        self.in_binary = self.has_binary and match[1].startswith(":")

    def accept(self, token: str) -> bool:
        """Pass this token if it comes next, and say whether it did."""
        if self.next != token:
            return False
        self.skip()
        return True

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(token)

    def name(self) -> str:
        token = self.next.encode("latin-1").decode(errors="replace") if self.has_binary else self.next
        name = unquote(token)
        if name.split() != [name] or token[0] in "<~":
            raise self.unexpected("a name without spaces")
        self.skip()
        return name

    def count(self, maximum: int, minimum: int = 1) -> int:
        """A whole number within these bounds."""
        wanted = f"a whole number from {minimum} to {maximum}"
        if self.in_binary:
            value = int(self._binary(1, "i2")[0])
            if not minimum <= value <= maximum:
                raise self.error(f"{wanted} should stand here, not {value}")
            return value
        token = self.next
        if not re.fullmatch("[0-9]{1,9}", token) or not minimum <= int(token) <= maximum:
            raise self.unexpected(wanted)
        self.skip()
        return int(token)

    def numbers(self, count: int, minimum: float = -LARGEST) -> np.ndarray:
        """Exactly `count` real numbers."""
        if self.in_binary:
            with np.errstate(invalid="ignore"):
                values = self._binary(count, "f4").astype(float)
            end = self.position
        else:
            values, end = self._text_numbers(count)
        is_in_range = (values >= minimum) & (values <= LARGEST)
        if not is_in_range.all():
            problem = f"{values[~is_in_range][0]:g} is out of range here"
            raise self.error(problem, f"Give numbers from {minimum:g} to {LARGEST:g}.")
        self.position = end
        return values

    def _text_numbers(self, count: int) -> tuple[np.ndarray, int]:
        """The numbers up to the next keyword or macro, and the position after them."""
        run = next(_NUMBERS.finditer(self.text, self.position))
        try:
            values = np.array(run[0].split(maxsplit=count), float)
        except ValueError:
            values = np.zeros(0)
        if len(values) != count:
            raise self.error(f"exactly {count} number(s) should stand here")
        return values, run.end()

    def skip_number(self, kind: str) -> None:
        """Pass a number that is not used, whatever its value. `kind` is its binary type."""
        if self.in_binary:
            self._binary(1, kind)
        else:
            self.skip()

    def unexpected(self, wanted: str) -> UserError:
        if self.next in _UNSUPPORTED:
            problem = f"{self.next} is {_UNSUPPORTED[self.next]}, which cannot be represented"
            return self.error(problem, "Give plain mixtures of diagonal or full Gaussians.")
        actual = repr(self.next[:40]) if self.next else "the end"
        return self.error(f"{wanted} should stand here, not {actual}")

    def error(self, problem: str, remedy: str = "Give a whole MMF, as HERest or HHEd writes it.") -> UserError:
        place = f"at byte {self.position:,}, " if self.has_binary else ""
        return UserError(place + problem, remedy, self.path, self.line)

    def _match(self) -> re.Match[str]:
        match = self.pattern.match(self.text, self.position)
        assert match
        return match

    def _binary(self, count: int, kind: str) -> np.ndarray:
        end = self.position + count * np.dtype(kind).itemsize
        if end > len(self.text):
            raise self.error("the file is cut short")
        values = np.frombuffer(self.text[self.position : end].encode("latin-1"), self.order + kind)
        self.position = end
        return values
