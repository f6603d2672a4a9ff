"""The search that applies an n-gram as it goes, and yields a lattice: over a prefix tree or a word graph."""

import copy
from typing import NamedTuple, Self

import numpy as np

from dbnasr.decoding.language import SMALL_VOCABULARY
from dbnasr.decoding.settings import SearchWeights
from dbnasr.engine.batches import engine_for, layout_of
from dbnasr.engine.engine import Engine
from dbnasr.graph.contexts import Layout, lay_out
from dbnasr.graph.indexing import distinct_rows, group_bounds
from dbnasr.graph.lattice import NULL, Entry, Lattice
from dbnasr.graph.network import build_network
from dbnasr.graph.prefix_tree import prefix_tree
from dbnasr.graph.roles import Roles
from dbnasr.graph.stretches import NONE
from dbnasr.graph.trellis import NON_EMITTING, Trellis, splice
from dbnasr.kernels import tokens
from dbnasr.kernels.acoustic_look_ahead import PdfGraph
from dbnasr.kernels.lattices import trace_links
from dbnasr.kernels.look_ahead import build_index, find_spans
from dbnasr.kernels.ngram import score_words
from dbnasr.lm.ngram import Ngram, Section, build_ngram
from dbnasr.lm.word_graph import WordGraph
from dbnasr.model.model import Model

LATTICE_SHARE = 0.45  # of the beam: how far behind the best path another may be, and still enter the lattice
MAX_LATTICE_BEAM = 1e3
TAIL_SHARE = 0.75  # of the beam in a large prefix tree, for tokens in a word's last unit or in silence
END_SHARE = 0.55  # likewise, for tokens at a word's end
SAME_TIME = 10  # frames within which the ends of a word, after the same history, count as one
MAX_TOKENS = 1 << 30  # in place of an unlimited `max_active`
LOWEST_END_SCORE = -1e6  # in place of log 0, where the n-gram does not let a sentence end
NO_WORD = -1  # in place of a word's number in the n-gram

# Stands in where there is no n-gram: its one word costs nothing.
_NO_NGRAM = [Section(np.zeros((1, 1), np.int32), np.zeros(1), np.zeros(1))]


class _TracedLinks(NamedTuple):
    """A lattice's links between the search's records, sorted by target. The end is one past the last record."""

    sources: np.ndarray  # [links] a record
    targets: np.ndarray  # [links] a record
    edges: np.ndarray  # [links] the edge at which the link's word starts, or -1
    total: np.ndarray  # [links] the whole score, under the search's weights
    language: np.ndarray  # [links]
    pronunciation: np.ndarray  # [links]


