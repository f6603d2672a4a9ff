"""Factors a frame's score into terms."""

from collections.abc import Sequence
from functools import partial

from dbnasr.engine.gaussian_term import GaussianTerm
from dbnasr.engine.marginal_term import MarginalTerm
from dbnasr.engine.neural_term import NeuralTerm
from dbnasr.engine.simple_terms import EvidenceTerm, SimpleTerm
from dbnasr.engine.switch_term import SwitchTerm
from dbnasr.engine.term import Term, dependent_groups
from dbnasr.graph.pieces import Values
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model


def factor(model: Model, roles: Roles, states: Values) -> list[Term]:
    """Terms whose scores add up to log p(a frame's observations | joint state), for each of the states."""
    terms: list[Term] = []
    unknown = (roles.maybe_hidden - roles.in_joint_state) | set(roles.summed)
    for group in dependent_groups(roles, roles.scored, unknown):
        if any(name in roles.summed for name in group):
            terms.append(MarginalTerm(model, roles, group, states, partial(_inner_terms, model, roles, group)))
        else:
            terms += _distribution_terms(model, roles, group, states)
    return terms + _evidence_terms(model, roles, roles.discrete_in_state, states)


def _inner_terms(model: Model, roles: Roles, names: Sequence[str], states: Values) -> list[Term]:
    """Those of a `MarginalTerm`, whose states also fix the variables that it sums out."""
    summed = [name for name in names if name in roles.summed]
    return _distribution_terms(model, roles, names, states) + _evidence_terms(model, roles, summed, states)


def _distribution_terms(model: Model, roles: Roles, names: Sequence[str], states: Values) -> list[Term]:
    """A term for each variable, except that those which a hidden Gaussian ties together share one."""
    terms: list[Term] = []
    for group in dependent_groups(roles, names, roles.maybe_hidden - model.topology.finite):
        if model.topology.switched.keys() & group:
            terms.append(SwitchTerm(model, roles, group, states, _term_without_switch))
        else:
            terms.append(_term_without_switch(model, roles, group, states))
    return terms


def _term_without_switch(model: Model, roles: Roles, names: Sequence[str], states: Values) -> Term:
    if names[0] in model.topology.gaussians:
        return GaussianTerm(model, roles, names, states)
    if names[0] in model.topology.networks:
        return NeuralTerm(model, roles, names, states)
    return SimpleTerm(model, roles, names, states)


def _evidence_terms(model: Model, roles: Roles, names: Sequence[str], states: Values) -> list[Term]:
    """A term for each of the variables that some frame observes."""
    return [EvidenceTerm(model, roles, [name], states) for name in names if name not in roles.unseen]
