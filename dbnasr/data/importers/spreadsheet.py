"""A user's own recordings, listed in a table: a CSV or TSV file, or a JSON manifest."""

import logging
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.data.audio_lists import find_audio
from dbnasr.data.files import AUDIO_SUFFIXES, as_id
from dbnasr.data.ids import sorted_by_speaker, with_end_times
from dbnasr.data.importers.columns import Column, find_columns
from dbnasr.data.importers.delimited import TableRow, delimited_rows
from dbnasr.data.importers.folders import TranscribedUtterances
from dbnasr.data.importers.manifests import is_json, manifest_rows
from dbnasr.data.importers.table_times import Span, read_spans
from dbnasr.data.importers.unused_columns import check_unused_columns
from dbnasr.data.speaker_pattern import with_speakers
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import composed, read_text

log = logging.getLogger(__name__)

_SIDES = {"a": 1, "b": 2, "l": 1, "r": 2, "left": 1, "right": 2}
_AUDIO_FOLDERS = ("", "clips", "wavs", "wav", "audio")  # Common Voice has clips, and LJSpeech has wavs.
_DATA_ROOT = re.compile(r"^(\{data_(root|folder)\}|\$data_(root|folder))/*")  # SpeechBrain's placeholder
_CHANNEL_NUMBER = re.compile(r"([0-9]{1,2})([.,]0*)?")


def read_spreadsheet(
    table: Path, audio_folder: Path | None = None, speaker_pattern: str | None = None
) -> TranscribedUtterances:
    """Utterances from a table with columns for the audio file and the text. `columns` lists the optional ones."""
    text = read_text(table, compose=False)
    rows = manifest_rows(text, table) if is_json(text) else delimited_rows(text, table)
    if not rows:
        raise UserError("lists no recordings", "Add a row for each.", table)
    columns = _choose_columns(table, rows, has_pattern=speaker_pattern is not None)
    folder = audio_folder or table.parent
    recordings = _find_recordings(table, rows, columns["audio"].header, folder)
    spans = read_spans(table, rows, columns, recordings)
    channels = _read_channels(table, rows, columns.get("channel"))
    sides = set(zip(recordings, channels, strict=True))
    channel_counts = Counter(path for path, _ in sides)

    utterances = []
    words: dict[str, Sequence[str]] = {}
    first_lines: dict[str, int | None] = {}
    for row, path, span, channel in zip(rows, recordings, spans, channels, strict=True):
        cells = {role: row.cells[column.header] for role, column in columns.items() if column.header in row.cells}
        if "text" not in cells or ("speaker" in columns and not cells.get("speaker")):
            lacking = "speaker" if "text" in cells else "text"
            raise UserError(f"the row of '{cells['audio']}' has no {lacking}", "Fill it in.", table, row.line)
        utterance = _utterance(cells, path, span, channel, two_sided=channel_counts[path] > 1)
        if utterance.id in first_lines:
            place = f"on line {first_lines[utterance.id]} too" if row.line else "repeated"
            remedy = "Remove one of the rows, or give them different ids."
            raise UserError(f"the id '{utterance.id}' is {place}", remedy, table, row.line)
        first_lines[utterance.id] = row.line
        utterances.append(utterance)
        words[utterance.id] = composed(cells["text"]).split()
    if speaker_pattern is not None:
        utterances = with_speakers(utterances, speaker_pattern, table, folder)
    utterances = with_end_times(utterances)
    if "id" in columns:
        return utterances, words
    return sorted_by_speaker(utterances, words)


def _choose_columns(table: Path, rows: list[TableRow], has_pattern: bool) -> dict[str, Column]:
    """The column of each role. With a speaker pattern, no column names the speakers."""
    headers = list(dict.fromkeys(header for row in rows for header in row.cells))
    columns = find_columns(headers)
    columns.pop("tier", None)
    if "audio" not in columns and "id" in columns:
        columns["audio"] = columns.pop("id")
    if "audio" not in columns or "text" not in columns:
        remedy = "Name them `audio` and `text`."
        raise UserError(f"has no keys for the audio file and its text, among: {some(headers)}", remedy, table)
    if has_pattern:
        columns.pop("speaker", None)
    check_unused_columns(table, headers, rows, columns, has_pattern)
    return columns