class LatticeSearch:
    """A model and a layout, compiled for `tokens.pass_tokens`."""

    def __init__(
        self, model: Model, roles: Roles, layout: Layout, ngram: Ngram | None, words: np.ndarray, is_tree: bool
    ) -> None:
        """`words` [the layout's instances] are numbers in the n-gram, or NO_WORD for a silence."""
        self.engine = engine_for(model, roles, [layout])
        self.ngram = ngram or build_ngram([""], _NO_NGRAM)
        self.weights = SearchWeights(0, 0, 0)  # until it is `weighted`
        self.trellis = splice(self.engine.pieces, layout)
        trellis = self.trellis
        labels = trellis.labels
        self.word_of_edge = np.append(words, NO_WORD).astype(np.int32)[labels.opened]

        arc_bounds, self.arc_order = trellis.by_source
        arc_bounds = arc_bounds.astype(np.uint32)
        sources = trellis.sources[self.arc_order]
        targets = trellis.targets[self.arc_order].astype(np.uint32)
        entered = trellis.entered[self.arc_order]
        is_boundary = _word_boundaries(trellis)

        # Only a prefix tree has language-model look-ahead. There, a pronunciation's rank is its instance's number.
        if is_tree:
            rank_of_arc = labels.opened[entered]
            word_of_rank = words
            unknown_share = labels.language[labels.opened != NONE].min()  # the log of each word's share of <unk>
        else:
            rank_of_arc = np.full(len(entered), NONE, np.int32)
            word_of_rank = words[:0]
            unknown_share = 0.0
        self.is_large = len(word_of_rank) > SMALL_VOCABULARY
        automaton = self.ngram.automaton
        self.index = build_index(automaton, word_of_rank, self.ngram.unknown, float(unknown_share))
        unigram_of_rank = automaton.scores[word_of_rank]
        unigram_of_rank[word_of_rank == self.ngram.unknown] += np.float32(unknown_share)
        has_no_look_ahead = is_boundary.copy()
        has_no_look_ahead[0] = True
        is_boundary[0] = False  # The start's record is made before the search.
        spans, best_unigrams = find_spans(arc_bounds, targets, rank_of_arc, unigram_of_rank, has_no_look_ahead)

        # A token leaves a mark on each edge that has a word or a weight, so that the lattice can tell its scores apart.
        is_marked = (self.word_of_edge != NO_WORD) | (labels.language != 0) | (labels.pronunciation != 0)
        unmarked_actions = np.where(spans[targets] != spans[sources], tokens.AHEAD, tokens.PLAIN)
        actions = np.where(is_marked[entered], entered, unmarked_actions)

        pdfs = self.engine.state_pdfs[trellis.states[targets]]
        no_weights = np.zeros(len(targets), np.int32)
        self.graph = tokens.Graph(
            arc_bounds=arc_bounds,
            arcs=np.ascontiguousarray(np.column_stack([targets, actions, no_weights, pdfs]), np.int32),
            depths=tokens.find_depths(arc_bounds, targets, trellis.states == NON_EMITTING),
            boundaries=is_boundary,
            spans=spans,
            unigrams=best_unigrams,
            words=self.word_of_edge,
            pdfs=_pdf_graph(self.engine) if self.is_large else PdfGraph.empty(),
        )

    @classmethod
    def over_lexicon(cls, model: Model, roles: Roles, words: list[str], ngram: Ngram | None) -> Self:
        """The search for any sequence of the words. Without an n-gram they cost nothing, and there is at least one."""
        if ngram:
            numbers, offsets = ngram.match(words)
        else:
            numbers = np.zeros(len(words), np.int32)
            offsets = np.zeros(len(words))
        usable = np.flatnonzero(numbers >= 0)
        usable_words = [words[index] for index in usable.tolist()]
        edges = prefix_tree(model, usable_words, offsets[usable], may_be_empty=bool(ngram))
        word_of_instance = numbers[usable][[instance.node for instance in edges.labels.instances]]
        return cls(model, roles, lay_out(model.inventory, edges), ngram, word_of_instance, is_tree=True)

    @classmethod
    def over_graph(
        cls,
        model: Model,
        roles: Roles,
        graph: WordGraph,
        ngram: Ngram | None = None,
        numbers: dict[str, int] | None = None,
    ) -> Self:
        """The search for a word graph's sentences. With an n-gram, `numbers` has each word's number in it."""
        layout = layout_of(model, [build_network(model, graph)])

        def number_of(word: str | None) -> int:
            if word is None:
                return NO_WORD
            return numbers[word] if numbers else 0

        word_of_instance = np.array([number_of(instance.word) for instance in layout.labels.instances], np.int32)
        return cls(model, roles, layout, ngram, word_of_instance, is_tree=False)

    def weighted(self, weights: SearchWeights) -> Self:
        """A copy that is ready to search with these settings."""
        starts_word = self.word_of_edge[self.trellis.entered] != NO_WORD
        log_weights = self.engine.log_weights(self.trellis, weights.lm_weight)
        log_weights[starts_word] += weights.word_penalty
        other = copy.copy(self)
        other.weights = weights
        other.graph = self.graph._replace(arcs=self.graph.arcs.copy())
        other.graph.arcs[:, tokens.WEIGHT] = log_weights[self.arc_order].astype(np.float32).view(np.int32)
        return other

    def with_model(self, model: Model) -> Self:
        """A copy with other parameters of the same structure. It must be `weighted` again."""
        other = copy.copy(self)
        other.engine = Engine(model, self.engine.roles, self.engine.pieces)
        return other

    def lattice(
        self, scores: np.ndarray, first: int, end: int, widening: float, lattice_beam: float | None
    ) -> tuple[Lattice, bool]:
        """Search the frames `first:end`. Return their lattice, and whether a path reached the graph's end.

        If none did, the lattice stops at the last frame in which some word ended.
        """
        beam = self.weights.beam * widening
        if lattice_beam is None:
            lattice_beam = min(LATTICE_SHARE * beam, MAX_LATTICE_BEAM)
        pruning = tokens.Pruning(
            beam=beam,
            max_active=int(min(self.weights.max_active * widening, MAX_TOKENS)),
            lattice_beam=float(lattice_beam),
            lm_weight=self.weights.lm_weight,
            tail_share=TAIL_SHARE if self.is_large else 1.0,
            end_share=END_SHARE if self.is_large else 1.0,
        )
        ngram = self.ngram
        records, finals = tokens.pass_tokens(
            self.graph, ngram.automaton, self.index, ngram.start, scores, (first, end), pruning
        )
        reached_end = len(finals) > 0
        if not reached_end:
            boundaries = np.flatnonzero(records.table[:, tokens.KIND] == tokens.BOUNDARY)
            boundary_frames = records.table[boundaries, tokens.FRAME]
            finals = boundaries[boundary_frames == boundary_frames[-1]]
        links = self._trace(records, finals, pruning.lattice_beam)
        return self._lattice_of(links, records, end - first), reached_end

    def _trace(self, records: tokens.Records, finals: np.ndarray, lattice_beam: float) -> _TracedLinks:
        """The links on paths within `lattice_beam` of the best. One from each final record ends the sentence."""
        automaton = self.ngram.automaton
        lm_weight = self.weights.lm_weight
        end_scores = np.zeros(len(finals))
        if self.ngram.end >= 0:
            sentence_ends = np.full(len(finals), self.ngram.end, np.int32)
            score_words(automaton, records.table[finals, tokens.STATE], sentence_ends, end_scores)
        end_scores = np.maximum(end_scores, LOWEST_END_SCORE)
        totals = records.values[finals] + lm_weight * end_scores
        slack = np.full(len(records.values), np.inf)
        slack[finals] = totals.max() - totals

        labels = self.trellis.labels
        edge_scores = np.column_stack([labels.language, labels.pronunciation])
        ends, link_scores = trace_links(records, slack, lattice_beam, automaton, self.word_of_edge, edge_scores)

        is_kept = slack[finals] <= lattice_beam
        last_ends = [(final, len(records.values), NONE) for final in finals[is_kept]]
        last_scores = np.outer(end_scores[is_kept], [lm_weight, 1, 0])
        return _TracedLinks(*np.vstack([ends[::-1], last_ends]).T, *np.vstack([link_scores[::-1], last_scores]).T)

    def _lattice_of(self, links: _TracedLinks, records: tokens.Records, frame_count: int) -> Lattice:
        """Number the links' nodes and words, take the acoustic scores apart, and drop near-duplicates."""
        record_of_node, nodes = np.unique([links.sources, links.targets], return_inverse=True)
        sources, targets = nodes.reshape(2, -1)
        frames = np.append(records.table[record_of_node[:-1], tokens.FRAME], frame_count)

        # NONE is appended so that it is always the first of the distinct instances, and becomes the word NULL.
        labels = self.trellis.labels
        distinct, places = np.unique(np.append(labels.opened[links.edges], NONE), return_inverse=True)
        words = places[:-1] + NULL
        instances = [labels.instances[index] for index in distinct[1:].tolist()]
        entries = [Entry(str(instance.word), instance.variant) for instance in instances]

        penalties = np.where(words != NULL, self.weights.word_penalty, 0.0)
        acoustic = links.total - self.weights.lm_weight * (links.language + links.pronunciation) - penalties
        dense = Lattice(frames, sources, targets, words, acoustic, links.language, links.pronunciation, entries)

        histories = records.table[links.sources, tokens.STATE]
        _, groups = distinct_rows(np.column_stack([words - NULL, histories, frames[targets] // SAME_TIME]))
        return dense.thinned(links.total.copy(), groups)


def _pdf_graph(engine: Engine) -> PdfGraph:
    """The arcs of the engine's pieces, as arcs between their pdfs."""
    pieces = engine.pieces
    first_nodes = np.repeat(pieces.node_bounds[:-1], np.diff(pieces.arc_bounds))  # [arcs] of each one's piece
    from_node = pieces.sources >= 0
    to_node = pieces.targets >= 0

    def pdfs_at(ends: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return engine.state_pdfs[first_nodes[chosen] + ends[chosen]].ravel().astype(np.int64)

    inner = from_node & to_node
    arcs, _ = distinct_rows(np.column_stack([pdfs_at(pieces.sources, inner), pdfs_at(pieces.targets, inner)]))
    all_pdfs = np.arange(engine.pdf_count)
    return PdfGraph(
        bounds=group_bounds(arcs[:, 0], engine.pdf_count).astype(np.uint32),
        successors=arcs[:, 1].astype(np.uint32),
        starts_unit=np.isin(all_pdfs, pdfs_at(pieces.targets, to_node & ~from_node)),
        ends_unit=np.isin(all_pdfs, pdfs_at(pieces.sources, from_node & ~to_node)),
        term_bounds=engine.pdf_bounds,
    )


def _word_boundaries(trellis: Trellis) -> np.ndarray:
    """bool [nodes] the non-emitting nodes at which a word or a silence has ended, and the graph's last node."""
    is_last_stretch = trellis.labels.shares[:, 1] == 1  # [edges]
    leaves_last_stretch = is_last_stretch[trellis.edges[trellis.sources]]  # [arcs]
    into_non_emitting = trellis.states[trellis.targets] == NON_EMITTING
    is_boundary = np.zeros(len(trellis.states), bool)
    is_boundary[trellis.targets[leaves_last_stretch & into_non_emitting]] = True
    is_boundary[-1] = True
    return is_boundary
