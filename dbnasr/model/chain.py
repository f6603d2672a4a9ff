"""Chains with their transition probabilities, and the counters of their states' durations."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal, Self

import msgspec
import numpy as np

from dbnasr.data.words.letters import characters, graphemes
from dbnasr.data.words.lexicon import END_SILENCE, SILENCE, START_SILENCE
from dbnasr.model.arcs import MOVE, NOWHERE, STAY, Arcs
from dbnasr.model.given_tables import GivenTable, as_numbers, check_table
from dbnasr.model.table import ROOT_PRIOR, updated_table
from dbnasr.model.variable import Amount, BadKey, ChainFunction, FlatStart, Ref, Variable

States = Annotated[int, msgspec.Meta(ge=1, le=1000)] | Literal["auto"]

REST = "rest"  # the key for all the units that a mapping does not name
SKIP_ODDS = 0.2  # at the flat start: of a skip, a backward arc or a late entry against the plain way
LATENT_SPREAD = 0.2  # by up to this share, the first probabilities of leaving differ between a latent parent's values


class ChainSpec(Variable, tag="chain", frozen=True, kw_only=True):
    """A walk through the HMM states of a word's units."""

    unit: Literal["phone", "word", "letter", "character"]
    states: States | dict[str, States] = "auto"
    arcs: Arcs | dict[str, Arcs] = "linear"
    parents: tuple[str, ...] = ()
    prior: Amount = 5.0
    probabilities: GivenTable = None
    learn: bool = True

    def __post_init__(self) -> None:
        msgspec.structs.force_setattr(self, "probabilities", as_numbers(self.probabilities))

    def check(self, name: str, finite: Collection[str]) -> None:
        if self.probabilities is not None:
            try:
                check_table(self.probabilities)
            except ValueError as error:
                raise BadKey("probabilities", *error.args) from None

    @property
    def size_in_words(self) -> str:
        states = self.states.get(REST, "auto") if isinstance(self.states, dict) else self.states
        if states == "auto":
            return f"{self.unit} states"
        return f"1 state a {self.unit}" if states == 1 else f"{states:,} states a {self.unit}"

    @property
    def is_seeded(self) -> bool:
        return any(arcs not in ("linear", "skip") for arcs in self.all_arcs)

    def arrows(self, name: str) -> tuple[Ref, ...]:
        return Ref(name, lag=1), *self.refs

    def key_of(self, setting: str, unit: str) -> str | None:
        """The entry of `states` or `arcs` that names a unit."""
        return entry_for(getattr(self, setting), unit)

    def states_of(self, unit: str) -> States:
        if not isinstance(self.states, dict):
            return self.states
        return self.states.get(self.key_of("states", unit) or REST, "auto")

    def arcs_of(self, unit: str) -> Arcs:
        if not isinstance(self.arcs, dict):
            return self.arcs
        return self.arcs.get(self.key_of("arcs", unit) or REST, "linear")

    @property
    def all_arcs(self) -> list[Arcs]:
        return list(self.arcs.values()) if isinstance(self.arcs, dict) else [self.arcs]

    def spell(self, word: str, phones: tuple[str, ...]) -> tuple[str, ...]:
        """The units of a word that has this pronunciation."""
        if self.unit == "letter":
            return graphemes(word)
        if self.unit == "character":
            return characters(word)
        return phones if self.unit == "phone" else (word,)


def entry_for(setting: object, unit: str) -> str | None:
    """The key that names a unit, if a setting is a mapping by unit. `sil` also names the silences at the ends."""
    if not isinstance(setting, dict):
        return None
    if unit in setting:
        return unit
    if unit in (START_SILENCE, END_SILENCE) and SILENCE in setting:
        return SILENCE
    return None


