"""A user's own recordings, listed in a CSV or TSV file."""

import csv
import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from dbnasr.corpus.datadir import find_audio
from dbnasr.corpus.files import as_id
from dbnasr.corpus.folders import Corpus
from dbnasr.corpus.utterance import Utterance
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import composed, read_text

log = logging.getLogger(__name__)

# The headers that each column may have, the best first. Case, spaces, hyphens and underscores do not count.
HEADERS = {
    "audio": ("audio", "path", "file", "filename", "wav", "audiopath", "audiofile", "filepath", "wavfilename"),
    "text": ("text", "transcript", "transcription", "sentence", "words", "word", "label"),
    "speaker": ("speaker", "speakerid", "spk", "clientid"),
    "id": ("id", "utterance", "utteranceid", "uttid"),
    "start": ("start", "starttime", "begin"),
    "end": ("end", "endtime", "stop"),
    "channel": ("channel", "chan"),
}
_SIDES = {"a": 1, "b": 2, "l": 1, "r": 2, "left": 1, "right": 2}
_DELIMITERS = "\t,;|"
_MOST_TITLE_LINES = 50


def read_spreadsheet(table: Path, audio_folder: Path | None = None) -> Corpus:
    """Utterances from a table with columns for the audio file and the text; the other `HEADERS` are optional."""
    lines = read_text(table, compose=False).split("\n")
    header_line, delimiter, header = _find_header(table, lines)
    columns = _columns(header)
    utterances, missing = [], []
    words: dict[str, Sequence[str]] = {}
    first_lines: dict[str, int] = {}
    rows = {}
    for number, cells in _rows(table, lines, header_line, delimiter):
        if cells == header or not any(cells):
            continue
        if any(cells[len(header) :]) or len(cells) <= max(columns["audio"], columns["text"]):
            problem = f"has {len(cells)} field(s) where the header has {len(header)}"
            raise UserError(problem, f"Put quotes around a field that holds {delimiter!r}.", table, number)
        rows[number] = {name: cells[index] for name, index in columns.items() if index < len(cells)}
    channels = _channels(table, {number: row["channel"] for number, row in rows.items() if row.get("channel")})
    sides = Counter(audio for audio, _ in {(rows[number]["audio"], channel) for number, channel in channels.items()})
    for number, row in rows.items():
        try:
            utterance = _utterance(
                row, "speaker" in columns, audio_folder or table.parent, channels.get(number), sides[row["audio"]] > 1
            )
        except UserError as error:
            raise UserError(error.problem, error.remedy, table, number) from None
        if first_lines.setdefault(utterance.id, number) != number:
            problem = f"the id '{utterance.id}' is on line {first_lines[utterance.id]} too"
            raise UserError(problem, "Remove one of the rows, or give them different ids.", table, number)
        if not os.path.isfile(utterance.path or ""):
            missing.append((number, row["audio"]))
        utterances.append(utterance)
        words[utterance.id] = composed(row["text"]).split()
    if missing:
        problem = f"{len(missing)} audio file(s) do not exist: {some(name for _, name in missing)}"
        raise UserError(problem, "Correct the paths, or name their folder with --audio-dir.", table, missing[0][0])
    if not utterances:
        raise UserError("has no rows below its header", "Add a row for each recording.", table)
    return utterances, words


def _find_header(table: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its cells. A title may stand above it."""
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], 1):
        for delimiter in _DELIMITERS:
            cells = _split(line, delimiter)
            if {"audio", "text"} <= _columns(cells).keys():
                return number, delimiter, cells
    remedy = f"Head one column {' or '.join(HEADERS['audio'][:3])}, and one {' or '.join(HEADERS['text'][:2])}."
    raise UserError("has no header that names the audio files and their text", remedy, table)


def _columns(header: list[str]) -> dict[str, int]:
    plain = [re.sub(r"[\s_-]", "", cell).casefold() for cell in header]
    found = {column: [plain.index(name) for name in names if name in plain] for column, names in HEADERS.items()}
    return {column: indices[0] for column, indices in found.items() if indices}


def _split(line: str, delimiter: str) -> list[str]:
    """One line's cells. Quotes that do not enclose a whole cell are part of the text."""
    try:
        cells = next(csv.reader([line.rstrip(" ")], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _rows(table: Path, lines: list[str], header_line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    body = lines[header_line:]
    if delimiter == "\t":  # Programs write TSV without quoting, so a lone quote must not swallow the rows below it.
        yield from enumerate((_split(line, delimiter) for line in body), header_line + 1)
        return
    reader = csv.reader((line.strip() + "\n" for line in body), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = header_line + 1
    try:
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = header_line + reader.line_num + 1
    except csv.Error as error:
        remedy = 'Close each quoted field, and write a quote inside one as "".'
        raise UserError(f"cannot be read as a table ({error})", remedy, table, number) from None


def _channels(table: Path, cells: dict[int, str]) -> dict[int, int]:
    """Each line's channel, from 1. Numbers count from 1, as --channel does, unless one of them is 0."""
    matches = {line: re.fullmatch(r"([0-9]{1,2})([.,]0*)?", cell) for line, cell in cells.items()}
    numbers = {line: int(match[1]) for line, match in matches.items() if match}
    first = 0 if 0 in numbers.values() else 1
    channels = {line: _SIDES[cell.lower()] for line, cell in cells.items() if cell.lower() in _SIDES}
    channels |= {line: number + 1 - first for line, number in numbers.items()}
    if others := [line for line in cells if line not in channels]:
        if channels:
            remedy = "Write 1 or A for the first, and 2 or B for the second."
            raise UserError(f"'{cells[others[0]]}' is not a channel", remedy, table, others[0])
        log.warning("%s: the column of channels is not used: '%s' is no channel's number.", table, cells[others[0]])
    if numbers:
        log.info("%s: channel %d is taken to be a recording's first.", table, first)
    return channels


def _utterance(
    row: dict[str, str], has_speakers: bool, folder: Path, channel: int | None, two_sided: bool
) -> Utterance:
    if not row["audio"] or (has_speakers and not row.get("speaker")):
        raise UserError(f"the row has no {'speaker' if row['audio'] else 'audio file'}", "Fill it in, or remove it.")
    path = find_audio(row["audio"], folder)
    stem = as_id(os.path.splitext(row["audio"].replace("\\", "/"))[0].lstrip("./")) or "_"
    recording, start, end = None, 0.0, None
    if row.get("start") or row.get("end"):
        recording, start, end = (
            stem,
            _seconds(row.get("start") or "0"),
            _seconds(row["end"]) if row.get("end") else None,
        )
        if end is not None and end <= start:
            raise UserError(f"the segment runs from {start:g} to {end:g} s", "Give an end after the start.")
    side = f"{stem}-{channel}" if two_sided else stem
    name = as_id(row.get("id", "")) or (f"{side}-{round(start * 1000):08d}" if recording else side)
    speaker, recording = as_id(row.get("speaker", "")) or name, stem if channel else recording
    return Utterance(name, speaker, path, recording=recording, start=start, end=end, channel=channel)


def _seconds(cell: str) -> float:
    """Seconds, with a decimal point or comma, or hours:minutes:seconds."""
    if not re.fullmatch(r"([0-9]{1,4}:){0,2}([0-9]{1,9}([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]{1,2})?", cell):
        raise UserError(f"'{cell}' is not a time", "Write seconds, such as 61.5, or minutes and seconds, as 1:01.5.")
    return sum(float(part) * 60**place for place, part in enumerate(reversed(cell.replace(",", ".").split(":"))))
