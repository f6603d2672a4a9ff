"""The rows of a JSON manifest: NeMo's lines, SpeechBrain's mapping of ids, and lhotse's cuts or supervisions."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from dbnasr.data.importers.columns import find_columns
from dbnasr.data.importers.delimited import TableRow
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_text

Record = dict[str, Any]

_JSON_START = re.compile(r'\s*(\[\s*)?\{\s*["\'}]')
_NOT_SPACE = re.compile(r"\S")
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")


def is_json(text: str) -> bool:
    return bool(_JSON_START.match(text))


def manifest_rows(text: str, path: Path) -> list[TableRow]:
    """A row for each utterance, with its values as text."""
    records = list(_records(text, path))
    has_supervisions = any("recording_id" in record for _, record in records)
    recordings = _recordings_beside(path) if has_supervisions else {}
    rows = []
    for line, record in records:
        try:
            utterances = _utterances(record, recordings)
        except UserError as error:
            raise UserError(error.problem, error.remedy, path, line) from None
        except (KeyError, TypeError, AttributeError) as error:
            problem = f"is not a manifest as lhotse writes it ({type(error).__name__}: {error})"
            raise UserError(problem, "Write it again with lhotse.", path, line) from None
        for fields in utterances:
            cells = {key: _as_cell(value) for key, value in fields.items() if _is_plain(value)}
            if any(map(_LONE_SURROGATE.search, cells.values())):
                raise UserError("has a \\u escape that is half a character", "Correct it.", path, line)
            rows.append(TableRow(line, cells))
    return rows


def _records(text: str, path: Path) -> Iterator[tuple[int | None, Record]]:
    """The objects of a file, with their lines if they stand one after another and not in a list or a mapping."""
    for line, value in _json_values(text, path):
        if isinstance(value, dict) and value and _are_objects(value.values()):
            for name, record in value.items():
                yield None, {"id": name} | record
        elif isinstance(value, dict):
            yield line, value
        elif isinstance(value, list) and _are_objects(value):
            for record in value:
                yield None, record
        else:
            raise UserError("has a value that is not an object", "Write one object on each line.", path, line)


def _json_values(text: str, path: Path) -> Iterator[tuple[int, Any]]:
    """Each top-level value, with the line on which it starts."""
    decoder = json.JSONDecoder()
    line = 1
    previous_start = 0
    next_value = _NOT_SPACE.search(text)
    while next_value:
        start = next_value.start()
        line += text.count("\n", previous_start, start)
        try:
            value, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            reason = getattr(error, "msg", "too deep or too long")
            raise UserError(f"is not valid JSON ({reason})", "Write one object on each line.", path, line) from None
        yield line, value
        previous_start = start
        next_value = _NOT_SPACE.search(text, end)


def _are_objects(values: Iterable[object]) -> bool:
    return all(isinstance(value, dict) for value in values)


def _recordings_beside(supervisions: Path) -> dict[str, Record]:
    """lhotse keeps the audio's paths in a second manifest, whose name has `recordings` for `supervisions`."""
    path = supervisions.with_name(supervisions.name.replace("supervisions", "recordings"))
    if path == supervisions or not path.is_file():
        return {}
    text = read_text(path, compose=False)
    return {str(record.get("id")): record for _, record in _records(text, path)}


def _utterances(record: Record, recordings: dict[str, Record]) -> list[Record]:
    """The flat fields of each utterance in a record. Only lhotse's cuts hold several."""
    if "tracks" in record:
        raise UserError("has a cut that mixes several recordings", "Save its audio with lhotse's `save_audios`.")
    if "supervisions" in record:
        supervisions = record["supervisions"]
        return [_supervision_fields(supervision, record["recording"], record["start"]) for supervision in supervisions]
    if "sources" in record:
        raise UserError("lists lhotse's recordings, which have no text", "Give the supervisions or the cuts.")
    if "recording_id" in record and recordings:
        if record["recording_id"] not in recordings:
            problem = f"the recording '{record['recording_id']}' is not in the manifest of recordings"
            raise UserError(problem, "Add it there, or remove this supervision.")
        return [_supervision_fields(record, recordings[record["recording_id"]], cut_start=0.0)]
    if "recording_id" in record and isinstance(record.get("channel"), int):
        return [record | {"channel": record["channel"] + 1}]  # lhotse counts channels from 0.
    for key in ("audio", "wav"):
        # SpeechBrain nests a file with its times, and Hugging Face's datasets nest a path.
        nested = record.get(key)
        if isinstance(nested, dict) and "audio" in find_columns(list(nested)):
            outer = {name: value for name, value in record.items() if name != key}
            return [outer | nested]
    return [record]


def _supervision_fields(supervision: Record, recording: Record, cut_start: float) -> Record:
    """One of lhotse's supervisions, whose start counts from its cut's. Of several channels, it is on the first."""
    channel = supervision.get("channel", 0)
    if isinstance(channel, list):
        channel = min(channel, default=0)
    sources = [source for source in recording["sources"] if channel in source["channels"]]
    if not sources or sources[0]["type"] != "file":
        problem = f"channel {channel} of the recording '{recording['id']}' is not in a file"
        raise UserError(problem, "Save its audio with lhotse's `save_audios`.")
    if recording.get("transforms"):
        problem = f"the recording '{recording['id']}' is transformed, so its times may not be its file's"
        raise UserError(problem, "Give the manifest from before the transform, or save its audio with lhotse.")
    channels = sources[0]["channels"]
    return {
        "id": supervision["id"],
        "audio": sources[0]["source"],
        "start": round(cut_start + supervision["start"], 6),
        "duration": supervision["duration"],
        "channel": channels.index(channel) + 1 if len(channels) > 1 else None,
        "speaker": supervision.get("speaker"),
        "text": supervision.get("text"),
    }


def _is_plain(value: object) -> bool:
    """Whether a value is text, a number or a list of words. The keys and times of a structure are no words."""
    if isinstance(value, list):
        return all(isinstance(item, str | int) for item in value)
    return isinstance(value, str | int | float)


def _as_cell(value: object) -> str:
    return " ".join(map(str, value)) if isinstance(value, list) else str(value).strip()
