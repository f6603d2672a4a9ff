"""Token passing with an n-gram applied on the way, which leaves the records of a word lattice.

A token is a node with a state of the n-gram. Its score includes the look-ahead at its node. It points to a record,
which points to the one before:

    a mark      the token has passed an edge that has a word or a weight on it
    BOUNDARY    a word or a silence has ended: a node of the lattice
    MERGE       two tokens met at an empty node, and the `RIVAL` lost by the record's value
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import inline, kernel, part, short_loops
from dbnasr.kernels.look_ahead import NO_SPAN, Index, look_ahead
from dbnasr.kernels.ngram import Automaton, step

PREVIOUS, KIND, RIVAL, STATE = range(4)  # of a record; a boundary has its frame in place of a rival
FRAME = RIVAL
BOUNDARY, MERGE = -1, -2  # the kinds of record that are not an edge's number
PLAIN, AHEAD = -1, -2  # the actions of arcs that leave no mark: none, or a new look-ahead
BINS = 128  # of the histogram that caps the tokens
CACHE_BITS = 17
_NODE = (1 << 32) - 1
_MIX = 0x1E3779B97F4A7C15  # from the golden ratio: Fibonacci hashing
_TOKENS, _RECORDS, _FULL = range(3)  # of `_Work.counts`


class Graph(NamedTuple):
    """One graph, with arcs as in `Fanout`. Paths lead from its first node to its last."""

    arc_bounds: np.ndarray  # uint32 [2 × nodes + 1]
    targets: np.ndarray  # uint32 [arcs]
    weights: np.ndarray  # float32 [arcs]
    actions: np.ndarray  # int32 [arcs] the edge to mark, PLAIN or AHEAD
    columns: np.ndarray  # uint32 [nodes, terms]
    depths: np.ndarray  # int32 [nodes] of an empty node: more than any that leads to it within a frame
    boundaries: np.ndarray  # bool [nodes]
    spans: np.ndarray  # int64 [nodes]
    unigrams: np.ndarray  # float32 [nodes]
    words: np.ndarray  # int32 [edges] the n-gram's number for the word that an edge starts, or -1


class Limits(NamedTuple):
    beam: float
    max_active: int
    lattice_beam: float
    lm_weight: float
    tail_share: float  # of the beam, for the tokens that have no look-ahead: those in a word's last unit, or in silence
    end_share: float  # likewise, for a word's end, after which the next word's probability is due


class Records(NamedTuple):
    table: np.ndarray  # int32 [records, 4]
    values: np.ndarray  # float64 [records] a boundary's score, or a rival's loss


class _Cuts(NamedTuple):
    """The lowest scores that survive a frame."""

    tree: float
    tail: float
    end: float


class _Tokens(NamedTuple):
    keys: np.ndarray  # int64 [2, tokens] state × 2³² + node, for the even frames and the odd
    scores: np.ndarray  # float64 [2, tokens]
    aheads: np.ndarray  # float32 [2, tokens] the part of the score that is look-ahead
    origins: np.ndarray  # int32 [2, tokens] a record


class _Work(NamedTuple):
    counts: np.ndarray  # int64 [3]
    slots: np.ndarray  # int32: a hash table of the new frame's tokens, or -1
    homes: np.ndarray  # int32 [tokens] each one's slot
    heads: np.ndarray  # int32 [depths] a list of the tokens that wait at empty nodes of each depth
    nexts: np.ndarray  # int32 [tokens]
    emissions: np.ndarray  # float32 [columns] of this frame
    histogram: np.ndarray
    cached_keys: np.ndarray  # int64 [cache, 2] a span, and the states before and after backing off
    cached_scores: np.ndarray  # float32 [cache, 2]


def pass_tokens(
    graph: Graph,
    automaton: Automaton,
    index: Index,
    start: int,
    scores: np.ndarray,
    span: tuple[int, int],
    limits: Limits,
) -> tuple[Records, np.ndarray]:
    """Search the frames `span` of the scores. Return the records, and the boundaries at the graph's last node."""
    tokens, records = 1 << min(4 * limits.max_active, len(graph.depths) * 8, 1 << 16).bit_length(), 1 << 16
    records += (span[1] - span[0]) * tokens // 16
    while True:
        work = _Work(
            np.zeros(3, np.int64),
            np.full(2 * tokens, -1, np.int32),
            np.empty(tokens, np.int32),
            np.full(graph.depths.max() + 1, -1, np.int32),
            np.empty(tokens, np.int32),
            np.empty(len(scores), np.float32),
            np.empty(BINS + 1, np.int32),
            np.zeros((1 << CACHE_BITS, 2), np.int64),
            np.empty((1 << CACHE_BITS, 2), np.float32),
        )
        live = _Tokens(*(np.empty((2, tokens), kind) for kind in (np.int64, np.float64, np.float32, np.int32)))
        kept = Records(np.empty((records, 4), np.int32), np.empty(records))
        finals = _search(graph, automaton, index, work, live, kept, start, scores, *span, limits)
        if not work.counts[_FULL]:
            return Records(*(array[: work.counts[_RECORDS]] for array in kept)), finals
        tokens, records = (tokens, 4 * records) if work.counts[_RECORDS] == records else (4 * tokens, records)


