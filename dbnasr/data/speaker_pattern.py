"""`--speaker-pattern`: a regular expression that finds the speaker in a recording's path."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.data.files import as_id
from dbnasr.data.speakers import confirm_speakers
from dbnasr.support.errors import UserError
from dbnasr.support.text import composed


def find_speaker(pattern: str, name: str) -> str:
    """What the pattern's group matches, or the whole match if it has no group. Empty if nothing matches."""
    try:
        match = re.search(composed(pattern), composed(name))
    except re.error as error:
        raise UserError(f"'{pattern}' is not a regular expression ({error})", "Correct the pattern.") from None
    if not match:
        return ""
    group = match.lastindex or 0
    return as_id(match[group])


def with_speakers(utterances: Sequence[Utterance], pattern: str, listing: Path, folder: Path) -> list[Utterance]:
    """The utterances of a table or a data directory, whose paths start at `folder`, with the pattern's speakers."""
    misses = []  # for each kind of name: how many have no speaker, and the first of those
    for names in _names_to_search(utterances, folder):
        speakers = [find_speaker(pattern, name) for name in names]
        if all(speakers):
            pairs = zip(utterances, speakers, strict=True)
            return confirm_speakers(replace(utterance, speaker=speaker) for utterance, speaker in pairs)
        misses.append((speakers.count(""), names[speakers.index("")]))
    _, name = min(misses, key=lambda miss: miss[0])
    raise UserError(f"the pattern '{pattern}' finds no speaker in '{name}'", "Correct the pattern.", listing)


def _names_to_search(utterances: Sequence[Utterance], folder: Path) -> Iterator[list[str]]:
    """The paths below the folder that all recordings share, then the ids, then longer forms of the paths."""
    paths = [utterance.path for utterance in utterances if utterance.path]
    ids = [utterance.id for utterance in utterances]
    if len(paths) < len(utterances):
        yield ids
        return
    shared_folder = os.path.commonpath([path.parent for path in paths])
    yield [path.relative_to(shared_folder).as_posix() for path in paths]
    yield ids
    yield [Path(os.path.relpath(path, folder)).as_posix() for path in paths]
    yield [path.as_posix() for path in paths]
