"""Parts of a task's speech as data directories, with the features of one front end."""

import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from dbnasr.data.datadir import DataDir, read_data_dir, write_data_dir
from dbnasr.data.origin import Origin
from dbnasr.experiments.compare.parts import SpeechPart, Unrecorded
from dbnasr.experiments.compare.speech import Speech
from dbnasr.experiments.compare.systems import System
from dbnasr.features.features import Features
from dbnasr.features.front_end import parse_front_end, with_only_streams
from dbnasr.features.store.carrying import carry_features
from dbnasr.features.store.extraction import extract_features
from dbnasr.features.store.index import FOLDER, read_index
from dbnasr.features.store.reader import load_features
from dbnasr.io.kaldi_text import format_transcripts, read_transcripts
from dbnasr.scoring.references import read_references
from dbnasr.support.atomic import write_text
from dbnasr.support.errors import suggest
from dbnasr.support.output_kinds import Kind
from dbnasr.support.parallel import Executor

FRONT_END = "mfcc"  # for data that has no features


class FeatureSets:
    """For the systems that share a front end. Without one, they take the features that the data has."""

    def __init__(self, speech: Speech, systems: list[System], folder: Path) -> None:
        self.speech = speech
        self.systems = systems
        self.folder = folder
        self._features: dict[str, Features] = {}  # by source
        self._written: set[Path] = set()

        choice = systems[0].front_end
        training_corpus = speech.sources[speech.train.source].path
        stored = read_index(training_corpus / FOLDER)
        stored_front_end = None
        if not choice.source and stored and stored.front_end():
            stored_front_end = load_features(training_corpus).front_end
        self.is_given = bool(choice.source or choice.overrides)  # whether the user chose the front end
        self.config = choice.opened(stored_front_end or FRONT_END)
        self.front_end = parse_front_end(self.config)
        self.imported = [name for name, stream in stored.streams.items() if stream.imported] if stored else []
        if stored and not self.is_given:
            self._check_streams(stored.streams, f"the features of {training_corpus} lack")
        else:
            name = choice.source or FRONT_END
            self._check_streams([*self.front_end.streams, *self.imported], f"the front end {name} lacks")
            self._drop_unobserved_streams()

    def directory(self, part: SpeechPart, folder: Path, executor: Executor) -> Path:
        """Where the part is stored with its features: in `folder`, unless it is a whole source."""
        source = self.speech.sources[part.source]
        whole = self.folder / part.source
        if part.source not in self._features:
            self._features[part.source] = self._extract(source, whole, executor)
        features = self._features[part.source]
        if features.directory == whole and len(part.utterances) == len(features.utterances):
            return whole
        if folder not in self._written:
            origin = Origin(source.labels)
            data = write_data_dir(folder, part.utterances, source.transcripts, origin, source.utterance_labels)
            carry_features(features, data, {*self.front_end.streams, *self.imported} if self.is_given else None)
            self._written.add(folder)
        return folder

    def test_directory(self, part: SpeechPart, folder: Path, executor: Executor) -> Path:
        """The same, with the transcripts that have no audio among the references."""
        directory = self.directory(part, folder, executor)
        if part.unrecorded:
            _list_unrecorded(directory, part.unrecorded)
        return directory

    def _drop_unobserved_streams(self) -> None:
        """They would be computed for each condition, and copied for each fold."""
        topologies = [topology for system in self.systems for topology in system.topologies]
        observed = {str(spec.stream) for topology in topologies for spec in topology.observables.values()}
        if not observed.isdisjoint(self.front_end.streams):  # All may be imported, and a front end needs a stream.
            self.config = with_only_streams(self.config, observed)
            self.front_end = parse_front_end(self.config)

    def _check_streams(self, known: Collection[str], who_lacks_it: str) -> None:
        for topology in (topology for system in self.systems for topology in system.topologies):
            for name, spec in topology.observables.items():
                if spec.stream not in known:
                    problem = f"{name} needs the stream '{spec.stream}', which {who_lacks_it}"
                    remedy = f"{suggest(str(spec.stream), known)} Or give a --front-end that has it."
                    raise topology.error(name, "stream", problem, remedy)

    def _extract(self, source: DataDir, folder: Path, executor: Executor) -> Features:
        """The features of a whole source, for all folds."""
        stored = read_index(source.path / FOLDER)
        if stored and not self.is_given and not source.path.is_relative_to(self.speech.folder):
            # Under a speaker pattern, the speakers are not those that the stored features were computed for.
            same_speakers = source.speakers == read_data_dir(source.path).speakers
            if same_speakers or not stored.computed():
                return load_features(source)
        utterances = [utterance for utterance in source.utterances if utterance.id in source.transcripts]
        data = write_data_dir(folder, utterances, source.transcripts, Origin(source.labels), source.utterance_labels)
        if stored and self.imported:
            carry_features(load_features(source.path), data, self.imported)
        for stream in self.front_end.streams.values():
            _link(stream.files(utterances[0].id, source.path), source.path, folder)
        extract_features(self.config, folder, audio=self.speech.audio, executor=executor)
        return load_features(data)


def _list_unrecorded(test_set: Path, unrecorded: Sequence[Unrecorded]) -> None:
    """Scoring finds no hypothesis for these transcripts, and counts their words as deleted."""
    transcripts = read_transcripts(test_set / "text")
    speakers = read_references(test_set).speakers
    for transcript in unrecorded:
        transcripts[transcript.id] = transcript.words
        speakers[transcript.id] = transcript.speaker
    write_text(test_set / "text", format_transcripts(transcripts), Kind.DATA)
    write_text(test_set / "utt2spk", "".join(f"{name} {speakers[name]}\n" for name in sorted(speakers)), Kind.DATA)


def _link(files: Iterable[Path], source: Path, folder: Path) -> None:
    """Let a front end find, from `folder`, the files that it names from the user's data directory."""
    for file in files:
        if not file.is_relative_to(source):  # It is named by an absolute path.
            continue
        name = file.relative_to(source).parts[0]
        if name == "..":
            continue
        link = folder / name
        if link.is_symlink():
            link.unlink()
        if not link.exists():
            os.symlink((source / name).absolute(), link)
