"""What all kinds of variable share: how they are declared, and what the engine asks of their distributions."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol, Self

import msgspec
import numpy as np

from dbnasr.model.arcs import UnitArcs

Count = Annotated[int, msgspec.Meta(ge=1, le=100_000)]
Amount = Annotated[float, msgspec.Meta(ge=0, le=1e9)]
Columns = Annotated[tuple[Count | str, ...], msgspec.Meta(min_length=1)]  # counted from 1; `11-20` is a range

BACKGROUND = "background"  # in place of one of a switch's lists of parents


class Ref(NamedTuple):
    """A variable in this frame, or `lag` frames before it."""

    name: str
    lag: int = 0

    @property
    def previous(self) -> bool:
        """Whether it is of an earlier frame."""
        return self.lag > 0

    @classmethod
    def parse(cls, text: str) -> "Ref":
        match = re.fullmatch(r"(.*?)\s*\(\s*-\s*([1-9][0-9]{0,2})\s*\)", text)
        return cls(match[1], int(match[2])) if match else cls(text)

    def __str__(self) -> str:
        return f"{self.name}(-{self.lag:d})" if self.previous else self.name


class BadKey(Exception):
    """What a variable finds wrong with itself: the key, the problem and the remedy. The topology adds the line."""


ValueNames = Callable[[str], list[str]]  # the names of a finite variable's values


class Variable(msgspec.Struct, tag_field="type", frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One entry under `variables`. The rest of the package asks these questions of it, and not which kind it is."""

    virtual: ClassVar[bool] = False  # whether it is only evidence about its parent, with no value of its own
    first_value: ClassVar[int] = 0  # the label of the first, if its values are plain numbers

    @property
    def refs(self) -> tuple[Ref, ...]:
        """The parents, as listed."""
        return tuple(map(Ref.parse, getattr(self, "parents", ())))

    @property
    def learns(self) -> bool:
        """Whether training changes its parameters."""
        return getattr(self, "learn", True)

    @property
    def has_given_table(self) -> bool:
        """Whether the topology gives its `probabilities`."""
        return getattr(self, "probabilities", None) is not None

    @property
    def is_kept(self) -> bool:
        """Whether it keeps the parameters of the model of `--init`."""
        return not self.learns and not self.has_given_table

    @property
    def size_in_words(self) -> str:
        """How large it is, in two or three words."""
        return str(self.__struct_config__.tag)

    @property
    def is_seeded(self) -> bool:
        """Whether its training may draw random numbers."""
        return hasattr(self, "stream")

    @property
    def size(self) -> int:
        """How many values it takes, where its keys alone decide that. 1 if it is continuous."""
        return 1

    def arrows(self, name: str) -> tuple[Ref, ...]:
        """The parents, with the implicit ones, such as a chain's own last state."""
        return self.refs

    def check(self, name: str, finite: Collection[str]) -> None:
        """Raise `BadKey` if its keys contradict each other, or the kinds of its parents."""

    def row_size(self, name: str, width: int, continuous: dict[Ref, int], labels: ValueNames) -> int:
        """About how many numbers a row of its parameters has, given its own and its continuous parents' columns.

        Raises `BadKey` if the keys do not fit those columns.
        """
        return 2


class Function(Variable, frozen=True, kw_only=True):
    """A variable that its parents decide. It has no parameters."""

    in_context: ClassVar[bool] = False  # whether the neighbouring units matter too


class ChainFunction(Function, frozen=True, kw_only=True):
    """A variable that one chain's path decides."""

    of: str

    @property
    def refs(self) -> tuple[Ref, ...]:
        return (Ref(self.of),)


class Observable(Variable, frozen=True, kw_only=True):
    """A variable that a stream can give.

    With a `switch`, `parents` has a list for each of the switch's values, and each such `case` has a distribution.
    """

    stream: str | None = None
    columns: Columns | None = None
    parents: tuple[str | tuple[str, ...], ...] = ()
    switch: str | None = None
    learn: bool = True

    @property
    def refs(self) -> tuple[Ref, ...]:
        """With a switch: the parents of all cases, and then the switch."""
        if self.switch is None:
            return tuple(Ref.parse(text) for text in self.parents if isinstance(text, str))
        listed = [text for parents in self.parents if not isinstance(parents, str) for text in parents]
        return tuple(dict.fromkeys(map(Ref.parse, [*listed, self.switch])))

    @property
    def has_background(self) -> bool:
        return self.switch is not None and BACKGROUND in self.parents

    def has_parameters(self, value: int) -> bool:
        """Whether the case of one value of the switch has a distribution."""
        if self.virtual and not self.parents[value]:  # With nothing to classify, the scaled likelihood is 1.
            return False
        return self.parents[value] != BACKGROUND

    def case(self, value: int) -> Self:
        """The variable as it is under one value of its switch."""
        parents = self.parents[value] if self.has_parameters(value) else ()
        return msgspec.structs.replace(self, switch=None, parents=parents)

    def is_measured(self, sample: np.ndarray) -> bool:
        """Whether these frames are measurements, among which a far value is a fault, and not labels."""
        return True

    def enlarged(self, factor: float) -> dict[str, int]:
        """The keys that give it so many times the parameters, if there are any."""
        return {}


