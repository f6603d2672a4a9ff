"""Linear prediction, for PLP's all-pole model and SIFT's inverse filter."""

import numpy as np


def durbin(autocorrelation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From [frames, lags 0 to p]: the inverse filters (1, a1, ..., ap) as [1 + p, frames], and their errors."""
    lags = np.ascontiguousarray(autocorrelation.T)
    inverse = np.zeros(lags.shape)
    inverse[0] = 1
    error = lags[0]
    for n in range(1, len(lags)):
        reflection = -(inverse[:n] * lags[n:0:-1]).sum(axis=0) / error
        reflection = np.clip(reflection, -1 + 1e-9, 1 - 1e-9)  # Rounding alone can take it to 1, for a pure tone.
        inverse[: n + 1] += reflection * inverse[n::-1]
        error = error * (1 - reflection**2)
    return inverse, error
