"""HTK's HMMs as the units of one chain: their arcs, their transition probabilities, and the tying of their states."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from dbnasr.data.words.lexicon import SILENCES
from dbnasr.htk.mmf import Hmm, State
from dbnasr.htk.triphones import NONE, Contexts, tree_of
from dbnasr.model.arcs import NOWHERE, OUT, Arcs, shape_of
from dbnasr.model.chain import REST, Entries, Transitions
from dbnasr.model.classes import EACH
from dbnasr.model.inventory import Inventory
from dbnasr.support.errors import UserError

CHAIN, TIED = "state", "tied"


class Units:
    """States that a macro shares stay tied: by a tree if they depend on contexts, and otherwise by a class."""

    def __init__(self, contexts: Contexts, names: Mapping[str, str], first: str, last: str) -> None:
        """`names` are the units' in HTK; `first` and `last` are those of the silences at a sentence's ends."""
        neighbours = [NONE if unit in SILENCES else name for unit, name in names.items()]
        self.hmms: dict[str, list[Hmm]] = {}
        tables = {}
        for unit, name in names.items():
            sides = ([first, *neighbours], [last, *neighbours]) if contexts.any else ([NONE], [NONE])
            self.hmms[unit], tables[unit] = contexts.table(contexts.phones[name], *sides)
        self.matrices = {unit: _matrices(names[unit], own) for unit, own in self.hmms.items()}
        self.sizes = {unit: len(own[0].states) for unit, own in self.hmms.items()}
        self.arcs = {unit: _arcs(names[unit], own[0], self.matrices[unit]) for unit, own in self.hmms.items()}
        self.moves_vary = any(np.ptp(own, axis=0).any() for own in self.matrices.values())
        self.states: list[State] = []  # by leaf
        self.leaves = self._number_leaves()
        if contexts.any:
            self.trees = {TIED: tree_of(leaves[tables[unit]] for (unit, _), leaves in self.leaves.items())}
        else:
            self.trees, self.classes = {}, self._group_shared_states()

    def _number_leaves(self) -> dict[tuple[str, int], np.ndarray]:
        """By unit and state: the leaf in each of its HMMs. That is its Gaussians, and its transitions if they vary."""
        numbers: dict[tuple[int, bytes], int] = {}
        leaves = {}
        for unit, hmms in self.hmms.items():
            for at in range(self.sizes[unit]):
                leaves[unit, at] = np.empty(len(hmms), np.int64)
                for index, (hmm, matrix) in enumerate(zip(hmms, self.matrices[unit], strict=True)):
                    key = id(hmm.states[at]), matrix[at + 1].tobytes() if self.moves_vary else b""
                    if key not in numbers:
                        numbers[key] = len(self.states)
                        self.states.append(hmm.states[at])
                    leaves[unit, at][index] = numbers[key]
        return leaves

    def _group_shared_states(self) -> dict[str, Any]:
        """A class for each. `states` are put in the order of the class variable's values: the listed ones first."""
        users: list[list[str]] = [[] for _ in self.states]
        for (unit, at), (leaf,) in self.leaves.items():
            users[leaf].append(f"{unit}/{at + 1}")
        self.states = [self.states[leaf] for leaf in sorted(range(len(users)), key=lambda leaf: len(users[leaf]) == 1)]
        return {labels[0]: labels for labels in users if len(labels) > 1}

    def variables(self, unit: str) -> dict[str, dict[str, Any]]:
        """The chain and any function of it. The last is the parent of the Gaussians."""
        chain: dict[str, Any] = {"type": "chain", "unit": unit}
        if set(self.arcs.values()) != {"linear"}:
            chain |= {"states": _by_unit(self.sizes), "arcs": _by_unit(self.arcs)}
        if self.moves_vary:
            chain["parents"] = [f"{TIED}(-1)"]
        if self.trees:
            return {CHAIN: chain, TIED: {"type": "tree", "of": CHAIN, "leaves": len(self.states)}}
        if self.classes:
            return {CHAIN: chain, TIED: {"type": "class", "of": CHAIN, "classes": self.classes | {REST: EACH}}}
        return {CHAIN: chain}

    def transitions(self, inventory: Inventory) -> dict[str, Any]:
        """The chain's distributions."""
        spec, shape = inventory.topology.chains[CHAIN], inventory.shapes[CHAIN]
        moves, occupancy = np.zeros((*shape, inventory.outcomes(CHAIN))), np.full(shape, float(not self.moves_vary))
        for unit, values in inventory.states[CHAIN].items():
            for at, (value, targets) in enumerate(zip(values, inventory.arcs[CHAIN][unit].successors, strict=True)):
                columns = [{OUT: -1, NOWHERE: 0}.get(target, target + 1) for target in targets]
                rows = self.matrices[unit][:, at + 1, columns]
                moves[value, ..., : len(targets)] = rows[0]
                if self.moves_vary:
                    moves[value, self.leaves[unit, at], : len(targets)] = rows
                    occupancy[value, self.leaves[unit, at]] = 1
        tables: dict[str, Any] = {CHAIN: Transitions(spec, moves, occupancy)}
        for table in inventory.topology.entries.values():
            entries = np.concatenate([own[0, 0, 1:-1] for own in self.matrices.values()])
            owners = np.repeat(np.arange(len(self.sizes)), list(self.sizes.values()))
            tables[table] = Entries(spec, entries, np.ones(len(entries)), owners)
        return tables


