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
# Models that are trained on parts of one corpus share its luck. Of a model's variance, so much more is allowed for
# that, and no number of runs averages it out. docs/speed.md says how the figure was found.
CORPUS_SHARE = 0.15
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


class _Variance(NamedTuple):
    """A term of an estimate's variance."""

    value: float
    freedom: int


def estimate(
    words: np.ndarray, errors: np.ndarray, baseline: np.ndarray | None = None, folds: np.ndarray | None = None
) -> Estimate:
    """A system's error rate, less any baseline's, with speakers and training runs as crossed random effects.

    `words` is [speakers], and each system's errors are [runs, speakers]. The variance is the cluster-robust one over
    speakers, V, and for each system the variance over its runs, R, less the part Q of that which V holds already.
    Where each run has folds of its own, `folds` [runs, speakers] numbers them, and the variance over their models, T,
    takes the place of R and Q. docs/equations.md has the equations.
    """
    total_words = max(float(words.sum()), 1.0)
    speaker_freedom = max(len(words) - 1, 1)
    differences = errors.mean(axis=0)  # [speakers]
    if baseline is not None:
        differences = differences - baseline.mean(axis=0)
    value = float(differences.sum()) / total_words

    terms = [_Variance(_over_speakers(differences - value * words, words), speaker_freedom)]
    if folds is not None:
        terms += _over_models(errors if baseline is None else errors - baseline, words, folds)
    else:
        for system_errors in errors, baseline:
            if system_errors is not None and len(system_errors) > 1:
                terms += _over_runs(system_errors, words)
    variance = sum(term.value for term in terms)
    if variance * total_words**2 < 1e-12:
        # That all speakers agree exactly is luck, and no certainty. One error on one of them stands in.
        return Estimate(value, 1 / total_words, speaker_freedom)
    return Estimate(value, math.sqrt(variance), _satterthwaite(terms))


def _over_speakers(residuals: np.ndarray, words: np.ndarray) -> float:
    """The cluster-robust variance of a rate, from [..., speakers] the errors less those that the rate predicts."""
    speakers = len(words)
    total_words = max(float(words.sum()), 1.0)
    return speakers / max(speakers - 1, 1) * float((residuals**2).sum()) / total_words**2


def _over_runs(errors: np.ndarray, words: np.ndarray) -> list[_Variance]:
    """R and -Q of one system's errors [runs, speakers]; nothing if its runs differ no more than speakers explain."""
    runs = len(errors)
    deviations = errors - errors.mean(axis=0)
    run_effects = deviations.sum(axis=1) / max(float(words.sum()), 1.0)  # [runs]
    between_runs = float((run_effects**2).sum()) / (runs * (runs - 1))
    counted_already = _over_speakers(deviations - np.outer(run_effects, words), words) / (runs * (runs - 1))
    if between_runs <= counted_already * (1 + 1e-9):  # A tie is common in small counts, and rounding must not break it.
        return []
    speaker_freedom = max(len(words) - 1, 1)
    return [_Variance(between_runs, runs - 1), _Variance(-counted_already, (runs - 1) * speaker_freedom)]


def _over_models(errors: np.ndarray, words: np.ndarray, folds: np.ndarray) -> list[_Variance]:
    """T of [runs, speakers] errors or paired differences; nothing if no model is seen to move its speakers together.

    A model's training speakers and seed shift the rate of all whom it tests. Its variance is thus the covariance of two
    speakers of one fold, which the noise of single speakers does not bias.
    """
    runs = len(errors)
    deviations = errors - errors.mean(axis=0)
    products = sum(_pair_products(deviations[run], folds[run]) for run in range(runs))

    # [runs, runs] the products of the words of two speakers who share a fold in both runs
    fold_count = int(folds.max()) + 1
    overlaps = np.array([[_pair_products(words, first * fold_count + second) for second in folds] for first in folds])
    within_runs = float(np.trace(overlaps))
    across_runs = float(overlaps.sum()) - within_runs
    expected_products = within_runs * (1 - 1 / runs) ** 2 + across_runs / runs**2  # for a variance of 1
    if products <= 1e-9 or expected_products <= 0:
        return []

    model_variance = products / expected_products
    share_in_mean = within_runs / (runs * float(words.sum())) ** 2  # about 1 / models
    informative_models = sum(np.count_nonzero(np.bincount(run_folds) > 1) for run_folds in folds)
    return [_Variance(model_variance * (share_in_mean + CORPUS_SHARE), max(int(informative_models) - 1, 1))]


