"""Discrete variables: a table of outcomes, observed through a codebook or latent."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Annotated, Self

import msgspec
import numpy as np

from dbnasr.model.codebook import learn_prototypes, nearest
from dbnasr.model.given_tables import GivenTable, as_numbers, check_table
from dbnasr.model.table import Table, updated_table
from dbnasr.model.variable import Amount, BadKey, FlatStart, Observable, Ref, ValueNames

MAX_CODEWORDS = 4096  # of one codebook
MAX_VALUES = 1 << 16  # of a product of several

Size = Annotated[int, msgspec.Meta(ge=2, le=MAX_CODEWORDS)]
StreamValue = Annotated[float, msgspec.Meta(ge=-3e38, le=3e38)]  # within float32


class DiscreteSpec(Observable, tag="discrete", frozen=True, kw_only=True):
    """A table over `values` outcomes. A list of sizes makes a product codebook."""

    values: Size | Annotated[tuple[Size, ...], msgspec.Meta(min_length=1, max_length=8)]
    reserve: StreamValue | None = None  # the value that has outcome 0 to itself
    prior: Amount | None = None  # by default half as many frames as there are values, and at least 5
    constant: bool = False  # whether it keeps one value through an utterance
    probabilities: GivenTable = None  # With a switch: one row for all cases, or a row or a table for each.

    def __post_init__(self) -> None:
        msgspec.structs.force_setattr(self, "probabilities", as_numbers(self.probabilities))

    def arrows(self, name: str) -> tuple[Ref, ...]:
        return (Ref(name, lag=1), *self.refs) if self.constant else self.refs

    def case(self, value: int) -> Self:
        spec = super().case(value)
        return msgspec.structs.replace(spec, probabilities=self.probabilities[value]) if self._by_case else spec

    @property
    def _by_case(self) -> bool:
        """Whether `probabilities` has an entry for each value of a switch."""
        given = self.probabilities
        return bool(self.switch and isinstance(given, tuple) and given and isinstance(given[0], tuple))

    @property
    def sizes(self) -> tuple[int, ...]:
        return (self.values,) if isinstance(self.values, int) else self.values

    @property
    def size(self) -> int:
        return math.prod(self.sizes)

    @property
    def size_in_words(self) -> str:
        values = f"{' × '.join(map(str, self.sizes))} values"
        return f"{values}, constant" if self.constant else values

    def check(self, name: str, finite: Collection[str]) -> None:
        for key in "columns", "reserve":
            if getattr(self, key) is not None and not self.stream:
                raise BadKey(key, f"{name} has `{key}` but no stream", "Add a stream, or remove it.")
        if self.reserve is not None and len(self.sizes) > 1:
            raise BadKey("reserve", "a product codebook cannot reserve a value", "Give one size.")
        if self.size > MAX_VALUES:
            raise BadKey("values", f"{name} has {self.size:,} values", f"Use at most {MAX_VALUES:,}.")
        if self.probabilities is not None:
            self._check_probabilities(name)

    def _check_probabilities(self, name: str) -> None:
        if self._by_case and len(self.probabilities) != len(self.parents):
            problem = f"{name} has {len(self.probabilities)} table(s) for {len(self.parents)} lists of parents"
            raise BadKey("probabilities", problem, "Give one row for all, or a table for each value of the switch.")
        for given in self.probabilities if self._by_case else [self.probabilities]:
            try:
                outcomes = check_table(given).shape[-1]
            except ValueError as error:
                raise BadKey("probabilities", *error.args) from None
            if outcomes != self.size:
                problem = f"a row of `probabilities` has {outcomes} number(s), and {name} has {self.size} values"
                raise BadKey("probabilities", problem, "Give one number for each value.")

    def row_size(self, name: str, width: int, continuous: dict[Ref, int], labels: ValueNames) -> int:
        if width % len(self.sizes):
            problem = f"{name} has {width} column(s), which {len(self.sizes)} codebooks cannot share equally"
            raise BadKey("values", problem, "Choose `columns` to fit, or give one size.")
        return self.size

    def is_measured(self, sample: np.ndarray) -> bool:
        return len(np.unique(sample, axis=0)) > self.size

    def enlarged(self, factor: float) -> dict[str, int]:
        return {"values": min(MAX_CODEWORDS, math.ceil(factor * self.size))} if len(self.sizes) == 1 else {}


@dataclass(frozen=True)
class Discrete(Table):
    """P(outcome | discrete parents)."""

    spec: DiscreteSpec
    probabilities: np.ndarray  # [*axes, values]
    occupancy: np.ndarray
    prototypes: np.ndarray  # [values, columns], in the stream's units; no columns if latent
    scale: np.ndarray  # [columns] the unit in which distances are measured

    @classmethod
    def start(cls, spec: DiscreteSpec, start: FlatStart) -> Self:
        # The codebook draws first, so that it is the same under any parents, and likelihoods can be compared.
        sample = start.samples.get(start.name, np.zeros((0, 0)))
        prototypes, scale = _codebook(spec, sample, start.random)
        return cls(spec, _first_table(spec, start), np.zeros(start.shape), prototypes, scale)

    def observe(self, frames: np.ndarray) -> np.ndarray:
        """[frames] the outcome of each: its nearest prototype."""
        reserved = int(self.spec.reserve is not None)
        learnt = self.prototypes[reserved:]
        centre = np.median(learnt, axis=0)  # Near most prototypes, however far a few are, which keeps the precision.
        codes = reserved + nearest((frames - centre) / self.scale, (learnt - centre) / self.scale)
        if reserved:
            codes[(frames == np.float32(self.spec.reserve)).all(axis=1)] = 0
        return codes

    def moments(self) -> np.ndarray:
        return np.array([self.prototypes, self.prototypes**2])

    def updated(self, statistics: np.ndarray) -> Self:
        prior = max(5.0, self.spec.size / 2) if self.spec.prior is None else self.spec.prior
        probabilities = updated_table(self.probabilities, statistics, prior)
        return replace(self, probabilities=probabilities, occupancy=statistics.sum(axis=-1))

    def count_parameters(self) -> int:
        free_per_row = np.count_nonzero(self.probabilities, axis=-1) - 1
        return int(np.sum(free_per_row * (self.occupancy > 0)))


def _first_table(spec: DiscreteSpec, start: FlatStart) -> np.ndarray:
    """Uniform, but for the noise without which the values of a latent variable would stay alike."""
    table = np.ones((*start.shape, spec.size))
    itself = Ref(start.name, lag=1)
    if start.name in start.latent:
        table *= np.exp(0.1 * start.random.standard_normal(table.shape))
        if itself in start.axes:  # A context is expected to last.
            lasting = 1 + 2 * spec.size * np.eye(spec.size + 1, spec.size)
            np.moveaxis(table, start.axes.index(itself), -2)[...] *= lasting
    elif start.has_latent_parent:
        table *= np.exp(0.5 * start.random.standard_normal((*start.latent_shape, spec.size)))
    for unit in start.unordered:
        tilt = np.exp(0.5 * unit.strength * start.random.standard_normal((unit.size, spec.size)))
        np.moveaxis(table, unit.axis, -2)[..., unit.values, :] *= tilt[unit.states]
    return table / table.sum(axis=-1, keepdims=True)


def _codebook(spec: DiscreteSpec, sample: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The prototypes, and the scale of each column."""
    sizes = spec.sizes
    width = sample.shape[1]
    if spec.reserve is not None:
        sizes = (spec.size - 1,)
        sample = sample[(sample != np.float32(spec.reserve)).any(axis=1)]
    if not sample.size:
        return np.full((spec.size, width), spec.reserve or 0.0), np.ones(width)
    deviation = sample.std(axis=0)
    scale = np.where(deviation > 0, deviation, 1.0)
    prototypes = learn_prototypes(sample / scale, sizes, random) * scale
    if spec.reserve is not None:
        prototypes = np.vstack([np.full(width, spec.reserve), prototypes])
    return prototypes, scale
