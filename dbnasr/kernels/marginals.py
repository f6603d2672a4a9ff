"""Sums hidden discrete variables out of a pdf's score. A `choice` h is one combination of their values.

    log p(pdf, t) = log Σ_h exp(priors[pdf, h] + Σ_k scores[rows[pdf, h, k], t])

rows    uint32 [pdfs, choices, terms]
priors  float32 [pdfs, choices]
scores  float32 [rows, frames]

Work goes a tile of LANES frames at a time. Only the pdfs that are `active` in a run of frames are computed.
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import inline, kernel, short_loops
from dbnasr.kernels.lanes import LANES, Lanes, exp, load, log, store, total, zeros
from dbnasr.kernels.mixtures import NEGLIGIBLE

_LOWEST = -3e38  # stands for log 0 in differences


class Choices(NamedTuple):
    rows: np.ndarray
    priors: np.ndarray


def padded_zeros(rows: int, frames: int) -> np.ndarray:
    """float32 [rows, frames] with room behind it, as the kernels read whole tiles. `scores` must be such an array."""
    return np.zeros(rows * frames + LANES, np.float32)[: rows * frames].reshape(rows, frames)


@kernel
def sum_out(choices: Choices, scores: np.ndarray, bounds: np.ndarray, active: np.ndarray, out: np.ndarray) -> None:
    """out[pdf, t] = log p(pdf, t), in the frames `bounds[run]:bounds[run + 1]` of each run in which it is active."""
    short_loops()
    shares = np.empty((choices.rows.shape[1], LANES), np.float32)
    for run in range(len(active)):
        for pdf in range(active.shape[1]):
            if not active[run, pdf]:
                continue
            for first in range(bounds[run], bounds[run + 1], LANES):
                top, mass = _exponentiate(choices, scores, pdf, first, shares)
                count = min(LANES, bounds[run + 1] - first)
                if count == LANES:
                    store(out, pdf, first, top + log(mass))
                    continue
                store(shares, 0, 0, top + log(mass))
                for lane in range(count):
                    out[pdf, first + lane] = shares[0, lane]


@kernel
def share_out(
    choices: Choices,
    scores: np.ndarray,
    bounds: np.ndarray,
    active: np.ndarray,
    occupancy: np.ndarray,
    row_occupancy: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add occupancy[pdf, t] P(h | pdf, t) to counts[pdf, h], and to row_occupancy[rows[pdf, h, k], t] for each k.

    `row_occupancy` is padded as `scores` is.
    """
    short_loops()
    rows = choices.rows
    shares = np.empty((rows.shape[1], LANES), np.float32)
    last_tile = np.empty((1, LANES), np.float32)
    for run in range(len(active)):
        for pdf in range(active.shape[1]):
            if not active[run, pdf]:
                continue
            for first in range(bounds[run], bounds[run + 1], LANES):
                count = min(LANES, bounds[run + 1] - first)
                if count == LANES:
                    weights = load(occupancy, pdf, first)
                else:
                    store(last_tile, 0, 0, 0.0)
                    for lane in range(count):
                        last_tile[0, lane] = occupancy[pdf, first + lane]
                    weights = load(last_tile, 0, 0)
                if total(weights) <= NEGLIGIBLE:
                    continue
                _, mass = _exponentiate(choices, scores, pdf, first, shares)
                for choice in range(rows.shape[1]):
                    if choices.priors[pdf, choice] < _LOWEST:
                        continue
                    share = load(shares, choice, 0) * weights / mass
                    counts[pdf, choice] += total(share)
                    for row in rows[pdf, choice]:
                        store(row_occupancy, row, first, load(row_occupancy, row, first) + share)


@inline
def _exponentiate(
    choices: Choices, scores: np.ndarray, pdf: int, first: int, shares: np.ndarray
) -> tuple[Lanes, Lanes]:
    """Fill `shares` with each choice's probability over the largest. Return the log of the largest, and their sum."""
    rows, priors = choices
    top = zeros() - np.inf
    for choice in range(len(shares)):
        score = zeros() + priors[pdf, choice]
        for term in range(rows.shape[2]):
            score += load(scores, rows[pdf, choice, term], first)
        store(shares, choice, 0, score)
        top = max(top, score)
    finite_top = max(top, _LOWEST)
    mass = zeros()
    for choice in range(len(shares)):
        share = exp(load(shares, choice, 0) - finite_top)
        store(shares, choice, 0, share)
        mass += share
    return top, mass
