"""A plan as it is to be carried out: its file, the command's flags and the environment, merged and checked."""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from msgspec.structs import asdict, replace

from dbnasr.experiments.compare.language import (
    CLEAN,
    ConditionSpec,
    NoiseSpec,
    PlanSpec,
    SystemSpec,
    TaskSpec,
    TrainConditions,
    condition_specs,
    several,
    system_specs,
)
from dbnasr.experiments.compare.paths import PathResolver
from dbnasr.support.config import MAX_BYTES, Config, Keys, parse_yaml
from dbnasr.support.errors import UserError, suggest
from dbnasr.support.schema import parse
from dbnasr.support.text import composed, read_text

_DATA_KEYS = ("data", "train", "dev", "test")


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
        given = {key: _plain(value) for key, value in given.items() if value not in (None, ())}
        spec = parse(self.config, PlanSpec)
        top_level = {key: given.pop(key) for key in ("runs", "seed", "equal_size") if key in given}
        self.spec = replace(spec, **top_level)
        for name in only:
            if name not in (spec.tasks or ()):
                raise self.error("", ("tasks",), f"there is no task '{name}'", suggest(name, spec.tasks or ()))
        if spec.tasks and given.keys() & _DATA_KEYS:
            raise self.error("", ("tasks",), "each task names its own data", "Leave out --data, --train and --test.")
        self.tasks = {name: self._completed(name, systems, given) for name in only or spec.tasks or [""]}

    def error(self, task: str, keys: Keys, problem: str, remedy: str = "") -> UserError:
        """An error at a task's key, wherever that was written."""
        if ("tasks", task, keys[0]) in self.config.lines:
            keys = ("tasks", task, *keys)
        if any(keys[:depth] in self.config.lines for depth in range(1, len(keys) + 1)):
            return self.config.error(keys, problem, remedy)
        return UserError(f"in the task '{task}', {problem}" if task else problem, remedy, self.config.path or None)

    def _completed(self, name: str, added_systems: Mapping[str, str], given: dict[str, Any]) -> TaskSpec:
        """A task with the keys that it takes from the top, and from the command."""
        task = TaskSpec(**{key: getattr(self.spec, key) for key in TaskSpec.__struct_fields__})
        if self.spec.tasks:
            self._check_name(("tasks", name))
            task = _laid_over(task, asdict(self.spec.tasks[name]))
        task = replace(task, **dict.fromkeys(given))  # What a flag replaces may name a variable that is not set.
        task = PathResolver(self.folder, self.output, partial(self.error, name)).resolved(task)
        task = _laid_over(task, given)
        if name and task.train:
            task = replace(task, folds=None)  # --folds is meant for the other tasks.

        systems = dict(task.systems or {})
        for system, source in added_systems.items():
            if system in systems:
                problem = f"two systems would be called '{system}'"
                raise self.error(name, ("systems", system), problem, "Name the new one, as NAME=FILE.")
            systems[system] = SystemSpec(source)
        for kind, names in ("systems", systems), ("conditions", task.conditions), ("means", task.means):
            for key in names or ():
                self._check_name((kind, key), name)
        conditions = condition_specs(task)
        self._check_data(name, task, conditions)
        self._check_conditions(name, task, conditions)
        self._check_train_conditions(name, task, conditions)
        return replace(task, systems=systems)

    def _check_name(self, keys: Keys, task: str = "") -> None:
        name = str(keys[-1])
        if not re.fullmatch(r"[^./\0][^/\0]{0,99}", name):
            remedy = "Use a name of at most 100 characters that has no slash, and starts with no dot."
            raise self.error(task, keys, f"'{name}' cannot name a row or a column", remedy)

    def _check_data(self, name: str, task: TaskSpec, conditions: dict[str, ConditionSpec]) -> None:
        condition_tests = [condition.test for condition in conditions.values()]
        remedy = "Give --data alone, for folds by speaker; or --train and --test."
        if task.data and (task.train or task.test or task.dev or any(condition_tests)):
            raise self.error(name, ("data",), "the data is given in two ways", remedy)
        if not task.data and not (task.train and (task.test or all(condition_tests))):
            raise self.error(name, ("data",), "there is no data to train and to test on", remedy)
        if task.folds and not task.data:
            raise self.error(name, ("folds",), "folds are made of --data", "Leave them out with --train and --test.")
        if task.lm and task.grammar not in (None, "loop"):
            problem = "a language model cannot be combined with this grammar"
            raise self.error(name, ("grammar",), problem, "Give --lm or --grammar alone.")

    def _check_conditions(self, name: str, task: TaskSpec, conditions: dict[str, ConditionSpec]) -> None:
        lexicons = len(several(task.test_lexicon))
        for key, condition in conditions.items():
            self._check_level(name, ("conditions", key), condition)
            test_sets = len(several(condition.test or task.test)) or 1
            if lexicons not in (0, 1, test_sets):
                problem = f"there are {lexicons} lexicons for {test_sets} test set(s)"
                raise self.error(name, ("test_lexicon",), problem, "Give one for all, or one for each.")
        for condition_name in several(task.dev_condition or None):
            self._check_condition_name(name, ("dev_condition",), condition_name, conditions)

    def _check_train_conditions(self, name: str, task: TaskSpec, conditions: dict[str, ConditionSpec]) -> None:
        lists: dict[Keys, TrainConditions | None] = {("train_conditions",): task.train_conditions}
        for system, spec in system_specs(task).items():
            lists["systems", system, "train_conditions"] = spec.train_conditions
            if spec.rover and spec.train_conditions:
                problem = "a vote is not trained"
                raise self.error(name, ("systems", system), problem, "Give `train_conditions` to its systems.")
        for keys, entries in lists.items():
            for entry in [entries] if isinstance(entries, str) else entries or ():
                if isinstance(entry, NoiseSpec):
                    self._check_level(name, keys, entry)
                    continue
                self._check_condition_name(name, keys, entry, conditions)
                if entry != CLEAN and conditions[entry].test and conditions[entry].snr is None:
                    problem = f"'{entry}' is a test set of its own, and has no noise to add to the training speech"
                    raise self.error(name, keys, problem, "Give noisy training speech as `train`.")

    def _check_level(self, name: str, keys: Keys, spec: NoiseSpec) -> None:
        if spec.snr is None and (spec.noise or spec.band or spec.filter):
            raise self.error(name, keys, "the noise has no level", "Add `snr`, in dB.")

    def _check_condition_name(self, name: str, keys: Keys, condition: str, conditions: Collection[str]) -> None:
        known = [*filter(None, conditions), CLEAN]
        if condition not in known:
            raise self.error(
                name, keys, f"there is no condition '{condition}'", suggest(condition, dict.fromkeys(known))
            )


def _plain(value: Any) -> Any:
    """With paths as text, as a file would give them."""
    if isinstance(value, tuple | list):
        return tuple(map(_plain, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _laid_over(task: TaskSpec, keys: Mapping[str, Any]) -> TaskSpec:
    """Data that is given in one way displaces any that was given in the other."""
    keys = {key: value for key, value in keys.items() if value is not None}
    if keys.get("data"):
        task = replace(task, train=None, dev=None, test=None)
    elif "train" in keys:
        task = replace(task, data=None, folds=None)
    return replace(task, **keys)


def name_topologies(arguments: Sequence[str]) -> dict[str, str]:
    """Each is named after its file, unless it is given as `NAME=FILE`."""
    systems: dict[str, str] = {}
    for argument in arguments:
        name, _, source = argument.partition("=")
        if not source or os.path.exists(argument):
            name = re.sub(r"\.ya?ml$", "", Path(argument).name)
            source = argument
        name = composed(name)
        if name in systems:
            raise UserError(f"two systems would be called '{name}'", "Rename one, or give it as NAME=FILE.", source)
        systems[name] = source
    return systems
