"""What `align` works on: a model, with the features and the transcripts of a data directory, a corpus or one file."""

import logging
import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dbnasr.audio.utterance import AudioOptions, Utterance
from dbnasr.data.datadir import DataDir, read_data_dir, write_data_dir
from dbnasr.data.files import as_id
from dbnasr.data.ids import with_id
from dbnasr.data.importers.layouts import is_data_dir, open_corpus
from dbnasr.decoding.recognize import features_of_files
from dbnasr.engine.compatibility import as_trained
from dbnasr.features.features import Features
from dbnasr.features.front_end import parse_front_end, with_only_streams
from dbnasr.features.store.extraction import extract_features
from dbnasr.features.store.index import FOLDER, INDEX
from dbnasr.features.store.reader import load_features
from dbnasr.features.tracks import stored_options
from dbnasr.htk.front_ends import open_front_end
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.support.config import Config
from dbnasr.support.errors import UserError, some
from dbnasr.support.messages import collected_warnings, warnings_once
from dbnasr.support.parallel import Executor
from dbnasr.support.text import composed, split_fields

log = logging.getLogger(__name__)

DEFAULT_FRONT_ENDS = ("aligner", "recommended")


class SpeechToAlign(NamedTuple):
    directory: DataDir
    features: Features
    transcripts: Transcripts
    audio: AudioOptions  # how its audio is read
    textgrids: Mapping[str, Path] = {}  # by recording whose TextGrid is not named after its id: a relative path


class OpenedCorpus(NamedTuple):
    path: Path
    directory: DataDir
    lexicon: Path | None  # if it brings its own
    textgrids: dict[str, Path]  # as in `SpeechToAlign`

    def with_features(
        self,
        front_end: Config | None,
        work: Path,
        audio: AudioOptions,
        skip_unreadable: bool,
        executor: Executor | None,
    ) -> SpeechToAlign:
        """With the front end's features, which are stored under `work`; or without one, with the stored features."""
        transcripts = self.directory.transcripts
        if self.directory.path.is_relative_to(work):  # Messages name the corpus, and not its temporary lists.
            transcripts = Transcripts(transcripts, self.path)
        if front_end is None:
            audio = _stored_audio_options(self.directory, audio)
            return SpeechToAlign(self.directory, load_features(self.directory), transcripts, audio, self.textgrids)
        directory = self.directory
        copy = write_data_dir(work / "features", directory.utterances, None, None, directory.utterance_labels)
        with warnings_once(), collected_warnings() as warnings:
            extract_features(front_end, copy.path, audio=audio, skip_unreadable=skip_unreadable, executor=executor)
        for warning in warnings:
            log.warning("%s", warning.replace(str(copy.path), str(self.path)))
        features = replace(load_features(copy.path), directory=None)  # No worker and no message can use that path.
        return SpeechToAlign(directory, features, transcripts, audio, self.textgrids)


def has_features(path: Path) -> bool:
    return (path / FOLDER / INDEX).exists()


def read_corpus(path: Path, work: Path, speaker_pattern: str | None) -> OpenedCorpus:
    """Any layout that `prepare` reads. Unless it is a data directory, its recordings are named as their files are."""
    directory, lexicon, _ = open_corpus([path], work / "lists", speaker_pattern)
    if is_data_dir(path) or any(utterance.path is None for utterance in directory.utterances):
        return OpenedCorpus(path, directory, lexicon, {})
    files = {utterance.recording or utterance.id: utterance.path for utterance in directory.utterances}
    textgrid_paths = _textgrid_paths({name: file for name, file in files.items() if file}, path)
    if len(set(textgrid_paths.values())) < len(textgrid_paths):
        return OpenedCorpus(path, directory, lexicon, {})

    # Ids have their speaker's name before the file's. That is needed only where two files have the same name.
    new_names = {name: as_id(file.stem) for name, file in textgrid_paths.items()}
    if len(set(new_names.values())) < len(new_names):
        return OpenedCorpus(path, directory, lexicon, textgrid_paths)
    utterances = []
    transcripts = {}
    for utterance in directory.utterances:
        if utterance.recording:
            renamed = replace(utterance, recording=new_names[utterance.recording])
        else:
            renamed = with_id(utterance, new_names[utterance.id])
        utterances.append(renamed)
        if utterance.id in directory.transcripts:
            transcripts[renamed.id] = directory.transcripts[utterance.id]
    textgrids = {new_names[name]: file for name, file in textgrid_paths.items()}
    return OpenedCorpus(path, write_data_dir(work / "named", utterances, transcripts), lexicon, textgrids)


def _textgrid_paths(files: dict[str, Path], corpus: Path) -> dict[str, Path]:
    """The TextGrids lie as the files do below the corpus's folder, or else below the one that holds them all."""
    files = {name: Path(os.path.normpath(file)) for name, file in files.items()}
    folder = Path(os.path.abspath(corpus if corpus.is_dir() else corpus.parent))
    if not all(file.is_relative_to(folder) for file in files.values()):
        folder = Path(os.path.commonpath([file.parent for file in files.values()]))
    return {name: file.relative_to(folder).with_suffix(".TextGrid") for name, file in files.items()}


def front_end_for(topology: Topology, stored: Path | None, hide: Collection[str], given: str | None) -> Config | None:
    """The given front end; None if `stored` has features of the topology's streams; or else a bundled one with them."""
    if given:
        return open_front_end(given)
    streams = {str(spec.stream) for name, spec in topology.observables.items() if name not in hide}
    if stored and has_features(stored) and streams <= load_features(stored).streams.keys():
        return None
    for name in DEFAULT_FRONT_ENDS:
        front_end = open_front_end(name)
        if streams <= parse_front_end(front_end).streams.keys():
            return with_only_streams(front_end, streams)
    remedy = "Give a front end that computes them with --front-end."
    raise UserError(f"the topology needs the streams {some(sorted(streams))}", remedy, topology.config.path)


def read_directory(model: Model, model_path: Path, data: Path, audio: AudioOptions) -> SpeechToAlign:
    """A data directory with its stored features."""
    directory = read_data_dir(data)
    audio = _stored_audio_options(directory, audio)
    transcripts = directory.transcripts if model.topology.spec.transcripts else Transcripts()
    return SpeechToAlign(directory, as_trained(model, load_features(directory, model_path)), transcripts, audio)


def _stored_audio_options(directory: DataDir, audio: AudioOptions) -> AudioOptions:
    if audio.channel or audio.raw:
        raise UserError("--channel and --raw have no effect on stored features", "Give them to feat-extract.")
    return stored_options(directory, audio)


def read_audio_file(
    model: Model, model_path: Path, file: Path, text: str, audio: AudioOptions, hide: Collection[str]
) -> SpeechToAlign:
    """One audio file, as a data directory of one utterance."""
    if file.is_dir():
        raise UserError("is a folder, and --text goes with one audio file", "Leave --text out, or give a file.", file)
    words = tuple(split_fields(composed(text).removeprefix("\ufeff")))
    if not any(word in model.lexicon.pronunciations or any(map(str.isalnum, word)) for word in words):
        raise UserError("--text has no words", "Give the words of the recording, in quotes.")
    name = as_id(file.stem)
    features = features_of_files(model, model_path, [file], audio, hide)
    silent = {name: features.silent[str(file)]} if features.silent else {}
    features = replace(features, utterances=[name], speakers={}, silent=silent)
    source = Utterance(name, name, file.absolute(), raw=audio.raw, channel=audio.channel)
    return SpeechToAlign(DataDir(file, [source]), features, Transcripts({name: words}), audio)
