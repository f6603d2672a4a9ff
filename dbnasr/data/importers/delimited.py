"""The rows of a CSV or TSV file with a header, or of LJSpeech's list, which has none."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dbnasr.data.importers.columns import find_columns
from dbnasr.support.errors import UserError

DELIMITERS = "\t,;|"
MAX_TITLE_LINES = 50
_MIN_DISTINCT_RATIO = 0.9  # Two spellings of the same texts have about as many distinct values.


class TableRow(NamedTuple):
    """One utterance of a table or a manifest."""

    line: int | None
    cells: dict[str, str]  # by header


def delimited_rows(text: str, path: Path) -> list[TableRow]:
    """The rows below the header that names the audio and the text. A title may stand above it."""
    lines = text.split("\n")
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        for delimiter in DELIMITERS:
            header = split_cells(line, delimiter)
            roles = find_columns(header)
            if "text" in roles and ("audio" in roles or "id" in roles):
                return list(_rows_below(header, lines, number, delimiter, path))
    first_line = text.lstrip().partition("\n")[0]
    if "|" in first_line:
        return _ljspeech_rows(lines, path)
    remedy = "Head one column audio or path or file, and one text or transcript."
    raise UserError("has no header that names the audio files and their text", remedy, path)


def split_cells(line: str, delimiter: str) -> list[str]:
    """One line's cells. Quotes that do not enclose a whole cell are part of the text."""
    try:
        cells = next(csv.reader([line.rstrip(" ")], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _rows_below(
    header: list[str], lines: list[str], header_line: int, delimiter: str, path: Path
) -> Iterator[TableRow]:
    columns = find_columns(header)
    last_needed = max(header.index(columns[role].header) for role in ("audio", "text") if role in columns)
    for number, cells in _split_lines(lines, header_line, delimiter, path):
        if cells == header or not any(cells):
            continue
        surplus_cells = cells[len(header) :]
        if any(surplus_cells) or len(cells) <= last_needed:
            problem = f"has {len(cells)} field(s) where the header has {len(header)}"
            raise UserError(problem, f"Put quotes around a field that holds {delimiter!r}.", path, number)
        by_header: dict[str, str] = {}
        for index, name in enumerate(header):
            by_header.setdefault(name, cells[index] if index < len(cells) else "")
        yield TableRow(number, by_header)


def _split_lines(lines: list[str], header_line: int, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row below the header."""
    body = lines[header_line:]
    if delimiter in "\t|":  # Programs write these without quoting, so a lone quote must not swallow the rows below it.
        for number, line in enumerate(body, header_line + 1):
            yield number, split_cells(line, delimiter)
        return
    reader = csv.reader((line.strip() + "\n" for line in body), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = header_line + 1
    try:
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = header_line + reader.line_num + 1
    except csv.Error as error:
        remedy = 'Close each quoted field, and write a quote inside one as "".'
        raise UserError(f"cannot be read as a table ({error})", remedy, path, number) from None


def _ljspeech_rows(lines: list[str], path: Path) -> list[TableRow]:
    """Lines of `name|text` or `name|text|normalised text`. The normalised text has numbers as they are spoken."""
    remedy = "Add a first line that names the fields, such as audio|speaker|text."
    rows = []
    both_texts = []
    for number, line in enumerate(lines, 1):
        cells = split_cells(line, "|")
        if not any(cells):
            continue
        if len(cells) < 2 or any(cells[3:]):
            raise UserError(f"has no header, and {len(cells)} field(s) where LJSpeech has 2 or 3", remedy, path, number)
        written = cells[1]
        spoken = "".join(cells[2:])
        if spoken:
            both_texts.append((written, spoken))
        rows.append(TableRow(number, {"audio": cells[0], "text": spoken or written}))
    if both_texts and not _are_two_spellings(both_texts):
        raise UserError("has no header, and its second or third field may be a speaker", remedy, path, rows[0].line)
    return rows


def _are_two_spellings(pairs: list[tuple[str, str]]) -> bool:
    """Whether two fields hold the same texts. A speaker's name would repeat, or share no word with the text."""
    distinct_counts = [len(set(field)) for field in zip(*pairs, strict=True)]
    if min(distinct_counts) < _MIN_DISTINCT_RATIO * max(distinct_counts):
        return False
    related_pairs = 0
    for written, spoken in pairs:
        written_words = _bare_words(written)
        has_number = any(word[:1].isdigit() for word in written_words)
        if has_number or written_words & _bare_words(spoken):
            related_pairs += 1
    return related_pairs >= len(pairs) / 2


def _bare_words(text: str) -> set[str]:
    return {word.strip('.,;:!?"') for word in text.casefold().split()}
