"""Student's t distribution, for any degrees of freedom. Importing scipy for it would double the time of `score`."""

import math
from functools import lru_cache

import numpy as np


def two_sided_p(t: float, freedom: float) -> float:
    """The probability of a value at least as far from zero as `t`."""
    x, a, b = freedom / (freedom + t * t), freedom / 2, 0.5
    if x < (a + 1) / (a + b + 2):
        return _incomplete_beta(x, a, b)
    return 1 - _incomplete_beta(t * t / (freedom + t * t), b, a)


@lru_cache(maxsize=1024)
def critical_value(p: float, freedom: float) -> float:
    """The `t` whose two-sided p-value is `p`, by bisection of its logarithm."""
    low, high = 1e-9, 1e100
    for _ in range(44):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if two_sided_p(middle, freedom) > p else (low, middle)
    return high


def _incomplete_beta(x: float, a: float, b: float) -> float:
    """The regularised I_x(a, b), as a hypergeometric series whose terms fall if x < (a + 1) / (a + b + 2)."""
    if x == 0:
        return 0.0
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    total, term, steps = 1.0, 1.0, np.arange(256)
    while term > 1e-17 * total:
        terms = term * np.cumprod(x * (a + b + steps) / (a + 1 + steps))
        total, term, steps = total + float(terms.sum()), float(terms[-1]), steps + len(steps)
    return math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta) / a * total
