"""Viterbi beam search of one utterance under sixteen sets of arc weights at once, one in each lane. It serves tuning.

The recursion and the beam are those of `viterbi.py`, in float32, with each frame's best score taken off. Only the words
are traced: a token's origin is the record of the last word that it began, and each record has the one before it.

Of two equal offers the later wins, and so the last of two homophones does.
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import inline, kernel
from dbnasr.kernels.lanes import LANES, Lanes, aligned_zeros, any_above, load, store, where_at_least, zeros
from dbnasr.kernels.viterbi import Fanout

MAX_RECORDS = 1 << 21  # of an utterance. A float32 holds their numbers exactly.


class _Offers(NamedTuple):
    """The best offer to each node. One half of the rows is for this frame, and the other for the next, in turn."""

    scores: np.ndarray  # float32 [2 × nodes, lanes]
    origins: np.ndarray  # float32 [2 × nodes, lanes]
    is_made: np.ndarray  # bool [2 × nodes]


class WordRecords(NamedTuple):
    """One for each time that tokens begin a word. Record 0 is the start of every path."""

    labels: np.ndarray  # int32 [records]
    previous: np.ndarray  # float32 [records, lanes]

    @classmethod
    def empty(cls) -> "WordRecords":
        return cls(np.empty(MAX_RECORDS, np.int32), aligned_zeros(MAX_RECORDS))


def best_labels(
    graph: Fanout,
    weights: np.ndarray,
    beams: np.ndarray,
    labels: np.ndarray,
    scores: np.ndarray,
    records: WordRecords,
) -> list[list[int] | None]:
    """For each lane, the labels on its best path through the whole graph.

    weights  float32 [arcs, lanes], in place of the graph's
    beams    float32 [lanes]
    labels   int32 [nodes] the word that begins where a node is entered from a non-emitting one; negative for none
    scores   float32 [frames, pdfs]

    A lane has None if no path reaches the last node, and all have if the records run out.
    """
    rows = 2 * len(labels)
    offers = _Offers(scores=aligned_zeros(rows), origins=aligned_zeros(rows), is_made=np.zeros(rows, bool))
    offers.scores.fill(-np.inf)
    ends = np.full((2, LANES), -np.inf, np.float32)
    non_emitting_nodes = np.flatnonzero(graph.non_emitting)
    _search(graph, non_emitting_nodes, weights, -beams[None], labels, scores, offers, records, ends)
    end_scores, last_records = ends.tolist()
    return [
        _traced(records, int(last_records[lane]), lane) if end_scores[lane] > -np.inf else None for lane in range(LANES)
    ]


def _traced(records: WordRecords, record: int, lane: int) -> list[int]:
    backwards = []
    while record:
        backwards.append(int(records.labels[record]))
        record = int(records.previous[record, lane])
    return backwards[::-1]


@kernel
def _search(
    graph: Fanout,
    non_emitting_nodes: np.ndarray,
    weights: np.ndarray,
    thresholds: np.ndarray,
    labels: np.ndarray,
    scores: np.ndarray,
    offers: _Offers,
    records: WordRecords,
    ends: np.ndarray,
) -> None:
    """Write to `ends` [2, lanes] the last node's scores after the last frame, and its origins."""
    arc_bounds = graph.arc_bounds
    nodes = len(labels)
    impossible = zeros() - np.inf
    record_count = 1
    this_frame = 0  # the first of its rows of offers
    store(offers.scores, 0, 0, zeros())
    offers.is_made[0] = True
    for frame in range(-1, len(scores)):  # The step before the first frame starts the first token.
        next_frame = nodes - this_frame
        threshold = load(thresholds, 0, 0) if frame >= 0 else impossible

        if frame >= 0:
            best = _add_emissions(graph, scores, frame, offers, this_frame)
            for node in range(nodes):
                if offers.is_made[this_frame + node] and not graph.non_emitting[node]:
                    score = _accept(offers, this_frame + node, best, threshold)
                    if any_above(score, impossible):
                        origin = load(offers.origins, this_frame + node, 0)
                        for arc in range(arc_bounds[2 * node], arc_bounds[2 * node + 1]):
                            _offer(offers, next_frame + graph.targets[arc], score + load(weights, arc, 0), origin)
                        for arc in range(arc_bounds[2 * node + 1], arc_bounds[2 * node + 2]):
                            _offer(offers, this_frame + graph.targets[arc], score + load(weights, arc, 0), origin)

        is_last_frame = frame == len(scores) - 1
        if is_last_frame:
            threshold = impossible
        for node in non_emitting_nodes:
            if not offers.is_made[this_frame + node]:
                continue
            score = _accept(offers, this_frame + node, zeros(), threshold)
            if not any_above(score, impossible):
                continue
            origin = load(offers.origins, this_frame + node, 0)
            if is_last_frame and node == nodes - 1:
                store(ends, 0, 0, score)
                store(ends, 1, 0, origin)
                return
            recorded_label = -1  # Neighbouring arcs into one word share a record.
            for arc in range(arc_bounds[2 * node], arc_bounds[2 * node + 1]):
                target = graph.targets[arc]
                label = labels[target]
                if label >= 0 and label != recorded_label:
                    if record_count == len(records.labels):
                        return
                    records.labels[record_count] = label
                    store(records.previous, record_count, 0, origin)
                    recorded_label = label
                    record_count += 1
                new_origin = zeros() + (record_count - 1) if label >= 0 else origin
                _offer(offers, next_frame + target, score + load(weights, arc, 0), new_origin)
            for arc in range(arc_bounds[2 * node + 1], arc_bounds[2 * node + 2]):
                _offer(offers, this_frame + graph.targets[arc], score + load(weights, arc, 0), origin)
        this_frame = next_frame


@inline
def _add_emissions(graph: Fanout, scores: np.ndarray, frame: int, offers: _Offers, first_row: int) -> Lanes:
    """Return each lane's best offer. So far only emitting nodes have one."""
    best = zeros() - np.inf
    for node in range(len(graph.columns)):
        if offers.is_made[first_row + node]:
            emission = np.float32(0)
            for term in range(graph.columns.shape[1]):
                emission += scores[frame, graph.columns[node, term]]
            score = load(offers.scores, first_row + node, 0) + emission
            store(offers.scores, first_row + node, 0, score)
            best = max(best, score)
    return best


@inline
def _accept(offers: _Offers, row: int, best: Lanes, threshold: Lanes) -> Lanes:
    """Clear an offer, and return its scores less the best. Those outside the beam become -inf."""
    impossible = zeros() - np.inf
    score = load(offers.scores, row, 0) - best
    store(offers.scores, row, 0, impossible)
    offers.is_made[row] = False
    return where_at_least(score, threshold, score, impossible)


@inline
def _offer(offers: _Offers, row: int, score: Lanes, origin: Lanes) -> None:
    rival = load(offers.scores, row, 0)
    store(offers.scores, row, 0, max(score, rival))
    store(offers.origins, row, 0, where_at_least(score, rival, origin, load(offers.origins, row, 0)))
    offers.is_made[row] = True