@kernel
def find_depths(arc_bounds: np.ndarray, targets: np.ndarray, empty: np.ndarray) -> np.ndarray:
    depths = np.zeros(len(empty), np.int32)
    for node in range(len(empty)):
        for arc in range(arc_bounds[2 * node + 1], arc_bounds[2 * node + 1 + empty[node]]):
            depths[targets[arc]] = max(depths[targets[arc]], depths[node] + 1)
    return depths


@kernel
def _search(
    graph: Graph,
    automaton: Automaton,
    index: Index,
    work: _Work,
    live: _Tokens,
    records: Records,
    start: int,
    scores: np.ndarray,
    first_frame: int,
    end_frame: int,
    limits: Limits,
) -> np.ndarray:
    now, best, beam = np.int64(0), 0.0, limits.beam
    _record(work, records, np.int64(-1), np.int64(BOUNDARY), np.int64(0), start, 0.0)
    _arrive(graph, work, live, records, now, start << 32, 0.0, 0.0, np.int64(0), 0.0)
    for frame in range(first_frame, end_frame + 1):
        cuts = _Cuts(best - beam, best - beam * limits.tail_share, best - beam * limits.end_share)
        if frame == end_frame:
            cuts = _Cuts(-np.inf, -np.inf, -np.inf)
        _pass_empties(graph, automaton, index, work, live, records, now, cuts, frame - first_frame, limits)
        count = work.counts[_TOKENS]
        if frame == end_frame or work.counts[_FULL] or not count:
            break
        for token in range(count):
            work.slots[work.homes[token]] = -1
        for column in range(len(scores)):
            work.emissions[column] = scores[column, frame]
        work.counts[_TOKENS], now = 0, 1 - now
        reach = min(limits.beam, beam + limits.beam / 20)  # The cap may let the beam widen again, a little.
        best = _advance(graph, automaton, index, work, live, records, now, count, cuts, reach, limits)
        beam = _narrowed(work, live, now, best, reach, limits.max_active)
    count = work.counts[_TOKENS]
    return live.origins[now, :count][live.keys[now, :count] & _NODE == len(graph.depths) - 1]


