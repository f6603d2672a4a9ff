"""Running text as sentences of bare words, like those of a transcript."""

import re
from collections.abc import Iterator
from itertools import pairwise

import regex

from dbnasr.data.words.normaliser import unpunctuated

_TITLES = {"Mr": "Mister", "Mrs": "Missus", "Dr": "Doctor", "St": "Saint"}
_TITLE = re.compile(r"\b(Mrs?|MRS?|Dr|St)\b\.?(?=\s+[A-Z])")
_INITIAL = re.compile(r"\.(?<=\b[A-HJ-Z]\.)")
# A mark, any closing quotes, and a look at the next letter or digit; a blank line; or the marks of other scripts.
_END = re.compile(r"[.!?…](?=[^\w\s.!?…]{0,9}+\s\W{0,20}+(\w))|\n[^\S\n]*+\n|[。！？।॥؟۔։።။។]")
_SYMBOL = regex.compile(r"[\p{Sm}\p{Sc}\p{So}\p{Cc}^]|(?<!\p{L})[`´]|[`´](?!\p{L})")


def prose_sentences(text: str) -> Iterator[list[str]]:
    """Punctuation and symbols are dropped. English titles are spelt out, as they are said.

    A sentence ends at a blank line, or at . ! or ? unless that follows an initial or a small letter follows it.
    """
    text = _TITLE.sub(lambda match: _TITLES[match[1].title()], text)
    text = _INITIAL.sub(" ", text)
    ends = [match.end() for match in _END.finditer(text) if not (match[1] or "").islower()]
    text = _SYMBOL.sub(" ", text)
    for start, end in pairwise([0, *ends, len(text)]):
        words = unpunctuated(text[start:end])
        if words:
            yield words
