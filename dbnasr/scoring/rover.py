"""ROVER: align several systems' hypotheses or N-best lists into slots, and let them vote in each."""

import logging
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from statistics import fmean
from typing import NamedTuple

import numpy as np

from dbnasr.io.ctm import TimedWord
from dbnasr.scoring.alignment import cheapest_path
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

# sctk's costs.
_SUBSTITUTION = 4000
_GAP = 3000  # an insertion or a deletion
_FILL = 1000  # a substitution in a slot that some system has left empty
_PASS = 1  # a deletion of such a slot

NEGLIGIBLE = 1e-3  # A sentence with less than this share of its list's best posterior gets no vote.
POSTERIOR_SCALE = 0.1

Hypotheses = Mapping[str, Sequence[TimedWord]]
Slot = list[TimedWord | None]  # What each voter says at one place.


class RankedSentence(NamedTuple):
    """A sentence of an N-best list."""

    words: Sequence[TimedWord]
    score: float = 0.0  # its log-probability, up to a constant


Lists = Mapping[str, Sequence[RankedSentence]]  # For each utterance, with the best first.


class _Voter(NamedTuple):
    """A sentence that takes part in the vote."""

    rank: int  # in its system's list
    words: Sequence[TimedWord]
    posterior: float


@dataclass(frozen=True)
class Voting:
    """A word scores `alpha` × its share of the votes + (1 - `alpha`) × the highest confidence that it was given."""

    alpha: float = 1.0
    null_confidence: float = 0.0  # That of a vote for no word.


def rover(systems: Sequence[tuple[str, Hypotheses]], voting: Voting) -> dict[str, list[TimedWord]]:
    """Combine named systems. A tie goes to a word over none, then to the earlier system."""
    as_lists = []
    for name, hypotheses in systems:
        as_lists.append((name, {utterance: [RankedSentence(words)] for utterance, words in hypotheses.items()}))
    return nbest_rover(as_lists, voting)


def nbest_rover(
    systems: Sequence[tuple[str, Lists]], voting: Voting, scale: float = POSTERIOR_SCALE
) -> dict[str, list[TimedWord]]:
    """Each system has one vote, which its sentences share in proportion to exp(`scale` × score)."""
    ids = sorted({utterance for _, lists in systems for utterance in lists})
    for name, lists in systems:
        if voting.alpha < 1:
            _check_confidences(name, lists)
        lacking = [utterance for utterance in ids if utterance not in lists]
        if lacking:
            log.warning("%s lacks %d utterance(s), and has no vote on them: %s", name, len(lacking), some(lacking))
    combined = {}
    for utterance in ids:
        voters = []
        for _, lists in systems:
            if utterance in lists:
                voters += _voters(lists[utterance], scale)
        voters.sort(key=lambda voter: voter.rank)  # Each system's best sentence lays out the slots, before any second.
        slots = align_systems([voter.words for voter in voters])
        weights = [voter.posterior for voter in voters]
        winners = [_winner(slot, weights, voting) for slot in slots]
        combined[utterance] = _in_order([word for word in winners if word])
    return combined


def _voters(sentences: Sequence[RankedSentence], scale: float) -> list[_Voter]:
    """The sentences of one list that are not negligible."""
    best, *others = sentences
    kept = [(best.words, 1.0)]
    for words, score in others:
        if score > -math.inf:
            weight = math.exp(scale * (score - best.score))
            if weight >= NEGLIGIBLE:
                kept.append((words, weight))
    total = sum(weight for _, weight in kept)
    return [_Voter(rank, words, weight / total) for rank, (words, weight) in enumerate(kept)]


def align_systems(hypotheses: Sequence[Sequence[TimedWord]]) -> list[Slot]:
    """The word transition network: each hypothesis is aligned with the slots of those before it, by spelling alone."""
    slots: list[Slot] = []
    for earlier_systems, words in enumerate(hypotheses):
        spellings = np.array([word.word for word in words], str)
        pairing_costs = (_pairing_costs(slot, spellings) for slot in slots)
        deletion_costs = [_PASS if None in slot else _GAP for slot in slots]
        empty_slot: Slot = [None] * earlier_systems
        extended = []
        for slot_index, word_index in cheapest_path(pairing_costs, deletion_costs, _GAP, len(words)):
            earlier_votes = empty_slot if slot_index is None else slots[slot_index]
            vote = None if word_index is None else words[word_index]
            extended.append([*earlier_votes, vote])
        slots = extended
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
        word = vote.word if vote else None
        confidence = (vote.confidence or 0.0) if vote else voting.null_confidence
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
    """Let no word start before the one before it. Systems' times can cross, and a CTM's reader sorts by time."""
    for position in range(1, len(words)):
        start = max(words[position].start, words[position - 1].start)
        words[position] = words[position]._replace(start=start)
    return words


def _check_confidences(name: str, lists: Lists) -> None:
    for utterance, sentences in lists.items():
        for word in chain.from_iterable(sentence.words for sentence in sentences):
            if word.confidence is None or not 0 <= word.confidence <= 1:
                problem = f"'{word.word}' in '{utterance}' has no confidence between 0 and 1"
                raise UserError(problem, "Give CTM files with confidences, or vote by frequency.", name)
