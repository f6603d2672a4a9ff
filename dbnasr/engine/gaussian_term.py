"""The term of a Gaussian variable, or of several that a hidden Gaussian ties together."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dbnasr.engine.bank import Bank
from dbnasr.engine.frames import Frames
from dbnasr.engine.term import Needs, Term, Totals, linked
from dbnasr.graph.pieces import MAX_JOINT_STATES, Values
from dbnasr.graph.roles import Roles
from dbnasr.inference.mixtures import NEGLIGIBLE, Selection, add_moments, add_scores
from dbnasr.model.model import Model
from dbnasr.model.variable import Ref

CELLS = 2048  # pairs of a context and a frame that NumPy takes at a time


class BankKey(NamedTuple):
    members: tuple[str, ...]
    hidden: tuple[str, ...]
    situation: tuple[tuple[Ref, int], ...]  # the observed discrete parents' values


class GaussianTerm(Term):
    """Which variables are hidden may change from frame to frame, so each such situation has banks of its own."""

    def __init__(self, model: Model, roles: Roles, names: Sequence[str], states: Values) -> None:
        super().__init__(model, roles, names, states)
        self.banks: dict[BankKey, Bank] = {}
        self._check()

    def score(self, frames: Frames, needs: Needs, out: np.ndarray) -> None:
        for key, values, selection in self.work(frames, needs):
            add_scores(self.bank(key).mixtures, values, selection, self.bank(key).exponent, out)

    def accumulate(self, frames: Frames, needs: Needs, occupancy: np.ndarray, totals: Totals) -> None:
        for key, values, selection in self.work(frames, needs):
            bank = self.bank(key)
            if key not in totals:
                totals[key] = np.zeros((*bank.mixtures.weights.shape[:2], len(bank.summed_pairs)))
            add_moments(bank.mixtures, values, selection, occupancy, bank.summed_pairs, totals[key])

    def statistics(self, totals: Totals) -> Iterator[tuple[str, np.ndarray]]:
        for key, amount in totals.items():
            if isinstance(key, BankKey) and key.members[0] in self.names:
                yield from self.bank(key).statistics(amount)

    def bank(self, key: BankKey) -> Bank:
        if key not in self.banks:
            values, inventory = self.all_contexts | dict[Any, Any](key.situation), self.model.inventory
            rows = {name: np.broadcast_to(inventory.rows(name, values), self.all_size) for name in key.members}
            self.banks[key] = Bank(self.model, rows, key.hidden)
        return self.banks[key]

    def work(self, frames: Frames, needs: Needs) -> Iterator[tuple[BankKey, np.ndarray, Selection]]:
        """Each bank that the frames need, with its values and the frames that it serves."""
        flags = {name: frames.missing[name] for name in self.names if name in frames.missing}
        for situation, chosen in self.situations(frames, flags):
            absent = {name for name in self.names if name in self.roles.hidden or situation.get(name)}
            runs = np.searchsorted(chosen, needs.bounds), np.ascontiguousarray(needs.contexts)
            selection = Selection(chosen, *runs, self.chosen)
            for members in linked(self.roles, self.roles.without_barren(list(self.names), absent), absent):
                hidden = tuple(name for name in members if name in absent)
                key = BankKey(tuple(members), hidden, tuple((ref, situation[ref]) for ref in self.observed))
                yield key, frames.stacked(tuple(self.bank(key).observed)), selection

    def cells(self, frames: Frames, needs: Needs, occupancy: np.ndarray) -> Iterator["Cells"]:
        """The pairs of a context and a frame that have some occupancy, in parts, with their components' share of it."""
        for key, values, selection in self.work(frames, needs):
            bank = self.bank(key)
            contexts, indices = np.nonzero(occupancy[:, selection.frames] > NEGLIGIBLE)
            for first in range(0, len(contexts), CELLS):
                context, frame = contexts[first : first + CELLS], selection.frames[indices[first : first + CELLS]]
                shares = bank.responsibilities(self.chosen[context], values[:, frame]) * occupancy[context, frame, None]
                yield Cells(bank, self.chosen[context], frame, values[:, frame], shares)

    def _check(self) -> None:
        topology = self.model.topology
        members = {name: self.model.gaussians[name] for name in self.names}
        seen = [name for name in self.names if name not in self.roles.hidden]
        for name, other in itertools.permutations(seen, 2):
            absent = self.roles.maybe_hidden - topology.finite - {name, other}
            if members[name].spec.weight != 1 and (
                ties := self._ancestors(name, absent) & self._ancestors(other, absent)
            ):
                problem = f"{name} has a weight, which has no meaning once hiding {min(ties)} ties it to {other}"
                raise topology.error(name, "weight", problem, f"Remove the weight, or observe {min(ties)}.")
        components = math.prod(max(item.spec.mixtures, item.components) for item in members.values())
        if len(members) > 1 and self.size * components > MAX_JOINT_STATES:
            problem = (
                f"hiding ties {', '.join(members)} together: {self.size:,} joint states with {components:,} "
                f"combinations of components each make {self.size * components:,}, "
                f"past the limit of {MAX_JOINT_STATES:,}"
            )
            remedy = "Use fewer mixtures or states, set `max_lag`, or observe the parent."
            raise topology.error(self.names[-1], "parents", problem, remedy)

    def _ancestors(self, name: str, absent: frozenset[str]) -> set[str]:
        """The absent variables from which a variable descends through absent ones alone."""
        found = {name}
        for _ in self.names:
            found |= {ref.name for child in found for ref in self.model.topology.parents[child] if ref.name in absent}
        return found - {name}


class Cells(NamedTuple):
    bank: Bank
    contexts: np.ndarray  # [cells]
    frames: np.ndarray  # [cells]
    values: np.ndarray  # [the bank's width, cells]
    occupancy: np.ndarray  # [cells, components]
