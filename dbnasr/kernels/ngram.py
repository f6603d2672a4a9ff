"""A back-off n-gram as a deterministic automaton with failure transitions.

A state stands for a history, and has an arc for each n-gram that extends it. A word that has no arc there pays the
state's back-off weight and tries again in the state of a shorter history. Backing off only then is what makes it exact.
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import inline, kernel


class Automaton(NamedTuple):
    """State 0 is the empty history. It has an arc for every word, whose index is the word's number."""

    arc_bounds: np.ndarray  # uint32 [states + 1]: a state's arcs lie between its bound and the next
    words: np.ndarray  # int32 [arcs], rising within a state
    scores: np.ndarray  # float32 [arcs], natural logs; -inf for a word that cannot follow
    targets: np.ndarray  # int32 [arcs]: the next state
    backoffs: np.ndarray  # float32 [states], natural logs
    shorter: np.ndarray  # int32 [states]: the state backed off to, whose number is lower


@inline
def step(automaton: Automaton, state: int, word: int) -> tuple[float, int]:
    """log p(word | state), and the state after the word."""
    backoff = 0.0
    here = np.int64(state)
    while here != 0:
        # Find the word among the state's arcs by bisection.
        low = np.int64(automaton.arc_bounds[here])
        end = np.int64(automaton.arc_bounds[here + 1])
        high = end
        while low < high:
            middle = (low + high) >> 1
            if automaton.words[middle] < word:
                low = middle + 1
            else:
                high = middle
        if low < end and automaton.words[low] == word:
            return backoff + automaton.scores[low], automaton.targets[low]
        backoff += automaton.backoffs[here]
        here = np.int64(automaton.shorter[here])
    return backoff + automaton.scores[word], automaton.targets[word]


@kernel
def link(automaton: Automaton) -> None:
    """Complete a trie of n-grams, as Aho and Corasick do. States are numbered by the length of their history.

    An arc that leads to no state of its own has the target 0, and gets the state of its longest suffix that has one.
    An arc that is there only as the prefix of a longer n-gram has the score NaN, and gets its backed-off score.
    """
    for state in range(1, len(automaton.shorter)):
        for arc in range(automaton.arc_bounds[state], automaton.arc_bounds[state + 1]):
            score, suffix = step(automaton, automaton.shorter[state], automaton.words[arc])
            if automaton.targets[arc] == 0:
                automaton.targets[arc] = suffix
            else:
                automaton.shorter[automaton.targets[arc]] = suffix
            if np.isnan(automaton.scores[arc]):
                automaton.scores[arc] = automaton.backoffs[state] + score


@kernel
def score_words(automaton: Automaton, states: np.ndarray, words: np.ndarray, scores: np.ndarray) -> None:
    """Score each word from its entry of `states` or, where that is -1, from where the word before it led.

    The word -1 scores -inf, and clears the history.
    """
    state = 0
    for index in range(len(words)):
        if words[index] < 0:
            scores[index] = -np.inf
            state = 0
            continue
        if states[index] >= 0:
            state = states[index]
        scores[index], state = step(automaton, state, words[index])
