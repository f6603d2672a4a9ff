"""The alignment of two transcripts that hold alternatives or optional words, each as a network of words.

On plain words it agrees with `alignment.align_words`, which is kept for them since it needs an eighth of the memory.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dbnasr.io.notation import Alternatives, OptionalWord, Token
from dbnasr.scoring.alignment import Pair
from dbnasr.support.errors import UserError

MAX_CELLS = 10_000**2  # Eight bytes each.
# The fewest errors decide, then sclite's costs: 4 for a substitution, 3 for a gap, 2 for leaving out an optional word,
# and next to nothing for a null word.
_ERROR, _POINT, _NULL = 1 << 40, 1 << 20, 1
_SUBSTITUTION, _GAP, _OMISSION = _ERROR + 4 * _POINT, _ERROR + 3 * _POINT, 2 * _POINT
_NEVER = 1 << 61


class _Network:
    """Nodes in topological order, from an empty one. A word has one source, and alternatives meet at an empty node."""

    def __init__(self, tokens: Sequence[Token]) -> None:
        self.words: list[str | None] = [None]
        self.sources: list[list[int]] = [[]]
        self.gaps = [0]  # What it costs to pass each node with nothing on the other side.
        self._extend(0, tokens)

    def _extend(self, node: int, tokens: Sequence[Token]) -> int:
        for token in tokens:
            if isinstance(token, Alternatives):
                ends = [self._extend(node, part) if part else self._add(None, [node], _NULL) for part in token.options]
                node = self._add(None, ends, 0)
            elif isinstance(token, OptionalWord):
                node = self._add(token.word, [node], _OMISSION)
            else:
                node = self._add(token, [node], _GAP)
        return node

    def _add(self, word: str | None, sources: list[int], gap: int) -> int:
        self.words.append(word)
        self.sources.append(sources)
        self.gaps.append(gap)
        return len(self.words) - 1


def align_networks(reference: Sequence[Token], hypothesis: Sequence[Token]) -> list[Pair]:
    """Along the best path of each. An optional word that the other side lacks is paired with itself, as in sclite."""
    said, heard = _Network(reference), _Network(hypothesis)
    if len(said.words) * len(heard.words) > MAX_CELLS:
        problem = f"aligning {len(said.words):,} with {len(heard.words):,} words passes the limit for alternatives"
        raise UserError(problem, "Split the utterance into segments.")
    costs, pairs = _costs(said, heard), []
    row, column = len(said.words) - 1, len(heard.words) - 1
    while row or column:
        here = costs[row, column]
        row, column, pair = next(
            (up, left, pair)
            for up, left, cost, pair in _steps(said, heard, row, column)
            if costs[up, left] + cost == here
        )
        if pair != (None, None):
            pairs.append(pair)
    return pairs[::-1]


def _costs(said: _Network, heard: _Network) -> np.ndarray:
    """[nodes said, nodes heard]: the least cost of reaching both."""
    codes: dict[str, int] = {}
    columns = np.array([at for at, word in enumerate(heard.words) if word is not None], int)
    spellings = np.array([codes.setdefault(_bare(word), len(codes)) for word in heard.words if word is not None], int)
    before = np.array([heard.sources[at][0] for at in columns], int)
    # Along a run of nodes that follow each other, insertions are a running minimum of the costs less those of the gaps.
    starts = [at for at, sources in enumerate(heard.sources) if sources != [at - 1]]
    passed = np.cumsum(heard.gaps)

    costs = np.full((len(said.words), len(heard.words)), _NEVER)
    costs[0, 0] = 0
    for row, word, sources, gap in zip(costs, said.words, said.sources, said.gaps, strict=True):
        if sources:
            row[:] = costs[sources].min(axis=0) + gap
        if word is not None:
            paired = costs[sources[0], before] + _SUBSTITUTION * (spellings != codes.get(_bare(word), -1))
            row[columns] = np.minimum(row[columns], paired)
        for start, end in pairwise([*starts, len(row)]):
            row[start] = min([row[start], *(row[source] + heard.gaps[start] for source in heard.sources[start])])
            row[start:end] = np.minimum.accumulate(row[start:end] - passed[start:end]) + passed[start:end]
    return costs


def _steps(said: _Network, heard: _Network, row: int, column: int) -> list[tuple[int, int, int, Pair]]:
    """Each way to reach a cell: the cell before, the cost, and the words. The first one wins a tie."""
    own, other, steps = said.words[row], heard.words[column], []
    deletion: Pair = (own, own if said.gaps[row] == _OMISSION else None)
    insertion: Pair = (other if heard.gaps[column] == _OMISSION else None, other)
    deletions = [(source, column, said.gaps[row], deletion) for source in said.sources[row]]
    if own is None:
        steps += deletions
    elif other is not None:
        cost, pair = (0, (own, own)) if _bare(own) == _bare(other) else (_SUBSTITUTION, (own, other))
        steps.append((said.sources[row][0], heard.sources[column][0], cost, pair))
    return steps + [(row, source, heard.gaps[column], insertion) for source in heard.sources[column]] + deletions


def _bare(word: str) -> str:
    """A form without notation, such as Kaldi's `text`, has `(uh)` as a word, and that is the optional word `uh`."""
    return word[1:-1] if len(word) > 2 and word[0] == "(" and word[-1] == ")" else word
