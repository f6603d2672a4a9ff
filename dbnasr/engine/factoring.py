"""Factors a frame's score into terms, and sums the hidden discrete variables out of them."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from dbnasr.engine.frames import Frames
from dbnasr.engine.gaussian_term import GaussianTerm
from dbnasr.engine.simple_terms import EvidenceTerm, SimpleTerm
from dbnasr.engine.term import Needs, Term, Totals, dependent_groups
from dbnasr.graph.indexing import bounds_of, combinations, cross
from dbnasr.graph.pieces import MAX_JOINT_STATES, Values
from dbnasr.graph.roles import Roles
from dbnasr.kernels.marginals import share_out, sum_out
from dbnasr.model.model import Model
from dbnasr.model.variable import Ref


def factor(model: Model, roles: Roles, states: Values) -> list[Term]:
    """Terms whose scores add up to log p(a frame's observations | joint state), for each of the states."""
    terms: list[Term] = []
    for group in dependent_groups(roles, roles.scored, roles.maybe_hidden - roles.in_joint_state):
        if any(name in roles.summed for name in group):
            terms.append(MarginalTerm(model, roles, group, states))
        else:
            terms += _distribution_terms(model, roles, group, states)
    return terms + _evidence_terms(model, roles, roles.discrete_in_state, states)


def _distribution_terms(model: Model, roles: Roles, names: Sequence[str], states: Values) -> list[Term]:
    """A term for each variable, except that those which a hidden Gaussian ties together share one."""
    terms: list[Term] = []
    for group in dependent_groups(roles, names, roles.maybe_hidden - model.topology.finite):
        if group[0] in model.topology.gaussians:
            terms.append(GaussianTerm(model, roles, group, states))
        else:
            terms.append(SimpleTerm(model, roles, group, states))
    return terms


def _evidence_terms(model: Model, roles: Roles, names: Sequence[str], states: Values) -> list[Term]:
    """A term for each of the variables that some frame observes."""
    return [EvidenceTerm(model, roles, [name], states) for name in names if name not in roles.unseen]


class MarginalTerm(Term):
    """log Σ_h exp Σ_inner score(pdf, h), over the settings h of the hidden discrete variables that tie inner terms.

    The inner terms take each pair of a pdf and a setting as a state, with the number `pdf × settings + setting`.
    """

    def __init__(self, model: Model, roles: Roles, names: Sequence[str], states: Values) -> None:
        super().__init__(model, roles, names, states)
        summed = [name for name in names if name in roles.summed]
        sizes = {Ref(name): model.inventory.size(name) for name in summed}
        count = self.pdf_count * math.prod(sizes.values())
        if count > MAX_JOINT_STATES:
            problem = f"hiding {', '.join(summed)} makes {count:,} joint states, past the limit of {MAX_JOINT_STATES:,}"
            raise model.topology.error(summed[0], "values", problem, "Use fewer values, or observe the variable.")

        settings, self.setting_count = combinations(sizes)
        pdf, setting = cross(self.pdf_count, self.setting_count)
        inner_states = {ref: column[pdf] for ref, column in self.pdf_values.items()}
        inner_states |= {ref: column[setting] for ref, column in settings.items()}
        inner_terms = _distribution_terms(model, roles, names, inner_states)
        inner_terms += _evidence_terms(model, roles, summed, inner_states)
        self._set_inner_terms(inner_terms)

    def _set_inner_terms(self, terms: list[Term]) -> None:
        bounds = bounds_of([term.pdf_count for term in terms])
        self.terms = terms
        self.inner_slices = [slice(first, end) for first, end in pairwise(bounds)]  # each one's rows of inner scores
        rows = np.stack([term.pdf_of_state for term in terms], axis=1) + bounds[:-1]
        self.inner_rows = rows.astype(np.uint32).reshape(self.pdf_count, self.setting_count, len(terms))

    def restricted_to(self, states: np.ndarray) -> Self:
        restricted = super().restricted_to(states)
        kept_pdfs = np.unique(self.pdf_of_state[states])
        inner_states = (kept_pdfs[:, None] * self.setting_count + np.arange(self.setting_count)).ravel()
        restricted._set_inner_terms([term.restricted_to(inner_states) for term in self.terms])
        return restricted

    def score(self, frames: Frames, active: Needs, out: np.ndarray) -> None:
        inner_scores = self._inner_scores(frames, active)
        sum_out(self.inner_rows, inner_scores, active.bounds, np.ascontiguousarray(active.mask), out)

    def innermost_terms(
        self, frames: Frames, active: Needs, occupancy: np.ndarray
    ) -> Iterator[tuple[Term, Needs, np.ndarray]]:
        """Share each pdf's occupancy among the settings, by their posteriors."""
        inner_scores = self._inner_scores(frames, active)
        inner_occupancy = np.zeros(inner_scores.shape, np.float32)
        share_out(self.inner_rows, inner_scores, occupancy, inner_occupancy)
        for term, rows in zip(self.terms, self.inner_slices, strict=True):
            yield term, self._inner_active(term, active), inner_occupancy[rows]

    def statistics(self, totals: Totals) -> Iterator[tuple[str, np.ndarray]]:
        for term in self.terms:
            yield from term.statistics(totals)

    def _inner_scores(self, frames: Frames, active: Needs) -> np.ndarray:
        """float32 [the pdfs of all inner terms, frames]"""
        scores = np.zeros((sum(term.pdf_count for term in self.terms), len(frames)), np.float32)
        for term, rows in zip(self.terms, self.inner_slices, strict=True):
            term.score(frames, self._inner_active(term, active), scores[rows])
        return scores

    def _inner_active(self, term: Term, active: Needs) -> Needs:
        """The pdfs of an inner term that this term's active pdfs sum over."""
        run, pdf = np.nonzero(active.mask)
        inner_pdfs = term.pdf_of_state.reshape(self.pdf_count, self.setting_count)
        mask = np.zeros((len(active.mask), term.pdf_count), bool)
        mask[run[:, None], inner_pdfs[pdf]] = True
        return Needs(active.bounds, mask)
