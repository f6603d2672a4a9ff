"""A lexicon as a prefix tree, in which words that start alike share their first stretches.

A word becomes known at the link that stands before its last stretch. The last stretches themselves, the `tails`, are
shared among all words, so that their many right contexts are copied once and not for each word.
"""

from collections.abc import Sequence

import numpy as np

from dbnasr.graph.indexing import bounds_of, numbered
from dbnasr.graph.network import Instance, PauseWeights, pause_weights
from dbnasr.graph.stretches import LINK, NONE, EdgeLabels, Edges, Stretch, meets_at_units
from dbnasr.lm.ngram import BOS, EOS, MARKERS
from dbnasr.model.model import Model, Spelling
from dbnasr.model.topology_spec import Presence

# The junctions that come before those of the tree.
START = 0
AFTER_OPENING_SILENCE = 1
AFTER_START_MARKER = 2  # A lexicon may give <s> and </s> pronunciations of their own.
BEFORE_PAUSE = 3  # A word ends here,
BEFORE_WORD = 4  # or here if it is already decided that no pause follows.
AFTER_PAUSE = 5
ROOT = 6

# A stretch has the code `its spelling's number × _FLAG_VALUES + flags`.
_STARTS_WORD = 1
_ENDS_WORD = 2
_FLAG_VALUES = 4
_PADDING = -1  # in place of a code, after a word's last stretch


def prefix_tree(model: Model, words: Sequence[str], offsets: np.ndarray, may_be_empty: bool) -> Edges:
    """The graph of any sequence of the words. `offsets` [words] are added to their language scores.

    The labels' instances are the words' pronunciations, sorted so that those under any junction of the tree stand
    together. Each has the number of its word as its `node`.
    """
    instances = [
        Instance(0, 0, spelling, word, number, variant, log_probability, pronunciation)
        for number, word in enumerate(words)
        for spelling, variant, log_probability, pronunciation in model.variants(word)
    ]
    spellings, codes = _stretch_codes(instances, meets_at_units(model.topology))
    order = np.lexsort(codes.T[::-1])
    instances = [instances[index] for index in order.tolist()]
    codes = codes[order]
    lengths = (codes != _PADDING).sum(axis=1)

    graph = _EdgeBuilder(spellings)
    before_tails = _add_prefixes(graph, codes, lengths)

    # Learnt pause probabilities depend on the word, so the choice is made at the word's link, before the shared tail.
    between = model.topology.silence.between
    if between == "optional" and model.usage.pause is not None:
        pause_of_word = [pause_weights(model, "optional", word) for word in words]
        pauses = [pause_of_word[instance.node] for instance in instances]
        word_ends = {
            BEFORE_PAUSE: np.array([pause.made for pause in pauses]),
            BEFORE_WORD: np.array([pause.skipped for pause in pauses]),
        }
        between = "required"
    else:
        word_ends = {BEFORE_PAUSE: np.zeros(len(instances))}

    tail_codes = codes[np.arange(len(codes)), lengths - 1]
    weights = np.array([(item.log_probability, offsets[item.node], item.pronunciation) for item in instances])
    _add_tails(graph, before_tails, tail_codes, weights, word_ends)
    _add_silences(graph, model, between, pause_weights(model, between, words[0]), may_be_empty)
    return graph.edges(instances)


def _stretch_codes(instances: list[Instance], by_units: bool) -> tuple[list[Spelling], np.ndarray]:
    """The stretches' distinct spellings, and [instances, the most stretches] each stretch's code, with _PADDING."""
    spellings: list[Spelling]
    if by_units:
        # A large lexicon has many units, so they are numbered before any is made into a spelling.
        units_of_instance = [list(zip(*instance.spelling, strict=True)) for instance in instances]
        distinct_units, numbers = numbered(unit for units in units_of_instance for unit in units)
        spellings = [tuple((unit,) for unit in unit_of_each_chain) for unit_of_each_chain in distinct_units]
        lengths = np.array([len(units) for units in units_of_instance])
    else:
        spellings, numbers = numbered(instance.spelling for instance in instances)
        lengths = np.ones(len(instances), np.int64)

    bounds = bounds_of(lengths)
    flat_codes = numbers * _FLAG_VALUES
    flat_codes[bounds[:-1]] += _STARTS_WORD
    flat_codes[bounds[1:] - 1] += _ENDS_WORD
    codes = np.full((len(instances), lengths.max()), _PADDING)
    codes[np.arange(lengths.max()) < lengths[:, None]] = flat_codes
    return spellings, codes


