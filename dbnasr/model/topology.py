"""The topology language: a graph of variables, read from YAML and checked as far as it can be without data."""

import graphlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from dbnasr.corpus.lexicon import END_SILENCE, PAUSE, SILENCE, SILENCES, START_SILENCE
from dbnasr.model.arcs import has_several_entries, shape_of
from dbnasr.model.chain import REST, ChainSpec, CounterSpec, Entries, Transitions
from dbnasr.model.classes import ClassSpec
from dbnasr.model.discrete import Discrete, DiscreteSpec
from dbnasr.model.gaussian import Gaussian, GaussianSpec
from dbnasr.model.scores import Scores, ScoresSpec
from dbnasr.model.tree import TreeSpec
from dbnasr.model.variable import Amount, BadKey, Count, Distribution, Function, Observable, Ref, Variable
from dbnasr.support.config import Config, load_config
from dbnasr.support.errors import UserError, suggest
from dbnasr.support.schema import parse

AnyVariable = ChainSpec | ClassSpec | TreeSpec | CounterSpec | DiscreteSpec | GaussianSpec | ScoresSpec
DISTRIBUTIONS: dict[type, type[Distribution]] = {
    ChainSpec: Transitions,
    DiscreteSpec: Discrete,
    GaussianSpec: Gaussian,
    ScoresSpec: Scores,
}

MAX_VARIABLES = 60
MAX_PARENTS = 16

Presence = Literal["optional", "required", "none"]


