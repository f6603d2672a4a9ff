"""The topology language: a graph of variables, read from YAML and checked as far as it can be without data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from dbnasr.data.words.lexicon import END_SILENCE, PAUSE, SILENCE, START_SILENCE
from dbnasr.model.arcs import has_several_entries
from dbnasr.model.chain import ChainSpec, CounterSpec, Entries, Transitions
from dbnasr.model.classes import ClassSpec
from dbnasr.model.discrete import Discrete, DiscreteSpec
from dbnasr.model.gaussian import Gaussian, GaussianSpec
from dbnasr.model.scores import Scores, ScoresSpec
from dbnasr.model.topology_checks import check_topology
from dbnasr.model.tree import TreeSpec
from dbnasr.model.variable import Amount, Count, Distribution, Function, Observable, Ref, Variable
from dbnasr.support.config import Config, load_config
from dbnasr.support.errors import UserError
from dbnasr.support.schema import parse

AnyVariable = ChainSpec | ClassSpec | TreeSpec | CounterSpec | DiscreteSpec | GaussianSpec | ScoresSpec
DISTRIBUTIONS: dict[type, type[Distribution]] = {
    ChainSpec: Transitions,
    DiscreteSpec: Discrete,
    GaussianSpec: Gaussian,
    ScoresSpec: Scores,
}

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
        between = PAUSE if self.own_pause else SILENCE
        if self.own_ends:
            return START_SILENCE, between, END_SILENCE
        return SILENCE, between, SILENCE


class Training(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """When EM stops, at each mixture size, and whether it adapts to speakers."""

    anneal: bool = False  # whether a flat start begins with the frames' scores scaled down
    boost_silence: bool = True  # whether silence gets a bonus in the E-step, on recordings with long pauses
    iterations: Count = 50  # at most
    tolerance: Amount = 0.005  # nats a frame: EM has converged once two iterations in a row gain less
    adapt: bool = False  # speaker-adaptive training; such a model also adapts when it decodes


class Decoding(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """How a model meets new speakers, and noise."""

    adapt: bool = False  # whether it adapts to them unasked, even without adaptive training
    compensate: Literal["none", "vts"] = "none"  # whether its Gaussians move to each utterance's noise and channel


class AlignmentSpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Where `align` puts a boundary."""

    # With this acoustic scale, at the median of its posterior. Without one, where the best path has it.
    posterior_scale: Annotated[float, msgspec.Meta(ge=0.001, le=1)] | None = None


class TopologySpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A topology file."""

    variables: dict[str, AnyVariable]
    silence: Presence | Silence = "optional"
    meet: Literal["word", "unit"] = "word"
    max_lag: Count | None = None
    training: Training = Training()
    decoding: Decoding = Decoding()
    alignment: AlignmentSpec = AlignmentSpec()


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
        if all(self._bears_on_exit(parent) for parent in self.parents[self.first_chain]):
            return self.first_chain
        return f"{self.first_chain}(exit)"

    @cached_property
    def classified_trees(self) -> set[str]:
        """Those whose leaves are a classifier's columns. Training takes them from another model, and grows none."""
        classified = {ref.name for spec in self.variables.values() if spec.virtual for ref in spec.refs}
        return classified.intersection(self.named(TreeSpec))

    def _bears_on_exit(self, ref: Ref) -> bool:
        """Whether a parent of the first chain has a say in leaving a meeting. The other chains have none."""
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
        last_state, *other_parents = axes[self.first_chain]
        axes[self.exit] = (last_state, *filter(self._bears_on_exit, other_parents))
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
    check_topology(topology)
    return topology
