"""HTK's context-dependent HMMs, named `left-phone+right`, and the decision tree that chooses the same ones."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from dbnasr.htk.mmf import Hmm
from dbnasr.model.tree import FIRST, LAST, LEFT, PLACE, PLACES, RIGHT, Tree

NONE = ""  # in place of a context that a name leaves out
PARTS = PLACE, LEFT, RIGHT  # the axes of a table of contexts
_NAME = re.compile(r"(?:([^-+]+)-)?([^-+]+)(?:\+([^-+]+))?")

Family = dict[tuple[str, str], Hmm]  # one phone's HMMs, by the contexts on their left and right


class Triphone(NamedTuple):
    left: str
    phone: str
    right: str

    @classmethod
    def parse(cls, name: str) -> "Triphone":
        match = _NAME.fullmatch(name)
        return cls(*match.groups(NONE)) if match else cls(NONE, name, NONE)

    def __str__(self) -> str:
        return f"{self.left}-" * bool(self.left) + self.phone + f"+{self.right}" * bool(self.right)


def families(hmms: Mapping[str, Hmm], phones: Collection[str]) -> dict[str, Family]:
    """Names have contexts only if a dictionary's `phones` are their centres, and are not such names themselves."""
    names = {name: Triphone.parse(name) for name in hmms}
    in_context = {name for name, parts in names.items() if parts.phone != name}
    if not in_context.isdisjoint(phones) or {names[name].phone for name in in_context}.isdisjoint(phones):
        spare = in_context.difference(phones) if len(in_context) > len(hmms) / 2 else ()
        return {name: {(NONE, NONE): hmm} for name, hmm in hmms.items() if name not in spare}
    found: dict[str, Family] = {}
    for name, (left, phone, right) in names.items():
        found.setdefault(phone, {})[left, right] = hmms[name]
    return found


def occurring(spellings: Iterable[Sequence[str]], before: Iterable[str], after: Iterable[str]) -> list[Triphone]:
    """The triphones of words, each of which may follow any of `before` and precede any of `after`."""
    inner = {Triphone(*parts) for own in spellings for parts in zip([NONE, *own], own, [*own[1:], NONE], strict=False)}
    lefts, rights = sorted(set(before)), sorted(set(after))
    sides = (product([left] if left else lefts, [phone], [right] if right else rights) for left, phone, right in inner)
    return [Triphone(*parts) for parts in sorted({parts for own in sides for parts in own})]


class Contexts:
    """Which HMM of a family stands in each context, as HVite would choose it.

    Contexts reach across words if silence is one of them, and otherwise stop at a word's ends. Where a name is not
    listed, the monophone stands in or, failing that, the phone's commonest HMM.
    """

    def __init__(self, phones: Mapping[str, Family], silences: Collection[str]) -> None:
        self.phones = phones
        self.lefts, self.rights = ({key[side] for own in phones.values() for key in own} for side in (0, 1))
        self.any = bool((self.lefts | self.rights) - {NONE})
        self.cross_word = not (self.lefts | self.rights).isdisjoint(silences)

    def lacking(self, spellings: Collection[Sequence[str]], before: str, after: str) -> list[str]:
        """The names that these words need, between the given silences, and that have no HMM."""
        firsts, lasts = ({own[end] for own in spellings} for end in (0, -1))
        sides = ({before, *lasts}, {after, *firsts}) if self.cross_word else ([NONE], [NONE])
        needed = (
            Triphone(left if left in self.lefts else NONE, phone, right if right in self.rights else NONE)
            for left, phone, right in occurring(spellings, *sides)
        )
        lacking = (own for own in needed if self.phones[own.phone].keys().isdisjoint([own[::2], (NONE, NONE)]))
        return list(dict.fromkeys(map(str, lacking)))

    def table(self, family: Family, lefts: Sequence[str], rights: Sequence[str]) -> tuple[list[Hmm], np.ndarray]:
        """Some of the family's HMMs, and the index of the one for each [place, one of `lefts`, one of `rights`]."""
        distinct = list({id(hmm): hmm for hmm in family.values()}.values())
        numbers = {id(hmm): number for number, hmm in enumerate(distinct)}
        listed = {key: numbers[id(hmm)] for key, hmm in family.items()}
        rows, columns = ({name: at for at, name in enumerate({NONE, *own})} for own in (self.lefts, self.rights))
        usual = listed.get((NONE, NONE), Counter(listed.values()).most_common(1)[0][0])
        by_name = np.full((len(rows), len(columns)), usual)
        for (left, right), number in listed.items():
            by_name[rows[left], columns[right]] = number

        def places(names: Sequence[str], axis: dict[str, int], at_end: int) -> list[int]:
            return [axis[name if name in axis and (self.cross_word or not at_end) else NONE] for name in names]

        sides = [np.ix_(places(lefts, rows, at & FIRST), places(rights, columns, at & LAST)) for at in PLACES]
        used, table = np.unique([by_name[side] for side in sides], return_inverse=True)
        return [distinct[number] for number in used], table.reshape(len(PLACES), len(lefts), len(rights))


def tree_of(tables: Iterable[np.ndarray]) -> Tree:
    """The tree that gives each state the leaves of its table, whose axes are `PARTS`."""
    asks: list[int] = []
    members: list[list[int]] = []
    branches: list[tuple[int, int]] = []
    known: dict[bytes, int] = {}

    def choice(part: int, options: list[tuple[list[int], int]]) -> int:
        """A node that leads from each option's values to its node, by halves."""
        if len(options) == 1:
            return options[0][1]
        no, yes = options[: len(options) // 2], options[len(options) // 2 :]
        branches.append((choice(part, no), choice(part, yes)))
        asks.append(part)
        members.append([value for values, _ in yes for value in values])
        return len(asks) - 1

    def node(table: np.ndarray) -> int:
        if table.min() == table.max():
            return ~int(table.flat[0])
        if (key := table.tobytes()) not in known:
            alike: dict[bytes, list[int]] = {}
            for value, own in enumerate(table):
                alike.setdefault(own.tobytes(), []).append(value)
            known[key] = choice(PARTS[-table.ndim], [(values, node(table[values[0]])) for values in alike.values()])
        return known[key]

    roots, width = zip(*((node(table), max(table.shape)) for table in tables), strict=True)
    asked = np.zeros((len(asks), max(width)), bool)
    for question, values in enumerate(members):
        asked[question, values] = True
    return Tree(np.array(roots), np.array(asks, np.int64), asked, np.array(branches, np.int64).reshape(-1, 2))
