"""The term of variables with switching parents."""

import copy
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from dbnasr.engine.frames import Frames
from dbnasr.engine.term import ActivePdfs, Term, Totals
from dbnasr.graph.indexing import bounds_of, distinct
from dbnasr.graph.pieces import Values
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.model.topology import Choice
from dbnasr.model.variable import Ref

TermMaker = Callable[[Model, Roles, Sequence[str], Values], Term]


class _Case(NamedTuple):
    """The variables under one combination of their switches' values."""

    term: Term | None  # of those that have parameters; None if none has
    backgrounds: list[str]  # those that have their background density

    @property
    def pdf_count(self) -> int:
        return self.term.pdf_count if self.term else 1


class SwitchTerm(Term):
    """Each state fixes the switches, and so belongs to one case. A case is an ordinary term of a model without them.

    The pdfs are those of all cases in turn. So a density that ignores the state is scored once, not once a state.
    """

    def __init__(self, model: Model, roles: Roles, names: Sequence[str], states: Values, make_term: TermMaker) -> None:
        super().__init__(model, roles, names, states)
        switched = {name: spec for name, spec in model.topology.switched.items() if name in names}
        switch_values = {name: states[Ref(str(spec.switch))] for name, spec in switched.items()}
        values_by_case, case_of_state = distinct(switch_values, len(self.pdf_of_state))
        cases = []
        for case in range(case_of_state.max() + 1):
            choice = tuple((name, int(values[case])) for name, values in values_by_case.items())
            case_states = {ref: column[case_of_state == case] for ref, column in states.items()}
            cases.append(self._make_case(choice, case_states, make_term))
        self._set_cases(cases, case_of_state)

    def _make_case(self, choice: Choice, states: Values, make_term: TermMaker) -> _Case:
        switched = self.model.topology.switched
        without_parameters = [name for name, value in choice if not switched[name].has_parameters(value)]
        backgrounds = [name for name in without_parameters if switched[name].has_background]
        names = [name for name in self.names if name not in without_parameters]
        if not names:
            return _Case(None, backgrounds)
        model = self.model.under(choice)
        return _Case(make_term(model, self.roles.under(model.topology), names, states), backgrounds)

    def _set_cases(self, cases: list[_Case], case_of_state: np.ndarray) -> None:
        bounds = bounds_of([case.pdf_count for case in cases])
        self.cases = cases
        self.case_of_state = case_of_state
        self.case_pdfs = [slice(first, end) for first, end in pairwise(bounds)]
        self.pdf_count = int(bounds[-1])
        self.pdf_of_state = bounds[case_of_state]
        for number, case in enumerate(cases):
            if case.term:
                self.pdf_of_state[case_of_state == number] += case.term.pdf_of_state

    def restricted_to(self, states: np.ndarray) -> Self:
        kept, case_of_state = np.unique(self.case_of_state[states], return_inverse=True)
        cases = []
        for number in kept.tolist():
            term, backgrounds = self.cases[number]
            in_case = self.case_of_state == number
            index_in_case = np.cumsum(in_case) - 1
            kept_in_case = states[in_case[states]]
            if term:
                term = term.restricted_to(index_in_case[kept_in_case])
            cases.append(_Case(term, backgrounds))
        restricted = copy.copy(self)
        restricted._set_cases(cases, case_of_state)
        return restricted

    def score(self, frames: Frames, active: ActivePdfs, out: np.ndarray) -> None:
        for case, pdfs in zip(self.cases, self.case_pdfs, strict=True):
            if case.term:
                case.term.score(frames, active.of_pdfs(pdfs), out[pdfs])
            for name in case.backgrounds:
                out[pdfs] += np.float32(self.model.gaussians[name].spec.weight) * frames.backgrounds[name]

    def innermost_terms(
        self, frames: Frames, active: ActivePdfs, occupancy: np.ndarray
    ) -> Iterator[tuple[Term, ActivePdfs, np.ndarray]]:
        """The cases' terms, after this term itself, whose `background_occupancy` adaptation needs."""
        yield self, active, occupancy
        for case, pdfs in zip(self.cases, self.case_pdfs, strict=True):
            if case.term:
                yield case.term, active.of_pdfs(pdfs), occupancy[pdfs]

    def background_occupancy(self, name: str, occupancy: np.ndarray) -> np.ndarray:
        """[frames] the posterior that a variable has its background density, given the occupancy [pdfs, frames]."""
        total = np.zeros(occupancy.shape[1])
        for case, pdfs in zip(self.cases, self.case_pdfs, strict=True):
            if name in case.backgrounds:
                total += occupancy[pdfs].sum(axis=0)
        return total

    def statistics(self, totals: Totals) -> Iterator[tuple[str, np.ndarray]]:
        distribution_names = self.model.topology.cases
        for term, _ in self.cases:
            if not term:
                continue
            switch_values = dict(term.model.topology.choice)
            for name, amount in term.statistics(totals):
                if name in switch_values:  # The case's term knows the distribution by its variable's name.
                    name = distribution_names[name][switch_values[name]]
                yield name, amount
