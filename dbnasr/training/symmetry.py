"""Finds the states that a flat start would leave alike, as in an ergodic HMM, for their distributions to part them."""

from dbnasr.data.words.lexicon import GARBAGE, SILENCES
from dbnasr.model.inventory import Inventory
from dbnasr.model.variable import UnorderedUnit

FILLERS = (*SILENCES, GARBAGE)
# States that lean toward the clusters of the data fit it better than flat ones do, and would take the frames of the
# flat units around them. So fillers, and units among left-to-right ones, get only a nudge, which EM then widens.
NUDGE = 0.001


def unordered_units(inventory: Inventory, distribution: str) -> tuple[UnorderedUnit, ...]:
    """The units that are not left to right, on each axis that is a chain, or a class or a tree of one."""
    topology = inventory.topology
    units = []
    for axis, parent in enumerate(topology.axes[distribution]):
        if parent.previous:
            continue
        if parent.name in topology.chains:
            chain = parent.name
        elif parent.name in inventory.classes or parent.name in inventory.trees:
            chain = topology.chain_of(parent.name)
        else:
            continue
        arcs_of_unit = inventory.arcs[chain]
        has_flat_speech = any(arcs.is_left_to_right for unit, arcs in arcs_of_unit.items() if unit not in FILLERS)
        for unit, arcs in arcs_of_unit.items():
            if arcs.is_left_to_right:
                continue
            values = []
            states = []
            for position, state in enumerate(inventory.states[chain][unit]):
                for value in inventory.values_in_state(parent.name, state):
                    values.append(value)
                    states.append(position)
            strength = NUDGE if unit in FILLERS or has_flat_speech else 1.0
            units.append(UnorderedUnit(axis, len(arcs.successors), values, states, strength))
    return tuple(units)
