"""When EM stops.

The rule looks only at differences of log-likelihoods. Other units for the features add a constant to every
log-likelihood, so they change nothing here.
"""

from collections.abc import Sequence

ROUNDING = 0.01  # share of the tolerance by which a gain may exceed the one before without counting as growth


def has_converged(log_likelihoods: Sequence[float], tolerance: float) -> bool:
    """Whether the last two iterations each changed the log-likelihood per frame by less than `tolerance`.

    Gains that are small but growing mean that EM is leaving a saddle, so they do not count as convergence.
    """
    if len(log_likelihoods) < 3:
        return False
    earlier_gain = log_likelihoods[-2] - log_likelihoods[-3]
    last_gain = log_likelihoods[-1] - log_likelihoods[-2]
    are_small = abs(earlier_gain) < tolerance and abs(last_gain) < tolerance
    are_growing = last_gain > max(earlier_gain, 0) + ROUNDING * tolerance
    return are_small and not are_growing
