"""What a transcript may hold besides words, in sclite's notation: `{ a / b c / @ }` and `(uh)`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class OptionalWord:
    """A word that counts as correct when the other side lacks it."""

    word: str


@dataclass(frozen=True)
class Alternatives:
    """Any one of these stretches is right. The null word is an empty one."""

    options: "tuple[tuple[Token, ...], ...]"


Token: TypeAlias = str | OptionalWord | Alternatives


def all_words(tokens: Iterable[Token]) -> Iterator[str]:
    """Those of every alternative too."""
    for token in tokens:
        if isinstance(token, Alternatives):
            for option in token.options:
                yield from all_words(option)
        else:
            yield token if isinstance(token, str) else token.word


def rewritten(tokens: Iterable[Token], rewrite: Callable[[str], Sequence[str]]) -> tuple[Token, ...]:
    """With each word replaced by the words, if any, that `rewrite` makes of it."""
    result: list[Token] = []
    for token in tokens:
        if isinstance(token, str):
            result += rewrite(token)
        elif isinstance(token, Alternatives):
            result.append(Alternatives(tuple(rewritten(option, rewrite) for option in token.options)))
        elif rewrite(f"({token.word})"):  # A user may ignore it as it is written, with its brackets.
            result += map(OptionalWord, rewrite(token.word))
    return tuple(result)
