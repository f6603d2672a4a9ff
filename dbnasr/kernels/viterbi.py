"""Viterbi beam search: the best path through a graph, by token passing.

    δ[t, j] = Σ_k scores[columns[j, k], t] + max_i (δ[t - 1, i] + weight(i → j))   for an emitting node,
    δ[t, j] = max_i (δ[t, i] + weight(i → j))                                      for a non-emitting one.

A token leaves a back-pointer record only where it changes node, and records that no living token leads back to are
reclaimed, so memory follows the beam and not the utterance's length.

A token's `origin` packs its last record and its node into one number: record × 2³² + node. The processor cannot predict
which of two tokens wins, so the inner loops choose with `_select`, and not with branches.
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import inline, kernel, part, short_loops

PREVIOUS, NODE, FRAME, NUMBER = range(4)  # a record's fields; the last is its new place while records are reclaimed
RECORDS = 1 << 15  # for which there is room at first
_NODE_MASK = (1 << 32) - 1  # the part of an origin that is its node
_LOWEST_THRESHOLD = -1e300  # so that even an infinite beam drops impossible paths


class Fanout(NamedTuple):
    """Graphs laid end to end, as each node's outgoing arcs. Arcs into non-emitting nodes lead forward."""

    arc_bounds: np.ndarray  # uint32 [2 × nodes + 1]: for each node, its arcs to emitting nodes, and then the rest
    targets: np.ndarray  # uint32 [arcs]
    weights: np.ndarray  # float64 [arcs] log-probabilities
    non_emitting: np.ndarray  # bool [nodes]
    columns: np.ndarray  # uint32 [nodes, terms] the pdfs, as rows of `scores`, whose sum is the node's log emission


class _ViterbiWork(NamedTuple):
    """The living tokens, and the scores that they offer to the next nodes."""

    non_emitting_nodes: np.ndarray  # uint32, in order
    offers: np.ndarray  # float64 [nodes] the best offer so far
    offer_origins: np.ndarray  # int64 [nodes] the origin of the token that made it
    offered_nodes: np.ndarray  # uint32: the nodes that have an offer
    token_scores: np.ndarray  # float64 [tokens]
    origins: np.ndarray  # int64 [tokens]


def best_path(graph: Fanout, utterance: np.ndarray, scores: np.ndarray, beam: float) -> tuple[float, np.ndarray]:
    """The score of the best path from the first node to the last, and its visits.

    utterance  int64 [4]: its first frame and the end of its frames; likewise its graph's nodes
    scores     float32 [pdfs, frames]
    visits     int32 [visits, 2]: the node, or ~node if it was entered from a non-emitting one; the frame of arrival

    If no path reaches the last node, the score is -inf and the visits are those of the best path that is left.
    """
    first_frame, end_frame, first_node, end_node = utterance.tolist()
    max_tokens = end_node - first_node + 1
    non_emitting_nodes = first_node + np.flatnonzero(graph.non_emitting[first_node:end_node])
    work = _ViterbiWork(
        non_emitting_nodes=non_emitting_nodes.astype(np.uint32),
        offers=np.full(end_node, -np.inf),
        offer_origins=np.zeros(end_node, np.int64),
        offered_nodes=np.empty(max_tokens, np.uint32),
        token_scores=np.empty(max_tokens),
        origins=np.empty(max_tokens, np.int64),
    )
    records = np.empty((max(RECORDS, 4 * max_tokens), 4), np.int32)
    frame = first_frame - 1  # The step before the first frame starts the first token.
    token_count = 0
    record_count = 1
    while True:
        score, frame, token_count, record_count = _search(
            graph, work, utterance, scores, float(beam), records, frame, token_count, record_count
        )
        if frame == end_frame:
            return score, records[1:record_count, NODE : FRAME + 1].copy()
        records = np.concatenate([records, np.empty_like(records)])


@kernel
def _search(
    graph: Fanout,
    work: _ViterbiWork,
    utterance: np.ndarray,
    scores: np.ndarray,
    beam: float,
    records: np.ndarray,
    next_frame: int,
    token_count: int,
    record_count: int,
) -> tuple[float, int, int, int]:
    """Search on to the end, or until the records need more room. Record 0 is the start of every path.

    Return the best path's score, the next frame, and the counts of tokens and of records. The caller makes the room,
    since a kernel that makes arrays is slow to load.
    """
    short_loops()
    first_frame = utterance[0]
    end_frame = utterance[1]
    first_node = utterance[2]
    last_node = utterance[3] - 1
    max_tokens = len(work.offered_nodes)
    threshold = -np.inf
    reached_end = False
    for frame in range(next_frame, end_frame):
        if frame < first_frame:
            work.offers[first_node] = 0.0
        else:
            if record_count + max_tokens >= len(records):
                record_count = _reclaim(records, record_count, work.origins, token_count)
                if 2 * (record_count + max_tokens) > len(records):
                    return -np.inf, frame, token_count, record_count
            offer_count, best = _offer(graph, work, token_count, scores, frame)
            if not best > -np.inf:
                reached_end = False
                break
            threshold = max(best - beam, _LOWEST_THRESHOLD)
            token_count, record_count = _accept(
                graph, work, offer_count, threshold, frame - first_frame, records, record_count
            )
        is_last_frame = frame == end_frame - 1
        token_count = _pass_non_emitting(graph, work, token_count, -np.inf if is_last_frame else threshold)
        reached_end = work.origins[token_count - 1] & _NODE_MASK == last_node

    winner = token_count - 1
    if not reached_end:
        for token in range(token_count):
            if work.token_scores[token] > work.token_scores[winner]:
                winner = token
    work.origins[0] = work.origins[winner]
    record_count = _reclaim(records, record_count, work.origins, np.int64(1))  # What is left is the winner's path.
    score = work.token_scores[winner] if reached_end else -np.inf
    return score, end_frame, token_count, record_count


