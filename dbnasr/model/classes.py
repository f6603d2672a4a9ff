"""Classes of a chain's units or states, which tie parameters by hand."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dbnasr.data.words.lexicon import SILENCE, SILENCES
from dbnasr.model.chain import REST
from dbnasr.model.variable import ChainFunction
from dbnasr.support.errors import some, suggest

EACH = "each"  # like `rest`, but each state that is left over becomes a class of its own
UNCLASSIFIED = -1

_MANNERS = {
    "vowels": "AA AE AH AO AW AX AXR AY EH ER EY IH IX IY OW OY UH UW UX",
    "stops": "B D DX G K P Q T",
    "affricates": "CH JH",
    "fricatives": "DH F HH HV S SH TH V Z ZH",
    "nasals": "EM EN ENG M N NG NX",
    "liquids": "EL L R",
    "glides": "W WH Y",
}
PHONE_SETS = {name: frozenset(phones.split()) for name, phones in _MANNERS.items()}
PHONE_SETS["consonants"] = frozenset().union(*PHONE_SETS.values()) - PHONE_SETS["vowels"]


class ClassSpec(ChainFunction, tag="class", frozen=True, kw_only=True):
    """A fixed function of a chain's value. A class lists units, sets of ARPAbet phones, and states such as `four/1`."""

    classes: dict[str, tuple[str, ...] | str]

    @property
    def size_in_words(self) -> str:
        if EACH in self.classes.values():
            return "tied states"
        return "1 class" if len(self.classes) == 1 else f"{len(self.classes):,} classes"


class Classes(NamedTuple):
    labels: list[str]  # of the classes
    values: np.ndarray  # [the chain's states] the class of each


def classify(name: str, spec: ClassSpec, states: dict[str, range]) -> Classes:
    """`states` are the chain's values by unit. A ValueError has a problem and its remedy."""
    catch_alls = [
        label for label, entries in spec.classes.items() if entries == REST or (entries == EACH and EACH not in states)
    ]
    if len(catch_alls) > 1:
        raise ValueError("two classes are `rest`", "List the units of one of them.")
    labels = [label for label, entries in spec.classes.items() if label not in catch_alls or entries == REST]
    state_labels = [f"{unit}/{position + 1}" for unit, values in states.items() for position in range(len(values))]
    state_numbers = {label: state for state, label in enumerate(state_labels)}

    values = np.full(len(state_labels), UNCLASSIFIED)
    silence_class = UNCLASSIFIED
    for number, label in enumerate(labels):
        if label in catch_alls:
            continue
        entries = spec.classes[label]
        for entry in [entries] if isinstance(entries, str) else entries:
            if entry == SILENCE:
                silence_class = number
            named: dict[str, Sequence[int]]
            if entry in state_numbers and entry not in states:
                named = {entry: [state_numbers[entry]]}
            else:
                named = {unit: states[unit] for unit in _named_units(name, entry, states)}
            for member, member_states in named.items():
                if not np.isin(values[member_states], [UNCLASSIFIED, number]).all():
                    raise ValueError(f"'{member}' is in two classes", "Keep it in one.")
                values[member_states] = number

    # `sil` also stands for the other models of silence, unless a class names them.
    silent = [state for unit in SILENCES for state in states.get(unit, ())]
    values[silent] = np.where(values[silent] == UNCLASSIFIED, silence_class, values[silent])

    left_over = np.flatnonzero(values == UNCLASSIFIED)
    if len(left_over) and not catch_alls:
        units = [unit for unit, unit_states in states.items() if (values[unit_states] == UNCLASSIFIED).any()]
        raise ValueError(f"{name} has no class for {some(units)}", "Add them to a class, or make one class `rest`.")
    if catch_alls and catch_alls[0] in labels:
        values[left_over] = labels.index(catch_alls[0])
        return Classes(labels, values)
    values[left_over] = len(labels) + np.arange(len(left_over))
    return Classes(labels + [state_labels[state] for state in left_over], values)


def members(phone_set: str, units: Iterable[str]) -> list[str]:
    """The units that belong to a set, whatever their letter case and stress marks."""
    return [unit for unit in units if unit.upper().rstrip("012") in PHONE_SETS[phone_set]]


def _named_units(name: str, entry: str, states: dict[str, range]) -> list[str]:
    if entry in states:
        return [entry]
    if entry == SILENCE and states.keys() & SILENCES:
        return []
    unit = entry.rpartition("/")[0]
    if unit in states:
        raise ValueError(f"{name} names the unknown state '{entry}'", f"Use {unit}/1 to {unit}/{len(states[unit])}.")
    if entry not in PHONE_SETS:
        raise ValueError(f"{name} names the unknown unit '{entry}'", suggest(entry, [*states, *PHONE_SETS]))
    if not any(members(phone_set, states) for phone_set in PHONE_SETS):
        problem = f"'{entry}' is a set of ARPAbet phones, and the units ({some(states, 5)}) are none"
        raise ValueError(problem, "List the units of the class.")
    return members(entry, states)
