"""Cross-word context: splits each junction by the units on its two sides, and copies each edge for its leaves.

A `side` is what a stretch shows to its neighbour: the number of its outermost unit, for each tree. Links, and a pause
that has a model of its own, are transparent: they hand both sides on.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from dbnasr.corpus.lexicon import PAUSE
from dbnasr.graph.indexing import distinct_rows, expand, group_bounds, sorted_set, spread
from dbnasr.graph.stretches import LINK, Edges, Labels, Stretch
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Spelling
from dbnasr.model.tree import FIRST, LAST, LEFT, QUIET, RIGHT

OUTSIDE = -1  # a neighbour beyond the stretch


class Key(NamedTuple):
    """What a piece is compiled from."""

    spelling: Spelling
    leaves: tuple[tuple[int, ...], ...] = ()  # for each grown tree: the leaf at each position of its chain


class Ends(NamedTuple):
    """Pairs of a junction and of what starts or ends there: a copy or a graph. They are sorted by the latter."""

    owners: np.ndarray
    junctions: np.ndarray


@dataclass(frozen=True)
class Layout:
    """Graphs of copies and links. Links lead to later junctions."""

    graph_bounds: np.ndarray  # [graphs + 1] their junctions
    keys: list[Key]
    kinds: np.ndarray  # [copies] one of the keys
    edges: np.ndarray  # [copies] the edge that it copies
    before: Ends  # of the copies
    after: Ends
    links: np.ndarray  # [links, 3] a source, a target, and the edge that it copies
    starts: Ends  # of the graphs
    finishes: Ends
    labels: Labels


def lay_out(inventory: Inventory, graph: Edges) -> Layout:
    return _in_context(inventory, graph) if inventory.grown else _as_it_is(graph)


def _as_it_is(graph: Edges) -> Layout:
    edges, links = np.flatnonzero(graph.kinds != LINK), np.flatnonzero(graph.kinds == LINK)
    copies, graphs = np.arange(len(edges)), np.arange(len(graph.graph_bounds) - 1)
    return Layout(
        graph.graph_bounds,
        [Key(stretch.spelling) for stretch in graph.stretches],
        graph.kinds[edges],
        edges,
        Ends(copies, graph.sources[edges]),
        Ends(copies, graph.targets[edges]),
        np.column_stack([graph.sources[links], graph.targets[links], links]),
        Ends(graphs, graph.graph_bounds[:-1]),
        Ends(graphs, graph.graph_bounds[1:] - 1),
        graph.labels,
    )


def _in_context(inventory: Inventory, graph: Edges) -> Layout:
    sides, heads, tails = _sides(inventory, graph.stretches)
    width, count, firsts, lasts = (
        len(sides),
        graph.graph_bounds[-1],
        graph.graph_bounds[:-1],
        graph.graph_bounds[1:] - 1,
    )
    clear = np.array([stretch.spelling[0] == (PAUSE,) for stretch in graph.stretches] + [True])[graph.kinds]
    head, tail = np.append(heads, 0)[graph.kinds], np.append(tails, 0)[graph.kinds]

    def sides_at(own: np.ndarray, ends: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """junction × width + side, for the sides that reach each junction from one direction."""
        seeds = np.append((targets * width + own)[~clear], ends * width + QUIET)
        return spread(seeds, width, sources[clear], targets[clear], count)

    lefts = sides_at(tail, firsts, graph.sources, graph.targets)
    rights = sides_at(head, lasts, graph.targets, graph.sources)
    edge, member = expand(group_bounds(lefts // width, count), graph.sources)
    row, other = expand(group_bounds(rights // width, count), graph.targets[edge])
    edge, left, right = edge[row], lefts[member[row]] % width, rights[other] % width

    # A split junction has the code (junction, left side, right side).
    before = (graph.sources[edge] * width + left) * width + np.where(clear[edge], right, head[edge])
    after = (graph.targets[edge] * width + np.where(clear[edge], left, tail[edge])) * width + right
    codes, places = np.unique(np.concatenate([before, after]), return_inverse=True)
    before, after = places.reshape(2, -1)
    junctions, on_left, on_right = codes // width**2, codes // width % width, codes % width

    def ends_of_graphs(own: np.ndarray, outer: np.ndarray) -> Ends:
        chosen = np.flatnonzero(np.isin(junctions, own) & (outer == QUIET))
        return Ends(np.searchsorted(own, junctions[chosen]), chosen)

    linked = graph.kinds[edge] == LINK
    links = np.column_stack([before[linked], after[linked], edge[linked]])
    edge, left, right, before, after = (column[~linked] for column in (edge, left, right, before, after))
    contexts, context = distinct_rows(np.column_stack([graph.kinds[edge], left, right]))
    keys, kinds = _keys(inventory, graph.stretches, contexts[:, 0], sides[contexts[:, 1]], sides[contexts[:, 2]])
    copy, first_rows = _copies(edge, kinds[context], left, right, clear[edge])
    return Layout(
        np.searchsorted(junctions, graph.graph_bounds),
        keys,
        kinds[context[first_rows]],
        edge[first_rows],
        Ends(*np.divmod(sorted_set(copy * len(codes) + before), len(codes))),
        Ends(*np.divmod(sorted_set(copy * len(codes) + after), len(codes))),
        links,
        ends_of_graphs(firsts, on_left),
        ends_of_graphs(lasts, on_right),
        graph.labels,
    )


def _chains(inventory: Inventory) -> list[tuple[int, str]]:
    """The chain of each grown tree, with its number."""
    chains = [inventory.topology.chain_of(name) for name in inventory.grown]
    return [(list(inventory.units).index(chain), chain) for chain in chains]


def _sides(inventory: Inventory, stretches: list[Stretch]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct sides [sides, trees], silence first; and those with which each stretch starts, and ends."""
    chains = _chains(inventory)
    shown = [
        [inventory.neighbours[chain][stretch.spelling[index][end]] for index, chain in chains]
        for end in (0, -1)
        for stretch in stretches
    ]
    sides, numbers = distinct_rows(np.array([[QUIET] * len(chains), *shown]))
    return sides, numbers[1 : 1 + len(stretches)], numbers[1 + len(stretches) :]


