"""Factors a frame's score into terms, and sums hidden discrete variables out of them."""

import math
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from dbnasr.engine.frames import Frames
from dbnasr.engine.gaussian_term import GaussianTerm
from dbnasr.engine.leaf_terms import Evidence, LeafTerm
from dbnasr.engine.term import Needs, Term, Totals, linked
from dbnasr.graph.indexing import bounds_of, combinations, cross
from dbnasr.graph.pieces import MAX_JOINT_STATES, Values
from dbnasr.graph.roles import Roles
from dbnasr.inference.marginals import share_out, sum_out
from dbnasr.model.model import Model
from dbnasr.model.variable import Ref


def factor(model: Model, roles: Roles, states: Values) -> list[Term]:
    """Terms whose scores add up to log p(a frame's observations | trellis state), for each of the states."""
    terms: list[Term] = []
    for group in linked(roles, roles.scored, roles.maybe_hidden - roles.in_joint_state):
        summed = set(group) & set(roles.summed)
        terms += [Marginal(model, roles, group, states)] if summed else _plain_terms(model, roles, group, states)
    return terms + _evidence(model, roles, roles.discrete_in_state, states)


def _plain_terms(model: Model, roles: Roles, names: Sequence[str], states: Values) -> list[Term]:
    return [
        (GaussianTerm if group[0] in model.topology.gaussians else LeafTerm)(model, roles, group, states)
        for group in linked(roles, names, roles.maybe_hidden - model.topology.finite)
    ]


def _evidence(model: Model, roles: Roles, names: Sequence[str], states: Values) -> list[Term]:
    return [Evidence(model, roles, [name], states) for name in names if name not in roles.unseen]


class Marginal(Term):
    """log Σ_h exp Σ_terms score(context, h), over the values h of the hidden discrete variables that tie the terms."""

    def __init__(self, model: Model, roles: Roles, names: Sequence[str], states: Values) -> None:
        super().__init__(model, roles, names, states)
        summed = [name for name in names if name in roles.summed]
        sizes = {Ref(name): model.inventory.size(name) for name in summed}
        if (count := self.size * math.prod(sizes.values())) > MAX_JOINT_STATES:
            problem = f"hiding {', '.join(summed)} makes {count:,} joint states, past the limit of {MAX_JOINT_STATES:,}"
            raise model.topology.error(summed[0], "values", problem, "Use fewer values, or observe the variable.")
        hidden, self.choices = combinations(sizes)
        context, choice = cross(self.size, self.choices)
        inner = {ref: column[context] for ref, column in self.contexts.items()}
        inner |= {ref: column[choice] for ref, column in hidden.items()}
        self._take(_plain_terms(model, roles, names, inner) + _evidence(model, roles, summed, inner))

    def _take(self, terms: list[Term]) -> None:
        self.terms, bounds = terms, bounds_of([term.size for term in terms])
        self.parts = list(zip(terms, map(slice, bounds[:-1], bounds[1:]), strict=True))
        rows = np.stack([term.context_of for term in terms], axis=1) + bounds[:-1]
        self.inner_rows = rows.astype(np.uint32).reshape(self.size, self.choices, -1)

    def only(self, states: np.ndarray) -> Self:
        part = super().only(states)
        inner = (np.unique(self.context_of[states])[:, None] * self.choices + np.arange(self.choices)).ravel()
        part._take([term.only(inner) for term in self.terms])
        return part

    def score(self, frames: Frames, needs: Needs, out: np.ndarray) -> None:
        contexts = np.ascontiguousarray(needs.contexts)
        sum_out(self.inner_rows, self._inner_scores(frames, needs), needs.bounds, contexts, out)

    def leaves(self, frames: Frames, needs: Needs, occupancy: np.ndarray) -> Iterator[tuple[Term, Needs, np.ndarray]]:
        scores = self._inner_scores(frames, needs)
        share_out(self.inner_rows, scores, occupancy, shares := np.zeros(scores.shape, np.float32))
        for term, own in self.parts:
            yield term, self._needs(term, needs), shares[own]

    def statistics(self, totals: Totals) -> Iterator[tuple[str, np.ndarray]]:
        for term in self.terms:
            yield from term.statistics(totals)

    def _inner_scores(self, frames: Frames, needs: Needs) -> np.ndarray:
        scores = np.zeros((sum(term.size for term in self.terms), len(frames)), np.float32)
        for term, own in self.parts:
            term.score(frames, self._needs(term, needs), scores[own])
        return scores

    def _needs(self, term: Term, needs: Needs) -> Needs:
        run, context = np.nonzero(needs.contexts)
        contexts = np.zeros((len(needs.contexts), term.size), bool)
        contexts[run[:, None], term.context_of.reshape(self.size, -1)[context]] = True
        return Needs(needs.bounds, contexts)
