"""How far an error rate can be trusted: over speakers and training runs, or over the utterances of fixed speakers."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

LEVEL = 0.05
POWER = 0.8  # A difference counts as detectable if a test would find it this often.
RESAMPLES = 10_000
_BATCH = 1000
_MAX_SHARED = 2000  # utterances; their resamples take 40 MB


class Estimate(NamedTuple):
    """A rate or a difference of rates, which follows Student's distribution."""

    value: float
    error: float  # the standard error
    freedom: float

    @property
    def p_value(self) -> float:
        """Two-sided, against a true value of zero."""
        return 2 * float(stdtr(self.freedom, -abs(self.value) / self.error))

    @property
    def interval(self) -> tuple[float, float]:
        margin = _critical_value(LEVEL, self.freedom) * self.error
        return self.value - margin, self.value + margin

    def in_percent(self) -> "Estimate":
        return Estimate(100 * self.value, 100 * self.error, self.freedom)

    def detectable(self, level: float = LEVEL) -> float:
        """The smallest true value that a test at this level would find with the probability `POWER`."""
        threshold = _critical_value(level, self.freedom)
        margin_for_power = _critical_value(2 * (1 - POWER), self.freedom)
        return (threshold + margin_for_power) * self.error


def _critical_value(p_value: float, freedom: float) -> float:
    """The value of Student's t that has this two-sided p-value."""
    return -float(stdtrit(freedom, p_value / 2))


def estimate(words: np.ndarray, errors: np.ndarray, baseline: np.ndarray | None = None) -> Estimate:
    """A system's error rate, less any baseline's, with speakers and training runs as crossed random effects.

    `words` is [speakers], and each system's errors are [runs, speakers]. The variance is the cluster-robust one over
    speakers, V0, and for each system the variance over its runs, R, less the part Q of that which V0 holds already.
    The degrees of freedom are Satterthwaite's. docs/scoring.md has the equations.
    """
    speakers, total = len(words), max(float(words.sum()), 1.0)
    gaps = errors.mean(axis=0) - (0 if baseline is None else baseline.mean(axis=0))
    value, freedom = float(gaps.sum()) / total, max(speakers - 1, 1)

    def over_speakers(residuals: np.ndarray) -> float:
        return speakers / freedom * float((residuals**2).sum()) / total**2

    terms = [(over_speakers(gaps - value * words), freedom)]  # each with its degrees of freedom
    for system in (errors, baseline):
        if system is not None and (runs := len(system)) > 1:
            deviations = system - system.mean(axis=0)
            shifts = deviations.sum(axis=1) / total
            between = float((shifts**2).sum()) / (runs * (runs - 1))
            counted = over_speakers(deviations - np.outer(shifts, words)) / (runs * (runs - 1))
            if between > counted * (1 + 1e-9):  # A tie is common in small counts, and rounding must not break it.
                terms += [(between, runs - 1), (-counted, (runs - 1) * freedom)]
    variance = sum(term for term, _ in terms)
    if variance * total**2 < 1e-12:
        # That all speakers agree exactly is luck, and no certainty. One error on one of them stands in.
        return Estimate(value, 1 / total, freedom)
    satterthwaite = variance**2 / sum(term**2 / degrees for term, degrees in terms)
    # A sum of variances has at least the degrees of its poorest term. Where Q nearly cancels R, the formula gives less.
    return Estimate(value, math.sqrt(variance), max(satterthwaite, min(degrees for _, degrees in terms)))


def holm(p_values: Sequence[float]) -> list[float]:
    """The p-values, corrected for their number by Holm's step-down method."""
    corrected, highest = [1.0] * len(p_values), 0.0
    for rank, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        corrected[index] = highest = max(highest, min(1.0, (len(p_values) - rank) * p_values[index]))
    return corrected


def bootstrap_interval(utterances: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """The 95% percentile interval of the WER, in percent, from each utterance's (errors, words). Always the same."""
    kinds = sorted(Counter(utterances).items())
    values = np.array([value for value, _ in kinds], float)  # (kinds, 2)
    counts = np.array([count for _, count in kinds])
    if not values[:, 0].any():
        # Every resample would be perfect too. The exact binomial bound on wrong utterances stands in.
        return 0.0, 100 * (1 - 0.025 ** (1 / int(counts.sum())))
    size, random = int(counts.sum()), np.random.default_rng(0)
    if size <= min(100 * len(kinds), _MAX_SHARED):
        errors, words = values.T @ np.diff(_shared_resamples(size)[np.append(0, counts.cumsum())], axis=0)
    else:  # Drawing how often each kind of utterance comes up takes the same time for any size of test set.
        draws = (random.multinomial(size, counts / size, _BATCH) for _ in range(RESAMPLES // _BATCH))
        errors, words = np.concatenate([draw @ values for draw in draws]).T
    low, high = np.percentile(100 * errors / np.maximum(words, 1), [2.5, 97.5])
    return float(low), float(high)


@lru_cache(maxsize=4)
def _shared_resamples(size: int) -> np.ndarray:
    """[size + 1, resamples]: how many picks fall among the first so many utterances. A table's cells all share them."""
    random, parts = np.random.default_rng(0), []
    for _ in range(RESAMPLES // _BATCH):
        cells = random.integers(1, size + 1, (size, _BATCH)) * _BATCH + np.arange(_BATCH)
        picks = np.bincount(cells.ravel(), minlength=(size + 1) * _BATCH).reshape(size + 1, _BATCH)
        parts.append(picks.cumsum(axis=0, dtype=np.int16))
    return np.hstack(parts)


def paired_p_value(differences: Iterable[int]) -> float:
    """The two-sided paired permutation test, on each utterance's difference in errors between two systems.

    Were the systems alike, each difference would be as likely to have the other sign. The sum of the positive ones is
    then a sum of independent terms, 0 or |d|, whose distribution is the product of their Fourier transforms: exact
    to about 1e-12, with no sampling. On isolated words this is McNemar's exact test.
    """
    values = list(differences)
    total = sum(map(abs, values))
    frequencies = 2 * np.pi * np.fft.rfftfreq(total + 1)
    transform = np.ones(len(frequencies), complex)
    for size, count in Counter(map(abs, values)).items():
        transform *= ((1 + np.exp(-1j * size * frequencies)) / 2) ** count
    smaller_side = (total - abs(sum(values))) // 2
    tail = np.fft.irfft(transform, total + 1)[: smaller_side + 1].sum() if total else 0.5
    return float(np.clip(2 * tail, 0.0, 1.0))
