"""Back-off n-grams of any order: from lists of n-grams to an automaton, and from a lexicon's words to its words."""

import hashlib
import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dbnasr.data.words.lexicon import SENTENCE_ENDS, SENTENCE_STARTS
from dbnasr.kernels.ngram import Automaton, link, score_words
from dbnasr.support.digest import digest
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

BOS, EOS, UNKNOWN = "<s>", "</s>", "<unk>"
# By spelling: a sentence's two ends, and the unknown word.
MARKERS = (
    dict.fromkeys(SENTENCE_STARTS, BOS)
    | dict.fromkeys(SENTENCE_ENDS, EOS)
    | dict.fromkeys([UNKNOWN, "<UNK>", "!!UNK"], UNKNOWN)
)
_ENDS = {*SENTENCE_STARTS, *SENTENCE_ENDS}
OPEN_VOCABULARY = 1000  # words, past which <unk> stands for at least as many as the model lists


class Section(NamedTuple):
    """The n-grams of one order, as an ARPA file lists them, in natural logs. Their order is free."""

    words: np.ndarray  # int32 [n-grams, order]
    scores: np.ndarray  # [n-grams]: log p(last word | those before)
    backoffs: np.ndarray  # [n-grams]: the weight of backing off from the n-gram as a history; 0 if it has none


