"""The M-step of MMI: extended Baum-Welch.

It takes the numerator's statistics less the denominator's, and adds so many frames of `prior` statistics, which are
those that the old distribution itself would give.
"""

from dataclasses import replace

import numpy as np

from dbnasr.model.discrete import Discrete
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.variable import Distribution

DENOMINATOR_FRAMES = 2.0  # E: frames of prior for each frame of the denominator
SMALLEST_VARIANCE_STEP = 0.5  # of the old variance. A component that would shrink more gets more frames of prior.
MAX_DOUBLINGS = 40
VARIANCE_SHARE = 0.25  # of its step that a variance takes. A whole one fits the few frames that are in error.
TABLE_INERTIA = 0.5  # frames of prior for each frame that a row of probabilities has in training
BISECTIONS = 50
LEARNT_FIELDS = ("probabilities", "weights", "means", "regression", "variances")


def discriminated(old: Distribution, numerator: np.ndarray, denominator: np.ndarray, prior: float) -> Distribution:
    """One step of extended Baum-Welch, with I-smoothing toward the old parameters (Povey and others, 2008)."""
    if isinstance(old, Discrete):
        inertia = prior + TABLE_INERTIA * old.occupancy[..., None]
        return replace(old, probabilities=_discriminated_table(old.probabilities, numerator, denominator, inertia))
    if not isinstance(old, Gaussian):
        return old
    numerator = numerator.reshape(old.weights.size, -1)
    denominator = denominator.reshape(numerator.shape)
    inertia = prior + TABLE_INERTIA * old.occupancy.sum(axis=old.shared_axes, keepdims=True)[..., None]
    counts = old.pooled_counts(numerator), old.pooled_counts(denominator)
    weights = _discriminated_table(old.weights, *counts, inertia)
    return replace(_discriminated_components(old, numerator, denominator, prior), weights=weights)


def interpolated(start: Distribution, end: Distribution, share: float) -> Distribution:
    """The parameters that lie this share of the way from one distribution to another."""
    changed = {}
    for key in LEARNT_FIELDS:
        if hasattr(start, key):
            changed[key] = (1 - share) * getattr(start, key) + share * getattr(end, key)
    return replace(end, **changed)


def _discriminated_components(old: Gaussian, numerator: np.ndarray, denominator: np.ndarray, prior: float) -> Gaussian:
    """The new means, regressions and variances. A component's frames of prior, Povey's D, double until it is safe."""
    quadratic = old.quadratic
    w, variances = old.standardised()
    waiting = np.flatnonzero(numerator[:, 0] + denominator[:, 0] > 0)
    prior_frames = prior + DENOMINATOR_FRAMES * denominator[:, :1]
    for _ in range(MAX_DOUBLINGS):
        if not len(waiting):
            break
        prior_moments = quadratic.expected_moments(w[waiting], variances[waiting], denominator[waiting])
        moments = numerator[waiting] - denominator[waiting] + prior_frames[waiting] * prior_moments
        _, unfloored = quadratic.fit(moments, w[waiting], variances[waiting], np.full(old.width, 1e-12))
        is_safe = _smallest_ratio(unfloored, variances[waiting]) >= SMALLEST_VARIANCE_STEP
        done = waiting[is_safe]
        w[done], fitted = quadratic.fit(moments[is_safe], w[done], variances[done], old.standardised_floor)
        variances[done] += VARIANCE_SHARE * (fitted - variances[done])
        waiting = waiting[~is_safe]
        prior_frames[waiting] *= 2
    return old.from_standardised(w, variances)


def _smallest_ratio(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """[components] the new variance over the old, in the direction in which that is least."""
    if new.ndim == 2:
        return (new / old).min(axis=1)
    whitening = np.linalg.inv(np.linalg.cholesky(old))
    return np.linalg.eigvalsh(whitening @ new @ whitening.mT)[:, 0]


def _discriminated_table(
    old: np.ndarray, numerator: np.ndarray, denominator: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """The rows p that maximise Σ (numerator + prior × old) log p - Σ denominator × p / old. Zeros stay zero.

    There p = gains / (λ + costs), with the multiplier λ at which the row sums to 1.
    """
    is_possible = old > 0
    gains = (numerator + prior * old) * is_possible
    costs = np.where(is_possible, denominator / np.maximum(old, 1e-300), np.inf)
    costs -= costs.min(axis=-1, keepdims=True)
    high = gains.sum(axis=-1, keepdims=True)
    low = np.zeros_like(high)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_too_low = (gains / (middle + costs)).sum(axis=-1, keepdims=True) > 1
        low = np.where(is_too_low, middle, low)
        high = np.where(is_too_low, high, middle)
    table = gains / (high + costs)
    return table / table.sum(axis=-1, keepdims=True)
