"""The M-step of MAP adaptation.

It adds so many frames of `prior` statistics, which are those that the trained distribution itself would give.
"""

from dataclasses import replace

import numpy as np

from dbnasr.model.chain import Transitions
from dbnasr.model.discrete import Discrete
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.variable import Distribution

TABLE_PRIOR = 5  # times a Gaussian's frames of prior, for a row of probabilities in MAP adaptation


def map_adapted(trained: Distribution, statistics: np.ndarray, prior: float) -> Distribution:
    """The MAP estimate of means, regressions, mixture weights and tables. Variances are too unsure, and stay."""
    if isinstance(trained, Transitions | Discrete):
        counts = statistics + TABLE_PRIOR * prior * trained.probabilities
        return replace(trained, probabilities=counts / counts.sum(axis=-1, keepdims=True))
    if not isinstance(trained, Gaussian):
        return trained
    moments = statistics.reshape(trained.weights.size, -1)
    w, variances = trained.standardised()
    prior_moments = trained.quadratic.expected_moments(w, variances, moments)
    new_w, _ = trained.quadratic.fit(moments + prior * prior_moments, w, variances, trained.standardised_floor)
    counts = trained.pooled_counts(moments) + TABLE_PRIOR * prior * trained.weights
    return replace(trained.from_standardised(new_w, variances), weights=counts / counts.sum(axis=-1, keepdims=True))
