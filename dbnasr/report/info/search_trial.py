"""The file that `search` wrote for each trial up to release 2.0. Nothing writes one now, and `info` shows it."""

import re
from pathlib import Path

import msgspec

from dbnasr.support.text import read_bytes
from dbnasr.support.versioned import JsonFormat

FORMAT = JsonFormat("dbnasr-trial", 1, "Run `dbnasr search` again: it does not need this file.")

_SIGNATURE = re.compile(rb'\s*\{\s*"format"\s*:\s*"dbnasr-trial"')


class SearchTrial(msgspec.Struct, frozen=True):
    """What a topology scored on one fold's held-out speakers, or why it could not be run."""

    losses: list[float | None] = []  # by utterance: word errors, or -log p(frames | words); None if no path fits
    parameters: int = 0
    refusal: str = ""


class _SearchTrialFile(msgspec.Struct):
    trial: SearchTrial


def is_search_trial(path: Path | str) -> bool:
    """Whether a file starts as a trial does, whole or not."""
    try:
        with open(path, "rb") as file:
            return _SIGNATURE.match(file.read(64)) is not None
    except OSError:
        return False


def read_search_trial(path: Path | str) -> SearchTrial:
    return FORMAT.decode(read_bytes(Path(path)), _SearchTrialFile, path).trial
