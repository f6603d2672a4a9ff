"""The Viterbi search that tracks pitch across frames. It has a file of its own so that plain SIFT loads no numba."""

import numpy as np

from dbnasr.kernels.jit import kernel


@kernel
def best_path(scores: np.ndarray, octaves: np.ndarray, jump_cost: float, switch_cost: float) -> np.ndarray:
    """The choice k[t] in each frame that maximises sum_t scores[t, k[t]] - cost(k[t-1], k[t]).

    scores: [frames, 1 + candidates], where choice 0 is unvoiced. octaves: the same shape, log2 of each candidate's F0.
    A change of voicing costs `switch_cost`, and a move between candidates `jump_cost` for each octave.
    """
    frames, choices = scores.shape
    totals = scores.copy()
    previous = np.zeros((frames, choices), np.int64)
    for t in range(1, frames):
        for k in range(choices):
            best = -np.inf
            for j in range(choices):
                total = totals[t - 1, j]
                if j > 0 and k > 0:
                    total -= jump_cost * abs(octaves[t, k] - octaves[t - 1, j])
                elif j != k:
                    total -= switch_cost
                if total > best:
                    best = total
                    previous[t, k] = j
            totals[t, k] += best
    path = np.empty(frames, np.int64)
    path[-1] = totals[-1].argmax()
    for t in range(frames - 1, 0, -1):
        path[t - 1] = previous[t, path[t]]
    return path
