"""A lexicon as a prefix tree, in which words that start alike share their first stretches.

A word becomes known at the link that stands before its last stretch. The last stretches themselves, the `tails`, are
shared among all words, so that their many right contexts are copied once and not for each word.
"""

from collections.abc import Sequence

import numpy as np

from dbnasr.graph.indexing import bounds_of
from dbnasr.graph.network import HALF, Instance, Pause, pause_weights
from dbnasr.graph.ngram import BOS, EOS, MARKERS
from dbnasr.graph.stretches import LINK, NONE, Edges, Labels, Stretch, meets_at_units
from dbnasr.model.model import Model, Spelling
from dbnasr.model.topology import Presence

# Junctions before the tree's. A word ends at BEFORE_PAUSE or, if it is known that no pause follows, at BEFORE_WORD.
FIRST, OPENED, BEGUN, BEFORE_PAUSE, BEFORE_WORD, AFTER_PAUSE, ROOT = range(7)
_OPENS, _CLOSES = 1, 2  # added to four times the number of a stretch's spelling, they make its code


def prefix_tree(model: Model, words: Sequence[str], offsets: np.ndarray, may_be_empty: bool) -> Edges:
    """Any sequence of the words. `offsets` are added to their language scores.

    The labels' instances are the words' pronunciations, sorted so that those under any junction of the tree stand
    together. Each has the number of its word as its `node`.
    """
    silence, tree = model.topology.silence, _Builder()
    instances = [
        Instance(0, 0, way.spelling, word, number, way.number, way.log_probability, way.pronunciation)
        for number, word in enumerate(words)
        for way in model.variants(word)
    ]
    codes = tree.codes(instances, meets_at_units(model.topology))
    order = np.lexsort(codes.T[::-1])
    instances, codes = [instances[index] for index in order.tolist()], codes[order]
    lengths, vertices = (codes >= 0).sum(axis=1), np.full(len(codes), ROOT)
    for depth in range(codes.shape[1] - 1):
        rows = np.flatnonzero(lengths > depth + 1)
        fresh = (np.diff(vertices[rows], prepend=-1) != 0) | (np.diff(codes[rows, depth], prepend=-1) != 0)
        children = tree.add_junctions(int(fresh.sum()))
        tree.add(vertices[rows[fresh]], children, codes[rows[fresh], depth], closes=False)
        vertices[rows] = children[np.cumsum(fresh) - 1]

    tails, tail = np.unique(codes[np.arange(len(codes)), lengths - 1], return_inverse=True)
    weights = np.array([(own.log_probability, offsets[own.node], own.pronunciation) for own in instances])
    ways = {BEFORE_PAUSE: np.zeros(len(instances))}
    if (
        learnt := silence.between == "optional" and model.usage.pause is not None
    ):  # The word decides, so it comes first.
        pauses = np.array([pause_weights(model, "optional", word) for word in words])[[own.node for own in instances]]
        ways = {BEFORE_PAUSE: pauses[:, 1], BEFORE_WORD: pauses[:, 2]}
    for end, pause in ways.items():
        junctions = tree.add_junctions(len(tails))
        tree.add(vertices, junctions[tail], LINK, np.arange(len(instances)), weights + np.outer(pause, [0, 0, 1]))
        tree.add(junctions, end, tails)

    (opening, between, closing), (ending, ended, last) = silence.units, tree.add_junctions(3).tolist()
    markers = {MARKERS[word]: model.spellings(word) for word in MARKERS if word in model.lexicon.pronunciations}
    tree.add_silence(FIRST, OPENED, [model.alone(opening)], silence.ends)
    tree.add_silence(OPENED, BEGUN, markers.get(BOS, []), "required" if BOS in markers else "none")
    presence: Presence = "required" if learnt else silence.between
    tree.add_silence(
        BEFORE_PAUSE, AFTER_PAUSE, [model.alone(between)], presence, pause_weights(model, presence, words[0])
    )
    tree.add(np.array([BEGUN, BEFORE_WORD, AFTER_PAUSE]), ROOT, LINK)
    tree.add(np.array([BEFORE_PAUSE, BEGUN][: 1 + may_be_empty]), ending, LINK)
    tree.add_silence(ending, ended, markers.get(EOS, []), "required" if EOS in markers else "none")
    tree.add_silence(ended, last, [model.alone(closing)], silence.ends)
    return tree.edges(instances)


class _Builder:
    def __init__(self) -> None:
        self.junctions, self.spellings = ROOT + 1, dict[Spelling, int]()
        self.columns: list[list[np.ndarray]] = []
        self.weights: list[np.ndarray] = []

    def codes(self, instances: list[Instance], by_units: bool) -> np.ndarray:
        """[instances, the most stretches] the code of each stretch, and then -1."""
        units: dict[tuple, int] = {}
        parts = [list(zip(*own.spelling, strict=True)) if by_units else [own.spelling] for own in instances]
        numbers = np.array([units.setdefault(part, len(units)) for own in parts for part in own])
        self.spellings = {tuple(zip(part)) if by_units else part: number for part, number in units.items()}
        lengths = np.array(list(map(len, parts)))
        codes, bounds = np.full((len(parts), lengths.max()), -1), bounds_of(lengths)
        numbers *= 4
        numbers[bounds[:-1]] += _OPENS
        numbers[bounds[1:] - 1] += _CLOSES
        codes[np.arange(lengths.max()) < lengths[:, None]] = numbers
        return codes

    def add_junctions(self, count: int) -> np.ndarray:
        self.junctions += count
        return np.arange(self.junctions - count, self.junctions)

    def add(
        self,
        sources: np.ndarray | int,
        targets: np.ndarray | int,
        codes: np.ndarray | int,
        owners: np.ndarray | int = NONE,
        weights: np.ndarray | Sequence[float] = (0, 0, 0),
        closes: bool = True,
    ) -> None:
        """Some edges, or links. An edge that `closes` ends a word or a silence."""
        self.columns.append(
            [np.atleast_1d(own) for own in np.broadcast_arrays(sources, targets, codes, owners, closes)]
        )
        self.weights.append(np.broadcast_to(weights, (len(self.columns[-1][0]), 3)))

    def add_silence(
        self, source: int, target: int, spellings: list[Spelling], presence: Presence, pause: Pause | None = None
    ) -> None:
        even, _, _, odds = pause or Pause(HALF * (presence == "optional"))
        for spelling in spellings if presence != "none" else ():
            number = self.spellings.setdefault(spelling, len(self.spellings))
            self.add(source, target, 4 * number + _OPENS + _CLOSES, weights=(even + odds, 0, 0))
        if presence != "required":
            self.add(source, target, LINK, weights=(even, 0, 0))

    def edges(self, instances: list[Instance]) -> Edges:
        sources, targets, codes, owners, closes = map(np.concatenate, zip(*self.columns, strict=True))
        kinds, spellings = np.unique(codes[codes != LINK]), list(self.spellings)
        return Edges(
            np.array([0, self.junctions]),
            [Stretch(spellings[code // 4], bool(code & _OPENS), bool(code & _CLOSES)) for code in kinds.tolist()],
            sources,
            targets,
            np.where(codes == LINK, LINK, np.searchsorted(kinds, codes)),
            Labels.of(instances, owners, np.outer(closes, [0, 1]), np.concatenate(self.weights)),
        )
