"""One recording's transcript as a table with times: FAVE's form, ELAN's and Praat's exports, and Whisper's TSV."""

import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from statistics import median

from dbnasr.data.importers.columns import find_columns, is_time, parse_time
from dbnasr.data.importers.delimited import DELIMITERS, MAX_TITLE_LINES, split_cells
from dbnasr.data.importers.timed_columns import Positions, Rows, positions_by_content, positions_by_header
from dbnasr.io.textgrid import Interval, Tier, in_time_order
from dbnasr.support.errors import UserError

_FRACTION = r"(?:[0-9]{1,4}:){0,2}[0-9]+\.[0-9]+"
# With spaces for tabs: one or two names, or NIST's file, channel and speaker; then two times, and the text.
_SPACED = re.compile(rf"((?:\S+\s+){{1,3}}?)({_FRACTION})\s+({_FRACTION})(?:\s+(?:<[\w,-]*,[\w,-]*>\s*)?(.*))?")
_COMMENT = re.compile(r'"?#|;;')
_MIN_LENGTH_IN_MILLISECONDS = 100  # Whole times that lie so far apart are not seconds.


def parse_timed_table(text: str, path: Path) -> list[Tier] | None:
    """The tiers of a table that has a header or names. None for plain text, and for labels of `start end label`."""
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip()}
    tiers = _parse_with_header(lines, path)
    if tiers is not None:
        return tiers
    uncommented = {number: line for number, line in lines.items() if not _COMMENT.match(line)}
    return _parse_without_header(uncommented, path)


def _parse_with_header(lines: dict[int, str], path: Path) -> list[Tier] | None:
    for header_number in list(lines)[:MAX_TITLE_LINES]:
        for delimiter in DELIMITERS:
            header = split_cells(lines[header_number], delimiter)
            roles = find_columns(header)
            if "start" not in roles or len(roles) < 2:
                continue
            rows = {number: split_cells(line, delimiter) for number, line in lines.items() if number > header_number}
            rows = {number: cells for number, cells in rows.items() if cells != header}
            has_times = any(_has_a_time(cells) for cells in rows.values())
            if not has_times and delimiter != "\t":
                continue  # It may be a sentence with commas.
            positions = positions_by_header(header, path, header_number)
            if positions:
                return _tiers(rows, positions, len(header), path)
    return None


def _parse_without_header(lines: dict[int, str], path: Path) -> list[Tier] | None:
    for delimiter in (*DELIMITERS, " "):
        is_spaced = delimiter == " "
        all_rows = {}
        for number, line in lines.items():
            cells = _spaced_cells(line) if is_spaced else split_cells(line, delimiter)
            if any(cells):
                all_rows[number] = cells
        rows = all_rows if is_spaced else _below_title(all_rows)
        timed_rows = {number: cells for number, cells in rows.items() if _has_two_times(cells, delimiter)}
        min_rows = 2 if is_spaced else 1
        is_table = len(timed_rows) >= max(min_rows, len(rows) / 2, len(all_rows) / 3)
        if not is_table:
            continue
        positions = positions_by_content(timed_rows, delimiter, path)
        if positions is None:
            return None
        width = max(len(cells) for cells in timed_rows.values())
        return _tiers(rows, positions, width, path)
    return None


def _below_title(rows: Rows) -> Rows:
    """The rows from the first that has a time. A title, or a header in other words, may stand above it."""
    kept: Rows = {}
    for number, cells in rows.items():
        if kept or _has_a_time(cells):
            kept[number] = cells
    return kept


def _spaced_cells(line: str) -> list[str]:
    """The names, the times and the text of a line with spaces for tabs. Any other line is one cell."""
    match = _SPACED.fullmatch(line.strip())
    if not match or is_time(line.split()[0]):
        return [line]
    names_text, start, end, text = match.groups("")
    names = names_text.split()
    if len(names) == 3:  # NIST's file, channel and speaker
        names = names[2:]
    return [*names, start, end, text]


def _has_a_time(cells: list[str]) -> bool:
    return any(is_time(cell) for cell in cells)


def _has_two_times(cells: list[str], delimiter: str) -> bool:
    """Whether two times stand side by side. In prose, commas and semicolons may separate whole numbers."""
    for first, second in pairwise(cells):
        may_be_prose = delimiter in ",;" and first.isdecimal() and second.isdecimal()
        if is_time(first) and is_time(second) and not may_be_prose:
            return True
    return False


def _tiers(rows: Rows, positions: Positions, width: int, path: Path) -> list[Tier]:
    intervals_by_tier = defaultdict(list)  # by the tier's name and its speaker, in the file's unit of time
    all_intervals = []
    for number, cells in rows.items():
        if not any(cells):
            continue
        cells = cells + [""] * (width - len(cells))
        start, end = _row_times(cells, positions, width, path, number)
        speaker = "" if positions.speaker is None else cells[positions.speaker]
        for index, header in positions.texts.items():
            tier_name = header if positions.tier is None else cells[positions.tier]
            if cells[index]:
                interval = Interval(start, end, cells[index])
                intervals_by_tier[tier_name or speaker, speaker].append(interval)
                all_intervals.append(interval)

    per_second = positions.per_second or _units_per_second(all_intervals)
    tiers = []
    for (name, speaker), intervals in intervals_by_tier.items():
        in_seconds = [Interval(start / per_second, end / per_second, text) for start, end, text in intervals]
        tiers.append(Tier(name, in_time_order(in_seconds), speaker))
    return tiers


def _row_times(cells: list[str], positions: Positions, width: int, path: Path, line: int) -> tuple[float, float]:
    """The start and the end of a row, which must have the table's form."""
    if not (is_time(cells[positions.start]) and is_time(cells[positions.end])):
        problem = f"has no times in columns {positions.start + 1} and {positions.end + 1}"
        raise UserError(problem, "Give each line a start and an end, in seconds.", path, line)
    if any(cell and not is_time(cell) for cell in cells[width:]):
        raise UserError("has more fields than the other lines", "Put quotes around its text.", path, line)
    start = parse_time(cells[positions.start])
    end = parse_time(cells[positions.end])
    if positions.end_is_duration:
        end += start
    if end < start:
        raise UserError(f"runs from {start:g} to {end:g}", "Give an end after the start.", path, line)
    return start, end


def _units_per_second(intervals: list[Interval]) -> int:
    """ELAN and Whisper write milliseconds as whole numbers."""
    if not intervals or not all(start.is_integer() and end.is_integer() for start, end, _ in intervals):
        return 1
    median_length = median(end - start for start, end, _ in intervals)
    return 1000 if median_length >= _MIN_LENGTH_IN_MILLISECONDS else 1
