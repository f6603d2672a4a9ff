"""A task's speech: who is heard in training, who in development and who in the test, in each fold."""

import logging
import math
import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from dbnasr.audio.utterance import AudioOptions, Utterance, names_speakers
from dbnasr.data import noise
from dbnasr.data.datadir import DataDir
from dbnasr.data.importers.layouts import Corpus, open_corpus
from dbnasr.data.joining import join_words
from dbnasr.data.speakers import check_letter_case
from dbnasr.data.subsets import choose_speakers, speaker_folds
from dbnasr.data.words.lexicon import read_lexicons
from dbnasr.data.words.normaliser import Normalisation, respelt
from dbnasr.experiments.compare.language import Several, condition_specs, several
from dbnasr.experiments.compare.plan import Plan
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.scoring.references import read_references
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

FOLDS = 5
DEVELOPMENT = "20%"  # of a fold's training speakers
UNKNOWN_SPEAKER = "(unknown)"  # of a transcript without audio that `utt2spk` does not list


class Unrecorded(NamedTuple):
    """A transcript without audio. In a test its words count as deleted, as they do in `dbnasr score`."""

    id: str
    speaker: str
    words: tuple[str, ...]


class SpeechPart(NamedTuple):
    """Some transcribed utterances of a source."""

    source: str
    utterances: list[Utterance]
    unrecorded: tuple[Unrecorded, ...] = ()

    @property
    def speakers(self) -> set[str]:
        return {utterance.speaker for utterance in self.utterances}

    def of(self, speakers: Collection[str], wanted: bool = True) -> "SpeechPart":
        """The part that these speakers said or, if not `wanted`, the rest."""
        utterances = [item for item in self.utterances if (item.speaker in speakers) == wanted]
        unrecorded = tuple(item for item in self.unrecorded if (item.speaker in speakers) == wanted)
        return SpeechPart(self.source, utterances, unrecorded)


@dataclass
class Split:
    """One fold."""

    train: SpeechPart
    tests: dict[str, list[SpeechPart]]  # by condition: its test sets
    dev: SpeechPart | None  # the user's development set
    train_as_dev: SpeechPart  # the training speakers' speech, joined or noisy as a development set would be
    seed: int

    @cached_property
    def development(self) -> tuple[SpeechPart, SpeechPart] | None:
        """What to train and to tune on; None with one training utterance. Only a fold that tunes needs its speakers."""
        if self.dev:
            return self.train, self.dev
        if len(self.train.speakers) == 1:
            return self._development_of_one_speaker()
        speakers = set(choose_speakers(self.train.utterances, DEVELOPMENT, self.seed))
        return self.train.of(speakers, False), self.train_as_dev.of(speakers)

    def _development_of_one_speaker(self) -> tuple[SpeechPart, SpeechPart] | None:
        """No other voice can be held out, so a fifth of the utterances are."""
        spoken = self.train_as_dev.of(self.train.speakers).utterances
        held_out = random.Random(self.seed).sample(spoken, math.ceil(len(spoken) / 5))
        held_out_ids = {utterance.id for utterance in held_out}
        rest = [utterance for utterance in self.train.utterances if utterance.id not in held_out_ids]
        if not rest:
            return None
        return SpeechPart(self.train.source, rest), SpeechPart(self.train_as_dev.source, held_out)


