"""A fold as a trial needs it: the directories to train, to tune and to test on, and the language model."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from dbnasr.data.words.lexicon import read_lexicons
from dbnasr.decoding.preparation import grammar_file
from dbnasr.decoding.settings import Settings
from dbnasr.experiments.compare.feature_sets import FeatureSets
from dbnasr.experiments.compare.language import several
from dbnasr.experiments.compare.noises import Noises
from dbnasr.experiments.compare.parts import HeldOut, SpeakerSplit, SpeechPart
from dbnasr.lm.estimation import train_lm
from dbnasr.support.bounds import Unknown
from dbnasr.support.parallel import Executor

log = logging.getLogger(__name__)


class TrainingData(NamedTuple):
    data: Path
    lm: Path | None
    utterances: int


class TestSet(NamedTuple):
    condition: str
    name: str
    data: Path
    lexicon: Path | None
    weights: Settings | None  # in place of the tuned ones
    isolated: bool  # whether it is of single words, in a task that joins the others

    @property
    def takes_tuned_weights(self) -> bool:
        return not self.isolated and (self.weights is None or self.weights.lm_weight is None)


class DevelopmentSet(NamedTuple):
    label: str  # of its noise; empty for the speech as it is
    data: Path


class Development(NamedTuple):
    """What settings are chosen on."""

    training: TrainingData  # without the development speakers
    sets: dict[str, DevelopmentSet]  # by test condition; conditions of one noise share a set


@dataclass(frozen=True)
class Fold:
    """All paths are absolute, for a cluster's workers."""

    name: str
    draw: int  # as in `SpeakerSplit`
    training: TrainingData
    tests: list[TestSet]
    development: Development | None  # None if nothing is to be chosen
    lexicons: list[Path]
    unknown: Unknown
    ignore_case: bool
    grammar: str | None
    beam: float | None

    @property
    def is_tuned(self) -> bool:
        """Whether the language-model weight and the word penalty are chosen. Single words need neither."""
        return self.development is not None and self.grammar != "isolated"


class FoldWriter:
    """Writes one fold with one front end."""

    def __init__(self, sets: FeatureSets, split: SpeakerSplit, executor: Executor) -> None:
        self.sets = sets
        self.speech = sets.speech
        self.task = sets.speech.task
        self.split = split
        self.executor = executor
        self.folder = sets.folder / split.name if split.draw == 1 else sets.folder / f"run{split.draw}" / split.name
        self.test_lexicons = [Path(path).absolute() for path in several(self.task.test_lexicon)]

    def write(self, noises: Noises) -> Fold:
        """The fold of the systems that train in these noises."""
        part = self.split.training(self.speech.for_training(noises))
        training = self._training_data(part, "train", noises)
        development = None
        if self._grammar != "isolated" or any(system.choices for system in self.sets.systems):
            development = self._development(part, training, noises)
        return Fold(
            name=self.split.name,
            draw=self.split.draw,
            training=training,
            tests=self._tests,
            development=development,
            lexicons=self.speech.lexicons,
            unknown=self.task.unknown or "refuse",
            ignore_case=bool(self.task.ignore_case),
            grammar=self._grammar,
            beam=self.task.beam,
        )

    @cached_property
    def _grammar(self) -> str | None:
        """None where a language model decides what may be said."""
        file = grammar_file(self.task.grammar)
        if file:
            return str(file.absolute())
        training = self.split.training(self.speech.for_training())
        if self.task.grammar or self.task.lm or not self.speech.is_isolated(training):
            return self.task.grammar
        tested = [part for condition in self.speech.conditions for part in self._test_parts(condition)]
        return "isolated" if self.speech.is_isolated(*tested) else "loop"

    def _training_data(self, part: SpeechPart, role: str, noises: Noises) -> TrainingData:
        data = self._directory(part, role, noises)
        lm = None
        if self.task.lm:
            lm = Path(self.task.lm).absolute()
        elif not self._grammar:
            lm = self.folder / f"{role}.arpa"
            lexicons = [*self.speech.lexicons, *self.test_lexicons]
            vocabulary = read_lexicons(lexicons).pronunciations if lexicons else ()
            train_lm(self.speech.words(part), lm, lexicon=vocabulary)
        return TrainingData(data, lm, len(part.utterances))

    def _development(self, part: SpeechPart, training: TrainingData, noises: Noises) -> Development | None:
        if self.speech.dev:
            return Development(training, self._development_sets)
        if self._held_out is None:
            log.warning("One training utterance leaves none for development: weights and settings are not tuned")
            return None
        rest = part.with_ids(self._held_out.training_ids)
        return Development(self._training_data(rest, "dev-train", noises), self._development_sets)

    @cached_property
    def _held_out(self) -> HeldOut | None:
        """None if the user gave a development set. Only a fold that tunes needs to know its speakers."""
        if self.speech.dev:
            return None
        return self.split.held_out(self.speech.for_training(), self.speech.for_development())

    @cached_property
    def _development_sets(self) -> dict[str, DevelopmentSet]:
        sets = {}
        for condition in self.speech.conditions:
            noises = self.speech.noises.of_development(condition)
            part = self.speech.for_development(noises)
            if self._held_out:
                part = part.with_ids(self._held_out.development_ids)
            sets[condition] = DevelopmentSet(self.speech.noises.label(noises), self._directory(part, "dev", noises))
        return sets

    @cached_property
    def _tests(self) -> list[TestSet]:
        tests = []
        for condition, spec in self.speech.conditions.items():
            parts = self._test_parts(condition)
            for index, part in enumerate(parts):
                name = f"{self.split.name}-{index + 1}" if len(parts) > 1 else self.split.name
                data = self.sets.test_directory(part, self.folder / f"test-{part.source}", self.executor)
                lexicon = self.test_lexicons[index % len(self.test_lexicons)] if self.test_lexicons else None
                isolated = bool(self.task.join) and not spec.joined and self.speech.is_isolated(part)
                tests.append(TestSet(condition, name, data, lexicon, None if isolated else spec.weights, isolated))
        return tests

    def _test_parts(self, condition: str) -> list[SpeechPart]:
        return [self.split.test(part) for part in self.speech.for_test(condition)]

    def _directory(self, part: SpeechPart, role: str, noises: Noises) -> Path:
        name = f"{role}-in-{self.speech.noises.label(noises)}" if noises else role
        return self.sets.directory(part, self.folder / name, self.executor)
