"""HTK's HMMs as the units of one chain: their arcs, their transition probabilities, and the tying of their states."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from dbnasr.data.words.lexicon import SILENCES
from dbnasr.htk.mmf import Hmm, State
from dbnasr.htk.triphones import NONE, Contexts, tree_of
from dbnasr.model.arcs import NOWHERE, OUT, Arcs, unit_arcs_of
from dbnasr.model.chain import REST, InitialStates, Transitions
from dbnasr.model.classes import EACH
from dbnasr.model.inventory import Inventory
from dbnasr.support.errors import UserError

CHAIN = "state"  # the names of the variables
TIED = "tied"

_ROW_TOLERANCE = 0.01  # by which a row of a transition matrix may miss 1
_ENTRY_TOLERANCE = 1e-6  # by which the entry probabilities of one phone's HMMs may differ


class Units:
    """States that a macro shares stay tied: by a tree if they depend on contexts, and otherwise by a class."""

    def __init__(self, contexts: Contexts, names: Mapping[str, str], start_hmm: str, end_hmm: str) -> None:
        """`names` are the units' in HTK. `start_hmm` and `end_hmm` name the silences at a sentence's ends."""
        lefts = rights = [NONE]
        if contexts.any:
            neighbours = [NONE if unit in SILENCES else name for unit, name in names.items()]
            lefts = [start_hmm, *neighbours]
            rights = [end_hmm, *neighbours]
        self.hmms: dict[str, list[Hmm]] = {}
        hmm_by_context = {}  # by unit, [place, left, right]: an index in its HMMs
        for unit, name in names.items():
            self.hmms[unit], hmm_by_context[unit] = contexts.table(contexts.phones[name], lefts, rights)

        self.matrices = {unit: _matrices(names[unit], hmms) for unit, hmms in self.hmms.items()}
        self.sizes = {unit: len(hmms[0].states) for unit, hmms in self.hmms.items()}
        self.arcs = {unit: _arcs(names[unit], hmms[0], self.matrices[unit]) for unit, hmms in self.hmms.items()}
        self.transitions_vary = any(np.ptp(matrices, axis=0).any() for matrices in self.matrices.values())
        self.states: list[State] = []  # by leaf
        self.leaves = self._number_leaves()
        self.trees = {}
        self.classes = {}
        if contexts.any:
            self.trees[TIED] = tree_of(leaves[hmm_by_context[unit]] for (unit, _), leaves in self.leaves.items())
        else:
            self.classes = self._group_shared_states()

    def _number_leaves(self) -> dict[tuple[str, int], np.ndarray]:
        """By unit and state: the leaf in each of its HMMs. That is its Gaussians, and its transitions if they vary."""
        numbers: dict[tuple[int, bytes], int] = {}
        leaves = {}
        for unit, hmms in self.hmms.items():
            for position in range(self.sizes[unit]):
                leaf_by_hmm = []
                for hmm, matrix in zip(hmms, self.matrices[unit], strict=True):
                    state = hmm.states[position]
                    transitions = matrix[position + 1].tobytes() if self.transitions_vary else b""
                    key = (id(state), transitions)
                    if key not in numbers:
                        numbers[key] = len(self.states)
                        self.states.append(state)
                    leaf_by_hmm.append(numbers[key])
                leaves[unit, position] = np.array(leaf_by_hmm, np.int64)
        return leaves

    def _group_shared_states(self) -> dict[str, Any]:
        """A class for each shared state. `states` are put in the order of the class variable's values: shared first."""
        labels_by_leaf: list[list[str]] = [[] for _ in self.states]
        for (unit, position), (leaf,) in self.leaves.items():
            labels_by_leaf[leaf].append(f"{unit}/{position + 1}")
        shared = [leaf for leaf, labels in enumerate(labels_by_leaf) if len(labels) > 1]
        unshared = [leaf for leaf, labels in enumerate(labels_by_leaf) if len(labels) == 1]
        self.states = [self.states[leaf] for leaf in shared + unshared]
        return {labels_by_leaf[leaf][0]: labels_by_leaf[leaf] for leaf in shared}

    def variables(self, unit: str) -> dict[str, dict[str, Any]]:
        """The chain and any function of it. The last is the parent of the Gaussians."""
        chain: dict[str, Any] = {"type": "chain", "unit": unit}
        if set(self.arcs.values()) != {"linear"}:
            chain |= {"states": _by_unit(self.sizes), "arcs": _by_unit(self.arcs)}
        if self.transitions_vary:
            chain["parents"] = [f"{TIED}(-1)"]
        if self.trees:
            return {CHAIN: chain, TIED: {"type": "tree", "of": CHAIN, "leaves": len(self.states)}}
        if self.classes:
            return {CHAIN: chain, TIED: {"type": "class", "of": CHAIN, "classes": self.classes | {REST: EACH}}}
        return {CHAIN: chain}

    def transitions(self, inventory: Inventory) -> dict[str, Any]:
        """The chain's distributions."""
        spec = inventory.topology.chains[CHAIN]
        shape = inventory.shapes[CHAIN]  # [states], or [states, leaves] if the transitions vary
        probabilities = np.zeros((*shape, inventory.outcomes(CHAIN)))
        occupancy = np.zeros(shape) if self.transitions_vary else np.ones(shape)
        for unit, states in inventory.states[CHAIN].items():
            successors = inventory.arcs[CHAIN][unit].successors
            for position, (state, targets) in enumerate(zip(states, successors, strict=True)):
                columns = [_matrix_column(target) for target in targets]
                rows = self.matrices[unit][:, position + 1, columns]  # [HMMs, targets]
                probabilities[state, ..., : len(targets)] = rows[0]
                if self.transitions_vary:
                    leaves = self.leaves[unit, position]
                    probabilities[state, leaves, : len(targets)] = rows
                    occupancy[state, leaves] = 1
        tables: dict[str, Any] = {CHAIN: Transitions(spec, probabilities, occupancy)}
        for table in inventory.topology.entries.values():
            entries = np.concatenate([matrices[0, 0, 1:-1] for matrices in self.matrices.values()])
            unit_by_state = np.repeat(np.arange(len(self.sizes)), list(self.sizes.values()))
            tables[table] = InitialStates(spec, entries, np.ones(len(entries)), unit_by_state)
        return tables


