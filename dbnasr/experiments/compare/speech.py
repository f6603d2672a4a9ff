"""A task's speech: its corpora, read and checked, their folds, and their joined and noisy copies."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from pathlib import Path

from dbnasr.audio.utterance import AudioOptions, Utterance, names_speakers
from dbnasr.data.datadir import DataDir
from dbnasr.data.importers.layouts import Corpus, open_corpus
from dbnasr.data.joining import join_words
from dbnasr.data.noise import add_noises, deal_conditions
from dbnasr.data.speakers import check_letter_case
from dbnasr.data.subsets import choose_speakers, speaker_folds
from dbnasr.data.words.lexicon import read_lexicons
from dbnasr.data.words.normaliser import Normalisation, respelt
from dbnasr.experiments.compare.language import Several, condition_specs, several
from dbnasr.experiments.compare.noises import Noises, Role, TaskNoises
from dbnasr.experiments.compare.parts import SpeakerSplit, SpeechPart, Unrecorded
from dbnasr.experiments.compare.plan import Plan
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.scoring.references import read_references
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

FOLDS = 5
UNKNOWN_SPEAKER = "(unknown)"  # of a transcript without audio that `utt2spk` does not list


class Speech:
    """Making one reads and checks the lists alone. Joined and noisy audio is written when it is first asked for."""

    def __init__(self, plan: Plan, name: str, folder: Path, audio: AudioOptions) -> None:
        self.plan = plan
        self.name = name
        self.task = task = plan.tasks[name]
        self.folder = folder
        self.audio = audio
        self.conditions = condition_specs(task)
        self.noises = TaskNoises(task)
        self.sources: dict[str, DataDir] = {}
        self._corpora: dict[tuple[str, ...], Corpus] = {}  # by their paths
        self._corpus_parts: dict[tuple[str, ...], SpeechPart] = {}
        self._copies: dict[str, SpeechPart] = {}  # the joined and the noisy ones, by their sources' names

        self.train = self._open("all" if task.data else "train", task.data or task.train)
        self.dev = self._open("dev", task.dev) if task.dev else None
        self.tests: dict[str, list[SpeechPart]] = {}  # by condition
        for condition, spec in self.conditions.items():
            test_sets = [self._open(f"test{len(self.sources)}", path) for path in several(spec.test or task.test)]
            self.tests[condition] = test_sets or [self.train]
        if task.data:
            self.splits = self._folds()
        else:
            self._check_apart()
            self.splits = [SpeakerSplit("test", 1, plan.spec.seed)]

    @property
    def draws(self) -> int:
        """How often the folds were drawn: once for each run, or once for all."""
        return self.splits[-1].draw

    @property
    def lexicons(self) -> list[Path]:
        """Those of the task, or else the one that came with the training corpus."""
        if self.task.lexicon:
            return [Path(path).absolute() for path in several(self.task.lexicon)]
        corpus_lexicon = next(iter(self._corpora.values())).lexicon
        return [Path(corpus_lexicon).absolute()] if corpus_lexicon else []

    @cached_property
    def _vocabulary(self) -> Collection[str]:
        return read_lexicons([*self.lexicons, *several(self.task.test_lexicon)]).pronunciations

    @property
    def tested(self) -> list[Utterance]:
        """The test utterances of the first condition, in all folds of one run."""
        utterances = []
        for part in next(iter(self.tests.values())):
            for split in self.splits:
                if split.draw == 1:
                    utterances += split.test(part).utterances
        return utterances

    @property
    def has_one_training_speaker(self) -> bool:
        """Whether any fold has."""
        return any(len(split.training(self.train).speakers) == 1 for split in self.splits)

    def notes(self) -> Iterator[str]:
        """What a reader of the results must know about the faults of the lists."""
        test_sets = {part.source: part for parts in self.tests.values() for part in parts}
        unrecorded = sum(len(part.unrecorded) for part in test_sets.values())
        if unrecorded:
            yield f"{unrecorded:,} test transcript(s) have no audio, and their words count as deleted."
        blank = [words for words in self.words(self.train) if not words]
        if blank:
            yield f"{len(blank):,} training transcript(s) have no words, and stand for silence."
        untranscribed = 0
        for part in self._corpus_parts.values():
            untranscribed += len(self.sources[part.source].utterances) - len(part.utterances)
        if untranscribed:
            yield f"{untranscribed:,} utterance(s) have no transcript, and are left out."

    def words(self, part: SpeechPart) -> list[Sequence[str]]:
        """The transcript of each utterance."""
        transcripts = self.sources[part.source].transcripts
        return [transcripts[utterance.id] for utterance in part.utterances]

    def is_isolated(self, *parts: SpeechPart) -> bool:
        """Whether no utterance has several words."""
        return all(len(words) <= 1 for part in parts for words in self.words(part))

    def for_training(self, noises: Noises = ()) -> SpeechPart:
        """The training corpus, of which each fold takes its speakers."""
        join = self.task.join
        if join and not join.train:
            transcripts = self.sources[self.train.source].transcripts
            part = self.train.with_ids({name for name, words in transcripts.items() if len(words) == 1})
        else:
            part = self._connected(self.train)
        return self._noisy(part, noises, "training")

    def for_development(self, noises: Noises = ()) -> SpeechPart:
        """The user's development set, or else the training corpus as one, of which each fold holds out a part."""
        return self._noisy(self._connected(self.dev or self.train), noises, "development")

    def for_test(self, condition: str) -> list[SpeechPart]:
        """The condition's test sets, of which each fold takes its speakers."""
        parts = self.tests[condition]
        if self.conditions[condition].joined:
            parts = [self._connected(part) for part in parts]
        return [self._noisy(part, self.noises.of_test(condition), "test") for part in parts]

    def _open(self, role: str, paths: Several | None) -> SpeechPart:
        """Read a corpus once, however many roles it has."""
        key = several(paths)
        if key in self._corpora:
            return self._corpus_parts[key]
        corpus = open_corpus(list(map(Path, key)), self.folder / role, self.task.speaker_pattern)
        self._corpora[key] = corpus
        unrecorded = _unrecorded(corpus)
        spelt = self._respelt({transcript.id: transcript.words for transcript in unrecorded})
        unrecorded = tuple(transcript._replace(words=spelt[transcript.id]) for transcript in unrecorded)
        self._corpus_parts[key] = self._add_source(role, corpus.data, unrecorded)
        blank = [name for name, words in corpus.data.transcripts.items() if not words]
        if blank:
            message = "%s: %d transcript(s) have no words: %s. They stand for silence."
            log.warning(message, corpus.data.path / "text", len(blank), some(blank))
        return self._corpus_parts[key]

    def _respelt(self, transcripts: Mapping[str, Sequence[str]]) -> Transcripts:
        normalisation = Normalisation(bool(self.task.ignore_case), bool(self.task.ignore_punctuation))
        return respelt(transcripts, normalisation, self._vocabulary)

    def _add_source(self, name: str, data: DataDir, unrecorded: tuple[Unrecorded, ...]) -> SpeechPart:
        """Returns the utterances that have transcripts. From here on, their words are spelt as in the lexicons."""
        self.sources[name] = data
        data.transcripts = self._respelt(data.transcripts)
        if not any(data.transcripts.get(utterance.id) for utterance in data.utterances):
            raise UserError("has no transcribed words", "Give each utterance's id and words in `text`.", data.path)
        untranscribed = [utterance.id for utterance in data.utterances if utterance.id not in data.transcripts]
        if untranscribed:
            message = "%s: %d utterance(s) have no transcript, and are left out: %s"
            log.warning(message, data.path, len(untranscribed), some(untranscribed))
        transcribed = [utterance for utterance in data.utterances if utterance.id in data.transcripts]
        return SpeechPart(name, transcribed, unrecorded)

    def _folds(self) -> list[SpeakerSplit]:
        """Each run draws its own folds, so that the runs differ in their training speakers too."""
        speakers = self.train.speakers
        place = Path(several(self.task.data)[0])
        seed = self.plan.spec.seed
        if len(speakers) < 2:
            remedy = "Record more speakers, or name them: in utt2spk, by their folders, or with --speaker-pattern."
            raise UserError("has one speaker, and folds by speaker need at least two", remedy, place)
        if self.plan.hold_out:
            held_out = choose_speakers(self.train.utterances, self.plan.hold_out, seed)
            return [SpeakerSplit("fold1", 1, seed, frozenset(held_out))]
        if (self.task.folds or 0) > len(speakers):
            log.warning("%s has %d speakers, and so makes only as many folds", place, len(speakers))
        count = min(self.task.folds or FOLDS, len(speakers))
        draws = self.plan.spec.runs if count < len(speakers) else 1  # With one speaker a fold, all draws are alike.
        without_audio = [
            transcript.speaker for transcript in self.train.unrecorded if transcript.speaker not in speakers
        ]

        splits = []
        for draw in range(1, draws + 1):
            draw_seed = seed + draw - 1
            folds = speaker_folds(DataDir(place, self.train.utterances), count, draw_seed)
            folds["1"] += without_audio  # Their transcripts too are tested once.
            splits += [
                SpeakerSplit(f"fold{name}", draw, draw_seed, frozenset(tested)) for name, tested in folds.items()
            ]
        return splits

    def _check_apart(self) -> None:
        """No speaker may be on two sides. Where speakers are not named, at least no recording may."""
        test_sets = [part for parts in self.tests.values() for part in parts]
        sides = {
            "training": self.train.utterances,
            "development": self.dev.utterances if self.dev else [],
            "test": [utterance for part in test_sets for utterance in part.utterances],
        }
        for first, second in combinations(sides, 2):
            if not self.task.same_speakers:
                check_letter_case(_named_speakers(sides[first] + sides[second]))
                speakers = _named_speakers(sides[first]) & _named_speakers(sides[second])
                self._refuse_shared("speaker", speakers, first, second)
            recordings = set(map(_recording, sides[first]))
            ids = {utterance.id for utterance in sides[second] if _recording(utterance) in recordings}
            self._refuse_shared("recording", ids, first, second)

    def _refuse_shared(self, kind: str, names: set[str], first: str, second: str) -> None:
        if names:
            problem = f"{len(names)} {second} {kind}(s) are also in the {first} data: {some(sorted(names), 5)}"
            remedy = "Split by speaker with `dbnasr data split`, or give --data for folds."
            raise self.plan.error(self.name, ("test" if second == "test" else "dev",), problem, remedy)

    def _connected(self, part: SpeechPart) -> SpeechPart:
        """As strings, if the task joins single words."""
        if not (self.task.join and self.is_isolated(part)):
            return part
        name = f"{part.source}-joined"
        if name not in self._copies:
            pauses = self.task.join.pauses
            joined = join_words(self._as_data(part), self.folder / name, pauses=pauses, options=self.audio)
            self._copies[name] = self._add_source(name, joined, part.unrecorded)
        return self._copies[name]

    def _noisy(self, part: SpeechPart, noises: Noises, role: Role) -> SpeechPart:
        if not noises:
            return part
        name = f"{part.source}-{self.noises.copy_name(noises, role)}"
        if name not in self._copies:
            conditions = self.noises.conditions(noises, role)
            noisy = add_noises(self._as_data(part), self.folder / name, conditions, self.audio)
            self._copies[name] = self._add_source(name, noisy, part.unrecorded)
            if len(conditions) > 1 and names_speakers(noisy.utterances):
                self.sources[name] = _with_a_speaker_for_each_condition(noisy, len(conditions))
        return self._copies[name]

    def _as_data(self, part: SpeechPart) -> DataDir:
        source = self.sources[part.source]
        return DataDir(source.path, part.utterances, source.origin)