def _add_prefixes(graph: "_EdgeBuilder", codes: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Add the tree of all stretches but the tails, a level at a time. Returns the junction that each word reaches.

    The rows of `codes` are sorted, so words with the same prefix are neighbours.
    """
    junctions = np.full(len(codes), ROOT)
    for depth in range(codes.shape[1] - 1):
        rows = np.flatnonzero(lengths > depth + 1)
        parents = junctions[rows]
        stretches = codes[rows, depth]
        is_new_branch = (np.diff(parents, prepend=-1) != 0) | (np.diff(stretches, prepend=-1) != 0)
        children = graph.add_junctions(int(is_new_branch.sum()))
        graph.add(parents[is_new_branch], children, stretches[is_new_branch], ends_word=False)
        junctions[rows] = children[np.cumsum(is_new_branch) - 1]
    return junctions


def _add_tails(
    graph: "_EdgeBuilder",
    before_tails: np.ndarray,
    tail_codes: np.ndarray,
    weights: np.ndarray,
    word_ends: dict[int, np.ndarray],
) -> None:
    """Add each instance's link, and the shared tails. All arrays have a row for each instance.

    `word_ends` has the junctions at which a word can end, each with what that adds to the pronunciation weights.
    """
    instances = np.arange(len(tail_codes))
    tails, tail_of_instance = np.unique(tail_codes, return_inverse=True)
    for word_end, pause_weight in word_ends.items():
        tail_starts = graph.add_junctions(len(tails))
        link_weights = weights + np.outer(pause_weight, [0, 0, 1])
        graph.add(before_tails, tail_starts[tail_of_instance], LINK, instances, link_weights)
        graph.add(tail_starts, word_end, tails)


def _add_silences(
    graph: "_EdgeBuilder", model: Model, between: Presence, pause: PauseWeights, may_be_empty: bool
) -> None:
    """Add all that lies outside the words: the utterance's start, the way from a word to the next, and the end."""
    at_ends = model.topology.silence.ends
    end_weights = pause_weights(model, at_ends)
    opening_unit, between_unit, closing_unit = model.topology.silence.units
    markers = {MARKERS[word]: model.spellings(word) for word in MARKERS if word in model.lexicon.pronunciations}
    before_end_marker, after_end_marker, end = graph.add_junctions(3).tolist()

    def add_marker(source: int, target: int, marker: str) -> None:
        presence: Presence = "required" if marker in markers else "none"
        graph.add_silence(source, target, markers.get(marker, []), presence, PauseWeights())

    graph.add_silence(START, AFTER_OPENING_SILENCE, [model.alone(opening_unit)], at_ends, end_weights)
    add_marker(AFTER_OPENING_SILENCE, AFTER_START_MARKER, BOS)

    graph.add_silence(BEFORE_PAUSE, AFTER_PAUSE, [model.alone(between_unit)], between, pause)
    graph.add(np.array([AFTER_START_MARKER, BEFORE_WORD, AFTER_PAUSE]), ROOT, LINK)

    graph.add(BEFORE_PAUSE, before_end_marker, LINK)
    if may_be_empty:
        graph.add(AFTER_START_MARKER, before_end_marker, LINK)
    add_marker(before_end_marker, after_end_marker, EOS)
    graph.add_silence(after_end_marker, end, [model.alone(closing_unit)], at_ends, end_weights)


class _EdgeBuilder:
    """Collects the edges of one graph."""

    def __init__(self, spellings: list[Spelling]) -> None:
        self.junctions = ROOT + 1
        self.spelling_numbers = {spelling: number for number, spelling in enumerate(spellings)}
        self.columns: list[list[np.ndarray]] = []  # for each call of `add`: its arguments but the weights
        self.weights: list[np.ndarray] = []

    def add_junctions(self, count: int) -> np.ndarray:
        self.junctions += count
        return np.arange(self.junctions - count, self.junctions)

    def add(
        self,
        sources: np.ndarray | int,
        targets: np.ndarray | int,
        codes: np.ndarray | int,
        instances: np.ndarray | int = NONE,
        weights: np.ndarray | Sequence[float] = (0, 0, 0),
        ends_word: bool = True,
    ) -> None:
        """Add edges with the codes of stretches, or LINK. `weights` are as in `EdgeLabels.of`. Arguments broadcast."""
        columns = np.broadcast_arrays(np.atleast_1d(sources), targets, codes, instances, ends_word)
        self.columns.append(list(columns))
        self.weights.append(np.broadcast_to(weights, (len(columns[0]), 3)))

    def add_silence(
        self, source: int, target: int, spellings: list[Spelling], presence: Presence, pause: PauseWeights
    ) -> None:
        """Add a silence with any of these spellings, or a link, or both if it is optional."""
        if presence != "none":
            for spelling in spellings:
                number = self.spelling_numbers.setdefault(spelling, len(self.spelling_numbers))
                code = number * _FLAG_VALUES + _STARTS_WORD + _ENDS_WORD
                self.add(source, target, code, weights=(pause.log_probability + pause.odds, 0, 0))
        if presence != "required":
            self.add(source, target, LINK, weights=(pause.log_probability, 0, 0))

    def edges(self, instances: list[Instance]) -> Edges:
        sources, targets, codes, owners, ends_word = map(np.concatenate, zip(*self.columns, strict=True))
        spellings = list(self.spelling_numbers)
        distinct_codes = np.unique(codes[codes != LINK])
        stretches = [
            Stretch(spellings[code // _FLAG_VALUES], bool(code & _STARTS_WORD), bool(code & _ENDS_WORD))
            for code in distinct_codes.tolist()
        ]
        shares = np.outer(ends_word, [0, 1])  # A shared edge has no one share, so this tells only where words end.
        return Edges(
            graph_bounds=np.array([0, self.junctions]),
            stretches=stretches,
            sources=sources,
            targets=targets,
            stretch_of_edge=np.where(codes == LINK, LINK, np.searchsorted(distinct_codes, codes)),
            labels=EdgeLabels.of(instances, owners, shares, np.concatenate(self.weights)),
        )
