"""Sums a hidden choice out of scores that are sums of rows.

    log p(c, t) = log Σ_h exp Σ_k scores[rows[c, h, k], t]

rows    uint32 [contexts, choices, terms]
scores  float32 [rows, frames]
"""

import math

import numpy as np

from dbnasr.kernels.jit import inline, kernel, short_loops
from dbnasr.kernels.mixtures import NEGLIGIBLE


@kernel
def sum_out(rows: np.ndarray, scores: np.ndarray, bounds: np.ndarray, needs: np.ndarray, out: np.ndarray) -> None:
    """out[c, t] = log p(c, t), where needs[run, c] holds and t is from bounds[run] up to bounds[run + 1]."""
    short_loops()
    shares = np.empty(rows.shape[1], np.float32)
    for run in range(len(needs)):
        for context in range(len(rows)):
            for frame in range(bounds[run], bounds[run + 1] if needs[run, context] else 0):
                top, total = _exponentiate(rows, scores, context, np.uint64(frame), shares)
                out[context, frame] = top + math.log(total)


@kernel
def share_out(rows: np.ndarray, scores: np.ndarray, occupancy: np.ndarray, out: np.ndarray) -> None:
    """out[rows[c, h, k], t] += occupancy[c, t] P(h | c, t), for each h and k."""
    short_loops()
    shares = np.empty(rows.shape[1], np.float32)
    for context in range(len(rows)):
        for frame in range(scores.shape[1]):
            if occupancy[context, frame] > NEGLIGIBLE:
                _, total = _exponentiate(rows, scores, context, np.uint64(frame), shares)
                for choice in range(len(shares)):
                    for term in range(rows.shape[2]):
                        out[rows[context, choice, term], frame] += shares[choice] * occupancy[context, frame] / total


@inline
def _exponentiate(
    rows: np.ndarray, scores: np.ndarray, context: int, frame: int, shares: np.ndarray
) -> tuple[float, float]:
    """Fill `shares` with each choice's probability over the largest. Return the log of that, and their sum."""
    short_loops()
    top, total = np.float32(-3e38), np.float32(0)
    for choice in range(len(shares)):
        score = np.float32(0)
        for term in range(rows.shape[2]):
            score += scores[rows[np.uint64(context), choice, term], frame]
        shares[choice], top = score, max(top, score)
    for choice in range(len(shares)):
        shares[choice] = math.exp(shares[choice] - top)
        total += shares[choice]
    return top, total
