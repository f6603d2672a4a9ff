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
from dbnasr.data.importers.columns import Column, find_columns, is_time
from dbnasr.data.importers.delimited import Row, delimited_rows
from dbnasr.data.importers.folders import Corpus
from dbnasr.data.importers.manifests import is_json, manifest_rows
from dbnasr.data.importers.table_times import Span, read_spans
from dbnasr.data.speaker_pattern import with_speakers
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import composed, read_text

log = logging.getLogger(__name__)

_SIDES = {"a": 1, "b": 2, "l": 1, "r": 2, "left": 1, "right": 2}
_AUDIO_FOLDERS = ("", "clips", "wavs", "wav", "audio")  # Common Voice has clips, and LJSpeech has wavs.
_DATA_ROOT = re.compile(r"^(\{data_(root|folder)\}|\$data_(root|folder))/*")  # SpeechBrain's placeholder
_TIMES_AS_OPTIONS = re.compile(r"\b(start|stop):[0-9]")  # in the `wav_opts` of early SpeechBrain
_LIKE_A_BOUNDARY = re.compile(r"start|begin|onset|offset|stop|finish|\bend|end\b|^(from|to|in|out|t ?[012])\b")
_LIKE_A_TIME = re.compile(r"time|\bdur|\blen\b|\b(ms|sec|secs|seconds)\b")
_LIKE_A_SPEAKER = re.compile(
    r"speaker|spk|talker|participant|subj|informant|narrator|\b(reader|voice|person|user|client|actor|who|sid)(id)?\b"
)
_SPEAKERS_TRAIT = re.compile(r"\b(age|sex|gender|accent|dialect|language|region|role|type|count|num|speakers)\b")


def read_spreadsheet(table: Path, audio_folder: Path | None = None, speaker_pattern: str | None = None) -> Corpus:
    """Utterances from a table with columns for the audio file and the text. `columns` lists the optional ones."""
    text = read_text(table, compose=False)
    rows = manifest_rows(text, table) if is_json(text) else delimited_rows(text, table)
    if not rows:
        raise UserError("lists no recordings", "Add a row for each.", table)
    columns = _choose_columns(table, rows, speaker_pattern is not None)
    folder = audio_folder or table.parent
    recordings = _find_recordings(table, rows, columns["audio"].header, folder)
    spans = read_spans(table, rows, columns, recordings)
    channels = _read_channels(table, rows, columns.get("channel"))
    channels_in_use = Counter(path for path, _ in set(zip(recordings, channels, strict=True)))

    utterances = []
    words: dict[str, Sequence[str]] = {}
    first_lines: dict[str, int | None] = {}
    for row, path, span, channel in zip(rows, recordings, spans, channels, strict=True):
        cells = {role: row.cells[column.header] for role, column in columns.items() if column.header in row.cells}
        if "text" not in cells or ("speaker" in columns and not cells.get("speaker")):
            lacking = "speaker" if "text" in cells else "text"
            raise UserError(f"the row of '{cells['audio']}' has no {lacking}", "Fill it in.", table, row.line)
        utterance = _utterance(cells, path, span, channel, channels_in_use[path] > 1)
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


def _choose_columns(table: Path, rows: list[Row], has_pattern: bool) -> dict[str, Column]:
    """The column of each role. One that is not understood, and may hold what a role lacks, is refused."""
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

    used = {column.header for column in columns.values()}
    has_both_ends = "start" in columns and ("end" in columns or "duration" in columns)
    has_shared_recordings = len({row.cells.get(columns["audio"].header) for row in rows}) < len(rows)
    doubtful = []
    for header in headers:
        values = [row.cells[header] for row in rows if row.cells.get(header)]
        if header in used or not values:
            continue
        name = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", header).casefold()
        like_a_speaker = _LIKE_A_SPEAKER.search(name)
        like_a_time = _LIKE_A_BOUNDARY.search(name) or _LIKE_A_TIME.search(name)
        if like_a_speaker and not (has_pattern or "speaker" in columns or _SPEAKERS_TRAIT.search(name)):
            remedy = "Head it `speaker` if it does. If not, remove it or give --speaker-pattern."
            raise UserError(f"the column '{header}' may name the speakers", remedy, table)
        may_bound_segments = _LIKE_A_BOUNDARY.search(name) or (
            like_a_time and ("start" in columns or has_shared_recordings)
        )
        holds_times = may_bound_segments and all(map(is_time, values))
        if not has_both_ends and (holds_times or any(map(_TIMES_AS_OPTIONS.search, values))):
            remedy = "Head it `start`, `end` or `duration`, with `_ms` or `_samples` if not in seconds; or remove it."
            raise UserError(f"the column '{header}' may hold the times of segments", remedy, table)
        if like_a_speaker or like_a_time or (name == "name" and "speaker" not in columns):
            doubtful.append(header)
    if doubtful:
        log.warning("%s: these columns look like times or speakers, and are not used: %s", table, some(doubtful))
    return columns


def _find_recordings(table: Path, rows: list[Row], header: str, folder: Path) -> list[Path]:
    paths = []
    missing = []
    subfolders = [name for name in _AUDIO_FOLDERS if (folder / name).is_dir()]
    for row in rows:
        if not row.cells.get(header):
            raise UserError("the row has no audio file", "Fill it in, or remove it.", table, row.line)
        name = _DATA_ROOT.sub("", row.cells[header])
        suffixes = [""] if _has_audio_suffix(name) else ["", *AUDIO_SUFFIXES]
        candidates = (find_audio(name + suffix, folder / below) for suffix in suffixes for below in subfolders or [""])
        path = next(filter(os.path.isfile, candidates), None)
        if path:
            paths.append(path)
        else:
            missing.append(row)
    if missing:
        problem = f"{len(missing)} audio file(s) do not exist: {some(row.cells[header] for row in missing)}"
        raise UserError(problem, "Correct the paths, or name their folder with --audio-dir.", table, missing[0].line)
    return paths


def _has_audio_suffix(name: str) -> bool:
    return os.path.splitext(name)[1].lower() in AUDIO_SUFFIXES


def _read_channels(table: Path, rows: list[Row], column: Column | None) -> list[int | None]:
    """Each row's channel, from 1. Numbers count from 1, as --channel does, unless one of them is 0."""
    cells = [row.cells.get(column.header, "") if column else "" for row in rows]
    numbers = {}
    for cell in set(cells):
        match = re.fullmatch(r"([0-9]{1,2})([.,]0*)?", cell)
        if match:
            numbers[cell] = int(match[1])
    first = 0 if 0 in numbers.values() else 1
    channels = [numbers[cell] + 1 - first if cell in numbers else _SIDES.get(cell.lower()) for cell in cells]
    for row, cell, channel in zip(rows, cells, channels, strict=True):
        if cell and not channel:
            if any(channels):
                remedy = "Write 1 or A for the first, and 2 or B for the second."
                raise UserError(f"'{cell}' is not a channel", remedy, table, row.line)
            log.warning("%s: the column of channels is not used: '%s' is no channel's number.", table, cell)
            break
    if numbers:
        log.info("%s: channel %d is taken to be a recording's first.", table, first)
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
