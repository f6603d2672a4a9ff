"""How words are written down: what can be ignored before scoring, and warnings of errors that come from it alone."""

import logging
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from pathlib import Path

from dbnasr.data.words.normaliser import Normalisation, Speller, are_clitic_and_host, unpunctuated
from dbnasr.io.notation import Token, all_words, rewritten
from dbnasr.scoring.alignment import Pair
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import composed

log = logging.getLogger(__name__)

_MAX_SPELLING_SHARE = 0.05  # of a system's errors
_NOT_SPEECH = {"sil", "<sil>", "!sil", "sp", "<s>", "</s>", "!enter", "!exit", "sent-start", "sent-end"}
# Thai, Lao, Tibetan, Burmese, Khmer, kana and Han.
_UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af]")

Sentences = Mapping[str, Sequence[Token]]


@dataclass(frozen=True)
class ScoringRules:
    """What is done to both sides before their words are compared."""

    ignore: Collection[str] = ()  # words to leave out
    ignore_case: bool = False
    ignore_punctuation: bool = False
    characters: bool = False  # whether characters are counted in place of words

    @property
    def notes(self) -> list[str]:
        """What the reader of a table must know."""
        return ["Characters are counted in place of words, so each rate is a CER."] if self.characters else []

    def apply(self, references: Sentences, hypotheses: Sentences) -> tuple[Sentences, Sentences]:
        """Both sides, rewritten. The references come out the same whatever the hypotheses are."""
        if not (self.ignore or self.ignore_case or self.ignore_punctuation or self.characters):
            return references, hypotheses
        rewriter = _Rewriter(self, _vocabulary(references))
        said = {name: rewritten(tokens, rewriter.rewrite) for name, tokens in references.items()}
        heard = {
            name: rewritten(rewriter.with_clitics_joined(tokens), rewriter.rewrite)
            for name, tokens in hypotheses.items()
        }
        return said, heard


class _Rewriter:
    """Applies scoring rules. The references' words decide how clitics are divided, and what a capital I stands for."""

    def __init__(self, rules: ScoringRules, written: set[str]) -> None:
        self._rules = rules
        vocabulary = set(written)
        if rules.ignore_punctuation:
            vocabulary.update(part for word in written for part in unpunctuated(word))
        self._speller = Speller(Normalisation(rules.ignore_case, rules.ignore_punctuation), vocabulary)
        self._ignored = {self._folded(composed(word)) for word in rules.ignore}
        self.rewrite = cache(self._rewrite)

    def with_clitics_joined(self, tokens: Sequence[Token]) -> Sequence[Token]:
        """`l' eau` becomes one word if the references write it so."""
        if not self._rules.ignore_punctuation:
            return tokens
        joined: list[Token] = []
        for token in tokens:
            previous = joined[-1] if joined else None
            if isinstance(previous, str) and isinstance(token, str) and self._make_one_word(previous, token):
                joined[-1] = previous + token
            else:
                joined.append(token)
        return joined

    def _make_one_word(self, first: str, second: str) -> bool:
        if not are_clitic_and_host(first, second):
            return False
        parts = unpunctuated(first + second)
        return len(parts) == 1 and self._speller.entry(parts[0]) is not None

    def _rewrite(self, word: str) -> list[str]:
        if self._folded(word) in self._ignored:
            return []
        parts = self._unpunctuated(word) if self._rules.ignore_punctuation else [word]
        words = [part for part in map(self._folded, parts) if part and part not in self._ignored]
        if self._rules.characters:
            return [character for character in "".join(words) if not character.isspace()]
        return words

    def _unpunctuated(self, word: str) -> Iterator[str]:
        for part in unpunctuated(word):
            for piece in self._speller.with_clitics(part) or [part]:
                yield from unpunctuated(piece)

    def _folded(self, word: str) -> str:
        return self._speller.folded(word) if self._speller.normalisation else word


def refuse_other_spelling(confusions: Collection[tuple[Pair, int]], name: str) -> None:
    """Refuse a system if many of its errors are only of letter case or punctuation: a test would measure those."""
    errors = sum(count for _, count in confusions)
    said = {str(index): [pair[0] or ""] for index, (pair, _) in enumerate(confusions)}
    heard = {str(index): [pair[1] or ""] for index, (pair, _) in enumerate(confusions)}
    causes = [
        ("letter case", "--ignore-case", ScoringRules(ignore_case=True)),
        ("punctuation", "--ignore-punctuation", ScoringRules(ignore_punctuation=True)),
        ("case and punctuation", "--ignore-case --ignore-punctuation", ScoringRules((), True, True)),
    ]
    threshold = _MAX_SPELLING_SHARE * errors
    refusal = None
    for cause, flags, rules in causes:
        plain_said, plain_heard = rules.apply(said, heard)
        alike = [item for key, item in zip(said, confusions, strict=True) if plain_said[key] == plain_heard[key]]
        count = sum(count for _, count in alike)
        if count > threshold:
            threshold = count  # The cause that explains most is named.
            examples = some((f"'{pair[1] or ''}' for '{pair[0] or ''}'" for pair, _ in alike), 3)
            problem = f"{count:,} of the {errors:,} errors of {name} are only of {cause}: {examples}"
            refusal = UserError(problem, f"Give {flags} or, if they are to count, --verbatim.")
    if refusal:
        raise refusal


def check_spelling(references: Sentences, hypotheses: Sentences, name: Path | str) -> None:
    """Warn of errors that come from how the words are written down. `name` is that of the hypotheses."""
    said = _vocabulary(references)
    heard = _vocabulary(hypotheses)
    never_said = sorted(heard - said)

    any_case = Speller(Normalisation(ignore_case=True), said)
    verbatim = Speller(Normalisation(), said)
    by_case = [word for word in never_said if any_case.entry(word) and not verbatim.entry(word)]
    if by_case:
        message = "%s: %d word(s) differ from the references' only in letter case, and count as errors: %s. %s"
        log.warning(message, name, len(by_case), some(by_case, 5), "Spell them alike, or use --ignore-case.")

    unsaid_markers = _NOT_SPEECH - {word.casefold() for word in said}
    markers = [word for word in never_said if word.casefold() in unsaid_markers]
    if markers:
        log.warning("%s: %s count(s) as a word. Take it out, or use --ignore WORD.", name, some(markers))

    punctuated = sorted(_by_punctuation(said, heard) | _by_punctuation(heard, said))
    if punctuated:
        message = "%s: %d word(s) differ between the two sides in punctuation, and count as errors: %s. %s"
        log.warning(message, name, len(punctuated), some(punctuated, 5), "To leave it out, use --ignore-punctuation.")

    if {"{", "/", "}"} <= said - heard:
        log.warning("The references' { a / b } count as words. Alternatives are read in trn and STM files alone.")

    letters = "".join(said)
    mostly_unspaced = 2 * len(_UNSPACED.findall(letters)) > len(letters)
    if mostly_unspaced and any(len(word) > 1 for word in said ^ heard):
        message = "%s: this script has no spaces between words, so the WER depends on where the text was divided. %s"
        log.warning(message, name, "For the character error rate, use --characters.")


def _vocabulary(sentences: Sentences) -> set[str]:
    return set(all_words(set(chain.from_iterable(sentences.values()))))


def _by_punctuation(side: set[str], other: set[str]) -> set[str]:
    """The words of one side that the other has only without their punctuation."""
    return {word for word in side - other if not word.isalnum() and set(unpunctuated(word)) <= other}