class CounterSpec(ChainFunction, tag="counter", frozen=True, kw_only=True):
    """The frames that a chain has spent in its present state, from 1. It stops at `values`."""

    values: Annotated[int, msgspec.Meta(ge=2, le=1000)]
    first_value: ClassVar[int] = 1

    @property
    def size_in_words(self) -> str:
        return f"1 to {self.values} frames"

    @property
    def size(self) -> int:
        return self.values

    def arrows(self, name: str) -> tuple[Ref, ...]:
        return Ref(self.of), Ref(self.of, lag=1), Ref(name, lag=1)


@dataclass(frozen=True)
class Transitions:
    """Transition probabilities: P(outcome | the chain's state in the previous frame, its parents).

    `arcs.UnitArcs` says where each outcome leads. One for which a state has no arc has probability 0, and keeps it.
    """

    spec: ChainSpec
    probabilities: np.ndarray  # [the chain's states, *parents, outcomes]
    occupancy: np.ndarray

    @classmethod
    def start(cls, spec: ChainSpec, start: FlatStart) -> Self:
        noise = start.random.uniform(-1, 1, start.latent_shape)
        spread = LATENT_SPREAD if start.has_latent_parent else 0
        leaving = start.leaving_probability * (1 + spread * noise)
        successors = [targets for arcs in start.arcs for targets in arcs.successors]
        has_arc = np.array(list(itertools.zip_longest(*successors, fillvalue=NOWHERE))).T != NOWHERE
        has_arc = np.expand_dims(has_arc, tuple(range(1, len(start.shape))))  # [states, 1 for each parent, outcomes]
        can_leave = has_arc[..., MOVE:].any(axis=-1)  # Without transcripts, a last state has only its self-loop.
        leaving = np.where(has_arc[..., STAY], np.broadcast_to(leaving, start.shape) * can_leave, 1)[..., None]
        outcomes = np.arange(MOVE, has_arc.shape[-1])
        odds = has_arc[..., MOVE:] * np.where(outcomes == MOVE, 1, SKIP_ODDS)
        total_odds = np.where(can_leave, odds.sum(axis=-1), 1)[..., None]
        probabilities = np.concatenate([1 - leaving, leaving * odds / total_odds], axis=-1)
        return cls(spec, probabilities, np.zeros(start.shape))

    def updated(self, statistics: np.ndarray) -> Self:
        probabilities = updated_table(self.probabilities, statistics, self.spec.prior, kept=1)
        return replace(self, probabilities=probabilities, occupancy=statistics.sum(axis=-1))

    def count_parameters(self) -> int:
        free_per_row = np.maximum(1, np.count_nonzero(self.probabilities, axis=-1) - 1)
        return int(free_per_row[self.occupancy > 0].sum())


@dataclass(frozen=True)
class InitialStates:
    """Initial-state probabilities: P(the state by which a unit is entered | the unit)."""

    spec: ChainSpec
    probabilities: np.ndarray  # [the chain's states]
    occupancy: np.ndarray
    units: np.ndarray  # [the chain's states] the number of its unit

    @classmethod
    def start(cls, spec: ChainSpec, start: FlatStart) -> Self:
        unit_odds = []
        for arcs in start.arcs:
            odds = np.zeros(len(arcs.successors))
            odds[list(arcs.entries)] = SKIP_ODDS
            odds[arcs.entries[0]] = 1
            unit_odds.append(odds)
        units = np.repeat(np.arange(len(unit_odds)), [len(odds) for odds in unit_odds])
        odds = np.concatenate(unit_odds)
        return cls(spec, odds / np.bincount(units, odds)[units], np.zeros(start.shape), units)

    def updated(self, statistics: np.ndarray) -> Self:
        counts = statistics + ROOT_PRIOR * self.probabilities
        return replace(self, probabilities=counts / np.bincount(self.units, counts)[self.units], occupancy=statistics)

    def count_parameters(self) -> int:
        seen = np.bincount(self.units, self.occupancy) > 0
        entries = np.bincount(self.units, self.probabilities > 0)
        return int((entries - 1)[seen].sum())
