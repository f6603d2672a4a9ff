"""Tables of probabilities, [*parents, outcomes], and their M-step."""

from functools import cached_property

import numpy as np

ROOT_PRIOR = 0.01  # frames spread evenly over a row that has no parent to drop, so that nothing is impossible


class Table:
    """What the engine asks of a finite variable's distribution, for one that is a table."""

    probabilities: np.ndarray  # [*parents, outcomes]

    def log_densities(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._logarithms[rows].take(values, axis=1)

    def statistics(self, rows: np.ndarray, values: np.ndarray, occupancy: np.ndarray) -> np.ndarray:
        outcomes = self.probabilities.shape[-1]
        counts = np.bincount(rows * outcomes + values, occupancy, self.probabilities.size)
        return counts.reshape(self.probabilities.shape)

    def draw(self, rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """[rows] an outcome from each of these rows."""
        return draw_outcomes(self.probabilities.reshape(-1, self.probabilities.shape[-1])[rows], random)

    @cached_property
    def _logarithms(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.probabilities.reshape(-1, self.probabilities.shape[-1])).astype(np.float32)


def draw_outcomes(probabilities: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """[rows] an outcome from each row of [rows, outcomes]."""
    cumulative = probabilities.cumsum(axis=1)
    thresholds = random.random((len(cumulative), 1)) * cumulative[:, -1:]
    return (cumulative <= thresholds).sum(axis=1)


def smoothed(counts: np.ndarray, prior: float, kept: int = 0, possible: np.ndarray | None = None) -> np.ndarray:
    """Probabilities from counts. Each row gets `prior` frames from the table without its last parent, recursively.

    The first `kept` parents are never dropped. Outcomes that are not `possible` get probability 0.
    """
    possible = np.ones(counts.shape, bool) if possible is None else possible
    if counts.ndim - 1 > kept:
        back_off = smoothed(counts.sum(axis=-2), prior, kept, possible.max(axis=-2))
        pseudo_counts = max(prior, ROOT_PRIOR) * back_off[..., None, :]
    else:
        pseudo_counts = ROOT_PRIOR / possible.sum(axis=-1, keepdims=True)
    totals = (counts + pseudo_counts) * possible
    return totals / totals.sum(axis=-1, keepdims=True)


def updated_table(table: np.ndarray, counts: np.ndarray, prior: float, kept: int = 0) -> np.ndarray:
    """The MAP estimate, backing off to the table without its last parent.

    A row that would lower EM's auxiliary function keeps its values. Zeros stay zero.
    """
    if not counts.any():
        return table
    estimate = smoothed(counts, prior, kept, table > 0)
    log_ratios = np.log(np.maximum(estimate, 1e-300)) - np.log(np.maximum(table, 1e-300))
    gains = (counts * log_ratios).sum(axis=-1)
    return np.where(acceptable(gains)[..., None], estimate, table)


def acceptable(gains: np.ndarray) -> np.ndarray:
    """Which rows may take their new parameters, given what each would gain in expected log-likelihood.

    A prior that is estimated anew in each iteration could pull the likelihood down. Where it would, the rows that
    lose stay as they are, which makes the step one of generalised EM.
    """
    return (gains >= 0) | (gains.sum() >= 0)
