"""Estimation of an n-gram: interpolated modified Kneser-Ney (Chen and Goodman, 1998), and pruning.

    p(w | h) = (c(hw) - D) / c(h) + b(h) p(w | h')

h' is the history h without its first word, and the back-off weight b(h) is the mass that the discounts D free. Below
the highest order, c is a continuation count: how many different words precede the n-gram. Unigrams fall back to a
uniform share of the vocabulary.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dbnasr.lm.ngram import Section

DISCOUNT = 0.75  # For little text. On held-out AN4 speakers it beats discounts that are estimated from the counts.
FEWEST_TO_ESTIMATE = 100  # n-grams with each count from 1 to 4
_NOTHING = 1e-12  # The probability that rounding leaves to a history which lists every word.


@dataclass
class _Order:
    """The n-grams of one order that occur, sorted. Each field has an item for each."""

    words: np.ndarray  # the last one
    prefixes: np.ndarray  # the index, in the order below, of the n-gram without its last word
    suffixes: np.ndarray  # likewise, without its first word
    counts: np.ndarray
    kept: np.ndarray  # whether pruning has left it
    discounts: np.ndarray  # [4]: for the counts 0, 1, 2, and 3 or more

    @property
    def discounted(self) -> np.ndarray:
        return self.counts - self.discounts[np.minimum(self.counts, 3)]


class _Estimate(NamedTuple):
    """Of one order."""

    probabilities: np.ndarray  # p(w | h) for each n-gram
    backoffs: np.ndarray  # b(h) for each n-gram of the order below


def estimate(tokens: np.ndarray, size: int, order: int, prune: float = 0.0) -> list[Section]:
    """A model of `tokens`: sentences of numbers below `size`, each with its start, the word 0, and its end.

    `prune` is the least log likelihood, in nats for each word of the text, that an n-gram must add to stay.
    """
    orders = _count(tokens, size, order)
    estimates = _pruned(orders, prune * np.count_nonzero(tokens)) if prune else _interpolate(orders)
    estimates[0].probabilities[0] = 0.0
    backoffs = [*(longer.backoffs for longer in estimates[1:]), np.ones(len(orders[-1].words))]
    sections, words, rows = [], np.zeros((1, 0), np.int32), np.zeros(1, int)
    for own, (probabilities, _), backoff in zip(orders, estimates, backoffs, strict=True):
        words = np.column_stack([words[rows[own.prefixes[own.kept]]], own.words[own.kept]])
        rows = np.cumsum(own.kept) - 1
        with np.errstate(divide="ignore"):
            sections.append(Section(words, np.log(probabilities[own.kept]), np.log(backoff[own.kept])))
    return [section for section in sections if len(section.words)]


def _count(tokens: np.ndarray, size: int, order: int) -> list[_Order]:
    counts, nothing = np.bincount(tokens, minlength=size), np.zeros(size, np.int32)
    counts[0] = 0  # Nothing predicts a sentence's start.
    orders = [_Order(np.arange(size, dtype=np.int32), nothing, nothing, counts, np.ones(size, bool), np.zeros(4))]
    ending = tokens  # The index of the n-gram that ends at each token, or -1 if it would begin before the sentence.
    while len(orders) < order and len(places := np.flatnonzero((ending[:-1] >= 0) & (tokens[1:] != 0)) + 1):
        keys = ending[places - 1].astype(np.int64) * size + tokens[places]
        keys, indices, counts = np.unique(keys, return_inverse=True, return_counts=True)
        prefixes, words = (part.astype(np.int32) for part in np.divmod(keys, size))
        suffixes = np.empty(len(keys), np.int32)
        suffixes[indices] = ending[places]
        # An n-gram that begins a sentence has no word before it, and keeps its plain count.
        preceded = np.bincount(suffixes, minlength=len(orders[-1].counts))
        orders[-1].counts = np.where(preceded > 0, preceded, orders[-1].counts)
        orders.append(_Order(words, prefixes, suffixes, counts, np.ones(len(keys), bool), np.zeros(4)))
        ending = np.full(len(tokens), -1, np.int32)
        ending[places] = indices
    for own in orders:
        own.discounts = _discounts(own.counts)
    return orders


def _discounts(counts: np.ndarray) -> np.ndarray:
    """From n[k], the number of n-grams that have the count k: D(k) = k - (k + 1) Y n[k + 1] / n[k]."""
    n, k = np.bincount(np.minimum(counts, 5), minlength=6), np.arange(1, 4)
    if n[1:5].min() >= FEWEST_TO_ESTIMATE:
        estimated = k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k]
        if (estimated > 0).all():
            return np.append(0, estimated)
    return np.array([0, DISCOUNT, DISCOUNT, DISCOUNT])


def _interpolate(orders: list[_Order]) -> list[_Estimate]:
    estimates, shorter = [], np.array([1 / (len(orders[0].words) - 1)])
    for own in orders:
        totals = np.maximum(np.bincount(own.prefixes, own.counts, len(shorter)), 1)
        shares = own.discounted / totals[own.prefixes]
        backoffs = 1 - np.bincount(own.prefixes, shares, len(totals))
        shorter = shares + backoffs[own.prefixes] * shorter[own.suffixes]
        estimates.append(_Estimate(shorter, backoffs))
    return estimates


def _pruned(orders: list[_Order], threshold: float) -> list[_Estimate]:
    """Drop the n-grams that add less than `threshold`, the longest first, unless a longer one that stays contains them.

    An n-gram adds the log of how much likelier it is than by backing off, for each occurrence but the first, which
    says nothing of other texts. A longer one recurs less in them, so the threshold counts for each word of history.
    Those that stay keep their probability. A dropped one's count passes to its suffix, which now predicts those words.
    """
    estimates: list[_Estimate] = []
    for length in range(len(orders), 1, -1):
        own, below = orders[length - 1], orders[length - 2]
        *_, lower, found = _interpolate(orders[:length])
        shorter = lower.probabilities[own.suffixes]
        raised = found.probabilities + found.backoffs[own.prefixes] * (1 - shorter)  # b(h) with the n-gram's own share
        own.kept = (own.counts - 1) * np.log(found.probabilities / (raised * shorter)) >= threshold * (length - 1)
        for above in orders[length : length + 1]:
            own.kept[above.prefixes[above.kept]] = own.kept[above.suffixes[above.kept]] = True
        below.counts += np.bincount(own.suffixes[~own.kept], own.counts[~own.kept] - 1, len(below.counts)).astype(int)
        estimates.insert(0, found)
    estimates = _interpolate(orders[:1]) + estimates
    for own, (lower, found) in zip(orders[1:], pairwise(estimates), strict=True):
        histories, size = own.prefixes[own.kept], len(found.backoffs)
        left = 1 - np.bincount(histories, found.probabilities[own.kept], size)
        left_below = 1 - np.bincount(histories, lower.probabilities[own.suffixes[own.kept]], size)
        np.divide(left, left_below, out=found.backoffs, where=np.minimum(left, left_below) > _NOTHING)
    return estimates