@part
def _advance(
    graph: Graph,
    automaton: Automaton,
    index: Index,
    work: _Work,
    live: _Tokens,
    records: Records,
    now: int,
    count: int,
    cuts: _Cuts,
    beam: float,
    limits: Limits,
) -> float:
    """Move the last frame's tokens to the nodes that take this one, the best first. Return the best new score."""
    short_loops()
    before, leader, best, lm_weight, tail_beam = 1 - now, 0, -np.inf, limits.lm_weight, beam * limits.tail_share
    for token in range(count):
        leader = token if live.scores[before, token] > live.scores[before, leader] else leader
    for turn in range(-1, count):
        token = np.uint64(leader if turn < 0 else turn)
        value, key = live.scores[before, token], live.keys[before, token]
        if value < (cuts.tree if live.aheads[before, token] else cuts.tail) or turn == leader:
            continue
        node = np.uint64(key & _NODE)
        for arc in range(graph.arc_bounds[node + node], graph.arc_bounds[node + node + np.uint64(1)]):
            target, action = graph.targets[arc], graph.actions[arc]
            score, state, ahead = value + graph.weights[arc], key >> 32, np.float64(live.aheads[before, token])
            for term in range(graph.columns.shape[1]):
                score += work.emissions[graph.columns[target, term]]
            if score < best - (beam if ahead else tail_beam) or score == -np.inf:
                continue
            origin = np.int64(live.origins[before, token])
            if action != PLAIN:
                state, score, ahead = _act(
                    graph, automaton, index, work, action, target, state, score, ahead, lm_weight
                )
                if score < best - beam or score == -np.inf:
                    continue
                if action >= 0:
                    origin = _record(work, records, origin, np.int64(action), np.int64(0), state, 0.0)
            best = max(best, score)
            other = _find(work, live, now, state << 32 | np.int64(target))
            if score > live.scores[now, other]:
                live.scores[now, other], live.aheads[now, other], live.origins[now, other] = score, ahead, origin
    return best


@part
def _narrowed(work: _Work, live: _Tokens, now: int, best: float, beam: float, max_active: int) -> float:
    """The widest beam, up to the given one, that holds no more than `max_active` tokens: histogram pruning."""
    count, lowest = work.counts[_TOKENS], best
    if count <= max_active:
        return beam
    for token in range(count):
        lowest = min(lowest, live.scores[now, token])
    width = max(min(beam, best - lowest) / BINS, 1e-9)
    for index in range(BINS + 1):
        work.histogram[index] = 0
    for token in range(count):
        work.histogram[np.int64(min((best - live.scores[now, token]) / width, BINS))] += 1
    total = 0
    for index in range(BINS):
        total += work.histogram[index]
        if total > max_active:
            return max(index, 1) * width
    return beam


@part
def _pass_empties(
    graph: Graph,
    automaton: Automaton,
    index: Index,
    work: _Work,
    live: _Tokens,
    records: Records,
    now: int,
    cuts: _Cuts,
    frame: int,
    limits: Limits,
) -> None:
    """Pass the tokens on to empty nodes, and theirs on again in the order of their depth."""
    short_loops()
    emitting, depth, token = work.counts[_TOKENS] if frame else 0, -1, -1
    while True:
        if depth < 0 and token + 1 < emitting:
            token += 1
        else:
            token = np.int64(work.nexts[token]) if depth >= 0 else -1
            while token < 0 and depth + 1 < len(work.heads):
                depth += 1
                token, work.heads[depth] = np.int64(work.heads[depth]), -1
            if token < 0:
                return
        value, key, origin = live.scores[now, token], live.keys[now, token], np.int64(live.origins[now, token])
        if value < (cuts.tree if live.aheads[now, token] else cuts.tail if depth >= 0 else cuts.end):
            continue
        node = key & _NODE
        if depth >= 0 and graph.boundaries[node]:
            live.origins[now, token] = origin = _record(
                work, records, origin, np.int64(BOUNDARY), frame, key >> 32, value
            )
        for arc in range(graph.arc_bounds[2 * node + 1], graph.arc_bounds[2 * node + 2]):
            target, action, last = graph.targets[arc], graph.actions[arc], origin
            score, state, ahead = value + graph.weights[arc], key >> 32, np.float64(live.aheads[now, token])
            if action != PLAIN:
                weight = limits.lm_weight
                state, score, ahead = _act(graph, automaton, index, work, action, target, state, score, ahead, weight)
            if score >= (cuts.tree if ahead else cuts.tail) and score > -np.inf:
                if action >= 0:
                    last = _record(work, records, origin, np.int64(action), np.int64(0), state, 0.0)
                _arrive(
                    graph,
                    work,
                    live,
                    records,
                    now,
                    state << 32 | np.int64(target),
                    score,
                    ahead,
                    last,
                    limits.lattice_beam,
                )


