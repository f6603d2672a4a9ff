"""Each fold as data directories with features, and with its language model."""

import logging
import os
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from dbnasr.data.datadir import DataDir, read_data_dir, write_data_dir
from dbnasr.data.origin import Origin
from dbnasr.data.words.lexicon import Unknown, read_lexicons
from dbnasr.decoding.preparation import grammar_file
from dbnasr.decoding.settings import Settings
from dbnasr.experiments.compare.language import several
from dbnasr.experiments.compare.speech import Speech, SpeechPart, Split, Unrecorded
from dbnasr.experiments.compare.systems import System
from dbnasr.features.features import Features
from dbnasr.features.front_end import parse_front_end
from dbnasr.features.store.carrying import carry_features
from dbnasr.features.store.extraction import extract_features
from dbnasr.features.store.index import FOLDER, StoreIndex, read_index
from dbnasr.features.store.reader import load_features
from dbnasr.io.kaldi_text import format_transcripts, read_transcripts
from dbnasr.lm.estimation import train_lm
from dbnasr.scoring.references import read_references
from dbnasr.support.atomic import write_text
from dbnasr.support.errors import suggest
from dbnasr.support.output_kinds import Kind
from dbnasr.support.parallel import Executor

log = logging.getLogger(__name__)

FRONT_END = "mfcc"  # for data that has no features


class TrainingData(NamedTuple):
    data: Path
    lm: Path | None


class TestSet(NamedTuple):
    condition: str
    name: str
    data: Path
    lexicon: Path | None
    weights: Settings | None  # in place of the tuned ones
    isolated: bool  # whether it is of single words, in a task that joins the others


@dataclass(frozen=True)
class Fold:
    """All paths are absolute, for a cluster's workers."""

    name: str
    training: TrainingData
    tests: list[TestSet]
    development: tuple[TrainingData, Path] | None  # to train and to choose settings on, if any are to be chosen
    lexicons: list[Path]
    unknown: Unknown
    grammar: str | None
    tuned: bool  # whether the language-model weight and the word penalty are among those settings
    beam: float | None


