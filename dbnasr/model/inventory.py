"""The values of a topology's variables, once the units of its chains are known."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dbnasr.data.words.lexicon import SILENCES
from dbnasr.model.arcs import Shape, shape_of
from dbnasr.model.chain import REST
from dbnasr.model.classes import Classes, ClassSpec, classify
from dbnasr.model.topology import Topology
from dbnasr.model.tree import QUIET, Tree, TreeSpec
from dbnasr.model.variable import Ref


@dataclass(frozen=True)
class Inventory:
    """A chain's values are the states of its units, numbered in the order of `units`."""

    topology: Topology
    units: dict[str, dict[str, int]]  # by chain: each unit's number of states
    grown: dict[str, Tree] = field(default_factory=dict)  # by tree variable, once it has questions

    @cached_property
    def states(self) -> dict[str, dict[str, range]]:
        """By chain: each unit's values."""
        states: dict[str, dict[str, range]] = {}
        for chain, units in self.units.items():
            states[chain] = {}
            first = 0
            for unit, count in units.items():
                states[chain][unit] = range(first, first + count)
                first += count
        return states

    def states_of(self, chain: str, units: Iterable[str]) -> list[int]:
        """The values of those of the units that a chain has."""
        return [state for unit in units for state in self.states[chain].get(unit, ())]

    def check(self) -> None:
        """Refuse classes and arcs that do not fit the units. Working them out is what finds the faults."""
        _ = self.classes
        _ = self.arcs

    @cached_property
    def arcs(self) -> dict[str, dict[str, Shape]]:
        """By chain: each unit's arcs."""
        return {chain: {unit: self._shape(chain, unit) for unit in units} for chain, units in self.units.items()}

    @cached_property
    def neighbours(self) -> dict[str, dict[str, int]]:
        """By chain: each unit's number as a context of other units."""
        return {
            chain: {unit: QUIET if unit in SILENCES else number for number, unit in enumerate(units, QUIET + 1)}
            for chain, units in self.units.items()
        }

    @cached_property
    def trees(self) -> dict[str, Tree]:
        return {
            name: self.grown.get(name) or Tree.ungrown(self.size(self.topology.chain_of(name)))
            for name in self.topology.named(TreeSpec)
        }

    @cached_property
    def classes(self) -> dict[str, Classes]:
        classes = {}
        for name, spec in self.topology.variables.items():
            try:
                if isinstance(spec, ClassSpec):
                    classes[name] = classify(name, spec, self.states[spec.of])
            except ValueError as error:
                raise self.topology.error(name, "classes", *error.args) from None
        return classes

    def labels(self, name: str) -> list[str]:
        """A name for each value of a variable. A chain's are `unit/state`, and a tree's `unit/state/leaf`, from 1."""
        if name in self.classes:
            return self.classes[name].labels
        if name in self.units:
            return [f"{unit}/{state + 1}" for unit, count in self.units[name].items() for state in range(count)]
        if name in self.trees:
            return self._leaf_labels(name)
        first = self.topology.variables[name].first_value
        return [str(first + value) for value in range(self.size(name))]

    def size(self, name: str) -> int:
        """How many values a variable takes; 1 if it is continuous."""
        if name in self.units:
            return sum(self.units[name].values())
        if name in self.topology.named(ClassSpec):
            return len(self.classes[name].labels)
        if name in self.topology.named(TreeSpec):
            return self.trees[name].size
        return self.topology.variables[name].size

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """By distribution: the length of each axis. That of a `name(-1)` ends with a value for the first frame."""
        transitions = {*self.topology.chains, self.topology.exit}  # No transition leads into the first frame.
        shapes = {}
        for name, axes in self.topology.axes.items():
            first_frame_values = 0 if name in transitions else 1
            shapes[name] = tuple(self.size(ref.name) + (first_frame_values if ref.previous else 0) for ref in axes)
        return shapes

    def rows(self, name: str, values: dict[Ref, np.ndarray]) -> np.ndarray:
        """The row of a distribution that the values choose. Rows are linear in them, and an absent one counts as 0."""
        shape = self.shapes[name]
        rows = np.zeros((), np.int64)
        for axis, ref in enumerate(self.topology.axes[name]):
            if ref in values:
                stride = np.int64(math.prod(shape[axis + 1 :]))
                rows = rows + values[ref] * stride
        return rows

    def outcomes(self, table: str) -> int:
        """The length of the axis that a table's probabilities have beyond its rows; 1 if they have none."""
        if table in self.topology.entries.values():
            return 1
        name = self.topology.owner(table)
        if name in self.units:
            return max(len(targets) for shape in self.arcs[name].values() for targets in shape.successors)
        return self.size(name)

    def _leaf_labels(self, name: str) -> list[str]:
        tree = self.trees[name]
        state_labels = self.labels(self.topology.chain_of(name))
        labels: dict[int, str] = {}
        for root, state in zip(tree.roots, state_labels, strict=True):
            for number, leaf in enumerate(tree.leaves_under(root), 1):
                labels.setdefault(leaf, f"{state}/{number}")
        return [labels.get(leaf, str(leaf)) for leaf in range(tree.size)]

    def _shape(self, chain: str, unit: str) -> Shape:
        spec = self.topology.chains[chain]
        try:
            return shape_of(spec.arcs_of(unit), self.units[chain][unit], one_exit=len(self.units) > 1)
        except ValueError as error:
            problem, remedy = error.args
            keys = "variables", chain, "arcs", spec.key_of("arcs", unit) or REST
            raise self.topology.config.error(keys, f"in the unit '{unit}', {problem}", remedy) from None
