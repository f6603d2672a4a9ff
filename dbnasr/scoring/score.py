"""Word error rates: of a test set, of its speakers and of single utterances."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple, cast

from dbnasr.io.notation import Token
from dbnasr.scoring.alignment import Pair, align_words
from dbnasr.scoring.networks import align_networks
from dbnasr.scoring.spelling import check_spelling
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

TokensById = Mapping[str, Sequence[Token]]
UtteranceKey = tuple[str, tuple[Token, ...]]  # Two test sets may use one id for different sentences.


class Counts(NamedTuple):
    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float | None:
        """In percent; None without reference words."""
        return 100 * self.errors / self.words if self.words else None


class ScoredUtterance(NamedTuple):
    id: str
    speaker: str | None
    reference: tuple[Token, ...]
    alignment: list[Pair]
    counts: Counts
    missing: bool  # The system gave no hypothesis, not even an empty one.


@dataclass
class ScoredSet:
    """Scored utterances. One id may come several times, as it does when the same speech is pooled over noises."""

    utterances: list[ScoredUtterance]

    @cached_property
    def counts(self) -> Counts:
        columns = zip(*(utterance.counts for utterance in self.utterances), strict=True)
        return Counts(*map(sum, columns))

    @property
    def sentence_errors(self) -> int:
        return len([utterance for utterance in self.utterances if utterance.counts.errors])

    def by_speaker(self) -> "dict[str, ScoredSet]":
        """Empty where the speakers are not known."""
        groups = defaultdict(list)
        for utterance in self.utterances:
            if utterance.speaker is not None:
                groups[utterance.speaker].append(utterance)
        return {speaker: ScoredSet(groups[speaker]) for speaker in sorted(groups)}

    def confusions(self) -> list[tuple[Pair, int]]:
        """Each wrong pair with its count, the commonest first."""
        pairs = (pair for utterance in self.utterances for pair in utterance.alignment)
        return Counter(pair for pair in pairs if pair[0] != pair[1]).most_common()

    def same_utterances(self, other: "ScoredSet") -> bool:
        return self._copies == other._copies

    @cached_property
    def _copies(self) -> Counter[UtteranceKey]:
        return Counter((utterance.id, utterance.reference) for utterance in self.utterances)


def pooled(scores: Iterable[ScoredSet]) -> ScoredSet:
    """Several test sets as one."""
    return ScoredSet([utterance for score in scores for utterance in score.utterances])


def score(
    references: TokensById,
    hypotheses: TokensById,
    speakers: Mapping[str, str] | None = None,
    names: tuple[Path | str, Path | str] = ("the references", "the hypotheses"),
) -> ScoredSet:
    """Score every reference; one with no hypothesis counts as deleted words. `names` are the two sides' in messages."""
    remedy = "Write each line as: id words... If the lines have no ids, use: score --plain"
    wordless = UserError("has no words at all, so a WER is undefined", remedy, names[0])
    if not any(references.values()):
        raise wordless
    hypotheses = _with_reference_ids(references, hypotheses)
    _check_ids(references, hypotheses, *names)
    check_spelling(references, hypotheses, names[1])
    utterances = []
    for name in sorted(references):
        reference = tuple(references[name])
        alignment, counts = _compared(reference, tuple(hypotheses.get(name, ())))
        speaker = speakers.get(name) if speakers else None
        utterances.append(ScoredUtterance(name, speaker, reference, alignment, counts, name not in hypotheses))
    if not any(utterance.counts.words for utterance in utterances):  # Each alternative that was taken is empty.
        raise wordless
    return ScoredSet(utterances)


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> int:
    return _compared(tuple(reference), tuple(hypothesis))[1].errors


@lru_cache(maxsize=1 << 16)  # The systems of an experiment mostly agree.
def _compared(reference: tuple[Token, ...], hypothesis: tuple[Token, ...]) -> tuple[list[Pair], Counts]:
    """The alignment and its counts. Of alternatives, the words of the one that fits best are counted."""
    if all(isinstance(token, str) for token in reference + hypothesis):
        alignment = align_words(cast(Sequence[str], reference), cast(Sequence[str], hypothesis))
    else:
        alignment = align_networks(reference, hypothesis)
    substitutions = deletions = insertions = 0
    for said, heard in alignment:
        if said is None:
            insertions += 1
        elif heard is None:
            deletions += 1
        elif said != heard:
            substitutions += 1
    return alignment, Counts(len(alignment) - insertions, substitutions, deletions, insertions)


def _with_reference_ids(references: TokensById, hypotheses: TokensById) -> TokensById:
    """As in sclite, ids that differ only in letter case are the same, provided that they pair off one to one."""
    missing = _by_folded_case(name for name in references if name not in hypotheses)
    unknown = _by_folded_case(name for name in hypotheses if name not in references)
    reference_ids = {}
    for folded in missing.keys() & unknown.keys():
        if len(missing[folded]) == len(unknown[folded]) == 1:
            reference_ids[unknown[folded][0]] = missing[folded][0]
    return {reference_ids.get(name, name): words for name, words in hypotheses.items()}


def _by_folded_case(ids: Iterable[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in ids:
        groups[name.casefold()].append(name)
    return groups


def _check_ids(references: TokensById, hypotheses: TokensById, reference_name: Path | str, name: Path | str) -> None:
    unknown = [utterance for utterance in hypotheses if utterance not in references]
    missing = [utterance for utterance in references if utterance not in hypotheses]
    if unknown and len(unknown) == len(hypotheses):
        problem = f"none of its ids ({some(unknown, 3)}) is among those of {reference_name} ({some(missing, 3)})"
        raise UserError(problem, "Give the references of the data that was decoded, with the same ids.", name)
    if unknown:
        message = "%s: %d id(s) are not in %s and are not scored: %s."
        log.warning(message, name, len(unknown), reference_name, some(unknown, 5))
    if missing:
        message = "%s: %d of %d utterances have no hypothesis, and their words count as deleted: %s."
        log.warning(message, name, len(missing), len(references), some(missing, 5))
