"""The best path through a graph, by passing tokens within a beam.

    δ[t, j] = Σ_k scores[columns[j, k], t] + max_i (δ[t - 1, i] + weight(i → j))   for a node that takes a frame,
    δ[t, j] = max_i (δ[t, i] + weight(i → j))                                      for an empty one.

A token leaves a record only where it changes node, and records that no living token leads back to are reclaimed, so
memory follows the beam and not the utterance's length. Which token wins is beyond the processor's guessing, so the
inner loops choose by arithmetic and not by branches.
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import kernel, part, short_loops

PREVIOUS, NODE, FRAME, NUMBER = range(4)  # of a record; the last is its new place while records are reclaimed
RECORDS = 1 << 15  # room at first
_NODE = (1 << 32) - 1  # the part of an origin that is its node


class Fanout(NamedTuple):
    """Graphs laid end to end, with arcs sorted by source. An arc into an empty node comes from an earlier node."""

    arc_bounds: np.ndarray  # uint32 [2 × nodes + 1]: for each node, its arcs to nodes that take a frame, then the rest
    targets: np.ndarray  # uint32 [arcs]
    weights: np.ndarray  # float64 [arcs] log-probabilities
    empty: np.ndarray  # bool [nodes]
    columns: np.ndarray  # uint32 [nodes, terms] the rows of `scores` whose sum is the node's log emission


class _Work(NamedTuple):
    """An origin is a token's last record × 2³² + its node."""

    empties: np.ndarray  # uint32: the graph's empty nodes
    offers: np.ndarray  # float64 [nodes] the best offer so far
    offered_by: np.ndarray  # int64 [nodes] its origin
    offered: np.ndarray  # uint32: the nodes that have one
    values: np.ndarray  # float64 [tokens]
    origins: np.ndarray  # int64 [tokens]


def best_path(graph: Fanout, utterance: np.ndarray, scores: np.ndarray, beam: float) -> tuple[float, np.ndarray]:
    """The score of the best path from the first node to the last, and its visits.

    utterance  int64 [4]: its first frame and the end of its frames; likewise its graph's nodes
    scores     float32 [columns, frames]
    visits     int32 [visits, 2]: the node, or ~node if it was entered from an empty one; the frame of arrival

    If no path reaches the last node, the score is -inf and the visits are those of the best path that is left.
    """
    first_node, end_node = utterance[2:].tolist()
    size, empties = end_node - first_node + 1, first_node + np.flatnonzero(graph.empty[first_node:end_node])
    work = _Work(
        empties.astype(np.uint32),
        np.full(end_node, -np.inf),
        np.zeros(end_node, np.int64),
        np.empty(size, np.uint32),
        np.empty(size),
        np.empty(size, np.int64),
    )
    records = np.empty((max(RECORDS, 4 * size), 4), np.int32)
    frame, tokens, recorded = int(utterance[0]) - 1, 0, 1
    while True:
        score, frame, tokens, recorded = _search(
            graph, work, utterance, scores, float(beam), records, frame, tokens, recorded
        )
        if frame == utterance[1]:
            return score, records[1:recorded, NODE : FRAME + 1].copy()
        records = np.concatenate([records, np.empty_like(records)])


@kernel
def _search(
    graph: Fanout,
    work: _Work,
    utterance: np.ndarray,
    scores: np.ndarray,
    beam: float,
    records: np.ndarray,
    next_frame: int,
    tokens: int,
    recorded: int,
) -> tuple[float, int, int, int]:
    """Go on to the end, or until the records need more room. Record 0 is the start of every path.

    Return the best path's score, the next frame, and the counts of tokens and of records. The caller makes the room,
    since a kernel that makes arrays is slow to load.
    """
    short_loops()
    first_frame, end_frame, first_node, end_node = utterance[0], utterance[1], utterance[2], utterance[3]
    threshold, finished = -np.inf, False
    for frame in range(next_frame, end_frame):
        if frame < first_frame:
            work.offers[first_node] = 0.0
        else:
            if recorded + len(work.offered) >= len(records):
                recorded = _reclaim(records, recorded, work.origins, tokens)
                if 2 * (recorded + len(work.offered)) > len(records):
                    return -np.inf, frame, tokens, recorded
            count, best = _offer(graph, work, tokens, scores, frame)
            if not best > -np.inf:
                finished = False
                break
            threshold = max(best - beam, -1e300)
            tokens, recorded = _accept(graph, work, count, threshold, frame - first_frame, records, recorded)
        tokens = _pass_empties(graph, work, tokens, threshold if frame < end_frame - 1 else -np.inf)
        finished = work.origins[tokens - 1] & _NODE == end_node - 1
    winner = tokens - 1
    for token in range(0 if finished else tokens):
        winner = token if work.values[token] > work.values[winner] else winner
    work.origins[0] = work.origins[winner]
    recorded = _reclaim(records, recorded, work.origins, np.int64(1))
    return work.values[winner] if finished else -np.inf, end_frame, tokens, recorded