@dataclass(frozen=True, eq=False)
class Ngram:
    vocabulary: list[str]  # The markers are spelt <s>, </s> and <unk>.
    order: int
    automaton: Automaton
    digest: str  # A fingerprint of the words and the probabilities.
    path: Path | str | None = None  # For messages.

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.vocabulary)}

    @property
    def start(self) -> int:
        """The state after <s>."""
        return int(self.automaton.targets[self.numbers[BOS]]) if BOS in self.numbers else 0

    @property
    def end(self) -> int:
        """The number of </s>, or -1 if the model has none."""
        return self.numbers.get(EOS, -1)

    @property
    def unknown(self) -> int:
        """The number of <unk>, or -1 if the model gives it no probability."""
        number = self.numbers.get(UNKNOWN, -1)
        return number if number >= 0 and self.automaton.scores[number] > -math.inf else -1

    def log_probability(self, words: Sequence[str]) -> float:
        """Of a sentence and its end. A word that the model lacks counts as <unk>."""
        return float(self.word_scores([words]).sum())

    def word_scores(self, sentences: Iterable[Sequence[str]]) -> np.ndarray:
        """The log probability of each word of each sentence, and of each sentence's end if the model has one."""
        words, states, start, unknown = list[int](), list[int](), self.start, self.unknown
        ending = [self.end] if self.end >= 0 else []
        for sentence in sentences:
            if numbers := [self.numbers.get(word, unknown) for word in sentence] + ending:
                words += numbers
                states += [start] + [-1] * (len(numbers) - 1)
        scores = np.empty(len(words))
        score_words(self.automaton, np.array(states, np.int32), np.array(words, np.int32), scores)
        return scores

    def match(self, lexicon_words: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
        """Each word's number in the model (int32), and what to add to its score (float32).

        Words that the model lacks share the probability of <unk>. Without <unk> they have the number -1 and cannot be
        recognised, like the markers of a sentence's ends. One warning names the words that only one side has.
        """
        given = list(lexicon_words)
        words = dict.fromkeys(unmarked(given))
        shared = {word: self.numbers[word] for word in words if word in self.numbers and word not in MARKERS}
        unlisted = {word: self.unknown for word in words if word not in shared}
        self._report(words, [word for word in unlisted if word not in MARKERS], bool(shared))
        numbers = shared | unlisted
        sharers = max(len(unlisted), len(self.vocabulary) * (len(self.vocabulary) > OPEN_VOCABULARY))
        share = -math.log(sharers) if unlisted and self.unknown >= 0 else 0.0
        offsets = [share if word in unlisted else 0.0 for word in given]
        return np.array([numbers.get(word, -1) for word in given], np.int32), np.array(offsets, np.float32)

    def _report(self, words: dict[str, None], lacking: list[str], any_shared: bool) -> None:
        extra = [word for word in self.vocabulary if word not in words and word not in MARKERS]
        by_case = {word.casefold() for word in lacking} & {word.casefold() for word in extra}
        cause = f" {len(by_case)} of them differ only in letter case." if by_case else ""
        if not any_shared:
            problem = f"none of the language model's words ({some(extra, 5)}) is in the lexicon ({some(words, 5)})."
            raise UserError(problem + cause, "Spell them alike, or estimate a model with: dbnasr train-lm", self.path)
        problems = []
        if lacking:
            fate = f"share the probability of {UNKNOWN}" if self.unknown >= 0 else "cannot be recognised"
            named = some(lacking, 5)
            problems.append(f"{len(lacking)} of the lexicon's words are not in the n-gram and {fate} ({named})")
        if extra:
            named = some(extra, 5)
            problems.append(f"{len(extra)} of the n-gram's words are not in the lexicon and are left out ({named})")
        if problems:
            log.warning("%s: %s.%s", self.path or "The language model", "; ".join(problems), cause)


def unmarked(words: Iterable[str]) -> list[str]:
    """The words without the markers of a sentence's ends."""
    return list(filterfalse(_ENDS.__contains__, words))


def build_ngram(vocabulary: list[str], sections: Sequence[Section], path: Path | str | None = None) -> Ngram:
    """`sections` are the 1-grams, which list every word, the 2-grams, and so on.

    A history gets a state only if it makes a difference: if an n-gram extends it, or it has a back-off weight.
    """
    levels = _trie(len(vocabulary), sections, path)
    fanouts, backoffs, targets = [np.array([len(vocabulary)])], [np.zeros(1, np.float32)], []
    for level, longer in pairwise(levels):
        fanout = np.bincount(longer.keys // len(vocabulary), minlength=len(level.keys))
        is_state = (fanout > 0) | (level.backoffs != 0)
        targets.append(np.where(is_state, np.cumsum(is_state) + sum(map(len, fanouts)) - 1, 0).astype(np.int32))
        fanouts.append(fanout[is_state])
        backoffs.append(level.backoffs[is_state])
    automaton = Automaton(
        arc_bounds=np.cumsum(np.concatenate([[0], *fanouts])).astype(np.uint32),
        words=np.concatenate([(level.keys % len(vocabulary)).astype(np.int32) for level in levels]),
        scores=np.concatenate([level.scores for level in levels]),
        targets=np.concatenate([*targets, np.zeros(len(levels[-1].keys), np.int32)]),
        backoffs=np.concatenate(backoffs),
        shorter=np.zeros(sum(map(len, fanouts)), np.int32),
    )
    link(automaton)
    fingerprint = digest(vocabulary, [hashlib.sha256(array.data).hexdigest() for array in automaton])
    return Ngram(vocabulary, len(sections), automaton, fingerprint, path)


class _Level(NamedTuple):
    """The n-grams of one order, sorted by key: the prefix's index in the level before, times the words, plus a word."""

    keys: np.ndarray
    scores: np.ndarray
    backoffs: np.ndarray


def _trie(size: int, sections: Sequence[Section], path: Path | str | None) -> list[_Level]:
    """A prefix that pruning removed is put back, with the score NaN. Of an n-gram's repeats the last counts."""
    levels = []
    prefixes = [np.zeros(len(section.words), np.int64) for section in sections]  # Indices in the latest level.
    for depth, section in enumerate(sections):
        for prefix, later in zip(prefixes, sections[depth:], strict=True):
            prefix *= size
            prefix += later.words[:, depth]
        keys = prefixes.pop(0)
        rows = np.argsort(keys, kind="stable")
        keys = keys[rows]
        if (repeats := np.flatnonzero(keys[1:] == keys[:-1])).size:
            message = "%s: %d of the %d-grams repeat an earlier one, which is ignored"
            log.warning(message, path or "The language model", len(repeats), depth + 1)
            keys, rows = np.delete(keys, repeats), np.delete(rows, repeats)
        level = _Level(keys, *(values[rows].astype(np.float32, copy=False) for values in section[1:]))
        for prefix in prefixes:
            level = _with_keys(level, prefix)
        prefixes = [np.searchsorted(level.keys, prefix) for prefix in prefixes]
        levels.append(level)
    return levels


def _with_keys(level: _Level, wanted: np.ndarray) -> _Level:
    found = np.append(level.keys, -1)[np.searchsorted(level.keys, wanted)]
    missing = np.unique(wanted[found != wanted])
    places = np.searchsorted(level.keys, missing)
    keys, scores, backoffs = level
    return _Level(np.insert(keys, places, missing), np.insert(scores, places, np.nan), np.insert(backoffs, places, 0))
