"""Joins and groupings of integer tables, with which graphs are built without a loop over their states."""

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

K = TypeVar("K")


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a table of naturals, sorted, and the index among them of each row."""
    codes, span = np.zeros(len(table), np.int64), 1
    for column in table.T:
        size = int(column.max(initial=0)) + 1
        if span * size >= 1 << 62:
            codes, span = np.unique(codes, return_inverse=True)[1], len(table)
        codes, span = codes * size + column, span * size
    _, firsts, indices = np.unique(codes, return_index=True, return_inverse=True)
    return table[firsts], indices


def distinct(columns: Mapping[K, np.ndarray], length: int) -> tuple[dict[K, np.ndarray], np.ndarray]:
    """`distinct_rows` for named columns, of which there may be none."""
    rows, indices = distinct_rows(np.array(list(columns.values()), np.int64).reshape(len(columns), length).T)
    return dict(zip(columns, rows.T, strict=True)), indices


def combinations(sizes: Mapping[K, int]) -> tuple[dict[K, np.ndarray], int]:
    """Every combination of values, in C order, as named columns; and how many there are."""
    count = math.prod(sizes.values())
    return dict(zip(sizes, np.indices(tuple(sizes.values())).reshape(len(sizes), count), strict=True)), count


def cross(first: int, second: int) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of indices into two tables of these lengths."""
    return np.repeat(np.arange(first), second), np.tile(np.arange(second), first)


def expand(bounds: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The members `bounds[g]:bounds[g + 1]` of each of the groups in turn: the index into `groups`, and the member."""
    sizes = bounds[groups + 1] - bounds[groups]
    owners = np.repeat(np.arange(len(groups)), sizes)
    return owners, np.arange(len(owners)) + (bounds[groups] - bounds_of(sizes)[:-1])[owners]


def bounds_of(sizes: np.ndarray | list[int]) -> np.ndarray:
    """Where each of several runs starts, and where the last ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def group_bounds(groups: np.ndarray, count: int) -> np.ndarray:
    """`bounds_of` the runs that each value below `count` makes once `groups` is sorted."""
    return bounds_of(np.bincount(groups, minlength=count))


def ranks(keys: np.ndarray) -> np.ndarray:
    """The place of each key once they are sorted. Equal ones keep their order."""
    places = np.empty(len(keys), np.int64)
    places[np.argsort(keys, kind="stable")] = np.arange(len(keys))
    return places


def spread(seeds: np.ndarray, width: int, sources: np.ndarray, targets: np.ndarray, count: int) -> np.ndarray:
    """The sorted codes `node × width + value` once the seeds' values have travelled along the arcs."""
    bounds, targets = group_bounds(sources, count), targets[np.argsort(sources, kind="stable")]
    codes = fresh = sorted_set(seeds)
    while len(fresh):
        owner, arc = expand(bounds, fresh // width)
        fresh = sorted_set(targets[arc] * width + fresh[owner] % width)
        fresh = fresh[np.append(codes, -1)[np.searchsorted(codes, fresh)] != fresh]
        codes = np.sort(np.concatenate([codes, fresh]), kind="stable")
    return codes


def sorted_set(values: np.ndarray) -> np.ndarray:
    """As `np.unique`, which is several times as slow on integers since it hashes them."""
    values = np.sort(values, axis=None)
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]