@inline
def _select(condition: bool, if_true: int, if_false: int) -> int:
    """Choose between two integers without a branch."""
    return if_false + condition * (if_true - if_false)


@part
def _offer(graph: Fanout, work: _ViterbiWork, token_count: int, scores: np.ndarray, frame: int) -> tuple[int, float]:
    """Offer each token to the emitting nodes, and add the emissions. Return how many have an offer, and the best."""
    short_loops()
    arc_bounds, targets, weights, _, columns = graph
    _, offers, offer_origins, offered_nodes, token_scores, origins = work
    offer_count = 0
    for token in range(token_count):
        score = token_scores[token]
        origin = origins[token]
        node = origin & _NODE_MASK
        for arc in range(arc_bounds[2 * node], arc_bounds[2 * node + 1]):
            target = targets[arc]
            offer = score + weights[arc]
            rival = offers[target]
            rival_origin = offer_origins[target]
            offers[target] = max(rival, offer)
            offer_origins[target] = _select(offer > rival, origin, rival_origin)
            offered_nodes[np.uint64(offer_count)] = target
            is_first_offer = (rival == -np.inf) & (offer > rival)
            offer_count += np.int64(is_first_offer)

    best = -np.inf
    for index in range(offer_count):
        target = offered_nodes[index]
        offer = offers[target]
        for term in range(columns.shape[1]):
            offer += scores[columns[target, term], np.uint64(frame)]
        offers[target] = offer
        best = offer if offer > best else best
    return offer_count, best


@part
def _accept(
    graph: Fanout,
    work: _ViterbiWork,
    offer_count: int,
    threshold: float,
    frame: int,
    records: np.ndarray,
    record_count: int,
) -> tuple[int, int]:
    """Make a token of each offer within the beam. Return the counts of tokens and of records.

    A token and a record are written for every offer. One that is not wanted is not counted, and so is overwritten.
    """
    _, offers, offer_origins, offered_nodes, token_scores, origins = work
    token_count = 0
    for index in range(offer_count):
        node = offered_nodes[index]
        score = offers[node]
        offers[node] = -np.inf
        last_record = offer_origins[node] >> 32
        source = offer_origins[node] & _NODE_MASK

        new_record = np.uint64(record_count)
        complement_mask = -np.int64(graph.non_emitting[source])  # all ones, or 0
        records[new_record, PREVIOUS] = last_record
        records[new_record, NODE] = node ^ complement_mask
        records[new_record, FRAME] = frame

        has_moved = source != node
        survives = score >= threshold
        token_scores[np.uint64(token_count)] = score
        origins[np.uint64(token_count)] = _select(has_moved, record_count, last_record) << 32 | node
        token_count += np.int64(survives)
        record_count += np.int64(has_moved & survives)
    return token_count, record_count


@part
def _pass_non_emitting(graph: Fanout, work: _ViterbiWork, token_count: int, threshold: float) -> int:
    """Pass every token on to non-emitting nodes. Each becomes a token in its turn, once no other offer can come."""
    short_loops()
    arc_bounds, targets, weights, _, _ = graph
    non_emitting_nodes, offers, offer_origins, _, token_scores, origins = work
    passed_count = 0
    for node in non_emitting_nodes:
        for token in range(np.uint64(passed_count), np.uint64(token_count)):
            source = origins[token] & _NODE_MASK
            for arc in range(arc_bounds[2 * source + 1], arc_bounds[2 * source + 2]):
                target = targets[arc]
                offer = token_scores[token] + weights[arc]
                rival = offers[target]
                rival_origin = offer_origins[target]
                offers[target] = max(rival, offer)
                offer_origins[target] = _select(offer > rival, origins[token], rival_origin)
        passed_count = token_count

        score = offers[node]
        offers[node] = -np.inf
        last_record = offer_origins[node] >> 32
        token_scores[np.uint64(token_count)] = score
        origins[np.uint64(token_count)] = last_record << 32 | node
        survives = (score > -np.inf) & (score >= threshold)
        token_count += np.int64(survives)
    return token_count


@part
def _reclaim(records: np.ndarray, record_count: int, origins: np.ndarray, token_count: int) -> int:
    """Keep only the records that the first `token_count` origins lead back to, and renumber. Return their count."""
    short_loops()
    # Mark those that are in use. A record comes after the one that it points to.
    for record in range(record_count):
        records[record, NUMBER] = 0
    for token in range(token_count):
        records[origins[token] >> 32, NUMBER] = 1
    for record in range(record_count - 1, 0, -1):
        records[records[record, PREVIOUS], NUMBER] |= records[record, NUMBER]

    records[0, NUMBER] = 0
    kept_count = 1
    for record in range(1, record_count):
        if records[record, NUMBER]:
            records[kept_count, PREVIOUS] = records[records[record, PREVIOUS], NUMBER]
            records[kept_count, NODE] = records[record, NODE]
            records[kept_count, FRAME] = records[record, FRAME]
            records[record, NUMBER] = kept_count
            kept_count += 1

    for token in range(token_count):
        new_record = np.int64(records[origins[token] >> 32, NUMBER])
        origins[token] = new_record << 32 | origins[token] & _NODE_MASK
    return kept_count
