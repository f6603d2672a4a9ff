"""Parts of a corpus, and their division into what is trained on, tuned on and tested."""

import math
import random
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from dbnasr.audio.utterance import Utterance
from dbnasr.data.subsets import choose_speakers

DEVELOPMENT_PERCENT = 20  # of a fold's training speakers


class Unrecorded(NamedTuple):
    """A transcript without audio. In a test its words count as deleted, as they do in `dbnasr score`."""

    id: str
    speaker: str
    words: tuple[str, ...]


class SpeechPart(NamedTuple):
    """Some transcribed utterances of a source: a corpus, or a joined or noisy copy of one."""

    source: str
    utterances: list[Utterance]
    unrecorded: tuple[Unrecorded, ...] = ()

    @property
    def speakers(self) -> set[str]:
        return {utterance.speaker for utterance in self.utterances}

    @property
    def ids(self) -> set[str]:
        return {utterance.id for utterance in self.utterances}

    def by(self, speakers: Collection[str]) -> "SpeechPart":
        """What these speakers said."""
        utterances = [utterance for utterance in self.utterances if utterance.speaker in speakers]
        unrecorded = tuple(transcript for transcript in self.unrecorded if transcript.speaker in speakers)
        return SpeechPart(self.source, utterances, unrecorded)

    def with_ids(self, ids: Collection[str]) -> "SpeechPart":
        return SpeechPart(self.source, [utterance for utterance in self.utterances if utterance.id in ids])


class HeldOut(NamedTuple):
    """A fold's training speech, divided for development. The ids hold for every noisy copy."""

    training_ids: set[str]
    development_ids: set[str]


@dataclass(frozen=True)
class SpeakerSplit:
    """Who is tested in one fold."""

    name: str
    draw: int  # from 1: which of the random divisions into folds it belongs to
    seed: int
    test_speakers: frozenset[str] | None = None  # None if the user gave the training and the test speech

    def training(self, part: SpeechPart) -> SpeechPart:
        return part.by(part.speakers.difference(self.test_speakers or ()))

    def test(self, part: SpeechPart) -> SpeechPart:
        return part if self.test_speakers is None else part.by(self.test_speakers)

    def held_out(self, training: SpeechPart, connected: SpeechPart) -> HeldOut | None:
        """A fifth of the training speakers, or of the utterances of a single one. None if that leaves no training.

        `connected` is the training corpus as it is tested, which may be joined where `training` is not.
        """
        training = self.training(training)
        if len(training.speakers) > 1:
            speakers = set(choose_speakers(training.utterances, f"{DEVELOPMENT_PERCENT}%", self.seed))
            return HeldOut(training.by(training.speakers - speakers).ids, connected.by(speakers).ids)
        spoken = connected.by(training.speakers).utterances
        count = math.ceil(len(spoken) * DEVELOPMENT_PERCENT / 100)
        development_ids = {utterance.id for utterance in random.Random(self.seed).sample(spoken, count)}
        training_ids = training.ids - development_ids
        return HeldOut(training_ids, development_ids) if training_ids else None
