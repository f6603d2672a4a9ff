"""Classes of a chain's units or states, which tie parameters by hand."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dbnasr.corpus.lexicon import SILENCE, SILENCES
from dbnasr.model.chain import REST
from dbnasr.model.variable import Function
from dbnasr.support.errors import some, suggest

EACH = "each"  # like `rest`, but each state that is left over becomes a class of its own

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


class ClassSpec(Function, tag="class", frozen=True, kw_only=True):
    """A fixed function of a chain's value. A class lists units, sets of ARPAbet phones, and states such as `four/1`."""

    classes: dict[str, tuple[str, ...] | str]

    @property
    def size_in_words(self) -> str:
        return (
            "tied states"
            if EACH in self.classes.values()
            else f"{len(self.classes):,} class{'es' * (len(self.classes) > 1)}"
        )


class Classes(NamedTuple):
    labels: list[str]
    values: np.ndarray  # [the chain's values]


def classify(name: str, spec: ClassSpec, states: dict[str, range]) -> Classes:
    """`states` are the chain's values by unit. A ValueError has a problem and its remedy."""
    by_label = {f"{unit}/{at + 1}": value for unit, own in states.items() for at, value in enumerate(own)}
    others = [
        key for key, entries in spec.classes.items() if entries == REST or (entries == EACH and EACH not in states)
    ]
    if len(others) > 1:
        raise ValueError("two classes are `rest`", "List the units of one of them.")
    labels = [key for key, entries in spec.classes.items() if key not in others or entries == REST]
    values, quiet = np.full(len(by_label), -1), -1
    for value, key in enumerate(labels):
        entries = spec.classes[key]
        for entry in () if key in others else (entries,) if isinstance(entries, str) else entries:
            quiet = value if entry == SILENCE else quiet
            single = entry in by_label and entry not in states
            for member in [entry] if single else _named_units(name, entry, states):
                own = [by_label[member]] if single else states[member]
                if not np.isin(values[own], [-1, value]).all():
                    raise ValueError(f"'{member}' is in two classes", "Keep it in one.")
                values[own] = value
    silent = [value for unit in SILENCES for value in states.get(unit, ())]
    values[silent] = np.where(values[silent] < 0, quiet, values[silent])
    if not others and (left_out := [unit for unit, own in states.items() if (values[own] < 0).any()]):
        raise ValueError(f"{name} has no class for {some(left_out)}", "Add them to a class, or make one class `rest`.")
    left = np.flatnonzero(values < 0)
    if others and others[0] in labels:
        values[left] = labels.index(others[0])
        return Classes(labels, values)
    values[left] = len(labels) + np.arange(len(left))
    return Classes(labels + np.array(list(by_label))[left].tolist(), values)


def members(phone_set: str, units: Iterable[str]) -> list[str]:
    """The units that belong to a set, whatever their letter case and stress marks."""
    return [unit for unit in units if unit.upper().rstrip("012") in PHONE_SETS[phone_set]]


def _named_units(name: str, entry: str, states: dict[str, range]) -> list[str]:
    if entry in states:
        return [entry]
    if entry == SILENCE and states.keys() & SILENCES:
        return []
    if (unit := entry.rpartition("/")[0]) in states:
        raise ValueError(f"{name} names the unknown state '{entry}'", f"Use {unit}/1 to {unit}/{len(states[unit])}.")
    if entry not in PHONE_SETS:
        raise ValueError(f"{name} names the unknown unit '{entry}'", suggest(entry, [*states, *PHONE_SETS]))
    if not any(members(phone_set, states) for phone_set in PHONE_SETS):
        problem = f"'{entry}' is a set of ARPAbet phones, and the units ({some(states, 5)}) are none"
        raise ValueError(problem, "List the units of the class.")
    return members(entry, states)