def _keys(
    inventory: Inventory, stretches: list[Stretch], kinds: np.ndarray, lefts: np.ndarray, rights: np.ndarray
) -> tuple[list[Key], np.ndarray]:
    """The distinct keys of some stretches between given sides, and the number of each one's."""
    spellings: dict[Spelling, int] = {}
    columns = [np.array([spellings.setdefault(stretch.spelling, len(spellings)) for stretch in stretches])[kinds, None]]
    for at, (tree, (index, chain)) in enumerate(zip(inventory.grown.values(), _chains(inventory), strict=True)):
        tables = [_positions(inventory, chain, stretch.spelling[index], stretch) for stretch in stretches]
        bounds = np.cumsum([0, *map(len, tables)])
        owner, member = expand(bounds, kinds)
        states, contexts = np.split(np.array([row for table in tables for row in table])[member], [1], axis=1)
        for part, outer in (LEFT, lefts), (RIGHT, rights):
            contexts[:, part] = np.where(contexts[:, part] == OUTSIDE, outer[owner, at], contexts[:, part])
        columns.append(np.zeros((len(kinds), np.diff(bounds).max()), np.int64))  # 1 + leaf, padded with 0
        columns[-1][owner, member - bounds[kinds[owner]]] = 1 + tree.leaves(states[:, 0], contexts)
    rows, numbers = distinct_rows(np.hstack(columns))
    spelt, *by_tree = np.split(rows, np.cumsum([column.shape[1] for column in columns[:-1]]), axis=1)
    leaves = [[tuple([leaf for leaf in row if leaf >= 0]) for row in (part - 1).tolist()] for part in by_tree]
    return list(map(Key, map(list(spellings).__getitem__, spelt[:, 0].tolist()), zip(*leaves, strict=True))), numbers


def _positions(inventory: Inventory, chain: str, units: tuple[str, ...], stretch: Stretch) -> list[tuple[int, ...]]:
    """For each position of a chain in a stretch: its value, and its context as a tree takes it."""
    neighbours = [OUTSIDE, *map(inventory.neighbours[chain].__getitem__, units), OUTSIDE]
    return [
        (
            state,
            neighbours[at],
            neighbours[at + 2],
            FIRST * (stretch.first and not at) + LAST * (stretch.last and at == last),
        )
        for last in [len(units) - 1]
        for at, unit in enumerate(units)
        for state in inventory.states[chain][unit]
    ]


def _copies(
    edges: np.ndarray, kinds: np.ndarray, lefts: np.ndarray, rights: np.ndarray, clear: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The copy that serves each context of an edge, and one context of each copy.

    A copy joins all its left sides to all its right sides. So the contexts of one piece are grouped by their left side,
    and groups merge if they have the same set of right sides, which a sum of random numbers tells.
    """
    rows, group = distinct_rows(np.column_stack([edges, kinds, lefts, rights * clear]))
    marks, sums = (
        _marks(int(rights.max(initial=0)) + 1),
        np.zeros(len(rows), np.int64),
    )
    np.add.at(sums, group, marks[rights])
    sets = np.unique(sums, return_inverse=True)[1]
    _, first_rows, copy = np.unique(
        distinct_rows(np.column_stack([edges, kinds, sets[group], lefts * clear]))[1], True, True
    )
    return copy, first_rows


@cache
def _marks(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(1 << 48, size=count)
