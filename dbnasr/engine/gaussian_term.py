"""The term of a Gaussian variable, or of several that a hidden Gaussian ties together."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dbnasr.engine.frames import Frames
from dbnasr.engine.gaussian_set import GaussianSet
from dbnasr.engine.term import ActivePdfs, Term, Totals, dependent_groups
from dbnasr.graph.pieces import MAX_JOINT_STATES, Values
from dbnasr.graph.roles import Roles
from dbnasr.kernels.gaussian_selection import selected_scores
from dbnasr.kernels.mixtures import NEGLIGIBLE, Selection, add_moments, add_scores
from dbnasr.model.model import Model
from dbnasr.model.variable import Ref

CELLS_AT_A_TIME = 2048  # pairs of a pdf and a frame in one `ComponentOccupancy`


class GaussianSetKey(NamedTuple):
    """What tells a term's Gaussian sets apart."""

    members: tuple[str, ...]  # the variables
    hidden: tuple[str, ...]  # those of them that are integrated out
    observed_parents: tuple[tuple[Ref, int], ...]  # the value of each observed discrete parent


class ComponentOccupancy(NamedTuple):
    """The occupancy of each mixture component in some cells. A cell is a pair of a pdf and a frame."""

    gaussians: GaussianSet
    pdfs: np.ndarray  # [cells] among all pdfs of the set
    frames: np.ndarray  # [cells]
    values: np.ndarray  # [the set's width, cells]
    occupancy: np.ndarray  # [cells, components]


