"""One utterance's track, a stream with a single column, together with its audio: what is printed or drawn."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dbnasr.audio.files import Audio, read_audio, read_utterance
from dbnasr.audio.utterance import AudioOptions, Utterance
from dbnasr.data.datadir import DataDir, read_data_dir
from dbnasr.features.compute import Analysis
from dbnasr.features.extractors.stream import Stream
from dbnasr.features.features import Features
from dbnasr.features.front_end import FrontEnd, checked_grid, front_end_config, parse_front_end
from dbnasr.features.store.index import FOLDER, read_index
from dbnasr.features.store.reader import load_features
from dbnasr.support.errors import UserError, suggest
from dbnasr.support.text import composed


class Track(NamedTuple):
    utterance: str
    audio: Audio
    times: np.ndarray  # the frames' centres, in seconds
    values: np.ndarray


def file_track(path: Path, name: str, stream: Stream, options: AudioOptions) -> Track:
    """The stream of an audio file, on the default grid at the file's own rate. The file's stem is its utterance id."""
    audio = read_audio(path, options)
    utterance = composed(path.stem)
    config = replace(front_end_config(FrontEnd(streams={name: stream})), path=str(path))
    grid = checked_grid(config, parse_front_end(config), audio.rate)
    analysis = Analysis({name: stream}, grid, upsample=False)
    values = analysis(audio, path, utterance, path.parent).streams[name]
    if not len(values):
        raise UserError("is shorter than one frame", f"Give at least {grid.window / audio.rate:g} s of audio.", path)
    return Track(utterance, audio, grid.centres(len(values)), values[:, 0])


def stored_track(directory: Path, name: str, utterance: str | None, options: AudioOptions) -> Track:
    """The stored stream of one of a data directory's utterances: by default, the first that has frames."""
    data = read_data_dir(directory)
    features = load_features(data)
    if utterance is None:
        position = int(np.flatnonzero(np.diff(features.offsets))[0])
    else:
        position = find_utterance(features, utterance)
    values = features.streams[name][features.rows(position), 0]
    times = np.arange(len(values)) * features.frame_shift + features.window / 2
    audio = stored_audio(data, data.utterances[position], options)
    return Track(features.utterances[position], audio, times, values)


def find_utterance(features: Features, name: str) -> int:
    """The position of the utterance that a user names."""
    name = composed(name)
    if name not in features.utterances:
        raise UserError(f"has no utterance '{name}'", suggest(name, features.utterances), features.directory)
    return features.utterances.index(name)


def stored_audio(data: DataDir, utterance: Utterance, options: AudioOptions) -> Audio:
    """An utterance's audio, read as it was for the stored features."""
    return read_utterance(utterance, stored_options(data, options))


def stored_options(data: DataDir, options: AudioOptions) -> AudioOptions:
    """With the channel and the format that the stored features were read in."""
    index = read_index(data.path / FOLDER) if data.path.is_dir() else None
    if index is None or index.source is None:
        return options
    return replace(options, channel=index.source.channel, raw=index.source.raw)
