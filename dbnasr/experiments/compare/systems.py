"""A task's systems, read and checked; and the baseline at a rival's size."""

import json
import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from dbnasr.experiments.compare.language import (
    Choices,
    Several,
    SystemSpec,
    TaskSpec,
    assignments,
    condition_specs,
    several,
    system_specs,
)
from dbnasr.experiments.compare.noises import Noises, TaskNoises
from dbnasr.experiments.compare.plan import Plan
from dbnasr.features.front_end import parse_front_end
from dbnasr.graph.roles import check_hide
from dbnasr.htk.front_ends import open_front_end
from dbnasr.model.chain import REST
from dbnasr.model.model import Model
from dbnasr.model.reduction import is_reducible
from dbnasr.model.topology import Topology, load_topology
from dbnasr.support.config import Config, Keys
from dbnasr.support.errors import suggest

log = logging.getLogger(__name__)

ITERATIONS = 100  # of Baum-Welch at each mixture size: so many that the likelihood decides when to stop
ALIKE = 0.95  # A baseline with this share of a rival's parameters is of its size.
TOTAL_STEP = 1.1  # A total of Gaussians grows by such factors, so that rivals of like sizes share a baseline.
MAX_GAUSSIANS = 10**6
MAX_MIXTURES = 1024
AUXILIARY = "auto"  # in `hide`: each variable with a stream that is a parent of another
HIDDEN = "hidden"
REDUCED = "reduced"


class FrontEndChoice(NamedTuple):
    source: str | None  # None for the features that the data has
    overrides: tuple[str, ...]

    def opened(self, default: str | Mapping[str, Any]) -> Config:
        source = self.source or default
        streams = parse_front_end(open_front_end(source)).streams
        return open_front_end(source, _without_wildcards(self.overrides, "streams", streams))


class Way(NamedTuple):
    """A way to decode: all observed, some variables hidden exactly, or the diagonal model that is left without them."""

    name: str
    hide: tuple[str, ...]


OBSERVED = Way("", ())


@dataclass(frozen=True)
class System:
    """A row that is trained."""

    name: str
    source: str
    overrides: tuple[str, ...]
    choices: Choices
    front_end: FrontEndChoice
    adapt: bool | None
    ways: dict[str, list[Way]]  # by condition: how it is decoded
    nbest: int = 0  # the longest list that a vote wants of it
    noises: Noises = ()  # in which it is trained

    @property
    def candidates(self) -> list[tuple[str, ...]]:
        """The settings among which the development speakers decide, as overrides."""
        options = [[f"{key}={value}" for value in values] for key, values in self.choices.items()]
        return list(product(*options))

    def topology(self, candidate: int = 0) -> Topology:
        return self.topologies[candidate]

    @cached_property
    def topologies(self) -> list[Topology]:
        """Each candidate's. The file is read once, so that an edit during the work changes no later run."""
        topologies = []
        for settings in self.candidates:
            overrides = [*self.overrides, *settings]
            variables = load_topology(self.source).variables if any("*" in text for text in overrides) else {}
            topologies.append(load_topology(self.source, _without_wildcards(overrides, "variables", variables)))
        return topologies


def read_systems(plan: Plan, name: str) -> tuple[list[System], dict[str, SystemSpec]]:
    """A task's trained systems, with the baseline first; and its ROVER rows."""
    specs = system_specs(plan.tasks[name])
    if not specs:
        raise plan.error(name, ("systems",), "there is no system", "Name some topologies, with the baseline first.")
    systems: list[System] = []
    votes = {}
    for key, spec in specs.items():
        if spec.topology and not spec.rover:
            systems.append(_read_system(plan, plan.tasks[name], key))
        elif systems and len(spec.rover) > 1 and not spec.topology:
            votes[key] = spec
        else:
            remedy = "Give it a `topology`; or, if it is not the baseline, two or more systems under `rover`."
            raise plan.error(name, ("systems", key), f"it is unclear what '{key}' is", remedy)
    _check_rows_named(plan, name, [system.name for system in systems])
    _check_hidden_names(plan, name, systems)
    return systems, votes


def _read_system(plan: Plan, task: TaskSpec, name: str) -> System:
    specs = system_specs(task)
    spec = specs[name]
    front_end_overrides = *assignments(task.front_end_set), *assignments(spec.front_end_set)
    system = System(
        name=name,
        source=str(spec.topology),
        overrides=(*assignments(task.set), *assignments(spec.set), *plan.overrides),
        choices=(task.choose if spec.choose is None else spec.choose) or {},
        front_end=FrontEndChoice(spec.front_end or task.front_end, front_end_overrides),
        adapt=spec.adapt,
        ways={},
        nbest=max((vote.nbest for vote in specs.values() if name in vote.rover), default=0),
        noises=TaskNoises(task).of_training(name),
    )
    topology = system.topology()
    for condition, condition_spec in condition_specs(task).items():
        if condition_spec.hide is not None:
            hide = _hidden(topology, condition_spec.hide, strict=False)
        elif spec.hide is not None:
            hide = _hidden(topology, spec.hide, strict=True)
        else:
            hide = _hidden(topology, task.hide, strict=False)
        ways = [OBSERVED]
        if hide:
            ways.append(Way(HIDDEN, hide))
        if task.reduce and is_reducible(topology, hide):
            ways.append(Way(REDUCED, hide))
        system.ways[condition] = ways
    return _to_convergence(system, topology)


