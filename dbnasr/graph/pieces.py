"""Compiles each stretch once into a piece of trellis, for any topology.

The states of a piece are built up in three levels:

place   the position of each chain and the value of each counter (walk.py)
core    a place, with a value for each discrete variable in the joint state
node    a core, with a value for each delayed copy. This is the whole joint state

With one chain and nothing else, all three are the states of an HMM. A piece is entered and left through interface
states, one for each combination of the values that it hands to the next piece.

An arc holds no probability, only the indices of the table entries whose product it is. So pieces outlive an M-step,
and an arc's count goes back to those entries.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbnasr.graph.contexts import PieceKey
from dbnasr.graph.indexing import bounds_of, combinations, cross, distinct, expand, group_bounds, numbered
from dbnasr.graph.roles import Roles
from dbnasr.graph.stretches import cuts_words, stretches_of
from dbnasr.graph.walk import FORCED, Walk, endless_walk, walk, walk_size
from dbnasr.model.arcs import OUT
from dbnasr.model.chain import CounterSpec
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Spelling
from dbnasr.model.variable import Ref
from dbnasr.support.errors import UserError

MAX_JOINT_STATES = 200_000  # of one stretch
MAX_ARCS = 20_000_000  # of all pieces together, and of one graph
NO_ENTRY = -1  # in place of a table's entry, on an arc that the table does not weigh

Values = dict[Ref, np.ndarray]  # a table of states or arcs, with a column of values for each variable

# Extra columns of `Values`, which help to tell states apart. No variable can have such a name.
_CORE = Ref("(core)")
_INITIAL = Ref("(initial)")


@dataclass(frozen=True)
class Pieces:
    """All the pieces, laid end to end."""

    numbers: dict[PieceKey, int]
    node_bounds: np.ndarray  # [pieces + 1]
    values: Values  # [nodes] for each variable of the joint state
    units: np.ndarray  # [nodes, chains] which of the stretch's units each chain is in
    shares: np.ndarray  # [nodes, 2] the part of the stretch, from 0 to 1, that the chains' states cover between them
    arc_bounds: np.ndarray  # [pieces + 1]
    sources: np.ndarray  # [arcs] a node, counted within its piece; or ~interface state, on an arc into the piece
    targets: np.ndarray  # [arcs] a node, counted within its piece; or ~interface state, on an arc out of the piece
    entries: dict[str, np.ndarray]  # by distribution: [arcs] an index into its flattened table, or NO_ENTRY
    is_initial: np.ndarray  # bool [interface states] whether an utterance can start in it

    def numbers_of(self, keys: Iterable[PieceKey]) -> np.ndarray:
        return np.array([self.numbers[key] for key in keys], np.int64)


def compile_pieces(inventory: Inventory, roles: Roles, keys: Iterable[PieceKey]) -> Pieces:
    """Compile a piece for each of the distinct keys."""
    return _PieceCompiler(inventory, roles, list(dict.fromkeys(keys))).compile()


def joint_states(inventory: Inventory, roles: Roles, spelling: Spelling) -> int:
    """The number of joint states of a whole word, in one context."""
    total = 0
    for stretch in stretches_of(spelling, cuts_words(inventory)):
        nodes, _ = _stretch_size(inventory, roles, stretch.spelling)
        total += nodes
    return total


def _max_lag(inventory: Inventory) -> int | None:
    return inventory.topology.spec.max_lag if len(inventory.units) > 1 else None


def _stretch_size(inventory: Inventory, roles: Roles, spelling: Spelling) -> tuple[int, int]:
    """Count the nodes of a stretch, and about how many steps lead out of them, without making them."""
    topology = inventory.topology
    nodes_per_place = math.prod(map(inventory.size, [*roles.discrete_in_state, *topology.named(CounterSpec)]))
    for ref in roles.delayed_copies:
        if ref.name in roles.discrete_in_state:
            nodes_per_place *= inventory.size(ref.name) + 1  # One more value stands for "before the first frame".
        elif ref.name in topology.chains:
            nodes_per_place *= 2  # The chain has stayed, or it has just moved.

    lengths = []
    for states_of_unit, units in zip(inventory.units.values(), spelling, strict=True):
        lengths.append(sum(states_of_unit[unit] for unit in units))
    places, steps = walk_size(tuple(lengths), _max_lag(inventory))
    return places * nodes_per_place, steps * nodes_per_place


def _too_large(roles: Roles, problem: str) -> UserError:
    """The error for a trellis that is past a limit. It points at the topology's last chain."""
    remedy = "Set `max_lag` or `meet: unit`, or use fewer states, fewer chains or fewer values of hidden variables."
    last_chain = list(roles.topology.chains)[-1]
    return roles.topology.config.error(("variables", last_chain), problem, remedy)


