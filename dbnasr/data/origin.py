"""`origin.json`: what dbnasr knows of a data directory that it wrote, beyond Kaldi's files."""

from dataclasses import asdict, dataclass
from pathlib import Path

import msgspec

from dbnasr.support.text import read_text
from dbnasr.support.versioned import JsonFormat

ORIGIN_FILE = "origin.json"
_MAX_BYTES = 1 << 20
FORMAT = JsonFormat("dbnasr-data", 1, "Move it out of the data directory, or make that again with --force.")


@dataclass(frozen=True)
class Origin:
    labels: tuple[str, ...] = ()  # "generated" for a synthesiser's speech, "joined" for strings made of single words
    raw: str | None = None  # the format of headerless audio, as `--raw` takes it
    fingerprint: str | None = None  # of the inputs and settings, if the directory holds audio that dbnasr made
    speakers_confirmed: bool = False  # the speakers are real, though some are named like their files


def read_origin(directory: Path) -> Origin:
    """A data directory's origin; a blank one if it has no such file."""
    path = directory / ORIGIN_FILE
    if not path.exists():
        return Origin()
    return FORMAT.decode(read_text(path, max_bytes=_MAX_BYTES), Origin, path)


def format_origin(origin: Origin) -> str:
    """The content of `origin.json`."""
    fields = {key: value for key, value in asdict(origin).items() if value}
    compact = msgspec.json.encode(FORMAT.header() | fields)
    return msgspec.json.format(compact).decode() + "\n"