def of_size(baseline: System, trained: Model, parameters: int) -> System | None:
    """The baseline with enough Gaussians, or else codewords, for so many parameters. None if it has them already."""
    factor = ALIKE * parameters / trained.count_parameters()
    if factor <= 1:
        return None
    changes: dict[str, object] = {}
    labels: list[str] = []  # of each new size; the first names the system
    for name, gaussian in trained.gaussians.items():
        keys: dict[str, object]
        if not gaussian.spec.learn:
            continue
        if gaussian.spec.gaussians:
            steps = math.ceil(math.log(factor, TOTAL_STEP))
            total = gaussian.sizes[gaussian.occupancy > 0].sum()
            size = min(MAX_GAUSSIANS, math.ceil(total * TOTAL_STEP**steps))
            keys = {"gaussians": size}
        else:
            size = min(MAX_MIXTURES, math.ceil(factor * gaussian.components))
            keys = {"mixtures": size, "min_frames": 0, "min_speakers": 0}
            if isinstance(gaussian.spec.mixtures, dict):
                by_unit = {REST: 1} | gaussian.spec.mixtures
                keys["mixtures"] = json.dumps(
                    {unit: min(size, math.ceil(factor * old)) for unit, old in by_unit.items()}
                )
        changes |= {f"variables.{name}.{key}": value for key, value in keys.items()}
        labels.append(f"{size}-gaussians")
    if not labels:
        for name, spec in trained.topology.observables.items():
            for key, value in spec.enlarged(factor).items():
                changes[f"variables.{name}.{key}"] = value
                labels.append(f"{value}-{key}")
    if not labels:
        log.warning("%s cannot be enlarged to a rival's size: add a larger baseline yourself", baseline.name)
        return None
    return replace(
        baseline,
        name=f"{baseline.name}-{labels[0]}",
        overrides=(*baseline.overrides, *(f"{key}={value}" for key, value in changes.items())),
        choices={key: values for key, values in baseline.choices.items() if key not in changes},
    )


def _without_wildcards(overrides: Iterable[str], section: str, entries: Mapping[str, object]) -> Iterator[str]:
    """`SECTION.*.KEY` stands for each entry that has such a key."""
    for override in overrides:
        match = re.fullmatch(rf"{section}\.\*\.(\w+)(.*)", override, re.DOTALL)
        if not match:
            yield override
            continue
        key, rest = match.groups()
        names = [name for name, entry in entries.items() if hasattr(entry, key)]
        for name in names or entries:  # A key that none has is then refused as any other is.
            yield f"{section}.{name}.{key}{rest}"


def _to_convergence(system: System, topology: Topology) -> System:
    """Lift the file's cap on the iterations, lest it decide a comparison. One that is set for the experiment stands."""
    cap = topology.spec.training.iterations
    overridden_keys = {text.partition("=")[0].strip() for text in (*system.overrides, *system.choices)}
    if cap >= ITERATIONS or overridden_keys & {"training", "training.iterations"}:
        return system
    if ("training", "iterations") in topology.config.lines:
        message = "%s is trained to convergence, past its %d iteration(s). --set training.iterations=N caps all alike."
        log.warning(message, system.name, cap)
    return replace(system, overrides=(*system.overrides, f"training.iterations={ITERATIONS}"))


def _hidden(topology: Topology, asked: Several | None, strict: bool) -> tuple[str, ...]:
    """Those of the names that this topology has; if `strict`, it must have all."""
    names = set(several(asked))
    observed = topology.observables.keys()
    if AUXILIARY in names and AUXILIARY not in topology.variables:
        parents = {parent.name for child in observed for parent in topology.parents[child] if not parent.previous}
        names.remove(AUXILIARY)
        names |= parents & observed
    if not strict:
        names &= observed
    return tuple(sorted(check_hide(topology, names)))


def _check_rows_named(plan: Plan, name: str, trained: list[str]) -> None:
    """`rover` and `against` name other rows."""
    for key, spec in system_specs(plan.tasks[name]).items():
        for field, others in ("rover", spec.rover), ("against", several(spec.against)):
            for other in others:
                if other not in trained or other == key:
                    problem = f"there is no other trained system '{other}'"
                    raise plan.error(name, ("systems", key, field), problem, suggest(other, trained))


def _check_hidden_names(plan: Plan, name: str, systems: list[System]) -> None:
    task = plan.tasks[name]
    observed = dict.fromkeys(variable for system in systems for variable in system.topology().observables)
    lists: dict[Keys, Several | None] = {("hide",): task.hide}
    for key, spec in condition_specs(task).items():
        lists["conditions", key, "hide"] = spec.hide
    for keys, variables in lists.items():
        for variable in several(variables):
            if variable not in observed and variable != AUXILIARY:
                problem = f"cannot hide '{variable}': no system observes it"
                raise plan.error(name, keys, problem, suggest(variable, observed))
