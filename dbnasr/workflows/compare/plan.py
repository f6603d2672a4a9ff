"""A plan: the YAML file that describes an experiment. docs/recipes.md explains each key.

A plan has *tasks*, each a corpus with its way of testing. A task has *systems*, the table's rows, and test
*conditions*, its columns. A task's key that stands at the top holds for every task that does not give it.
"""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta
from msgspec.structs import asdict, replace

from dbnasr.decoding.settings import Settings
from dbnasr.support.config import MAX_BYTES, Config, Keys, parse_yaml
from dbnasr.support.errors import UserError
from dbnasr.support.schema import parse
from dbnasr.support.text import composed, read_text

Several = str | tuple[str, ...]  # one, or a list
Choices = dict[str, Annotated[tuple[str, ...], Meta(min_length=1)]]  # by key of the topology
S = TypeVar("S", bound=msgspec.Struct)

_FILES = ("data", "train", "dev", "test", "lexicon", "test_lexicon", "lm")
_FILES_OR_NAMES = ("topology", "front_end", "grammar", "noise", "filter")
_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)\})")


class SystemSpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A row: a topology, or a vote among other rows."""

    topology: str | None = None
    set: Several = ()  # as `--set`, after the task's
    choose: Choices | None = None
    front_end: str | None = None
    hide: Several | None = None
    adapt: bool | None = None
    rover: tuple[str, ...] = ()
    about: str | None = None
    published: str | dict[str, str] | None = None  # for the row, or by column


class ConditionSpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A column: the test speech, as it is or in noise."""

    test: Several = ()  # in place of the task's
    noise: str | None = None
    snr: Annotated[float, Meta(ge=-100, le=100)] | None = None
    band: tuple[float, float] | None = None
    filter: str | None = None
    hide: Several | None = None
    weights: Settings | None = None  # in place of the tuned ones