@inline
def _act(
    graph: Graph,
    automaton: Automaton,
    index: Index,
    work: _Work,
    action: int,
    target: int,
    state: int,
    score: float,
    ahead: float,
    lm_weight: float,
) -> tuple[int, float, float]:
    """A token's state, score and look-ahead after an arc: with the arc's word, and with its target's look-ahead."""
    score, span = score - ahead, graph.spans[target]
    if action >= 0 and graph.words[action] >= 0:
        log_probability, following = step(automaton, state, graph.words[action])
        state, score = (
            np.int64(following),
            score + lm_weight * log_probability if log_probability > -np.inf else -np.inf,
        )
    if span == NO_SPAN:
        return state, score, 0.0
    slot = np.uint64((span + (state << 16)) * _MIX) >> np.uint64(64 - CACHE_BITS)
    if work.cached_keys[slot, 0] != span or work.cached_keys[slot, 1] >> 32 != state:
        kept, paid, best = look_ahead(automaton, index, state, span, graph.unigrams[target])
        work.cached_keys[slot, 0], work.cached_keys[slot, 1] = span, state << 32 | kept
        work.cached_scores[slot, 0], work.cached_scores[slot, 1] = max(paid, -1e6), max(best, -1e6)
    ahead = np.float64(np.float32(lm_weight * work.cached_scores[slot, 1]))
    return work.cached_keys[slot, 1] & _NODE, score + lm_weight * work.cached_scores[slot, 0] + ahead, ahead


@inline
def _find(work: _Work, live: _Tokens, now: int, key: int) -> int:
    """The token that has this key in the new frame. A new one has the score -inf."""
    mask = np.uint64(len(work.slots) - 1)
    slot = np.uint64(key * _MIX) >> np.uint64(36) & mask
    while work.slots[slot] >= 0:
        if live.keys[now, np.uint64(work.slots[slot])] == key:
            return np.uint64(work.slots[slot])
        slot = slot + np.uint64(1) & mask
    if work.counts[_TOKENS] == len(work.homes):
        work.counts[_FULL] = 1
        return np.uint64(0)
    token = np.uint64(work.counts[_TOKENS])
    work.slots[slot], work.homes[token], live.keys[now, token], live.scores[now, token] = token, slot, key, -np.inf
    work.counts[_TOKENS] += 1
    return token


@inline
def _arrive(
    graph: Graph,
    work: _Work,
    live: _Tokens,
    records: Records,
    now: int,
    key: int,
    score: float,
    ahead: float,
    origin: int,
    lattice_beam: float,
) -> None:
    """Bring a token to an empty node. If one is there, the better stays, and remembers a close rival."""
    token = _find(work, live, now, key)
    held, rival = live.scores[now, token], np.int64(live.origins[now, token])
    if work.counts[_FULL]:
        return
    if held == -np.inf:
        depth = graph.depths[key & _NODE]
        work.nexts[token], work.heads[depth] = work.heads[depth], token
    if score > held:
        live.scores[now, token], live.aheads[now, token] = score, ahead
    else:
        origin, rival = rival, origin
    if abs(score - held) < lattice_beam and origin != rival:
        origin = _record(work, records, origin, np.int64(MERGE), rival, np.int64(0), abs(score - held))
    live.origins[now, token] = origin


@inline
def _record(work: _Work, records: Records, previous: int, kind: int, other: int, state: int, value: float) -> int:
    record = work.counts[_RECORDS]
    if record == len(records.values):
        work.counts[_FULL] = 1
        return np.int64(0)
    table, records.values[record] = records.table, value
    table[record, PREVIOUS], table[record, KIND], table[record, RIVAL], table[record, STATE] = (
        previous,
        kind,
        other,
        state,
    )
    work.counts[_RECORDS] += 1
    return record
