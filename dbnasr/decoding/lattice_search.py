"""The search that applies an n-gram as it goes, and yields a lattice: over a prefix tree or a word graph."""

import copy
from typing import Self

import numpy as np

from dbnasr.decoding.language import SMALL_VOCABULARY
from dbnasr.decoding.settings import Weights
from dbnasr.engine.batches import engine_for, layout_of
from dbnasr.engine.engine import Engine
from dbnasr.graph.contexts import Layout, lay_out
from dbnasr.graph.indexing import distinct_rows
from dbnasr.graph.lattice import NULL, Entry, Lattice
from dbnasr.graph.network import build_network
from dbnasr.graph.prefix_tree import prefix_tree
from dbnasr.graph.roles import Roles
from dbnasr.graph.stretches import NONE
from dbnasr.graph.trellis import EMPTY, splice
from dbnasr.kernels import tokens
from dbnasr.kernels.lattices import trace_links
from dbnasr.kernels.look_ahead import build_index, find_spans
from dbnasr.kernels.ngram import score_words
from dbnasr.lm.ngram import Ngram, Section, build_ngram
from dbnasr.lm.word_graph import WordGraph
from dbnasr.model.model import Model

LATTICE_SHARE = 0.45  # of the beam: how far behind the best path another may be, and still enter the lattice
TAIL_SHARE, END_SHARE = 0.75, 0.55  # of the beam in a large prefix tree: see `tokens.Limits`
SAME_TIME = 10  # frames within which the ends of a word, after the same history, count as one

# Stands in where there is no n-gram: its one word costs nothing.
_NO_NGRAM = [Section(np.zeros((1, 1), np.int32), np.zeros(1), np.zeros(1))]


