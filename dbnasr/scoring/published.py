"""Published figures, from a small table with the columns `system`, `published` and, optionally, `condition`."""

import csv
from pathlib import Path

from dbnasr.scoring.pairing import Place
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_text

MAX_BYTES = 1 << 20
_REMEDY = "Write a header of system, condition and published, then a figure on each line, with tabs between the fields."


def read_published(path: Path | str) -> dict[Place, str]:
    """The figures, as text. Lines above the header and lines that begin with `#` are comments."""
    numbered = enumerate(read_text(path, MAX_BYTES).split("\n"), 1)  # Unstripped: a first field may be empty.
    lines = ((number, line) for number, line in numbered if not line.lstrip().startswith("#"))
    for _, line in lines:
        delimiter = max("\t;,", key=line.count)
        header = [name.casefold() for name in _fields(line, delimiter)]
        if {"system", "published"} <= set(header):
            break
    else:
        raise UserError("has no header with the columns system and published", _REMEDY, path)
    figures: dict[Place, str] = {}
    for number, line in lines:
        fields = _fields(line, delimiter)
        row = dict(zip(header, fields, strict=False))
        repeats_header = [field.casefold() for field in fields] == header
        if repeats_header or not any(fields):
            continue
        if any(fields[len(header) :]) or not row.get("system") or "published" not in row:
            raise UserError(f"'{line[:60]}' does not fit the header", _REMEDY, path, number)
        place = Place(row["system"], row.get("condition", ""))
        figure = row["published"]
        if figure and figures.setdefault(place, figure) != figure:
            raise UserError(f"{place} has two figures", "Keep one.", path, number)
    return figures


def _fields(line: str, delimiter: str) -> list[str]:
    try:
        return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:  # A field past the csv module's limit.
        return [line]
