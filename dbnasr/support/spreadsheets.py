"""Rows of the CSV and TSV files that people open in spreadsheets. A user's words and ids stay text there."""

import csv
import io
import re
from collections.abc import Iterable

_NUMBER = re.compile(r"[-+]?(\d+(\.\d+)?(e[-+]?\d+)?|inf)")
_FORMULA_STARTS = ("=", "+", "-", "@")


def spreadsheet_row(cells: Iterable[str], separator: str) -> str:
    """One line, with its line break. A cell that a spreadsheet would run as a formula gets an apostrophe before it."""
    line = io.StringIO()
    csv.writer(line, delimiter=separator, lineterminator="\n").writerow(map(_as_text, cells))
    return line.getvalue()


def _as_text(cell: str) -> str:
    is_formula = cell.lstrip().startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell
