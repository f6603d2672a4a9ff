"""A lexicon that a spreadsheet saved: it may have a header, cells in quotes, and commas or semicolons for tabs."""

import csv
import re
from itertools import islice

Lines = dict[int, str]  # by number

_MAX_HEADER_LINE = 4  # A title may stand above it.
_WORD_HEADER = re.compile(r"words?|headword|orthography|spelling", re.IGNORECASE)
_PROBABILITY_HEADER = re.compile(r"prob|probability|weight", re.IGNORECASE)
_PHONES_HEADER = re.compile(r"phone(me)?s|pron|pronunciations?|transcription|ipa|arpabet|(x-)?sampa", re.IGNORECASE)
# By delimiter: how a spreadsheet's row starts.
_ROW_STARTS = {
    "\t": re.compile(r'"[^"]+"\t"[^"]+"'),
    ",": re.compile(r"[^\s,]+,[^\t]+$"),
    ";": re.compile(r"[^\s;]+;[^\t]+$"),
}


def from_spreadsheet(lines: Lines) -> Lines:
    """A spreadsheet's entries, as bare cells between tabs. The lines of any other file are returned as they are."""
    for header_number, line in islice(lines.items(), _MAX_HEADER_LINE):
        if line.lstrip().startswith(("#", ";;")):
            continue  # A comment's marker would count as a column.
        for delimiter in _ROW_STARTS:
            header = _cells(line, delimiter)
            columns = _entry_columns(header)
            if not columns:
                continue
            body = {number: line for number, line in lines.items() if number > header_number}
            if columns == list(range(len(header))):
                return _without_header(body)
            return _as_tabbed(body, delimiter, columns)
    return _without_header(lines)


def _without_header(lines: Lines) -> Lines:
    for delimiter, row_start in _ROW_STARTS.items():
        matching = [line for line in lines.values() if row_start.match(line.strip())]
        if len(matching) > len(lines) / 2:
            return _as_tabbed(lines, delimiter)
    return lines


def _entry_columns(header: list[str]) -> list[int]:
    """The indices of the word, of any probability, and of the phones. Empty if the cells are no header."""
    word = _find_column(header, _WORD_HEADER)
    probability = _find_column(header, _PROBABILITY_HEADER)
    phones = _find_column(header, _PHONES_HEADER)
    if word is None or phones is None:
        return []
    return [word, phones] if probability is None else [word, probability, phones]


def _find_column(header: list[str], name: re.Pattern[str]) -> int | None:
    for index, cell in enumerate(header):
        if name.fullmatch(cell.strip()):
            return index
    return None


def _as_tabbed(lines: Lines, delimiter: str, columns: list[int] | None = None) -> Lines:
    """The rows that are not empty, with these columns or with all."""
    rows = {}
    for number, line in lines.items():
        cells = _cells(line, delimiter)
        if columns:
            cells = [cells[index] for index in columns if index < len(cells)]
        row = "\t".join(cells).strip()
        if row:
            rows[number] = row
    return rows


def _cells(line: str, delimiter: str) -> list[str]:
    if len(line) > csv.field_size_limit():
        return [line]
    return next(csv.reader([line], delimiter=delimiter))
