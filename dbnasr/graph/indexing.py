"""Joins and groupings of integer tables. They let graphs be built without a Python loop over their states."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

import numpy as np

K = TypeVar("K", bound=Hashable)

_MAX_CODE = 1 << 62  # of a row that is packed into one int64


def numbered(items: Iterable[K]) -> tuple[list[K], np.ndarray]:
    """The distinct items in order of first appearance, and each item's index among them."""
    numbers: dict[K, int] = {}
    indices = [numbers.setdefault(item, len(numbers)) for item in items]
    return list(numbers), np.array(indices, np.int64)


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a table of non-negative integers, sorted, and each row's index among them."""
    # Each row is packed into one integer, with a digit for each column.
    codes = np.zeros(len(table), np.int64)
    code_range = 1
    for column in table.T:
        base = int(column.max(initial=0)) + 1
        if code_range * base >= _MAX_CODE:  # Renumber the codes densely, so that the next digit fits.
            _, codes = np.unique(codes, return_inverse=True)
            code_range = len(table)
        codes = codes * base + column
        code_range *= base
    _, first_rows, indices = np.unique(codes, return_index=True, return_inverse=True)
    return table[first_rows], indices


def distinct(columns: Mapping[K, np.ndarray], length: int) -> tuple[dict[K, np.ndarray], np.ndarray]:
    """`distinct_rows` for a table of named columns. With no columns, all `length` rows are equal."""
    table = np.array(list(columns.values()), np.int64).reshape(len(columns), length).T
    rows, indices = distinct_rows(table)
    return dict(zip(columns, rows.T, strict=True)), indices


def combinations(sizes: Mapping[K, int]) -> tuple[dict[K, np.ndarray], int]:
    """Every combination of some variables' values, as named columns, and their number. The last varies fastest."""
    count = math.prod(sizes.values())
    columns = np.indices(tuple(sizes.values())).reshape(len(sizes), count)
    return dict(zip(sizes, columns, strict=True)), count


def cross(first: int, second: int) -> tuple[np.ndarray, np.ndarray]:
    """The Cartesian product of `range(first)` and `range(second)`, as two columns."""
    return np.repeat(np.arange(first), second), np.tile(np.arange(second), first)


def expand(bounds: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the members of some groups. Group g has the members `bounds[g]:bounds[g + 1]`.

    Returns two columns with a row for each member: its group's index in `groups`, and the member.
    For example, bounds [0, 2, 5] and groups [1, 0] give [0, 0, 0, 1, 1] and [2, 3, 4, 0, 1].
    """
    sizes = bounds[groups + 1] - bounds[groups]
    group_indices = np.repeat(np.arange(len(groups)), sizes)
    shifts = bounds[groups] - bounds_of(sizes)[:-1]
    return group_indices, np.arange(len(group_indices)) + shifts[group_indices]


def bounds_of(sizes: np.ndarray | list[int]) -> np.ndarray:
    """[runs + 1] where each run of these sizes starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def group_bounds(groups: np.ndarray, count: int) -> np.ndarray:
    """[count + 1] the bounds of the runs of 0, 1, ..., count - 1 in `groups`, once that is sorted."""
    return bounds_of(np.bincount(groups, minlength=count))


def add_rows(sums: np.ndarray, groups: np.ndarray, rows: np.ndarray) -> None:
    """sums[groups[i]] += rows[i], far faster than `np.add.at`."""
    order = np.argsort(groups, kind="stable")
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    if len(firsts) == len(groups):  # No group has two rows.
        sums[groups] += rows
    else:
        sums[groups[order[firsts]]] += np.add.reduceat(rows[order], firsts, dtype=float)


def ranks(keys: np.ndarray) -> np.ndarray:
    """The position of each key once they are sorted. Equal keys keep their order."""
    positions = np.empty(len(keys), np.int64)
    positions[np.argsort(keys, kind="stable")] = np.arange(len(keys))
    return positions


def propagate(seeds: np.ndarray, values: int, sources: np.ndarray, targets: np.ndarray, nodes: int) -> np.ndarray:
    """Pass values along a graph's arcs until no node gains a new one.

    A pair of a node and a value has the code `node × values + value`. `seeds` are the codes to start from. Returns the
    codes of all pairs that are reached, sorted.
    """
    arc_bounds = group_bounds(sources, nodes)
    targets = targets[np.argsort(sources, kind="stable")]
    reached = sorted_set(seeds)
    frontier = reached
    while len(frontier):
        origin, arc = expand(arc_bounds, frontier // values)
        arrivals = sorted_set(targets[arc] * values + frontier[origin] % values)
        nearest_reached = np.append(reached, -1)[np.searchsorted(reached, arrivals)]
        frontier = arrivals[nearest_reached != arrivals]
        reached = np.sort(np.concatenate([reached, frontier]), kind="stable")
    return reached


def sorted_set(values: np.ndarray) -> np.ndarray:
    """The result of `np.unique`, which is several times as slow on integers because it hashes them."""
    values = np.sort(values, axis=None)
    is_new = np.append(True, values[1:] != values[:-1])
    return values[is_new[: len(values)]]
