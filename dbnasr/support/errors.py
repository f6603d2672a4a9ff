"""The one error that a user's mistake raises."""

import difflib
import importlib
import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import ModuleType

NEAR_MISS = 0.65  # the least similarity, from 0 to 1, of a name that is offered in place of an unknown one
MIN_PART = 3  # letters in an unknown name, for a name that contains it to be offered


class UserError(Exception):
    """Bad input. Prints as `path:line: problem. remedy`, and the command line shows no traceback for it."""

    def __init__(self, problem: str, remedy: str = "", path: Path | str | None = None, line: int | None = None) -> None:
        super().__init__(problem, remedy, path, line)
        self.problem = problem
        self.remedy = remedy
        self.path = path
        self.line = line

    def __str__(self) -> str:
        message = f"{self.problem.rstrip('.')}. {self.remedy}".rstrip()
        if self.path is None:
            return message
        if self.line is None:
            return f"{self.path}: {message}"
        return f"{self.path}:{self.line}: {message}"


def suggest(name: str, valid: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest valid one, and a list of them."""
    choices = list(valid)
    if not choices:
        return "There is none to choose from."
    by_case = {choice.casefold(): choice for choice in choices}
    typed = name.casefold()[:200]
    long_enough = [choice for choice in by_case if len(choice) > len(typed) / 2]
    nearest = difflib.get_close_matches(typed, long_enough, n=1, cutoff=NEAR_MISS)
    if not nearest and len(typed) >= MIN_PART:
        nearest = [choice for choice in by_case if typed in choice]
    guess = f"Did you mean '{by_case[nearest[0]]}'? " if nearest else ""
    return f"{guess}Choose from: {some(choices, 20)}."


def listed(names: Sequence[str]) -> str:
    """As in `a, b and c`."""
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def some(items: Iterable[object], limit: int = 10) -> str:
    """The first few items for a message, and how many more there are."""
    names = [str(item) for item in items]
    listed = ", ".join(names[:limit])
    return f"{listed} and {len(names) - limit} more" if len(names) > limit else listed


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = f"Install it with: {shlex.join([sys.executable, '-m', 'pip', 'install', *_requirements(extra)])}"
        raise UserError(f"this needs {module}, which comes with the extra dbnasr[{extra}]", remedy) from None


def _requirements(extra: str) -> list[str]:
    """What an extra brings. Naming these works wherever dbnasr came from, and with its source gone."""
    from importlib.metadata import requires

    requirements = []
    for line in requires("dbnasr") or ():
        requirement, _, marker = line.partition(";")
        if marker.replace('"', "'").endswith(f"extra == '{extra}'"):
            requirements.append(requirement.strip())
    return requirements