def _matrices(name: str, hmms: list[Hmm]) -> np.ndarray:
    """[HMMs, the entry and the states, the entry and the states and the exit]: rows that sum to 1, with no tee."""
    for hmm in hmms:
        matrix = hmm.transitions[:-1]
        if np.abs(matrix.sum(axis=1) - 1).max() > 0.01 or matrix[:, 0].any() or not matrix[0, 1:-1].any():
            problem = f"a row of the transitions of '{name}' does not sum to 1, or its entry state is misused"
            raise UserError(problem, "Correct its <TRANSP>.", hmm.path, hmm.line)
        if matrix.shape != hmms[0].transitions[:-1].shape or np.abs(matrix[0] - hmms[0].transitions[0]).max() > 1e-6:
            problem = f"the contexts of '{name}' differ in their number of states, or in how they are entered"
            remedy = f"Tie their transitions with HHEd: TI T_{name} {{(*-{name}+*,{name}+*,*-{name},{name}).transP}}"
            raise UserError(problem, remedy, hmm.path, hmm.line)
    matrices = np.array([hmm.transitions[:-1] for hmm in hmms])
    matrices[:, 0], matrices[:, 0, -1] = matrices[0, 0], 0
    return matrices / matrices.sum(axis=2, keepdims=True)


def _arcs(name: str, hmm: Hmm, matrices: np.ndarray) -> Arcs:
    pairs, size = np.argwhere(matrices.any(axis=0)).tolist(), len(hmm.states)
    arcs = tuple(f"{source or 'in'}-{'out' if target > size else target}" for source, target in pairs)
    try:
        shape_of(arcs, size)
    except ValueError as error:
        problem = f"in '{name}', whose emitting states count from 1 here, {error.args[0]}"
        raise UserError(problem, "Correct its <TRANSP>.", hmm.path, hmm.line) from None
    return "linear" if all(0 <= target - source <= 1 for source, target in pairs) else arcs


def _by_unit(values: Mapping[str, Any]) -> dict[str, Any]:
    """With the commonest as `rest`, unless a unit has that name."""
    usual = values.get(REST) or Counter(values.values()).most_common(1)[0][0]
    named = {unit: value for unit, value in values.items() if value != usual or unit in SILENCES} | {REST: usual}
    return {unit: list(value) if isinstance(value, tuple) else value for unit, value in named.items()}
