"""Acoustic look-ahead: how well a path that is in some pdf can score on the next few frames.

The paths are those of a relaxed graph, which has a node for each pdf and lets any unit follow any other. A pdf's
`prospect` is the score of its best path, less that of the best path that starts a new unit instead. So a token between
two units has the prospect 0. Prospects only guide the pruning, and are no part of any path's score.
"""

from typing import NamedTuple, Self

import numpy as np

from dbnasr.kernels.jit import part, short_loops
from dbnasr.kernels.lanes import LANES, load, store, zeros

HORIZON = 5  # frames that are looked ahead to
WIDTH = 2 * LANES  # frames in a block
STRIDE = WIDTH - HORIZON  # the frames of a block that get their prospects
WEIGHT = 2.5  # of a prospect. The relaxed graph recovers from a wrong pdf sooner than words can
_IMPOSSIBLE = -1e6  # in place of log 0, so that scores can be subtracted


class PdfGraph(NamedTuple):
    """Which pdf can follow which, in the next frame."""

    bounds: np.ndarray  # uint32 [pdfs + 1] into `successors`
    successors: np.ndarray  # uint32 [arcs] within a unit
    starts_unit: np.ndarray  # bool [pdfs]
    ends_unit: np.ndarray  # bool [pdfs]
    term_bounds: np.ndarray  # int64 [terms + 1] each term's pdfs, which have paths of their own

    @classmethod
    def empty(cls) -> Self:
        """That of a search without acoustic look-ahead."""
        no_indices = np.zeros(0, np.uint32)
        no_flags = np.zeros(0, bool)
        return cls(no_indices, no_indices, no_flags, no_flags, np.zeros(0, np.int64))


class Block(NamedTuple):
    """Some frames. Each array is float32 [pdfs + 1, WIDTH], as the frame after a row's last is read, and not used."""

    prospects: np.ndarray
    emissions: np.ndarray
    shorter: np.ndarray  # the best score of a path that starts with this pdf in this frame
    longer: np.ndarray  # the same, of paths that are a frame longer

    @classmethod
    def of(cls, pdf_count: int) -> Self:
        return cls(*np.zeros((4, pdf_count + 1, WIDTH), np.float32))


@part
def fill_block(graph: PdfGraph, block: Block, scores: np.ndarray, first: int, end: int, unit_cost: float) -> None:
    """Fill in the prospects of STRIDE frames from `first` on, in an utterance that stops at `end`."""
    short_loops()
    for pdf in range(len(scores)):
        if first + WIDTH <= end:
            for column in range(0, WIDTH, LANES):
                store(block.emissions, pdf, column, max(load(scores, pdf, first + column), _IMPOSSIBLE))
        else:
            for column in range(WIDTH):
                is_known = first + column < end
                block.emissions[pdf, column] = max(scores[pdf, first + column], _IMPOSSIBLE) if is_known else 0.0
    for term in range(len(graph.term_bounds) - 1):
        pdfs = (graph.term_bounds[term], graph.term_bounds[term + 1])
        shorter = block.emissions
        for length in range(1, HORIZON):
            longer = block.longer if length % 2 else block.shorter
            _extend(graph, block.emissions, pdfs, shorter, longer, unit_cost, False)
            shorter = longer
        _extend(graph, block.emissions, pdfs, shorter, block.prospects, unit_cost, True)


@part
def _extend(
    graph: PdfGraph,
    emissions: np.ndarray,
    pdfs: tuple[int, int],
    shorter: np.ndarray,
    out: np.ndarray,
    unit_cost: float,
    as_prospects: bool,
) -> None:
    """Put one more frame before the paths of a term's pdfs. Write their scores to `out`, or else their prospects.

    A row is two vectors, `early` and `late`.
    """
    short_loops()
    impossible = zeros() + _IMPOSSIBLE * WIDTH
    early_unit = late_unit = impossible  # the best path that starts a unit in the next frame
    for pdf in range(pdfs[0], pdfs[1]):
        if graph.starts_unit[pdf]:
            early_unit = max(early_unit, load(shorter, pdf, 1) - unit_cost)
            late_unit = max(late_unit, load(shorter, pdf, LANES + 1) - unit_cost)

    for pdf in range(pdfs[0], pdfs[1]):
        early = early_unit if graph.ends_unit[pdf] else impossible
        late = late_unit if graph.ends_unit[pdf] else impossible
        for arc in range(graph.bounds[pdf], graph.bounds[pdf + 1]):
            early = max(early, load(shorter, graph.successors[arc], 1))
            late = max(late, load(shorter, graph.successors[arc], LANES + 1))
        if as_prospects:
            store(out, pdf, 0, WEIGHT * (early - early_unit))
            store(out, pdf, LANES, WEIGHT * (late - late_unit))
        else:
            store(out, pdf, 0, early + load(emissions, pdf, 0))
            store(out, pdf, LANES, late + load(emissions, pdf, LANES))
