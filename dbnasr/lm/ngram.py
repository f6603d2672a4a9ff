"""Back-off n-grams of any order: from lists of n-grams to an automaton, and from a lexicon's words to its words."""

import hashlib
import logging
import math
from collections.abc import Collection, Iterable, Sequence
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

BOS = "<s>"
EOS = "</s>"
UNKNOWN = "<unk>"
# By spelling: a sentence's two ends, and the unknown word.
MARKERS = (
    dict.fromkeys(SENTENCE_STARTS, BOS)
    | dict.fromkeys(SENTENCE_ENDS, EOS)
    | dict.fromkeys([UNKNOWN, "<UNK>", "!!UNK"], UNKNOWN)
)
_ENDS = {*SENTENCE_STARTS, *SENTENCE_ENDS}
ABSENT = -1  # the number of a word that the model lacks
EMPTY_HISTORY = 0  # the automaton's state whose arcs are the unigrams
_AFTER_PREVIOUS_WORD = -1  # in place of a state, for `score_words`
OPEN_VOCABULARY = 1000  # words, past which <unk> stands for at least as many as the model lists


class Section(NamedTuple):
    """The n-grams of one order, as an ARPA file lists them, in natural logs. Their order is free."""

    words: np.ndarray  # int32 [n-grams, order]
    scores: np.ndarray  # [n-grams]: log p(last word | those before)
    backoffs: np.ndarray  # [n-grams]: the weight of backing off from the n-gram as a history; 0 if it has none


