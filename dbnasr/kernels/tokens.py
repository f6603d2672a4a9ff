"""Token passing with an n-gram applied on the way, which leaves the records of a word lattice.

A token is a node with a state of the n-gram, and its `key` packs the two: state × 2³² + node. Its score includes the
language-model look-ahead at its node. It points to a record, which points to the one before. There are three kinds:

    a mark      the token has passed an edge that has a word or a weight on it; the kind is that edge's number
    BOUNDARY    a word or a silence has ended: a node of the lattice
    MERGE       two tokens met at a non-emitting node, and the `RIVAL` lost by the record's value

A large graph does not fit the processor's cache, and waiting for memory is most of the work. So all that an arc needs
lies in one row, and the loops prefetch for the tokens whose turn is about to come.
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.acoustic_look_ahead import STRIDE, Block, PdfGraph, fill_block
from dbnasr.kernels.jit import inline, kernel, part, short_loops
from dbnasr.kernels.look_ahead import NO_SPAN, LookAheadIndex, look_ahead
from dbnasr.kernels.memory import prefetch_row
from dbnasr.kernels.ngram import Automaton, step

PREVIOUS, KIND, RIVAL, STATE = range(4)  # a record's fields
FRAME = RIVAL  # A boundary has its frame in place of a rival.

TARGET, ACTION, WEIGHT, FIRST_PDF = range(4)  # an arc's fields

# The kinds of record that are not an edge's number.
BOUNDARY = -1
MERGE = -2

# The actions of arcs that leave no mark.
PLAIN = -1  # none
AHEAD = -2  # a new look-ahead

BINS = 128  # of the histogram that caps the tokens
CACHE_BITS = 14  # of the number of a slot in the cache of look-aheads
PREFETCH_TURNS = 6  # by which a token's arcs are prefetched ahead; its bounds are by twice as many
RECOVERY_FRAMES = 20  # in which a beam that the cap has narrowed can widen again by its whole size
UNIT_COST = 1.25  # in language-model weights: what acoustic look-ahead charges for starting a unit
_LOWEST_LOOK_AHEAD = -1e6  # in place of log 0, since a look-ahead is subtracted again
_NODE_MASK = (1 << 32) - 1  # the part of a key that is its node
_HASH_FACTOR = 0x1E3779B97F4A7C15  # from the golden ratio: Fibonacci hashing
_TOKEN_COUNT, _RECORD_COUNT, _IS_FULL = range(3)  # the entries of `_TokenWork.counts`
_CACHE_ENTRY = np.dtype(
    [("span", "i8"), ("state", "i4"), ("shorter_state", "i4"), ("backoff", "f4"), ("best", "f4")], align=True
)


class Graph(NamedTuple):
    """One graph, with arcs as in `viterbi.Fanout`. Paths lead from its first node to its last."""

    arc_bounds: np.ndarray  # uint32 [2 × nodes + 1]
    # int32 [arcs, 3 + terms]: the target; the edge to mark, PLAIN or AHEAD; the bits of the float32 log weight; and the
    # pdfs whose sum is the target's log emission
    arcs: np.ndarray
    depths: np.ndarray  # int32 [nodes] of a non-emitting node: more than that of any that leads to it within a frame
    boundaries: np.ndarray  # bool [nodes] where a word or a silence has ended
    spans: np.ndarray  # int64 [nodes] the words that it leads to; see look_ahead.py
    unigrams: np.ndarray  # float32 [nodes] the best unigram score of those
    words: np.ndarray  # int32 [edges] the n-gram's number for the word that an edge starts, or -1
    pdfs: PdfGraph  # for acoustic look-ahead, or empty


class Pruning(NamedTuple):
    """The settings of the search."""

    beam: float
    max_active: int
    lattice_beam: float
    lm_weight: float
    tail_share: float  # of the beam, for the tokens that have no look-ahead: those in a word's last unit, or in silence
    end_share: float  # likewise, for a word's end, after which the next word's probability is due


class Records(NamedTuple):
    """The back-pointers that the search leaves."""

    table: np.ndarray  # int32 [records, 4]
    values: np.ndarray  # float64 [records] a boundary's score, or a rival's loss


class _Thresholds(NamedTuple):
    """The lowest scores that survive a frame."""

    tree: float  # of a token with a look-ahead
    tail: float  # of one without
    end: float  # of one without that leaves an emitting node for a non-emitting one


class _LiveTokens(NamedTuple):
    """The tokens of two frames. The even frames have the first row, and the odd ones the second."""

    keys: np.ndarray  # int64 [2, tokens]
    scores: np.ndarray  # float64 [2, tokens]
    look_aheads: np.ndarray  # float32 [2, tokens] the part of the score that is look-ahead
    origins: np.ndarray  # int32 [2, tokens] the last record
    prospects: np.ndarray  # float32 [2, tokens] the acoustic look-ahead, which pruning adds to the score


class _TokenWork(NamedTuple):
    counts: np.ndarray  # int64 [3]
    slots: np.ndarray  # int32: a hash table of the new frame's tokens by key, with -1 in a free slot
    slot_of_token: np.ndarray  # int32 [tokens]
    first_waiting: np.ndarray  # int32 [depths] a linked list of the tokens at non-emitting nodes of each depth, or -1
    next_waiting: np.ndarray  # int32 [tokens] the next in that list, or -1
    emissions: np.ndarray  # float32 [pdfs] of this frame
    prospects: np.ndarray  # float32 [pdfs] of this frame
    block: Block  # the prospects of this frame and of its neighbours
    histogram: np.ndarray  # int32 [BINS + 1]
    cache: np.ndarray  # _CACHE_ENTRY [slots] the latest results of `look_ahead`


def pass_tokens(
    graph: Graph,
    automaton: Automaton,
    index: LookAheadIndex,
    start: int,
    scores: np.ndarray,
    span: tuple[int, int],
    pruning: Pruning,
) -> tuple[Records, np.ndarray]:
    """Search the frames `span` of the scores [pdfs, frames], from the n-gram's state `start`.

    Return the records, and the boundaries at the graph's last node. A search that runs out of room is run again.
    """
    first_frame, end_frame = span
    expected_tokens = min(4 * pruning.max_active, 8 * len(graph.depths), 1 << 16)
    max_tokens = 1 << expected_tokens.bit_length()
    max_records = (1 << 16) + (end_frame - first_frame) * max_tokens // 16
    while True:
        work = _TokenWork(
            counts=np.zeros(3, np.int64),
            slots=np.full(2 * max_tokens, -1, np.int32),
            slot_of_token=np.empty(max_tokens, np.int32),
            first_waiting=np.full(graph.depths.max() + 1, -1, np.int32),
            next_waiting=np.empty(max_tokens, np.int32),
            emissions=np.empty(len(scores), np.float32),
            prospects=np.zeros(len(scores), np.float32),
            block=Block.of(len(scores)),
            histogram=np.empty(BINS + 1, np.int32),
            cache=np.zeros(1 << CACHE_BITS, _CACHE_ENTRY),
        )
        live = _LiveTokens(
            keys=np.empty((2, max_tokens), np.int64),
            scores=np.empty((2, max_tokens), np.float64),
            look_aheads=np.empty((2, max_tokens), np.float32),
            origins=np.empty((2, max_tokens), np.int32),
            prospects=np.empty((2, max_tokens), np.float32),
        )
        records = Records(np.empty((max_records, 4), np.int32), np.empty(max_records))
        finals = _search(graph, automaton, index, work, live, records, start, scores, first_frame, end_frame, pruning)
        record_count = work.counts[_RECORD_COUNT]
        if not work.counts[_IS_FULL]:
            return Records(records.table[:record_count], records.values[:record_count]), finals
        if record_count == max_records:
            max_records *= 4
        else:
            max_tokens *= 4


@kernel
def find_depths(arc_bounds: np.ndarray, targets: np.ndarray, non_emitting: np.ndarray) -> np.ndarray:
    """[nodes] the longest chain of non-emitting nodes that leads to each non-emitting node."""
    depths = np.zeros(len(non_emitting), np.int32)
    for node in range(len(non_emitting)):
        if non_emitting[node]:
            for arc in range(arc_bounds[2 * node + 1], arc_bounds[2 * node + 2]):
                depths[targets[arc]] = max(depths[targets[arc]], depths[node] + 1)
    return depths


@kernel
def _search(
    graph: Graph,
    automaton: Automaton,
    index: LookAheadIndex,
    work: _TokenWork,
    live: _LiveTokens,
    records: Records,
    start: int,
    scores: np.ndarray,
    first_frame: int,
    end_frame: int,
    pruning: Pruning,
) -> np.ndarray:
    """Run the search, and return the records of the tokens that end at the last node.

    Constants are passed as `np.int64`, or numba would compile a function again for each literal.
    """
    now = np.int64(0)  # the row of `live` that holds the newest frame
    best = 0.0
    beam = pruning.beam
    _record(work, records, np.int64(-1), np.int64(BOUNDARY), np.int64(0), start, 0.0)
    _arrive(graph, work, live, records, now, start << 32, 0.0, 0.0, np.int64(0), 0.0)
    for frame in range(first_frame, end_frame + 1):
        thresholds = _Thresholds(best - beam, best - beam * pruning.tail_share, best - beam * pruning.end_share)
        if frame == end_frame:
            thresholds = _Thresholds(-np.inf, -np.inf, -np.inf)
        _pass_non_emitting(graph, automaton, index, work, live, records, now, thresholds, frame - first_frame, pruning)
        count = work.counts[_TOKEN_COUNT]
        if frame == end_frame or work.counts[_IS_FULL] or not count:
            break

        # Start a new frame.
        for token in range(count):
            work.slots[work.slot_of_token[token]] = -1
        column = (frame - first_frame) % STRIDE
        if column == 0 and len(graph.pdfs.bounds):
            fill_block(graph.pdfs, work.block, scores, frame, end_frame, UNIT_COST * pruning.lm_weight)
        for pdf in range(len(scores)):
            work.emissions[pdf] = scores[pdf, frame]
            work.prospects[pdf] = work.block.prospects[pdf, column]
        work.counts[_TOKEN_COUNT] = 0
        now = 1 - now

        beam = min(pruning.beam, beam + pruning.beam / RECOVERY_FRAMES)
        best = _advance(graph, automaton, index, work, live, records, now, count, thresholds, beam, pruning)
        beam = _narrowed(work, live, now, best, beam, pruning.max_active)
    count = work.counts[_TOKEN_COUNT]
    is_at_last_node = live.keys[now, :count] & _NODE_MASK == len(graph.depths) - 1
    return live.origins[now, :count][is_at_last_node]


@part
def _advance(
    graph: Graph,
    automaton: Automaton,
    index: LookAheadIndex,
    work: _TokenWork,
    live: _LiveTokens,
    records: Records,
    now: int,
    count: int,
    thresholds: _Thresholds,
    beam: float,
    pruning: Pruning,
) -> float:
    """Move the last frame's `count` tokens to the emitting nodes of this one. Return the best new score."""
    short_loops()
    before = 1 - now
    lm_weight = pruning.lm_weight
    tail_beam = beam * pruning.tail_share

    # The best token has the turn -1, so that the beam is tight from the start.
    leader = 0
    for token in range(count):
        leader = token if _outlook(live, before, token) > _outlook(live, before, leader) else leader
    best = -np.inf
    for turn in range(-1, count):
        _prefetch_arcs(graph, live, before, turn, count)
        token = np.uint64(leader if turn < 0 else turn)
        token_score = live.scores[before, token]
        threshold = thresholds.tree if live.look_aheads[before, token] else thresholds.tail
        if _outlook(live, before, token) < threshold or turn == leader:
            continue
        key = live.keys[before, token]
        node = np.uint64(key & _NODE_MASK)
        for arc in range(graph.arc_bounds[node + node], graph.arc_bounds[node + node + np.uint64(1)]):
            target = np.uint32(graph.arcs[arc, TARGET])
            score = token_score + _weight(graph, arc)
            prospect = np.float32(0)
            for field in range(np.uint64(FIRST_PDF), np.uint64(graph.arcs.shape[1])):
                score += work.emissions[np.uint32(graph.arcs[arc, field])]
                prospect += work.prospects[np.uint32(graph.arcs[arc, field])]
            ahead = np.float64(live.look_aheads[before, token])
            if score + prospect < best - (beam if ahead else tail_beam) or score == -np.inf:
                continue

            state = key >> 32
            origin = np.int64(live.origins[before, token])
            action = graph.arcs[arc, ACTION]
            if action != PLAIN:
                state, score, ahead = _apply_ngram(
                    graph, automaton, index, work, action, target, state, score, ahead, lm_weight
                )
                if score + prospect < best - beam or score == -np.inf:
                    continue
                if action >= 0:
                    origin = _record(work, records, origin, np.int64(action), np.int64(0), state, 0.0)
            best = max(best, score + prospect)
            successor = _find(work, live, now, state << 32 | np.int64(target))
            if score > live.scores[now, successor]:
                live.scores[now, successor] = score
                live.look_aheads[now, successor] = ahead
                live.origins[now, successor] = origin
                live.prospects[now, successor] = prospect
    return best


