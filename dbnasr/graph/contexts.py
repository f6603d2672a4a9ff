"""Cross-word context expansion: splits each junction by the units on its two sides, and copies each edge to match.

A `side` is the context that a stretch gives to its neighbour: its outermost unit, as one number for each tree. With one
tree it is simply the left or the right phone of a triphone. Links, and a short pause that has a model of its own, are
`transparent`: contexts pass through them, as through HTK's context-free `sp`.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from dbnasr.data.words.lexicon import PAUSE
from dbnasr.graph.indexing import bounds_of, distinct_rows, expand, group_bounds, numbered, propagate, sorted_set
from dbnasr.graph.stretches import LINK, EdgeLabels, Edges, Stretch
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Spelling
from dbnasr.model.tree import FIRST, INSIDE, LAST, LEFT, QUIET, RIGHT, Tree

OUTSIDE = -1  # in place of a neighbouring unit that lies beyond the stretch


class PieceKey(NamedTuple):
    """All that a piece is compiled from. Copies with equal keys share one piece."""

    spelling: Spelling
    leaves: tuple[tuple[int, ...], ...] = ()  # for each grown tree: the tied state at each position of its chain


class Attachments(NamedTuple):
    """The junctions at which some copies, or some graphs, start or end. One may have several, one in each row."""

    items: np.ndarray  # [rows] a copy or a graph, sorted
    junctions: np.ndarray  # [rows]


@dataclass(frozen=True)
class Layout:
    """One or more graphs of copies and links, end to end. Each link leads to a later junction."""

    graph_bounds: np.ndarray  # [graphs + 1] each graph's junctions
    keys: list[PieceKey]
    key_of_copy: np.ndarray  # [copies] an index into `keys`
    edge_of_copy: np.ndarray  # [copies] the edge that it copies
    copy_starts: Attachments
    copy_ends: Attachments
    links: np.ndarray  # [links, 3] a source, a target, and the edge that it copies
    graph_starts: Attachments
    graph_ends: Attachments
    labels: EdgeLabels


class _EdgesInContext(NamedTuple):
    """A table with a row for each edge between each left and each right side that it can have."""

    edges: np.ndarray
    lefts: np.ndarray
    rights: np.ndarray


def lay_out(inventory: Inventory, graph: Edges) -> Layout:
    """Expand the edges' contexts, if the model has a tree that asks about them."""
    if inventory.grown:
        return _context_dependent(inventory, graph)
    return _context_independent(graph)


def _context_independent(graph: Edges) -> Layout:
    """Each edge has one copy, and the junctions stay as they are."""
    edges = np.flatnonzero(graph.stretch_of_edge != LINK)
    links = np.flatnonzero(graph.stretch_of_edge == LINK)
    copies = np.arange(len(edges))
    graphs = np.arange(len(graph.graph_bounds) - 1)
    return Layout(
        graph_bounds=graph.graph_bounds,
        keys=[PieceKey(stretch.spelling) for stretch in graph.stretches],
        key_of_copy=graph.stretch_of_edge[edges],
        edge_of_copy=edges,
        copy_starts=Attachments(copies, graph.sources[edges]),
        copy_ends=Attachments(copies, graph.targets[edges]),
        links=np.column_stack([graph.sources[links], graph.targets[links], links]),
        graph_starts=Attachments(graphs, graph.graph_bounds[:-1]),
        graph_ends=Attachments(graphs, graph.graph_bounds[1:] - 1),
        labels=graph.labels,
    )


