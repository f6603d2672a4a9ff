"""Where noise comes from: a generator, recordings, or other people's speech."""

from pathlib import Path
from typing import Protocol

import numpy as np

from dbnasr.audio import filters
from dbnasr.audio.files import Audio, audio_fingerprint, read_audio, read_utterance, resample
from dbnasr.audio.level import active_power
from dbnasr.audio.utterance import AudioOptions, Utterance
from dbnasr.data.datadir import DataDir, read_data_dir
from dbnasr.data.files import audio_files
from dbnasr.data.recordings import data_fingerprint
from dbnasr.support.digest import digest
from dbnasr.support.errors import UserError

TALKERS = 8
_BABBLE_UTTERANCES = 200
_MOST_DRAWS = 100


class Noise(Protocol):
    fingerprint: str

    def draw(self, length: int, rate: int, speaker: str, rng: np.random.Generator) -> np.ndarray:
        """A random piece, at any level, to go with an utterance by `speaker`."""


def open_noise(source: str, data: DataDir, options: AudioOptions) -> Noise:
    """`white`, `pink`, `babble` (of `data`), an audio file, a folder of them, or a data directory to make babble of."""
    if source in ("white", "pink"):
        return Coloured(source)
    if source == "babble":
        return Babble(data, options)
    path = Path(source)
    if not path.exists():
        remedy = "Give white, pink, babble, an audio file, a folder of them, or a data directory."
        raise UserError("is neither a kind of noise nor a file", remedy, source)
    if (path / "wav.scp").exists():
        return Babble(read_data_dir(path), options)
    return Recorded(audio_files(path) if path.is_dir() else [path], AudioOptions(1, options.raw))


class Coloured:
    """White or pink Gaussian noise."""

    def __init__(self, colour: str) -> None:
        self.fingerprint = self.colour = colour

    def draw(self, length: int, rate: int, speaker: str, rng: np.random.Generator) -> np.ndarray:
        white = rng.standard_normal(length)
        return filters.filtered(white, rate, filters.pink) if self.colour == "pink" else white


class Recorded:
    """A piece of one of some recordings, which repeats if it is too short."""

    def __init__(self, paths: list[Path], options: AudioOptions) -> None:
        self.paths, self.options = paths, options
        self.fingerprint = digest([audio_fingerprint(Utterance("", "", path), options) for path in paths])
        self.clips: dict[tuple[Path, int], np.ndarray] = {}

    def draw(self, length: int, rate: int, speaker: str, rng: np.random.Generator) -> np.ndarray:
        path = self.paths[rng.integers(len(self.paths))]
        if (path, rate) not in self.clips:
            self.clips[path, rate] = self._load(path, rate)
        for _ in range(_MOST_DRAWS):
            if (piece := _piece(self.clips[path, rate], length, rng)).any():
                return piece
        raise UserError("is nearly all zeros, so it cannot be brought to an SNR", "Give a steadier noise.", path)

    def _load(self, path: Path, rate: int) -> np.ndarray:
        audio = read_audio(path, self.options)
        sound = np.flatnonzero(audio.samples)  # Clips are often padded to a round length.
        if not len(sound):
            raise UserError("is all zeros, so it cannot be brought to an SNR", "Give a recording of noise.", path)
        clip = resample(Audio(audio.samples[sound[0] : sound[-1] + 1], audio.rate), rate).samples
        return clip if len(clip) else np.zeros(1)


class Babble:
    """Several talkers at once, at one level. The utterance's own speaker is not among them, if there are others."""

    def __init__(self, data: DataDir, options: AudioOptions) -> None:
        self.data, self.options = data, options
        self.fingerprint = data_fingerprint(data, options)
        self.speech: dict[int, list[tuple[str, np.ndarray]]] = {}  # by rate: speakers and their utterances

    def draw(self, length: int, rate: int, speaker: str, rng: np.random.Generator) -> np.ndarray:
        if rate not in self.speech:
            self.speech[rate] = self._load(rate)
        everyone = self.speech[rate]
        others = [samples for name, samples in everyone if name != speaker] or [samples for _, samples in everyone]
        total = np.zeros(length)
        for _ in range(TALKERS):
            first = others[rng.integers(len(others))]
            turns = [first[rng.integers(len(first)) :]]
            spoken = len(turns[0])
            while spoken < length:
                turns.append(others[rng.integers(len(others))])
                spoken += len(turns[-1])
            total += np.concatenate(turns)[:length]
        return total

    def _load(self, rate: int) -> list[tuple[str, np.ndarray]]:
        speech = []
        for utterance in self.data.utterances[:: 1 + len(self.data.utterances) // _BABBLE_UTTERANCES]:
            samples = resample(read_utterance(utterance, self.options), rate).samples
            if power := active_power(samples, rate):
                speech.append((utterance.speaker, samples / np.sqrt(power)))
        if not speech:
            raise UserError("is all zeros, so it makes no babble", "Give recordings of speech.", self.data.path)
        return speech


def _piece(clip: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    start = rng.integers(len(clip) - length + 1 if len(clip) >= length else len(clip))
    return clip.take(np.arange(start, start + length), mode="wrap").astype(np.float64)
