"""The engine: a model's parameters bound to compiled pieces. It scores frames and runs the E-step on any trellis."""

import copy
import math
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from dbnasr.engine.factoring import factor
from dbnasr.engine.frames import Frames
from dbnasr.engine.ignored import in_silence
from dbnasr.engine.term import ActivePdfs, Term, Totals, TotalsKey, add
from dbnasr.graph.indexing import bounds_of, sorted_set
from dbnasr.graph.pieces import Pieces
from dbnasr.graph.roles import Roles
from dbnasr.graph.trellis import NON_EMITTING, Trellis
from dbnasr.kernels import forward_backward as kernel
from dbnasr.kernels.mixtures import open_band
from dbnasr.kernels.viterbi import Fanout
from dbnasr.model.model import Model

ARC_COUNTS = TotalsKey(())  # the key of the counts of the pieces' arcs, among the totals
BEAM = 400.0  # of forward-backward, in nats. It is widened for an utterance on which it comes close to mattering
FEW_PDFS = 64  # With no more pdfs than this, it is not worth leaving out those that a trellis does not use.
NO_NODE = -1  # in place of a frame's node, in an utterance that no path fits


class Posteriors(NamedTuple):
    """The result of forward-backward on a batch."""

    log_likelihoods: np.ndarray  # [utterances], -inf where no path fits
    occupancy: np.ndarray  # float32 [pdfs, frames]
    arc_counts: np.ndarray  # [the trellis's arcs]
    likeliest: np.ndarray  # [frames] the node of the trellis with the highest posterior, or NO_NODE


