"""One recording's transcript as a table with times: FAVE's form, ELAN's and Praat's exports, and Whisper's TSV."""

import re
from collections import defaultdict
from itertools import dropwhile, takewhile
from pathlib import Path
from statistics import median
from typing import NamedTuple

from dbnasr.data.importers.columns import find_columns, is_time, parse_time, time_column
from dbnasr.data.importers.delimited import DELIMITERS, MAX_TITLE_LINES, split_cells
from dbnasr.io.textgrid import Interval, Tier, in_time_order
from dbnasr.support.errors import UserError

_FRACTION = r"(?:[0-9]{1,4}:){0,2}[0-9]+\.[0-9]+"
# With spaces for tabs: one or two names, or NIST's file, channel and speaker; then two times, and the text.
_SPACED = re.compile(rf"((?:\S+\s+){{1,3}}?)({_FRACTION})\s+({_FRACTION})(?:\s+(?:<[\w,-]*,[\w,-]*>\s*)?(.*))?")
_COMMENT = re.compile(r'"?#|;;')
_MILLISECONDS = 100  # Whole times that lie so far apart are not seconds.
_HTK_FRAME = 100_000  # in HTK's units of 100 ns
_ADD_HEADER = "Add a first line that names the columns, such as: speaker, start, end, text."

Rows = dict[int, list[str]]  # cells, by line number


class _Positions(NamedTuple):
    """Which cell of a row holds what."""

    start: int
    end: int
    texts: dict[int, str]  # each column of text, with its tier's name if the header gives one
    speaker: int | None = None
    tier: int | None = None
    end_is_duration: bool = False
    per_second: int | None = None  # units of time; None if no header states them


def parse_timed_table(text: str, path: Path) -> list[Tier] | None:
    """The tiers of a table that has a header or names. None for plain text, and for labels of `start end label`."""
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip()}
    for number in list(lines)[:MAX_TITLE_LINES]:
        for delimiter in DELIMITERS:
            header = split_cells(lines[number], delimiter)
            if not {"start"} < find_columns(header).keys():
                continue
            rows = {below: split_cells(line, delimiter) for below, line in lines.items() if below > number}
            rows = {below: cells for below, cells in rows.items() if cells != header}
            has_times = any(is_time(cell) for cells in rows.values() for cell in cells)
            positions = _positions_by_header(header, path, number) if has_times or delimiter == "\t" else None
            if positions:
                return _tiers(rows, positions, len(header), path)

    lines = {number: line for number, line in lines.items() if not _COMMENT.match(line)}
    for delimiter in (*DELIMITERS, " "):
        rows = {number: _cells(line, delimiter) for number, line in lines.items()}
        rows = {number: cells for number, cells in rows.items() if any(cells)}
        filled_lines = len(rows)
        if delimiter != " ":  # A title, or a header in other words, may stand above the rows.
            rows = dict(dropwhile(lambda row: not any(map(is_time, row[1])), rows.items()))
        timed = {number: cells for number, cells in rows.items() if _has_times(cells, delimiter)}
        is_table = 2 * len(timed) >= len(rows) and 3 * len(timed) >= filled_lines
        if is_table and len(timed) >= (2 if delimiter == " " else 1):
            positions = _positions_by_content(timed, delimiter, path)
            return _tiers(rows, positions, max(map(len, timed.values())), path) if positions else None
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        return split_cells(line, delimiter)
    match = _SPACED.fullmatch(line.strip())
    if not match or is_time(line.split()[0]):
        return [line]
    names = match[1].split()
    return [*(names[-1:] if len(names) == 3 else names), match[2], match[3], match[4] or ""]


def _has_times(cells: list[str], delimiter: str) -> bool:
    """Whether two times stand side by side. In prose, commas and semicolons may separate whole numbers."""
    pairs = [cells[index : index + 2] for index in range(len(cells) - 1)]
    pairs = [pair for pair in pairs if all(map(is_time, pair))]
    if delimiter in ",;":
        return any(not cell.isdecimal() for pair in pairs for cell in pair)
    return bool(pairs)


def _positions_by_header(header: list[str], path: Path, line: int) -> _Positions | None:
    columns = find_columns(header)
    end_role = "end" if "end" in columns else "duration"
    if "start" not in columns or end_role not in columns:
        return None
    position = {role: header.index(column.header) for role, column in columns.items()}
    units = {columns["start"].unit, columns[end_role].unit}
    if "samples" in units or ("milliseconds" in units and len(units) > 1):
        raise UserError("has times in samples, or in two units", "Give both times in seconds.", path, line)
    if "text" in columns:
        texts = {position["text"]: ""}
    else:  # ELAN can give each tier a column.
        others = [index for index, name in enumerate(header) if name and not time_column(name)]
        texts = {index: header[index] for index in others if index not in position.values()}
        if len(texts) == 1 and ("speaker" in columns or "tier" in columns):
            texts = dict.fromkeys(texts, "")
    if not texts:
        raise UserError("has times, and no column of words", "Head that column `text`.", path, line)
    if "speaker" not in columns and "text" in columns:
        for index, name in enumerate(header):
            if name.casefold() in ("name", "who", "voice", "person"):
                position["speaker"] = index
    per_second = 1000 if "milliseconds" in units else 1 if "seconds" in units else None
    speaker = position.get("speaker")
    tier = position.get("tier")
    return _Positions(position["start"], position[end_role], texts, speaker, tier, end_role == "duration", per_second)