class UnorderedUnit(NamedTuple):
    """A unit that is not left to right, on one axis of a distribution.

    Were its states to start alike, they would get the same statistics and stay alike: a saddle of the likelihood.
    """

    axis: int
    size: int  # its number of states
    values: list[int]  # those on the axis that stand for its states: one each, or several under a tree
    states: list[int]  # for each of those values: the state, counted from 0 within the unit
    strength: float  # up to 1: how far to move them apart


@dataclass(frozen=True)
class FlatStart:
    """What a flat start knows of one variable."""

    axes: tuple[Ref, ...]  # the parents that choose a row of parameters
    shape: tuple[int, ...]  # how many values each of them takes
    latent: frozenset[str]  # the variables that training never observes
    continuous: frozenset[str]  # the Gaussian ones
    name: str  # of the variable
    samples: dict[str, np.ndarray]  # by variable: some of its observed frames, [frames, columns]
    random: np.random.Generator
    leaving_probability: float  # for a chain: of a state
    arcs: tuple[UnitArcs, ...] = ()  # for a chain: those of each unit
    unordered: tuple[UnorderedUnit, ...] = ()
    tabulation: Any = None  # for a function: its `Tabulation`

    @property
    def has_latent_parent(self) -> bool:
        return max(self.latent_shape, default=1) > 1

    @property
    def latent_shape(self) -> tuple[int, ...]:
        """`shape`, with 1 on the axes that are not latent: noise of this shape parts latent values, and only them."""
        return tuple(size if ref.name in self.latent else 1 for ref, size in zip(self.axes, self.shape, strict=True))


class Distribution(Protocol):
    """The parameters of one variable: a frozen dataclass of its `spec` and of arrays, which the model file keeps.

    A row is one combination of the values on its axes, numbered in C order.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def spec(self) -> Any: ...

    @property
    def occupancy(self) -> np.ndarray:
        """[*axes] the frames that each row got in the last iteration."""

    @classmethod
    def start(cls, spec: Any, start: FlatStart) -> Self:
        """The flat start."""

    def updated(self, statistics: np.ndarray) -> Self:
        """The M-step, which never lowers the expected log-likelihood."""

    def count_parameters(self) -> int:
        """The free parameters in the rows that training reached."""


class Emission(Distribution, Protocol):
    """A distribution with discrete parents only. These methods are all that the engine needs to run it."""

    def observe(self, frames: np.ndarray) -> np.ndarray:
        """Finite frames [frames, columns] as the values [..., frames] that the next two take."""

    def log_densities(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """[rows, frames]"""

    def statistics(self, rows: np.ndarray, values: np.ndarray, occupancy: np.ndarray) -> np.ndarray:
        """What `updated` takes, summed over the triples of a row, a value and its occupancy."""

    def moments(self) -> np.ndarray:
        """For `infer`: E[x] and E[x²], [2, rows, columns]. A finite variable gives them by value, not by row.

        Virtual evidence needs none.
        """


def array_fields(kind: type[Distribution]) -> list[str]:
    """The names of a distribution's arrays."""
    return [key for key in kind.__dataclass_fields__ if key != "spec"]


def column_indices(columns: Sequence[int | str] | None, width: int) -> np.ndarray:
    """The chosen columns, counted from 0. A ValueError says what is wrong with them."""
    chosen: list[int] = []
    for entry in columns or [f"1-{width}"]:
        match = re.fullmatch(r"([0-9]{1,6})(?:\s*-\s*([0-9]{1,6}))?", str(entry))
        first = int(match[1]) if match else 0
        last = int(match[2]) if match and match[2] else first
        if not 1 <= first <= last <= width:
            raise ValueError(f"'{entry}' is not a column, or a range such as 2-5, within 1-{width}")
        chosen += range(first - 1, last)
        if len(set(chosen)) < len(chosen):
            raise ValueError(f"'{entry}' repeats a column")
    return np.array(chosen)
