"""The active speech level of ITU-T Recommendation P.56, method B."""

import numpy as np

TIME_CONSTANT = 0.03  # seconds, of each of the envelope's two smoothers
HANGOVER = 0.2  # seconds for which speech stays active after its envelope falls below the threshold
MARGIN = 15.9  # dB by which the active level lies above the threshold

_LOWEST = -40  # the lowest threshold is 2 to this power; the others double
_BLOCK = 300  # time constants; e to this power is well within a float64


def active_power(samples: np.ndarray, rate: int) -> float:
    """The signal's energy divided by the number of samples in which speech is active; 0 for digital silence."""
    signal = samples.astype(np.float64)
    energy = float(signal @ signal)
    envelope = _smooth(_smooth(np.abs(signal), rate), rate)
    # How many thresholds each sample reaches, and then the most reached within the hangover before it.
    reached = (np.frexp(np.maximum(envelope, 2.0 ** (_LOWEST - 1)))[1] - _LOWEST).astype(np.int16)
    window, covered = round(HANGOVER * rate) + 1, 1
    while covered < window:
        step = min(covered, window - covered)
        reached[step:] = np.maximum(reached[step:], reached[:-step])
        covered += step
    active = np.bincount(reached)[:0:-1].cumsum()[::-1]  # [thresholds], up to the highest that is reached
    if not len(active):
        return 0.0
    levels = 10 * np.log10(energy / active)
    excess = levels - 20 * np.log10(2) * (np.arange(len(active)) + _LOWEST) - MARGIN
    # A lone click stays above the margin at every threshold; then the highest serves.
    above = int(np.argmax(excess <= 0)) if (excess <= 0).any() else len(active) - 1
    pair = [above, max(above - 1, 0)]
    level = np.interp(0, excess[pair], levels[pair]) if excess[above] <= 0 else levels[above]
    return float(10 ** (level / 10))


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
