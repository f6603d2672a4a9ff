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
        left = f"{self.left}-" if self.left else ""
        right = f"+{self.right}" if self.right else ""
        return left + self.phone + right


def families(hmms: Mapping[str, Hmm], phones: Collection[str]) -> dict[str, Family]:
    """Each phone's HMMs.

    Names have contexts only if a dictionary's `phones` are their centres, and are not such names themselves.
    """
    triphones = {name: Triphone.parse(name) for name in hmms}
    context_names = {name for name, triphone in triphones.items() if triphone.phone != name}
    centres = {triphones[name].phone for name in context_names}
    has_contexts = context_names.isdisjoint(phones) and not centres.isdisjoint(phones)
    if not has_contexts:
        # Where most names look like triphones, the dictionary spells in triphones, and needs only those that it has.
        unused = context_names.difference(phones) if len(context_names) > len(hmms) / 2 else set()
        return {name: {(NONE, NONE): hmm} for name, hmm in hmms.items() if name not in unused}
    by_phone: dict[str, Family] = {}
    for name, (left, phone, right) in triphones.items():
        by_phone.setdefault(phone, {})[left, right] = hmms[name]
    return by_phone


def occurring(spellings: Iterable[Sequence[str]], before: Iterable[str], after: Iterable[str]) -> list[Triphone]:
    """The triphones of words, each of which may follow any of `before` and precede any of `after`."""
    word_internal: set[tuple[str, str, str]] = set()
    for phones in spellings:
        word_internal.update(zip([NONE, *phones], phones, [*phones[1:], NONE], strict=False))
    preceding = set(before)
    following = set(after)
    triphones: set[tuple[str, str, str]] = set()
    for left, phone, right in word_internal:
        lefts = preceding if left == NONE else {left}
        rights = following if right == NONE else {right}
        triphones.update(product(lefts, [phone], rights))
    return [Triphone(*parts) for parts in sorted(triphones)]


class Contexts:
    """Which HMM of a family stands in each context, as HVite would choose it.

    Contexts reach across words if silence is one of them, and otherwise stop at a word's ends. Where a name is not
    listed, the monophone stands in or, failing that, the phone's commonest HMM.
    """

    def __init__(self, phones: Mapping[str, Family], silences: Collection[str]) -> None:
        self.phones = phones
        self.lefts = {left for family in phones.values() for left, _ in family}
        self.rights = {right for family in phones.values() for _, right in family}
        contexts = self.lefts | self.rights
        self.any = bool(contexts - {NONE})
        self.cross_word = not contexts.isdisjoint(silences)

    def lacking(self, spellings: Collection[Sequence[str]], before: str, after: str) -> list[str]:
        """The names that these words need, between the given silences, and that have no HMM."""
        preceding = following = {NONE}
        if self.cross_word:
            preceding = {before, *(phones[-1] for phones in spellings)}
            following = {after, *(phones[0] for phones in spellings)}
        names = []
        for triphone in occurring(spellings, preceding, following):
            left = triphone.left if triphone.left in self.lefts else NONE
            right = triphone.right if triphone.right in self.rights else NONE
            family = self.phones[triphone.phone]
            if (left, right) not in family and (NONE, NONE) not in family:
                names.append(str(Triphone(left, triphone.phone, right)))
        return list(dict.fromkeys(names))

    def table(self, family: Family, lefts: Sequence[str], rights: Sequence[str]) -> tuple[list[Hmm], np.ndarray]:
        """Some of the family's HMMs, and the index of the one for each [place, one of `lefts`, one of `rights`]."""
        distinct = list({id(hmm): hmm for hmm in family.values()}.values())
        numbers = {id(hmm): number for number, hmm in enumerate(distinct)}
        listed = {contexts: numbers[id(hmm)] for contexts, hmm in family.items()}
        commonest, _ = Counter(listed.values()).most_common(1)[0]
        stand_in = listed.get((NONE, NONE), commonest)

        row_by_name = {name: row for row, name in enumerate({NONE, *self.lefts})}
        column_by_name = {name: column for column, name in enumerate({NONE, *self.rights})}
        by_context = np.full((len(row_by_name), len(column_by_name)), stand_in)
        for (left, right), number in listed.items():
            by_context[row_by_name[left], column_by_name[right]] = number

        by_place = []
        for place in PLACES:
            rows = self._indices(lefts, row_by_name, at_word_edge=bool(place & FIRST))
            columns = self._indices(rights, column_by_name, at_word_edge=bool(place & LAST))
            by_place.append(by_context[np.ix_(rows, columns)])
        used, table = np.unique(by_place, return_inverse=True)
        return [distinct[number] for number in used], table.reshape(len(PLACES), len(lefts), len(rights))

    def _indices(self, contexts: Sequence[str], index_by_name: Mapping[str, int], at_word_edge: bool) -> list[int]:
        """Each context's index. It is that of NONE where the HMMs' names do not take the context into account."""
        no_context = index_by_name[NONE]
        if at_word_edge and not self.cross_word:
            return [no_context] * len(contexts)
        return [index_by_name.get(context, no_context) for context in contexts]


def tree_of(tables: Iterable[np.ndarray]) -> Tree:
    """The tree that gives each state the leaves of its table, whose axes are `PARTS`."""
    builder = _TreeFromTables()
    roots = []
    value_count = 0
    for table in tables:
        roots.append(builder.node(table))
        value_count = max(value_count, *table.shape)
    is_member = np.zeros((len(builder.asks), value_count), bool)  # [questions, values]
    for question, values in enumerate(builder.members):
        is_member[question, values] = True
    branches = np.array(builder.branches, np.int64).reshape(-1, 2)
    return Tree(np.array(roots), np.array(builder.asks, np.int64), is_member, branches)


class _TreeFromTables:
    """Collects a tree's questions. A node is a question's index, or the bitwise complement of a leaf."""

    def __init__(self) -> None:
        self.asks: list[int] = []  # by question: one of PARTS
        self.members: list[list[int]] = []  # the values for which the answer is yes
        self.branches: list[tuple[int, int]] = []  # the nodes after no and after yes
        self._nodes: dict[bytes, int] = {}  # by table, so that equal subtrees are shared

    def node(self, table: np.ndarray) -> int:
        """The node that leads to a table's leaves. The table's axes are the last of `PARTS`."""
        if table.min() == table.max():
            return ~int(table.flat[0])
        key = table.tobytes()
        if key not in self._nodes:
            values_by_subtable: dict[bytes, list[int]] = {}
            for value, subtable in enumerate(table):
                values_by_subtable.setdefault(subtable.tobytes(), []).append(value)
            options = [(values, self.node(table[values[0]])) for values in values_by_subtable.values()]
            self._nodes[key] = self._choice(PARTS[-table.ndim], options)
        return self._nodes[key]

    def _choice(self, part: int, options: list[tuple[list[int], int]]) -> int:
        """A node that leads from each option's values to its node, by halves."""
        if len(options) == 1:
            _, node = options[0]
            return node
        middle = len(options) // 2
        no_node = self._choice(part, options[:middle])
        yes_node = self._choice(part, options[middle:])
        self.branches.append((no_node, yes_node))
        self.asks.append(part)
        self.members.append([value for values, _ in options[middle:] for value in values])
        return len(self.asks) - 1