class _CoreArcs(NamedTuple):
    """A table of arcs between cores."""

    sources: np.ndarray  # [arcs] a core, or ~interface state
    targets: np.ndarray  # [arcs] a core, or ~interface state
    values: Values  # [arcs] each. Those of the source are named `name(-1)`
    outcomes: dict[str, np.ndarray]  # by distribution: [arcs] its outcome, or FORCED where it has no say


class _PieceCompiler:
    """Compiles all pieces at once. Places, cores and steps are numbered through all of them."""

    def __init__(self, inventory: Inventory, roles: Roles, keys: list[PieceKey]) -> None:
        self.inventory = inventory
        self.topology = inventory.topology
        self.roles = roles
        self.keys = keys
        self.counters = self.topology.named(CounterSpec)
        self.spellings, self.spelling_of_piece = numbered(key.spelling for key in keys)
        self._check_size()

        self.walk, self.place_bounds = self._join_walks(self._walk_of_each_spelling())
        # A core has the number `place × cores_per_place + setting`, where a setting is a row of this table.
        sizes = {name: inventory.size(name) for name in roles.discrete_in_state}
        self.settings, self.cores_per_place = combinations(sizes)
        self.place_values, self.place_units, self.place_shares = self._describe_places()

    def compile(self) -> Pieces:
        leaving, interface_values, is_initial = self._leaving_arcs()
        inner = self._inner_arcs()
        entering = self._entering_arcs(interface_values, is_initial)

        # Each core becomes one node for each combination of delayed copies with which some arc reaches it.
        arrivals = {_CORE: np.concatenate([inner.targets, entering.targets])}
        for ref in self.roles.delayed_copies:
            arrivals[ref] = np.concatenate([inner.values[ref], entering.values[ref]])
        delayed_values, arrival_nodes = distinct(arrivals, len(arrivals[_CORE]))
        core_of_node = delayed_values.pop(_CORE)
        place_of_node = core_of_node // self.cores_per_place
        core_bounds = group_bounds(core_of_node, self.place_bounds[-1] * self.cores_per_place)
        node_bounds = core_bounds[self.place_bounds * self.cores_per_place]

        # An arc out of a core is repeated for each of its nodes. `core_arcs` counts through leaving, inner, entering.
        source_cores = np.concatenate([leaving.sources, inner.sources])
        repeated_arcs, source_nodes = expand(core_bounds, source_cores)
        entering_arcs = len(source_cores) + np.arange(len(entering.sources))
        core_arcs = np.concatenate([repeated_arcs, entering_arcs])
        sources = np.concatenate([source_nodes, entering.sources])
        targets = np.concatenate([leaving.targets, arrival_nodes])[core_arcs]

        # Sort the arcs by piece, and count their nodes from the piece's first.
        node_of_arc = np.where(sources < 0, targets, sources)
        piece_of_arc = np.searchsorted(node_bounds, node_of_arc, "right") - 1
        order = np.argsort(piece_of_arc, kind="stable")
        first_node = node_bounds[piece_of_arc]

        entries = {}
        for name in self._tables_on_arcs():
            by_core_arc = np.concatenate([self._table_entries(name, arcs) for arcs in (leaving, inner, entering)])
            entries[name] = by_core_arc[core_arcs[order]]
        return Pieces(
            numbers={key: number for number, key in enumerate(self.keys)},
            node_bounds=node_bounds,
            values=self._core_values(core_of_node) | delayed_values,
            units=self.place_units[place_of_node],
            shares=self.place_shares[place_of_node],
            arc_bounds=group_bounds(piece_of_arc, len(self.keys)),
            sources=np.where(sources < 0, sources, sources - first_node)[order],
            targets=np.where(targets < 0, targets, targets - first_node)[order],
            entries=entries,
            is_initial=is_initial,
        )

    # Limits

    def _check_size(self) -> None:
        """Refuse pieces that would be too large, before any of them is made."""
        varying = [name for name in self.roles.discrete_in_state if name not in self.topology.constants]
        successors_per_step = math.prod(map(self.inventory.size, varying))
        interface_states = self._estimate_interface_states()
        branching = math.prod(self.inventory.outcomes(chain) / 2 for chain in self.topology.chains)  # 1 if linear
        states = 0
        arcs = 0
        for spelling, pieces in zip(self.spellings, np.bincount(self.spelling_of_piece).tolist(), strict=True):
            nodes, steps = _stretch_size(self.inventory, self.roles, spelling)
            if nodes > MAX_JOINT_STATES:
                units = " ".join(spelling[0])
                problem = f"'{units}' has {nodes:,} joint states, past the limit of {MAX_JOINT_STATES:,}"
                raise _too_large(self.roles, problem)
            states += pieces * nodes
            arcs += pieces * (int(steps * branching) + interface_states) * successors_per_step
        if arcs > MAX_ARCS:
            problem = f"the words have {states:,} joint states and {arcs:,} arcs, past the limit of {MAX_ARCS:,} arcs"
            raise _too_large(self.roles, problem)

    def _estimate_interface_states(self) -> int:
        names = [ref.name for ref in self.roles.interface]
        count = math.prod(self.inventory.size(name) + 1 for name in names if name in self.roles.discrete_in_state)
        if not any(name in self.topology.positional for name in names):
            return count
        # The interface also tells in which units, or even in which tied states, the previous piece ended.
        by_leaves = any(name in self.inventory.grown for name in names)
        endings = set()
        for key in self.keys:
            sequences = key.spelling + key.leaves if by_leaves else key.spelling
            endings.add(tuple(sequence[-1] for sequence in sequences))
        return count * len(endings)

    # Places

    def _walk_of_each_spelling(self) -> list[Walk]:
        chains = list(self.topology.chains)
        counters = tuple(
            (chains.index(self.topology.chain_of(name)), self.inventory.size(name)) for name in self.counters
        )
        walks = []
        for spelling in self.spellings:
            chain_arcs = []
            for arcs_of_unit, units in zip(self.inventory.arcs.values(), spelling, strict=True):
                chain_arcs.append(tuple(arcs_of_unit[unit] for unit in units))
            if self.topology.spec.transcripts:
                walks.append(walk(tuple(chain_arcs), _max_lag(self.inventory), counters))
            else:
                walks.append(endless_walk(tuple(chain_arcs), counters))
        return walks

    def _for_each_piece(self, tables: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Repeat each spelling's table for each of its pieces. Returns the piece of each row, and the rows."""
        piece, row = expand(bounds_of([len(table) for table in tables]), self.spelling_of_piece)
        return piece, np.concatenate(tables)[row]

    def _join_walks(self, walks: list[Walk]) -> tuple[Walk, np.ndarray]:
        """Lay the walks of all pieces end to end, as one. Also returns the bounds [pieces + 1] of their places."""
        piece_of_place, positions = self._for_each_piece([item.positions for item in walks])
        piece_of_start, starts = self._for_each_piece([item.starts for item in walks])
        piece_of_step, sources = self._for_each_piece([item.sources for item in walks])
        _, targets = self._for_each_piece([item.targets for item in walks])
        _, durations = self._for_each_piece([item.durations for item in walks])
        _, moves = self._for_each_piece([item.moves for item in walks])
        _, exits = self._for_each_piece([item.exits for item in walks])
        _, enters_unit = self._for_each_piece([item.enters_unit for item in walks])

        place_bounds = group_bounds(piece_of_place, len(self.keys))
        starts = place_bounds[piece_of_start] + starts
        sources = place_bounds[piece_of_step] + sources
        targets = np.where(targets == OUT, OUT, place_bounds[piece_of_step] + targets)
        return Walk(positions, durations, starts, sources, targets, moves, exits, enters_unit), place_bounds

    def _describe_places(self) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        """For each place: the value of each chain and of each function of one, `Pieces.units` and `Pieces.shares`."""
        inventory = self.inventory
        chain_of = self.topology.chain_of
        piece_of_place = np.repeat(np.arange(len(self.keys)), np.diff(self.place_bounds))
        values = dict(zip(self.counters, self.walk.durations.T, strict=True))
        positions = {}  # by chain: [places] its position, counted through all pieces
        units = []
        share_starts = []
        share_ends = []
        for index, chain in enumerate(self.topology.chains):
            tables = [self._describe_positions(chain, spelling[index]) for spelling in self.spellings]
            piece_of_position, table = self._for_each_piece(tables)
            position_bounds = group_bounds(piece_of_position, len(self.keys))
            positions[chain] = position_bounds[piece_of_place] + self.walk.positions[:, index]
            state, unit, share_start, share_end = table[positions[chain]].T
            values[chain] = state.astype(np.int64)
            units.append(unit.astype(np.int32))
            share_starts.append(share_start)
            share_ends.append(share_end)

        for name, classes in inventory.classes.items():
            values[name] = classes.values[values[chain_of(name)]]
        for name in inventory.trees.keys() - inventory.grown.keys():  # Until it is grown, a tree has a leaf per state.
            values[name] = values[chain_of(name)]
        for index, name in enumerate(inventory.grown):
            leaf_at_position = np.array([leaf for key in self.keys for leaf in key.leaves[index]])
            values[name] = leaf_at_position[positions[chain_of(name)]]
        shares = np.column_stack([np.min(share_starts, axis=0), np.max(share_ends, axis=0)])
        return inventory.with_path_functions(values), np.column_stack(units), shares

    def _describe_positions(self, chain: str, units: tuple[str, ...]) -> np.ndarray:
        """[positions, 4] a chain's state, its unit's index, and where its share of the stretch starts and ends."""
        rows = []
        for unit_index, unit in enumerate(units):
            states = self.inventory.states[chain][unit]
            can_recur = self.inventory.arcs[chain][unit].goes_back  # Then each state may be anywhere in the unit.
            for index, state in enumerate(states):
                start = 0 if can_recur else index / len(states)
                end = 1 if can_recur else (index + 1) / len(states)
                rows.append((state, unit_index, (unit_index + start) / len(units), (unit_index + end) / len(units)))
        return np.array(rows)

    # Cores and their arcs

    def _cores(self, places: np.ndarray, settings: np.ndarray) -> np.ndarray:
        return places * self.cores_per_place + settings

    def _core_values(self, cores: np.ndarray, lag: int = 0) -> Values:
        """The variables' values in some cores, as a frame sees them that is `lag` frames later."""
        places, settings = np.divmod(cores, self.cores_per_place)
        values = {Ref(name, lag): column[places] for name, column in self.place_values.items()}
        return values | {Ref(name, lag): column[settings] for name, column in self.settings.items()}

    def _inner_arcs(self) -> _CoreArcs:
        """The arcs within each piece: each step of its walk, between any two settings with the same constants."""
        source_settings, target_settings = cross(self.cores_per_place, self.cores_per_place)
        for name in self.topology.constants:
            is_kept = self.settings[name][source_settings] == self.settings[name][target_settings]
            source_settings = source_settings[is_kept]
            target_settings = target_settings[is_kept]
        inner_steps = np.flatnonzero(self.walk.targets != OUT)
        step_index, pair = cross(len(inner_steps), len(source_settings))
        steps = inner_steps[step_index]
        sources = self._cores(self.walk.sources[steps], source_settings[pair])
        targets = self._cores(self.walk.targets[steps], target_settings[pair])
        values = self._core_values(sources, lag=1) | self._core_values(targets)
        outcomes = self._transition_outcomes(steps) | self._arrival_outcomes(values, self.walk.enters_unit[steps])
        for name in self.topology.constants:  # They are drawn once, as the utterance starts.
            del outcomes[name]
        return _CoreArcs(sources, targets, values, outcomes)

    def _leaving_arcs(self) -> tuple[_CoreArcs, Values, np.ndarray]:
        """The arcs out of each piece, the values of the interface states, and `Pieces.is_initial`.

        A leaving step is repeated for each setting, and for each `draw`: a combination of the exit's ancestors.
        """
        draws, draw_count = combinations({Ref(name): self.inventory.size(name) for name in self.roles.exit_ancestors})
        leaving_steps = np.flatnonzero(self.walk.targets == OUT)
        setting, draw = cross(self.cores_per_place, draw_count)
        for name in self.topology.constants:
            if Ref(name) in draws:
                is_kept = self.settings[name][setting] == draws[Ref(name)][draw]
                setting = setting[is_kept]
                draw = draw[is_kept]
        step_index, pair = cross(len(leaving_steps), len(setting))
        steps = leaving_steps[step_index]
        sources = self._cores(self.walk.sources[steps], setting[pair])
        values = self._core_values(sources, lag=1) | {ref: column[draw[pair]] for ref, column in draws.items()}
        drawn = {ref.name: values[ref] for ref in draws if ref.name not in self.topology.constants}
        outcomes = self._transition_outcomes(steps) | drawn

        # The interface has a row for what each arc hands on, and then one for each draw at an utterance's start.
        arc_count = len(sources)
        handed_on = {}
        for ref in self.roles.interface:
            before_first_frame = self.inventory.size(ref.name)
            at_start = np.full(draw_count, before_first_frame) if ref.previous else draws[ref]
            handed_on[ref] = np.append(values[ref], at_start)
        if draws:  # No exit has drawn them before the first frame, so that needs interface states of its own.
            handed_on[_INITIAL] = np.repeat([0, 1], [arc_count, draw_count])
        interface_values, state_of_row = distinct(handed_on, arc_count + draw_count)
        is_initial = np.isin(np.arange(state_of_row.max() + 1), state_of_row[arc_count:])
        return _CoreArcs(sources, ~state_of_row[:arc_count], values, outcomes), interface_values, is_initial

    def _entering_arcs(self, interface_values: Values, is_initial: np.ndarray) -> _CoreArcs:
        """The arcs into each piece: from each interface state to each first core that agrees with it."""
        interface, setting = cross(len(is_initial), self.cores_per_place)
        for name in self.roles.exit_ancestors:
            agrees = interface_values[Ref(name)][interface] == self.settings[name][setting]
            interface = interface[agrees]
            setting = setting[agrees]
        for name in self.topology.constants:
            is_kept = interface_values[Ref(name, lag=1)][interface] == self.settings[name][setting]
            agrees = is_kept | is_initial[interface]
            interface = interface[agrees]
            setting = setting[agrees]

        start, pair = cross(len(self.walk.starts), len(interface))
        interface = interface[pair]
        targets = self._cores(self.walk.starts[start], setting[pair])
        values = {ref: column[interface] for ref, column in interface_values.items()} | self._core_values(targets)
        all_chains_enter = np.ones((len(targets), len(self.topology.chains)), bool)
        outcomes = self._arrival_outcomes(values, all_chains_enter)
        # These have their values from the previous piece, unless there is none.
        for name in *self.roles.exit_ancestors, *self.topology.constants:
            outcomes[name] = np.where(is_initial[interface], values[Ref(name)], FORCED)
        return _CoreArcs(~interface, targets, values, outcomes)

    # Tables

    def _tables_on_arcs(self) -> list[str]:
        topology = self.topology
        discretes = [table for name in self.roles.on_arcs for table in topology.distributions_of(name)]
        return list(dict.fromkeys([*topology.chains, topology.exit, *topology.entries.values(), *discretes]))

    def _transition_outcomes(self, steps: np.ndarray) -> dict[str, np.ndarray]:
        """The outcomes of the chains' tables and of the exit table in some steps."""
        outcomes = dict(zip(self.topology.chains, self.walk.moves[steps].T, strict=True))
        # The exit may share the first chain's table. In each step, at least one of the two is FORCED.
        exit_table = self.topology.exit
        outcomes[exit_table] = np.maximum(outcomes.get(exit_table, FORCED), self.walk.exits[steps])
        return outcomes

    def _arrival_outcomes(self, values: Values, enters_unit: np.ndarray) -> dict[str, np.ndarray]:
        """The outcomes that an arc's target decides: the initial states, and the discrete variables on arcs."""
        enters = dict(zip(self.topology.chains, enters_unit.T, strict=True))
        outcomes = {table: np.where(enters[chain], 0, FORCED) for chain, table in self.topology.entries.items()}
        return outcomes | {name: values[Ref(name)] for name in self.roles.on_arcs}

    def _table_entries(self, name: str, arcs: _CoreArcs) -> np.ndarray:
        """[arcs] the index into a flattened table that weighs each arc, or NO_ENTRY."""
        variable = self.topology.owner(name)
        outcomes = arcs.outcomes.get(variable if variable in self.topology.switched else name)
        if outcomes is None:
            return np.full(len(arcs.sources), NO_ENTRY)
        switch_setting = self.topology.switch_setting(name)
        if switch_setting:
            switch, value = switch_setting
            outcomes = np.where(arcs.values[switch] == value, outcomes, FORCED)
        rows = self.inventory.rows(name, arcs.values)
        return np.where(outcomes == FORCED, NO_ENTRY, rows * self.inventory.outcomes(name) + outcomes)
