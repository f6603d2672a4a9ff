"""Short-term energy, the auxiliary variable of the energy paper."""

import numpy as np

from dbnasr.features.extractors.framing import Signal
from dbnasr.features.extractors.stream import Stream

# About the energy of a frame with one sample of ±1, the least that 16 bits hold. Digital silence gets its logarithm.
LOG_FLOOR = 0.01


class Energy(Stream, frozen=True, kw_only=True, tag="energy"):
    """The Hamming-windowed energy of each frame, or its natural logarithm."""

    log: bool = False

    def compute(self, signal: Signal) -> np.ndarray:
        energy = short_term_energy(signal.frames)[:, None]
        return np.log(np.maximum(energy, LOG_FLOOR)) if self.log else energy


def short_term_energy(frames: np.ndarray) -> np.ndarray:
    """a[n] = sum_t s[n, t]^2 w[t]^2 / C, for frames s [count, window] and a Hamming window w.

    C is sum_t w[t]^2, which makes the value a mean square: the window's length and the sample rate do not scale it.
    """
    weights = np.hamming(frames.shape[1]) ** 2
    return np.einsum("nt,nt,t->n", frames, frames, (weights / weights.sum()).astype(np.float32))
