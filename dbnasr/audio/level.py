"""The active speech level of ITU-T Recommendation P.56, method B."""

import numpy as np

TIME_CONSTANT = 0.03  # seconds, of each of the envelope's two smoothers
HANGOVER = 0.2  # seconds for which speech stays active after its envelope falls below the threshold
MARGIN = 15.9  # dB by which the active level lies above the threshold

_LOWEST_EXPONENT = -40  # the lowest threshold is 2 to this power; the others double
_BLOCK = 300  # time constants; e to this power is well within a float64


def active_power(samples: np.ndarray, rate: int) -> float:
    """The signal's energy divided by the number of samples in which speech is active; 0 for digital silence."""
    signal = samples.astype(np.float64)
    energy = float(signal @ signal)
    envelope = _smooth(_smooth(np.abs(signal), rate), rate)
    active_counts = _active_counts(envelope, rate)
    if not len(active_counts):
        return 0.0
    levels_db = 10 * np.log10(energy / active_counts)  # [thresholds]
    thresholds_db = 20 * np.log10(2) * (np.arange(len(active_counts)) + _LOWEST_EXPONENT)
    excess_db = levels_db - thresholds_db - MARGIN
    within_margin = np.flatnonzero(excess_db <= 0)
    if len(within_margin):
        first = within_margin[0]
        around_margin = [first, max(first - 1, 0)]
        level_db = np.interp(0, excess_db[around_margin], levels_db[around_margin])
    else:  # A lone click stays above the margin at every threshold; then the highest serves.
        level_db = levels_db[-1]
    return float(10 ** (level_db / 10))


def _active_counts(envelope: np.ndarray, rate: int) -> np.ndarray:
    """[thresholds], up to the highest that is reached: the samples that reach it, or lie within its hangover."""
    _, exponents = np.frexp(np.maximum(envelope, 2.0 ** (_LOWEST_EXPONENT - 1)))
    thresholds_reached = (exponents - _LOWEST_EXPONENT).astype(np.int16)  # [samples]

    # A running maximum over the hangover, by windows that double.
    window = round(HANGOVER * rate) + 1
    covered = 1
    while covered < window:
        step = min(covered, window - covered)
        thresholds_reached[step:] = np.maximum(thresholds_reached[step:], thresholds_reached[:-step])
        covered += step

    counts_by_highest = np.bincount(thresholds_reached)[1:]
    return counts_by_highest[::-1].cumsum()[::-1]


def _smooth(values: np.ndarray, rate: int) -> np.ndarray:
    """y[n] = g y[n-1] + (1 - g) x[n], as a cumulative sum: importing scipy.signal costs more than a test set."""
    span = TIME_CONSTANT * rate
    block = int(_BLOCK * span)
    growth = np.exp(np.arange(1, min(block, len(values)) + 1) / span)  # g ** -(n + 1)
    result = np.empty_like(values)
    last = 0.0
    for start in range(0, len(values), block):
        piece = values[start : start + block]
        sums = np.cumsum(piece * growth[: len(piece)])
        result[start : start + block] = (last - np.expm1(-1 / span) * sums) / growth[: len(piece)]
        last = result[start + len(piece) - 1]
    return result
