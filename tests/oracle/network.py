"""The meaning of a topology, in plain Python. It imports nothing from dbnasr, and prefers being obvious to being fast.

A frame's `values` map ("name", 0) to a finite variable's value in this frame, and ("name", -k) to that k before.
"""

import itertools
import math
import re
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from tests.oracle.words import SILENCES, Counts, Words, arcs_of, for_unit, outcome_of


class Place(NamedTuple):
    """Where the chains are."""

    ahead: tuple  # this stretch and those still to come
    positions: tuple  # by chain: which of its units in the stretch it is in, and in which state
    ages: tuple  # by counter, from 1


def both_frames(before, now):
    return {(name, -1): value for name, value in before.items()} | {(name, 0): value for name, value in now.items()}


def parent_of(text):
    name, _, offset = text.removesuffix(")").partition("(")
    return name, int(offset or 0)


def log(probability):
    return math.log(probability) if probability > 0 else -math.inf


def log_sum(terms):
    terms = list(terms)
    top = max(terms, default=-math.inf)
    return top if top == -math.inf else top + math.log(sum(math.exp(term - top) for term in terms))


class Network:
    """A topology as a dict, each chain's {unit: states}, {word: pronunciations}, and {distribution: {field: array}}.

    `parameters` also has the fields of each grown tree, and a Gaussian's `projection`.
    """

    def __init__(self, topology, units, lexicon, parameters, counts=None):
        self.topology, self.parameters, self.variables = topology, parameters, topology["variables"]
        self.words = Words(topology, lexicon, counts or Counts())
        self.chains, self.classes, self.trees, self.counters, self.discretes, self.gaussians, self.classifiers = (
            [name for name, spec in self.variables.items() if spec["type"] == kind]
            for kind in ("chain", "class", "tree", "counter", "discrete", "gaussian", "scores")
        )
        self.parents = {name: self._all_parents(spec) for name, spec in self.variables.items()}
        self.networks = [name for name, spec in self.variables.items() if spec["type"] == "neural"]
        self.endless = not topology.get("transcripts", True)
        self.constants = [name for name in self.discretes if self.variables[name].get("constant")]
        self.functions = [name for name, spec in self.variables.items() if spec["type"] == "function"]
        self.path_functions = [name for name in self.functions if self._is_on_path(name)]
        self.discretes += [name for name in self.functions if name not in self.path_functions]
        self.results, self.evaluate = cache(self._results), cache(self._evaluate)
        self.units = {
            chain: {unit: self._count_states(chain, unit, count) for unit, count in units[chain].items()}
            for chain in self.chains
        }
        self.states = {
            chain: [(unit, state) for unit, count in self.units[chain].items() for state in range(count)]
            for chain in self.chains
        }
        self.class_values = {name: self._class_values(name) for name in self.classes}
        self.positional, self.steps = cache(self._positional), cache(lambda place: list(self._steps(place)))
        self.arcs, self.frames_needed = cache(self._arcs), cache(self._frames_needed)

    def _all_parents(self, spec):
        if "switch" not in spec:
            return [parent_of(text) for text in spec.get("parents", [])]
        listed = [text for case in spec["parents"] if case != "background" for text in case]
        return list(dict.fromkeys(map(parent_of, [*listed, spec["switch"]])))

    def _is_on_path(self, name):
        kind = self.variables[name]["type"]
        if kind == "function":
            return all(not offset and self._is_on_path(parent) for parent, offset in self.parents[name])
        return kind in ("chain", "class", "counter")

    def case(self, name, values):
        """The name of the parameters that hold, or None for a background; and their parents."""
        spec = self.variables[name]
        if "switch" not in spec:
            return name, self.parents[name]
        value = values[spec["switch"], 0]
        if spec["parents"][value] == "background":
            return None, []
        lengths = [-1 if case == "background" else len(case) for case in spec["parents"]]
        key = name if value == lengths.index(max(lengths)) else f"{name}({value})"
        return key, [parent_of(text) for text in spec["parents"][value]]

    def _operand(self, name, value):
        """What an expression sees of a variable's value. -1 stands for a frame before the start."""
        if name in self.chains:
            unit, state = self.states[name][value] if value >= 0 else ("", -2)
            return SimpleNamespace(unit=unit, state=state + 1)
        if name in self.classes:
            spec = self.variables[name]
            labels = [label for label, members in spec["classes"].items() if members != "each"]
            return "" if value < 0 else labels[value] if value < len(labels) else "one state"
        if value >= 0 and name in self.functions:
            return self.results(name)[value]
        return value + (name in self.counters and value >= 0)

    def _evaluate(self, name, parent_values):
        """The tests' own expressions can be run as Python."""
        names = {
            parent + "_before" * -offset: self._operand(parent, value)
            for (parent, offset), value in zip(self.parents[name], parent_values, strict=True)
        }
        text = re.sub(r"\(-(\d)\)", lambda match: "_before" * int(match[1]), self.variables[name]["value"])
        return eval(text, {}, names)

    def _results(self, name):
        ranges = [range(-1 if offset else 0, self.size(parent)) for parent, offset in self.parents[name]]
        results = {self.evaluate(name, choice) for choice in itertools.product(*ranges)}
        return [0, 1] if all(isinstance(result, bool) for result in results) else sorted(results)

    def _path_value(self, name, values):
        if name in values:
            return values[name]
        parent_values = tuple(self._path_value(parent, values) for parent, _ in self.parents[name])
        return self.results(name).index(self.evaluate(name, parent_values))

    def _count_states(self, chain, unit, automatic):
        states = self.variables[chain].get("states", "auto")
        if unit in SILENCES:  # They do not belong to the rest.
            named = states if isinstance(states, dict) else {}
            return for_unit(named | {"rest": self.words.silence["states"]}, unit, None)
        states = for_unit(states, unit, "auto")
        return automatic if states == "auto" else states

    def _arcs(self, chain, unit):
        arcs = for_unit(self.variables[chain].get("arcs", "linear"), unit, "linear")
        arcs = arcs_of(arcs if isinstance(arcs, str) else tuple(arcs), self.units[chain][unit], len(self.chains) > 1)
        return {source: [to for to in targets if to != "out" or not self.endless] for source, targets in arcs.items()}

    def size(self, name):
        if name in self.chains:
            return len(self.states[name])
        if name in self.trees:
            tree = self.parameters.get(name)
            nodes = [*tree["roots"], *tree["branches"].ravel()] if tree else None
            return len({node for node in nodes if node < 0}) if tree else self.size(self.variables[name]["of"])
        if name in self.functions:
            return len(self.results(name))
        spec = self.variables[name]
        if name in self.classes:
            return max(
                len([own for own in spec["classes"].values() if own != "each"]), max(self.class_values[name]) + 1
            )
        return int(np.prod(spec["values"]))

    def _class_values(self, name):
        """By value of its chain. With `each`, the states that no class names follow the classes, one by one."""
        spec, values = self.variables[name], []
        lists = [members for members in spec["classes"].values() if members != "each"]
        unnamed = itertools.repeat(lists.index("rest")) if "rest" in lists else itertools.count(len(lists))
        for unit, state in self.states[spec["of"]]:
            names = [f"{unit}/{state + 1}", unit, *["sil"] * (unit in SILENCES)]
            named = [
                value for own in names for value, members in enumerate(lists) if members != "rest" and own in members
            ]
            values.append(named[0] if named else next(unnamed))
        return values

    def _leaf(self, name, value, unit):
        """A neighbour's number is 0 for silence, and otherwise its place among the chain's units, from 1."""
        if (tree := self.parameters.get(name)) is None:
            return value
        names = [None, *self.units[self.variables[name]["of"]]]
        context, node = (names.index(unit.left), names.index(unit.right), unit.place), tree["roots"][value]
        while node >= 0:
            no, yes = tree["branches"][node]
            node = yes if tree["members"][node][context[tree["asks"][node]]] else no
        return int(-1 - node)

    def _positional(self, place):
        """The values of the chains and of their functions."""
        values, units = {}, {}
        for chain, own, (at, state) in zip(self.chains, place.ahead[0].units, place.positions, strict=True):
            units[chain], values[chain] = own[at], self.states[chain].index((own[at].name, state))
        for name in self.classes:
            values[name] = self.class_values[name][values[self.variables[name]["of"]]]
        for name in self.trees:
            values[name] = self._leaf(name, values[chain := self.variables[name]["of"]], units[chain])
        values |= {name: age - 1 for name, age in zip(self.counters, place.ages, strict=True)}
        return values | {name: self._path_value(name, values) for name in self.path_functions}

    def starts(self, words, lm_weight=1.0):
        """The first places of a sentence, as (place, the choices that lead there, log weight)."""
        plans = self.words.plans(words, lm_weight)
        return [(*step, weight) for stretches, weight in plans for step in self.entering(stretches)]

    def _entries(self, chain, units, at):
        """The positions by which a chain enters one of its units, each with its choices."""
        entries = self.arcs(chain, units[at].name)["in"]
        return [((at, state), [(f"{chain}(entry)", [(chain, 0)], ())] * (len(entries) > 1)) for state in entries]

    def entering(self, stretches):
        pairs = zip(self.chains, stretches[0].units, strict=True)
        for ways in itertools.product(*(self._entries(chain, units, 0) for chain, units in pairs)):
            place = Place(stretches, tuple(position for position, _ in ways), (1,) * len(self.counters))
            yield place, [choice for _, choices in ways for choice in choices]

    def _passed(self, place):
        """By chain: the states of the stretch that are before its own, and those that are after."""
        for chain, units, (at, state) in zip(self.chains, place.ahead[0].units, place.positions, strict=True):
            counts = [self.units[chain][unit.name] for unit in units]
            yield sum(counts[:at]) + state, sum(counts[at:]) - state - 1

    def _free(self, place):
        """The chains that neither wait in their last states nor are held."""
        if self.endless:
            return self.chains
        unfinished = {name: done for name, (done, left) in zip(self.chains, self._passed(place), strict=True) if left}
        lag = self.topology.get("max_lag", math.inf) if len(self.chains) > 1 else math.inf
        return [name for name, done in unfinished.items() if done - min(unfinished.values()) < lag]

    def _exit(self):
        """The table that decides when all chains are in their last states, and its parents."""
        first, kept = self.chains[0], self.discretes + self.counters + self.trees + self.functions
        parents = [(name, back) for name, back in self.parents[first] if name in (kept if back else self.discretes)]
        return first if parents == self.parents[first] else f"{first}(exit)", parents

    def _moves(self, chain, units, position, table, parents):
        """What one chain can do: (its next position, or None past the stretch; its choices)."""
        at, state = position
        targets = self.arcs(chain, units[at].name)[state]
        for target in targets:
            choices = [(table, [(chain, -1), *parents], (outcome_of(state, target, targets),))]
            if target != "out":
                yield (at, target), choices
            elif at + 1 == len(units):
                yield None, choices
            else:
                yield from ((entry, choices + more) for entry, more in self._entries(chain, units, at + 1))

    def _steps(self, place):
        """Each next place (None past the end), with the choices that lead there: (table, its axes, (outcome,))."""
        tables = {name: (name, self.parents[name]) for name in self._free(place)} or {self.chains[0]: self._exit()}
        options = [
            self._moves(chain, units, position, *tables[chain]) if chain in tables else [(position, [])]
            for chain, units, position in zip(self.chains, place.ahead[0].units, place.positions, strict=True)
        ]
        for ways in itertools.product(*options):
            positions, choices = tuple(own for own, _ in ways), [choice for _, own in ways for choice in own]
            if None not in positions:
                yield Place(place.ahead, positions, tuple(self._ages(place, positions))), choices
            elif place.ahead[1:]:
                yield from ((entry, choices + more) for entry, more in self.entering(place.ahead[1:]))
            else:
                yield None, choices

    def _ages(self, place, positions):
        for name, age in zip(self.counters, place.ages, strict=True):
            chain = self.chains.index(self.variables[name]["of"])
            yield min(age + 1, self.size(name)) if positions[chain] == place.positions[chain] else 1

    def _frames_needed(self, place):
        """At least, with this one. It only saves time: in a chain that has `arcs`, a unit counts as one frame."""
        total = 0
        for index, stretch in enumerate(() if self.endless else place.ahead):
            positions = place.positions if index == 0 else [(0, 0)] * len(self.chains)
            total += max(
                sum(
                    self.units[chain][unit.name] - state * (not later) if "arcs" not in self.variables[chain] else 1
                    for later, unit in enumerate(units[at:])
                )
                for chain, units, (at, state) in zip(self.chains, stretch.units, positions, strict=True)
            )
        return total

    def behind(self, name):
        """The discrete variables of the same frame on which a variable depends, directly or through one another."""
        parents = {parent for parent, offset in self.parents[name] if not offset and parent in self.discretes}
        return parents.union(*map(self.behind, parents))

    def log_endings(self, place, now):
        """The ways to end after a frame: one for each value of what the exit needs of the frame that never comes."""
        if self.endless:
            return [0.0]
        names, scores = sorted(self.behind(self.chains[0])), []
        for following, choices in self.steps(place):
            for outcomes in itertools.product(*(range(self.size(name)) for name in names)) if not following else ():
                values = both_frames(now, dict(zip(names, outcomes, strict=True)))
                scores.append(self.log_choices(choices, values) + self.log_outcomes(values, math.inf, names))
        return scores

    def log_choices(self, choices, values):
        return sum(
            log(self.parameters[table]["probabilities"][(*(values[axis] for axis in axes), *outcome)])
            for table, axes, outcome in choices
        )

    def row(self, name, values, time):
        """The name of a discrete or Gaussian variable's parameters, their parents, and the index into them."""
        key, parents = self.case(name, values)
        row = []
        for parent, offset in parents:
            if parent not in self.gaussians:
                row.append(-1 if time + offset < 0 else values[parent, offset])
            elif offset:
                row.append(int(time + offset < 0))
        return key, tuple(parents), tuple(row)

    def log_outcomes(self, values, time, names=None):
        return sum(self._log_outcome(name, values, time) for name in (self.discretes if names is None else names))

    def _log_outcome(self, name, values, time):
        if name in self.constants and time > 0:
            return log(values[name, 0] == values[name, -1])
        key, _, row = self.row(name, values, time)
        if name in self.functions:
            return log(self.results(name)[values[name, 0]] == self.evaluate(name, row))
        return log(self.parameters[key]["probabilities"][(*row, values[name, 0])])

    def width(self, name):
        return self.parameters[name]["means"].shape[-1]

    def component(self, chosen, component):
        """Its weight, mean and dense covariance, and by continuous parent (regression, first-frame stand-in)."""
        key, parents, row = chosen
        arrays, at = self.parameters[key], (*row, component)
        variance, links, start = arrays["variances"][at], {}, 0
        for parent in parents:
            if parent[0] in self.gaussians:
                columns = slice(start, start := start + self.width(parent[0]))
                links[parent] = arrays["regression"][at][:, columns], arrays["centre"][columns]
        return arrays["weights"][at], arrays["means"][at], variance if variance.ndim == 2 else np.diag(variance), links
