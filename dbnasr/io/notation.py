"""What a transcript may hold besides words, in sclite's notation: `{ a / b c / @ }` and `(uh)`."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

# sctk's null word. In a CTM file it tells an empty hypothesis from an utterance that the file lacks.
NULL_WORD = "@"
_TAGS = re.compile(r"(?<=[^\\]);.+")  # word;tag1;tag2


@dataclass(frozen=True)
class OptionalWord:
    """A word that counts as correct when the other side lacks it."""

    word: str


@dataclass(frozen=True)
class Alternatives:
    """Any one of these stretches is right. The null word is an empty one."""

    options: "tuple[tuple[Token, ...], ...]"


Token: TypeAlias = str | OptionalWord | Alternatives


def parse_word(text: str) -> Token:
    """A word or an optional word, without its tags. `\\;` is a semicolon that starts no tag."""
    word = _TAGS.sub("", text).replace("\\;", ";")
    if len(word) > 2 and word[0] == "(" and word[-1] == ")":
        return OptionalWord(word[1:-1])
    return word


def all_words(tokens: Iterable[Token]) -> Iterator[str]:
    """Every word of the tokens, with the optional ones and those of each alternative."""
    for token in tokens:
        if isinstance(token, Alternatives):
            for option in token.options:
                yield from all_words(option)
        else:
            yield token if isinstance(token, str) else token.word


def rewritten(tokens: Iterable[Token], rewrite: Callable[[str], Sequence[str]]) -> tuple[Token, ...]:
    """The tokens with each word replaced by the words, if any, that `rewrite` makes of it."""
    result: list[Token] = []
    for token in tokens:
        if isinstance(token, str):
            result += rewrite(token)
        elif isinstance(token, Alternatives):
            result.append(Alternatives(tuple(rewritten(option, rewrite) for option in token.options)))
        elif rewrite(f"({token.word})"):  # A user may ignore it as it is written, with its brackets.
            result += map(OptionalWord, rewrite(token.word))
    return tuple(result)