class LatticeSearch:
    """A model and a layout, compiled for `tokens.pass_tokens`."""

    def __init__(
        self, model: Model, roles: Roles, layout: Layout, ngram: Ngram | None, words: np.ndarray, is_tree: bool
    ) -> None:
        """`words` [the layout's instances] are numbers in the n-gram, or -1 for a silence."""
        self.engine, self.ngram = engine_for(model, roles, [layout]), ngram or build_ngram([""], _NO_NGRAM)
        self.trellis = trellis = splice(self.engine.pieces, layout)
        labels, automaton, empty = trellis.labels, self.ngram.automaton, trellis.states == EMPTY
        (bounds, self.order), self.words = trellis.by_source, np.append(words, -1).astype(np.int32)[labels.opened]
        bounds, targets, entered = (
            bounds.astype(np.uint32),
            trellis.targets[self.order].astype(np.uint32),
            trellis.entered[self.order],
        )
        boundaries = np.arange(len(empty)) == len(empty) - 1
        closing = (labels.shares[:, 1] == 1)[trellis.edges[trellis.sources]]
        boundaries[trellis.targets[closing & empty[trellis.targets]]] = True

        ranks = labels.opened[entered] if is_tree else np.full(len(entered), NONE, np.int32)
        ranked, offsets = (words, labels.language[labels.opened != NONE]) if is_tree else (words[:0], np.zeros(1))
        self.index = build_index(automaton, ranked, self.ngram.unknown, float(offsets.min()))
        unigrams = automaton.scores[ranked] + np.where(ranked == self.ngram.unknown, offsets.min(), 0).astype(
            np.float32
        )
        boundaries[0] = True
        spans, best = find_spans(bounds, targets, ranks, unigrams, boundaries)
        boundaries[0] = False  # It has no look-ahead, and its record is made before the search.
        marked = (self.words >= 0) | (labels.language != 0) | (labels.pronunciation != 0)
        moved = np.where(spans[targets] != spans[trellis.sources[self.order]], tokens.AHEAD, tokens.PLAIN)
        actions, depths = (
            np.where(marked[entered], entered, moved).astype(np.int32),
            tokens.find_depths(bounds, targets, empty),
        )
        columns = self.engine.columns[trellis.states]
        self.graph = tokens.Graph(
            bounds, targets, np.zeros(0, np.float32), actions, columns, depths, boundaries, spans, best, self.words
        )
        self.weights, self.shares = (
            Weights(0, 0, 0),
            (TAIL_SHARE, END_SHARE) if len(ranked) > SMALL_VOCABULARY else (1.0, 1.0),
        )

    @classmethod
    def over_lexicon(cls, model: Model, roles: Roles, words: list[str], ngram: Ngram | None) -> Self:
        """For any sequence of the words. Without an n-gram they cost nothing, and there is at least one."""
        numbers, offsets = ngram.match(words) if ngram else (np.zeros(len(words), np.int32), np.zeros(len(words)))
        usable = np.flatnonzero(numbers >= 0)
        edges = prefix_tree(model, [words[at] for at in usable.tolist()], offsets[usable], may_be_empty=bool(ngram))
        ranked = numbers[usable][[instance.node for instance in edges.labels.instances]]
        return cls(model, roles, lay_out(model.inventory, edges), ngram, ranked, is_tree=True)

    @classmethod
    def over_graph(
        cls,
        model: Model,
        roles: Roles,
        graph: WordGraph,
        ngram: Ngram | None = None,
        numbers: dict[str, int] | None = None,
    ) -> Self:
        """For a word graph's sentences. With an n-gram, `numbers` has each word's number in it."""
        layout = layout_of(model, [build_network(model, graph)])
        said = [instance.word for instance in layout.labels.instances]
        words = np.array([-1 if word is None else numbers[word] if numbers else 0 for word in said], np.int32)
        return cls(model, roles, layout, ngram, words, is_tree=False)

    def weighted(self, weights: Weights) -> Self:
        """Ready to search with these settings."""
        other, starts_word = copy.copy(self), (self.words >= 0)[self.trellis.entered]
        arcs = self.engine.log_weights(self.trellis, weights.lm_weight) + weights.word_penalty * starts_word
        other.weights, other.graph = weights, self.graph._replace(weights=arcs[self.order].astype(np.float32))
        return other

    def with_model(self, model: Model) -> Self:
        """With other parameters for the same structure. It needs to be `weighted` again."""
        other = copy.copy(self)
        other.engine = Engine(model, self.engine.roles, self.engine.pieces)
        return other

    def lattice(
        self, scores: np.ndarray, first: int, end: int, widening: float, lattice_beam: float | None
    ) -> tuple[Lattice, bool]:
        """Of the frames `first:end`; and whether a path reached the graph's end, and not only that of some word."""
        beam, lm_weight, penalty, max_active = self.weights
        beam, max_active = beam * widening, int(min(max_active * widening, 1 << 30))
        lattice_beam = min(LATTICE_SHARE * beam, 1e3) if lattice_beam is None else lattice_beam
        ngram, limits = self.ngram, tokens.Limits(beam, max_active, float(lattice_beam), lm_weight, *self.shares)
        records, finals = tokens.pass_tokens(
            self.graph, ngram.automaton, self.index, ngram.start, scores, (first, end), limits
        )
        table, values = records
        if not (finished := len(finals) > 0):
            ends = np.flatnonzero(table[:, tokens.KIND] == tokens.BOUNDARY)
            finals = ends[table[ends, tokens.FRAME] == table[ends[-1], tokens.FRAME]]
        closing = np.zeros(len(finals))
        if ngram.end >= 0:
            score_words(
                ngram.automaton, table[finals, tokens.STATE], np.full(len(finals), ngram.end, np.int32), closing
            )
        totals, slack = values[finals] + lm_weight * np.maximum(closing, -1e6), np.full(len(values), np.inf)
        slack[finals] = totals.max() - totals
        near, labels = slack[finals] <= limits.lattice_beam, self.trellis.labels
        weights = np.column_stack([labels.language, labels.pronunciation])
        ends, parts = trace_links(records, slack, limits.lattice_beam, ngram.automaton, self.words, weights)
        ends = np.vstack([ends[::-1], [(final, len(values), -1) for final in finals[near]]])
        parts = np.vstack([parts[::-1], np.outer(np.maximum(closing[near], -1e6), [lm_weight, 1, 0])])

        nodes, places = np.unique(ends[:, :2].T, return_inverse=True)
        (sources, targets), (whole, language, pronunciation) = places.reshape(2, -1), parts.T
        instances, words = np.unique(np.append(labels.opened[ends[:, 2]], NONE), return_inverse=True)
        words, frames = words[:-1] + NULL, np.append(table[nodes[:-1], tokens.FRAME], end - first)
        entries = [
            Entry(str(own.word), own.variant) for own in map(labels.instances.__getitem__, instances[1:].tolist())
        ]
        acoustic = whole - lm_weight * (language + pronunciation) - penalty * (words != NULL)
        dense = Lattice(frames, sources, targets, words, acoustic, language, pronunciation, entries)
        kinds = np.column_stack([words - NULL, table[ends[:, 0], tokens.STATE], frames[targets] // SAME_TIME])
        return dense.thinned(whole.copy(), distinct_rows(kinds)[1]), finished
