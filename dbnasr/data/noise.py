"""Noisy copies of a data directory.

The signal-to-noise ratio is Aurora's: the speech's active level against the mean power of the piece of noise.
"""

import logging
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from dbnasr.audio import filters
from dbnasr.audio.files import Audio, encode_wav, overflows, read_audio, read_utterance, resample
from dbnasr.audio.level import active_power
from dbnasr.audio.utterance import AudioOptions, Utterance
from dbnasr.data.datadir import DataDir
from dbnasr.data.noise_shares import NoiseShare
from dbnasr.data.noise_sources import Noise, open_noise
from dbnasr.data.recordings import NewRecording, check_apart, data_fingerprint, read_if_up_to_date, write_recordings
from dbnasr.data.speakers import unknown_speakers
from dbnasr.support.digest import digest, file_digest
from dbnasr.support.errors import UserError, some
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

MAX_SNR = 100.0  # dB, either way
# Rounding to 16 bits adds a power of 1/12, which is 0.02 dB of this. Fainter noise is written as floats.
_FAINTEST_POWER = 16.0

ChannelFilter = Callable[[np.ndarray, int], np.ndarray]  # a filter, from samples and their rate to samples


@dataclass(frozen=True)
class Condition:
    """A noise, its level, and the channel through which it and the speech pass."""

    noise: str  # as `open_noise` takes it
    snr: float  # dB
    band: tuple[float, float] | None = None  # Hz to which the noise is confined
    filter: str | None = None  # a name in `filters.CHANNELS`, or an audio file with an impulse response
    seed: int = 0
    share: NoiseShare | None = None  # if training and the test divide the noise between them


def add_noise(data: DataDir, out: Path, condition: Condition, options: AudioOptions | None = None) -> DataDir:
    """Write a copy of `data` in noise. An utterance's piece of noise depends on its id and the seed, not on the SNR."""
    return add_noises(data, out, [condition], options)


def add_noises(
    data: DataDir, out: Path, conditions: Sequence[Condition | None], options: AudioOptions | None = None
) -> DataDir:
    """Write a multi-condition copy of `data`: each utterance once, in one of the conditions. None adds nothing."""
    options = options or AudioOptions()
    check_apart(data, out)
    mixers = [_Mixer(condition, data, options) if condition else None for condition in conditions]
    settings = [setting for mixer in mixers for setting in (mixer.settings if mixer else [None])]
    fingerprint = digest("noise", 1, data_fingerprint(data, options), *settings)
    existing = read_if_up_to_date(out, fingerprint)
    if existing:
        return existing
    dealt = deal_conditions(data.utterances, len(conditions))
    overflowing_ids = []

    def recordings() -> Iterator[NewRecording]:
        for utterance in progress(data.utterances, "Adding noise"):
            audio = read_utterance(utterance, options)
            mixer = mixers[dealt[utterance.id]]
            if mixer:
                audio, needs_floats = mixer.mix(audio, utterance)
            else:
                needs_floats = bool((audio.samples != np.rint(audio.samples)).any())
            if overflows(audio.samples):
                overflowing_ids.append(utterance.id)
            yield NewRecording(utterance.id, utterance.speaker, encode_wav(audio, exact=needs_floats))

    transcripts = data.transcripts if data.has_text else None
    stand_ins = unknown_speakers(data.utterances)
    noisy = write_recordings(out, recordings(), transcripts, data.labels, fingerprint, stand_ins, data.utterance_labels)
    if overflowing_ids:
        notice = "%d utterance(s) would clip in 16 bits, and are kept whole as floats: %s"
        log.warning(notice, len(overflowing_ids), some(overflowing_ids, 3))
    return noisy


def deal_conditions(utterances: Iterable[Utterance], count: int) -> dict[str, int]:
    """The number of each utterance's condition. They are dealt in turn, so that each speaker is heard in all alike.

    A speaker's utterances are shuffled first, since the order of their ids may follow the words.
    """
    shuffled = sorted(utterances, key=lambda utterance: (utterance.speaker, digest(utterance.id)))
    return {utterance.id: position % count for position, utterance in enumerate(shuffled)}