@part
def _offer(graph: Fanout, work: _Work, tokens: int, scores: np.ndarray, frame: int) -> tuple[int, float]:
    """Offer each token to the nodes that take this frame. Return how many have an offer, and the best."""
    short_loops()
    arc_bounds, targets, weights, _, columns = graph
    _, offers, offered_by, offered, values, origins = work
    count, best = 0, -np.inf
    for token in range(tokens):
        value, origin = values[token], origins[token]
        node = origin & _NODE
        for arc in range(arc_bounds[2 * node], arc_bounds[2 * node + 1]):
            target, offer = targets[arc], value + weights[arc]
            rival, other = offers[target], offered_by[target]
            offers[target], offered_by[target] = max(rival, offer), other + (offer > rival) * (origin - other)
            offered[np.uint64(count)] = target
            count += (rival == -np.inf) & (offer > rival)
    for index in range(count):
        target = offered[index]
        offer = offers[target]
        for term in range(columns.shape[1]):
            offer += scores[columns[target, term], np.uint64(frame)]
        offers[target], best = offer, offer if offer > best else best
    return count, best


@part
def _accept(
    graph: Fanout, work: _Work, count: int, threshold: float, frame: int, records: np.ndarray, recorded: int
) -> tuple[int, int]:
    """Make a token of each offer within the beam. Return the counts of tokens and of records."""
    _, offers, offered_by, offered, values, origins = work
    tokens = 0
    for index in range(count):
        node = offered[index]
        value, offers[node] = offers[node], -np.inf
        history, source, at = offered_by[node] >> 32, offered_by[node] & _NODE, np.uint64(recorded)
        records[at, PREVIOUS], records[at, NODE], records[at, FRAME] = (
            history,
            node ^ -np.int64(graph.empty[source]),
            frame,
        )
        moved, kept = source != node, value >= threshold
        values[np.uint64(tokens)] = value
        origins[np.uint64(tokens)] = (history + moved * (recorded - history)) << 32 | node
        tokens, recorded = tokens + kept, recorded + (moved & kept)
    return tokens, recorded


@part
def _pass_empties(graph: Fanout, work: _Work, tokens: int, threshold: float) -> int:
    """Pass every token on to empty nodes, which become tokens in their order once no earlier offer can come."""
    short_loops()
    arc_bounds, targets, weights, _, _ = graph
    empties, offers, offered_by, _, values, origins = work
    passed = 0
    for node in empties:
        for token in range(np.uint64(passed), np.uint64(tokens)):
            source = origins[token] & _NODE
            for arc in range(arc_bounds[2 * source + 1], arc_bounds[2 * source + 2]):
                target, offer = targets[arc], values[token] + weights[arc]
                rival, other = offers[target], offered_by[target]
                offers[target] = max(rival, offer)
                offered_by[target] = other + (offer > rival) * (origins[token] - other)
        value, offers[node], passed = offers[node], -np.inf, tokens
        values[np.uint64(tokens)], origins[np.uint64(tokens)] = value, offered_by[node] >> 32 << 32 | node
        tokens += (value > -np.inf) & (value >= threshold)
    return tokens


@part
def _reclaim(records: np.ndarray, recorded: int, origins: np.ndarray, count: int) -> int:
    """Keep the records that the first `count` origins lead to, and renumber both. Return their count."""
    short_loops()
    for record in range(recorded):
        records[record, NUMBER] = 0
    for index in range(count):
        records[origins[index] >> 32, NUMBER] = 1
    for record in range(recorded - 1, 0, -1):
        records[records[record, PREVIOUS], NUMBER] |= records[record, NUMBER]
    records[0, NUMBER], kept = 0, 1
    for record in range(1, recorded):
        if records[record, NUMBER]:
            records[kept, PREVIOUS] = records[records[record, PREVIOUS], NUMBER]
            records[kept, NODE], records[kept, FRAME] = records[record, NODE], records[record, FRAME]
            records[record, NUMBER], kept = kept, kept + 1
    for index in range(count):
        origins[index] = np.int64(records[origins[index] >> 32, NUMBER]) << 32 | origins[index] & _NODE
    return kept
