"""What a table's headers mean, in the words of Kaldi, lhotse, NeMo, SpeechBrain, Common Voice, Praat and ELAN."""

import re
from collections.abc import Sequence
from typing import NamedTuple

# The headers of each role, the best first. Only letters and digits count, in either case.
_HEADERS = {
    "audio": "audio path file filename wav audiopath audiofile filepath wavfilename audiofilepath audiofilename "
    "wavpath wavfile recording recordingid recoid",
    "text": "text transcript transcription sentence words word label wrd normalizedtext normalizedtranscription "
    "annotation txt",
    "speaker": "speaker speakerid spk clientid spkid speakername spkr spkrid spkname speakerlabel utt2spk talker "
    "talkerid participant participantid",
    "id": "id utterance utteranceid uttid utt segmentid key",
    "channel": "channel chan",
    "tier": "tier tiername",
}
_TIME_HEADERS = {
    "start": "start|begin|beg|onset|tmin|xmin|tbeg|tstart|stime",
    "end": "end|stop|tmax|xmax|tend|etime",
    "duration": "duration|dur|length|tdur",
    "offset": "offset",
}
_UNITS = {
    "seconds": "s|secs?|seconds?|hhmmss(?:ms)?|ssmsec",
    "milliseconds": "ms|msecs?|millis|milliseconds?",
    "samples": "samples?",
}
_TIME = re.compile(r"([0-9]{1,4}:){0,2}([0-9]{1,12}([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]{1,2})?")


class Column(NamedTuple):
    """A column of a table, known by its header."""

    header: str
    unit: str | None = None  # of a time, if the header states one


def find_columns(headers: Sequence[str]) -> dict[str, Column]:
    """The column of each role: audio, text, speaker, id, channel, tier, start, end and duration."""
    by_plain_name = {_plain(header): header for header in reversed(headers)}
    columns = {}
    for role, names in _HEADERS.items():
        matches = [by_plain_name[name] for name in names.split() if name in by_plain_name]
        if matches:
            columns[role] = Column(matches[0])
    for header in headers:
        role_and_column = time_column(header)
        if role_and_column:
            role, column = role_and_column
            columns.setdefault(role, column)
    # NeMo's offset is where a segment starts. Beside an onset, it is where one ends.
    offset = columns.pop("offset", None)
    if offset and "start" not in columns:
        columns["start"] = offset
    elif offset and _plain(columns["start"].header).startswith("onset"):
        columns.setdefault("end", offset)
    return columns


def time_column(header: str) -> tuple[str, Column] | None:
    """The role and the unit of a header such as `start`, `end_ms` or `Begin Time - ss.msec`."""
    plain_header = _plain(header)
    for role, names in _TIME_HEADERS.items():
        stem = rf"(?:segment|seg|utterance|utt|audio|clip|time)?(?:{names})(?:time)?"
        if re.fullmatch(stem, plain_header):
            return role, Column(header)
        for unit, spellings in _UNITS.items():
            if re.fullmatch(rf"{stem}(?:in)?(?:{spellings})", plain_header):
                return role, Column(header, unit)
    return None


def is_time(cell: str) -> bool:
    return bool(_TIME.fullmatch(cell))


def parse_time(cell: str) -> float:
    """The value of a cell that `is_time`: a number with a decimal point or comma, or hours:minutes:seconds."""
    parts = reversed(cell.replace(",", ".").split(":"))
    return sum(float(part) * 60**place for place, part in enumerate(parts))


def _plain(header: str) -> str:
    return re.sub(r"[\W_]", "", header).casefold()
