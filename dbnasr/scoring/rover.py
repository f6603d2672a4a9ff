"""ROVER: align several systems' hypotheses or N-best lists into slots, and let them vote in each."""

import logging
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from dbnasr.io.ctm import TimedWord
from dbnasr.scoring.alignment import cheapest_path
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

# sctk's costs. A slot that some system has left empty is cheap to fill, and all but free to pass.
_SUBSTITUTION, _GAP, _FILL, _PASS = 4000, 3000, 1000, 1

NEGLIGIBLE = 1e-3  # A sentence with less than this share of its list's best posterior gets no vote.
POSTERIOR_SCALE = 0.1

Hypotheses = Mapping[str, Sequence[TimedWord]]
Slot = list[TimedWord | None]  # What each voter says at one place.


class RankedSentence(NamedTuple):
    """A sentence of an N-best list."""

    words: Sequence[TimedWord]
    score: float = 0.0  # its log-probability, up to a constant


Lists = Mapping[str, Sequence[RankedSentence]]  # For each utterance, with the best first.


@dataclass(frozen=True)
class Voting:
    """A word scores `alpha` × its share of the votes + (1 - `alpha`) × the highest confidence that it was given."""

    alpha: float = 1.0
    null_confidence: float = 0.0  # That of a vote for no word.


def rover(systems: Sequence[tuple[str, Hypotheses]], voting: Voting) -> dict[str, list[TimedWord]]:
    """Combine named systems. A tie goes to a word over none, then to the earlier system."""
    lists = [
        (name, {key: [RankedSentence(words)] for key, words in hypotheses.items()}) for name, hypotheses in systems
    ]
    return nbest_rover(lists, voting)


def nbest_rover(
    systems: Sequence[tuple[str, Lists]], voting: Voting, scale: float = POSTERIOR_SCALE
) -> dict[str, list[TimedWord]]:
    """Each system has one vote, which its sentences share in proportion to exp(`scale` × score)."""
    ids = sorted({utterance for _, lists in systems for utterance in lists})
    for name, lists in systems:
        if voting.alpha < 1:
            _check_confidences(name, lists)
        if lacking := [utterance for utterance in ids if utterance not in lists]:
            log.warning("%s lacks %d utterance(s), and has no vote on them: %s", name, len(lacking), some(lacking))
    combined = {}
    for utterance in ids:
        voters = [voter for _, lists in systems if utterance in lists for voter in _posteriors(lists[utterance], scale)]
        voters.sort(key=lambda voter: voter[0])  # Each system's best sentence lays out the slots, before any second.
        _, sentences, weights = zip(*voters, strict=True)
        winners = (_winner(slot, weights, voting) for slot in align_systems(sentences))
        combined[utterance] = _in_order([word for word in winners if word])
    return combined


def _posteriors(entries: Sequence[RankedSentence], scale: float) -> list[tuple[int, Sequence[TimedWord], float]]:
    """The rank, the words and the posterior probability of each sentence that counts."""
    first, *others = entries
    kept = [(first.words, 1.0)]
    for words, score in others:
        if score > -math.inf and (weight := math.exp(scale * (score - first.score))) >= NEGLIGIBLE:
            kept.append((words, weight))
    total = sum(weight for _, weight in kept)
    return [(rank, words, weight / total) for rank, (words, weight) in enumerate(kept)]


def align_systems(hypotheses: Sequence[Sequence[TimedWord]]) -> list[Slot]:
    """Align each hypothesis in turn with the slots of those before it, by spelling alone."""
    slots: list[Slot] = []
    for earlier, words in enumerate(hypotheses):
        spellings = np.array([word.word for word in words], str)
        rows = (_pairing_costs(slot, spellings) for slot in slots)
        path = cheapest_path(rows, [_PASS if None in slot else _GAP for slot in slots], _GAP, len(words))
        unfilled: Slot = [None] * earlier
        slots = [[*(unfilled if i is None else slots[i]), None if j is None else words[j]] for i, j in path]
    return slots


def _pairing_costs(slot: Slot, spellings: np.ndarray) -> np.ndarray:
    costs = np.full(len(spellings), _FILL if None in slot else _SUBSTITUTION)
    for word in {vote.word for vote in slot if vote}:
        costs[spellings == word] = 0
    return costs


def _winner(slot: Slot, weights: Sequence[float], voting: Voting) -> TimedWord | None:
    """The best word, at its voters' mean time and with its score as confidence."""
    shares: dict[str | None, float] = defaultdict(float)
    confidences: dict[str | None, float] = defaultdict(float)
    for vote, weight in zip(slot, weights, strict=True):
        word, confidence = (vote.word, vote.confidence or 0.0) if vote else (None, voting.null_confidence)
        shares[word] += weight
        confidences[word] = max(confidences[word], confidence)
    total = sum(weights)
    scores = {word: voting.alpha * shares[word] / total + (1 - voting.alpha) * confidences[word] for word in shares}
    best = max(scores, key=lambda word: (round(scores[word], 12), word is not None))  # Rounding breaks no tie.
    if best is None:
        return None
    votes = [vote for vote in slot if vote and vote.word == best]
    return TimedWord(best, fmean(vote.start for vote in votes), fmean(vote.duration for vote in votes), scores[best])


def _in_order(words: list[TimedWord]) -> list[TimedWord]:
    """Times from different systems can cross, and a CTM's reader sorts by time."""
    for position in range(1, len(words)):
        words[position] = words[position]._replace(start=max(words[position].start, words[position - 1].start))
    return words


def _check_confidences(name: str, lists: Lists) -> None:
    for utterance, entries in lists.items():
        for word in (word for entry in entries for word in entry.words):
            if word.confidence is None or not 0 <= word.confidence <= 1:
                problem = f"'{word.word}' in '{utterance}' has no confidence between 0 and 1"
                raise UserError(problem, "Give CTM files with confidences, or vote by frequency.", name)
