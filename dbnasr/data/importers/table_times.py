"""The segments that a table's columns of times give, in seconds."""

import logging
import math
from collections import Counter
from functools import cache
from pathlib import Path
from typing import NamedTuple

from dbnasr.audio.files import MAX_OVERSHOOT, AudioInfo, audio_info
from dbnasr.audio.utterance import AudioError, Utterance
from dbnasr.data.importers.columns import Column, is_time, parse_time
from dbnasr.data.importers.delimited import Row
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)

_ROUNDING = 0.1  # seconds by which a stated duration may differ from the true one
_LONG_SEGMENT = 100  # Whole numbers so far apart may well not be seconds.


class Span(NamedTuple):
    start: float
    end: float | None  # None is the end of the recording


def read_spans(table: Path, rows: list[Row], columns: dict[str, Column], recordings: list[Path]) -> list[Span | None]:
    """Each row's segment, or None for a whole recording."""
    time_columns: dict[str, Column] = {role: columns[role] for role in ("start", "end", "duration") if role in columns}
    # NeMo reads only the stated duration of a file. Elsewhere a duration alone describes the recording.
    is_nemo = columns["audio"].header == "audio_filepath"
    if time_columns.keys() == {"duration"} and not is_nemo:
        log.info("%s: '%s' is not used: with no start, a row is a whole recording.", table, columns["duration"].header)
        return [None] * len(rows)

    info = cache(_audio_info)
    times = [_read_times(table, row, time_columns) for row in rows]
    unstated_unit = "seconds"
    is_whole = all(row_times.get(role, 0.0).is_integer() for row_times in times for role in ("start", "end"))
    if is_whole and "end" in columns and columns["end"].unit is None:
        longest = max(range(len(rows)), key=lambda index: _length(times[index]))
        if _length(times[longest]) >= _LONG_SEGMENT:
            unstated_unit = _unit_of_whole_numbers(times[longest], columns, info(recordings[longest]), table)

    rows_of_recording = Counter(recordings)
    spans: list[Span | None] = []
    for row, row_times, path in zip(rows, times, recordings, strict=True):
        seconds = {}
        for role, value in row_times.items():
            unit = columns[role].unit or ("seconds" if role == "duration" else unstated_unit)
            if unit == "samples":
                seconds[role] = value / _rate(info(path), path)
            else:
                seconds[role] = value / 1000 if unit == "milliseconds" else value
        if seconds.keys() == {"duration"}:
            if not is_nemo and "start" in columns and rows_of_recording[path] > 1:
                raise UserError("the segment has a duration and no start", "Fill it in.", table, row.line)
            audio = info(path)
            is_part = audio and 0 < seconds["duration"] < audio.length / audio.rate - _ROUNDING
            spans.append(Span(0.0, seconds["duration"]) if is_part else None)
        else:
            spans.append(_span(seconds, table, row.line) if seconds else None)
    _check_open_ends(table, rows, spans, recordings)
    return spans


def _check_open_ends(table: Path, rows: list[Row], spans: list[Span | None], recordings: list[Path]) -> None:
    """Only a recording's last segment may lack an end. An earlier one would take in the speech of the later."""
    last_starts: dict[Path, float] = {}
    for span, path in zip(spans, recordings, strict=True):
        if span:
            last_starts[path] = max(span.start, last_starts.get(path, 0.0))
    for row, span, path in zip(rows, spans, recordings, strict=True):
        if span and span.end is None and span.start < last_starts[path]:
            problem = "the segment has no end, and another follows it"
            raise UserError(problem, "Give it an `end` or a `duration`.", table, row.line)


def _read_times(table: Path, row: Row, columns: dict[str, Column]) -> dict[str, float]:
    times = {}
    for role, column in columns.items():
        cell = row.cells.get(column.header, "")
        if is_time(cell):
            times[role] = parse_time(cell)
        elif cell and not (role != "start" and cell in ("-1", "-1.0")):  # Kaldi's -1 is the end of the recording.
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
        if math.isclose(per_second, 1000, rel_tol=0.05):
            return "milliseconds"
        if math.isclose(per_second, audio.rate, rel_tol=0.05):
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


def _rate(audio: AudioInfo | None, path: Path) -> int:
    if audio is None:
        raise UserError("cannot be read, so its times in samples have no meaning", "Give the times in seconds.", path)
    return audio.rate
