"""Which form a file of transcripts has, where its name does not say.

Most of the lines decide, so that the form's own reader names a line that breaks the pattern. Lines with numbers that
may be times or words are refused, since a wrong guess would be scored as errors.
"""

import logging
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Literal

from dbnasr.io.ctm import ALT_TAGS
from dbnasr.io.mlf import HEADER
from dbnasr.io.trn import ID_AT_END
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_lines, split_fields

log = logging.getLogger(__name__)

Form = Literal["text", "trn", "mlf", "ctm", "stm", "nbest"]

_FORM_BY_SUFFIX: dict[str, Form] = {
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
    """The form that the file's name states or, failing that, the one that its lines have."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _FORM_BY_SUFFIX:
        return _FORM_BY_SUFFIX[suffix]
    lines = {number: line for number, line in read_lines(path) if not line.startswith(";;")}
    if HEADER in list(lines.values())[:3]:
        return "mlf"
    return _table_form(path, lines) or _trn_or_text(path, lines)


def is_id(name: str) -> bool:
    """Whether this looks like an utterance's id, and not like a word."""
    return bool(_ID_MARK.search(name))


def _table_form(path: Path, lines: dict[int, str]) -> Form | None:
    """N-best lists, STM or CTM, if the lines have the columns of one.

    Whole numbers in the place of times may be spoken digits, unless the ids repeat, as those of `text` never do.
    """
    rows = {number: split_fields(line) for number, line in lines.items()}
    ids_repeat = len({row[0] for row in rows.values()}) < len(rows)
    if _are_nbest_lists(rows.values(), ids_repeat):
        return "nbest"

    may_be_doubted = path.name != "text"
    candidates: list[tuple[Form, Callable[[list[str]], bool], slice]] = [
        ("stm", _is_stm_row, slice(3, 5)),
        ("ctm", _is_ctm_row, slice(2, 4)),
    ]
    for form, fits, time_columns in candidates:
        fitting = {number: row for number, row in rows.items() if fits(row)}
        if not fitting or 2 * len(fitting) < len(rows):
            continue
        has_fractions = any(not time.isdigit() for row in fitting.values() for time in row[time_columns])
        has_channels = all(_CHANNEL.fullmatch(row[1]) for row in fitting.values())
        is_digit_string = [all(map(str.isdigit, row[1:])) for row in fitting.values()]
        signs_of_times = [has_fractions, has_channels, ids_repeat].count(True)
        if signs_of_times >= 2 and not all(is_digit_string):
            return form
        if may_be_doubted and (has_fractions or (has_channels and not any(is_digit_string))):
            raise _times_or_words(path, next(iter(fitting)))

    timed_lines = [number for number, row in rows.items() if _TIMES.search(" ".join(row[1:5]))]
    if may_be_doubted and 2 * len(timed_lines) > len(rows):
        raise _times_or_words(path, timed_lines[0])
    return None


def _times_or_words(path: Path, line: int) -> UserError:
    remedy = f"End its name in .ctm or .stm if they are times, and in .text if the lines are {_TEXT}."
    return UserError("fits two forms: its numbers may be times or words", remedy, path, line)


def _is_stm_row(row: list[str]) -> bool:
    if len(row) < 5:
        return False
    speaker, start, end = row[2:5]
    if not (_NUMBER.fullmatch(start) and _NUMBER.fullmatch(end)):
        return False
    if not _NUMBER.fullmatch(speaker):
        return True
    # A speaker may be a number. What tells that from a CTM line whose word is a number is where the fractions are.
    has_labels = len(row) > 5 and "<" in row[5]
    return speaker.isdigit() and (not end.isdigit() or has_labels)


def _is_ctm_row(row: list[str]) -> bool:
    if not 5 <= len(row) <= 8:
        return False
    return row[4].upper() in ALT_TAGS or all(map(_NUMBER.fullmatch, row[2:4]))


def _is_nbest_row(row: list[str]) -> bool:
    """Whether it reads `id rank score words...`."""
    return len(row) > 2 and row[1].isdigit() and bool(_SCORE.fullmatch(row[2])) and not _is_ctm_row(row)


def _are_nbest_lists(rows: Collection[list[str]], ids_repeat: bool) -> bool:
    if not rows or not all(map(_is_nbest_row, rows)):
        return False
    return ids_repeat or all(row[2].startswith("-") for row in rows)


def _trn_or_text(path: Path, lines: dict[int, str]) -> Form:
    """A line of `text` may end in something like (noise), but that is no id, and the line begins with one."""
    endings = {}  # by line: what stands in brackets at its end
    for number, line in lines.items():
        match = ID_AT_END.search(line)
        if match and not _VARIANT.search(line):
            endings[number] = match[1]
    lines_with_ids = [number for number, ending in endings.items() if is_id(ending)]
    if lines_with_ids and 2 * len(lines_with_ids) >= len(lines):
        return "trn"

    most_endings_differ = 2 * len(set(endings.values())) > len(lines)
    begin_with_ids = all(is_id(line.split()[0]) for line in lines.values())
    if most_endings_differ and not begin_with_ids:
        _warn_of_guess(path, min(endings), "trn, 'words (id)'", f"{_TEXT}, give each id a number")
        return "trn"
    if lines_with_ids or most_endings_differ:
        _warn_of_guess(path, min(lines_with_ids or endings), _TEXT, "trn, 'words (id)', end its name in .trn")
    return "text"


def _warn_of_guess(path: Path, line: int, guess: str, remedy: str) -> None:
    log.warning("%s:%d: fits two forms, and the file is read as %s. If it is %s.", path, line, guess, remedy)
