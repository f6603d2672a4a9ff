"""Files that say where each utterance's speech starts and ends."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from dbnasr.data.words.lexicon import SILENCES
from dbnasr.io.ctm import TimedWord, read_ctm
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_lines

_REMEDY = "Write each line as: utterance start end, in seconds such as 0.25. A CTM file's name must end in .ctm."


def spoken(alignment: Sequence[TimedWord]) -> list[TimedWord]:
    """The phones or words that are not silence."""
    return [unit for unit in alignment if unit.word not in SILENCES]


def read_boundaries(path: Path) -> dict[str, tuple[float, float]]:
    """Lines of `utterance start end`, perhaps with a header and more columns; or a `.ctm` file of words or phones."""
    if path.name.lower().removesuffix(".gz").endswith(".ctm"):
        return {utterance: _speech_span(units) for utterance, units in read_ctm(path).items()}
    rows = [(number, _cells(line)) for number, line in read_lines(path) if not line.startswith("#")]
    gives_durations = False
    if rows and _is_header(rows[0][1]):
        _, header = rows.pop(0)
        gives_durations = len(header) > 2 and header[2].lower().startswith(("dur", "len"))
    boundaries = {}
    for number, (name, *fields) in rows:
        try:
            start, end = (float(field.replace(",", ".")) for field in fields[:2])
        except ValueError:
            raise UserError(f"'{name[:80]}' is not followed by two times", _REMEDY, path, number) from None
        if gives_durations:
            end += start
        if not 0 <= start < end < math.inf:
            raise UserError(f"the speech of '{name}' runs from {start:g} to {end:g} s", _REMEDY, path, number)
        if name in boundaries:
            raise UserError(f"'{name}' is repeated", _REMEDY, path, number)
        boundaries[name] = start, end
    return boundaries


def _speech_span(alignment: Sequence[TimedWord]) -> tuple[float, float]:
    units = spoken(alignment)
    return (units[0].start, units[-1].end) if units else (0.0, 0.0)


def _is_header(cells: list[str]) -> bool:
    """Whether neither of the two times starts like a number."""
    return not any(re.match(r"[-+.\d]", cell) for cell in cells[1:3])


def _cells(line: str) -> list[str]:
    """Divided by semicolons, white space or commas: the first of these that gives two times."""
    for cells in line.split(";"), line.split(), line.split(","):
        if len(cells) >= 3 and not cells[0].endswith(","):
            return [cell.strip().strip('"') for cell in cells]
    return line.split()