@part
def _narrowed(work: _TokenWork, live: _LiveTokens, now: int, best: float, beam: float, max_active: int) -> float:
    """Histogram pruning: the widest beam, up to the given one, that holds no more than `max_active` tokens."""
    count = work.counts[_TOKEN_COUNT]
    if count <= max_active:
        return beam
    lowest = best
    for token in range(count):
        lowest = min(lowest, _outlook(live, now, token))
    bin_width = max(min(beam, best - lowest) / BINS, 1e-9)
    for index in range(BINS + 1):
        work.histogram[index] = 0
    for token in range(count):
        work.histogram[np.int64(min((best - _outlook(live, now, token)) / bin_width, BINS))] += 1
    within_beam = 0
    for index in range(BINS):
        within_beam += work.histogram[index]
        if within_beam > max_active:
            return max(index, 1) * bin_width
    return beam


@part
def _pass_non_emitting(
    graph: Graph,
    automaton: Automaton,
    index: LookAheadIndex,
    work: _TokenWork,
    live: _LiveTokens,
    records: Records,
    now: int,
    thresholds: _Thresholds,
    frame: int,
    pruning: Pruning,
) -> None:
    """Pass the tokens on to non-emitting nodes: first those at emitting nodes, and then the others by their depth."""
    short_loops()
    emitting_count = work.counts[_TOKEN_COUNT] if frame else 0
    lm_weight = pruning.lm_weight
    depth = -1  # while the tokens at emitting nodes have their turns
    token = -1
    while True:
        # Take the next token.
        if depth < 0 and token + 1 < emitting_count:
            token += 1
            _prefetch_arcs(graph, live, now, token, emitting_count)
        else:
            token = np.int64(work.next_waiting[token]) if depth >= 0 else -1
            while token < 0 and depth + 1 < len(work.first_waiting):
                depth += 1
                token = np.int64(work.first_waiting[depth])
                work.first_waiting[depth] = -1
            if token < 0:
                return

        token_score = live.scores[now, token]
        threshold = thresholds.tail if depth >= 0 else thresholds.end
        if live.look_aheads[now, token]:
            threshold = thresholds.tree
        if token_score < threshold:
            continue
        key = live.keys[now, token]
        node = key & _NODE_MASK
        token_origin = np.int64(live.origins[now, token])
        if depth >= 0 and graph.boundaries[node]:
            token_origin = _record(work, records, token_origin, np.int64(BOUNDARY), frame, key >> 32, token_score)
            live.origins[now, token] = token_origin

        for arc in range(graph.arc_bounds[2 * node + 1], graph.arc_bounds[2 * node + 2]):
            target = np.uint32(graph.arcs[arc, TARGET])
            action = graph.arcs[arc, ACTION]
            score = token_score + _weight(graph, arc)
            state = key >> 32
            ahead = np.float64(live.look_aheads[now, token])
            if action != PLAIN:
                state, score, ahead = _apply_ngram(
                    graph, automaton, index, work, action, target, state, score, ahead, lm_weight
                )
            if score >= (thresholds.tree if ahead else thresholds.tail) and score > -np.inf:
                origin = token_origin
                if action >= 0:
                    origin = _record(work, records, token_origin, np.int64(action), np.int64(0), state, 0.0)
                new_key = state << 32 | np.int64(target)
                _arrive(graph, work, live, records, now, new_key, score, ahead, origin, pruning.lattice_beam)


