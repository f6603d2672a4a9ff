"""The paths in a plan: environment variables, lists, `*`, and the folder from which they lead."""

import glob
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec.structs import asdict, replace

from dbnasr.experiments.compare.language import Overrides, SystemSpec, assignments, several
from dbnasr.support.config import Keys
from dbnasr.support.errors import UserError

Spec = TypeVar("Spec", bound=msgspec.Struct)

# A plan's keys, by what their values are.
_LISTS = ("data", "train", "dev", "test", "lexicon", "test_lexicon")
_FILES = (*_LISTS, "lm")
_FILES_OR_NAMES = ("topology", "front_end", "grammar", "noise", "filter")

_CONFIG_FOLDERS = {"topology": "models", "front_end": "features"}
_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)(?::-([^{}]*))?\})")  # $NAME, ${NAME} or ${NAME:-DEFAULT}


@dataclass
class PathResolver:
    folder: Path  # the plan's
    output: Path  # what $EXP stands for
    error: Callable[[Keys, str, str], UserError]  # from the keys at fault, the problem and the remedy

    def resolved(self, spec: Spec, keys: Keys = ()) -> Spec:
        """A task, a system or a condition with `$NAME` expanded, and with its paths leading from the plan's folder."""
        changes = {key: self._value(value, (*keys, key)) for key, value in asdict(spec).items() if value}
        return replace(spec, **changes)

    def _value(self, value: Any, keys: Keys) -> Any:
        key = keys[-1]
        if key in _LISTS:
            return tuple(path for text in several(value) for path in self._paths(text, keys))
        if key in _FILES or key in _FILES_OR_NAMES:
            return next(iter(self._paths(value, keys)), None)
        if key in ("set", "front_end_set"):
            return self._overrides(value, keys)
        if key == "train_conditions" and not isinstance(value, str):
            return tuple(
                entry if isinstance(entry, str) else self.resolved(entry, (*keys, index))
                for index, entry in enumerate(value)
            )
        if key in ("systems", "conditions"):
            entries = {}
            for name, entry in value.items():
                spec = SystemSpec(entry) if isinstance(entry, str) else entry
                entries[name] = spec and self.resolved(spec, (*keys, name))
            return entries
        return value

    def _overrides(self, overrides: Overrides, keys: Keys) -> tuple[str, ...]:
        """One whose value is an empty variable is left out."""
        kept = []
        for written in assignments(overrides):
            expanded = self._expanded(written, keys)
            if expanded == written or not expanded.endswith("="):
                kept.append(expanded)
        return tuple(kept)

    def _paths(self, text: str, keys: Keys) -> list[str]:
        """What the environment gives leads from the working directory, and a colon there parts a list."""
        key = str(keys[-1])
        path = os.path.expanduser(self._expanded(text, keys))
        variable = _VARIABLE.fullmatch(text)
        if variable and os.environ.get(variable[1] or variable[2]):
            if key in _LISTS and not os.path.exists(path):
                return [part for part in path.split(":") if part]
            return [path]
        if not path:
            return []
        begins_with_variable = _VARIABLE.match(text) and not variable
        located = Path(path) if begins_with_variable else self.folder / path
        if key in _LISTS and "*" in Path(text).name:
            pattern = os.path.join(glob.escape(str(located.parent)), located.name)
            return sorted(glob.glob(pattern)) or [str(located)]
        if key in _FILES or located.exists():
            return [str(located)]
        return [self._bundled(path, key)]

    def _bundled(self, name: str, key: str) -> str:
        """A recipe takes the user's own copy of a bundled file, in the folder that `dbnasr init` wrote."""
        if key in _CONFIG_FOLDERS and self.folder.parent.name == "recipes" and not os.path.isabs(name):
            copies = list(self.folder.parents[1].glob(f"configs/{_CONFIG_FOLDERS[key]}/**/{glob.escape(name)}.yaml"))
            if len(copies) == 1:
                return str(copies[0])
        return name

    def _expanded(self, text: str, keys: Keys) -> str:
        def value(match: re.Match[str]) -> str:
            name = match[1] or match[2]
            default = match[3]
            if name == "EXP":
                return str(self.output)
            if name not in os.environ and default is None:
                raise self.error(keys, f"${name} is not set", f"Export it, or write ${{{name}:-DEFAULT}}.")
            return os.environ.get(name) or default or ""

        return _VARIABLE.sub(value, text)
