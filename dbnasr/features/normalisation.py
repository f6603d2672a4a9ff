"""Mean and variance normalisation over an utterance or a speaker. NaN and digital silence do not count."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dbnasr.features.extractors.stream import Stream
from dbnasr.features.silence import Runs, sounding

_CONSTANT = 1e-6  # A column that varies by less than this share of its mean varies by rounding alone.
ENOUGH_FRAMES = 300  # of a new speaker; with fewer, a typical training speaker makes up the rest

Typical = tuple[list[float], list[float]]  # an average speaker's mean and deviation, by column
Moments = tuple[int, list[float], list[float]]  # a speaker's number of frames, and their mean and deviation by column


@dataclass
class Normaliser:
    """x -> (x - mean) / deviation, column by column."""

    mean: np.ndarray
    deviation: np.ndarray
    frames: int  # from which they were estimated

    @classmethod
    def fit(cls, stream: Stream, utterances: Iterable[np.ndarray], typical: Typical | None = None) -> "Normaliser":
        """From the [frames, columns] of one utterance or more, which need not be in memory together."""
        scaled = stream.normalise == "variance"
        count = 0
        total = np.zeros(1)
        squares = np.zeros(1)
        for values in utterances:
            known = _without_nan(values).astype(np.float64)
            ones = np.ones(len(known))  # A product sums narrow columns several times faster than `sum` does.
            count += len(known)
            total = total + ones @ known
            if scaled:
                squares = squares + ones @ np.square(known, out=known)
        if not scaled:
            total[stream.centred(len(total)) :] = 0
        return cls.of_sums(count, total, squares if scaled else None, typical)

    @classmethod
    def of_sums(
        cls, count: int, total: np.ndarray, squares: np.ndarray | None, typical: Typical | None = None
    ) -> "Normaliser":
        """From the sum of some frames and, if they are to be scaled, the sum of their squares."""
        if typical and count < ENOUGH_FRAMES:
            lacking = ENOUGH_FRAMES - count
            typical_mean, typical_deviation = np.array(typical)
            count = ENOUGH_FRAMES
            total = total + lacking * typical_mean
            if squares is not None:
                squares = squares + lacking * (typical_mean**2 + typical_deviation**2)
        mean = total / max(count, 1)
        deviation = np.ones(len(total))
        if squares is not None:
            spread = np.sqrt(np.maximum(squares / max(count, 1) - mean**2, 0))
            deviation = np.where(spread > _CONSTANT * np.abs(mean) + 1e-20, spread, 1)
        return cls(mean.astype(np.float32), deviation.astype(np.float32), count)

    @classmethod
    def of_sound(
        cls, stream: Stream, utterances: Iterable[tuple[np.ndarray, Runs]], typical: Typical | None = None
    ) -> "Normaliser":
        """From utterances with their runs of digital silence, which counts only if there is nothing else."""
        return cls.fit(stream, _sounding_frames(stream, utterances), typical)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return (values - self.mean) / self.deviation


def _without_nan(values: np.ndarray) -> np.ndarray:
    """The frames that hold no NaN."""
    is_nan = np.isnan(values)
    return values[~is_nan.any(axis=1)] if is_nan.any() else values


def _sounding_frames(stream: Stream, utterances: Iterable[tuple[np.ndarray, Runs]]) -> Iterator[np.ndarray]:
    """Each utterance's frames outside digital silence. If there are none at all, then each one's first frame."""
    has_sound = False
    first_frames = []
    for values, silent in utterances:
        frames = sounding(values, stream.heeded(silent))
        has_sound = has_sound or len(frames) > 0
        first_frames.append(values[:1].copy())
        yield frames
    if not has_sound:
        yield from first_frames


def typical_of(speakers: Sequence[Normaliser], frames: Sequence[int]) -> Typical:
    """The average of some speakers, each counted by its frames."""
    moments = np.array([(speaker.mean, speaker.deviation.astype(float) ** 2) for speaker in speakers], float)
    mean, variance = np.average(moments, axis=0, weights=frames)
    return mean.tolist(), np.sqrt(variance).tolist()


def has_short_speakers(speakers: Iterable[str], frames: Iterable[int]) -> bool:
    """From each utterance's speaker and length: whether any speaker has too few frames to be normalised alone."""
    totals: Counter[str] = Counter()
    for speaker, length in zip(speakers, frames, strict=True):
        totals[speaker] += length
    return any(0 < total < ENOUGH_FRAMES for total in totals.values())


def short_speakers(utterances: Iterable[tuple[str, Normaliser]]) -> dict[str, Moments]:
    """From utterances with their speakers' normalisers: the moments of those that rest on too few frames."""

    def rounded(values: np.ndarray) -> list[float]:
        return [float(f"{value:.7g}") for value in values.tolist()]

    return {
        utterance: (normaliser.frames, rounded(normaliser.mean), rounded(normaliser.deviation))
        for utterance, normaliser in utterances
        if 0 < normaliser.frames < ENOUGH_FRAMES
    }


def renormalised(values: np.ndarray, moments: Moments, scaled: bool, typical: Typical) -> np.ndarray:
    """Frames that were normalised by these moments alone, as they are when a typical speaker makes up the rest."""
    count = moments[0]
    mean, deviation = np.array(moments[1:])
    squares = count * (mean**2 + deviation**2) if scaled else None
    normaliser = Normaliser.of_sums(count, count * mean, squares, typical)
    return normaliser(values * deviation + mean)
