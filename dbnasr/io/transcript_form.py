"""Which form a file of transcripts has, where its name does not say.

Most of the lines decide, so that the form's own reader names a line that breaks the pattern. Lines with numbers that
may be times or words are refused, since a wrong guess would be scored as errors.
"""

import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from dbnasr.io.ctm import ALT_TAGS
from dbnasr.io.mlf import HEADER
from dbnasr.io.trn import ID_AT_END
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_lines, split_fields

log = logging.getLogger(__name__)

Form = Literal["text", "trn", "mlf", "ctm", "stm", "nbest"]

_NAMED: dict[str, Form] = {
    ".text": "text",
    ".trn": "trn",
    ".mlf": "mlf",
    ".ctm": "ctm",
    ".stm": "stm",
    ".nbest": "nbest",
}
_NUMBER = re.compile(r"(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_TEXT = "'id words...'"
_TIMES = re.compile(r"(?:^| )\d+[.,]\d+ \d+[.,]\d+(?: |$)")
_CHANNEL = re.compile(r"\d{1,2}|[A-Za-z]|<?NA>?")
_SCORE = re.compile(r"-?\d+\.\d{3}|-inf")
_ID_MARK = re.compile(r"[\d_]")  # What ids have and words do not.
_VARIANT = re.compile(r"[^\s)]\(\d\)$")  # `read(2)` is a pronunciation, and no id.


def form_of(path: Path) -> Form:
    """By the file's name or, failing that, by its lines."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _NAMED:
        return _NAMED[suffix]
    lines = {number: line for number, line in read_lines(path) if not line.startswith(";;")}
    if HEADER in list(lines.values())[:3]:
        return "mlf"
    return _table_form(path, lines) or _trn_or_text(path, lines)


def is_id(name: str) -> bool:
    return bool(_ID_MARK.search(name))


def _table_form(path: Path, lines: dict[int, str]) -> Form | None:
    """Whole numbers in the place of times may be spoken digits, unless the ids repeat, as those of `text` never do."""
    rows = {number: split_fields(line) for number, line in lines.items()}
    repeats = len({row[0] for row in rows.values()}) < len(rows)
    if rows and all(map(_nbest_row, rows.values())) and (repeats or all(row[2][0] == "-" for row in rows.values())):
        return "nbest"
    patterns: list[tuple[Form, Callable[[list[str]], bool], slice]] = [
        ("stm", _stm_row, slice(3, 5)),
        ("ctm", _ctm_row, slice(2, 4)),
    ]
    for form, fits, times in patterns:
        fitting = {number: row for number, row in rows.items() if fits(row)}
        if not fitting or 2 * len(fitting) < len(rows):
            continue
        has_fractions = any(not time.isdigit() for row in fitting.values() for time in row[times])
        has_channels = all(_CHANNEL.fullmatch(row[1]) for row in fitting.values())
        digit_strings = sum(all(map(str.isdigit, row[1:])) for row in fitting.values())
        if sum([has_fractions, has_channels, repeats]) > 1 and digit_strings < len(fitting):
            return form
        if path.name != "text" and (has_fractions or (has_channels and not digit_strings)):
            raise _times_or_words(path, next(iter(fitting)))
    timed = [number for number, row in rows.items() if _TIMES.search(" ".join(row[1:5]))]
    if path.name != "text" and 2 * len(timed) > len(rows):
        raise _times_or_words(path, timed[0])
    return None


def _times_or_words(path: Path, line: int) -> UserError:
    remedy = f"End its name in .ctm or .stm if they are times, and in .text if the lines are {_TEXT}."
    return UserError("fits two forms: its numbers may be times or words", remedy, path, line)


def _stm_row(row: list[str]) -> bool:
    if len(row) < 5 or not all(map(_NUMBER.fullmatch, row[3:5])):
        return False
    # A speaker may be a number. What tells that from a CTM line whose word is a number is where the fractions are.
    return not _NUMBER.fullmatch(row[2]) or (row[2].isdigit() and (not row[4].isdigit() or "<" in "".join(row[5:6])))


def _ctm_row(row: list[str]) -> bool:
    if not 5 <= len(row) <= 8:
        return False
    return row[4].upper() in ALT_TAGS or all(map(_NUMBER.fullmatch, row[2:4]))


def _nbest_row(row: list[str]) -> bool:
    return len(row) > 2 and row[1].isdigit() and bool(_SCORE.fullmatch(row[2])) and not _ctm_row(row)


def _trn_or_text(path: Path, lines: dict[int, str]) -> Form:
    """A line of `text` may end in something like (noise), but that is no id, and the line begins with one."""
    matches = ((number, ID_AT_END.search(line)) for number, line in lines.items() if not _VARIANT.search(line))
    endings = {number: match[1] for number, match in matches if match}
    ids = [number for number, ending in endings.items() if is_id(ending)]
    if ids and 2 * len(ids) >= len(lines):
        return "trn"
    begin_with_ids = all(is_id(line.split()[0]) for line in lines.values())
    if 2 * len(set(endings.values())) > len(lines) and not begin_with_ids:
        _doubt(path, next(iter(endings)), "trn, 'words (id)'", f"{_TEXT}, give each id a number")
        return "trn"
    if ids or 2 * len(set(endings.values())) > len(lines):
        _doubt(path, (ids or list(endings))[0], _TEXT, "trn, 'words (id)', end its name in .trn")
    return "text"


def _doubt(path: Path, line: int, taken: str, remedy: str) -> None:
    log.warning("%s:%d: fits two forms, and the file is read as %s. If it is %s.", path, line, taken, remedy)
