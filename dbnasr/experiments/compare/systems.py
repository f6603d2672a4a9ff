"""A task's systems, read and checked; and the baseline at a rival's size."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from dbnasr.experiments.compare.language import Choices, ConditionSpec, Several, SystemSpec, assignments, several
from dbnasr.experiments.compare.plan import Plan
from dbnasr.features.front_end import parse_front_end
from dbnasr.graph.roles import check_hide
from dbnasr.htk.front_ends import open_front_end
from dbnasr.model.model import Model
from dbnasr.model.reduction import is_reducible
from dbnasr.model.topology import Topology, load_topology
from dbnasr.support.config import Config, Keys
from dbnasr.support.errors import suggest

log = logging.getLogger(__name__)

ITERATIONS = 100  # of Baum-Welch at each mixture size: so many that the likelihood decides when to stop
ALIKE = 0.95  # A baseline with this share of a rival's parameters is of its size.
TOTAL_STEP = 1.1  # A total of Gaussians grows by such factors, so that rivals of like sizes share a baseline.
AUXILIARY = "auto"  # in `hide`: each variable with a stream that is a parent of another
HIDDEN, REDUCED = "hidden", "reduced"


class FrontEndChoice(NamedTuple):
    source: str | None  # None for the features that the data has
    overrides: tuple[str, ...]

    def opened(self, default: str | Mapping[str, Any]) -> Config:
        source = self.source or default
        streams = parse_front_end(open_front_end(source)).streams
        return open_front_end(source, _spelt_out(self.overrides, "streams", streams))


class Way(NamedTuple):
    """All observed, some variables hidden exactly, or the diagonal model that is left without them."""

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

    @property
    def candidates(self) -> list[tuple[str, ...]]:
        """The settings among which the development speakers decide, as overrides."""
        return list(product(*([f"{key}={value}" for value in values] for key, values in self.choices.items())))

    def topology(self, candidate: int = 0) -> Topology:
        return self.topologies[candidate]

    @cached_property
    def topologies(self) -> list[Topology]:
        """Each candidate's. The file is read once, so that an edit during the work changes no later run."""
        topologies = []
        for settings in self.candidates:
            overrides = [*self.overrides, *settings]
            variables = load_topology(self.source).variables if any("*" in text for text in overrides) else {}
            topologies.append(load_topology(self.source, _spelt_out(overrides, "variables", variables)))
        return topologies


def read_systems(plan: Plan, name: str) -> tuple[list[System], dict[str, SystemSpec]]:
    """A task's trained systems, with the baseline first; and its ROVER rows."""
    task, systems, votes = plan.tasks[name], list[System](), {}
    specs = {key: spec for key, spec in (task.systems or {}).items() if isinstance(spec, SystemSpec)}
    conditions = {key: spec for key, spec in (task.conditions or {}).items() if isinstance(spec, ConditionSpec)}
    if not specs:
        raise plan.error(name, ("systems",), "there is no system", "Name some topologies, with the baseline first.")
    for key, spec in specs.items():
        if bool(spec.topology) == bool(spec.rover) or (spec.rover and (not systems or len(spec.rover) < 2)):
            remedy = "Give it a `topology`; or, if it is not the baseline, two or more systems under `rover`."
            raise plan.error(name, ("systems", key), f"it is unclear what '{key}' is", remedy)
        if spec.rover:
            votes[key] = spec
            continue
        overrides = *assignments(task.set), *assignments(spec.set), *plan.overrides
        choices = (task.choose if spec.choose is None else spec.choose) or {}
        changes = *assignments(task.front_end_set), *assignments(spec.front_end_set)
        front_end = FrontEndChoice(spec.front_end or task.front_end, changes)
        nbest = max((vote.nbest for vote in specs.values() if key in vote.rover), default=0)
        system = System(key, str(spec.topology), overrides, choices, front_end, spec.adapt, {}, nbest)
        topology = system.topologies[0]
        for condition, own in conditions.items():
            asked = next((names for names in (own.hide, spec.hide, task.hide) if names is not None), ())
            hide = _hidden(topology, asked, strict=asked is spec.hide)
            system.ways[condition] = [OBSERVED, Way(HIDDEN, hide)] if hide else [OBSERVED]
            if task.reduce and is_reducible(topology, hide):
                system.ways[condition].append(Way(REDUCED, hide))
        systems.append(_to_convergence(system, topology))
    _check_names(plan, name, systems, specs)
    return systems, votes


