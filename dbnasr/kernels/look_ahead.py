"""Language-model look-ahead of full order: the best score of any word that a node of a prefix tree still leads to.

Pronunciations are ranked so that those under a node form a `span`, held as its first rank × 2³² + its end. A history
that lists no word of a span backs off for all of them, so a token can back off at once, and merge with others.
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import kernel, part
from dbnasr.kernels.ngram import Automaton

NO_SPAN = 0
_END = (1 << 32) - 1


class Index(NamedTuple):
    """An n-gram's arcs by the ranks of their words, for all states but the empty history."""

    bounds: np.ndarray  # int64 [states + 1]
    ranks: np.ndarray  # int32, rising within a state
    scores: np.ndarray  # float32
    unknown_scores: np.ndarray  # float32 [states] of each word that stands for <unk>, or -inf if that is not listed
    unknown_before: np.ndarray  # int32 [ranks + 1] how many of them come before each rank


def build_index(automaton: Automaton, words: np.ndarray, unknown: int, share: float) -> Index:
    """`words` [ranks] are numbers in the automaton. Those that are `unknown` each get `share` added to its score."""
    known = np.flatnonzero(words != unknown)
    word_bounds = np.append(0, np.cumsum(np.bincount(words[known], minlength=automaton.arc_bounds[1])))
    unknown_scores = np.full(len(automaton.backoffs), -np.inf, np.float32)
    ranks = known[np.argsort(words[known], kind="stable")].astype(np.int32)
    arrays = _sort_arcs(automaton, word_bounds, ranks, unknown, unknown_scores)
    return Index(
        *arrays, unknown_scores + np.float32(share), np.append(0, np.cumsum(words == unknown)).astype(np.int32)
    )


@kernel
def _sort_arcs(
    automaton: Automaton, word_bounds: np.ndarray, word_ranks: np.ndarray, unknown: int, unknown_scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two counting sorts: by rank, and then by state."""
    states, count = len(unknown_scores), word_ranks.max() + 1 if len(word_ranks) else 0
    bounds, places = np.zeros(states + 2, np.int64), np.zeros(count + 2, np.int64)
    for state in range(1, states):
        for arc in range(automaton.arc_bounds[state], automaton.arc_bounds[state + 1]):
            word = automaton.words[arc]
            if word == unknown:
                unknown_scores[state] = automaton.scores[arc]
            for index in range(word_bounds[word], word_bounds[word + 1]):
                bounds[state + 2] += 1
                places[word_ranks[index] + 2] += 1
    bounds, places = np.cumsum(bounds), np.cumsum(places)
    owners, unsorted = np.empty(bounds[-1], np.int32), np.empty(bounds[-1], np.float32)
    for state in range(1, states):
        for arc in range(automaton.arc_bounds[state], automaton.arc_bounds[state + 1]):
            for index in range(word_bounds[automaton.words[arc]], word_bounds[automaton.words[arc] + 1]):
                place = places[word_ranks[index] + 1]
                owners[place], unsorted[place], places[word_ranks[index] + 1] = state, automaton.scores[arc], place + 1
    ranks, scores = np.empty(len(owners), np.int32), np.empty(len(owners), np.float32)
    for rank in range(count):
        for index in range(places[rank], places[rank + 1]):
            place = bounds[owners[index] + 1]
            ranks[place], scores[place], bounds[owners[index] + 1] = rank, unsorted[index], place + 1
    return bounds[:-1], ranks, scores


@kernel
def find_spans(
    bounds: np.ndarray, targets: np.ndarray, ranks: np.ndarray, unigrams: np.ndarray, boundaries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's span, and the best unigram score in it. `ranks` [arcs] is -1 but where a word becomes known."""
    spans, best = np.zeros(len(boundaries), np.int64), np.full(len(boundaries), -np.inf, np.float32)
    changed = True
    while changed:  # Once, unless arcs go back.
        changed = False
        for node in range(len(spans) - 1, -1, -1):
            for arc in range(bounds[2 * node], bounds[2 * node] if boundaries[node] else bounds[2 * node + 2]):
                rank, span, score = np.int64(ranks[arc]), spans[targets[arc]], best[targets[arc]]
                if rank >= 0:
                    span, score = rank << 32 | rank + 1, unigrams[rank]
                if span != NO_SPAN and spans[node] != NO_SPAN:
                    span = min(span >> 32, spans[node] >> 32) << 32 | max(span & _END, spans[node] & _END)
                if span != NO_SPAN and (span != spans[node] or score > best[node]):
                    spans[node], best[node], changed = span, max(score, best[node]), True
    return spans, best


@part
def look_ahead(automaton: Automaton, index: Index, state: int, span: int, unigram: float) -> tuple[int, float, float]:
    """The state that a token can back off to, what that costs, and from there at least the best score in the span."""
    first, end = span >> 32, span & _END
    has_unknown = index.unknown_before[end] > index.unknown_before[first]
    kept, paid, through, best = np.int64(0), 0.0, 0.0, -np.inf
    while state != 0:
        low, high = index.bounds[state], index.bounds[state + 1]
        stop = high
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if index.ranks[middle] < first else (low, middle)
        own = index.unknown_scores[state] if has_unknown else np.float32(-np.inf)
        listed = own > -np.inf
        while low < stop and index.ranks[low] < end:
            own, listed, low = max(own, index.scores[low]), True, low + 1
        if listed and kept == 0:
            kept = state
        if kept == 0:
            paid += automaton.backoffs[state]
        else:
            best, through = max(best, through + own), through + automaton.backoffs[state]
        state = np.int64(automaton.shorter[state])
    return kept, paid, max(best, through + unigram)
