"""Estimation of an n-gram: interpolated modified Kneser-Ney (Chen and Goodman, 1998), and pruning.

    p(w | h) = (c(hw) - D) / c(h) + b(h) p(w | h')

h' is the history h without its first word, and the back-off weight b(h) is the mass that the discounts D free. Below
the highest order, c is a continuation count: how many different words precede the n-gram. Unigrams fall back to a
uniform share of the vocabulary.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbnasr.lm.ngram import Section

SENTENCE_START = 0  # the number of <s>
DISCOUNT = 0.75  # For little text. On held-out AN4 speakers it beats discounts that are estimated from the counts.
FEWEST_TO_ESTIMATE = 100  # n-grams with each count from 1 to 4
_NEGLIGIBLE_MASS = 1e-12  # The probability that rounding leaves to a history which lists every word.


@dataclass
class _NgramCounts:
    """The n-grams of one order that occur, sorted. Each array but `discounts` has an item for each."""

    words: np.ndarray  # the last one
    prefixes: np.ndarray  # the index, in the order below, of the n-gram without its last word
    suffixes: np.ndarray  # likewise, without its first word
    counts: np.ndarray
    kept: np.ndarray  # whether pruning has left it
    discounts: np.ndarray  # [4]: for the counts 0, 1, 2, and 3 or more

    @classmethod
    def unpruned(
        cls, words: np.ndarray, prefixes: np.ndarray, suffixes: np.ndarray, counts: np.ndarray
    ) -> "_NgramCounts":
        return cls(words, prefixes, suffixes, counts, kept=np.ones(len(words), bool), discounts=np.zeros(4))

    @property
    def discounted(self) -> np.ndarray:
        return self.counts - self.discounts[np.minimum(self.counts, 3)]


class _NgramEstimate(NamedTuple):
    """The interpolated model at one order."""

    probabilities: np.ndarray  # p(w | h) for each n-gram
    backoffs: np.ndarray  # b(h) for each n-gram of the order below


def estimate(tokens: np.ndarray, size: int, order: int, prune: float = 0.0) -> list[Section]:
    """A model of `tokens`: sentences of numbers below `size`, each with its SENTENCE_START and its end.

    `prune` is the least log likelihood, in nats for each word of the text, that an n-gram must add to stay.
    """
    orders = _count(tokens, size, order)
    if prune:
        predicted_count = np.count_nonzero(tokens != SENTENCE_START)
        estimates = _pruned(orders, prune * predicted_count)
    else:
        estimates = _interpolate(orders)
    estimates[0].probabilities[SENTENCE_START] = 0.0
    return _sections(orders, estimates)


def _sections(orders: list[_NgramCounts], estimates: list[_NgramEstimate]) -> list[Section]:
    """The kept n-grams with their words written out, as an ARPA file lists them."""
    backoffs_by_order = [longer.backoffs for longer in estimates[1:]]
    backoffs_by_order.append(np.ones(len(orders[-1].words)))
    sections = []
    words = np.zeros((1, 0), np.int32)  # [kept n-grams, order], starting from the empty history
    rows = np.zeros(1, int)  # each n-gram's row in `words`
    for ngrams, (probabilities, _), backoffs in zip(orders, estimates, backoffs_by_order, strict=True):
        kept = ngrams.kept
        histories = words[rows[ngrams.prefixes[kept]]]
        words = np.column_stack([histories, ngrams.words[kept]])
        rows = np.cumsum(kept) - 1
        with np.errstate(divide="ignore"):
            sections.append(Section(words, np.log(probabilities[kept]), np.log(backoffs[kept])))
    return [section for section in sections if len(section.words)]


def _count(tokens: np.ndarray, size: int, order: int) -> list[_NgramCounts]:
    """The counts of each order, with their discounts. All but the highest order's are continuation counts."""
    counts = np.bincount(tokens, minlength=size)
    counts[SENTENCE_START] = 0  # Nothing predicts it.
    empty_history = np.zeros(size, np.int32)
    orders = [_NgramCounts.unpruned(np.arange(size, dtype=np.int32), empty_history, empty_history, counts)]
    ngram_at = tokens  # The index of the n-gram that ends at each token, or -1 if it would begin before the sentence.
    while len(orders) < order:
        ends = np.flatnonzero((ngram_at[:-1] >= 0) & (tokens[1:] != SENTENCE_START)) + 1
        if not len(ends):
            break
        keys = ngram_at[ends - 1].astype(np.int64) * size + tokens[ends]
        keys, indices, counts = np.unique(keys, return_inverse=True, return_counts=True)
        prefixes = (keys // size).astype(np.int32)
        words = (keys % size).astype(np.int32)
        suffixes = np.empty(len(keys), np.int32)
        suffixes[indices] = ngram_at[ends]

        # An n-gram that begins a sentence has no word before it, and keeps its plain count.
        shorter = orders[-1]
        continuation_counts = np.bincount(suffixes, minlength=len(shorter.counts))
        shorter.counts = np.where(continuation_counts > 0, continuation_counts, shorter.counts)

        orders.append(_NgramCounts.unpruned(words, prefixes, suffixes, counts))
        ngram_at = np.full(len(tokens), -1, np.int32)
        ngram_at[ends] = indices
    for ngrams in orders:
        ngrams.discounts = _discounts(ngrams.counts)
    return orders


def _discounts(counts: np.ndarray) -> np.ndarray:
    """D(k) = k - (k + 1) Y n[k + 1] / n[k], where n[k] n-grams have the count k, and Y = n[1] / (n[1] + 2 n[2])."""
    n = np.bincount(np.minimum(counts, 5), minlength=6)
    k = np.arange(1, 4)
    if n[1:5].min() >= FEWEST_TO_ESTIMATE:
        estimated = k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k]
        if (estimated > 0).all():
            return np.append(0, estimated)
    return np.array([0, DISCOUNT, DISCOUNT, DISCOUNT])


