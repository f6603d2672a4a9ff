"""From audio to streams, in memory."""

import itertools
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dbnasr.audio.files import Audio, read_audio, resample
from dbnasr.audio.utterance import AudioOptions
from dbnasr.features.extractors.framing import FrameGrid, Signal
from dbnasr.features.extractors.stream import Stream
from dbnasr.features.features import Features
from dbnasr.features.front_end import (
    FrontEnd,
    FrontEndSource,
    checked_grid,
    front_end_config,
    parse_front_end,
    pinned_streams,
    plain,
    stream_settings,
)
from dbnasr.features.normalisation import Normaliser, Typical, short_speakers, typical_of
from dbnasr.features.silence import Runs
from dbnasr.support.errors import UserError, some, suggest

log = logging.getLogger(__name__)

MAX_SPECTRUM = 1 << 29  # frames times bins in one utterance: 5.8 hours at 16 kHz, with the default grid
DEFAULT_AUDIO = AudioOptions()


class Analysed(NamedTuple):
    """One utterance."""

    streams: dict[str, np.ndarray]  # [frames, columns] before any normalisation by speaker; [0, 0] without a frame
    frames: int = 0
    silent: Runs = ()


@dataclass(frozen=True)
class Analysis:
    """Streams on a grid, and what becomes of audio at another rate."""

    streams: dict[str, Stream]
    grid: FrameGrid
    upsample: bool
    rate_from: str | None = None  # the audio that set the rate, if the front end did not: all must then share it

    def __call__(self, audio: Audio, origin: Path | str, utterance: str, directory: Path) -> Analysed:
        """Analyse one utterance. `origin` names its audio in messages."""
        signal = Signal(self._samples(audio, origin), self.grid, utterance, directory, self.streams.values())
        if signal.count * self.grid.fft_size > 2 * MAX_SPECTRUM:
            problem = f"is past the limit for one utterance, with {signal.count:,} frames of {self.grid.window} samples"
            raise UserError(problem, "Divide it with a `segments` file, or use a longer shift.", origin)
        if not signal.count:
            return Analysed({name: np.empty((0, 0), np.float32) for name in self.streams})
        streams = {name: _extract(name, stream, signal, origin) for name, stream in self.streams.items()}
        return Analysed(streams, signal.count, signal.silent)

    def _samples(self, audio: Audio, origin: Path | str) -> np.ndarray:
        """The audio at the grid's rate."""
        rate = self.grid.sample_rate
        if audio.rate != rate and self.rate_from:
            problem = f"has a sample rate of {audio.rate} Hz, but {self.rate_from} has {rate} Hz"
            raise UserError(problem, f"Give the front end a `sample_rate`, such as {min(rate, audio.rate)}.", origin)
        if audio.rate < rate and not self.upsample:
            problem = f"has a sample rate of {audio.rate} Hz, below the front end's {rate} Hz"
            remedy = (
                "Lower the front end's `sample_rate`, or accept empty upper bands with `upsample: true`. "
                "A trained model keeps its front end: resample the audio, or train again."
            )
            raise UserError(problem, remedy, origin)
        return resample(audio, rate).samples


def _extract(name: str, stream: Stream, signal: Signal, origin: Path | str) -> np.ndarray:
    """One utterance's [frames, columns] of a stream, normalised unless that is by speaker."""
    try:
        with np.errstate(over="raise"):
            values = stream.extract(signal)
        if np.isinf(values).any():
            raise FloatingPointError
    except FloatingPointError:
        raise UserError(f"has values too large for the stream '{name}'", "Scale them down.", origin) from None
    if stream.normalise == "none" or stream.by_speaker:
        return values
    normaliser = Normaliser.of_sound(stream, [(values, signal.silent)])
    return normaliser(values)


class Recording(NamedTuple):
    """One utterance's samples. A stream of type `file` looks for `stem` in `folder`."""

    name: str
    audio: Audio
    stem: str
    folder: Path = Path()
    speaker: str = ""


def compute_features(
    front_end: FrontEndSource,
    paths: Sequence[Path | str],
    audio: AudioOptions = DEFAULT_AUDIO,
    names: Iterable[str] | None = None,
    typical: Mapping[str, Typical] | None = None,
) -> Features:
    """The streams `names`, or all, of loose audio files. To normalise by speaker, the files count as one speaker's."""
    recordings = (Recording(str(path), read_audio(path, audio), Path(path).stem, Path(path).parent) for path in paths)
    return analyse(front_end, recordings, names, typical)


