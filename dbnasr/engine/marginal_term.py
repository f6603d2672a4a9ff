"""The term that sums hidden discrete variables out of a frame's score."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from dbnasr.engine.frames import Frames
from dbnasr.engine.simple_terms import SimpleTerm
from dbnasr.engine.term import ActivePdfs, Term, Totals
from dbnasr.graph.indexing import bounds_of, combinations, cross
from dbnasr.graph.pieces import MAX_JOINT_STATES, Values
from dbnasr.graph.roles import Roles
from dbnasr.kernels.marginals import Choices, padded_zeros, share_out, sum_out
from dbnasr.model.model import Model
from dbnasr.model.variable import Ref

MANY_SETTINGS = 8  # from which a matrix product is faster than the kernels
LOWEST_PRIOR = -45.0  # A setting's log prior must be above this for the product to be exact in float32.
LOWEST_SHARE = -60.0  # of a setting's score against the best: lower ones would be subnormal in the product, and slow


class _TiedLikelihoods(NamedTuple):
    """Of tied mixtures, as shares of each frame's best setting."""

    best: np.ndarray  # [frames] that setting's score
    settings: np.ndarray  # [settings, frames]
    mixtures: np.ndarray  # [pdfs, frames]


class _InnerScores(NamedTuple):
    """What `score` leaves with the frames, so that the E-step need not score them again."""

    term: Term
    run_bounds: np.ndarray
    scores: np.ndarray  # float32 [the pdfs of all inner terms, frames]
    tied: _TiedLikelihoods | None


