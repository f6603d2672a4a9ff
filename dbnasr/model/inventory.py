"""The values of a topology's variables, once the units of its chains are known."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np

from dbnasr.data.words.lexicon import SILENCES
from dbnasr.model.arcs import UnitArcs, unit_arcs_of
from dbnasr.model.chain import REST, entry_for
from dbnasr.model.classes import Classes, ClassSpec, classify
from dbnasr.model.expression import Operand
from dbnasr.model.function import FunctionSpec, OperandValues, Tabulation, tabulate
from dbnasr.model.topology import Topology
from dbnasr.model.topology_checks import check_case_count
from dbnasr.model.tree import QUIET, Tree, TreeSpec
from dbnasr.model.variable import Ref
from dbnasr.support.errors import suggest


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
        """Refuse classes, arcs, functions, switches and mixtures that do not fit the units. Computing them raises."""
        _ = self.classes
        _ = self.arcs
        for name in self.topology.named(FunctionSpec):
            self.tabulation(name)
        for name, spec in self.topology.switched.items():
            check_case_count(self.topology, name, self.size(str(spec.switch)))
        for name in self.topology.gaussians:
            self.mixture_sizes(name)

    @cached_property
    def arcs(self) -> dict[str, dict[str, UnitArcs]]:
        """By chain: each unit's arcs."""
        return {chain: {unit: self._unit_arcs(chain, unit) for unit in units} for chain, units in self.units.items()}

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

    def tabulation(self, name: str) -> Tabulation:
        """A function's table. A parent from an earlier frame has one more value, for before the utterance's start."""
        if name not in self._tabulations:
            spec = cast(FunctionSpec, self.topology.variables[name])
            shape = tuple(self.size(ref.name) + (1 if ref.previous else 0) for ref in spec.refs)
            expression = spec.expression
            columns = tuple(map(self._operand_values, expression.operands))
            names = dict.fromkeys(value for column in columns for value in column if isinstance(value, str))
            for quoted in expression.quoted:
                if quoted not in names:
                    problem = f"the expression names '{quoted}', which is no unit or class of its parents"
                    raise self.topology.error(name, "value", problem, suggest(quoted, filter(None, names)))
            try:
                self._tabulations[name] = tabulate(spec, shape, columns)
            except ValueError as error:
                raise self.topology.error(name, "value", *error.args) from None
        return self._tabulations[name]

    @cached_property
    def _tabulations(self) -> dict[str, Tabulation]:
        return {}

    def _operand_values(self, operand: Operand) -> OperandValues:
        """What an operand is for each value of its parent. Before the start, a name is "" and a number is -1."""
        name = operand.parent.name
        values: list[int | str]
        if operand.attribute == "unit":
            values = [unit for unit, count in self.units[name].items() for _ in range(count)]
        elif operand.attribute == "state":
            values = [state + 1 for count in self.units[name].values() for state in range(count)]
        elif name in self.classes:
            values = list(self.labels(name))
        else:
            values = [int(label) for label in self.labels(name)]
        if operand.parent.previous:
            values.append("" if isinstance(values[0], str) else -1)
        return tuple(values)

    def with_path_functions(self, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Some columns of values by variable, and those of the `path_functions` that follow from them."""
        values = dict(values)
        for name in self.topology.path_functions:
            parents = [ref.name for ref in self.topology.parents[name]]
            if values.keys() >= set(parents):
                values[name] = self.tabulation(name).values[tuple(values[parent] for parent in parents)]
        return values

    def values_in_state(self, name: str, state: int) -> list[int]:
        """The values that a chain, a class or a tree can take in one state of the chain."""
        if name in self.classes:
            return [int(self.classes[name].values[state])]
        if name in self.trees:
            return self.trees[name].leaves_under(self.trees[name].roots[state])
        return [state]

    def mixture_sizes(self, distribution: str) -> np.ndarray:
        """The components that `mixtures` asks for, in a shape that broadcasts to a Gaussian distribution's rows.

        Units are told by the first parent that is a chain, a tree or a class. A row of several units gets the most.
        """
        topology = self.topology
        name = topology.owner(distribution)
        spec = topology.gaussians[name]
        if not isinstance(spec.mixtures, dict):
            return np.array(spec.mixtures)
        axes = topology.axes[distribution]
        by_units = [ref for ref in axes if not ref.previous and ref.name in (*self.units, *self.classes, *self.trees)]
        if not by_units and distribution != name:
            return np.array(spec.mixtures_of(REST))
        if not by_units or by_units[0] in map(Ref.parse, spec.shared_weights):
            problem = f"`mixtures` goes by unit, but no parent gives {name} mixture weights for each unit"
            raise topology.error(name, "mixtures", problem, "Give one number, or a chain as a parent.")
        parent = by_units[0].name
        chain = parent if parent in self.units else topology.chain_of(parent)
        used_entries = {REST, *(entry_for(spec.mixtures, unit) for unit in self.units[chain])}
        for entry in spec.mixtures:
            if entry not in used_entries:
                remedy = suggest(entry, [*self.units[chain], REST])
                raise topology.error(name, "mixtures", f"`mixtures` names the unknown unit '{entry}'", remedy)
        sizes = np.ones(self.size(parent), np.int64)
        for unit, states in self.states[chain].items():
            values = [value for state in states for value in self.values_in_state(parent, state)]
            sizes[values] = np.maximum(sizes[values], spec.mixtures_of(unit))
        return sizes.reshape([-1 if ref == by_units[0] else 1 for ref in axes])

    def labels(self, name: str) -> list[str]:
        """A name for each value of a variable. A chain's are `unit/state`, and a tree's `unit/state/leaf`, from 1."""
        if name in self.classes:
            return self.classes[name].labels
        if name in self.units:
            return [f"{unit}/{state + 1}" for unit, count in self.units[name].items() for state in range(count)]
        if name in self.trees:
            return self._leaf_labels(name)
        if name in self.topology.named(FunctionSpec):
            return [str(result) for result in self.tabulation(name).results]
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
        if name in self.topology.named(FunctionSpec):
            return len(self.tabulation(name).results)
        return self.topology.variables[name].size

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """By distribution: the length of each axis. That of a `name(-k)` ends with a value for before the start."""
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
            return max(len(targets) for arcs in self.arcs[name].values() for targets in arcs.successors)
        return self.size(name)

    def _leaf_labels(self, name: str) -> list[str]:
        tree = self.trees[name]
        state_labels = self.labels(self.topology.chain_of(name))
        labels: dict[int, str] = {}
        for root, state in zip(tree.roots, state_labels, strict=True):
            for number, leaf in enumerate(tree.leaves_under(root), 1):
                labels.setdefault(leaf, f"{state}/{number}")
        return [labels.get(leaf, str(leaf)) for leaf in range(tree.size)]

    def _unit_arcs(self, chain: str, unit: str) -> UnitArcs:
        spec = self.topology.chains[chain]
        try:
            endless = not self.topology.spec.transcripts
            return unit_arcs_of(spec.arcs_of(unit), self.units[chain][unit], len(self.units) > 1, endless)
        except ValueError as error:
            problem, remedy = error.args
            keys = "variables", chain, "arcs", spec.key_of("arcs", unit) or REST
            raise self.topology.config.error(keys, f"in the unit '{unit}', {problem}", remedy) from None
