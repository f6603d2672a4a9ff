"""`origin.json`: what dbnasr knows of a data directory that it wrote, beyond Kaldi's files."""

from dataclasses import asdict, dataclass
from pathlib import Path

import msgspec

from dbnasr.support.errors import UserError
from dbnasr.support.text import read_text

ORIGIN_FILE = "origin.json"
FORMAT = "dbnasr-data"
VERSION = 1


@dataclass(frozen=True)
class Origin:
    labels: tuple[str, ...] = ()  # "generated" for a synthesiser's speech, "joined" for strings made of single words
    raw: str | None = None  # the format of headerless audio, as `--raw` takes it
    fingerprint: str | None = None  # of the inputs and settings, if the directory holds audio that dbnasr made
    speakers_confirmed: bool = False  # the speakers are real, though some are named like their files


@dataclass
class _Header:
    format: str
    version: int


def read_origin(directory: Path) -> Origin:
    """A data directory's origin; a blank one if it has no such file."""
    path = directory / ORIGIN_FILE
    if not path.exists():
        return Origin()
    text = read_text(path, max_bytes=1 << 20)
    try:
        header = msgspec.json.decode(text, type=_Header)
        if header.format != FORMAT:
            raise UserError(f"is not in the format {FORMAT}", "Move it out of the data directory.", path)
        if header.version > VERSION:
            problem = f"is in version {header.version} of {FORMAT}, and this dbnasr reads up to version {VERSION}"
            raise UserError(problem, "Upgrade dbnasr.", path)
        return msgspec.json.decode(text, type=Origin)
    except (msgspec.DecodeError, RecursionError) as error:
        raise UserError(f"is damaged ({error})", "Remove the data directory and make it again.", path) from None


def format_origin(origin: Origin) -> str:
    """The content of `origin.json`."""
    fields = {key: value for key, value in asdict(origin).items() if value}
    return msgspec.json.format(msgspec.json.encode({"format": FORMAT, "version": VERSION} | fields)).decode() + "\n"
