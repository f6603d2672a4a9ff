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
from dbnasr.data.recordings import NewRecording, check_apart, current, data_fingerprint, write_recordings
from dbnasr.data.speakers import unknown_speakers
from dbnasr.support.digest import digest
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

PAUSE = (0.05, 0.3)  # seconds, least and most
MARGIN = (0.1, 0.3)  # likewise, at each end of a string
_FRAME = 0.032  # seconds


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
    if done := current(out, fingerprint):
        return done
    if not names_speakers(data.utterances):
        log.warning("%s names no speakers in utt2spk, so each string holds one recording", data.path)
    by_speaker: dict[str, list[Utterance]] = {}
    for utterance in data.utterances:
        by_speaker.setdefault(utterance.speaker, []).append(utterance)
    transcripts = {}
    stems = speaker_sorted_ids({f"{speaker}_joined_": speaker for speaker in by_speaker})

    def recordings() -> Iterator[NewRecording]:
        for speaker, utterances in progress(by_speaker.items(), "Joining"):
            rng = np.random.default_rng([seed, zlib.crc32(speaker.encode())])
            audio = [read_utterance(utterance, options) for utterance in utterances]
            rate = min(each.rate for each in audio)
            words = [resample(each, rate).samples for each in audio]
            background = _background(words, rate)
            for number, string in enumerate(_strings(len(words), max_words, passes, rng), 1):
                name = stems[f"{speaker}_joined_"] + f"{number:04d}"
                transcripts[name] = [word for index in string for word in data.transcripts[utterances[index].id]]
                samples = _join([words[index] for index in string], rate, pauses, background, rng)
                yield NewRecording(name, speaker, encode_wav(Audio(samples, rate)))

    labels = tuple(sorted({*data.labels, "joined"}))
    return write_recordings(out, recordings(), transcripts, labels, fingerprint, unknown_speakers(data.utterances))


def _strings(count: int, longest: int, passes: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    for _ in range(passes):
        left = rng.permutation(count)
        while len(left):
            string, left = np.split(left, [rng.integers(1, longest + 1)])
            yield string


def _join(
    words: list[np.ndarray], rate: int, pauses: float, background: filters.Response, rng: np.random.Generator
) -> np.ndarray:
    def silence(seconds: tuple[float, float]) -> np.ndarray:
        return filters.filtered(rng.standard_normal(int(rng.uniform(*seconds) * rate)), rate, background)

    pieces = words[:1]
    for word in words[1:]:
        pieces += [silence(PAUSE), word] if rng.random() < pauses else [word]
    return np.concatenate([silence(MARGIN), *pieces, silence(MARGIN)] if pauses else pieces)


def _background(words: list[np.ndarray], rate: int) -> filters.Response:
    """The filter that makes white noise sound like the speaker's room. Digital silence would give the joins away.

    It has the mean spectrum of each recording's quietest frame, over the quietest quarter of those, because a closely
    trimmed recording has no frame without speech.
    """
    size = max(round(_FRAME * rate), 4)
    quietest = []
    for word in words:
        frames = np.pad(word, (0, max(size - len(word), 0)))
        frames = frames[: len(frames) // size * size].reshape(-1, size)
        quietest.append(frames[frames.var(axis=1).argmin()])
    frames = np.array(sorted(quietest, key=np.var)[: 1 + len(quietest) // 4])
    window = np.hanning(size)
    spectra = np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * window)
    power = np.maximum(np.mean(np.abs(spectra) ** 2, axis=0) / (window @ window), 0.25)  # The floor outlasts rounding.
    return lambda hertz: np.sqrt(np.interp(hertz, np.fft.rfftfreq(size, 1 / rate), power))
