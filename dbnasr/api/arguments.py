"""Checks on the arguments of the Python interface: what click and the file readers do for the commands.

Each function takes what the user gave and `name`, which stands for it in a message. It returns the library's type.
"""

import numbers
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, get_args

import numpy as np

from dbnasr.data.words.lexicon import Lexicon, read_lexicon
from dbnasr.support import bounds
from dbnasr.support.bounds import RealBounds, WholeBounds
from dbnasr.support.errors import UserError, suggest
from dbnasr.support.parallel import Executor, open_executor
from dbnasr.support.text import composed

File = str | os.PathLike[str]
GivenWords = str | Sequence[str]  # with spaces between them, or one by one
Names = str | Iterable[str]  # one or several
Pronunciations = File | Mapping[str, str | Sequence[GivenWords]]  # a lexicon's file, or its entries
Source = File | Mapping[str, Any]  # a topology or a front end: a file, a bundled name or a dictionary


def wrong_value(given: Any, name: str, remedy: str) -> UserError:
    return UserError(f"{name} is {given!r:.60}", remedy)


def wrong_type(given: Any, name: str, remedy: str) -> UserError:
    return UserError(f"{name} is of type {type(given).__name__}", remedy)


def text(given: Any, name: str) -> str:
    if not isinstance(given, str):
        raise wrong_type(given, name, "Give a string.")
    return given


def choice(given: Any, name: str, literal: Any) -> Any:
    """One of the words of a `Literal` type."""
    choices = get_args(literal)
    if not isinstance(given, str) or given not in choices:
        raise wrong_value(given, f"`{name}`", suggest(str(given), choices))
    return given


def path(given: Any, name: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise wrong_type(given, name, "Give a path, as a string or a pathlib.Path.")
    return Path(given)


def optional_path(given: Any, name: str) -> Path | None:
    return None if given is None else path(given, name)


def grammar(given: Any) -> str | Path | None:
    """A string may be `isolated` or `loop`. A `Path` is always a file."""
    if isinstance(given, str):
        return given
    return optional_path(given, "grammar")


def source(given: Any, name: str) -> str | Mapping[str, Any]:
    """A topology or a front end, as the loaders take it."""
    if isinstance(given, Mapping):
        return given
    remedy = "Give a file's name, a bundled name or a dictionary."
    if not isinstance(given, str | os.PathLike):
        raise wrong_type(given, name, remedy)
    if "\n" in os.fspath(given):
        raise UserError("YAML text is not taken", remedy)
    return os.fspath(given)


def number(given: Any, name: str, allowed: RealBounds) -> float:
    low, high, excludes_low = allowed
    is_within = isinstance(given, numbers.Real) and low <= float(given) <= high
    if not is_within or (excludes_low and given == low):
        span = f"above {low:g}" if excludes_low else f"from {low:g} to {high:g}"
        raise wrong_value(given, name, f"Give a number {span}.")
    return float(given)


def optional_number(given: Any, name: str, allowed: RealBounds) -> float | None:
    return None if given is None else number(given, name, allowed)


def whole(given: Any, name: str, allowed: WholeBounds) -> int:
    low, high = allowed
    if not isinstance(given, numbers.Integral) or not low <= int(given) <= (high or sys.maxsize):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise wrong_value(given, name, f"Give a whole number {span}.")
    return int(given)


def optional_whole(given: Any, name: str, allowed: WholeBounds) -> int | None:
    return None if given is None else whole(given, name, allowed)


def names(given: Any, name: str) -> list[str]:
    """One name or several. A lone string is one name, not a name for each letter."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    items = list(given) if is_several else [given]
    if not all(isinstance(item, str | numbers.Integral) for item in items):
        raise wrong_value(given, name, "Give a string, or a list of strings.")
    return [str(item) for item in items]


def words(given: Any, name: str) -> tuple[str, ...]:
    """A transcript or a pronunciation. A class's number is a word too."""
    if isinstance(given, str | numbers.Integral):
        return tuple(composed(str(given)).split())
    if not isinstance(given, list | tuple | np.ndarray) or not all(map(_is_word, given)):
        raise wrong_value(given, name, "Give a string, or a list of strings without spaces.")
    return tuple(composed(str(word)).strip() for word in given)


def _is_word(item: Any) -> bool:
    return isinstance(item, str | numbers.Integral) and len(str(item).split()) == 1


def per_utterance(given: Any, name: str, count: int | None = None) -> list[Any]:
    """An argument that has an item for each utterance, of which there are `count`."""
    if isinstance(given, str | bytes | Mapping | set) or not isinstance(given, Iterable):
        raise wrong_type(given, name, "Give a list with an item for each utterance.")
    items = list(given)
    if count is not None and len(items) != count:
        raise UserError(f"{name} has {len(items)} item(s) for {count} utterance(s)", "Give one for each, in order.")
    return items


def sentences(given: Any, name: str) -> list[tuple[str, ...]]:
    return [words(item, f"{name}[{index}]") for index, item in enumerate(per_utterance(given, name))]


def lexicon(given: Any) -> Lexicon:
    """A file, or for each word its one pronunciation or a list of them."""
    if isinstance(given, str | os.PathLike):
        return read_lexicon(Path(given))
    if not isinstance(given, Mapping):
        raise wrong_type(given, "lexicon", "Give a file's name, or a dictionary such as {'one': 'W AH N'}.")
    pronunciations = {}
    for key, variants in given.items():
        if isinstance(variants, str):
            variants = [variants]
        phone_strings = sentences(variants, f"lexicon[{key!r}]")
        if not phone_strings or not all(phone_strings):
            raise UserError(f"the word {key!r} has no phones", "Give them with spaces between, as in 'W AH N'.")
        (word,) = words([key], "a word of the lexicon")
        pronunciations[word] = list(dict.fromkeys(phone_strings))
    if not pronunciations:
        raise UserError("the lexicon has no words", "Give each word with its phones, as in {'one': 'W AH N'}.")
    return Lexicon(pronunciations)


def executor(jobs: Any, scheduler: Any) -> AbstractContextManager[Executor]:
    address = None if scheduler is None else text(scheduler, "scheduler")
    return open_executor(optional_whole(jobs, "jobs", bounds.JOBS), address)
