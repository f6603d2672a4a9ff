"""Which columns of a timed transcript hold the times, the names and the words: by its header, or by its content."""

import re
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from dbnasr.data.importers.columns import Column, find_columns, is_time, parse_time, time_column
from dbnasr.support.errors import UserError

_HTK_FRAME = 100_000  # 10 ms, in HTK's units of 100 ns
_ROUNDING = 0.001  # seconds by which two forms of one time may differ
_LOOSE_SPEAKER_HEADERS = ("name", "who", "voice", "person")
_ONE_OR_TWO_WORDS = re.compile(r"[\w.'-]+( [\w.'-]+)?")
_ADD_HEADER = "Add a first line that names the columns, such as: speaker, start, end, text."

Rows = dict[int, list[str]]  # cells, by line number
Cells = list[str]  # those of one column


class Positions(NamedTuple):
    """Which cell of a row holds what."""

    start: int
    end: int
    texts: dict[int, str]  # each column of text, with its tier's name if the header gives one
    speaker: int | None = None
    tier: int | None = None
    end_is_duration: bool = False
    per_second: int | None = None  # units of time; None if no header states them


def positions_by_header(header: list[str], path: Path, line: int) -> Positions | None:
    """None if the header names no start, or neither an end nor a duration."""
    columns = find_columns(header)
    end_role = "end" if "end" in columns else "duration"
    if "start" not in columns or end_role not in columns:
        return None
    per_second = _stated_units_per_second(columns["start"], columns[end_role], path, line)
    index_of = {role: header.index(column.header) for role, column in columns.items()}
    texts = _text_columns(header, index_of)
    if not texts:
        raise UserError("has times, and no column of words", "Head that column `text`.", path, line)
    if "speaker" not in columns and "text" in columns:
        for index, name in enumerate(header):
            if name.casefold() in _LOOSE_SPEAKER_HEADERS:
                index_of["speaker"] = index
    return Positions(
        start=index_of["start"],
        end=index_of[end_role],
        texts=texts,
        speaker=index_of.get("speaker"),
        tier=index_of.get("tier"),
        end_is_duration=end_role == "duration",
        per_second=per_second,
    )


def positions_by_content(rows: Rows, delimiter: str, path: Path) -> Positions | None:
    """Names, then times, then the text. ELAN may write each time in several forms, and a duration after them.

    None if the rows are labels of `start end label`, or have no times.
    """
    columns = _transposed(rows)
    width = len(columns)
    is_numeric = [_is_mostly_times(cells) for cells in columns]
    time_indices = _first_numeric_run(is_numeric)
    if not time_indices:
        return None
    word_indices = [index for index in range(width) if any(columns[index]) and not is_numeric[index]]
    text_indices = [index for index in word_indices if index > time_indices[-1]]
    if not text_indices and len(time_indices) > 2:
        text_indices = [time_indices.pop()]  # The words are numbers.
    if len(time_indices) > 2 and _is_numbering(*(columns[index] for index in time_indices[:3])):
        del time_indices[0]
    start = time_indices[0]
    end = _end_index(columns, time_indices)
    name_indices = [index for index in word_indices if index < start]
    if time_indices == [0, 1] and _are_labels(columns, text_indices, delimiter):
        return None

    times_end_the_row = time_indices[-1] == width - 1
    if not text_indices and times_end_the_row and name_indices:
        text_indices = [name_indices.pop()]  # The words stand before their times.
    if len(text_indices) == 2 and not name_indices:  # The names stand after the times.
        name_indices = [index for index in text_indices if _are_names(columns[index])]
        text_indices = [index for index in text_indices if index not in name_indices]
    lacks_text = not text_indices and (start == 0 or times_end_the_row)
    if lacks_text or len(text_indices) > 1 or len(name_indices) > 2:
        raise UserError("has times, but it is unclear which column holds the words", _ADD_HEADER, path, min(rows))

    text = text_indices[0] if text_indices else width - 1
    tier = name_indices[0] if name_indices else None
    speaker = name_indices[1] if len(name_indices) == 2 else None
    return Positions(start, end, {text: ""}, speaker, tier)