@dataclass(frozen=True, eq=False)
class Ngram:
    """A back-off language model. A word's number is its index in `vocabulary`."""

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
        return int(self.automaton.targets[self.numbers[BOS]]) if BOS in self.numbers else EMPTY_HISTORY

    @property
    def end(self) -> int:
        """The number of </s>, or ABSENT."""
        return self.numbers.get(EOS, ABSENT)

    @property
    def unknown(self) -> int:
        """The number of <unk>, or ABSENT if the model gives it no probability."""
        number = self.numbers.get(UNKNOWN, ABSENT)
        has_probability = number != ABSENT and self.automaton.scores[number] > -math.inf
        return number if has_probability else ABSENT

    def log_probability(self, words: Sequence[str]) -> float:
        """The log probability of a sentence and its end. A word that the model lacks counts as <unk>."""
        return float(self.word_scores([words]).sum())

    def word_scores(self, sentences: Iterable[Sequence[str]]) -> np.ndarray:
        """The log probability of each word of each sentence, and of each sentence's end if the model has one."""
        start = self.start
        unknown = self.unknown
        words: list[int] = []
        states: list[int] = []
        for sentence in sentences:
            numbers = [self.numbers.get(word, unknown) for word in sentence]
            if self.end != ABSENT:
                numbers.append(self.end)
            if numbers:
                words += numbers
                states += [start] + [_AFTER_PREVIOUS_WORD] * (len(numbers) - 1)
        scores = np.empty(len(words))
        score_words(self.automaton, np.array(states, np.int32), np.array(words, np.int32), scores)
        return scores

    def match(self, lexicon_words: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
        """Each word's number in the model (int32), and what to add to its score (float32).

        Words that the model lacks share the probability of <unk>. Without <unk> they are ABSENT and cannot be
        recognised, like the markers of a sentence's ends. One warning names the words that only one side has.
        """
        given = list(lexicon_words)
        words = dict.fromkeys(unmarked(given))
        listed = {word: self.numbers[word] for word in words if word in self.numbers and word not in MARKERS}
        unlisted = {word: self.unknown for word in words if word not in listed}
        self._report_mismatch(words, [word for word in unlisted if word not in MARKERS], bool(listed))
        number_by_word = listed | unlisted
        log_share = self._log_share_of_unknown(len(unlisted))
        numbers = [number_by_word.get(word, ABSENT) for word in given]
        offsets = [log_share if word in unlisted else 0.0 for word in given]
        return np.array(numbers, np.int32), np.array(offsets, np.float32)

    def _log_share_of_unknown(self, unlisted_count: int) -> float:
        """The log of the part of <unk>'s probability that each unlisted word gets."""
        if not unlisted_count or self.unknown == ABSENT:
            return 0.0
        if len(self.vocabulary) > OPEN_VOCABULARY:
            return -math.log(max(unlisted_count, len(self.vocabulary)))
        return -math.log(unlisted_count)

    def _report_mismatch(self, words: Collection[str], lacking: list[str], any_shared: bool) -> None:
        """Warn of the words that only the lexicon or only the model has. Refuse if they have none in common."""
        extra = [word for word in self.vocabulary if word not in words and word not in MARKERS]
        by_case = {word.casefold() for word in lacking} & {word.casefold() for word in extra}
        cause = f" {len(by_case)} of them differ only in letter case." if by_case else ""
        if not any_shared:
            problem = f"none of the language model's words ({some(extra, 5)}) is in the lexicon ({some(words, 5)})."
            raise UserError(problem + cause, "Spell them alike, or estimate a model with: dbnasr train-lm", self.path)
        problems = []
        if lacking:
            fate = "cannot be recognised" if self.unknown == ABSENT else f"share the probability of {UNKNOWN}"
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
    """The model of `sections`: the 1-grams, which list every word, the 2-grams, and so on.

    Each n-gram is an arc. A history gets a state only if it makes a difference: if an n-gram extends it, or it has a
    back-off weight.
    """
    vocabulary_size = len(vocabulary)
    levels = _trie(vocabulary_size, sections, path)
    # Each list gets an array for each order. The first state is the empty history.
    arc_counts = [np.array([vocabulary_size])]  # [states]
    backoffs = [np.zeros(1, np.float32)]  # [states]
    targets = []  # [arcs]
    state_count = 1
    for level, longer in pairwise(levels):
        extension_counts = np.bincount(longer.keys // vocabulary_size, minlength=len(level.keys))
        is_state = (extension_counts > 0) | (level.backoffs != 0)
        state_numbers = state_count + np.cumsum(is_state) - 1
        targets.append(np.where(is_state, state_numbers, EMPTY_HISTORY).astype(np.int32))
        arc_counts.append(extension_counts[is_state])
        backoffs.append(level.backoffs[is_state])
        state_count += int(np.count_nonzero(is_state))
    targets.append(np.full(len(levels[-1].keys), EMPTY_HISTORY, np.int32))
    automaton = Automaton(
        arc_bounds=np.cumsum(np.concatenate([[0], *arc_counts])).astype(np.uint32),
        words=np.concatenate([(level.keys % vocabulary_size).astype(np.int32) for level in levels]),
        scores=np.concatenate([level.scores for level in levels]),
        targets=np.concatenate(targets),
        backoffs=np.concatenate(backoffs),
        shorter=np.zeros(state_count, np.int32),
    )
    link(automaton)
    fingerprint = digest(vocabulary, [hashlib.sha256(array.data).hexdigest() for array in automaton])
    return Ngram(vocabulary, len(sections), automaton, fingerprint, path)


class _TrieLevel(NamedTuple):
    """The n-grams of one order, sorted by key."""

    keys: np.ndarray  # the prefix's index in the level before, times the vocabulary's size, plus the last word
    scores: np.ndarray
    backoffs: np.ndarray


def _trie(vocabulary_size: int, sections: Sequence[Section], path: Path | str | None) -> list[_TrieLevel]:
    """A level for each order. A prefix that pruning removed is put back, with the score NaN."""
    levels = []
    # For each order that has no level yet: the index of each n-gram's prefix in the latest level.
    prefixes = [np.zeros(len(section.words), np.int64) for section in sections]
    for depth, section in enumerate(sections):
        for prefix, later_section in zip(prefixes, sections[depth:], strict=True):
            # In place, the indices become the keys of prefixes that are one word longer.
            prefix *= vocabulary_size
            prefix += later_section.words[:, depth]
        level = _sorted_level(prefixes.pop(0), section, path)
        for keys in prefixes:
            level = _with_keys(level, keys)
        prefixes = [np.searchsorted(level.keys, keys) for keys in prefixes]
        levels.append(level)
    return levels


def _sorted_level(keys: np.ndarray, section: Section, path: Path | str | None) -> _TrieLevel:
    """Sort a section by its n-grams' keys. Of an n-gram's repeats the last counts."""
    rows = np.argsort(keys, kind="stable")
    keys = keys[rows]
    repeats = np.flatnonzero(keys[1:] == keys[:-1])
    if len(repeats):
        message = "%s: %d of the %d-grams repeat an earlier one, which is ignored"
        log.warning(message, path or "The language model", len(repeats), section.words.shape[1])
        keys = np.delete(keys, repeats)
        rows = np.delete(rows, repeats)
    scores = section.scores[rows].astype(np.float32, copy=False)
    backoffs = section.backoffs[rows].astype(np.float32, copy=False)
    return _TrieLevel(keys, scores, backoffs)


def _with_keys(level: _TrieLevel, wanted: np.ndarray) -> _TrieLevel:
    """The level with an n-gram for each of the wanted keys that it lacks."""
    padded_keys = np.append(level.keys, -1)
    is_missing = padded_keys[np.searchsorted(level.keys, wanted)] != wanted
    missing = np.unique(wanted[is_missing])
    places = np.searchsorted(level.keys, missing)
    return _TrieLevel(
        keys=np.insert(level.keys, places, missing),
        scores=np.insert(level.scores, places, np.nan),
        backoffs=np.insert(level.backoffs, places, 0),
    )