def _pair_products(values: np.ndarray, groups: np.ndarray) -> float:
    """The sum of the products of two different members' values, over the ordered pairs within each group."""
    return float((np.bincount(groups, values) ** 2).sum() - (values**2).sum())


def numbered_folds(names: Sequence[Sequence[str]]) -> np.ndarray | None:
    """For `estimate`, from each run's name of each speaker's fold. None if all runs divide the speakers alike."""
    folds = []
    for run_names in names:
        numbers: dict[str, int] = {}  # in the order in which they come, so that a fold's name has no say
        folds.append([numbers.setdefault(name, len(numbers)) for name in run_names])
    return np.array(folds) if any(run != folds[0] for run in folds) else None


def _satterthwaite(terms: Sequence[_Variance]) -> float:
    """The degrees of freedom of a sum of variances."""
    freedom = sum(term.value for term in terms) ** 2 / sum(term.value**2 / term.freedom for term in terms)
    # A sum of variances has at least the degrees of its poorest term. Where Q nearly cancels R, the formula gives less.
    return max(freedom, min(term.freedom for term in terms))


def holm(p_values: Sequence[float]) -> list[float]:
    """The p-values, corrected for their number by Holm's step-down method."""
    count = len(p_values)
    corrected = [1.0] * count
    highest = 0.0
    for rank, index in enumerate(sorted(range(count), key=p_values.__getitem__)):
        highest = max(highest, min(1.0, (count - rank) * p_values[index]))
        corrected[index] = highest
    return corrected


def bootstrap_interval(utterances: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """The 95% percentile interval of the WER, in percent, from each utterance's (errors, words). The seed is fixed."""
    kinds = sorted(Counter(utterances).items())  # Utterances with the same errors and words are of one kind.
    errors_and_words = np.array([kind for kind, _ in kinds], float)  # [kinds, 2]
    counts = np.array([count for _, count in kinds])
    size = int(counts.sum())
    if not errors_and_words[:, 0].any():
        # Every resample would be perfect too. The exact binomial bound on wrong utterances stands in.
        return 0.0, 100 * (1 - 0.025 ** (1 / size))

    if size <= min(100 * len(kinds), _MAX_SHARED):
        kind_boundaries = np.append(0, counts.cumsum())
        picks = np.diff(_shared_resamples(size)[kind_boundaries], axis=0)  # [kinds, resamples]
        errors, words = errors_and_words.T @ picks
    else:  # Drawing how often each kind of utterance comes up takes the same time for any size of test set.
        random = np.random.default_rng(0)
        batches = (random.multinomial(size, counts / size, _BATCH) for _ in range(RESAMPLES // _BATCH))
        errors, words = np.concatenate([picks @ errors_and_words for picks in batches]).T
    low, high = np.percentile(100 * errors / np.maximum(words, 1), [2.5, 97.5])
    return float(low), float(high)


@lru_cache(maxsize=4)
def _shared_resamples(size: int) -> np.ndarray:
    """[size + 1, resamples] how many picks fall among the first so many utterances. A table's cells all share them."""
    random = np.random.default_rng(0)
    batches = []
    for _ in range(RESAMPLES // _BATCH):
        picked = random.integers(1, size + 1, (size, _BATCH))  # Utterances count from 1.
        cells = picked * _BATCH + np.arange(_BATCH)
        counts = np.bincount(cells.ravel(), minlength=(size + 1) * _BATCH).reshape(size + 1, _BATCH)
        batches.append(counts.cumsum(axis=0, dtype=np.int16))
    return np.hstack(batches)


def paired_p_value(differences: Iterable[int]) -> float:
    """The two-sided paired permutation test, on each utterance's difference in errors between two systems.

    Were the systems alike, each difference would be as likely to have the other sign. The sum of the positive ones is
    then a sum of independent terms, 0 or |d|, whose distribution is the product of their Fourier transforms: exact
    to about 1e-12, with no sampling. On isolated words this is McNemar's exact test.
    """
    values = list(differences)
    total = sum(map(abs, values))
    if not total:
        return 1.0
    frequencies = 2 * np.pi * np.fft.rfftfreq(total + 1)
    transform = np.ones(len(frequencies), complex)
    for size, count in Counter(map(abs, values)).items():
        transform *= ((1 + np.exp(-1j * size * frequencies)) / 2) ** count
    distribution = np.fft.irfft(transform, total + 1)
    smaller_side = (total - abs(sum(values))) // 2
    return float(np.clip(2 * distribution[: smaller_side + 1].sum(), 0.0, 1.0))