def _positions_by_content(rows: Rows, delimiter: str, path: Path) -> _Positions | None:
    """Names, then times, then the text. ELAN may write each time in several forms, and a duration after them."""
    width = max(map(len, rows.values()))
    columns = [[cells[index] if index < len(cells) else "" for cells in rows.values()] for index in range(width)]
    numeric = [2 * sum(map(is_time, column)) > len(column) for column in columns]
    start = next((index for index in range(width - 1) if numeric[index] and numeric[index + 1]), None)
    if start is None:
        return None
    times = list(takewhile(numeric.__getitem__, range(start, width)))
    after = [index for index in range(times[-1] + 1, width) if any(columns[index]) and not numeric[index]]
    if not after and len(times) > 2:
        after = [times.pop()]  # The words are numbers.
    if len(times) > 2 and _is_whole(columns[start]) and not _is_whole(columns[start + 1]):
        is_duration = _are_durations(*(columns[index] for index in times[:3]))
        if not is_duration and not _same_times(columns[start], columns[start + 1]):
            del times[0]  # A number of the row or of the speaker.
    start = times[0]
    end = next((index for index in times[1:] if not _same_times(columns[start], columns[index])), times[1])
    names = [index for index in range(start) if any(columns[index]) and not numeric[index]]
    if len(times) == 2 and start == 0:
        is_htk = any(last - first >= _HTK_FRAME for first, last in _values(columns[start], columns[end]))
        commas_are_text = delimiter == "," and not (len(rows) > 1 and after and _are_names(columns[after[0]]))
        if len(after) < 2 or is_htk or commas_are_text:
            return None

    if not after and times[-1] == width - 1 and names:
        after = [names.pop()]  # The words stand before their times.
    if len(after) == 2 and not names:
        names = [index for index in after if _are_names(columns[index])]
        after = [index for index in after if index not in names]
    if len(after) > 1 or len(names) > 2 or (not after and (start == 0 or times[-1] == width - 1)):
        raise UserError("has times, but it is unclear which column holds the words", _ADD_HEADER, path, min(rows))
    texts = {after[0] if after else width - 1: ""}
    if len(names) == 2:
        return _Positions(start, end, texts, tier=names[0], speaker=names[1])
    return _Positions(start, end, texts, tier=names[0] if names else None)


def _is_whole(column: list[str]) -> bool:
    return all(cell.isdecimal() for cell in column if is_time(cell))


def _values(*columns: list[str]) -> list[list[float]]:
    return [[parse_time(cell) for cell in row] for row in zip(*columns, strict=True) if all(map(is_time, row))]


def _same_times(first: list[str], second: list[str]) -> bool:
    """Whether two columns state the same times, the second perhaps in milliseconds."""
    return any(all(abs(a - b / scale) < 0.001 for a, b in _values(first, second)) for scale in (1, 1000))


def _are_durations(starts: list[str], ends: list[str], durations: list[str]) -> bool:
    return all(abs(end - start - duration) < 0.002 for start, end, duration in _values(starts, ends, durations))


def _are_names(column: list[str]) -> bool:
    """Names are short, and either recur or have capitals."""
    if not all(re.fullmatch(r"[\w.'-]+( [\w.'-]+)?", cell) for cell in column):
        return False
    return len(set(column)) < len(column) or not any(word[0].islower() for cell in column for word in cell.split())


def _tiers(rows: Rows, positions: _Positions, width: int, path: Path) -> list[Tier]:
    intervals = defaultdict(list)
    for number, cells in rows.items():
        if not any(cells):
            continue
        cells = cells + [""] * (width - len(cells))
        if not (is_time(cells[positions.start]) and is_time(cells[positions.end])):
            problem = f"has no times in columns {positions.start + 1} and {positions.end + 1}"
            raise UserError(problem, "Give each line a start and an end, in seconds.", path, number)
        if any(cell and not is_time(cell) for cell in cells[width:]):
            raise UserError("has more fields than the other lines", "Put quotes around its text.", path, number)
        start = parse_time(cells[positions.start])
        end = parse_time(cells[positions.end])
        if positions.end_is_duration:
            end += start
        if end < start:
            raise UserError(f"runs from {start:g} to {end:g}", "Give an end after the start.", path, number)
        speaker = "" if positions.speaker is None else cells[positions.speaker]
        for index, header in positions.texts.items():
            tier = header if positions.tier is None else cells[positions.tier]
            if cells[index]:
                intervals[tier or speaker, speaker].append(Interval(start, end, cells[index]))

    per_second = positions.per_second or _units_per_second([each for tier in intervals.values() for each in tier])
    tiers = []
    for (name, speaker), unscaled in intervals.items():
        scaled = [Interval(start / per_second, end / per_second, text) for start, end, text in unscaled]
        tiers.append(Tier(name, in_time_order(scaled), speaker))
    return tiers


def _units_per_second(intervals: list[Interval]) -> int:
    """ELAN and Whisper write milliseconds as whole numbers."""
    if not intervals or not all(start.is_integer() and end.is_integer() for start, end, _ in intervals):
        return 1
    return 1000 if median(end - start for start, end, _ in intervals) >= _MILLISECONDS else 1
