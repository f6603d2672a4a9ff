"""A plan as it is to be carried out: its file, the command's flags and the environment, merged and checked."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec.structs import asdict, replace

from dbnasr.experiments.compare.language import ConditionSpec, PlanSpec, SystemSpec, TaskSpec, assignments, several
from dbnasr.support.config import MAX_BYTES, Config, Keys, parse_yaml
from dbnasr.support.errors import UserError, suggest
from dbnasr.support.schema import parse
from dbnasr.support.text import composed, read_text

S = TypeVar("S", bound=msgspec.Struct)

_LISTS = ("data", "train", "dev", "test", "lexicon", "test_lexicon")
_FILES = (*_LISTS, "lm")
_FILES_OR_NAMES = ("topology", "front_end", "grammar", "noise", "filter")
_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)(?::-([^{}]*))?\})")


class Plan:
    """A plan's file, if there is one, with what the command adds to it."""

    def __init__(
        self,
        file: Path | None,
        output: Path,
        systems: Mapping[str, str],
        overrides: Iterable[str] = (),
        only: Sequence[str] = (),
        hold_out: str | None = None,
        **given: Any,
    ) -> None:
        """`systems` follow the file's, `overrides` follow its `set`, and what is `given` replaces its keys.

        `only` names the tasks to carry out, if not all. With `hold_out`, so many of `data`'s speakers are the one fold.
        """
        self.output = output.absolute()
        self.overrides = tuple(overrides)
        self.hold_out = hold_out
        self.config = parse_yaml(read_text(file, MAX_BYTES), str(file)) if file else Config("", {})
        self.folder = file.absolute().parent if file else Path.cwd()
        given = {key: value for key, value in given.items() if value not in (None, ())}
        given = {key: _plain(value) for key, value in given.items()}
        spec = parse(self.config, PlanSpec)
        top_level = {key: given.pop(key) for key in ("runs", "seed", "equal_size") if key in given}
        self.spec = replace(spec, **top_level)
        if unknown := [name for name in only if name not in (spec.tasks or ())]:
            raise self.error("", ("tasks",), f"there is no task '{unknown[0]}'", suggest(unknown[0], spec.tasks or ()))
        if spec.tasks and given.keys() & {"data", "train", "dev", "test"}:
            raise self.error("", ("tasks",), "each task names its own data", "Leave out --data, --train and --test.")
        self.tasks = {name: self._completed(name, systems, given) for name in only or spec.tasks or [""]}

    def error(self, task: str, keys: Keys, problem: str, remedy: str = "") -> UserError:
        """An error at a task's key, wherever that was written."""
        keys = ("tasks", task, *keys) if ("tasks", task, keys[0]) in self.config.lines else keys
        if any(keys[:depth] in self.config.lines for depth in range(1, len(keys) + 1)):
            return self.config.error(keys, problem, remedy)
        return UserError(f"in the task '{task}', {problem}" if task else problem, remedy, self.config.path or None)

    def _completed(self, name: str, added: Mapping[str, str], given: dict[str, Any]) -> TaskSpec:
        """A task with the keys that it takes from the top, and from the command."""
        task = TaskSpec(**{key: getattr(self.spec, key) for key in TaskSpec.__struct_fields__})
        if self.spec.tasks:
            self._check_name(("tasks", name))
            task = _laid_over(task, asdict(self.spec.tasks[name]))
        task = _laid_over(self._located(replace(task, **dict.fromkeys(given)), name, ()), given)
        if name and task.train:
            task = replace(task, folds=None)  # --folds is meant for the other tasks.
        if twice := [system for system in added if system in (task.systems or {})]:
            problem = f"two systems would be called '{twice[0]}'"
            raise self.error(name, ("systems", twice[0]), problem, "Name the new one, as NAME=FILE.")
        systems = {**(task.systems or {}), **{key: SystemSpec(source) for key, source in added.items()}}
        conditions = {key: value or ConditionSpec() for key, value in (task.conditions or {"": None}).items()}
        for kind, names in ("systems", systems), ("conditions", task.conditions or ()), ("means", task.means or ()):
            for key in names:
                self._check_name((kind, key), name)
        self._check_data(name, task, conditions)
        return replace(task, systems=systems, conditions=dict(conditions))

    def _check_name(self, keys: Keys, task: str = "") -> None:
        if not re.fullmatch(r"[^./\0][^/\0]{0,99}", name := str(keys[-1])):
            remedy = "Use a name of at most 100 characters that has no slash, and starts with no dot."
            raise self.error(task, keys, f"'{name}' cannot name a row or a column", remedy)

    def _check_data(self, name: str, task: TaskSpec, conditions: dict[str, ConditionSpec]) -> None:
        own_tests = [key for key, condition in conditions.items() if condition.test]
        tested = task.test or len(own_tests) == len(conditions)
        if (task.train or task.test or task.dev or own_tests) if task.data else not (task.train and tested):
            problem = "the data is given in two ways" if task.data else "there is no data to train and to test on"
            raise self.error(
                name, ("data",), problem, "Give --data alone, for folds by speaker; or --train and --test."
            )
        if task.folds and not task.data:
            raise self.error(name, ("folds",), "folds are made of --data", "Leave them out with --train and --test.")
        if task.lm and task.grammar not in (None, "loop"):
            problem = "a language model cannot be combined with this grammar"
            raise self.error(name, ("grammar",), problem, "Give --lm or --grammar alone.")
        for key, condition in conditions.items():
            if condition.snr is None and (condition.noise or condition.band or condition.filter):
                raise self.error(name, ("conditions", key), "the noise has no level", "Add `snr`, in dB.")
            sets, lexicons = len(several(condition.test or task.test)) or 1, len(several(task.test_lexicon))
            if lexicons not in (0, 1, sets):
                problem = f"there are {lexicons} lexicons for {sets} test set(s)"
                raise self.error(name, ("test_lexicon",), problem, "Give one for all, or one for each.")
        if task.dev_condition and task.dev_condition not in conditions:
            problem = f"there is no condition '{task.dev_condition}'"
            raise self.error(name, ("dev_condition",), problem, suggest(task.dev_condition, filter(None, conditions)))

    def _located(self, spec: S, task: str, keys: Keys) -> S:
        """With `$NAME` expanded, and with its paths leading from the plan's folder."""
        changes: dict[str, Any] = {}
        for key, value in asdict(spec).items():
            place = *keys, key
            if value and key in (*_FILES, *_FILES_OR_NAMES):
                paths = tuple(path for item in several(value) for path in self._paths(item, task, place))
                changes[key] = paths if key in _LISTS else next(iter(paths), None)
            elif value and key in ("set", "front_end_set"):
                pairs = ((item, self._expanded(item, task, place)) for item in assignments(value))
                changes[key] = tuple(text for item, text in pairs if text == item or not text.endswith("="))
            elif value and key in ("systems", "conditions"):
                items = {name: SystemSpec(item) if isinstance(item, str) else item for name, item in value.items()}
                changes[key] = {name: it and self._located(it, task, (*place, name)) for name, it in items.items()}
        return replace(spec, **changes)

    def _paths(self, text: str, task: str, keys: Keys) -> Iterator[str]:
        """What the environment gives leads from the working directory, and a colon there parts a list."""
        path = os.path.expanduser(self._expanded(text, task, keys))
        if (match := _VARIABLE.fullmatch(text)) and os.environ.get(match[1] or match[2]):
            yield from filter(None, path.split(":")) if keys[-1] in _LISTS and not os.path.exists(path) else [path]
        elif path:
            base = Path() if _VARIABLE.match(text) and not match else self.folder
            if keys[-1] in _LISTS and "*" in Path(text).name:
                pattern = os.path.join(glob.escape(str((base / path).parent)), Path(path).name)
                yield from sorted(glob.glob(pattern)) or [str(base / path)]
            else:
                yield str(base / path) if keys[-1] in _FILES or (base / path).exists() else self._named(path, keys[-1])

    def _named(self, name: str, key: str | int) -> str:
        """A recipe takes the user's own copy of a bundled file, in the folder that `dbnasr init` wrote."""
        kinds: dict[str | int, str] = {"topology": "models", "front_end": "features"}
        if key in kinds and self.folder.parent.name == "recipes" and not os.path.isabs(name):
            copies = list(self.folder.parents[1].glob(f"configs/{kinds[key]}/**/{glob.escape(name)}.yaml"))
            return str(copies[0]) if len(copies) == 1 else name
        return name

    def _expanded(self, text: str, task: str, keys: Keys) -> str:
        def value(match: re.Match[str]) -> str:
            if (name := match[1] or match[2]) == "EXP":
                return str(self.output)
            if name not in os.environ and match[3] is None:
                raise self.error(task, keys, f"${name} is not set", f"Export it, or write ${{{name}:-DEFAULT}}.")
            return os.environ.get(name) or match[3] or ""

        return _VARIABLE.sub(value, text)


def _plain(value: Any) -> Any:
    """With paths as text, as a file would give them."""
    if isinstance(value, tuple | list):
        return tuple(map(_plain, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _laid_over(task: TaskSpec, keys: Mapping[str, Any]) -> TaskSpec:
    """Data that is given in one way displaces any that was given in the other."""
    keys = {key: value for key, value in keys.items() if value is not None}
    displaced = ("train", "dev", "test") if keys.get("data") else ("data", "folds") if "train" in keys else ()
    return replace(task, **dict.fromkeys(displaced) | keys)


def name_topologies(arguments: Sequence[str]) -> dict[str, str]:
    """Each is named after its file, unless it is given as `NAME=FILE`."""
    systems: dict[str, str] = {}
    for argument in arguments:
        name, _, source = argument.partition("=")
        if not source or os.path.exists(argument):
            name, source = re.sub(r"\.ya?ml$", "", Path(argument).name), argument
        if (name := composed(name)) in systems:
            raise UserError(f"two systems would be called '{name}'", "Rename one, or give it as NAME=FILE.", source)
        systems[name] = source
    return systems
