"""The alignment of two transcripts that hold alternatives or optional words, each as a network of words.

On plain words it agrees with `alignment.align_words`, which is kept for them since it needs an eighth of the memory.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dbnasr.io.notation import Alternatives, OptionalWord, Token
from dbnasr.scoring.alignment import Pair
from dbnasr.support.errors import UserError

MAX_CELLS = 10_000**2  # Eight bytes each.

# The fewest errors decide. Among equals, sclite's costs in points do. A null word costs next to nothing.
_ERROR = 1 << 40
_POINT = 1 << 20
_SUBSTITUTION = _ERROR + 4 * _POINT
_GAP = _ERROR + 3 * _POINT  # an insertion or a deletion
_OMISSION = 2 * _POINT  # of an optional word
_NULL = 1
_UNREACHED = 1 << 61


class _WordNetwork:
    """Nodes in topological order, from a null node. A word has one predecessor; alternatives meet at a null node."""

    def __init__(self, tokens: Sequence[Token]) -> None:
        self.words: list[str | None] = [None]
        self.predecessors: list[list[int]] = [[]]
        self.gap_costs = [0]  # of passing each node with nothing on the other side
        self._extend(0, tokens)

    def _extend(self, node: int, tokens: Sequence[Token]) -> int:
        """Add the tokens after `node`, and return their last node."""
        for token in tokens:
            if isinstance(token, Alternatives):
                ends = [self._add_alternative(node, option) for option in token.options]
                node = self._add(None, ends, 0)
            elif isinstance(token, OptionalWord):
                node = self._add(token.word, [node], _OMISSION)
            else:
                node = self._add(token, [node], _GAP)
        return node

    def _add_alternative(self, node: int, tokens: Sequence[Token]) -> int:
        return self._extend(node, tokens) if tokens else self._add(None, [node], _NULL)

    def _add(self, word: str | None, predecessors: list[int], gap_cost: int) -> int:
        self.words.append(word)
        self.predecessors.append(predecessors)
        self.gap_costs.append(gap_cost)
        return len(self.words) - 1


class _Move(NamedTuple):
    """A way into a cell, from the cell at `row` and `column`."""

    row: int
    column: int
    cost: int
    pair: Pair


def align_networks(reference: Sequence[Token], hypothesis: Sequence[Token]) -> list[Pair]:
    """The words on the best path of each. As in sclite, an optional word that is left out is paired with itself."""
    said = _WordNetwork(reference)
    heard = _WordNetwork(hypothesis)
    if len(said.words) * len(heard.words) > MAX_CELLS:
        problem = f"aligning {len(said.words):,} with {len(heard.words):,} words passes the limit for alternatives"
        raise UserError(problem, "Split the utterance into segments.")
    costs = _least_costs(said, heard)

    pairs = []
    row = len(said.words) - 1
    column = len(heard.words) - 1
    while row or column:
        moves = _moves_into(said, heard, row, column)
        best = next(move for move in moves if costs[move.row, move.column] + move.cost == costs[row, column])
        if best.pair != (None, None):
            pairs.append(best.pair)
        row = best.row
        column = best.column
    return pairs[::-1]


def _least_costs(said: _WordNetwork, heard: _WordNetwork) -> np.ndarray:
    """[nodes said, nodes heard] the least cost of reaching both."""
    word_ids: dict[str, int] = {}
    word_nodes = np.array([node for node, word in enumerate(heard.words) if word is not None], int)
    heard_words = [_bare(word) for word in heard.words if word is not None]
    heard_ids = np.array([word_ids.setdefault(word, len(word_ids)) for word in heard_words], int)
    previous_nodes = np.array([heard.predecessors[node][0] for node in word_nodes], int)
    # Along a run of nodes that follow each other, insertions are a running minimum of the costs less those of the gaps.
    run_starts = [node for node, predecessors in enumerate(heard.predecessors) if predecessors != [node - 1]]
    summed_gaps = np.cumsum(heard.gap_costs)

    costs = np.full((len(said.words), len(heard.words)), _UNREACHED)
    costs[0, 0] = 0
    for row, word, predecessors, gap_cost in zip(costs, said.words, said.predecessors, said.gap_costs, strict=True):
        if predecessors:
            row[:] = costs[predecessors].min(axis=0) + gap_cost
        if word is not None:
            pairing_costs = np.where(heard_ids == word_ids.get(_bare(word), -1), 0, _SUBSTITUTION)
            paired = costs[predecessors[0], previous_nodes] + pairing_costs
            row[word_nodes] = np.minimum(row[word_nodes], paired)
        for start, end in pairwise([*run_starts, len(row)]):
            for predecessor in heard.predecessors[start]:
                row[start] = min(row[start], row[predecessor] + heard.gap_costs[start])
            gaps = summed_gaps[start:end]
            row[start:end] = np.minimum.accumulate(row[start:end] - gaps) + gaps
    return costs


def _moves_into(said: _WordNetwork, heard: _WordNetwork, row: int, column: int) -> list[_Move]:
    """Each way to reach a cell. The first one wins a tie."""
    said_word = said.words[row]
    cost = said.gap_costs[row]
    deleted: Pair = (said_word, said_word if cost == _OMISSION else None)
    deletions = [_Move(previous, column, cost, deleted) for previous in said.predecessors[row]]

    heard_word = heard.words[column]
    cost = heard.gap_costs[column]
    inserted: Pair = (heard_word if cost == _OMISSION else None, heard_word)
    insertions = [_Move(row, previous, cost, inserted) for previous in heard.predecessors[column]]

    if said_word is None:
        return deletions + insertions
    if heard_word is None:
        return insertions + deletions
    previous_cell = said.predecessors[row][0], heard.predecessors[column][0]
    if _bare(said_word) == _bare(heard_word):
        pairing = _Move(*previous_cell, 0, (said_word, said_word))
    else:
        pairing = _Move(*previous_cell, _SUBSTITUTION, (said_word, heard_word))
    return [pairing, *insertions, *deletions]


def _bare(word: str) -> str:
    """Without parentheses. Kaldi's `text` has no notation, and its word `(uh)` matches the optional word `uh`."""
    return word[1:-1] if len(word) > 2 and word[0] == "(" and word[-1] == ")" else word