def _find_recordings(table: Path, rows: list[TableRow], header: str, folder: Path) -> list[Path]:
    paths = []
    missing = []
    folders = [folder / name for name in _AUDIO_FOLDERS if (folder / name).is_dir()]
    for row in rows:
        if not row.cells.get(header):
            raise UserError("the row has no audio file", "Fill it in, or remove it.", table, row.line)
        name = _DATA_ROOT.sub("", row.cells[header])
        path = _find_recording(name, folders or [folder])
        if path:
            paths.append(path)
        else:
            missing.append(row)
    if missing:
        problem = f"{len(missing)} audio file(s) do not exist: {some(row.cells[header] for row in missing)}"
        raise UserError(problem, "Correct the paths, or name their folder with --audio-dir.", table, missing[0].line)
    return paths


def _find_recording(name: str, folders: list[Path]) -> Path | None:
    """The file of this name in one of the folders. The name may lack its suffix."""
    has_suffix = os.path.splitext(name)[1].lower() in AUDIO_SUFFIXES
    suffixes = [""] if has_suffix else ["", *AUDIO_SUFFIXES]
    for suffix in suffixes:
        for folder in folders:
            path = find_audio(name + suffix, folder)
            if os.path.isfile(path):
                return path
    return None


def _read_channels(table: Path, rows: list[TableRow], column: Column | None) -> list[int | None]:
    """Each row's channel, from 1. Numbers count from 1, as --channel does, unless one of them is 0."""
    if column is None:
        return [None] * len(rows)
    cells = [row.cells.get(column.header, "") for row in rows]
    numbers = {}
    for cell in set(cells):
        match = _CHANNEL_NUMBER.fullmatch(cell)
        if match:
            numbers[cell] = int(match[1])
    first_number = 0 if 0 in numbers.values() else 1
    channels: list[int | None] = []
    for cell in cells:
        if cell in numbers:
            channels.append(numbers[cell] - first_number + 1)
        else:
            channels.append(_SIDES.get(cell.lower()))
    for row, cell, channel in zip(rows, cells, channels, strict=True):
        if cell and not channel:
            if any(channels):
                remedy = "Write 1 or A for the first, and 2 or B for the second."
                raise UserError(f"'{cell}' is not a channel", remedy, table, row.line)
            log.warning("%s: the column of channels is not used: '%s' is no channel's number.", table, cell)
            break
    if numbers:
        log.info("%s: channel %d is taken to be a recording's first.", table, first_number)
    return channels


def _utterance(cells: dict[str, str], path: Path, span: Span | None, channel: int | None, two_sided: bool) -> Utterance:
    """Without an id, an utterance is named after its file, its channel and its start."""
    written = _DATA_ROOT.sub("", cells["audio"]).replace("\\", "/")
    suffix_was_added = written.endswith(path.stem) and not written.endswith(path.name)
    stem = written if suffix_was_added else os.path.splitext(written)[0]
    recording = as_id(stem.lstrip("./")) or "_"
    name = f"{recording}-{channel}" if two_sided else recording
    if span and (cells.get("start") or cells.get("end")):
        name += f"-{round(span.start * 1000):08d}"
    name = as_id(cells.get("id", "")) or name
    speaker = as_id(cells.get("speaker", ""))
    utterance = Utterance(name, speaker or name, path, speaker_confirmed=speaker not in ("", name, recording))
    if span:
        utterance = replace(utterance, recording=recording, start=span.start, end=span.end)
    if channel:
        utterance = replace(utterance, recording=recording, channel=channel)
    return utterance