def _interpolate(orders: list[_NgramCounts]) -> list[_NgramEstimate]:
    """The module's equation, from the unigrams up."""
    estimates = []
    predicted_words = len(orders[0].words) - 1  # all but <s>
    lower_probabilities = np.array([1 / predicted_words])
    for ngrams in orders:
        history_count = len(lower_probabilities)
        history_totals = np.maximum(np.bincount(ngrams.prefixes, ngrams.counts, history_count), 1)
        discounted_shares = ngrams.discounted / history_totals[ngrams.prefixes]
        backoffs = 1 - np.bincount(ngrams.prefixes, discounted_shares, history_count)
        probabilities = discounted_shares + backoffs[ngrams.prefixes] * lower_probabilities[ngrams.suffixes]
        estimates.append(_NgramEstimate(probabilities, backoffs))
        lower_probabilities = probabilities
    return estimates


def _pruned(orders: list[_NgramCounts], threshold: float) -> list[_NgramEstimate]:
    """Drop the n-grams that add less than `threshold`, the longest first, unless a longer one that stays contains them.

    A longer n-gram recurs less in other texts, so the threshold counts for each word of history. Those that stay keep
    their probability. A dropped one's count passes to its suffix, which now predicts those words.
    """
    estimates: list[_NgramEstimate] = []
    for length in range(len(orders), 1, -1):
        ngrams = orders[length - 1]
        lower, current = _interpolate(orders[:length])[-2:]
        estimates.insert(0, current)
        ngrams.kept = _likelihood_gains(ngrams, current, lower) >= threshold * (length - 1)
        if length < len(orders):
            longer = orders[length]
            ngrams.kept[longer.prefixes[longer.kept]] = True
            ngrams.kept[longer.suffixes[longer.kept]] = True

        # The suffix's continuation count has one for each dropped n-gram already.
        shorter = orders[length - 2]
        dropped = ~ngrams.kept
        passed_counts = np.bincount(ngrams.suffixes[dropped], ngrams.counts[dropped] - 1, len(shorter.counts))
        shorter.counts += passed_counts.astype(int)
    estimates = _interpolate(orders[:1]) + estimates
    for index in range(1, len(orders)):
        _renormalise_backoffs(orders[index], estimates[index], estimates[index - 1])
    return estimates


def _likelihood_gains(ngrams: _NgramCounts, current: _NgramEstimate, lower: _NgramEstimate) -> np.ndarray:
    """The log of how much likelier each n-gram is than by backing off, times its occurrences.

    The first occurrence does not count, since it says nothing of other texts.
    """
    lower_probabilities = lower.probabilities[ngrams.suffixes]
    # b(h), once the n-gram's own share has gone into it.
    backoffs_without = current.probabilities + current.backoffs[ngrams.prefixes] * (1 - lower_probabilities)
    return (ngrams.counts - 1) * np.log(current.probabilities / (backoffs_without * lower_probabilities))


def _renormalise_backoffs(ngrams: _NgramCounts, current: _NgramEstimate, lower: _NgramEstimate) -> None:
    """Set the back-off weights so that each history's probabilities sum to 1 with only the kept n-grams."""
    histories = ngrams.prefixes[ngrams.kept]
    history_count = len(current.backoffs)
    free_mass = 1 - np.bincount(histories, current.probabilities[ngrams.kept], history_count)
    lower_free_mass = 1 - np.bincount(histories, lower.probabilities[ngrams.suffixes[ngrams.kept]], history_count)
    has_mass = np.minimum(free_mass, lower_free_mass) > _NEGLIGIBLE_MASS
    np.divide(free_mass, lower_free_mass, out=current.backoffs, where=has_mass)