def _with_a_speaker_for_each_condition(data: DataDir, conditions: int) -> DataDir:
    """Features that are normalised by speaker then never pool two noises, just as in the test."""
    dealt = deal_conditions(data.utterances, conditions)
    utterances = []
    for utterance in data.utterances:
        utterances.append(replace(utterance, speaker=f"{utterance.speaker}-{dealt[utterance.id] + 1}"))
    divided = DataDir(data.path, utterances, data.origin)
    divided.transcripts = data.transcripts
    divided.utterance_labels = data.utterance_labels
    return divided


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
            is_taken = name in corpus.data.speakers or name in unrecorded
            key = f"{number}-{name}" if is_taken else name
            speaker = speakers.get(name, UNKNOWN_SPEAKER) if by_speaker else key
            unrecorded[key] = Unrecorded(key, speaker, tuple(part.transcripts[name]))
    return tuple(unrecorded.values())


def _named_speakers(utterances: Iterable[Utterance]) -> set[str]:
    named = [utterance for utterance in utterances if utterance.speaker_confirmed or utterance.speaker != utterance.id]
    return {utterance.speaker for utterance in named}


def _recording(utterance: Utterance) -> tuple[object, ...]:
    return utterance.path or utterance.command or utterance.id, utterance.start, utterance.end