def _stated_units_per_second(start: Column, end: Column, path: Path, line: int) -> int | None:
    units = {start.unit, end.unit}
    if "samples" in units or ("milliseconds" in units and len(units) > 1):
        raise UserError("has times in samples, or in two units", "Give both times in seconds.", path, line)
    if "milliseconds" in units:
        return 1000
    if "seconds" in units:
        return 1
    return None


def _text_columns(header: list[str], index_of: dict[str, int]) -> dict[int, str]:
    """The column headed as text. Without one, each column that has no role is a tier, as ELAN can export them."""
    if "text" in index_of:
        return {index_of["text"]: ""}
    texts = {}
    for index, name in enumerate(header):
        if name and not time_column(name) and index not in index_of.values():
            texts[index] = name
    rows_name_their_tier = "speaker" in index_of or "tier" in index_of
    if len(texts) == 1 and rows_name_their_tier:
        return dict.fromkeys(texts, "")
    return texts


def _transposed(rows: Rows) -> list[Cells]:
    """The cells of each column. A short row has empty ones."""
    return [list(cells) for cells in zip_longest(*rows.values(), fillvalue="")]


def _is_mostly_times(cells: Cells) -> bool:
    times = [cell for cell in cells if is_time(cell)]
    return len(times) > len(cells) / 2


def _first_numeric_run(is_numeric: list[bool]) -> list[int]:
    """The indices of the first two or more numeric columns that stand side by side."""
    run: list[int] = []
    for index, numeric in enumerate(is_numeric):
        if numeric:
            run.append(index)
        elif len(run) >= 2:
            break
        else:
            run = []
    return run if len(run) >= 2 else []


def _is_numbering(first: Cells, second: Cells, third: Cells) -> bool:
    """Whether the first of three numeric columns numbers the rows or the speakers, and is no start time."""
    if not _is_whole(first) or _is_whole(second):
        return False
    return not _are_durations(first, second, third) and not _same_times(first, second)


def _end_index(columns: list[Cells], time_indices: list[int]) -> int:
    """The first column of times that is not the start in another form."""
    start, *later_indices = time_indices
    for index in later_indices:
        if not _same_times(columns[start], columns[index]):
            return index
    return later_indices[0]


def _are_labels(columns: list[Cells], text_indices: list[int], delimiter: str) -> bool:
    """Whether all that follows two leading times is one label, with no name in it."""
    if len(text_indices) < 2:
        return True
    in_htk_units = any(end - start >= _HTK_FRAME for start, end in _values(columns[0], columns[1]))
    if in_htk_units:
        return True
    first_cells = columns[text_indices[0]]
    starts_with_names = len(first_cells) > 1 and _are_names(first_cells)
    return delimiter == "," and not starts_with_names  # The commas are then the text's own.


def _is_whole(cells: Cells) -> bool:
    return all(cell.isdecimal() for cell in cells if is_time(cell))


def _values(*columns: Cells) -> list[list[float]]:
    """The times in each row that has one in all these columns."""
    values = []
    for row in zip(*columns, strict=True):
        if all(is_time(cell) for cell in row):
            values.append([parse_time(cell) for cell in row])
    return values


def _same_times(first: Cells, second: Cells) -> bool:
    """Whether two columns state the same times, the second perhaps in milliseconds."""
    pairs = _values(first, second)
    same_in_seconds = all(abs(time - other) < _ROUNDING for time, other in pairs)
    same_in_milliseconds = all(abs(time - other / 1000) < _ROUNDING for time, other in pairs)
    return same_in_seconds or same_in_milliseconds


def _are_durations(starts: Cells, ends: Cells, durations: Cells) -> bool:
    return all(abs(end - start - duration) < 2 * _ROUNDING for start, end, duration in _values(starts, ends, durations))


def _are_names(cells: Cells) -> bool:
    """Names are short, and either recur or have capitals."""
    if not all(_ONE_OR_TWO_WORDS.fullmatch(cell) for cell in cells):
        return False
    recur = len(set(cells)) < len(cells)
    words = " ".join(cells).split()
    return recur or not any(word[0].islower() for word in words)