class Join(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Connected speech of single words, as by `dbnasr data join`."""

    pauses: Annotated[float, Meta(ge=0, le=1)] = 0.5
    train: bool = True  # If not, training takes the utterances of one word.


class TaskSpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A corpus, how it is split and recognised, and what is compared on it."""

    data: Several | None = None
    folds: Annotated[int, Meta(ge=2)] | None = None
    train: Several | None = None
    dev: Several | None = None
    test: Several | None = None  # each is decoded on its own, and their errors are pooled
    same_speakers: bool | None = None  # whether a test speaker may be heard in training
    speaker_pattern: str | None = None
    join: Join | None = None
    front_end: str | None = None
    lexicon: Several | None = None
    test_lexicon: Several | None = None  # one for all test sets, or one for each
    lm: str | None = None
    grammar: str | None = None
    hide: Several | None = None
    set: Several | None = None
    choose: Choices | None = None
    systems: dict[str, str | SystemSpec] | None = None
    conditions: dict[str, ConditionSpec | None] | None = None


class ClaimSpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A statement to test. Its two sides are named as for `table --claim`."""

    claim: str
    system: str
    relation: Literal["better", "worse", "alike"] = msgspec.field(name="is")
    than: str
    published: str | None = None


class PlanSpec(TaskSpec, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A plan's file."""

    title: str | None = None
    about: str | None = None  # Markdown
    runs: Annotated[int, Meta(ge=1, le=100)] = 3
    seed: Annotated[int, Meta(ge=0)] = 0
    equal_size: bool = True
    accuracy: bool = False
    tasks: dict[str, TaskSpec] | None = None
    means: dict[str, tuple[str, ...]] = {}
    claims: tuple[ClaimSpec, ...] = ()


class Plan:
    """A plan's file, if there is one, with what the command adds to it."""

    def __init__(
        self,
        file: Path | None,
        output: Path,
        systems: Mapping[str, str],
        overrides: Iterable[str] = (),
        **given: Any,
    ) -> None:
        """`systems` follow the file's, `overrides` follow its `set`, and what is `given` replaces its keys."""
        self.output, self.overrides = output.absolute(), tuple(overrides)
        self.config = parse_yaml(read_text(file, MAX_BYTES), str(file)) if file else Config("", {})
        self.folder = file.absolute().parent if file else Path.cwd()
        spec = self._located(parse(self.config, PlanSpec), ())
        given = {key: value for key, value in given.items() if value not in (None, ())}
        given = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in given.items()}
        if "data" in given and not given.keys() & {"train", "test"}:
            spec = replace(spec, train=None, dev=None, test=None)
        if "train" in given and "data" not in given:
            spec = replace(spec, data=None, folds=None)
        self.spec = replace(spec, **given)
        tasks = spec.tasks or {"": TaskSpec()}
        self.tasks = {name: self._completed(name, task, systems) for name, task in tasks.items()}
        for name in self.spec.means:
            self._check_name(("means", name))

    def error(self, task: str, keys: Keys, problem: str, remedy: str = "") -> UserError:
        """An error at a task's key, wherever that was written."""
        keys = ("tasks", task, *keys) if ("tasks", task, keys[0]) in self.config.lines else keys
        if any(keys[:depth] in self.config.lines for depth in range(1, len(keys) + 1)):
            return self.config.error(keys, problem, remedy)
        return UserError(f"in the task '{task}', {problem}" if task else problem, remedy, self.config.path or None)

    def _completed(self, name: str, own: TaskSpec, added: Mapping[str, str]) -> TaskSpec:
        """A task with the keys that it takes from the top."""
        keys = {key: getattr(self.spec, key) for key in TaskSpec.__struct_fields__}
        if self.spec.tasks:
            self._check_name(("tasks", name))
            keys |= dict.fromkeys(("train", "dev", "test") if own.data else ("data", "folds") if own.train else ())
            keys |= {key: value for key, value in asdict(own).items() if value is not None}
        task = TaskSpec(**keys)
        if twice := [system for system in added if system in (task.systems or {})]:
            problem = f"two systems would be called '{twice[0]}'"
            raise self.error(name, ("systems", twice[0]), problem, "Name the new one, as NAME=FILE.")
        systems = {
            key: SystemSpec(value) if isinstance(value, str) else value
            for key, value in {**(task.systems or {}), **added}.items()
        }
        conditions = {key: value or ConditionSpec() for key, value in (task.conditions or {"": None}).items()}
        for kind, names in ("systems", systems), ("conditions", task.conditions or ()):
            for key in names:
                self._check_name((kind, key), name)
        self._check_data(name, task, conditions)
        return replace(task, systems=dict(systems), conditions=dict(conditions))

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

    def _located(self, spec: S, keys: Keys) -> S:
        """With `$NAME` expanded in its paths, which lead from the plan's folder."""
        changes: dict[str, Any] = {}
        for key, value in asdict(spec).items():
            if value and key in (*_FILES, *_FILES_OR_NAMES):
                paths = tuple(filter(None, (self._path(item, (*keys, key)) for item in several(value))))
                changes[key] = (paths[0] if isinstance(value, str) else paths) if paths else None
            elif value and key in ("tasks", "systems", "conditions"):
                items = {name: SystemSpec(item) if isinstance(item, str) else item for name, item in value.items()}
                changes[key] = {name: item and self._located(item, (*keys, key, name)) for name, item in items.items()}
        return replace(spec, **changes)

    def _path(self, text: str, keys: Keys) -> str:
        def value(match: re.Match[str]) -> str:
            if (name := match[1] or match[2]) == "EXP":
                return str(self.output)
            if name not in os.environ:
                raise self.config.error(keys, f"${name} is not set", "Export it; if it is empty, the key is left out.")
            return os.environ[name]

        path = os.path.expanduser(_VARIABLE.sub(value, text))
        if _VARIABLE.match(text):  # What the environment gives leads from the working directory.
            return path
        return str(self.folder / path) if keys[-1] in _FILES or (self.folder / path).exists() else path


def several(value: Several | None) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value or ())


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
