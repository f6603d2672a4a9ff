"""The alignment of two word sequences at least cost."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

import numpy as np

from dbnasr.support.errors import UserError

MAX_CELLS = 30_000**2  # One byte each.
_PAIR, _INSERT, _DELETE = range(3)

# A reference word and a hypothesis word. None on the left is an insertion, on the right a deletion.
Pair = tuple[str | None, str | None]
# The same as positions: a row of the cost matrix, and a column.
EditStep = tuple[int | None, int | None]


def align_words(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    """An alignment with the fewest errors and, among those, the most correct words."""
    if tuple(reference) == tuple(hypothesis):
        return _correct(reference)

    # Most of the work is spared by matching the two ends first, which no alignment can better.
    shorter = min(len(reference), len(hypothesis))
    suffix = 0
    while suffix < shorter and reference[-1 - suffix] == hypothesis[-1 - suffix]:
        suffix += 1
    prefix = 0
    while prefix < shorter - suffix and reference[prefix] == hypothesis[prefix]:
        prefix += 1

    reference_end = len(reference) - suffix
    hypothesis_end = len(hypothesis) - suffix
    middle = _align_middle(reference[prefix:reference_end], hypothesis[prefix:hypothesis_end])
    return _correct(reference[:prefix]) + middle + _correct(reference[reference_end:])


def _correct(words: Sequence[str]) -> list[Pair]:
    return [(word, word) for word in words]


def _align_middle(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    if set(reference).isdisjoint(hypothesis):
        from_the_end = list(zip_longest(reversed(reference), reversed(hypothesis)))
        return from_the_end[::-1]

    word_ids: dict[str, int] = {}
    hypothesis_ids = np.array([word_ids.setdefault(word, len(word_ids)) for word in hypothesis])
    gap_cost = len(reference) + 1  # So large that the substitutions' extra 1 only ever breaks ties.
    substitution_cost = gap_cost + 1
    pairing_costs = (np.where(hypothesis_ids == word_ids.get(word, -1), 0, substitution_cost) for word in reference)
    path = cheapest_path(pairing_costs, [gap_cost] * len(reference), gap_cost, len(hypothesis))

    pairs = []
    for row, column in path:
        said = None if row is None else reference[row]
        heard = None if column is None else hypothesis[column]
        pairs.append((said, heard))
    return pairs


def cheapest_path(
    pairing_costs: Iterable[np.ndarray], deletion_costs: Sequence[int], insertion_cost: int, columns: int
) -> list[EditStep]:
    """The edit path of least cost. For each row, `pairing_costs` gives [columns] the integer cost of each pairing."""
    rows = len(deletion_costs)
    if rows * columns > MAX_CELLS:
        problem = f"aligning {rows:,} with {columns:,} words passes the limit of {MAX_CELLS:,} word pairs"
        raise UserError(problem, "Split the utterance into segments.")
    moves = np.full((rows + 1, columns + 1), _DELETE, np.uint8)
    moves[0] = _INSERT
    # Costs are kept less `insertion_cost` for each column, which makes a run of insertions a running minimum.
    costs = np.zeros(columns + 1, np.int64)
    for row, (row_costs, deletion_cost) in enumerate(zip(pairing_costs, deletion_costs, strict=True), 1):
        paired = costs[:-1] + (row_costs - insertion_cost)
        costs += deletion_cost
        np.minimum(costs[1:], paired, out=costs[1:])
        np.minimum.accumulate(costs, out=costs)
        moves[row, 1:][costs[1:] == costs[:-1]] = _INSERT
        moves[row, 1:][costs[1:] == paired] = _PAIR
    return _trace_back(moves)


def _trace_back(moves: np.ndarray) -> list[EditStep]:
    """From [rows + 1, columns + 1] the best move into each cell."""
    path: list[EditStep] = []
    row = moves.shape[0] - 1
    column = moves.shape[1] - 1
    while row or column:
        move = moves.item(row, column)
        if move == _INSERT:
            column -= 1
            path.append((None, column))
        elif move == _DELETE:
            row -= 1
            path.append((row, None))
        else:
            row -= 1
            column -= 1
            path.append((row, column))
    return path[::-1]
