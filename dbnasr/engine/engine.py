"""A model's parameters, bound to compiled pieces."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from dbnasr.engine.factoring import factor
from dbnasr.engine.frames import Frames
from dbnasr.engine.ignored import in_silence
from dbnasr.engine.term import Needs, Term, Totals, add
from dbnasr.graph.indexing import bounds_of, sorted_set
from dbnasr.graph.pieces import Pieces
from dbnasr.graph.roles import Roles
from dbnasr.graph.trellis import EMPTY, Trellis
from dbnasr.inference import forward_backward as sums
from dbnasr.inference.mixtures import open_band
from dbnasr.inference.viterbi import Fanout
from dbnasr.model.model import Model

ARCS = ("arcs",)  # the key of the pieces' arc counts among the totals
BEAM = 400.0  # nats, of sums over paths; it is widened for an utterance on which it comes close to mattering
FEW_COLUMNS = 64  # of scores: too few to be worth leaving out those that a trellis has no use for


class Posteriors(NamedTuple):
    log_likelihoods: np.ndarray  # [utterances], -inf where no path fits
    occupancy: np.ndarray  # float32 [columns, frames]
    arc_counts: np.ndarray  # [the trellis's arcs]
    likeliest: np.ndarray  # [frames] the node with the highest posterior, or EMPTY where no path fits


class Engine:
    """The scores of a batch are float32 [columns, frames], with a column for each context of each term."""

    def __init__(self, model: Model, roles: Roles, pieces: Pieces) -> None:
        self.model, self.roles, self.pieces = model, roles, pieces
        self._take(factor(model, roles, pieces.values), slice(None))
        self.arc_probabilities = np.ones(len(pieces.sources) + 1)  # The last answers to -1: no arc of a piece.
        for name, entries in pieces.entries.items():
            self.arc_probabilities[:-1] *= np.append(self._table(name), 1.0)[entries]

    def _take(self, terms: list[Term], states: np.ndarray | slice) -> None:
        """The terms serve these of the pieces' nodes."""
        self.terms, self.states, self.column_bounds = terms, states, bounds_of([term.size for term in terms])
        self.columns = np.zeros((self.pieces.node_bounds[-1], len(terms)), np.uint32)
        self.columns[states] = np.stack([term.context_of for term in terms], axis=1) + self.column_bounds[:-1]

    def on(self, trellis: Trellis) -> Self:
        """The same engine with only the columns that one trellis needs. Its statistics add up with this one's."""
        if self.column_bounds[-1] <= FEW_COLUMNS:
            return self
        view, states = copy.copy(self), sorted_set(trellis.states[trellis.states != EMPTY])
        view._take([term.only(states) for term in self.terms], states)
        return view

    def needs(self, trellis: Trellis, graphs: np.ndarray, frames: Frames) -> Needs:
        """What to score, given each utterance's graph. Neighbours with the same graph make one run."""
        nodes = np.flatnonzero(trellis.states != EMPTY)
        used = np.zeros((len(trellis.graph_bounds) - 1, self.column_bounds[-1]), bool)
        owners = np.searchsorted(trellis.graph_bounds, nodes, "right") - 1
        used[owners[:, None], self.columns[trellis.states[nodes]]] = True
        firsts = np.flatnonzero(np.diff(graphs, prepend=-1))
        return Needs(np.append(frames.bounds[firsts], len(frames)), used[graphs[firsts]])

    def all_needed(self, frames: Frames) -> Needs:
        return Needs(np.array([0, len(frames)]), np.ones((1, self.column_bounds[-1]), bool))

    def scores(self, frames: Frames, needs: Needs) -> np.ndarray:
        """The log-probability of each frame's observations in each column that it needs."""
        shape = self.column_bounds[-1], len(frames)
        scores = open_band(shape, needs.bounds, needs.contexts) if needs.exclusive else np.zeros(shape, np.float32)
        for term, columns in self._term_columns() if len(frames) else ():
            term.score(frames, Needs(needs.bounds, needs.contexts[:, columns]), scores[columns])
            if frames.ignored:
                term.overrule(frames, in_silence(self.model, self.pieces.values)[self.states], scores[columns])
        return scores

    def posteriors(
        self,
        trellis: Trellis,
        spans: np.ndarray,
        scores: np.ndarray,
        beam: float,
        log_weights: np.ndarray | None = None,
        labels: np.ndarray | None = None,
    ) -> Posteriors:
        """Forward-backward on the `spans` of a batch, with the model's own arcs unless `log_weights` replace them.

        `labels` [nodes] ask for more rows of occupancy, below the columns: the posterior of each label.
        """
        columns = self.columns.take(trellis.states, axis=0)
        if labels is not None:
            columns = np.column_stack([columns, len(scores) + labels])
            scores = np.vstack([scores, np.zeros((labels.max() + 1, scores.shape[1]), np.float32)])
        if log_weights is None:
            probabilities = np.exp(trellis.log_weights()) * self.arc_probabilities[trellis.piece_arcs]
        else:
            probabilities = np.exp(log_weights)
        graphs = sums.Graphs(
            trellis.arc_bounds.astype(np.uint32),
            trellis.sources.view(np.uint32),
            probabilities,
            trellis.states == EMPTY,
            columns.astype(np.uint32),
        )
        occupancy, counts = np.zeros(scores.shape, np.float32), np.zeros(len(probabilities))
        found = sums.Found(occupancy, counts, np.full(scores.shape[1], EMPTY, np.int32))
        return Posteriors(sums.forward_backward(graphs, spans, scores, float(beam), sums.MAX_CELLS, found), *found)

    def log_weights(self, trellis: Trellis, lm_weight: float = 1.0) -> np.ndarray:
        """[arcs] of a trellis."""
        with np.errstate(divide="ignore"):
            own = np.log(self.arc_probabilities)[trellis.piece_arcs]
        return own + trellis.log_weights(lm_weight)

    def fanout(self, trellis: Trellis, log_weights: np.ndarray) -> Fanout:
        """A trellis in the form that the search for best paths takes. Its arcs are in `trellis.by_source` order."""
        empty = trellis.states == EMPTY
        bounds, order = trellis.by_source
        return Fanout(
            bounds.astype(np.uint32),
            trellis.targets[order].astype(np.uint32),
            log_weights[order],
            empty,
            self.columns.take(trellis.states, axis=0).astype(np.uint32),
        )

    def leaves(self, frames: Frames, needs: Needs, occupancy: np.ndarray) -> Iterator[tuple[Term, Needs, np.ndarray]]:
        """Every innermost term, with the occupancy of its own contexts."""
        for term, columns in self._term_columns() if len(frames) else ():
            own = occupancy[columns]
            if len(ignored := frames.ignored_by(term.names)):
                (own := own.copy())[:, ignored] = 0
            yield from term.leaves(frames, Needs(needs.bounds, needs.contexts[:, columns]), own)

    def accumulate(
        self, trellis: Trellis, frames: Frames, needs: Needs, posteriors: Posteriors, totals: Totals
    ) -> None:
        """Add the sufficient statistics of a batch to `totals`."""
        if ARCS not in totals:
            totals[ARCS] = np.zeros(len(self.arc_probabilities))
        np.add.at(totals[ARCS], trellis.piece_arcs, posteriors.arc_counts)
        for term, term_needs, occupancy in self.leaves(frames, needs, posteriors.occupancy):
            term.accumulate(frames, term_needs, occupancy, totals)

    def statistics(self, totals: Totals) -> Totals:
        """By distribution: what its M-step takes."""
        statistics: Totals = {}
        for name, entries in self.pieces.entries.items():
            table = self._table(name)
            statistics[name] = np.bincount(entries + 1, totals[ARCS][:-1], table.size + 1)[1:].reshape(table.shape)
        for term in self.terms:
            for name, amount in term.statistics(totals):
                add(statistics, name, amount)
        return statistics

    def _table(self, name: str) -> np.ndarray:
        distribution: Any = self.model.distributions[name]
        return distribution.probabilities

    def _term_columns(self) -> Iterator[tuple[Term, slice]]:
        return zip(self.terms, map(slice, self.column_bounds[:-1], self.column_bounds[1:]), strict=True)


def spans_of(trellis: Trellis, graphs: np.ndarray, frames: Frames) -> np.ndarray:
    """[utterances, 4] where each utterance's frames start and end, and where its graph's nodes do."""
    nodes = trellis.graph_bounds
    return np.column_stack([frames.bounds[:-1], frames.bounds[1:], nodes[graphs], nodes[graphs + 1]])
