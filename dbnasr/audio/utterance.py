"""Where an utterance's audio is and how to read it. Light enough for the command line to import."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from dbnasr.support.errors import UserError

MAX_RATE = 768_000
# Named as ffmpeg names them; the values are libsndfile's subtype and byte order, and the bytes in a sample.
RAW_ENCODINGS = {
    "s16le": ("PCM_16", "LITTLE", 2),
    "s16be": ("PCM_16", "BIG", 2),
    "s32le": ("PCM_32", "LITTLE", 4),
    "s32be": ("PCM_32", "BIG", 4),
    "f32le": ("FLOAT", "LITTLE", 4),
    "f32be": ("FLOAT", "BIG", 4),
    "u8": ("PCM_U8", "LITTLE", 1),
    "mulaw": ("ULAW", "LITTLE", 1),
    "alaw": ("ALAW", "LITTLE", 1),
}


class AudioError(UserError):
    """One recording is missing, empty, cut or unreadable. A caller may skip it and go on."""


@dataclass(frozen=True)
class RawFormat:
    """The format of headerless mono samples, written as `8000:s16be`."""

    rate: int
    encoding: str

    @classmethod
    def parse(cls, text: str) -> "RawFormat":
        match = re.fullmatch(r"([0-9]{1,7}):(\w+)", text.strip().lower())
        if not match or match[2] not in RAW_ENCODINGS or not 0 < int(match[1]) <= MAX_RATE:
            remedy = f"Write RATE:ENCODING, such as 8000:s16be. The encodings are {', '.join(RAW_ENCODINGS)}."
            raise UserError(f"'{text}' is not a format of headerless audio", remedy)
        return cls(int(match[1]), match[2])

    def __str__(self) -> str:
        return f"{self.rate}:{self.encoding}"


@dataclass(frozen=True)
class AudioOptions:
    """The user's choices on reading audio."""

    channel: int | None = None  # counted from 1; None is the first, with a notice if there are more
    raw: RawFormat | None = None  # for files without a header
    allow_commands: bool = False


@dataclass(frozen=True)
class Utterance:
    """A recording, or a segment of one. With imported features it has neither a path nor a command."""

    id: str
    speaker: str
    path: Path | None = None  # absolute
    command: str | None = None  # a shell command that prints the recording
    recording: str | None = None  # the recording's id, if this is a segment
    start: float = 0.0  # seconds
    end: float | None = None  # seconds; None is the end of the recording
    raw: RawFormat | None = None  # the format, if the data directory says that its files have no header
    channel: int | None = None  # counted from 1, if `segments` names one; it overrides the user's choice
    offset: int | None = None  # of the recording's first byte, if `path` is one of Kaldi's archives
    speaker_confirmed: bool = field(default=False, compare=False)  # a real speaker, even if named like the file

    @property
    def is_segment(self) -> bool:
        return bool(self.recording or self.start or self.end or self.channel)


def names_speakers(utterances: Iterable[Utterance]) -> bool:
    """Whether any speaker is known. An utterance without one stands for its own, in the `utt2spk` that we write too."""
    return any(utterance.speaker != utterance.id for utterance in utterances)
