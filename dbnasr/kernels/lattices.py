"""Sweeps over word lattices. Links are sorted by target, and each leads to a later node."""

import math

import numpy as np

from dbnasr.kernels.jit import kernel
from dbnasr.kernels.ngram import Automaton, step
from dbnasr.kernels.tokens import BOUNDARY, KIND, MERGE, PREVIOUS, RIVAL, STATE, Records

SOURCE, TARGET, EDGE = range(3)  # of a traced link's ends
TOTAL, LANGUAGE, PRONUNCIATION = range(3)  # of its scores
_LOSS = TOTAL  # Until the link is complete, that field holds how much it has lost at merges.
_NO_ROOM = -1
_UNREACHED = 1 << 30  # in place of an edit distance


def trace_links(
    records: Records, slack: np.ndarray, beam: float, automaton: Automaton, words: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The links between boundaries that lie on a path within `beam` of the best, from the last to the first.

    slack    [records] how far the best path through each is behind; given for the last boundaries, and otherwise inf
    words    [edges] as in `tokens.Graph`
    weights  [edges, 2] their language and pronunciation scores

    Returns the links' ends, int64 [links, 3]: two records, and the word's edge or -1; and their scores [links, 3].
    """
    max_links = 1 << 16
    while True:
        ends = np.empty((max_links, 3), np.int64)
        scores = np.empty((max_links, 3))
        count = _trace(records, slack.copy(), beam, automaton, words, weights, ends, scores)
        if count != _NO_ROOM:
            return ends[:count], scores[:count]
        max_links *= 8


@kernel
def _trace(
    records: Records,
    slack: np.ndarray,
    beam: float,
    automaton: Automaton,
    words: np.ndarray,
    weights: np.ndarray,
    ends: np.ndarray,
    scores: np.ndarray,
) -> int:
    """Fill `ends` and `scores`, and return the count of links, or _NO_ROOM.

    A link starts at its target boundary, and its source moves back along the records until that is a boundary too.
    Where a rival branches off, a copy of the link follows the rival.
    """
    table, values = records
    count = 0
    for target in range(len(values) - 1, 0, -1):
        if table[target, KIND] != BOUNDARY or slack[target] > beam:
            continue
        if count == len(ends):
            return _NO_ROOM
        link = count
        count += 1
        ends[link, SOURCE] = table[target, PREVIOUS]
        ends[link, TARGET] = target
        ends[link, EDGE] = -1
        for field in range(3):
            scores[link, field] = 0

        while link < count:
            record = ends[link, SOURCE]
            kind = table[record, KIND]
            loss = scores[link, _LOSS]
            if kind == BOUNDARY:
                slack[record] = min(slack[record], slack[target] + loss)
                scores[link, TOTAL] = values[target] - values[record] - loss
                if ends[link, EDGE] >= 0:
                    log_probability, _ = step(automaton, table[record, STATE], words[ends[link, EDGE]])
                    scores[link, LANGUAGE] += log_probability
                link += 1
                continue

            ends[link, SOURCE] = table[record, PREVIOUS]
            if kind != MERGE:  # The record is a mark, and its kind is an edge.
                if words[kind] >= 0:
                    ends[link, EDGE] = kind
                scores[link, LANGUAGE] += weights[kind, 0]
                scores[link, PRONUNCIATION] += weights[kind, 1]
            elif slack[target] + loss + values[record] <= beam:
                if count == len(ends):
                    return _NO_ROOM
                for field in range(3):
                    ends[count, field] = ends[link, field]
                    scores[count, field] = scores[link, field]
                ends[count, SOURCE] = table[record, RIVAL]
                scores[count, _LOSS] = loss + values[record]
                count += 1
    return count


@kernel
def sweep(sources: np.ndarray, targets: np.ndarray, scores: np.ndarray, totals: np.ndarray, summed: bool) -> np.ndarray:
    """Carry `totals` [nodes] along the links, by the best path or by the sum. Return each node's best link."""
    best_links = np.full(len(totals), -1)
    for link in range(len(scores)):
        target = targets[link]
        offer = totals[sources[link]] + scores[link]
        earlier = totals[target]
        if offer > earlier:
            totals[target] = offer
            best_links[target] = link
        if summed and min(offer, earlier) > -np.inf:
            totals[target] += math.log1p(math.exp(-abs(offer - earlier)))
    return best_links


@kernel
def extend(kept: np.ndarray, sources: np.ndarray, into: np.ndarray) -> None:
    """Add to `kept` [links] the path to each kept link, where `into` [nodes] is the link that leads to each node."""
    for link in range(len(kept) - 1, -1, -1):
        if kept[link] and into[sources[link]] >= 0:
            kept[into[sources[link]]] = True


@kernel
def fewest_errors(
    sources: np.ndarray, targets: np.ndarray, words: np.ndarray, reference: np.ndarray, nodes: int
) -> int:
    """The least edit distance of any path from the reference. A link with the word -1 has none."""
    costs = np.full((nodes, len(reference) + 1), _UNREACHED)  # [nodes, words of the reference that are used up]
    costs[0] = np.arange(len(reference) + 1)
    for link in range(len(words)):
        before = costs[sources[link]]
        after = costs[targets[link]]
        has_word = words[link] >= 0
        for used in range(len(after)):
            insertion = before[used] + (1 if has_word else 0)
            after[used] = min(after[used], insertion)
            if used and has_word:
                substitution = before[used - 1] + (0 if words[link] == reference[used - 1] else 1)
                deletion = after[used - 1] + 1
                after[used] = min(after[used], substitution, deletion)
    return costs[-1, -1]
