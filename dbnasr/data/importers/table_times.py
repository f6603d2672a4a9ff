"""The segments that a table's columns of times give, in seconds."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from dbnasr.audio.files import MAX_OVERSHOOT, AudioInfo, audio_info
from dbnasr.audio.utterance import AudioError, Utterance
from dbnasr.data.importers.columns import Column, is_time, parse_time
from dbnasr.data.importers.delimited import TableRow
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)

_ROUNDING = 0.1  # seconds by which a stated duration may differ from the true one
_LONG_SEGMENT = 100  # Whole numbers so far apart may well not be seconds.

_UNIT_TOLERANCE = 0.05  # relative, when a stated duration is used to find the unit of the other times
_END_OF_RECORDING = ("-1", "-1.0")  # as Kaldi writes it

Times = dict[str, float]  # a row's start, end and duration, as far as it has them
InfoReader = Callable[[Path], AudioInfo | None]


class Span(NamedTuple):
    """A part of a recording, in seconds."""

    start: float
    end: float | None  # None is the end of the recording


def read_spans(
    table: Path, rows: list[TableRow], columns: dict[str, Column], recordings: list[Path]
) -> list[Span | None]:
    """Each row's segment, or None for a whole recording."""
    time_columns: dict[str, Column] = {role: columns[role] for role in ("start", "end", "duration") if role in columns}
    # NeMo reads only the stated duration of a file. Elsewhere a duration alone describes the recording.
    is_nemo = columns["audio"].header == "audio_filepath"
    if time_columns.keys() == {"duration"} and not is_nemo:
        log.info("%s: '%s' is not used: with no start, a row is a whole recording.", table, columns["duration"].header)
        return [None] * len(rows)

    read_info = cache(_audio_info)
    times = [_read_times(table, row, time_columns) for row in rows]
    default_unit = _default_unit(table, times, columns, recordings, read_info)
    row_counts = Counter(recordings)
    spans: list[Span | None] = []
    for row, row_times, path in zip(rows, times, recordings, strict=True):
        seconds = {}
        for role, value in row_times.items():
            unstated_unit = "seconds" if role == "duration" else default_unit
            seconds[role] = value / _units_per_second(columns[role].unit or unstated_unit, path, read_info)
        if not seconds:
            spans.append(None)
        elif seconds.keys() != {"duration"}:
            spans.append(_span(seconds, table, row.line))
        elif not is_nemo and "start" in columns and row_counts[path] > 1:
            raise UserError("the segment has a duration and no start", "Fill it in.", table, row.line)
        else:
            spans.append(_opening_span(seconds["duration"], read_info(path)))
    _check_open_ends(table, rows, spans, recordings)
    return spans


def _default_unit(
    table: Path, times: list[Times], columns: dict[str, Column], recordings: list[Path], read_info: InfoReader
) -> str:
    """The unit of starts and ends whose headers state none. The longest segment decides."""
    if "end" not in columns or columns["end"].unit is not None:
        return "seconds"
    boundaries = [row_times.get(role, 0.0) for row_times in times for role in ("start", "end")]
    lengths = [_length(row_times) for row_times in times]
    if max(lengths) < _LONG_SEGMENT or not all(value.is_integer() for value in boundaries):
        return "seconds"
    longest = lengths.index(max(lengths))
    return _unit_of_whole_numbers(times[longest], columns, read_info(recordings[longest]), table)


def _opening_span(duration: float, audio: AudioInfo | None) -> Span | None:
    """The recording's first `duration` seconds, or None if that is all of it."""
    if audio and 0 < duration < audio.length / audio.rate - _ROUNDING:
        return Span(0.0, duration)
    return None


def _check_open_ends(table: Path, rows: list[TableRow], spans: list[Span | None], recordings: list[Path]) -> None:
    """Only a recording's last segment may lack an end. An earlier one would take in the speech of the later."""
    last_starts: dict[Path, float] = {}
    for span, path in zip(spans, recordings, strict=True):
        if span:
            last_starts[path] = max(span.start, last_starts.get(path, 0.0))
    for row, span, path in zip(rows, spans, recordings, strict=True):
        if span and span.end is None and span.start < last_starts[path]:
            problem = "the segment has no end, and another follows it"
            raise UserError(problem, "Give it an `end` or a `duration`.", table, row.line)


def _read_times(table: Path, row: TableRow, columns: dict[str, Column]) -> dict[str, float]:
    times = {}
    for role, column in columns.items():
        cell = row.cells.get(column.header, "")
        is_open_end = role != "start" and cell in _END_OF_RECORDING
        if is_time(cell):
            times[role] = parse_time(cell)
        elif cell and not is_open_end:
            remedy = "Write seconds, such as 61.5, or minutes and seconds, as 1:01.5."
            raise UserError(f"'{cell}' is not a time", remedy, table, row.line)
    return times


def _length(times: dict[str, float]) -> float:
    return times.get("end", 0.0) - times.get("start", 0.0)


def _unit_of_whole_numbers(
    times: dict[str, float], columns: dict[str, Column], audio: AudioInfo | None, table: Path
) -> str:
    """Seconds if they fit the recording. Otherwise the row's duration must show the unit."""
    if audio is None or times["end"] <= audio.length / audio.rate + MAX_OVERSHOOT:
        return "seconds"
    if times.get("duration") and columns["duration"].unit in (None, "seconds"):
        per_second = _length(times) / times["duration"]
        if math.isclose(per_second, 1000, rel_tol=_UNIT_TOLERANCE):
            return "milliseconds"
        if math.isclose(per_second, audio.rate, rel_tol=_UNIT_TOLERANCE):
            return "samples"
    if columns["end"].header == "stop" and columns["audio"].header in ("wav", "file") and "id" in columns:
        return "samples"  # SpeechBrain's names and unit
    problem = f"a segment ends at {times['end']:.0f}, in a recording of {audio.length / audio.rate:.2f} s"
    remedy = "Write seconds, or head the columns `start_ms` and `end_ms`, or `start_samples` and `end_samples`."
    raise UserError(problem, remedy, table)


def _span(seconds: dict[str, float], table: Path, line: int | None) -> Span:
    start = seconds.get("start", 0.0)
    end = seconds.get("end")
    if end is None and "duration" in seconds:
        end = round(start + seconds["duration"], 6)
    elif end is not None and "start" not in seconds and "duration" in seconds:
        start = max(round(end - seconds["duration"], 6), 0.0)
    if end is not None and end <= start:
        raise UserError(f"the segment runs from {start:g} to {end:g} s", "Give an end after the start.", table, line)
    return Span(start, end)


def _audio_info(path: Path) -> AudioInfo | None:
    try:
        return audio_info(Utterance(path.name, path.name, path))
    except AudioError:  # Extraction names bad audio, and can skip it.
        return None


def _units_per_second(unit: str, recording: Path, read_info: InfoReader) -> int:
    if unit == "seconds":
        return 1
    if unit == "milliseconds":
        return 1000
    audio = read_info(recording)
    if audio is None:
        problem = "cannot be read, so its times in samples have no meaning"
        raise UserError(problem, "Give the times in seconds.", recording)
    return audio.rate