def _context_dependent(inventory: Inventory, graph: Edges) -> Layout:
    sides, first_side_of_stretch, last_side_of_stretch = _sides(inventory, graph.stretches)
    is_pause = [stretch.spelling[0] == (PAUSE,) for stretch in graph.stretches]
    # These three are [edges]. The entries that are appended answer to LINK.
    transparent = np.append(is_pause, True).astype(bool)[graph.stretch_of_edge]
    first_side = np.append(first_side_of_stretch, QUIET)[graph.stretch_of_edge]
    last_side = np.append(last_side_of_stretch, QUIET)[graph.stretch_of_edge]
    edge, left, right = _edges_in_context(graph, len(sides), first_side, last_side, transparent)

    # Split the junctions. A split junction is an old one with the side on its left and the side on its right.
    shape = (graph.graph_bounds[-1], len(sides), len(sides))
    right_of_source = np.where(transparent[edge], right, first_side[edge])
    left_of_target = np.where(transparent[edge], left, last_side[edge])
    source_codes = np.ravel_multi_index((graph.sources[edge], left, right_of_source), shape)
    target_codes = np.ravel_multi_index((graph.targets[edge], left_of_target, right), shape)
    codes, split_junctions = np.unique(np.concatenate([source_codes, target_codes]), return_inverse=True)
    source, target = split_junctions.reshape(2, -1)
    old_junction, on_left, on_right = np.unravel_index(codes, shape)

    # A link is copied for each context. A stretch is copied only as often as its tied states demand.
    is_link = graph.stretch_of_edge[edge] == LINK
    links = np.column_stack([source[is_link], target[is_link], edge[is_link]])
    rows = _EdgesInContext(edge[~is_link], left[~is_link], right[~is_link])
    keys, key_of_row = _piece_keys(inventory, graph, rows, sides)
    copy_of_row, row_of_copy = _merge_into_copies(rows, key_of_row, transparent[rows.edges])

    return Layout(
        graph_bounds=np.searchsorted(old_junction, graph.graph_bounds),
        keys=keys,
        key_of_copy=key_of_row[row_of_copy],
        edge_of_copy=rows.edges[row_of_copy],
        copy_starts=_distinct_attachments(copy_of_row, source[~is_link], len(codes)),
        copy_ends=_distinct_attachments(copy_of_row, target[~is_link], len(codes)),
        links=links,
        graph_starts=_graph_attachments(graph.graph_bounds[:-1], old_junction, on_left),
        graph_ends=_graph_attachments(graph.graph_bounds[1:] - 1, old_junction, on_right),
        labels=graph.labels,
    )


def _chains_of_trees(inventory: Inventory) -> list[tuple[int, str]]:
    """For each grown tree: the index of its chain in a spelling, and that chain's name."""
    chains = [inventory.topology.chain_of(name) for name in inventory.grown]
    return [(list(inventory.units).index(chain), chain) for chain in chains]