def of_size(baseline: System, trained: Model, parameters: int) -> System | None:
    """The baseline with enough Gaussians, or else codewords, for so many parameters. None if it has them already."""
    factor = ALIKE * parameters / trained.count_parameters()
    if factor <= 1:
        return None
    changes: dict[str, int] = {}
    sizes: list[str] = []
    for name, item in trained.gaussians.items():
        if item.spec.gaussians:
            steps = math.ceil(math.log(factor, TOTAL_STEP))
            size = min(10**6, math.ceil(item.sizes[item.occupancy > 0].sum() * TOTAL_STEP**steps))
            keys = {"gaussians": size}
        else:
            size = min(1024, math.ceil(factor * item.components))
            keys = {"mixtures": size, "min_frames": 0, "min_speakers": 0}
        changes |= {f"variables.{name}.{key}": value for key, value in keys.items()}
        sizes.append(f"{size}-gaussians")
    for name, spec in () if sizes else trained.topology.observables.items():
        for key, value in spec.enlarged(factor).items():
            changes[f"variables.{name}.{key}"] = value
            sizes.append(f"{value}-{key}")
    if not sizes:
        log.warning("%s cannot be enlarged to a rival's size: add a larger baseline yourself", baseline.name)
        return None
    return replace(
        baseline,
        name=f"{baseline.name}-{sizes[0]}",
        overrides=(*baseline.overrides, *(f"{key}={value}" for key, value in changes.items())),
        choices={key: values for key, values in baseline.choices.items() if key not in changes},
    )


def _spelt_out(overrides: Iterable[str], section: str, entries: Mapping[str, object]) -> Iterator[str]:
    """`SECTION.*.KEY` stands for each entry that has such a key."""
    for override in overrides:
        if match := re.fullmatch(rf"{section}\.\*\.(\w+)(.*)", override, re.DOTALL):
            names = [name for name, entry in entries.items() if hasattr(entry, match[1])] or entries
            yield from (f"{section}.{name}.{match[1]}{match[2]}" for name in names)
        else:
            yield override


def _to_convergence(system: System, topology: Topology) -> System:
    """No file's cap on the iterations decides a comparison. One that is set for the experiment stands."""
    cap = topology.spec.training.iterations
    if cap >= ITERATIONS or {("training",), ("training", "iterations")} & _set_keys(system):
        return system
    if ("training", "iterations") in topology.config.lines:
        message = "%s is trained to convergence, past its %d iteration(s). --set training.iterations=N caps all alike."
        log.warning(message, system.name, cap)
    return replace(system, overrides=(*system.overrides, f"training.iterations={ITERATIONS}"))


def _set_keys(system: System) -> set[tuple[str, ...]]:
    return {tuple(text.partition("=")[0].strip().split(".")) for text in (*system.overrides, *system.choices)}


def _hidden(topology: Topology, asked: Several, strict: bool) -> tuple[str, ...]:
    """Those of the names that this topology has; if `strict`, it must have all."""
    names, observed = set(several(asked)), topology.observables
    if AUXILIARY in names and AUXILIARY not in topology.variables:
        parents = {ref.name for child in observed for ref in topology.parents[child] if not ref.previous}
        names = names - {AUXILIARY} | parents & observed.keys()
    return tuple(sorted(check_hide(topology, names if strict else names & observed.keys())))


def _check_names(plan: Plan, name: str, systems: list[System], specs: dict[str, SystemSpec]) -> None:
    task, trained = plan.tasks[name], [system.name for system in systems]
    for key, spec in specs.items():
        for field, named in ("rover", spec.rover), ("against", several(spec.against)):
            if unknown := [other for other in named if other not in trained or other == key]:
                problem = f"there is no other trained system '{unknown[0]}'"
                raise plan.error(name, ("systems", key, field), problem, suggest(unknown[0], trained))
    observed = dict.fromkeys(variable for system in systems for variable in system.topology().observables)
    lists: dict[Keys, Several | None] = {("hide",): task.hide}
    lists |= {("conditions", key, "hide"): spec.hide for key, spec in (task.conditions or {}).items() if spec}
    for keys, names in lists.items():
        if unknown := [variable for variable in several(names) if variable not in (*observed, AUXILIARY)]:
            problem = f"cannot hide '{unknown[0]}': no system observes it"
            raise plan.error(name, keys, problem, suggest(unknown[0], observed))