class GaussianTerm(Term):
    """The observed discrete parents, and which variables are missing, may change from frame to frame.

    Each such situation has Gaussian sets of its own, which are made when a frame first needs them.
    """

    def __init__(self, model: Model, roles: Roles, names: Sequence[str], states: Values) -> None:
        super().__init__(model, roles, names, states)
        self._sets: dict[GaussianSetKey, GaussianSet] = {}  # shared with the term's restricted copies
        self._merged_sets: dict[GaussianSetKey, GaussianSet] = {}  # likewise
        self._check_weights()
        self._check_size()

    def score(self, frames: Frames, active: ActivePdfs, out: np.ndarray) -> None:
        for key, values, selection in self.sets_for(frames, active):
            gaussians = self.gaussian_set(key)
            beam = active.selection_beam * (gaussians.width - 1)
            if beam < math.inf and gaussians.is_large and len(selection.frames) == len(frames):
                merged = self._merged_set(key).mixtures
                scores = selected_scores(gaussians.mixtures, merged, values, selection.pdfs, frames.bounds, beam)
                scores *= np.float32(gaussians.exponent)
                out += scores
            else:
                add_scores(gaussians.mixtures, values, selection, gaussians.exponent, out)

    def accumulate(self, frames: Frames, active: ActivePdfs, occupancy: np.ndarray, totals: Totals) -> None:
        for key, values, selection in self.sets_for(frames, active):
            gaussians = self.gaussian_set(key)
            if self.key(key) not in totals:
                pdfs, components, _ = gaussians.mixtures.weights.shape
                totals[self.key(key)] = np.zeros((pdfs, components, len(gaussians.accumulated_pairs)))
            moments = totals[self.key(key)]
            add_moments(gaussians.mixtures, values, selection, occupancy, gaussians.accumulated_pairs, moments)

    def statistics(self, totals: Totals) -> Iterator[tuple[str, np.ndarray]]:
        for key, moments in totals.items():
            if key == self.key(key.detail):
                yield from self.gaussian_set(key.detail).statistics(moments)

    def gaussian_set(self, key: GaussianSetKey) -> GaussianSet:
        if key not in self._sets:
            parent_values = self.all_pdf_values | dict[Any, Any](key.observed_parents)
            rows = {
                name: np.broadcast_to(self.model.inventory.rows(name, parent_values), self.all_pdf_count)
                for name in key.members
            }
            self._sets[key] = GaussianSet(self.model, rows, key.hidden)
        return self._sets[key]

    def _merged_set(self, key: GaussianSetKey) -> GaussianSet:
        """The set with each member's mixtures merged into one Gaussian."""
        if key not in self._merged_sets:
            merged = {name: self.model.gaussians[name].merged() for name in key.members}
            model = replace(self.model, distributions={**self.model.distributions, **merged})
            self._merged_sets[key] = GaussianSet(model, self.gaussian_set(key).rows, key.hidden)
        return self._merged_sets[key]

    def sets_for(self, frames: Frames, active: ActivePdfs) -> Iterator[tuple[GaussianSetKey, np.ndarray, Selection]]:
        """Each Gaussian set that the frames need: its key, its values [width, frames], and what it has to score."""
        missing = {name: frames.missing[name] for name in self.names if name in frames.missing}
        for situation, chosen_frames in self.situations(frames, missing):
            run_bounds = np.searchsorted(chosen_frames, active.bounds)
            selection = Selection(chosen_frames, run_bounds, np.ascontiguousarray(active.mask), self.index_among_all)
            observed_parents = tuple((ref, situation[ref]) for ref in self.observed_parents)
            unobserved = {name for name in self.names if name in self.roles.hidden or situation.get(name)}
            needed = self.roles.without_barren(list(self.names), unobserved)
            for members in dependent_groups(self.roles, needed, unobserved):
                hidden = tuple(name for name in members if name in unobserved)
                key = GaussianSetKey(tuple(members), hidden, observed_parents)
                values = frames.stacked(tuple(self.gaussian_set(key).observed))
                yield key, values, selection

    def cells(self, frames: Frames, active: ActivePdfs, occupancy: np.ndarray) -> Iterator[ComponentOccupancy]:
        """Share the occupancy [pdfs, frames] among the mixture components, wherever it is not negligible."""
        for key, values, selection in self.sets_for(frames, active):
            gaussians = self.gaussian_set(key)
            occupied_pdfs, occupied_frames = np.nonzero(occupancy[:, selection.frames] > NEGLIGIBLE)
            for first in range(0, len(occupied_pdfs), CELLS_AT_A_TIME):
                part = slice(first, first + CELLS_AT_A_TIME)
                pdf = occupied_pdfs[part]
                frame = selection.frames[occupied_frames[part]]
                pdf_in_set = self.index_among_all[pdf]
                cell_values = values[:, frame]
                by_component = gaussians.responsibilities(pdf_in_set, cell_values) * occupancy[pdf, frame, None]
                yield ComponentOccupancy(gaussians, pdf_in_set, frame, cell_values, by_component)

    def _check_weights(self) -> None:
        """Refuse a stream weight on a variable that shares a hidden Gaussian ancestor with another."""
        topology = self.model.topology
        observed = [name for name in self.names if name not in self.roles.hidden]
        for name, other in itertools.permutations(observed, 2):
            if self.model.gaussians[name].spec.weight == 1:
                continue
            unobserved = self.roles.maybe_hidden - topology.finite - {name, other}
            shared = self._unobserved_ancestors(name, unobserved) & self._unobserved_ancestors(other, unobserved)
            if shared:
                problem = f"{name} has a weight, which has no meaning once hiding {min(shared)} ties it to {other}"
                raise topology.error(name, "weight", problem, f"Remove the weight, or observe {min(shared)}.")

    def _check_size(self) -> None:
        members = [self.model.gaussians[name] for name in self.names]
        components = math.prod(max(member.spec.largest_mixture, member.components) for member in members)
        if len(members) > 1 and self.pdf_count * components > MAX_JOINT_STATES:
            problem = (
                f"hiding ties {', '.join(self.names)} together: {self.pdf_count:,} joint states with {components:,} "
                f"combinations of components each make {self.pdf_count * components:,}, "
                f"past the limit of {MAX_JOINT_STATES:,}"
            )
            remedy = "Use fewer mixtures or states, set `max_lag`, or observe the parent."
            raise self.model.topology.error(self.names[-1], "parents", problem, remedy)

    def _unobserved_ancestors(self, name: str, unobserved: frozenset[str]) -> set[str]:
        """The unobserved variables from which a variable descends through unobserved ones alone."""
        parents = self.model.topology.parents
        family = {name}
        for _ in self.names:  # No line of descent is longer than this.
            family |= {ref.name for child in family for ref in parents[child] if ref.name in unobserved}
        return family - {name}
