"""Forward-backward through a graph that has only emitting states, on LANES chunks of frames at once.

The frames are cut into chunks of equal length, one for each lane. A chunk is led into and out of by `margin`
frames of its neighbours. The graph soon forgets where it began, so that is as good as one pass over all the frames.
"""

import math
from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import kernel, part, short_loops
from dbnasr.kernels.lanes import LANES, exp, load, prefetch, store, zeros

LONGEST_CHUNK = 160  # frames, less the margins
AHEAD = 8  # states by which memory is prefetched


class GroupedArcs(NamedTuple):
    """Arcs grouped by the state at one of their ends."""

    bounds: np.ndarray  # uint32 [states + 1]
    others: np.ndarray  # uint32 [arcs] the state at the other end
    weights: np.ndarray  # float32 [arcs]


class ErgodicGraph(NamedTuple):
    incoming: GroupedArcs
    outgoing: GroupedArcs
    initial: np.ndarray  # float32 [states] the probability of starting in each. Any state may be the last.
    leak: float  # the weight with which a path may start afresh in any frame
    pdfs: np.ndarray  # uint32 [states, terms] the rows of the scores whose sum is the state's log emission


class _Lanes(NamedTuple):
    """Work arrays. A `step` is one frame of each chunk, and takes LANES columns."""

    times: np.ndarray  # int64 [steps, LANES] each lane's frame, within the frames
    continues: np.ndarray  # float32 [steps, LANES] 0 where a path starts afresh, and otherwise 1
    best: np.ndarray  # float32 [steps, LANES] the highest log emission
    sums: np.ndarray  # float32 [steps, LANES] of α, before it is scaled to sum to 1
    emissions: np.ndarray  # float32 [states, steps × LANES]
    alphas: np.ndarray  # float32 [states, steps × LANES]; after the backward pass, the posteriors
    last: np.ndarray  # float32 [states, LANES]
    next: np.ndarray  # float32 [states, LANES]


def ergodic_posteriors(
    graph: ErgodicGraph, scores: np.ndarray, starts_utterance: np.ndarray, margin: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's log-probability given those before it [frames], and the occupancy float32 [pdfs, frames]."""
    frame_count = scores.shape[1]
    rounds = math.ceil(frame_count / (LANES * LONGEST_CHUNK))
    length = math.ceil(frame_count / (LANES * rounds))
    steps = length + 2 * margin
    states = len(graph.initial)
    emissions = np.empty((states, steps * LANES), np.float32)
    alphas = np.empty_like(emissions)
    last = np.zeros((states, LANES), np.float32)
    following = np.zeros_like(last)
    best = np.empty((steps, LANES), np.float32)
    sums = np.empty_like(best)

    occupancy = np.zeros(scores.shape, np.float32)
    log_probabilities = []
    for first in range(0, frame_count, LANES * length):
        times = first + np.arange(-margin, length + margin)[:, None] + length * np.arange(LANES)
        clipped_times = times.clip(0, frame_count - 1)
        continues = ~starts_utterance[clipped_times] & (times < frame_count)
        continues[0] = False
        lanes = _Lanes(clipped_times, continues.astype(np.float32), best, sums, emissions, alphas, last, following)
        _forward_backward(graph, scores, lanes, margin, first, occupancy)
        owned = slice(margin, margin + length)
        log_probabilities.append((np.log(sums[owned], dtype=float) + best[owned]).T.ravel())
    return np.concatenate(log_probabilities)[:frame_count], occupancy


@kernel
def _forward_backward(
    graph: ErgodicGraph, scores: np.ndarray, lanes: _Lanes, margin: int, first: int, occupancy: np.ndarray
) -> None:
    short_loops()
    _gather_emissions(graph, scores, lanes)
    _forward(graph, lanes)
    _backward(graph, lanes, margin)
    length = len(lanes.times) - 2 * margin
    for state in range(len(graph.pdfs)):
        posteriors = lanes.alphas[state]
        for pdf in graph.pdfs[state]:
            row = occupancy[pdf]
            for lane in range(LANES):
                start = first + lane * length
                for step in range(min(length, len(row) - start)):
                    row[np.uint64(start + step)] += posteriors[np.uint64((margin + step) * LANES + lane)]


@part
def _gather_emissions(graph: ErgodicGraph, scores: np.ndarray, lanes: _Lanes) -> None:
    """Fill `emissions` with the log emissions, and `best`."""
    short_loops()
    steps = len(lanes.times)
    for step in range(steps):
        store(lanes.best, step, 0, -3e38)
    for state in range(len(graph.pdfs)):
        emissions = lanes.emissions[state]
        for term in range(graph.pdfs.shape[1]):
            row = scores[graph.pdfs[state, term]]
            for step in range(steps):
                for lane in range(LANES):
                    cell = np.uint64(step * LANES + lane)
                    score = row[np.uint64(lanes.times[step, lane])]
                    emissions[cell] = emissions[cell] + score if term else score
        for step in range(steps):
            store(lanes.best, step, 0, max(load(lanes.best, step, 0), load(lanes.emissions, state, step * LANES)))


@part
def _forward(graph: ErgodicGraph, lanes: _Lanes) -> None:
    """Fill `alphas`, each step's still to be divided by its `sums`. The emissions become likelihoods."""
    short_loops()
    bounds, sources, weights = graph.incoming
    last = lanes.last
    following = lanes.next
    scale = zeros()
    for step in range(len(lanes.times)):
        column = step * LANES
        continues = load(lanes.continues, step, 0)
        afresh = 1 - continues + continues * graph.leak
        best = load(lanes.best, step, 0)
        total = zeros()
        for state in range(len(last)):
            prefetch(lanes.emissions, state + AHEAD, column)
            prefetch(lanes.alphas, state + AHEAD, column)
            arriving = zeros()
            for arc in range(bounds[state], bounds[state + 1]):
                arriving += weights[arc] * load(last, sources[arc], 0)
            likelihood = exp(load(lanes.emissions, state, column) - best)
            alpha = (arriving * scale * continues + afresh * graph.initial[state]) * likelihood
            store(lanes.emissions, state, column, likelihood)
            store(lanes.alphas, state, column, alpha)
            store(following, state, 0, alpha)
            total += alpha
        store(lanes.sums, step, 0, total)
        scale = 1 / total
        last, following = following, last


@part
def _backward(graph: ErgodicGraph, lanes: _Lanes, margin: int) -> None:
    """Turn `alphas` into posteriors, as far back as the margin."""
    short_loops()
    bounds, targets, weights = graph.outgoing
    later = lanes.last  # β times the likelihood, in the step after this one, over that step's sum
    current = lanes.next
    continues = zeros()  # whether the step after this one does
    leaked = zeros()
    for step in range(len(lanes.times) - 1, margin - 1, -1):
        column = step * LANES
        scale = 1 / load(lanes.sums, step, 0)
        afresh = zeros()
        for state in range(len(later)):
            prefetch(lanes.emissions, state + AHEAD, column)
            prefetch(lanes.alphas, state + AHEAD, column)
            leaving = leaked
            for arc in range(bounds[state], bounds[state + 1]):
                leaving += weights[arc] * load(later, targets[arc], 0)
            beta = (leaving * continues + 1 - continues) * scale
            store(lanes.alphas, state, column, load(lanes.alphas, state, column) * beta)
            weighted = beta * load(lanes.emissions, state, column)
            store(current, state, 0, weighted)
            afresh += graph.initial[state] * weighted
        continues = load(lanes.continues, step, 0)
        leaked = graph.leak * afresh
        later, current = current, later
