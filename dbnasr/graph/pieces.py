"""Compiles each stretch once into a piece of trellis, for any topology.

A node of a piece is a place, with a value for each carried variable and for each echo of the previous frame. Pieces
are joined through ports, one for each combination of the values that a stretch passes on to the next. An arc holds no
probability, only the entries of the tables whose product it is, so pieces outlive an M-step and their counts go back
to the tables.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from dbnasr.graph.contexts import Key
from dbnasr.graph.indexing import bounds_of, combinations, cross, distinct, expand, group_bounds
from dbnasr.graph.roles import Roles
from dbnasr.graph.stretches import cuts_words, stretches_of
from dbnasr.graph.walk import FORCED, walk, walk_size
from dbnasr.model.arcs import OUT
from dbnasr.model.chain import CounterSpec
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Spelling
from dbnasr.model.variable import Ref
from dbnasr.support.errors import UserError

MAX_JOINT_STATES = 200_000  # of one stretch
MAX_ARCS = 20_000_000  # of all pieces together, and of one graph

Values = dict[Ref, np.ndarray]

# Columns that stand beside the variables' while nodes and ports are told apart. No variable can have such a name.
_CORE, _OPENING = Ref("(core)"), Ref("(opening)")


@dataclass(frozen=True)
class Pieces:
    """All the pieces, laid end to end."""

    numbers: dict[Key, int]
    node_bounds: np.ndarray  # [pieces + 1]
    values: Values  # [nodes] each
    units: np.ndarray  # [nodes, chains] which of the stretch's units each chain is in
    shares: np.ndarray  # [nodes, 2] the part of the stretch, from 0 to 1, that the chains' states cover between them
    arc_bounds: np.ndarray  # [pieces + 1]
    sources: np.ndarray  # [arcs] a node, counted within its piece; or ~port, on the way in
    targets: np.ndarray  # [arcs] likewise; ~port on the way out
    entries: dict[str, np.ndarray]  # by distribution: [arcs] an index into its flattened table, or -1
    opening: np.ndarray  # bool [ports]: those by which an utterance starts

    def numbers_of(self, keys: Iterable[Key]) -> np.ndarray:
        return np.array([self.numbers[key] for key in keys], np.int64)


class _Transitions(NamedTuple):
    """Rows of a table of arcs, before echoes. A core is a place with values of the carried variables."""

    sources: np.ndarray  # a core or ~port
    targets: np.ndarray
    values: Values  # as the later frame sees them
    outcomes: dict[str, np.ndarray]  # by distribution; FORCED where it has no say


def compile_pieces(inventory: Inventory, roles: Roles, keys: Iterable[Key]) -> Pieces:
    """A piece for each of the distinct keys."""
    return _Compiler(inventory, roles, list(dict.fromkeys(keys))).pieces()


def joint_states(inventory: Inventory, roles: Roles, spelling: Spelling) -> int:
    """Of a whole word, in one context."""
    stretches = stretches_of(spelling, cuts_words(inventory))
    return sum(_size(inventory, roles, stretch.spelling)[0] for stretch in stretches)


def _size(inventory: Inventory, roles: Roles, spelling: Spelling) -> tuple[int, int]:
    """The nodes of a stretch, and about how many steps lead out of them, counted without making them."""
    topology = inventory.topology
    each = math.prod(map(inventory.size, [*roles.carried, *topology.named(CounterSpec)]))
    each *= math.prod(inventory.size(ref.name) + 1 for ref in roles.echoed if ref.name in roles.carried)
    each <<= sum(ref.name in topology.chains for ref in roles.echoed)  # It stayed, or it has just moved.
    lengths = [sum(map(own.__getitem__, units)) for own, units in zip(inventory.units.values(), spelling, strict=True)]
    places, steps = walk_size(tuple(lengths), topology.spec.max_lag if len(lengths) > 1 else None)
    return places * each, steps * each


def too_large(roles: Roles, problem: str) -> UserError:
    """The refusal of a trellis past a limit."""
    remedy = "Set `max_lag` or `meet: unit`, or use fewer states, fewer chains or fewer values of hidden variables."
    return roles.topology.config.error(("variables", list(roles.topology.chains)[-1]), problem, remedy)


class _Compiler:
    def __init__(self, inventory: Inventory, roles: Roles, keys: list[Key]) -> None:
        self.inventory, self.roles, self.topology, self.keys = inventory, roles, inventory.topology, keys
        self.counters = self.topology.named(CounterSpec)
        # Walks are made for each distinct spelling, and then repeated for its keys.
        spellings: dict[Spelling, int] = {}
        self.spelt = np.array([spellings.setdefault(key.spelling, len(spellings)) for key in keys])
        self.spellings = list(spellings)
        self._check_size()
        chains, lag = list(self.topology.chains), self.topology.spec.max_lag if len(inventory.units) > 1 else None
        counters = tuple((chains.index(self.topology.chain_of(name)), inventory.size(name)) for name in self.counters)
        tracks = [
            tuple(
                tuple(map(own.__getitem__, units)) for own, units in zip(inventory.arcs.values(), spelling, strict=True)
            )
            for spelling in spellings
        ]
        self.walks = [walk(own, lag, counters) for own in tracks]
        self.joined = cache(self._joined)
        self.place_bounds = group_bounds(self.joined("positions")[0], len(keys))
        self.carried, self.per_place = combinations({name: inventory.size(name) for name in roles.carried})
        self.places, self.units, self.shares = self._place_values()

    def pieces(self) -> Pieces:
        leaving, ports, opening = self._leaving()
        inner, entering = self._inner(), self._entering(ports, opening)

        # Each core becomes one node for each combination of echoes with which it can be reached.
        cores = np.concatenate([inner.targets, entering.targets])
        echoes = {ref: np.concatenate([inner.values[ref], entering.values[ref]]) for ref in self.roles.echoed}
        nodes, reached = distinct({_CORE: cores, **echoes}, len(cores))
        node_cores = nodes.pop(_CORE)
        core_bounds = group_bounds(node_cores, self.place_bounds[-1] * self.per_place)
        from_cores = np.concatenate([leaving.sources, inner.sources])
        rows, sources = expand(core_bounds, from_cores)
        rows = np.concatenate([rows, len(from_cores) + np.arange(len(entering.sources))])
        sources = np.concatenate([sources, entering.sources])
        targets = np.concatenate([leaving.targets, reached])[rows]

        node_bounds = core_bounds[self.place_bounds * self.per_place]
        piece = np.searchsorted(node_bounds, np.where(sources < 0, targets, sources), "right") - 1
        order = np.argsort(piece, kind="stable")
        tables = [*self.topology.chains, self.topology.exit, *self.topology.entries.values()]
        return Pieces(
            numbers={key: number for number, key in enumerate(self.keys)},
            node_bounds=node_bounds,
            values=self._values(node_cores) | nodes,
            units=self.units[node_cores // self.per_place],
            shares=self.shares[node_cores // self.per_place],
            arc_bounds=group_bounds(piece, len(self.keys)),
            sources=np.where(sources < 0, sources, sources - node_bounds[piece])[order],
            targets=np.where(targets < 0, targets, targets - node_bounds[piece])[order],
            entries={
                name: np.concatenate([self._entries(name, part) for part in (leaving, inner, entering)])[rows[order]]
                for name in dict.fromkeys([*tables, *self.roles.on_arcs])
            },
            opening=opening,
        )

    def _check_size(self) -> None:
        roles, size = self.roles, self.inventory.size
        carried = math.prod(map(size, roles.carried))
        ports = math.prod(size(ref.name) + 1 for ref in roles.passed_on if ref.name in roles.carried)
        if any(ref.name in self.topology.positional for ref in roles.passed_on):
            by_leaves = any(ref.name in self.inventory.grown for ref in roles.passed_on)
            ports *= len({tuple(own[-1] for own in key.spelling + key.leaves * by_leaves) for key in self.keys})
        branching = math.prod(self.inventory.outcomes(chain) / 2 for chain in self.topology.chains)
        states = arcs = 0
        for spelling, count in zip(self.spellings, np.bincount(self.spelt).tolist(), strict=True):
            places, steps = _size(self.inventory, roles, spelling)
            if places > MAX_JOINT_STATES:
                problem = (
                    f"'{' '.join(spelling[0])}' has {places:,} joint states, past the limit of {MAX_JOINT_STATES:,}"
                )
                raise too_large(roles, problem)
            states, arcs = states + count * places, arcs + count * (int(steps * branching) + ports) * carried
        if arcs > MAX_ARCS:
            problem = f"the words have {states:,} joint states and {arcs:,} arcs, past the limit of {MAX_ARCS:,} arcs"
            raise too_large(roles, problem)

    def _joined(self, field: str) -> tuple[np.ndarray, np.ndarray]:
        """A field of all the pieces' walks, end to end: the piece of each row, and the rows."""
        return self._repeated([getattr(item, field) for item in self.walks])

    def _repeated(self, by_spelling: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        piece, row = expand(bounds_of(list(map(len, by_spelling))), self.spelt)
        return piece, np.concatenate(by_spelling)[row]

    def _place_values(self) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        """At each place: the value of each chain and of each function of one; `Pieces.units`; and `Pieces.shares`."""
        inventory, (piece, positions) = self.inventory, self.joined("positions")
        values, rows, units, shares = dict(zip(self.counters, self.joined("ages")[1].T, strict=True)), {}, [], []
        for index, chain in enumerate(self.topology.chains):
            owners, table = self._repeated([self._track(chain, spelling[index]) for spelling in self.spellings])
            rows[chain] = group_bounds(owners, len(self.keys))[piece] + positions[:, index]
            values[chain] = table[rows[chain], 0].astype(np.int64)
            units.append(table[rows[chain], 1].astype(np.int32))
            shares.append(table[rows[chain], 2:])
        for name, classes in inventory.classes.items():
            values[name] = classes.values[values[self.topology.chain_of(name)]]
        for name in inventory.trees.keys() - inventory.grown.keys():
            values[name] = values[self.topology.chain_of(name)]
        for index, name in enumerate(inventory.grown):
            leaves = np.array([leaf for key in self.keys for leaf in key.leaves[index]])
            values[name] = leaves[rows[self.topology.chain_of(name)]]
        covered = np.column_stack([np.min(shares, axis=0)[:, 0], np.max(shares, axis=0)[:, 1]])
        return values, np.column_stack(units), covered

    def _track(self, chain: str, units: tuple[str, ...]) -> np.ndarray:
        """[positions, 4] the chain's value, its unit, and its share. A state that can recur has its whole unit's."""
        rows = []
        for at, unit in enumerate(units):
            states, recurs = self.inventory.states[chain][unit], self.inventory.arcs[chain][unit].goes_back
            for index, state in enumerate(states):
                low, high = (0, 1) if recurs else (index / len(states), (index + 1) / len(states))
                rows.append((state, at, (at + low) / len(units), (at + high) / len(units)))
        return np.array(rows)

    def _values(self, cores: np.ndarray, previous: bool = False) -> Values:
        places, carried = np.divmod(cores, self.per_place)
        values = {Ref(name, previous): column[places] for name, column in self.places.items()}
        return values | {Ref(name, previous): column[carried] for name, column in self.carried.items()}

    def _cores(self, field: str, rows: np.ndarray, carried: np.ndarray) -> np.ndarray:
        """Some rows of a field of places, with values of the carried variables."""
        piece, places = self.joined(field)
        return (self.place_bounds[piece[rows]] + places[rows]) * self.per_place + carried

    def _moves(self, steps: np.ndarray) -> dict[str, np.ndarray]:
        outcomes = dict(zip(self.topology.chains, self.joined("moves")[1][steps].T, strict=True))
        # The exit may share the first chain's table: no step is decided by both.
        exits = np.maximum(outcomes.get(self.topology.exit, FORCED), self.joined("exits")[1][steps])
        return outcomes | {self.topology.exit: exits}

    def _inner(self) -> _Transitions:
        steps = np.flatnonzero(self.joined("targets")[1] != OUT)
        step, both = cross(len(steps), self.per_place**2)
        steps, (before, after) = steps[step], np.divmod(both, self.per_place)
        sources, targets = self._cores("sources", steps, before), self._cores("targets", steps, after)
        values = self._values(sources, previous=True) | self._values(targets)
        drawn = self._drawn(values, self.joined("entering")[1][steps])
        return _Transitions(sources, targets, values, self._moves(steps) | drawn)

    def _leaving(self) -> tuple[_Transitions, Values, np.ndarray]:
        """The arcs out of each piece; the ports; and which of those start an utterance."""
        early, choices = combinations({Ref(name): self.inventory.size(name) for name in self.roles.early})
        steps = np.flatnonzero(self.joined("targets")[1] == OUT)
        step, rest = cross(len(steps), self.per_place * choices)
        carried, choice = np.divmod(rest, choices)
        sources = self._cores("sources", steps[step], carried)
        values = self._values(sources, previous=True) | {ref: column[choice] for ref, column in early.items()}
        passed = {
            ref: np.append(values[ref], [self.inventory.size(ref.name)] * choices if ref.previous else early[ref])
            for ref in self.roles.passed_on
        }
        if early:  # No exit has drawn them before the first frame, so it needs ports of its own.
            passed[_OPENING] = np.repeat([0, 1], [len(sources), choices])
        ports, port = distinct(passed, len(sources) + choices)
        opening = np.isin(np.arange(port.max() + 1), port[len(sources) :])
        outcomes = self._moves(steps[step]) | {ref.name: values[ref] for ref in early}
        return _Transitions(sources, ~port[: len(sources)], values, outcomes), ports, opening

    def _entering(self, ports: Values, opening: np.ndarray) -> _Transitions:
        port, carried = cross(len(opening), self.per_place)
        for name in self.roles.early:
            agrees = ports[Ref(name)][port] == self.carried[name][carried]
            port, carried = port[agrees], carried[agrees]
        start, way = cross(len(self.joined("starts")[1]), len(port))
        targets = self._cores("starts", start, carried[way])
        values = {ref: column[port[way]] for ref, column in ports.items()} | self._values(targets)
        early = {name: np.where(opening[port[way]], values[Ref(name)], FORCED) for name in self.roles.early}
        drawn = self._drawn(values, np.ones((len(targets), len(self.topology.chains)), bool))
        return _Transitions(~port[way], targets, values, drawn | early)

    def _drawn(self, values: Values, entering: np.ndarray) -> dict[str, np.ndarray]:
        """The outcomes of the tables that the later frame's values decide. `entering` is as in `Walk`."""
        entered = dict(zip(self.topology.chains, entering.T, strict=True))
        entries = {table: np.where(entered[chain], 0, FORCED) for chain, table in self.topology.entries.items()}
        return entries | {name: values[Ref(name)] for name in self.roles.on_arcs}

    def _entries(self, name: str, part: _Transitions) -> np.ndarray:
        if name not in part.outcomes:
            return np.full(len(part.sources), -1)
        outcomes, rows = part.outcomes[name], self.inventory.rows(name, part.values)
        return np.where(outcomes == FORCED, -1, rows * self.inventory.outcomes(name) + outcomes)