@inline
def _prefetch_arcs(graph: Graph, live: _LiveTokens, row: int, token: int, count: int) -> None:
    """Start loading what the tokens some turns after this one will need."""
    if token + 2 * PREFETCH_TURNS < count:
        later_node = live.keys[row, np.uint64(token + 2 * PREFETCH_TURNS)] & _NODE_MASK
        prefetch_row(graph.arc_bounds, 2 * later_node)
        sooner_node = live.keys[row, np.uint64(token + PREFETCH_TURNS)] & _NODE_MASK
        first_arc = graph.arc_bounds[np.uint64(2 * sooner_node)]
        prefetch_row(graph.arcs, first_arc)
        prefetch_row(graph.arcs, first_arc + 2)


@inline
def _outlook(live: _LiveTokens, row: int, token: int) -> float:
    """What a token is pruned by."""
    return live.scores[row, token] + live.prospects[row, token]


@inline
def _weight(graph: Graph, arc: int) -> float:
    return np.int32(graph.arcs[arc, WEIGHT]).view(np.float32)


@inline
def _apply_ngram(
    graph: Graph,
    automaton: Automaton,
    index: LookAheadIndex,
    work: _TokenWork,
    action: int,
    target: int,
    state: int,
    score: float,
    ahead: float,
    lm_weight: float,
) -> tuple[int, float, float]:
    """A token's state, score and look-ahead after an arc: with the arc's word, and with its target's look-ahead."""
    score -= ahead
    if action >= 0 and graph.words[action] >= 0:
        log_probability, next_state = step(automaton, state, graph.words[action])
        state = np.int64(next_state)
        score = score + lm_weight * log_probability if log_probability > -np.inf else -np.inf
    span = graph.spans[target]
    if span == NO_SPAN:
        return state, score, 0.0

    if state == 0:  # The empty history's look-ahead is the best unigram.
        ahead = np.float64(np.float32(lm_weight * max(graph.unigrams[target], _LOWEST_LOOK_AHEAD)))
        return state, score + ahead, ahead

    entry = work.cache[np.uint64((span + (state << 16)) * _HASH_FACTOR) >> np.uint64(64 - CACHE_BITS)]
    if entry.span != span or entry.state != state:
        shorter_state, backoff, best = look_ahead(automaton, index, state, span, graph.unigrams[target])
        entry.span = span
        entry.state = state
        entry.shorter_state = shorter_state
        entry.backoff = max(backoff, _LOWEST_LOOK_AHEAD)
        entry.best = max(best, _LOWEST_LOOK_AHEAD)
    ahead = np.float64(np.float32(lm_weight * entry.best))  # rounded as the token will store it
    return np.int64(entry.shorter_state), score + lm_weight * entry.backoff + ahead, ahead