def analyse(
    front_end: FrontEndSource,
    recordings: Iterable[Recording],
    names: Iterable[str] | None = None,
    typical: Mapping[str, Typical] | None = None,
) -> Features:
    """The streams `names`, or all, of recordings that need not be in memory together.

    A model's `typical` speaker helps to normalise one who has said little.
    """
    config = front_end_config(front_end)
    parsed = parse_front_end(config)
    streams = parsed.streams if names is None else {name: _named(parsed, name) for name in names}
    remaining = iter(recordings)
    first = next(remaining, None)
    if first is None:
        raise UserError("there is no audio", "Give at least one recording.")
    rate = parsed.sample_rate or first.audio.rate
    grid = checked_grid(config, parsed, rate)
    streams = pinned_streams(config, streams)
    analysis = Analysis(streams, grid, parsed.upsample, rate_from=None if parsed.sample_rate else first.name)

    rates = set()
    utterances = []
    speakers = []
    results = []
    for recording in itertools.chain([first], remaining):
        rates.add(recording.audio.rate)
        utterances.append(recording.name)
        speakers.append(recording.speaker)
        results.append(analysis(recording.audio, recording.name, recording.stem, recording.folder))
    frames = [result.frames for result in results]
    if not any(frames):
        raise UserError("is shorter than one frame", f"Give at least {grid.window / rate:g} s of audio.", first.name)
    notice_of_resampling(rates, rate)

    with_frames = [index for index, length in enumerate(frames) if length]
    joined = {}
    averages = {}
    moments = {}
    for name, stream in streams.items():
        matrices = {index: results[index].streams[name] for index in with_frames}
        if len({matrix.shape[1] for matrix in matrices.values()}) > 1:
            raise UserError(f"the columns of '{name}' differ from file to file", "Give every file the same columns.")
        if stream.by_speaker:
            normalisers, averages[name] = _normalisers(name, stream, results, speakers, (typical or {}).get(name))
            moments[name] = short_speakers((utterances[index], normalisers[speakers[index]]) for index in with_frames)
            matrices = {index: normalisers[speakers[index]](matrix) for index, matrix in matrices.items()}
        joined[name] = np.concatenate(list(matrices.values()))
    return Features(
        utterances=utterances,
        offsets=np.cumsum([0, *frames], dtype=np.int64),
        streams=joined,
        frame_shift=grid.frame_shift,
        window=grid.window / rate,
        settings={name: stream_settings(stream, grid) for name, stream in streams.items()},
        front_end=plain(FrontEnd.on_grid(grid, streams, parsed.upsample)),
        speakers=dict(zip(utterances, speakers, strict=True)),
        typical=averages,
        short_speakers=moments,
        silent={name: result.silent for name, result in zip(utterances, results, strict=True) if result.silent},
    )


def _normalisers(
    name: str, stream: Stream, results: list[Analysed], speakers: list[str], typical: Typical | None
) -> tuple[dict[str, Normaliser], Typical]:
    """The normaliser of each speaker who has frames, and the average speaker."""
    groups: dict[str, list[tuple[np.ndarray, Runs]]] = {}
    for speaker, result in zip(speakers, results, strict=True):
        if len(result.streams[name]):
            groups.setdefault(speaker, []).append((result.streams[name], result.silent))
    normalisers = {speaker: Normaliser.of_sound(stream, group, typical) for speaker, group in groups.items()}
    frames = [sum(len(values) for values, _ in group) for group in groups.values()]
    return normalisers, typical_of(list(normalisers.values()), frames)


def notice_of_resampling(rates: set[int], rate: int) -> None:
    """Say which of the audio's rates were not the front end's."""
    others = sorted(rates - {rate})
    if others:
        log.info("Audio at %s Hz is resampled to %d Hz", some(others), rate)


def _named(front_end: FrontEnd, name: str) -> Stream:
    if name not in front_end.streams:
        raise UserError(f"the front end does not compute a stream '{name}'", suggest(name, front_end.streams))
    return front_end.streams[name]