class Silence(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Where silence may stand."""

    ends: Presence = "optional"
    between: Presence = "optional"
    own_ends: bool = False  # whether the start and the end each have a model of their own
    states: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 3
    own_pause: bool = False  # whether a pause between words has its own, across which contexts reach, like HTK's `sp`

    @property
    def units(self) -> tuple[str, str, str]:
        """Those at the start, between words, and at the end."""
        first, last = (START_SILENCE, END_SILENCE) if self.own_ends else (SILENCE, SILENCE)
        return first, PAUSE if self.own_pause else SILENCE, last


class Training(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """When EM stops, at each mixture size, and whether it adapts to speakers."""

    iterations: Count = 50  # at most
    tolerance: Amount = 0.005  # nats a frame: EM has converged once two iterations in a row gain less
    adapt: bool = False  # speaker-adaptive training; such a model also adapts when it decodes


class Decoding(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """How a model meets new speakers."""

    adapt: bool = False  # whether it adapts to them unasked, even without adaptive training


class TopologySpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A topology file."""

    variables: dict[str, AnyVariable]
    silence: Presence | Silence = "optional"
    meet: Literal["word", "unit"] = "word"
    max_lag: Count | None = None
    training: Training = Training()
    decoding: Decoding = Decoding()


@dataclass(frozen=True)
class Topology:
    """A checked topology, which remembers where each of its entries was written."""

    spec: TopologySpec
    config: Config

    @property
    def variables(self) -> dict[str, AnyVariable]:
        return self.spec.variables

    def adapting(self, asked: bool | None = None) -> bool:
        """Whether decoding adapts to speakers: as asked, or else as the topology says."""
        return self.spec.training.adapt or self.spec.decoding.adapt if asked is None else asked

    def named(self, *kinds: type[Variable]) -> list[str]:
        """The variables of these kinds, as declared."""
        return [name for name, variable in self.variables.items() if isinstance(variable, kinds)]

    @cached_property
    def chains(self) -> dict[str, ChainSpec]:
        return {name: spec for name, spec in self.variables.items() if isinstance(spec, ChainSpec)}

    @cached_property
    def observables(self) -> dict[str, Observable]:
        """The variables that have a stream."""
        return {name: spec for name, spec in self.variables.items() if isinstance(spec, Observable) and spec.stream}

    @cached_property
    def parents(self) -> dict[str, tuple[Ref, ...]]:
        return {name: variable.refs for name, variable in self.variables.items()}

    @cached_property
    def positional(self) -> frozenset[str]:
        """Chains and their functions: the variables that the path through the words decides."""
        return frozenset(self.named(ChainSpec, Function))

    def chain_of(self, function: str) -> str:
        return self.parents[function][0].name

    @cached_property
    def finite(self) -> frozenset[str]:
        """The variables with a finite set of values."""
        return self.positional | frozenset(self.named(DiscreteSpec))

    @cached_property
    def exit(self) -> str:
        """The name of the table by which all chains leave a meeting: the first chain's, less any chain parents."""
        first = next(iter(self.chains))
        return first if all(map(self._bears_on_exit, self.parents[first])) else f"{first}(exit)"

    @cached_property
    def classified_trees(self) -> set[str]:
        """Those whose leaves are a classifier's columns. Training takes them from another model, and grows none."""
        classified = {ref.name for spec in self.variables.values() if spec.virtual for ref in spec.refs}
        return classified.intersection(self.named(TreeSpec))

    def _bears_on_exit(self, ref: Ref) -> bool:
        return ref.name not in self.positional or (ref.previous and ref.name in self.named(CounterSpec, TreeSpec))

    @cached_property
    def entries(self) -> dict[str, str]:
        """By chain that has a unit with several entries: the name of the table that chooses among them."""
        chains = self.chains.items()
        return {name: f"{name}(entry)" for name, spec in chains if any(map(has_several_entries, spec.all_arcs))}

    @cached_property
    def axes(self) -> dict[str, tuple[Ref, ...]]:
        """By distribution: the parents that choose a row of its parameters. A chain's own last state comes first.

        A continuous parent from the previous frame is one too: its value tells the first frame from the others.
        """
        axes = {}
        for name, parents in self.parents.items():
            if name in self.chains:
                axes[name] = self.chains[name].arrows(name)
            elif name not in self.positional:
                axes[name] = tuple(ref for ref in parents if ref.name in self.finite or ref.previous)
        own, *others = axes[next(iter(self.chains))]
        axes[self.exit] = (own, *filter(self._bears_on_exit, others))
        return axes | {table: (Ref(chain),) for chain, table in self.entries.items()}

    def owner(self, distribution: str) -> str:
        """The variable to which a distribution belongs."""
        return distribution.partition("(")[0]

    def spec_of(self, distribution: str) -> AnyVariable:
        return self.variables[self.owner(distribution)]

    def kind_of(self, distribution: str) -> type[Distribution]:
        return Entries if distribution in self.entries.values() else DISTRIBUTIONS[type(self.spec_of(distribution))]

    @cached_property
    def gaussians(self) -> dict[str, GaussianSpec]:
        return {name: spec for name, spec in self.variables.items() if isinstance(spec, GaussianSpec)}

    @property
    def silence(self) -> Silence:
        silence = self.spec.silence
        if isinstance(silence, Silence):
            return silence
        return Silence(ends=silence, between="none" if silence == "none" else "optional")

    def error(self, name: str, key: str, problem: str, remedy: str = "") -> UserError:
        """An error at a key of a variable."""
        return self.config.error(("variables", name, key), problem, remedy)


def load_topology(source: Path | str | Mapping[str, Any], overrides: Iterable[str] = ()) -> Topology:
    """Read a YAML file, a bundled one by name, or a mapping, with `key.path=value` overrides."""
    config = load_config(source, "models", overrides)
    return checked(Topology(parse(config, TopologySpec), config))


def checked(topology: Topology) -> Topology:
    """The topology, if it is legal."""
    config, chains = topology.config, topology.chains.values()
    if not topology.chains:
        raise config.error(("variables",), "there is no chain", "Add one: `state: {type: chain, unit: word}`.")
    if not topology.observables:
        raise config.error(("variables",), "no variable has a stream", "Add a gaussian or discrete one that has.")
    if len(topology.variables) > MAX_VARIABLES:
        raise config.error(("variables",), f"there are more than {MAX_VARIABLES} variables", "Use fewer.")
    if topology.spec.meet == "unit" and len({chain.unit for chain in chains}) > 1:
        kinds = [
            f"of {unit}s"
            for unit in ("word", "phone", "letter", "character")
            if any(unit == chain.unit for chain in chains)
        ]
        raise config.error(("meet",), f"chains {' and '.join(kinds)} share no units", "Use `meet: word`.")
    if topology.spec.max_lag and len(chains) > 1 and any(arcs != "linear" for own in chains for arcs in own.all_arcs):
        problem = "`max_lag` counts the states by which a chain leads, which says nothing once arcs skip or go back"
        raise config.error(("max_lag",), problem, "Use `meet: unit` in its place, or linear arcs.")
    for name in topology.variables:
        _check_parents(topology, name)
    for name in topology.variables:
        _check_keys(topology, name)
    _check_cycles(topology)
    return topology


def _check_parents(topology: Topology, name: str) -> None:
    variable, parents = topology.variables[name], topology.parents[name]
    key = "of" if isinstance(variable, Function) else "parents"

    def refusal(problem: str, remedy: str) -> UserError:
        return topology.error(name, key, problem, remedy)

    if not name or "(" in name or "." in name:
        raise topology.error(name, "", f"'{name}' cannot name a variable", "Use a name without brackets or dots.")
    if len(parents) > MAX_PARENTS:
        raise refusal(f"{name} has more than {MAX_PARENTS} parents", "Use fewer.")
    for ref in parents:
        if isinstance(variable, Function) and ref.name not in topology.chains:
            raise refusal(f"'{ref}' is not a chain", suggest(ref.name, topology.chains))
        if "(" in ref.name:
            raise refusal(f"cannot read the parent '{ref}'", "Write name for this frame, or name(-1) for the last.")
        if ref.name not in topology.variables:
            raise refusal(f"{name} has the unknown parent '{ref.name}'", suggest(ref.name, topology.variables))
        if parents.count(ref) > 1:
            raise refusal(f"{name} lists the parent '{ref}' twice", "List it once.")
        if name in topology.chains and ref == Ref(name, previous=True):
            raise refusal("a chain depends on its own last state already", f"Remove {ref} from its parents.")
        if topology.variables[ref.name].virtual:
            raise refusal(f"{ref.name} is a classifier's scores, which cannot be a parent", "Remove the edge.")
        both_gaussian = {name, ref.name} <= topology.gaussians.keys()
        if ref.name not in topology.finite and not both_gaussian:
            problem = f"{name} is discrete and its parent {ref} is continuous, which has no exact inference"
            raise refusal(problem, "Quantise the parent: make it `type: discrete`, with `values`.")


def _check_keys(topology: Topology, name: str) -> None:
    if name in topology.chains:
        _check_arcs(topology, name, topology.chains[name])
    grows = name in topology.named(TreeSpec) and name not in topology.classified_trees
    if grows and not any(Ref(name) in spec.refs for spec in topology.gaussians.values()):
        problem = f"the tree {name} has no Gaussian child, on whose likelihood it would grow"
        raise topology.error(name, "of", problem, f"Give a Gaussian variable `parents: [{name}]`.")
    try:
        topology.variables[name].check(name, topology.finite)
    except BadKey as error:
        raise topology.error(name, *error.args) from None


def _check_arcs(topology: Topology, name: str, chain: ChainSpec) -> None:
    """As far as the numbers of states are known. The inventory checks the rest."""
    for unit in chain.arcs if isinstance(chain.arcs, dict) else [REST]:
        states = chain.states_of(unit)
        if unit in SILENCES and not chain.key_of("states", unit):
            states = topology.silence.states
        try:
            if states != "auto":
                shape_of(chain.arcs_of(unit), states, one_exit=len(topology.chains) > 1)
        except ValueError as error:
            raise topology.config.error(("variables", name, "arcs", unit), *error.args) from None


def _check_cycles(topology: Topology) -> None:
    graph = {name: [ref.name for ref in parents if not ref.previous] for name, parents in topology.parents.items()}
    # Every chain's value also hangs on whether the word was left.
    leaving = "the first chain's (exit)"
    graph_with_exit = {name: parents + [leaving] * (name in topology.chains) for name, parents in graph.items()}
    graph_with_exit[leaving] = [ref.name for ref in topology.axes[topology.exit] if not ref.previous]
    for edges in graph, graph_with_exit:
        try:
            graphlib.TopologicalSorter(edges).prepare()
        except graphlib.CycleError as error:
            cycle = error.args[1]
            name = next(name for name in cycle if name != leaving)
            remedy = "Remove one of these edges, or take it from the previous frame, as name(-1)."
            raise topology.error(name, "parents", f"there is a cycle: {' → '.join(cycle)}", remedy) from None