@inline
def _find(work: _TokenWork, live: _LiveTokens, now: int, key: int) -> int:
    """The token that has this key in the new frame. If there is none, one is made with the score -inf."""
    mask = np.uint64(len(work.slots) - 1)
    slot = (np.uint64(key * _HASH_FACTOR) >> np.uint64(36)) & mask
    while work.slots[slot] >= 0:
        if live.keys[now, np.uint64(work.slots[slot])] == key:
            return np.uint64(work.slots[slot])
        slot = (slot + np.uint64(1)) & mask
    if work.counts[_TOKEN_COUNT] == len(work.slot_of_token):
        work.counts[_IS_FULL] = 1
        return np.uint64(0)
    token = np.uint64(work.counts[_TOKEN_COUNT])
    work.slots[slot] = token
    work.slot_of_token[token] = slot
    live.keys[now, token] = key
    live.scores[now, token] = -np.inf
    work.counts[_TOKEN_COUNT] += 1
    return token


@inline
def _arrive(
    graph: Graph,
    work: _TokenWork,
    live: _LiveTokens,
    records: Records,
    now: int,
    key: int,
    score: float,
    ahead: float,
    origin: int,
    lattice_beam: float,
) -> None:
    """Bring a token to a non-emitting node. If one is there already, the better stays, and records a close rival."""
    token = _find(work, live, now, key)
    if work.counts[_IS_FULL]:
        return
    earlier_score = live.scores[now, token]
    earlier_origin = np.int64(live.origins[now, token])
    if earlier_score == -np.inf:
        depth = graph.depths[key & _NODE_MASK]
        work.next_waiting[token] = work.first_waiting[depth]
        work.first_waiting[depth] = token
    if score > earlier_score:
        live.scores[now, token] = score
        live.look_aheads[now, token] = ahead
        live.prospects[now, token] = 0
        winner = origin
        rival = earlier_origin
    else:
        winner = earlier_origin
        rival = origin
    loss = abs(score - earlier_score)
    if loss < lattice_beam and winner != rival:
        winner = _record(work, records, winner, np.int64(MERGE), rival, np.int64(0), loss)
    live.origins[now, token] = winner


@inline
def _record(
    work: _TokenWork, records: Records, previous: int, kind: int, rival_or_frame: int, state: int, value: float
) -> int:
    """Append a record, and return its number."""
    record = work.counts[_RECORD_COUNT]
    if record == len(records.values):
        work.counts[_IS_FULL] = 1
        return np.int64(0)
    records.values[record] = value
    records.table[record, PREVIOUS] = previous
    records.table[record, KIND] = kind
    records.table[record, RIVAL] = rival_or_frame
    records.table[record, STATE] = state
    work.counts[_RECORD_COUNT] += 1
    return record
