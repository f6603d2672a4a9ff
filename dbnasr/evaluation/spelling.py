"""How words are written down: what can be ignored before scoring, and warnings of errors that come from it alone."""

import logging
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import chain
from pathlib import Path

from dbnasr.evaluation.notation import Token, all_words, rewritten
from dbnasr.support.errors import some
from dbnasr.support.text import composed

log = logging.getLogger(__name__)

_NOT_SPEECH = {"sil", "<sil>", "!sil", "sp", "<s>", "</s>", "!enter", "!exit", "sent-start", "sent-end"}
# Thai, Lao, Tibetan, Burmese, Khmer, kana and Han.
_UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af]")
_INSIDE_A_WORD = re.compile(r"(?<=[^\W\d_])'(?=[^\W\d_])|(?<=\d)[.,:](?=\d)")


def normalised(
    transcripts: Mapping[str, Sequence[Token]],
    ignore: Collection[str] = (),
    ignore_case: bool = False,
    ignore_punctuation: bool = False,
    characters: bool = False,
) -> dict[str, tuple[Token, ...]]:
    """The transcripts without the words in `ignore` and, if asked, in lower case, unpunctuated, or as characters."""
    spell = str.casefold if ignore_case else str
    dropped = {spell(composed(word)) for word in ignore}

    @cache
    def rewrite(word: str) -> list[str]:
        if (word := spell(word)) in dropped:
            return []
        words = [part for part in unpunctuated(word) if part not in dropped] if ignore_punctuation else [word]
        return [character for character in "".join(words) if not character.isspace()] if characters else words

    return {name: rewritten(tokens, rewrite) for name, tokens in transcripts.items()}


def unpunctuated(word: str) -> list[str]:
    """Punctuation divides words as a space does, but for that within `don't` or `3.5`."""
    word = word.replace("\u2019", "'")
    kept = {match.start() for match in _INSIDE_A_WORD.finditer(word)}
    marks = (at not in kept and unicodedata.category(character)[0] == "P" for at, character in enumerate(word))
    return "".join(" " if mark else character for mark, character in zip(marks, word, strict=True)).split()


def check_spelling(
    references: Mapping[str, Sequence[Token]], hypotheses: Mapping[str, Sequence[Token]], name: Path | str
) -> None:
    """Warn of errors that come from how the words are written down. `name` is that of the hypotheses."""
    said, heard = (set(all_words(set(chain.from_iterable(side.values())))) for side in (references, hypotheses))
    strange = sorted(heard - said)
    folded = {word.casefold() for word in said}
    if by_case := [word for word in strange if word.casefold() in folded]:
        message = "%s: %d word(s) differ from the references' only in letter case, and count as errors: %s. %s"
        log.warning(message, name, len(by_case), some(by_case, 5), "Spell them alike, or use: score --ignore-case")
    if markers := [word for word in strange if word.casefold() in _NOT_SPEECH - folded]:
        log.warning("%s: %s count(s) as a word. Take it out, or use: score --ignore WORD", name, some(markers))
    if marked := sorted(_by_punctuation(said, heard) | _by_punctuation(heard, said)):
        message = "%s: %d word(s) differ between the two sides in punctuation, and count as errors: %s. %s"
        log.warning(message, name, len(marked), some(marked, 5), "To leave it out, use: score --ignore-punctuation")
    if {"{", "/", "}"} <= said - heard:
        log.warning("The references' { a / b } count as words. Alternatives are read in trn and STM files alone.")
    letters = "".join(said)
    if 2 * len(_UNSPACED.findall(letters)) > len(letters) and any(len(word) > 1 for word in said ^ heard):
        message = "%s: this script has no spaces between words, so the WER depends on where the text was divided. %s"
        log.warning(message, name, "For the character error rate, use: score --characters")


def _by_punctuation(own: set[str], other: set[str]) -> set[str]:
    """The words of one side that the other has only without their punctuation."""
    return {word for word in own - other if not word.isalnum() and set(unpunctuated(word)) <= other}
