"""Language-model look-ahead of full order: the best score of any word that a node of a prefix tree still leads to.

Pronunciations are ranked so that those under a node form a `span`, held as its first rank × 2³² + its end. A history
that lists no word of a span backs off for all of them, so a token can back off at once, and merge with others.
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import kernel, part
from dbnasr.kernels.ngram import Automaton

NO_SPAN = 0
_END_MASK = (1 << 32) - 1  # the part of a span that is its end


class LookAheadIndex(NamedTuple):
    """An n-gram's arcs by the ranks of their words, for all states but the empty history."""

    bounds: np.ndarray  # int64 [states + 1]
    ranks: np.ndarray  # int32 [entries], rising within a state
    scores: np.ndarray  # float32 [entries]
    unknown_scores: np.ndarray  # float32 [states] of each word that stands for <unk>, or -inf if that is not listed
    unknown_before: np.ndarray  # int32 [ranks + 1] how many such words come before each rank


def build_index(automaton: Automaton, words: np.ndarray, unknown: int, share: float) -> LookAheadIndex:
    """`words` [ranks] are numbers in the automaton. Those that are `unknown` each get `share` added to its score."""
    known_ranks = np.flatnonzero(words != unknown)
    vocabulary_size = automaton.arc_bounds[1]
    word_bounds = np.append(0, np.cumsum(np.bincount(words[known_ranks], minlength=vocabulary_size)))
    ranks_by_word = known_ranks[np.argsort(words[known_ranks], kind="stable")].astype(np.int32)
    unknown_scores = np.full(len(automaton.backoffs), -np.inf, np.float32)
    bounds, ranks, scores = _sort_arcs(automaton, word_bounds, ranks_by_word, unknown, unknown_scores)
    unknown_before = np.append(0, np.cumsum(words == unknown)).astype(np.int32)
    return LookAheadIndex(bounds, ranks, scores, unknown_scores + np.float32(share), unknown_before)


@kernel
def _sort_arcs(
    automaton: Automaton, word_bounds: np.ndarray, ranks_by_word: np.ndarray, unknown: int, unknown_scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Make an entry of each arc for each rank of its word, and sort them: by rank, and then by state.

    Both are counting sorts. A group's size is counted two places on, so after the cumulative sum its start is one place
    on. That serves as its cursor, and ends as the next group's start.
    """
    state_count = len(unknown_scores)
    rank_count = ranks_by_word.max() + 1 if len(ranks_by_word) else 0
    state_bounds = np.zeros(state_count + 2, np.int64)
    rank_bounds = np.zeros(rank_count + 2, np.int64)
    for state in range(1, state_count):
        for arc in range(automaton.arc_bounds[state], automaton.arc_bounds[state + 1]):
            word = automaton.words[arc]
            if word == unknown:
                unknown_scores[state] = automaton.scores[arc]
            for index in range(word_bounds[word], word_bounds[word + 1]):
                state_bounds[state + 2] += 1
                rank_bounds[ranks_by_word[index] + 2] += 1
    state_bounds = np.cumsum(state_bounds)
    rank_bounds = np.cumsum(rank_bounds)
    entry_count = state_bounds[-1]

    states_by_rank = np.empty(entry_count, np.int32)
    scores_by_rank = np.empty(entry_count, np.float32)
    for state in range(1, state_count):
        for arc in range(automaton.arc_bounds[state], automaton.arc_bounds[state + 1]):
            word = automaton.words[arc]
            for index in range(word_bounds[word], word_bounds[word + 1]):
                rank = ranks_by_word[index]
                place = rank_bounds[rank + 1]
                states_by_rank[place] = state
                scores_by_rank[place] = automaton.scores[arc]
                rank_bounds[rank + 1] = place + 1

    ranks = np.empty(entry_count, np.int32)
    scores = np.empty(entry_count, np.float32)
    for rank in range(rank_count):
        for index in range(rank_bounds[rank], rank_bounds[rank + 1]):
            state = states_by_rank[index]
            place = state_bounds[state + 1]
            ranks[place] = rank
            scores[place] = scores_by_rank[index]
            state_bounds[state + 1] = place + 1
    return state_bounds[:-1], ranks, scores


@kernel
def find_spans(
    arc_bounds: np.ndarray, targets: np.ndarray, ranks: np.ndarray, unigrams: np.ndarray, boundaries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's span, and the best unigram score in it. Boundaries between words have none.

    ranks     [arcs] -1, except where a word becomes known
    unigrams  [ranks]
    """
    spans = np.zeros(len(boundaries), np.int64)
    best_unigrams = np.full(len(boundaries), -np.inf, np.float32)
    changed = True
    while changed:  # One sweep does it, unless arcs go back.
        changed = False
        for node in range(len(spans) - 1, -1, -1):
            if boundaries[node]:
                continue
            for arc in range(arc_bounds[2 * node], arc_bounds[2 * node + 2]):
                rank = np.int64(ranks[arc])
                if rank >= 0:
                    span = rank << 32 | (rank + 1)
                    unigram = unigrams[rank]
                else:
                    span = spans[targets[arc]]
                    unigram = best_unigrams[targets[arc]]
                if span == NO_SPAN:
                    continue
                if spans[node] != NO_SPAN:
                    first = min(span >> 32, spans[node] >> 32)
                    end = max(span & _END_MASK, spans[node] & _END_MASK)
                    span = first << 32 | end
                if span != spans[node] or unigram > best_unigrams[node]:
                    spans[node] = span
                    best_unigrams[node] = max(unigram, best_unigrams[node])
                    changed = True
    return spans, best_unigrams


@part
def look_ahead(
    automaton: Automaton, index: LookAheadIndex, state: int, span: int, unigram: float
) -> tuple[int, float, float]:
    """The state that a token can back off to, the score of doing so, and from there a bound on the span's scores.

    That state is the longest history that lists a word of the span. `unigram` is the span's best unigram score.
    """
    first_rank = span >> 32
    end_rank = span & _END_MASK
    has_unknown = index.unknown_before[end_rank] > index.unknown_before[first_rank]
    kept_state = np.int64(0)
    backoff_to_kept = 0.0
    backoff_from_kept = 0.0
    best = -np.inf
    while state != 0:
        # Find the state's first entry in the span by bisection.
        entry = index.bounds[state]
        end_entry = index.bounds[state + 1]
        high = end_entry
        while entry < high:
            middle = (entry + high) >> 1
            if index.ranks[middle] < first_rank:
                entry = middle + 1
            else:
                high = middle

        best_listed = index.unknown_scores[state] if has_unknown else np.float32(-np.inf)
        lists_a_word = best_listed > -np.inf
        while entry < end_entry and index.ranks[entry] < end_rank:
            best_listed = max(best_listed, index.scores[entry])
            lists_a_word = True
            entry += 1

        if lists_a_word and kept_state == 0:
            kept_state = state
        if kept_state == 0:
            backoff_to_kept += automaton.backoffs[state]
        else:
            best = max(best, backoff_from_kept + best_listed)
            backoff_from_kept += automaton.backoffs[state]
        state = np.int64(automaton.shorter[state])
    return kept_state, backoff_to_kept, max(best, backoff_from_kept + unigram)
