"""Sweeps over word lattices. Links are sorted by target, and each leads to a later node."""

import math

import numpy as np

from dbnasr.kernels.jit import kernel
from dbnasr.kernels.ngram import Automaton, step
from dbnasr.kernels.tokens import BOUNDARY, KIND, MERGE, PREVIOUS, RIVAL, STATE, Records


def trace_links(
    records: Records, slack: np.ndarray, beam: float, automaton: Automaton, words: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The links between boundaries that lie on a path within `beam` of the best, from the last to the first.

    slack    [records] how far the best path through each is behind; given for the last boundaries, and otherwise inf
    words    [edges] as in `tokens.Graph`
    weights  [edges, 2] their language and pronunciation scores
    Returns  int64 [links, 3] the two records, and the word's edge or -1; [links, 3] the whole score, and those two
    """
    room = 1 << 16
    while True:
        ends, scores = np.empty((room, 3), np.int64), np.empty((room, 3))
        if (count := _trace(records, slack.copy(), beam, automaton, words, weights, ends, scores)) >= 0:
            return ends[:count], scores[:count]
        room *= 8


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
    """Each row starts at a boundary, or as a copy where a rival branches off, and is followed back. -1: no room."""
    table, values = records
    count = 0
    for end in range(len(values) - 1, 0, -1):
        if table[end, KIND] != BOUNDARY or slack[end] > beam:
            continue
        if count == len(ends):
            return -1
        link, count = count, count + 1
        ends[link, 0], ends[link, 1], ends[link, 2] = table[end, PREVIOUS], end, -1
        scores[link, 0], scores[link, 1], scores[link, 2] = (
            0,
            0,
            0,
        )  # The first holds the loss, until the link is whole.
        while link < count:
            record = ends[link, 0]
            kind, ends[link, 0] = table[record, KIND], table[record, PREVIOUS]
            if kind == BOUNDARY:
                ends[link, 0], slack[record] = record, min(slack[record], slack[end] + scores[link, 0])
                scores[link, 0] = values[end] - values[record] - scores[link, 0]
                if ends[link, 2] >= 0:
                    scores[link, 1] += step(automaton, table[record, STATE], words[ends[link, 2]])[0]
                link += 1
            elif kind != MERGE:
                ends[link, 2] = kind if words[kind] >= 0 else ends[link, 2]
                scores[link, 1] += weights[kind, 0]
                scores[link, 2] += weights[kind, 1]
            elif slack[end] + scores[link, 0] + values[record] <= beam:
                if count == len(ends):
                    return -1
                for part in range(3):
                    ends[count, part], scores[count, part] = ends[link, part], scores[link, part]
                ends[count, 0], scores[count, 0] = table[record, RIVAL], scores[link, 0] + values[record]
                count += 1
    return count


@kernel
def sweep(sources: np.ndarray, targets: np.ndarray, scores: np.ndarray, totals: np.ndarray, summed: bool) -> np.ndarray:
    """Carry `totals` [nodes] along the links, by the best path or by the sum. Return each node's best link."""
    best = np.full(len(totals), -1)
    for link in range(len(scores)):
        offer, held = totals[sources[link]] + scores[link], totals[targets[link]]
        if offer > held:
            totals[targets[link]], best[targets[link]] = offer, link
        if summed and min(offer, held) > -np.inf:
            totals[targets[link]] += math.log1p(math.exp(-abs(offer - held)))
    return best


@kernel
def extend(kept: np.ndarray, sources: np.ndarray, into: np.ndarray) -> None:
    """Keep also the links by which `into` leads back from each link that is kept."""
    for link in range(len(kept) - 1, -1, -1):
        if kept[link] and into[sources[link]] >= 0:
            kept[into[sources[link]]] = True


@kernel
def fewest_errors(
    sources: np.ndarray, targets: np.ndarray, words: np.ndarray, reference: np.ndarray, nodes: int
) -> int:
    """The least edit distance of any path from the reference. A link with the word -1 has none."""
    costs = np.full((nodes, len(reference) + 1), 1 << 30)
    costs[0] = np.arange(len(reference) + 1)
    for link in range(len(words)):
        before, after = costs[sources[link]], costs[targets[link]]
        for at in range(len(after)):
            after[at] = min(after[at], before[at] + (words[link] >= 0))
            if at and words[link] >= 0:
                after[at] = min(after[at], before[at - 1] + (words[link] != reference[at - 1]), after[at - 1] + 1)
    return costs[-1, -1]