def _matrix_column(target: int) -> int:
    """The column of HTK's matrix for a state's successor. The first is all zeros, as nothing leads to the entry."""
    if target == OUT:
        return -1
    if target == NOWHERE:
        return 0
    return target + 1


def _matrices(name: str, hmms: list[Hmm]) -> np.ndarray:
    """[HMMs, the entry and the states, the entry and the states and the exit]: rows that sum to 1, with no tee."""
    first_matrix = hmms[0].transitions[:-1]
    for hmm in hmms:
        matrix = hmm.transitions[:-1]
        row_error = np.abs(matrix.sum(axis=1) - 1).max()
        returns_to_entry = matrix[:, 0].any()
        enters_a_state = matrix[0, 1:-1].any()
        if row_error > _ROW_TOLERANCE or returns_to_entry or not enters_a_state:
            problem = f"a row of the transitions of '{name}' does not sum to 1, or its entry state is misused"
            raise UserError(problem, "Correct its <TRANSP>.", hmm.path, hmm.line)
        if matrix.shape != first_matrix.shape or np.abs(matrix[0] - first_matrix[0]).max() > _ENTRY_TOLERANCE:
            problem = f"the contexts of '{name}' differ in their number of states, or in how they are entered"
            remedy = f"Tie their transitions with HHEd: TI T_{name} {{(*-{name}+*,{name}+*,*-{name},{name}).transP}}"
            raise UserError(problem, remedy, hmm.path, hmm.line)
    matrices = np.array([hmm.transitions[:-1] for hmm in hmms])
    matrices[:, 0] = first_matrix[0]
    matrices[:, 0, -1] = 0  # the tee transition
    return matrices / matrices.sum(axis=2, keepdims=True)


def _arcs(name: str, hmm: Hmm, matrices: np.ndarray) -> Arcs:
    """A topology's `arcs` for the transitions that any of a unit's HMMs has."""
    pairs = np.argwhere(matrices.any(axis=0)).tolist()
    state_count = len(hmm.states)
    node_names = ["in", *map(str, range(1, state_count + 1)), "out"]
    arcs = tuple(f"{node_names[source]}-{node_names[target]}" for source, target in pairs)
    try:
        unit_arcs_of(arcs, state_count)
    except ValueError as error:
        problem = f"in '{name}', whose emitting states count from 1 here, {error.args[0]}"
        raise UserError(problem, "Correct its <TRANSP>.", hmm.path, hmm.line) from None
    is_linear = all(0 <= target - source <= 1 for source, target in pairs)
    return "linear" if is_linear else arcs


def _by_unit(values: Mapping[str, Any]) -> dict[str, Any]:
    """A topology's mapping by unit. The commonest value is that of `rest`, unless a unit has that name."""
    commonest, _ = Counter(values.values()).most_common(1)[0]
    usual = values.get(REST) or commonest
    named = {unit: value for unit, value in values.items() if value != usual or unit in SILENCES}
    named[REST] = usual
    return {unit: list(value) if isinstance(value, tuple) else value for unit, value in named.items()}