class _Mixer:
    """Adds one condition's noise."""

    def __init__(self, condition: Condition, data: DataDir, options: AudioOptions) -> None:
        if not abs(condition.snr) <= MAX_SNR:
            raise UserError(f"an SNR of {condition.snr:g} dB is out of range", f"Give {-MAX_SNR:g} to {MAX_SNR:g}.")
        self.condition = condition
        self.data_path = data.path
        self.noise = open_noise(condition.noise, data, options, condition.share)
        self.channel, channel_fingerprint = _open_channel(condition.filter)
        self.settings = [self.noise.fingerprint, (condition.snr, condition.band, condition.seed, channel_fingerprint)]

    def mix(self, audio: Audio, utterance: Utterance) -> tuple[Audio, bool]:
        """The noisy audio, and whether its noise is too faint for 16 bits."""
        rate = audio.rate
        speech = self.channel(audio.samples, rate)
        speech_power = active_power(speech, rate)
        if not speech_power:
            problem = f"the utterance '{utterance.id}' is all zeros, so it has no level to set the noise against"
            raise UserError(problem, "Leave it out of the data directory.", utterance.path or self.data_path)

        noise = self.channel(_draw_noise(self.noise, utterance, len(speech), rate, self.condition), rate)
        noise_power = float(noise @ noise) / len(noise)
        if not noise_power:
            raise UserError(f"the noise for '{utterance.id}' is all zeros", "Give another noise, band or filter.")

        target_power = speech_power / 10 ** (self.condition.snr / 10)
        mixture = speech + noise * np.sqrt(target_power / noise_power)
        return Audio(mixture, rate), target_power < _FAINTEST_POWER


def _draw_noise(noise: Noise, utterance: Utterance, length: int, rate: int, condition: Condition) -> np.ndarray:
    """The utterance's piece of noise, confined to the condition's band."""
    rng = np.random.default_rng([condition.seed, zlib.crc32(utterance.id.encode())])
    piece = noise.draw(length, rate, utterance.speaker, rng)
    if condition.band is None:
        return piece
    low, high = condition.band
    if not 0 <= low < high <= rate / 2:
        problem = f"the band from {low:g} to {high:g} Hz is not within the audio's 0 to {rate / 2:g} Hz"
        raise UserError(problem, "Give its lower edge, then its upper one.")
    return filters.filtered(piece, rate, filters.band(low, high))


def _open_channel(name: str | None) -> tuple[ChannelFilter, str | None]:
    """The filter that speech and noise both pass through, and its fingerprint."""
    if name is None:
        return _unfiltered, None
    if name in filters.CHANNELS:
        return _standard_channel(name), name
    if not Path(name).is_file():
        remedy = f"Give {', '.join(filters.CHANNELS)}, or an audio file with an impulse response."
        raise UserError("is neither a known filter nor a file", remedy, name)
    return _recorded_channel(name), file_digest(name)


def _unfiltered(samples: np.ndarray, rate: int) -> np.ndarray:
    return samples


def _standard_channel(name: str) -> ChannelFilter:
    frequency_response = filters.CHANNELS[name]
    return lambda samples, rate: filters.filtered(samples, rate, frequency_response)


def _recorded_channel(file: str) -> ChannelFilter:
    """Convolution with the impulse response in an audio file, scaled to unit energy."""
    recording = read_audio(file, AudioOptions(channel=1))

    @cache
    def impulse_response(rate: int) -> np.ndarray:
        samples = resample(recording, rate).samples.astype(np.float64)
        if not samples.any():
            raise UserError("is all zeros, so it is no impulse response", "Give another file.", file)
        return samples / np.linalg.norm(samples)

    return lambda samples, rate: filters.convolved(samples, impulse_response(rate))
