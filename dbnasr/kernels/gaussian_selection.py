"""Gaussian selection: a whole mixture is scored only near the frames in which it has a chance.

Each pdf is first scored as one Gaussian, into which its mixture is merged. That score stands, unless it comes within a
beam of the best pdf's in some frame of the same tile.
"""

from itertools import pairwise

import numpy as np

from dbnasr.kernels.jit import kernel
from dbnasr.kernels.lanes import LANES
from dbnasr.kernels.mixtures import Mixtures, Selection, add_scores


def selected_scores(
    mixtures: Mixtures, merged: Mixtures, values: np.ndarray, pdfs: np.ndarray, bounds: np.ndarray, beam: float
) -> np.ndarray:
    """float32 [pdfs, frames] about log p(values[:, t] | pdf). No tile crosses the `bounds` of the utterances."""
    frames = np.arange(values.shape[1], dtype=np.uint32)
    scores = np.zeros((len(pdfs), len(frames)), np.float32)
    everything = Selection(frames, np.array([0, len(frames)]), np.ones((1, len(pdfs)), bool), pdfs)
    add_scores(merged, values, everything, 1, scores)

    tile_starts = [np.arange(first, end, LANES) for first, end in pairwise(bounds)]
    tile_bounds = np.concatenate([*tile_starts, [len(frames)]])
    is_selected = np.empty((len(tile_bounds) - 1, len(pdfs)), bool)
    _select(scores, scores.max(axis=0) - np.float32(beam), tile_bounds, is_selected)
    add_scores(mixtures, values, Selection(frames, tile_bounds, is_selected, pdfs), 1, scores)
    return scores


@kernel
def _select(scores: np.ndarray, thresholds: np.ndarray, tile_bounds: np.ndarray, is_selected: np.ndarray) -> None:
    """Fill `is_selected` [tiles, pdfs], and clear the scores that are to be replaced."""
    passes = np.empty(len(thresholds), np.bool_)
    for pdf in range(len(scores)):
        row = scores[pdf]
        for frame in range(len(row)):
            passes[frame] = row[frame] >= thresholds[frame]
        for tile in range(len(is_selected)):
            first = np.uint64(tile_bounds[tile])
            end = np.uint64(tile_bounds[tile + 1])
            is_close = False
            for frame in range(first, end):
                is_close |= passes[frame]
            is_selected[tile, pdf] = is_close
            if is_close:
                for frame in range(first, end):
                    row[frame] = 0