class Speech:
    """Reading checks the lists alone. The audio of the test conditions is written when the splits are asked for."""

    def __init__(self, plan: Plan, name: str, folder: Path, audio: AudioOptions) -> None:
        self.plan, self.name, self.task, self.folder, self.audio = plan, name, plan.tasks[name], folder, audio
        self.conditions = condition_specs(self.task)
        self.sources: dict[str, DataDir] = {}
        self._opened: dict[tuple[str, ...], Corpus] = {}
        self._selections: dict[tuple[str, ...], SpeechPart] = {}
        task = self.task
        self.train = self._open("all" if task.data else "train", task.data or task.train)
        self.dev = self._open("dev", task.dev) if task.dev else None
        self.tests = {
            key: [self._open(f"test{len(self.sources)}", path) for path in several(spec.test or task.test)]
            or [self.train]
            for key, spec in self.conditions.items()
        }
        self.groups = self._folds() if task.data else None
        if not task.data:
            self._check_apart()

    @property
    def lexicons(self) -> list[Path]:
        """Those of the task, or else the one that came with the training corpus."""
        corpus_lexicon = next(iter(self._opened.values())).lexicon
        return [Path(path).absolute() for path in several(self.task.lexicon) or filter(None, [corpus_lexicon])]

    @cached_property
    def _vocabulary(self) -> Collection[str]:
        return read_lexicons([*self.lexicons, *several(self.task.test_lexicon)]).pronunciations

    @property
    def tested(self) -> list[Utterance]:
        """The test utterances of the first condition, in all folds."""
        parts = next(iter(self.tests.values()))
        if self.groups:
            parts = [part.of(set().union(*self.groups.values())) for part in parts]
        return [utterance for part in parts for utterance in part.utterances]

    @property
    def has_one_training_speaker(self) -> bool:
        """Whether any fold has."""
        return any(len(self.train.speakers - tested) == 1 for tested in (self.groups or {"": set()}).values())

    def notes(self) -> Iterator[str]:
        """What a reader of the results must know about the faults of the lists."""
        test_sets = {part.source: part for parts in self.tests.values() for part in parts}
        unrecorded = sum(len(part.unrecorded) for part in test_sets.values())
        if unrecorded:
            yield f"{unrecorded:,} test transcript(s) have no audio, and their words count as deleted."
        transcripts = self.sources[self.train.source].transcripts
        blank = sum(not transcripts[utterance.id] for utterance in self.train.utterances)
        if blank:
            yield f"{blank:,} training transcript(s) have no words, and stand for silence."
        untranscribed = 0
        for part in self._selections.values():
            untranscribed += len(self.sources[part.source].utterances) - len(part.utterances)
        if untranscribed:
            yield f"{untranscribed:,} utterance(s) have no transcript, and are left out."

    def is_isolated(self, *selections: SpeechPart) -> bool:
        return all(
            len(self.sources[part.source].transcripts[u.id]) <= 1 for part in selections for u in part.utterances
        )

    def splits(self) -> dict[str, Split]:
        train, join = self.train, self.task.join
        heard = self._connected(train)
        if join and not join.train:
            words = self.sources[train.source].transcripts
            train = train._replace(utterances=[item for item in train.utterances if len(words[item.id]) == 1])
        elif join:
            train = heard
        dev = self.dev and self._noisy(self.task.dev_condition, self._connected(self.dev))
        heard = heard if dev else self._noisy(self.task.dev_condition, heard)
        tests = {
            key: [self._noisy(key, self._connected(part) if self.conditions[key].joined else part) for part in own]
            for key, own in self.tests.items()
        }
        if not self.groups:
            return {"test": Split(train, tests, dev, heard, self.plan.spec.seed)}
        splits = {}
        for name, speakers in self.groups.items():
            seen = train.of(speakers, False)
            own = {key: [part.of(speakers) for part in parts] for key, parts in tests.items()}
            splits[f"fold{name}"] = Split(seen, own, None, heard, self.plan.spec.seed)
        return splits

    def _open(self, role: str, paths: Several | None) -> SpeechPart:
        """Read a corpus once, however many roles it has."""
        key = several(paths)
        if key not in self._opened:
            corpus = open_corpus(list(map(Path, key)), self.folder / role, self.task.speaker_pattern)
            self._opened[key] = corpus
            self.sources[role] = corpus.data
            unrecorded = _unrecorded(corpus)
            spelt = self._respelt({item.id: item.words for item in unrecorded})
            unrecorded = tuple(item._replace(words=spelt[item.id]) for item in unrecorded)
            self._selections[key] = self._transcribed(role)._replace(unrecorded=unrecorded)
            blank = [name for name, words in corpus.data.transcripts.items() if not words]
            if blank:
                message = "%s: %d transcript(s) have no words: %s. They stand for silence."
                log.warning(message, corpus.data.path / "text", len(blank), some(blank))
        return self._selections[key]

    def _respelt(self, transcripts: Mapping[str, Sequence[str]]) -> Transcripts:
        normalisation = Normalisation(bool(self.task.ignore_case), bool(self.task.ignore_punctuation))
        return respelt(transcripts, normalisation, self._vocabulary)

    def _transcribed(self, source: str) -> SpeechPart:
        """The utterances that have transcripts. From here on, the source's words are spelt as in the lexicons."""
        data = self.sources[source]
        data.transcripts = self._respelt(data.transcripts)
        if not any(data.transcripts.get(name) for name in data.speakers):
            raise UserError("has no transcribed words", "Give each utterance's id and words in `text`.", data.path)
        if bare := [name for name in data.speakers if name not in data.transcripts]:
            log.warning(
                "%s: %d utterance(s) have no transcript, and are left out: %s", data.path, len(bare), some(bare)
            )
        return SpeechPart(source, [item for item in data.utterances if item.id in data.transcripts])

    def _folds(self) -> dict[str, set[str]]:
        """The test speakers of each fold, by its name."""
        speakers = len(self.train.speakers)
        place = several(self.task.data)[0]
        if speakers < 2:
            remedy = "Record more speakers, or name them: in utt2spk, by their folders, or with --speaker-pattern."
            raise UserError("has one speaker, and folds by speaker need at least two", remedy, place)
        if self.plan.hold_out:
            return {"1": set(choose_speakers(self.train.utterances, self.plan.hold_out, self.plan.spec.seed))}
        if (self.task.folds or 0) > speakers:
            log.warning("%s has %d speakers, and so makes only as many folds", place, speakers)
        data = DataDir(Path(place), self.train.utterances)
        groups = speaker_folds(data, min(self.task.folds or FOLDS, speakers), self.plan.spec.seed)
        folds = {name: set(group) for name, group in groups.items()}
        unheard_speakers = {item.speaker for item in self.train.unrecorded} - self.train.speakers
        next(iter(folds.values())).update(unheard_speakers)  # Their transcripts too are tested once.
        return folds

    def _check_apart(self) -> None:
        """Where speakers are not named, at least no recording may be on two sides."""
        sides = {"training": [self.train], "development": [self.dev] if self.dev else []}
        sides["test"] = [part for parts in self.tests.values() for part in parts]
        for first, second in combinations(sides, 2):
            one = [item for part in sides[first] for item in part.utterances]
            other = [item for part in sides[second] for item in part.utterances]
            shared: set[str] = set()
            if not self.task.same_speakers:
                check_letter_case(_named_speakers(one + other))
                shared = _named_speakers(one) & _named_speakers(other)
            heard = set(map(_recording, one))
            for kind, names in ("speaker", shared), ("recording", {u.id for u in other if _recording(u) in heard}):
                if names:
                    problem = f"{len(names)} {second} {kind}(s) are also in the {first} data: {some(sorted(names), 5)}"
                    remedy = "Split by speaker with `dbnasr data split`, or give --data for folds."
                    raise self.plan.error(self.name, ("test" if second == "test" else "dev",), problem, remedy)

    def _connected(self, part: SpeechPart) -> SpeechPart:
        if not (self.task.join and self.is_isolated(part)):
            return part
        if (name := f"{part.source}-joined") not in self.sources:
            pauses = self.task.join.pauses
            self.sources[name] = join_words(self._listed(part), self.folder / name, pauses=pauses, options=self.audio)
        return self._transcribed(name)._replace(unrecorded=part.unrecorded)

    def _noisy(self, condition: str | None, part: SpeechPart) -> SpeechPart:
        if condition is None or (spec := self.conditions[condition]).snr is None:
            return part
        name, mixture = (
            f"{part.source}-{condition}",
            noise.Condition(spec.noise or "white", spec.snr, spec.band, spec.filter),
        )
        self.sources[name] = noise.add_noise(self._listed(part), self.folder / name, mixture, self.audio)
        return self._transcribed(name)._replace(unrecorded=part.unrecorded)

    def _listed(self, part: SpeechPart) -> DataDir:
        source = self.sources[part.source]
        return DataDir(source.path, part.utterances, source.origin)


def _unrecorded(corpus: Corpus) -> tuple[Unrecorded, ...]:
    """The corpus's transcripts that have no audio."""
    by_speaker = names_speakers(corpus.data.utterances)
    unrecorded: dict[str, Unrecorded] = {}
    for number, part in enumerate(corpus.parts or [corpus.data], 1):
        names = [name for name in part.transcripts if name not in part.speakers]
        if not names:
            continue
        log.warning("%s: %d transcript(s) have no audio: %s", part.path / "text", len(names), some(names))
        speakers = read_references(part.path).speakers
        for name in names:
            key = f"{number}-{name}" if name in corpus.data.speakers or name in unrecorded else name
            speaker = speakers.get(name, UNKNOWN_SPEAKER) if by_speaker else key
            unrecorded[key] = Unrecorded(key, speaker, tuple(part.transcripts[name]))
    return tuple(unrecorded.values())


def _named_speakers(utterances: list[Utterance]) -> set[str]:
    return {item.speaker for item in utterances if item.speaker_confirmed or item.speaker != item.id}


def _recording(utterance: Utterance) -> tuple[object, ...]:
    return utterance.path or utterance.command or utterance.id, utterance.start, utterance.end
