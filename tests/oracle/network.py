"""The meaning of a topology, in plain Python. It imports nothing from dbnasr, and prefers being obvious to being fast.

A frame's `values` map ("name", 0) to a finite variable's value in this frame, and ("name", -1) to that in the last.
"""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np

STAY, MOVE = 0, 1


class Stretch(NamedTuple):
    """What the chains walk through from one meeting to the next."""

    word: str | None  # None in a silence
    opens: bool  # whether the word or the silence starts here
    walks: tuple  # by chain: its values, in order
    last: bool = False  # whether it is the silence at the end, and not that at the start


class Place(NamedTuple):
    """Where the chains are."""

    ahead: tuple  # this stretch and those still to come
    positions: tuple  # by chain


def both_frames(before, now):
    return {(name, -1): value for name, value in before.items()} | {(name, 0): value for name, value in now.items()}


def log(probability):
    return math.log(probability) if probability > 0 else -math.inf


def log_sum(terms):
    terms = list(terms)
    top = max(terms, default=-math.inf)
    return top if top == -math.inf else top + math.log(sum(math.exp(term - top) for term in terms))


class Network:
    """A topology as a dict, each chain's {unit: states}, {word: pronunciations}, and {distribution: {field: array}}."""

    def __init__(self, topology, units, lexicon, parameters):
        self.topology, self.units, self.lexicon, self.parameters = topology, units, lexicon, parameters
        self.variables = topology["variables"]
        self.chains, self.classes, self.discretes, self.gaussians = (
            [name for name, spec in self.variables.items() if spec["type"] == kind]
            for kind in ("chain", "class", "discrete", "gaussian")
        )
        self.classifiers = [name for name, spec in self.variables.items() if spec["type"] == "scores"]
        self.parents = {
            name: [(text.removesuffix("(-1)"), -text.endswith("(-1)")) for text in spec.get("parents", [])]
            for name, spec in self.variables.items()
        }
        self.states = {
            chain: [(unit, state) for unit, count in units[chain].items() for state in range(count)]
            for chain in self.chains
        }
        self.positional, self.steps = cache(self._positional), cache(lambda place: list(self._steps(place)))

    def size(self, name):
        if name in self.chains:
            return len(self.states[name])
        spec = self.variables[name]
        return len(spec["classes"]) if name in self.classes else int(np.prod(spec["values"]))

    def plans(self, words):
        """Each choice of silences and pronunciations for a sentence, as (stretches, log probability)."""
        silence = self.topology.get("silence", "optional")
        if isinstance(silence, str):
            silence = {"ends": silence, "between": "none" if silence == "none" else "optional"}
        first, last = ("sil_start", "sil_end") if silence.get("own_ends") else ("sil", "sil")
        slots = [self._pauses(first, silence.get("ends", "optional"))]
        for index, word in enumerate(words):
            if index:
                slots.append(self._pauses("sil", silence.get("between", "optional")))
            slots.append(self._pronunciations(word))
        slots.append(self._pauses(last, silence.get("ends", "optional"), last=True))
        chance = -sum(math.log(len(slot)) for slot in slots)
        return [(sum(choice, ()), chance) for choice in itertools.product(*slots) if any(choice)]

    def _pauses(self, unit, presence, last=False):
        if presence == "none":
            return [()]
        pause = (Stretch(None, True, tuple(self._walk(chain, [unit]) for chain in self.chains), last),)
        return [pause] if presence == "required" else [pause, ()]

    def _pronunciations(self, word):
        by_phone = [self.variables[chain]["unit"] == "phone" for chain in self.chains]
        choices = []
        for phones in self.lexicon[word] if any(by_phone) else [[word]]:
            parts = [[phone] for phone in phones] if self.topology.get("meet") == "unit" else [phones]
            walks = [
                tuple(self._walk(chain, part if by_phone[at] else [word]) for at, chain in enumerate(self.chains))
                for part in parts
            ]
            choices.append(tuple(Stretch(word, index == 0, walk) for index, walk in enumerate(walks)))
        return choices

    def _walk(self, chain, units):
        return tuple(value for unit in units for value, (own, _) in enumerate(self.states[chain]) if own == unit)

    def entry(self, stretches):
        return Place(stretches, (0,) * len(self.chains))

    def _positional(self, place):
        """The values of the chains and the classes."""
        walks = zip(self.chains, place.ahead[0].walks, place.positions, strict=True)
        values = {chain: walk[position] for chain, walk, position in walks}
        for name in self.classes:
            chain = self.variables[name]["of"]
            values[name] = self._class_of(self.states[chain][values[chain]][0], self.variables[name]["classes"])
        return values

    def _class_of(self, unit, classes):
        unit, lists = "sil" if unit in ("sil_start", "sil_end") else unit, list(classes.values())
        named = [value for value, units in enumerate(lists) if units != "rest" and unit in units]
        return named[0] if named else lists.index("rest")

    def finished(self, place):
        """By chain: whether it is at its last state."""
        return [at == len(walk) - 1 for walk, at in zip(place.ahead[0].walks, place.positions, strict=True)]

    def free(self, place):
        """The chains that neither wait nor are held, by number."""
        unfinished = [chain for chain, done in enumerate(self.finished(place)) if not done]
        slowest = min(place.positions[chain] for chain in unfinished)
        lag = self.topology.get("max_lag", math.inf)
        return [chain for chain in unfinished if place.positions[chain] - slowest < lag]

    def _steps(self, place):
        """Each next place (None past the end), with the choices that lead there: (table, its axes, outcome)."""
        if all(self.finished(place)):
            first = self.chains[0]
            parents = [parent for parent in self.parents[first] if parent[0] in self.discretes]
            table, axes = first if parents == self.parents[first] else f"{first}(exit)", [(first, -1), *parents]
            yield place, [(table, axes, STAY)]
            yield self.entry(place.ahead[1:]) if place.ahead[1:] else None, [(table, axes, MOVE)]
            return
        free = self.free(place)
        for outcomes in itertools.product((STAY, MOVE), repeat=len(free)):
            positions, choices = list(place.positions), []
            for chain, outcome in zip(free, outcomes, strict=True):
                positions[chain] += outcome
                name = self.chains[chain]
                choices.append((name, [(name, -1), *self.parents[name]], outcome))
            yield Place(place.ahead, tuple(positions)), choices

    def behind(self, name):
        """The discrete variables of the same frame on which a variable depends, directly or through one another."""
        parents = {parent for parent, offset in self.parents[name] if not offset and parent in self.discretes}
        return parents.union(*map(self.behind, parents))

    def log_endings(self, place, now):
        """The ways to end after a frame: one for each value of what the exit needs of the frame that never comes."""
        names, scores = sorted(self.behind(self.chains[0])), []
        for following, choices in self.steps(place):
            for outcomes in itertools.product(*(range(self.size(name)) for name in names)) if not following else ():
                values = both_frames(now, dict(zip(names, outcomes, strict=True)))
                scores.append(self.log_choices(choices, values) + self.log_outcomes(values, False, names))
        return scores

    def log_choices(self, choices, values):
        return sum(
            log(self.parameters[table]["probabilities"][(*(values[axis] for axis in axes), outcome)])
            for table, axes, outcome in choices
        )

    def row(self, name, values, first):
        """The index into a discrete or Gaussian variable's parameters."""
        row = []
        for parent, offset in self.parents[name]:
            if parent not in self.gaussians:
                row.append(-1 if offset and first else values[parent, offset])
            elif offset:
                row.append(int(first))
        return tuple(row)

    def log_outcomes(self, values, first, names=None):
        return sum(
            log(self.parameters[name]["probabilities"][(*self.row(name, values, first), values[name, 0])])
            for name in (self.discretes if names is None else names)
        )

    def width(self, name):
        return self.parameters[name]["means"].shape[-1]

    def component(self, name, row, component):
        """Its weight, mean and dense covariance, and by continuous parent (regression, first-frame stand-in)."""
        arrays, at = self.parameters[name], (*row, component)
        variance, links, start = arrays["variances"][at], {}, 0
        for parent in self.parents[name]:
            if parent[0] in self.gaussians:
                columns = slice(start, start := start + self.width(parent[0]))
                links[parent] = arrays["regression"][at][:, columns], arrays["centre"][columns]
        return arrays["weights"][at], arrays["means"][at], variance if variance.ndim == 2 else np.diag(variance), links
