"""Chains with their transition probabilities, and the counters of their states' durations."""

import itertools
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal, Self

import msgspec
import numpy as np

from dbnasr.corpus.letters import characters, graphemes
from dbnasr.corpus.lexicon import END_SILENCE, SILENCE, START_SILENCE
from dbnasr.model.arcs import MOVE, NOWHERE, STAY, Arcs
from dbnasr.model.table import ROOT_PRIOR, updated_table
from dbnasr.model.variable import Amount, Function, Ref, Start, Variable

States = Annotated[int, msgspec.Meta(ge=1, le=1000)] | Literal["auto"]

REST = "rest"  # the key for all the units that a mapping does not name
DETOUR = 0.2  # at the start: the odds of a skip, a backward arc or a late entry against the plain way


class ChainSpec(Variable, tag="chain", frozen=True, kw_only=True):
    """A walk through the HMM states of a word's units."""

    unit: Literal["phone", "word", "letter", "character"]
    states: States | dict[str, States] = "auto"
    arcs: Arcs | dict[str, Arcs] = "linear"
    parents: tuple[str, ...] = ()
    prior: Amount = 5.0

    @property
    def size_in_words(self) -> str:
        states = self.states.get(REST, "auto") if isinstance(self.states, dict) else self.states
        return f"{self.unit} states" if states == "auto" else f"{states:,} state{'s' * (states > 1)} a {self.unit}"

    @property
    def is_seeded(self) -> bool:
        return any(arcs not in ("linear", "skip") for arcs in self.all_arcs)

    def arrows(self, name: str) -> tuple[Ref, ...]:
        return Ref(name, previous=True), *self.refs

    def key_of(self, setting: str, unit: str) -> str | None:
        """The entry of `states` or `arcs` that names a unit. `sil` also names the silences at the ends."""
        given, names = getattr(self, setting), [unit, *[SILENCE] * (unit in (START_SILENCE, END_SILENCE))]
        return next((name for name in names if name in given), None) if isinstance(given, dict) else None

    def states_of(self, unit: str) -> States:
        if not isinstance(self.states, dict):
            return self.states
        return self.states.get(self.key_of("states", unit) or REST, "auto")

    def arcs_of(self, unit: str) -> Arcs:
        return self.arcs.get(self.key_of("arcs", unit) or REST, "linear") if isinstance(self.arcs, dict) else self.arcs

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


class CounterSpec(Function, tag="counter", frozen=True, kw_only=True):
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
        return Ref(self.of), Ref(self.of, previous=True), Ref(name, previous=True)


@dataclass(frozen=True)
class Transitions:
    """Transition probabilities: P(outcome | the chain's state in the previous frame, its parents).

    `arcs.Shape` says where each outcome leads. One for which a state has no arc has probability 0, and keeps it.
    """

    spec: ChainSpec
    probabilities: np.ndarray  # [own state, *parents, outcomes]
    occupancy: np.ndarray

    @classmethod
    def start(cls, spec: ChainSpec, start: Start) -> Self:
        move = start.pace * (1 + 0.2 * start.random.uniform(-1, 1, start.latent_shape) * (max(start.latent_shape) > 1))
        successors = [targets for shape in start.arcs for targets in shape.successors]
        possible = np.array(list(itertools.zip_longest(*successors, fillvalue=NOWHERE))).T != NOWHERE
        possible = np.expand_dims(possible, tuple(range(1, len(start.shape))))
        onward = possible[..., MOVE:] * np.where(np.arange(MOVE, possible.shape[-1]) == MOVE, 1, DETOUR)
        move = np.where(possible[..., STAY], np.broadcast_to(move, start.shape), 1)[..., None]
        probabilities = np.concatenate([1 - move, move * onward / onward.sum(axis=-1, keepdims=True)], axis=-1)
        return cls(spec, probabilities, np.zeros(start.shape))

    def updated(self, statistics: np.ndarray) -> Self:
        probabilities = updated_table(self.probabilities, statistics, self.spec.prior, kept=1)
        return replace(self, probabilities=probabilities, occupancy=statistics.sum(axis=-1))

    def count_parameters(self) -> int:
        return int(np.maximum(1, np.count_nonzero(self.probabilities, axis=-1) - 1)[self.occupancy > 0].sum())


@dataclass(frozen=True)
class Entries:
    """Initial-state probabilities: P(the state by which a unit is entered | the unit)."""

    spec: ChainSpec
    probabilities: np.ndarray  # [own state]
    occupancy: np.ndarray
    units: np.ndarray  # [own state] the number of its unit

    @classmethod
    def start(cls, spec: ChainSpec, start: Start) -> Self:
        entries = [np.isin(range(len(shape.successors)), shape.entries) for shape in start.arcs]
        odds = np.concatenate([own * np.where(own.cumsum() == 1, 1, DETOUR) for own in entries])
        units = np.repeat(np.arange(len(entries)), list(map(len, entries)))
        return cls(spec, odds / np.bincount(units, odds)[units], np.zeros(start.shape), units)

    def updated(self, statistics: np.ndarray) -> Self:
        counts = statistics + ROOT_PRIOR * self.probabilities
        return replace(self, probabilities=counts / np.bincount(self.units, counts)[self.units], occupancy=statistics)

    def count_parameters(self) -> int:
        seen = np.bincount(self.units, self.occupancy) > 0
        return int((np.bincount(self.units, self.probabilities > 0) - 1)[seen].sum())
