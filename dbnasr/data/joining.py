"""Strings of words, joined from one speaker's isolated recordings. They lack the coarticulation of real strings."""

import logging
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dbnasr.audio import filters
from dbnasr.audio.files import Audio, encode_wav, read_utterance, resample
from dbnasr.audio.utterance import AudioOptions, Utterance, names_speakers
from dbnasr.data.datadir import DataDir
from dbnasr.data.ids import speaker_sorted_ids
from dbnasr.data.problems import check_transcribed
from dbnasr.data.recordings import NewRecording, check_apart, data_fingerprint, read_if_up_to_date, write_recordings
from dbnasr.data.speakers import unknown_speakers
from dbnasr.data.utterance_labels import shared_label
from dbnasr.support.digest import digest
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

PAUSE = (0.05, 0.3)  # seconds, least and most
MARGIN = (0.1, 0.3)  # likewise, at each end of a string
_FRAME_SECONDS = 0.032  # of the frames from which the background's spectrum is estimated
_MIN_FRAME_SAMPLES = 4
_MIN_BACKGROUND_POWER = 0.25  # Fainter noise would round to digital silence in 16 bits.


def join_words(
    data: DataDir,
    out: Path,
    max_words: int = 7,
    pauses: float = 0.5,
    passes: int = 1,
    seed: int = 0,
    options: AudioOptions | None = None,
) -> DataDir:
    """Write strings of 1 to `max_words` recordings, using each recording `passes` times.

    `pauses` is the probability of a pause between two words. Unless it is 0, a string also starts and ends with one.
    """
    options = options or AudioOptions()
    check_apart(data, out)
    check_transcribed(data)
    fingerprint = digest("joined", 1, data_fingerprint(data, options), max_words, pauses, passes, seed)
    existing = read_if_up_to_date(out, fingerprint)
    if existing:
        return existing
    if not names_speakers(data.utterances):
        log.warning("%s names no speakers in utt2spk, so each string holds one recording", data.path)
    by_speaker: dict[str, list[Utterance]] = {}
    for utterance in data.utterances:
        by_speaker.setdefault(utterance.speaker, []).append(utterance)
    transcripts: dict[str, list[str]] = {}
    string_labels: dict[str, dict[str, str]] = {file: {} for file in data.utterance_labels}
    id_prefixes = speaker_sorted_ids({f"{speaker}_joined_": speaker for speaker in by_speaker})

    def recordings() -> Iterator[NewRecording]:
        for speaker, utterances in progress(by_speaker.items(), "Joining"):
            rng = np.random.default_rng([seed, zlib.crc32(speaker.encode())])
            originals = [read_utterance(utterance, options) for utterance in utterances]
            rate = min(audio.rate for audio in originals)
            clips = [resample(audio, rate).samples for audio in originals]
            background = _background_filter(clips, rate)
            for number, indices in enumerate(_random_strings(len(clips), max_words, passes, rng), 1):
                name = id_prefixes[f"{speaker}_joined_"] + f"{number:04d}"
                transcripts[name] = []
                for index in indices:
                    transcripts[name].extend(data.transcripts[utterances[index].id])
                for file, word_labels in data.utterance_labels.items():
                    label = shared_label(word_labels, [utterances[index].id for index in indices])
                    if label is not None:
                        string_labels[file][name] = label
                samples = _join([clips[index] for index in indices], rate, pauses, background, rng)
                yield NewRecording(name, speaker, encode_wav(Audio(samples, rate)))

    labels = tuple(sorted({*data.labels, "joined"}))
    stand_ins = unknown_speakers(data.utterances)
    return write_recordings(out, recordings(), transcripts, labels, fingerprint, stand_ins, string_labels)


def _random_strings(clip_count: int, max_words: int, passes: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The indices of the clips in each string. Each pass uses every clip once."""
    for _ in range(passes):
        remaining = rng.permutation(clip_count)
        while len(remaining):
            length = rng.integers(1, max_words + 1)
            yield remaining[:length]
            remaining = remaining[length:]


def _join(
    clips: list[np.ndarray], rate: int, pause_probability: float, background: filters.Response, rng: np.random.Generator
) -> np.ndarray:
    """The clips end to end, with pauses of background noise."""

    def pause(seconds_range: tuple[float, float]) -> np.ndarray:
        length = int(rng.uniform(*seconds_range) * rate)
        return filters.filtered(rng.standard_normal(length), rate, background)

    pieces = [clips[0]]
    for clip in clips[1:]:
        if rng.random() < pause_probability:
            pieces.append(pause(PAUSE))
        pieces.append(clip)
    if pause_probability:
        pieces = [pause(MARGIN), *pieces, pause(MARGIN)]
    return np.concatenate(pieces)


def _background_filter(clips: list[np.ndarray], rate: int) -> filters.Response:
    """The filter that makes white noise sound like the speaker's room. Digital silence would give the joins away.

    It has the mean spectrum of each recording's quietest frame, over the quietest quarter of those, because a closely
    trimmed recording has no frame without speech.
    """
    frame_length = max(round(_FRAME_SECONDS * rate), _MIN_FRAME_SAMPLES)
    quietest_frames = [_quietest_frame(clip, frame_length) for clip in clips]
    quietest_frames.sort(key=np.var)
    frames = np.array(quietest_frames[: 1 + len(clips) // 4])  # (frame, sample)
    frames = frames - frames.mean(axis=1, keepdims=True)

    window = np.hanning(frame_length)
    spectra = np.fft.rfft(frames * window)  # (frame, frequency)
    power = np.mean(np.abs(spectra) ** 2, axis=0) / (window @ window)
    power = np.maximum(power, _MIN_BACKGROUND_POWER)
    frequencies = np.fft.rfftfreq(frame_length, 1 / rate)
    return lambda hertz: np.sqrt(np.interp(hertz, frequencies, power))


def _quietest_frame(clip: np.ndarray, frame_length: int) -> np.ndarray:
    padding = max(frame_length - len(clip), 0)
    padded = np.pad(clip, (0, padding))
    frame_count = len(padded) // frame_length
    frames = padded[: frame_count * frame_length].reshape(frame_count, frame_length)
    return frames[frames.var(axis=1).argmin()]