def _sides(inventory: Inventory, stretches: list[Stretch]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct sides [sides, trees], with silence first, and each stretch's first side and last side."""
    chains = _chains_of_trees(inventory)

    def side_at(stretch: Stretch, position: int) -> list[int]:
        return [inventory.neighbours[chain][stretch.spelling[index][position]] for index, chain in chains]

    silence = [QUIET] * len(chains)
    firsts = [side_at(stretch, 0) for stretch in stretches]
    lasts = [side_at(stretch, -1) for stretch in stretches]
    sides, numbers = distinct_rows(np.array([silence, *firsts, *lasts]))
    first_sides, last_sides = np.split(numbers[1:], 2)
    return sides, first_sides, last_sides


def _edges_in_context(
    graph: Edges, sides: int, first_side: np.ndarray, last_side: np.ndarray, transparent: np.ndarray
) -> _EdgesInContext:
    """Pair each edge with every side that can precede it and every side that can follow it."""
    junctions = graph.graph_bounds[-1]

    def sides_reaching(side: np.ndarray, sources: np.ndarray, targets: np.ndarray, outermost: np.ndarray) -> np.ndarray:
        """The codes `junction × sides + side` of the sides that reach each junction from one direction."""
        from_edges = (targets * sides + side)[~transparent]
        from_outside = outermost * sides + QUIET  # An utterance's ends count as silence.
        seeds = np.append(from_edges, from_outside)
        return propagate(seeds, sides, sources[transparent], targets[transparent], junctions)

    lefts = sides_reaching(last_side, graph.sources, graph.targets, graph.graph_bounds[:-1])
    rights = sides_reaching(first_side, graph.targets, graph.sources, graph.graph_bounds[1:] - 1)
    edge, left = expand(group_bounds(lefts // sides, junctions), graph.sources)
    row, right = expand(group_bounds(rights // sides, junctions), graph.targets[edge])
    return _EdgesInContext(edge[row], lefts[left[row]] % sides, rights[right] % sides)


def _distinct_attachments(copies: np.ndarray, junctions: np.ndarray, junction_count: int) -> Attachments:
    codes = sorted_set(copies * junction_count + junctions)
    return Attachments(*np.divmod(codes, junction_count))


def _graph_attachments(outermost: np.ndarray, old_junction: np.ndarray, outer_side: np.ndarray) -> Attachments:
    """The parts of each graph's first, or last, junction that have silence on their outer side."""
    junctions = np.flatnonzero(np.isin(old_junction, outermost) & (outer_side == QUIET))
    graphs = np.searchsorted(outermost, old_junction[junctions])
    return Attachments(graphs, junctions)


def _piece_keys(
    inventory: Inventory, graph: Edges, rows: _EdgesInContext, sides: np.ndarray
) -> tuple[list[PieceKey], np.ndarray]:
    """Look up the tied states of edges in context. Returns the distinct keys, and each row's index among them."""
    table = np.column_stack([graph.stretch_of_edge[rows.edges], rows.lefts, rows.rights])
    contexts, context_of_row = distinct_rows(table)
    stretch, left, right = contexts.T
    spellings, spelling_of_stretch = numbered(item.spelling for item in graph.stretches)
    spelling = spelling_of_stretch[stretch]

    leaves_by_tree = []
    trees = zip(inventory.grown.values(), _chains_of_trees(inventory), strict=True)
    for tree_index, (tree, (chain_index, chain)) in enumerate(trees):
        states = [_states_in_context(inventory, chain, item.spelling[chain_index], item) for item in graph.stretches]
        leaves_by_tree.append(_padded_leaves(tree, states, stretch, sides[left, tree_index], sides[right, tree_index]))

    distinct_keys, key_of_context = distinct_rows(np.column_stack([spelling, *leaves_by_tree]))
    column_bounds = bounds_of([1] + [leaves.shape[1] for leaves in leaves_by_tree])
    spelling_of_key, *padded_by_tree = np.split(distinct_keys, column_bounds[1:-1], axis=1)
    leaves_of_key = zip(*map(_without_padding, padded_by_tree), strict=True)
    spelling_numbers = spelling_of_key[:, 0].tolist()
    keys = [PieceKey(spellings[number], leaves) for number, leaves in zip(spelling_numbers, leaves_of_key, strict=True)]
    return keys, key_of_context[context_of_row]


def _states_in_context(
    inventory: Inventory, chain: str, units: tuple[str, ...], stretch: Stretch
) -> list[tuple[int, int, int, int]]:
    """For each position of a chain in a stretch: its state, its left and right units, and its place in the word."""
    neighbours = [OUTSIDE, *(inventory.neighbours[chain][unit] for unit in units), OUTSIDE]
    rows = []
    for index, unit in enumerate(units):
        place = INSIDE
        if stretch.starts_word and index == 0:
            place += FIRST
        if stretch.ends_word and index == len(units) - 1:
            place += LAST
        rows += [(state, neighbours[index], neighbours[index + 2], place) for state in inventory.states[chain][unit]]
    return rows


def _padded_leaves(
    tree: Tree,
    states: list[list[tuple[int, int, int, int]]],
    stretches: np.ndarray,
    lefts: np.ndarray,
    rights: np.ndarray,
) -> np.ndarray:
    """[stretches, positions] 1 + the leaf at each position of some stretches between given units, padded with 0.

    `states` has the `_states_in_context` of every distinct stretch.
    """
    bounds = bounds_of([len(rows) for rows in states])
    row, position = expand(bounds, stretches)
    table = np.array([state for rows in states for state in rows])[position]
    contexts = table[:, 1:]
    contexts[:, LEFT] = np.where(contexts[:, LEFT] == OUTSIDE, lefts[row], contexts[:, LEFT])
    contexts[:, RIGHT] = np.where(contexts[:, RIGHT] == OUTSIDE, rights[row], contexts[:, RIGHT])

    padded = np.zeros((len(stretches), np.diff(bounds).max()), np.int64)
    padded[row, position - bounds[stretches[row]]] = 1 + tree.leaves(table[:, 0], contexts)
    return padded


def _without_padding(padded: np.ndarray) -> list[tuple[int, ...]]:
    """The leaves in each row of a result of `_padded_leaves`."""
    return [tuple([leaf for leaf in row if leaf >= 0]) for row in (padded - 1).tolist()]


def _merge_into_copies(
    rows: _EdgesInContext, keys: np.ndarray, transparent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Let contexts of an edge that have the same key share a copy. Returns each row's copy, and a row of each copy.

    A copy joins all its left sides to all its right sides, and must not allow a pair that belongs to another key. So
    the rows are grouped by their left side, and groups merge only if they have the same set of right sides. A
    transparent edge has to hand both sides on, so none of its rows merge.
    """
    edges, lefts, rights = rows
    groups, group_of_row = distinct_rows(np.column_stack([edges, keys, lefts, rights * transparent]))

    # Sets are compared by a hash: the sum of a random number for each member.
    side_hashes = _random_hashes(int(rights.max(initial=0)) + 1)
    set_hashes = np.zeros(len(groups), np.int64)
    np.add.at(set_hashes, group_of_row, side_hashes[rights])
    _, set_of_group = np.unique(set_hashes, return_inverse=True)

    _, copy_of_row = distinct_rows(np.column_stack([edges, keys, set_of_group[group_of_row], lefts * transparent]))
    _, row_of_copy = np.unique(copy_of_row, return_index=True)
    return copy_of_row, row_of_copy


@cache
def _random_hashes(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(1 << 48, size=count)