class Engine:
    """The scores of a batch are float32 [pdfs, frames]. A state's emission is the sum of one pdf of each term."""

    terms: list[Term]
    served_states: np.ndarray | slice  # the pieces' nodes for which the terms have pdfs
    pdf_bounds: np.ndarray  # [terms + 1] each term's pdfs
    state_pdfs: np.ndarray  # uint32 [the pieces' nodes, terms] the node's pdf in each term
    arc_probabilities: np.ndarray  # [the pieces' arcs + 1]; the last is 1, for the index -1 of an arc outside them

    def __init__(self, model: Model, roles: Roles, pieces: Pieces) -> None:
        self.model = model
        self.roles = roles
        self.pieces = pieces
        self._set_terms(factor(model, roles, pieces.values), slice(None))
        self.arc_probabilities = np.ones(len(pieces.sources) + 1)
        for name, entries in pieces.entries.items():
            factors = np.append(self._table(name), 1.0)  # The last answers to NO_ENTRY.
            self.arc_probabilities[:-1] *= factors[entries]

    def _set_terms(self, terms: list[Term], states: np.ndarray | slice) -> None:
        self.terms = terms
        self.served_states = states
        self.pdf_bounds = bounds_of([term.pdf_count for term in terms])
        self.state_pdfs = np.zeros((self.pieces.node_bounds[-1], len(terms)), np.uint32)
        self.state_pdfs[states] = np.stack([term.pdf_of_state for term in terms], axis=1) + self.pdf_bounds[:-1]

    @property
    def pdf_count(self) -> int:
        return int(self.pdf_bounds[-1])

    def on(self, trellis: Trellis) -> Self:
        """The same engine with only the pdfs that one trellis uses. Its statistics add up with this engine's."""
        if self.pdf_count <= FEW_PDFS:
            return self
        states = sorted_set(trellis.states[trellis.states != NON_EMITTING])
        restricted = copy.copy(self)
        restricted._set_terms([term.restricted_to(states) for term in self.terms], states)
        return restricted

    def without(self, names: Collection[str]) -> Self:
        """The same engine, less the terms that have only these variables."""
        reduced = copy.copy(self)
        terms = [term for term in self.terms if not all(name in names for name in term.names)]
        reduced._set_terms(terms, self.served_states)
        return reduced

    # Scores

    def active_pdfs(self, trellis: Trellis, graphs: np.ndarray, frames: Frames) -> ActivePdfs:
        """The pdfs of each utterance's graph, given `graphs` [utterances]. Neighbours with one graph make one run."""
        nodes = np.flatnonzero(trellis.states != NON_EMITTING)
        graph_of_node = np.searchsorted(trellis.graph_bounds, nodes, "right") - 1
        used_by_graph = np.zeros((len(trellis.graph_bounds) - 1, self.pdf_count), bool)
        used_by_graph[graph_of_node[:, None], self.state_pdfs[trellis.states[nodes]]] = True

        first_of_run = np.flatnonzero(np.diff(graphs, prepend=-1))
        run_bounds = np.append(frames.bounds[first_of_run], len(frames))
        return ActivePdfs(run_bounds, used_by_graph[graphs[first_of_run]])

    def all_active(self, frames: Frames, selection_beam: float = math.inf) -> ActivePdfs:
        """Every pdf in every frame."""
        return ActivePdfs(np.array([0, len(frames)]), np.ones((1, self.pdf_count), bool), selection_beam=selection_beam)

    def scores(self, frames: Frames, active: ActivePdfs) -> np.ndarray:
        """float32 [pdfs, frames] the log-probability of each frame's observations under each of its active pdfs."""
        shape = (self.pdf_count, len(frames))
        scores = open_band(shape, active.bounds, active.mask) if active.exclusive else np.zeros(shape, np.float32)
        if not len(frames):
            return scores
        for term, pdfs in self._terms_with_pdfs():
            term.score(frames, active.of_pdfs(pdfs), scores[pdfs])
            if frames.ignored:
                is_silence = in_silence(self.model, self.pieces.values)[self.served_states]
                term.replace_ignored(frames, is_silence, scores[pdfs])
        return scores

    # Paths

    def posteriors(
        self,
        trellis: Trellis,
        spans: np.ndarray,
        scores: np.ndarray,
        beam: float,
        log_weights: np.ndarray | None = None,
        labels: np.ndarray | None = None,
    ) -> Posteriors:
        """Run forward-backward on a batch.

        spans        [utterances, 4] from `spans_of`
        log_weights  [arcs] replace the weights that the model and the trellis give
        labels       [nodes] ask for more rows of occupancy, below those of the pdfs: the posterior of each label
        """
        pdfs_of_node = self.state_pdfs.take(trellis.states, axis=0)
        if labels is not None:  # The labels act as one more term, whose pdfs all score 0.
            pdfs_of_node = np.column_stack([pdfs_of_node, len(scores) + labels])
            scores = np.vstack([scores, np.zeros((labels.max() + 1, scores.shape[1]), np.float32)])
        if log_weights is None:
            probabilities = np.exp(trellis.log_weights()) * self.arc_probabilities[trellis.piece_arcs]
        else:
            probabilities = np.exp(log_weights)
        graphs = kernel.Graphs(
            trellis.arc_bounds.astype(np.uint32),
            trellis.sources.view(np.uint32),
            probabilities,
            trellis.states == NON_EMITTING,
            pdfs_of_node.astype(np.uint32),
        )
        occupancy = np.zeros(scores.shape, np.float32)
        arc_counts = np.zeros(len(probabilities))
        likeliest = np.full(scores.shape[1], NO_NODE, np.int32)
        outputs = kernel.Outputs(occupancy, arc_counts, likeliest)
        log_likelihoods = kernel.forward_backward(graphs, spans, scores, float(beam), kernel.MAX_CELLS, outputs)
        return Posteriors(log_likelihoods, occupancy, arc_counts, likeliest)

    def log_weights(self, trellis: Trellis, lm_weight: float = 1.0) -> np.ndarray:
        """[arcs] the whole log weight of each arc of a trellis: the model's transitions and the graph's own weights."""
        with np.errstate(divide="ignore"):
            transitions = np.log(self.arc_probabilities)[trellis.piece_arcs]
        return transitions + trellis.log_weights(lm_weight)

    def fanout(self, trellis: Trellis, log_weights: np.ndarray) -> Fanout:
        """A trellis as each node's outgoing arcs, which Viterbi search takes. They are in `trellis.by_source` order."""
        bounds, order = trellis.by_source
        return Fanout(
            bounds.astype(np.uint32),
            trellis.targets[order].astype(np.uint32),
            log_weights[order],
            trellis.states == NON_EMITTING,
            self.state_pdfs.take(trellis.states, axis=0).astype(np.uint32),
        )

    # Statistics

    def term_occupancies(
        self, frames: Frames, active: ActivePdfs, occupancy: np.ndarray
    ) -> Iterator[tuple[Term, ActivePdfs, np.ndarray]]:
        """Every term that holds distributions, with its active pdfs and their occupancy. Ignored frames have none."""
        if not len(frames):
            return
        for term, pdfs in self._terms_with_pdfs():
            term_occupancy = occupancy[pdfs]
            ignored = frames.ignored_by(term.names)
            if len(ignored):
                term_occupancy = term_occupancy.copy()
                term_occupancy[:, ignored] = 0
            yield from term.innermost_terms(frames, active.of_pdfs(pdfs), term_occupancy)

    def accumulate(
        self, trellis: Trellis, frames: Frames, active: ActivePdfs, posteriors: Posteriors, totals: Totals
    ) -> None:
        """Add the sufficient statistics of a batch to `totals`."""
        if ARC_COUNTS not in totals:
            totals[ARC_COUNTS] = np.zeros(len(self.arc_probabilities))
        np.add.at(totals[ARC_COUNTS], trellis.piece_arcs, posteriors.arc_counts)
        self.accumulate_frames(frames, active, posteriors.occupancy, totals)

    def accumulate_frames(self, frames: Frames, active: ActivePdfs, occupancy: np.ndarray, totals: Totals) -> None:
        """`accumulate` without the counts of arcs."""
        for term, term_active, term_occupancy in self.term_occupancies(frames, active, occupancy):
            term.accumulate(frames, term_active, term_occupancy, totals)

    def statistics(self, totals: Totals) -> Totals:
        """Turn the totals into what each distribution's M-step takes, by the distribution's name."""
        statistics = self.frame_statistics(totals)
        for name, entries in self.pieces.entries.items():
            table = self._table(name)
            counts = np.bincount(entries + 1, totals[ARC_COUNTS][:-1], table.size + 1)  # The first bin takes NO_ENTRY.
            statistics[name] = counts[1:].reshape(table.shape)
        return statistics

    def frame_statistics(self, totals: Totals) -> Totals:
        """`statistics` without the tables that weigh arcs."""
        statistics: Totals = {}
        for term in self.terms:
            for name, amount in term.statistics(totals):
                add(statistics, name, amount)
        return statistics

    def _table(self, name: str) -> np.ndarray:
        distribution: Any = self.model.distributions[name]
        return distribution.probabilities

    def _terms_with_pdfs(self) -> Iterator[tuple[Term, slice]]:
        """Each term, with its rows of the scores."""
        for index, term in enumerate(self.terms):
            yield term, slice(self.pdf_bounds[index], self.pdf_bounds[index + 1])


def spans_of(trellis: Trellis, graphs: np.ndarray, frames: Frames) -> np.ndarray:
    """[utterances, 4] each utterance's first frame and the end of its frames, and the same for its graph's nodes."""
    node_bounds = trellis.graph_bounds
    return np.column_stack([frames.bounds[:-1], frames.bounds[1:], node_bounds[graphs], node_bounds[graphs + 1]])
