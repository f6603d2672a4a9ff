"""Mean and variance normalisation over an utterance or a speaker. NaN and digital silence do not count."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dbnasr.features.silence import Runs, sounding
from dbnasr.features.stream import Stream

_CONSTANT = 1e-6  # A column that varies by less than this share of its mean varies by rounding alone.
ENOUGH_FRAMES = 300  # of a new speaker; with fewer, a typical training speaker makes up the rest

Typical = tuple[list[float], list[float]]  # an average speaker's mean and deviation, by column


@dataclass
class Normaliser:
    """x -> (x - mean) / deviation, column by column."""

    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def fit(cls, stream: Stream, utterances: Iterable[np.ndarray], typical: Typical | None = None) -> "Normaliser":
        """From the [frames, columns] of one utterance or more, which need not be in memory together."""
        scaled = stream.normalise == "variance"
        count, total, squares = 0, np.zeros(1), np.zeros(1)
        for values in utterances:
            missing = np.isnan(values)
            known = (values[~missing.any(axis=1)] if missing.any() else values).astype(np.float64)
            ones = np.ones(len(known))  # A product sums narrow columns several times faster than `sum` does.
            count, total = count + len(known), total + ones @ known
            if scaled:
                squares = squares + ones @ np.square(known, out=known)
        if typical and (lacking := ENOUGH_FRAMES - count) > 0:
            usual, spread = np.array(typical)
            count, total, squares = ENOUGH_FRAMES, total + lacking * usual, squares + lacking * (usual**2 + spread**2)
        mean, deviation = total / max(count, 1), np.ones(len(total))
        if scaled:
            spread = np.sqrt(np.maximum(squares / max(count, 1) - mean**2, 0))
            deviation = np.where(spread > _CONSTANT * np.abs(mean) + 1e-20, spread, 1)
        else:
            mean[stream.centred(len(mean)) :] = 0
        return cls(mean.astype(np.float32), deviation.astype(np.float32))

    @classmethod
    def of_sound(
        cls, stream: Stream, utterances: Iterable[tuple[np.ndarray, Runs]], typical: Typical | None = None
    ) -> "Normaliser":
        """From utterances with their runs of digital silence, which counts only if there is nothing else."""
        silent = []

        def parts() -> Iterator[np.ndarray]:
            heard = False
            for values, runs in utterances:
                yield (part := sounding(values, stream.heeded(runs)))
                heard = heard or len(part) > 0
                silent.append(values[:1].copy())
            yield from () if heard else silent

        return cls.fit(stream, parts(), typical)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return (values - self.mean) / self.deviation


def typical_of(speakers: Sequence[Normaliser], frames: Sequence[int]) -> Typical:
    """The average of some speakers, each counted by its frames."""
    moments = np.array([(speaker.mean, speaker.deviation.astype(float) ** 2) for speaker in speakers], float)
    mean, variance = np.average(moments, axis=0, weights=frames)
    return mean.tolist(), np.sqrt(variance).tolist()
