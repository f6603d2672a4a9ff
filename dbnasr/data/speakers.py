"""Whether utterances' speakers are known well enough to keep a voice on one side of a split.

Where nobody said who spoke, the name of the utterance or of its recording stands in for the speaker, as in Kaldi.
"""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from dbnasr.audio.utterance import Utterance
from dbnasr.support.errors import UserError, some

_NAME_THE_SPEAKERS = (
    "Name the speakers in utt2spk, or find them in the files' paths with --speaker-pattern REGEX."
    " If each file is truly another voice, say so with --speaker-pattern '.*'."
)
# Stored directories may have a stand-in that kept its name while `combine --prefix`, `add-noise` or `join` made new
# ids or recordings. These are what such ids add to the name, and the folder that holds the audio of the last two.
_SOURCE_NUMBERS = re.compile(r"([0-9]+-)+")
_SEGMENT_OR_STRING = re.compile(r"(-[0-9]{8}|_joined_0001)$")
_GENERATED_AUDIO = re.compile(r"/audio/[0-9a-f]{12}/[^/]+$")


def unknown_speakers(utterances: Iterable[Utterance]) -> set[str]:
    """The names that only stand in for a speaker."""
    speakers = set()
    known = set()
    for utterance in utterances:
        speakers.add(utterance.speaker)
        if utterance.speaker in known:
            continue
        if utterance.speaker_confirmed or not _has_stand_in(utterance):
            known.add(utterance.speaker)
    return speakers - known


def confirm_speakers(utterances: Iterable[Utterance]) -> list[Utterance]:
    """The utterances, with the user's word that their speakers are real even where they are named like a file."""
    return [replace(utterance, speaker_confirmed=True) for utterance in utterances]


def needs_confirmation(utterances: Collection[Utterance]) -> bool:
    """Whether all speakers are known, though the names of some do not show it."""
    if not any(utterance.speaker_confirmed for utterance in utterances) or unknown_speakers(utterances):
        return False
    unconfirmed = (replace(utterance, speaker_confirmed=False) for utterance in utterances)
    return bool(unknown_speakers(unconfirmed))


def check_speakers(utterances: Collection[Utterance], path: Path | None = None) -> None:
    """Refuse to split by speaker where one voice could have several names."""
    speakers = {utterance.speaker for utterance in utterances}
    unknown = unknown_speakers(utterances)
    if unknown:
        problem = (
            f"{len(unknown)} of {len(speakers)} speaker(s) are only the name of an utterance or a recording"
            f" ({some(sorted(unknown), 3)}), so one voice could be on both sides of a split"
        )
        raise UserError(problem, _NAME_THE_SPEAKERS, path)
    check_letter_case(speakers, path)


def check_letter_case(speakers: Iterable[str], path: Path | None = None) -> None:
    """Refuse names such as `Theo` and `theo`, which may be one speaker or two."""
    spellings = defaultdict(set)
    for speaker in speakers:
        spellings[speaker.casefold()].add(speaker)
    ambiguous = [" and ".join(map(repr, sorted(names))) for names in spellings.values() if len(names) > 1]
    if ambiguous:
        problem = f"speakers' names are ambiguous, as they differ only in letter case: {some(sorted(ambiguous), 3)}"
        raise UserError(problem, "Spell one person's name in one way, and give two people different names.", path)


def _has_stand_in(utterance: Utterance) -> bool:
    """Whether the speaker is the name of the utterance or its recording, less what dbnasr may have added to it."""
    speaker = utterance.speaker
    file = utterance.path.as_posix() if utterance.path else ""
    names = [utterance.id]
    if utterance.recording:
        names.append(utterance.recording)
    if _GENERATED_AUDIO.search(file):
        names.append(_SEGMENT_OR_STRING.sub("", utterance.id))
    if speaker in names:
        return True
    numbered = [name for name in names if name.endswith(speaker) and _SOURCE_NUMBERS.fullmatch(name[: -len(speaker)])]
    # In `7-ann` the number is no source's if it comes from the file's path, as in `7-ann.wav` or `7/ann.wav`.
    path_as_id = os.path.splitext(file)[0].replace("/", "-")
    return any(not path_as_id.endswith(f"-{name}") for name in numbered)