class MarginalTerm(Term):
    """log Σ_h exp Σ_inner score(pdf, h), over the settings h of the hidden discrete variables that tie inner terms.

    The inner terms take each pair of a pdf and a setting as a state, with the number `pdf × settings + setting`. Those
    that are the same in every frame make up the settings' `priors`.
    """

    def __init__(
        self,
        model: Model,
        roles: Roles,
        names: Sequence[str],
        states: Values,
        make_terms: Callable[[Values], list[Term]],
    ) -> None:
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
        inner_terms = make_terms(inner_states)
        self.prior_terms = [term for term in inner_terms if isinstance(term, SimpleTerm) and term.is_timeless]
        priors = np.zeros(count, np.float32)
        for term in self.prior_terms:
            priors += term.timeless_scores()[term.pdf_of_state]
        self.all_priors = priors.reshape(self.pdf_count, self.setting_count)
        self._set_inner_terms([term for term in inner_terms if term not in self.prior_terms])

    def _set_inner_terms(self, terms: list[Term]) -> None:
        bounds = bounds_of([term.pdf_count for term in terms])
        self.terms = terms
        self.inner_slices = [slice(first, end) for first, end in pairwise(bounds)]  # each one's rows of inner scores
        rows = np.zeros((self.pdf_count, self.setting_count, len(terms)), np.uint32)
        for index, term in enumerate(terms):
            rows[:, :, index] = bounds[index] + term.pdf_of_state.reshape(rows.shape[:2])
        self.choices = Choices(rows, self.all_priors[self.index_among_all])

        # In tied mixtures, all pdfs weigh the same inner scores, and the sum is a matrix product.
        is_tied = self.setting_count >= MANY_SETTINGS and (rows == rows[0]).all()
        self.is_product = is_tied and self.choices.priors.min() > LOWEST_PRIOR

    def restricted_to(self, states: np.ndarray) -> Self:
        restricted = super().restricted_to(states)
        kept_pdfs = np.unique(self.pdf_of_state[states])
        inner_states = (kept_pdfs[:, None] * self.setting_count + np.arange(self.setting_count)).ravel()
        restricted._set_inner_terms([term.restricted_to(inner_states) for term in self.terms])
        return restricted

    def score(self, frames: Frames, active: ActivePdfs, out: np.ndarray) -> None:
        inner = self._scored(frames, active)
        frames.scratch[self.names] = inner
        if inner.tied:
            out += np.log(inner.tied.mixtures) + inner.tied.best
        else:
            sum_out(self.choices, inner.scores, active.bounds, np.ascontiguousarray(active.mask), out)

    def innermost_terms(
        self, frames: Frames, active: ActivePdfs, occupancy: np.ndarray
    ) -> Iterator[tuple[Term, ActivePdfs, np.ndarray]]:
        """Share each pdf's occupancy among the settings, by their posteriors. A prior's is summed over the frames."""
        inner = frames.scratch.get(self.names)
        if inner is None or inner.term is not self or inner.run_bounds is not active.bounds:
            inner = self._scored(frames, active)
        inner_occupancy = padded_zeros(*inner.scores.shape)
        counts = np.zeros(self.choices.priors.shape)
        if inner.tied:
            self._share_by_product(inner.tied, occupancy, inner_occupancy, counts)
        else:
            mask = np.ascontiguousarray(active.mask)
            share_out(self.choices, inner.scores, active.bounds, mask, occupancy, inner_occupancy, counts)

        for term, rows in zip(self.terms, self.inner_slices, strict=True):
            yield from term.innermost_terms(frames, self._inner_active(term, active), inner_occupancy[rows])
        for term in self.prior_terms:
            pdfs = term.pdf_of_state.reshape(self.all_priors.shape)[self.index_among_all]
            yield term, active, np.bincount(pdfs.ravel(), counts.ravel(), term.pdf_count)[:, None]

    def statistics(self, totals: Totals) -> Iterator[tuple[str, np.ndarray]]:
        for term in self.terms + self.prior_terms:
            yield from term.statistics(totals)

    def _scored(self, frames: Frames, active: ActivePdfs) -> _InnerScores:
        scores = padded_zeros(sum(term.pdf_count for term in self.terms), len(frames))
        for term, rows in zip(self.terms, self.inner_slices, strict=True):
            term.score(frames, self._inner_active(term, active), scores[rows])
        return _InnerScores(self, active.bounds, scores, self._tied_likelihoods(scores) if self.is_product else None)

    def _tied_likelihoods(self, inner_scores: np.ndarray) -> _TiedLikelihoods:
        first_rows, *other_rows = self.choices.rows[0].T
        scores = inner_scores[first_rows]
        for rows in other_rows:
            scores += inner_scores[rows]
        best = scores.max(axis=0)
        scores -= np.maximum(best, np.finfo(np.float32).min)
        np.maximum(scores, LOWEST_SHARE, out=scores)
        likelihoods = np.exp(scores, out=scores)
        return _TiedLikelihoods(best, likelihoods, np.exp(self.choices.priors) @ likelihoods)

    def _share_by_product(
        self, tied: _TiedLikelihoods, occupancy: np.ndarray, inner_occupancy: np.ndarray, counts: np.ndarray
    ) -> None:
        priors = np.exp(self.choices.priors)
        ratios = occupancy / tied.mixtures
        counts += priors * (ratios @ tied.settings.T)
        setting_occupancy = priors.T @ ratios
        setting_occupancy *= tied.settings
        for rows in self.choices.rows[0].T:
            if len(np.unique(rows)) == len(rows):
                inner_occupancy[rows] += setting_occupancy
            else:
                np.add.at(inner_occupancy, rows, setting_occupancy)

    def _inner_active(self, term: Term, active: ActivePdfs) -> ActivePdfs:
        """The pdfs of an inner term that this term's active pdfs sum over."""
        if self.is_product:
            return ActivePdfs(active.bounds[[0, -1]], np.ones((1, term.pdf_count), bool))
        run, pdf = np.nonzero(active.mask)
        inner_pdfs = term.pdf_of_state.reshape(self.pdf_count, self.setting_count)
        mask = np.zeros((len(active.mask), term.pdf_count), bool)
        mask[run[:, None], inner_pdfs[pdf]] = True
        return ActivePdfs(active.bounds, mask)
