"""The alignment of two word sequences at least cost."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

import numpy as np

from dbnasr.support.errors import UserError

MAX_CELLS = 30_000**2  # One byte each.
_PAIR, _INSERT, _DELETE = 0, 1, 2

# A reference word and a hypothesis word. None on the left is an insertion, on the right a deletion.
Pair = tuple[str | None, str | None]


def align_words(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    """An alignment with the fewest errors and, among those, the most correct words."""
    if tuple(reference) == tuple(hypothesis):
        return list(zip(reference, hypothesis, strict=True))
    # Most of the work is spared by matching the two ends first, which no alignment can better.
    head, tail, shorter = 0, 0, min(len(reference), len(hypothesis))
    while tail < shorter and reference[-1 - tail] == hypothesis[-1 - tail]:
        tail += 1
    while head < shorter - tail and reference[head] == hypothesis[head]:
        head += 1
    end = len(reference) - tail
    middle = _align_middle(reference[head:end], hypothesis[head : len(hypothesis) - tail])
    return [*((word, word) for word in reference[:head]), *middle, *((word, word) for word in reference[end:])]


def _align_middle(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    if set(reference).isdisjoint(hypothesis):
        return list(zip_longest(reversed(reference), reversed(hypothesis)))[::-1]
    codes: dict[str, int] = {}
    heard = np.array([codes.setdefault(word, len(codes)) for word in hypothesis])
    error = len(reference) + 1  # So large that the substitutions' extra 1 only ever breaks ties.
    rows = ((heard != codes.get(word, -1)) * (error + 1) for word in reference)
    path = cheapest_path(rows, [error] * len(reference), error, len(hypothesis))
    return [(None if i is None else reference[i], None if j is None else hypothesis[j]) for i, j in path]


def cheapest_path(
    pairing: Iterable[np.ndarray], deletion: Sequence[int], insertion: int, columns: int
) -> list[tuple[int | None, int | None]]:
    """The edit path as (row, column) steps. For each row, `pairing` gives the integer cost of taking each column."""
    if len(deletion) * columns > MAX_CELLS:
        problem = f"aligning {len(deletion):,} with {columns:,} words passes the limit of {MAX_CELLS:,} word pairs"
        raise UserError(problem, "Split the utterance into segments.")
    moves = np.full((len(deletion) + 1, columns + 1), _DELETE, np.uint8)
    moves[0] = _INSERT
    # Costs are kept less `insertion` for each column, which makes a run of insertions a running minimum.
    costs = np.zeros(columns + 1, np.int64)
    for row, (pair_costs, deletion_cost) in enumerate(zip(pairing, deletion, strict=True), 1):
        paired = costs[:-1] + (pair_costs - insertion)
        costs += deletion_cost
        np.minimum(costs[1:], paired, out=costs[1:])
        np.minimum.accumulate(costs, out=costs)
        moves[row, 1:][costs[1:] == costs[:-1]] = _INSERT
        moves[row, 1:][costs[1:] == paired] = _PAIR

    path: list[tuple[int | None, int | None]] = []
    row, column = len(deletion), columns
    while row or column:
        move = moves.item(row, column)
        row, column = row - (move != _INSERT), column - (move != _DELETE)
        path.append((None if move == _INSERT else row, None if move == _DELETE else column))
    return path[::-1]
