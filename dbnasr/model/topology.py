"""A topology: the graph of variables that a YAML file describes, and all that follows from it without any data.

A `variable` is an entry of the file, and a `distribution` is a set of parameters. Most variables have one distribution,
under their own name. A function of the path has none. Some variables have more:

    q(entry)  a chain's initial-state probabilities, if a unit can be entered at several states
    q(exit)   the table by which all chains leave a word, if the first chain's own depends on other chains
    x(2)      the `case` of a variable for one value of its switch
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec

from dbnasr.model.arcs import has_several_entries
from dbnasr.model.chain import ChainSpec, CounterSpec, InitialStates
from dbnasr.model.discrete import DiscreteSpec
from dbnasr.model.function import FunctionSpec
from dbnasr.model.gaussian import GaussianSpec
from dbnasr.model.neural import NeuralSpec
from dbnasr.model.scores import ScoresSpec
from dbnasr.model.topology_checks import check_topology
from dbnasr.model.topology_spec import DISTRIBUTIONS, AnyVariable, Silence, TopologySpec
from dbnasr.model.tree import TreeSpec
from dbnasr.model.variable import ChainFunction, Distribution, Observable, Ref, Variable
from dbnasr.support.config import Config, load_config
from dbnasr.support.errors import UserError
from dbnasr.support.schema import parse

Choice = tuple[tuple[str, int], ...]  # some variables that have a switch, each with a value of that switch

SERIES = "series"  # the one word of a topology without transcripts
SERIES_TOLERANCE = 1e-5  # its default tolerance, which is tight because the likelihood itself is the result


@dataclass(frozen=True)
class Topology:
    """A checked topology, which remembers where each of its entries was written."""

    spec: TopologySpec
    config: Config
    choice: Choice = ()  # the switches that `under` has resolved

    @property
    def variables(self) -> dict[str, AnyVariable]:
        return self.spec.variables

    def adapting(self, asked: bool | None = None) -> bool:
        """Whether decoding adapts to speakers: as asked, or else as the topology says."""
        if asked is not None:
            return asked
        return self.spec.training.adapt or self.spec.decoding.adapt

    def named(self, *kinds: type[Variable]) -> list[str]:
        """The variables of these kinds, as declared."""
        return [name for name, variable in self.variables.items() if isinstance(variable, kinds)]

    @cached_property
    def chains(self) -> dict[str, ChainSpec]:
        return {name: spec for name, spec in self.variables.items() if isinstance(spec, ChainSpec)}

    @property
    def first_chain(self) -> str:
        """The chain that decides when all leave a word, and whose units an alignment shows."""
        return next(iter(self.chains))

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
        return frozenset([*self.named(ChainSpec, ChainFunction), *self.path_functions])

    @cached_property
    def path_functions(self) -> list[str]:
        """The variables of type `function` that this frame's place on the path decides, each after its parents."""
        decided = set(map(Ref, self.named(ChainSpec, ChainFunction)))
        functions: list[str] = []
        candidates = self.named(FunctionSpec)
        for _ in candidates:  # A function may be declared before its parents, so one pass is not enough.
            for name in candidates:
                if name not in functions and decided.issuperset(self.parents[name]):
                    functions.append(name)
                    decided.add(Ref(name))
        return functions

    @cached_property
    def discretes(self) -> list[str]:
        """The finite variables that the path does not decide. Each has a table."""
        return [name for name in self.named(DiscreteSpec, FunctionSpec) if name not in self.positional]

    @cached_property
    def constants(self) -> list[str]:
        """The variables that keep one value through an utterance."""
        return [name for name, spec in self.variables.items() if isinstance(spec, DiscreteSpec) and spec.constant]

    def ancestors(self, names: Iterable[str]) -> set[str]:
        """The variables on which these depend, in any frame, directly or through others."""
        ancestors: set[str] = set()
        waiting = list(names)
        while waiting:
            further = {ref.name for ref in self.parents[waiting.pop()]} - ancestors
            ancestors |= further
            waiting += further
        return ancestors

    def chain_of(self, function: str) -> str:
        """The chain of a class, a tree or a counter."""
        return self.parents[function][0].name

    @cached_property
    def finite(self) -> frozenset[str]:
        """The variables with a finite set of values."""
        return self.positional | frozenset(self.discretes)

    @cached_property
    def exit(self) -> str:
        """The name of the table by which all chains leave a word, or a unit if they meet at each.

        It is the first chain's own table, unless that has other chains as parents. Then it is a further one without.
        """
        if not self.spec.transcripts or all(map(self._bears_on_exit, self.parents[self.first_chain])):
            return self.first_chain
        return f"{self.first_chain}(exit)"

    @cached_property
    def given_trees(self) -> set[str]:
        """The trees that training takes from another model, since something needs their leaves as they are.

        That is an outside classifier, whose columns they are, or a child with `learn: false`.
        """
        given = set()
        for name, spec in self.variables.items():
            if isinstance(spec, ScoresSpec) or spec.is_kept:
                given |= {name, *(ref.name for ref in spec.refs)}
        return given.intersection(self.named(TreeSpec))

    def _bears_on_exit(self, ref: Ref) -> bool:
        """Whether a parent of the first chain has a say in leaving a meeting. The other chains have none."""
        if ref.name not in self.positional:
            return True
        return ref.previous and ref.name in self.named(CounterSpec, TreeSpec, FunctionSpec)

    @cached_property
    def entries(self) -> dict[str, str]:
        """By chain that has a unit with several entries: the name of the table that chooses among them."""
        chains = self.chains.items()
        return {name: f"{name}(entry)" for name, spec in chains if any(map(has_several_entries, spec.all_arcs))}

    @cached_property
    def axes(self) -> dict[str, tuple[Ref, ...]]:
        """By distribution: the parents that choose a row of its parameters. A chain's own last state comes first.

        A continuous parent from an earlier frame is one too: its value tells whether that frame is before the start.
        """
        axes = {}
        for name in self.variables:
            if name in self.chains:
                axes[name] = self.chains[name].arrows(name)
            elif name not in self.positional:
                for distribution in self.distributions_of(name):
                    axes[distribution] = self._among_axes(self.spec_of(distribution).refs)
        if self.exit != self.first_chain:
            last_state, *other_parents = axes[self.first_chain]
            axes[self.exit] = (last_state, *filter(self._bears_on_exit, other_parents))
        return axes | {table: (Ref(chain),) for chain, table in self.entries.items()}

    def _among_axes(self, parents: Iterable[Ref]) -> tuple[Ref, ...]:
        return tuple(ref for ref in parents if ref.name in self.finite or ref.previous)

    def choosing_parents(self, name: str) -> tuple[Ref, ...]:
        """The parents that choose among a variable's parameters: the axes of all its cases, and its switch."""
        return self._among_axes(self.variables[name].refs)

    @cached_property
    def switched(self) -> dict[str, Observable]:
        """The variables that have a switch."""
        return {name: spec for name, spec in self.variables.items() if isinstance(spec, Observable) and spec.switch}

    @cached_property
    def cases(self) -> dict[str, dict[int, str]]:
        """By variable that has a switch, and by each value of it that has parameters: the name of their distribution.

        The `main` case, which has the most parents, goes by the variable's own name. Another is called `name(value)`.
        """
        cases = {}
        for name, spec in self.switched.items():
            values = [value for value in range(len(spec.parents)) if spec.has_parameters(value)]
            main = max(values, key=lambda value: len(spec.parents[value]))
            cases[name] = {value: name if value == main else f"{name}({value})" for value in values}
        return cases

    def switch_setting(self, distribution: str) -> tuple[Ref, int] | None:
        """The switch and its value that choose a distribution; None if its variable has no switch."""
        name = self.owner(distribution)
        for value, case in self.cases.get(name, {}).items():
            if case == distribution:
                return Ref(str(self.switched[name].switch)), value
        return None

    def distributions_of(self, name: str) -> list[str]:
        """The names of the distributions of a variable that the path does not decide."""
        return list(self.cases[name].values()) if name in self.cases else [name]

    def under(self, choice: Choice) -> "Topology":
        """The topology in which some variables have no switch, and are always as in one of their cases."""
        resolved: dict[str, Any] = {name: self.switched[name].case(value) for name, value in choice}
        return Topology(msgspec.structs.replace(self.spec, variables=self.variables | resolved), self.config, choice)

    def owner(self, distribution: str) -> str:
        """The variable to which a distribution belongs."""
        return distribution.partition("(")[0]

    def spec_of(self, distribution: str) -> AnyVariable:
        """The entry of a distribution's variable; with a switch, as it is in that case."""
        spec: Any = self.variables[self.owner(distribution)]
        setting = self.switch_setting(distribution)
        if setting is None:
            return spec
        _, value = setting
        return spec.case(value)

    def gaussian_parents(self, distribution: str) -> list[str]:
        """The variables on which a Gaussian is regressed, or that a network has as further inputs."""
        return [ref.name for ref in self.spec_of(distribution).refs if ref.name in self.gaussians]

    def network_inputs(self, distribution: str) -> list[str]:
        """The variables that a network reads: its own, and then its Gaussian parents."""
        return [self.owner(distribution), *self.gaussian_parents(distribution)]

    def kind_of(self, distribution: str) -> type[Distribution]:
        if distribution in self.entries.values():
            return InitialStates
        return DISTRIBUTIONS[type(self.spec_of(distribution))]

    @cached_property
    def gaussians(self) -> dict[str, GaussianSpec]:
        return {name: spec for name, spec in self.variables.items() if isinstance(spec, GaussianSpec)}

    @cached_property
    def networks(self) -> dict[str, NeuralSpec]:
        return {name: spec for name, spec in self.variables.items() if isinstance(spec, NeuralSpec)}

    @property
    def silence(self) -> Silence:
        silence = self.spec.silence if self.spec.transcripts else "none"
        if isinstance(silence, Silence):
            return silence
        return Silence(ends=silence, between="none" if silence == "none" else "optional")

    def error(self, name: str, key: str, problem: str, remedy: str = "") -> UserError:
        """An error at a key of a variable."""
        return self.config.error(("variables", name, key), problem, remedy)


def load_topology(source: Path | str | Mapping[str, Any], overrides: Iterable[str] = ()) -> Topology:
    """Read a YAML file, a bundled one by name, or a mapping, with `key.path=value` overrides."""
    config = load_config(source, "models", overrides)
    spec = parse(config, TopologySpec)
    if not spec.transcripts and "tolerance" not in config.tree.get("training", ()):
        training = msgspec.structs.replace(spec.training, tolerance=SERIES_TOLERANCE)
        spec = msgspec.structs.replace(spec, training=training)
    return checked(Topology(spec, config))


def checked(topology: Topology) -> Topology:
    """The topology, if it is legal."""
    check_topology(topology)
    return topology
