"""Where noise comes from: a generator, recordings, or other people's speech."""

from pathlib import Path
from typing import Protocol

import numpy as np

from dbnasr.audio import filters
from dbnasr.audio.files import Audio, audio_fingerprint, read_audio, read_utterance, resample
from dbnasr.audio.level import active_power
from dbnasr.audio.utterance import AudioOptions, Utterance
from dbnasr.data.datadir import DataDir, read_data_dir
from dbnasr.data.noise_shares import GENERATED, OWN_BABBLE, Clip, NoiseShare, recordings_of
from dbnasr.data.recordings import data_fingerprint
from dbnasr.support.digest import digest
from dbnasr.support.errors import UserError

TALKERS = 8  # who speak at once in babble
_MAX_BABBLE_UTTERANCES = 200  # held in memory
_MAX_DRAWS = 100  # in search of a piece of a recording that is not digital silence


class Noise(Protocol):
    """A source of noise. Its fingerprint changes when its sound does."""

    fingerprint: str

    def draw(self, length: int, rate: int, speaker: str, rng: np.random.Generator) -> np.ndarray:
        """A random piece, at any level, to go with an utterance by `speaker`."""


def open_noise(source: str, data: DataDir, options: AudioOptions, share: NoiseShare | None = None) -> Noise:
    """`white`, `pink`, `babble` (of `data`), an audio file, a folder of them, or a data directory to make babble of."""
    if source in GENERATED:
        return Coloured(source)
    path = Path(source)
    if source == OWN_BABBLE or (path / "wav.scp").exists():
        talkers = data if source == OWN_BABBLE else read_data_dir(path)
        return Babble(share.talkers(talkers) if share else talkers, options)
    if not path.exists():
        remedy = "Give white, pink, babble, an audio file, a folder of them, or a data directory."
        raise UserError("is neither a kind of noise nor a file", remedy, source)
    files = recordings_of(path)
    clips = share.clips(files) if share else [Clip(file) for file in files]
    return Recorded(clips, AudioOptions(channel=1, raw=options.raw))


class Coloured:
    """White or pink Gaussian noise."""

    def __init__(self, colour: str) -> None:
        self.colour = colour
        self.fingerprint = colour

    def draw(self, length: int, rate: int, speaker: str, rng: np.random.Generator) -> np.ndarray:
        white = rng.standard_normal(length)
        if self.colour == "pink":
            return filters.filtered(white, rate, filters.pink)
        return white


class Recorded:
    """A piece of one of some recordings, which repeats if it is too short."""

    def __init__(self, clips: list[Clip], options: AudioOptions) -> None:
        self.clips = clips
        self.options = options
        recordings = [audio_fingerprint(Utterance("", "", clip.path), options) for clip in clips]
        self.fingerprint = digest(recordings, *(clip.half for clip in clips if clip.half))
        self.samples: dict[tuple[Clip, int], np.ndarray] = {}  # by clip and sample rate

    def draw(self, length: int, rate: int, speaker: str, rng: np.random.Generator) -> np.ndarray:
        clip = self.clips[rng.integers(len(self.clips))]
        if (clip, rate) not in self.samples:
            self.samples[clip, rate] = self._load(clip, rate)
        for _ in range(_MAX_DRAWS):
            piece = _random_piece(self.samples[clip, rate], length, rng)
            if piece.any():
                return piece
        raise UserError("is nearly all zeros, so it cannot be brought to an SNR", "Give a steadier noise.", clip.path)

    def _load(self, clip: Clip, rate: int) -> np.ndarray:
        """The clip at this rate, without the zeros that often pad it to a round length."""
        audio = read_audio(clip.path, self.options)
        trimmed = np.trim_zeros(audio.samples)
        if clip.half:
            middle = len(trimmed) // 2
            trimmed = trimmed[:middle] if clip.half == "training" else trimmed[middle:]
        if not len(trimmed):
            raise UserError("is all zeros, so it cannot be brought to an SNR", "Give a recording of noise.", clip.path)
        samples = resample(Audio(trimmed, audio.rate), rate).samples
        return samples if len(samples) else np.zeros(1)


class Babble:
    """Several talkers at once, at one level. The utterance's own speaker is not among them, if there are others."""

    def __init__(self, data: DataDir, options: AudioOptions) -> None:
        self.data = data
        self.options = options
        self.fingerprint = data_fingerprint(data, options)
        self.speech_by_rate: dict[int, list[tuple[str, np.ndarray]]] = {}

    def draw(self, length: int, rate: int, speaker: str, rng: np.random.Generator) -> np.ndarray:
        if rate not in self.speech_by_rate:
            self.speech_by_rate[rate] = self._load(rate)
        speech = self.speech_by_rate[rate]
        utterances = [samples for talker, samples in speech if talker != speaker]
        if not utterances:
            utterances = [samples for _, samples in speech]
        babble = np.zeros(length)
        for _ in range(TALKERS):
            babble += _one_talker(utterances, length, rng)
        return babble

    def _load(self, rate: int) -> list[tuple[str, np.ndarray]]:
        """The speaker and the samples, at unit active power, of utterances from all through the data."""
        step = 1 + len(self.data.utterances) // _MAX_BABBLE_UTTERANCES
        speech = []
        for utterance in self.data.utterances[::step]:
            samples = resample(read_utterance(utterance, self.options), rate).samples
            power = active_power(samples, rate)
            if power:
                speech.append((utterance.speaker, samples / np.sqrt(power)))
        if not speech:
            raise UserError("is all zeros, so it makes no babble", "Give recordings of speech.", self.data.path)
        return speech


def _one_talker(utterances: list[np.ndarray], length: int, rng: np.random.Generator) -> np.ndarray:
    """Random utterances end to end, starting at a random point of the first."""
    first = utterances[rng.integers(len(utterances))]
    start = rng.integers(len(first))
    turns = [first[start:]]
    total_length = len(turns[0])
    while total_length < length:
        turn = utterances[rng.integers(len(utterances))]
        turns.append(turn)
        total_length += len(turn)
    return np.concatenate(turns)[:length]


def _random_piece(clip: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """A piece of this length. It wraps around only if the clip is shorter."""
    possible_starts = len(clip) - length + 1 if len(clip) >= length else len(clip)
    start = rng.integers(possible_starts)
    return clip.take(np.arange(start, start + length), mode="wrap").astype(np.float64)
