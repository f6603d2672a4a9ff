"""Checks on the arguments of the Python interface: what click and the file readers do for the commands."""

import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from dbnasr.data.words.lexicon import Lexicon, read_lexicon
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Executor, open_executor
from dbnasr.support.text import composed

File = str | os.PathLike[str]
Words = str | Sequence[str]  # with spaces between them, or one by one
Names = str | Iterable[str]  # one or several


def names(given: Names) -> list[str]:
    """A lone string is one name, not a name for each letter."""
    return [given] if isinstance(given, str) else list(given)


def words(given: Any, what: str) -> tuple[str, ...]:
    """A transcript or a pronunciation. A class's number is a word too."""
    if isinstance(given, str | numbers.Integral):
        return tuple(composed(str(given)).split())
    items = list(given) if isinstance(given, list | tuple | np.ndarray) else [None]
    if not all(isinstance(item, str | numbers.Integral) and len(str(item).split()) == 1 for item in items):
        raise UserError(f"{what} is {given!r:.60}", "Give a string, or a list of strings without spaces.")
    return tuple(composed(str(item)).strip() for item in items)


def each(given: Any, what: str, count: int | None = None) -> list[Any]:
    """An argument that has an item for each utterance."""
    if isinstance(given, str | bytes | Mapping | set) or not isinstance(given, Iterable):
        raise UserError(f"{what} is of type {type(given).__name__}", "Give a list with an item for each utterance.")
    items = list(given)
    if count is not None and len(items) != count:
        raise UserError(f"{what} has {len(items)} item(s) for {count} utterance(s)", "Give one for each, in order.")
    return items


def sentences(given: Any, what: str, count: int | None = None) -> list[tuple[str, ...]]:
    return [words(item, f"{what}[{index}]") for index, item in enumerate(each(given, what, count))]


def number(given: Any, what: str, least: float, most: float = math.inf, above: bool = False) -> float | None:
    """A real number within bounds, and not the least itself if it must be `above` it; or None."""
    if given is None:
        return None
    if not isinstance(given, numbers.Real) or not least <= float(given) <= most or (above and given == least):
        bounds = f"above {least:g}" if above else f"from {least:g} to {most:g}"
        raise UserError(f"{what} is {given!r:.60}", f"Give a number {bounds}.")
    return float(given)


def whole(given: Any, what: str, least: int, most: int = 2**63 - 1) -> int:
    if not isinstance(given, numbers.Integral) or not least <= int(given) <= most:
        bounds = f"of at least {least}" if most == 2**63 - 1 else f"from {least} to {most}"
        raise UserError(f"{what} is {given!r:.60}", f"Give a whole number {bounds}.")
    return int(given)


def source(given: File | Mapping[str, Any]) -> str | Mapping[str, Any]:
    """A topology or a front end, as the loaders take it."""
    if isinstance(given, Mapping):
        return given
    if "\n" in (name := os.fspath(given)):
        raise UserError("YAML text is not taken", "Give a file's name, a bundled name or a dictionary.")
    return name


def lexicon(given: File | Mapping[str, str | Sequence[Words]]) -> Lexicon:
    """A file, or for each word its one pronunciation or a list of them."""
    if not isinstance(given, Mapping):
        return read_lexicon(Path(given))
    pronunciations = {}
    for word, variants in given.items():
        spelt = sentences([variants] if isinstance(variants, str) else variants, f"lexicon[{word!r}]")
        if not spelt or not all(spelt):
            raise UserError(f"the word {word!r} has no phones", "Give them with spaces between, as in 'W AH N'.")
        pronunciations[words([word], "a word of the lexicon")[0]] = list(dict.fromkeys(spelt))
    if not pronunciations:
        raise UserError("the lexicon has no words", "Give each word with its phones, as in {'one': 'W AH N'}.")
    return Lexicon(pronunciations)


def executor(jobs: int | None, scheduler: str | None) -> AbstractContextManager[Executor]:
    return open_executor(None if jobs is None else whole(jobs, "jobs", 1), scheduler)
