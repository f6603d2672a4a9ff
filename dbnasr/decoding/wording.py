"""Transcripts as people write them, matched to a lexicon's spelling."""

import re
from collections.abc import Callable, Sequence
from functools import cache

from dbnasr.engine.batches import Words
from dbnasr.evaluation.spelling import unpunctuated
from dbnasr.model.model import Model

CONTINUED = ""  # what the output shows for each further part of a word that punctuation divides

Matcher = Callable[[Sequence[str]], tuple[Words, Words]]


def matcher(model: Model, ignore_case: bool, ignore_punctuation: bool) -> Matcher:
    """A function from a transcript to its words as the lexicon has them, and as the output shows them."""
    known = model.lexicon.pronunciations
    folded = {word.casefold(): word for word in sorted(known)} if ignore_case else {}
    letters = model.spells_by_letters
    units = next(iter(model.inventory.units.values())).keys()
    spell = next(iter(model.topology.chains.values())).spell

    def entry(word: str) -> str | None:
        for form in [word, word.lower(), word.upper()] if ignore_case else [word]:
            if form in known or (letters and form and units >= set(spell(form, ()))):
                return form
        return folded.get(word.casefold())

    @cache
    def parts(word: str) -> list[str]:
        """As little punctuation goes as will do, so that `'em,` and `Mr.` keep theirs if the lexicon has it."""
        if not ignore_punctuation:
            return [entry(word) or word]
        plain = word.replace("’", "'")
        forms = word, plain, *(re.sub(rf"^[^\w{kept}]+|[^\w{kept}]+$", "", plain) for kept in ("'.", "'", ""))
        if whole := next(filter(None, map(entry, forms)), None):
            return [whole]
        return [entry(part) or part for part in unpunctuated(word)]

    def match(words: Sequence[str]) -> tuple[Words, Words]:
        pairs = [(part, CONTINUED if at else word) for word in words for at, part in enumerate(parts(word))]
        return tuple(part for part, _ in pairs), tuple(shown for _, shown in pairs)

    return match
