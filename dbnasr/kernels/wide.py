"""Wide numbers: floats with a 32-bit exponent and a 32-bit fraction, held in an int64.

They have the range of a logarithm, so no path underflows, yet a few integer operations turn one into a float, so sums
need no exp or log. They compare as integers, and adding `exponent << FRACTION` multiplies by a power of two.
"""

import math

import numpy as np

from dbnasr.kernels.jit import inline

FRACTION = 32  # bits
ONE = 0
ZERO = -(1 << 61)
LN2 = math.log(2)
_SHIFT = 52 - FRACTION  # the bits by which a float64's fraction is longer
_BIAS = 1023 << FRACTION  # of a float64's exponent
_FLOOR = -700 << FRACTION  # The limits of a ratio keep it and its products ordinary floats.
_CEILING = 1000 << FRACTION
_ROUNDER = 1.5 * 2.0**52  # Added to a float, it leaves the nearest whole number in the low bits.
_LOWEST_SCORE = -1e8


@inline
def power_below(wide: int) -> int:
    """The largest power of two that is not above a wide number."""
    return wide >> FRACTION << FRACTION


@inline
def narrow(wide: int, power: int) -> float:
    """wide / power, as a float."""
    ratio = min(max(wide - power, _FLOOR), _CEILING)
    return np.int64((ratio + _BIAS) << _SHIFT).view(np.float64)


@inline
def widen(value: float, power: int) -> int:
    """value × power, for a float that is not negative."""
    bits = np.float64(value).view(np.int64)
    rounded = (bits + (1 << (_SHIFT - 1))) >> _SHIFT
    wide = rounded - _BIAS + power
    return wide if (value > 0) & (wide > ZERO) else ZERO


@inline
def wide_exp(score: float) -> tuple[float, int]:
    """exp(score), to 1e-9, as a float and a wide power of two. It has no table and no branch, so it vectorises."""
    bounded = score if score > _LOWEST_SCORE else _LOWEST_SCORE
    whole = np.rint(bounded * (1 / LN2))
    power = np.float64(whole + _ROUNDER).view(np.int64) << FRACTION
    r = bounded - whole * LN2  # The even and the odd terms of its Taylor series follow.
    rr = r * r
    even = 1 + rr * (1 / 2 + rr * (1 / 24 + rr * (1 / 720 + rr * (1 / 40320))))
    odd = 1 + rr * (1 / 6 + rr * (1 / 120 + rr * (1 / 5040)))
    value = even + r * odd if score > -np.inf else 0.0
    return value, power
