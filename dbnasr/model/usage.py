"""Pronunciation and pause probabilities, as training counts them in its alignment (Chen and others, 2015)."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import msgspec

VARIANT_PRIOR = 1.0  # utterances of each pronunciation, or as many shared out as the lexicon says
PAUSE_PRIOR = 2.0  # utterances of a word that pause as all words do
MIN_PAUSE = 0.01  # the probability of a pause, and of none


class AlignedWord(NamedTuple):
    """One word in an alignment."""

    word: str
    phones: tuple[str, ...]
    paused: bool | None  # whether a pause follows; None after an utterance's last word


class PronunciationCounts(msgspec.Struct, frozen=True):
    """Counts of pronunciations and of pauses. They go by words and phones, so they hold for any lexicon."""

    variants: dict[str, dict[str, int]] = {}  # by word, and by its phones with spaces between
    pauses: dict[str, tuple[int, int]] = {}  # by word: the pauses after it, and the times that a word followed
    pause: float | None = None  # the probability of a pause between any two words, if it is known

    @classmethod
    def count(cls, words: Iterable[AlignedWord]) -> Self:
        variants: dict[str, Counter[str]] = {}
        pauses: dict[str, tuple[int, int]] = {}
        for word, phones, paused in words:
            variants.setdefault(word, Counter())[" ".join(phones)] += 1
            if paused is not None:
                pause_count, occasions = pauses.get(word, (0, 0))
                pauses[word] = (pause_count + paused, occasions + 1)
        pause = None
        if pauses:
            all_pauses = sum(pause_count for pause_count, _ in pauses.values())
            all_occasions = sum(occasions for _, occasions in pauses.values())
            pause = min(max(all_pauses / all_occasions, MIN_PAUSE), 1 - MIN_PAUSE)
        return cls({word: dict(counts) for word, counts in variants.items()}, pauses, pause)

    def pause_after(self, word: str) -> float | None:
        if self.pause is None:
            return None
        pause_count, occasions = self.pauses.get(word, (0, 0))
        return (pause_count + PAUSE_PRIOR * self.pause) / (occasions + PAUSE_PRIOR)

    def odds(self, word: str, variants: Sequence[tuple[str, ...]], given: Sequence[float] | None) -> list[float]:
        """Each pronunciation's probability over the likeliest's. `given` are the lexicon's probabilities."""
        if not given or not any(given):
            given = [1.0] * len(variants)
        counts = self.variants.get(word, {})
        weights = [
            counts.get(" ".join(phones), 0) + VARIANT_PRIOR * len(given) * share / sum(given)
            for phones, share in zip(variants, given, strict=True)
        ]
        return [weight / max(weights) for weight in weights]