class FoldWriter:
    """For the systems that share a front end. Without one, they take the features that the data has."""

    def __init__(self, speech: Speech, systems: list[System], folder: Path) -> None:
        self.speech, self.systems, self.folder = speech, systems, folder
        (source, overrides), stored = systems[0].front_end, _index(self._train)
        self.given, kept = bool(source or overrides), not source and stored and stored.front_end()
        self.config = systems[0].front_end.opened((kept and load_features(self._train.path).front_end) or FRONT_END)
        self.front_end = parse_front_end(self.config)
        self.imported = [name for name, stream in (stored.streams if stored else {}).items() if stream.imported]
        self._features: dict[str, Features] = {}
        if stored and not self.given:
            self._check_streams(stored.streams, f"the features of {self._train.path} lack")
        else:
            name = source or FRONT_END
            self._check_streams([*self.front_end.streams, *self.imported], f"the front end {name} lacks")

    @property
    def _train(self) -> DataDir:
        return self.speech.sources[self.speech.train.source]

    def write(self, name: str, split: Split, executor: Executor) -> Fold:
        speech, task, folder = self.speech, self.speech.task, self.folder / name
        parts = [part for own in split.tests.values() for part in own]
        grammar = str(file.absolute()) if (file := grammar_file(task.grammar)) else task.grammar
        if not (grammar or task.lm) and speech.is_isolated(split.train):
            grammar = "isolated" if speech.is_isolated(*parts) else "loop"
        lexicons = [Path(path).absolute() for path in several(task.test_lexicon)]

        def training(part: SpeechPart, role: str) -> TrainingData:
            data = self._directory(part, folder / role, executor)
            if task.lm or grammar:
                return TrainingData(data, Path(task.lm).absolute() if task.lm else None)
            said = speech.sources[part.source].transcripts
            words = read_lexicons(known).pronunciations if (known := [*speech.lexicons, *lexicons]) else ()
            train_lm([said[u.id] for u in part.utterances], lm := folder / f"{role}.arpa", lexicon=words)
            return TrainingData(data, lm)

        tests = []
        for condition, own in split.tests.items():
            for index, part in enumerate(own):
                data = self._directory(part, folder / f"test-{part.source}", executor)
                _list_unrecorded(data, part.unrecorded)
                lexicon = lexicons[index % len(lexicons)] if lexicons else None
                label = f"{name}-{index + 1}" if len(own) > 1 else name
                spec = speech.conditions[condition]
                isolated = bool(task.join) and not spec.joined and speech.is_isolated(part)
                tests.append(TestSet(condition, label, data, lexicon, None if isolated else spec.weights, isolated))
        whole, development, tuned = training(split.train, "train"), None, grammar != "isolated"
        if tuned or any(system.choices for system in self.systems):
            if split.development:
                seen, unseen = split.development
                rest = whole if seen is split.train else training(seen, "dev-train")
                development = rest, self._directory(unseen, folder / "dev", executor)
            else:
                log.warning("One training utterance leaves none for development: weights and settings are not tuned")
        unknown = task.unknown or "refuse"
        return Fold(name, whole, tests, development, speech.lexicons, unknown, grammar, tuned, task.beam)

    def _check_streams(self, known: Collection[str], lack: str) -> None:
        for topology in (topology for system in self.systems for topology in system.topologies):
            for name, spec in topology.observables.items():
                if spec.stream not in known:
                    remedy = f"{suggest(str(spec.stream), known)} Or give a --front-end that has it."
                    raise topology.error(
                        name, "stream", f"{name} needs the stream '{spec.stream}', which {lack}", remedy
                    )

    def _directory(self, part: SpeechPart, folder: Path, executor: Executor) -> Path:
        """Where these utterances are stored with their features. A source is analysed once, for all folds."""
        source, whole = self.speech.sources[part.source], self.folder / part.source
        if part.source not in self._features:
            self._features[part.source] = self._analyse(source, whole, executor)
        features = self._features[part.source]
        if features.directory == whole and len(part.utterances) == len(features.utterances):
            return whole
        data = write_data_dir(
            folder, part.utterances, source.transcripts, Origin(source.labels), source.utterance_labels
        )
        carry_features(features, data, self.front_end.streams.keys() | self.imported if self.given else None)
        return folder

    def _analyse(self, source: DataDir, folder: Path, executor: Executor) -> Features:
        stored = _index(source)
        if stored and not self.given and not source.path.is_relative_to(self.speech.folder):
            # Under a speaker pattern, the speakers are not those that the stored features were computed for.
            same_speakers = source.speakers == read_data_dir(source.path).speakers
            if same_speakers or not stored.computed():
                return load_features(source)
        utterances = [utterance for utterance in source.utterances if utterance.id in source.transcripts]
        data = write_data_dir(folder, utterances, source.transcripts, Origin(source.labels), source.utterance_labels)
        if stored and self.imported:
            carry_features(load_features(source.path), data, self.imported)
        streams = self.front_end.streams.values()
        _link((file for stream in streams for file in stream.files(utterances[0].id, source.path)), source.path, folder)
        extract_features(self.config, folder, audio=self.speech.audio, executor=executor)
        return load_features(data)


def _list_unrecorded(test_set: Path, unrecorded: Sequence[Unrecorded]) -> None:
    """Add transcripts without audio to a test set's references, where scoring finds no hypothesis for them."""
    if not unrecorded:
        return
    transcripts = read_transcripts(test_set / "text") | {item.id: item.words for item in unrecorded}
    speakers = read_references(test_set).speakers | {item.id: item.speaker for item in unrecorded}
    write_text(test_set / "text", format_transcripts(transcripts), Kind.DATA)
    write_text(test_set / "utt2spk", "".join(f"{name} {speakers[name]}\n" for name in sorted(speakers)), Kind.DATA)


def _index(data: DataDir) -> StoreIndex | None:
    return read_index(data.path / FOLDER)


def _link(files: Iterable[Path], source: Path, folder: Path) -> None:
    """Let a front end find, from `folder`, the files that it names from the user's data directory."""
    for file in files:
        with suppress(ValueError):  # It is named by an absolute path.
            if (name := file.relative_to(source).parts[0]) != "..":
                if (link := folder / name).is_symlink():
                    link.unlink()
                if not link.exists():
                    os.symlink((source / name).absolute(), link)
