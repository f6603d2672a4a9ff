"""Terms: the parts into which a frame's score falls.

A term depends on the trellis state through a few of its values. Each distinct combination of them is a context, and
a term is scored once for each context, however many joint states share it.
"""

import copy
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from dbnasr.engine.frames import Frames
from dbnasr.engine.ignored import SPEECH_IN_SILENCE
from dbnasr.graph.indexing import distinct
from dbnasr.graph.pieces import Values
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.model.variable import Ref

Totals = dict[Hashable, np.ndarray]  # sufficient statistics in the terms' own form, which add up across batches


class Needs(NamedTuple):
    """The contexts that each run of frames can be in. The other scores are left undefined."""

    bounds: np.ndarray  # [runs + 1]
    contexts: np.ndarray  # bool [runs, contexts]
    exclusive: bool = False  # whether they are log 0, so that paths must keep to the contexts that are needed


class Term:
    """The factors of some variables."""

    def __init__(self, model: Model, roles: Roles, names: Sequence[str], states: Values) -> None:
        self.model, self.roles, self.names = model, roles, tuple(names)
        refs = dict.fromkeys(self.refs())
        self.contexts, self.context_of = distinct(
            {ref: states[ref] for ref in refs if ref in states}, len(next(iter(states.values())))
        )
        self.size = int(self.context_of.max()) + 1
        self.all_contexts, self.all_size = self.contexts, self.size  # see `only`
        self.chosen = np.arange(self.size, dtype=np.uint32)
        self.observed = [ref for ref in refs if ref not in states and ref.name not in roles.summed]

    def refs(self) -> Iterator[Ref]:
        """The discrete values that choose parameters or outcomes."""
        for name in self.names:
            yield from self.model.topology.axes[name]
            if name in self.roles.in_joint_state or name in self.roles.summed:
                yield Ref(name)

    def only(self, states: np.ndarray) -> Self:
        """The same term for some of its states. Its contexts are those `chosen` of `all_contexts`."""
        part = copy.copy(self)
        kept, part.context_of = np.unique(self.context_of[states], return_inverse=True)
        part.contexts = {ref: column[kept] for ref, column in self.contexts.items()}
        part.size, part.chosen = len(kept), self.chosen[kept]
        return part

    def score(self, frames: Frames, needs: Needs, out: np.ndarray) -> None:
        """Put the log-probabilities into `out`, float32 [contexts, frames], which holds zeros."""
        raise NotImplementedError

    def overrule(self, frames: Frames, pauses: np.ndarray, out: np.ndarray) -> None:
        """Replace the scores of ignored frames. `pauses` is bool [states]: those of silence."""
        out[:, frames.ignored_by(self.names)] = 0
        if pauses.any() and (silent := [frames.silent[name] for name in self.names if name in frames.silent]):
            speech = np.bincount(self.context_of[pauses], minlength=self.size) == 0
            out[np.ix_(speech, silent[0])] = SPEECH_IN_SILENCE

    def accumulate(self, frames: Frames, needs: Needs, occupancy: np.ndarray, totals: Totals) -> None:
        """Add the statistics for an occupancy [contexts, frames] to `totals`."""

    def statistics(self, totals: Totals) -> Iterator[tuple[str, np.ndarray]]:
        """This term's part of `totals`, by distribution, in the form that its M-step takes."""
        return iter(())

    def leaves(self, frames: Frames, needs: Needs, occupancy: np.ndarray) -> Iterator[tuple["Term", Needs, np.ndarray]]:
        """The innermost terms, each with the occupancy of its own contexts."""
        yield self, needs, occupancy

    def situations(self, frames: Frames, flags: dict[str, np.ndarray]) -> Iterator[tuple[dict[Any, int], np.ndarray]]:
        """The frames, grouped by the values of the observed discrete parents and of the flags."""
        columns: dict[Any, np.ndarray] = {ref: frames.index(ref) for ref in self.observed} | flags
        if not columns:
            yield {}, np.arange(len(frames), dtype=np.uint32)
            return
        values, groups = distinct(columns, len(frames))
        members = np.split(np.argsort(groups, kind="stable").astype(np.uint32), np.cumsum(np.bincount(groups))[:-1])
        for group, chosen in enumerate(members):
            yield {key: int(column[group]) for key, column in values.items()}, chosen

    def rows(self, name: str, situation: dict[Any, Any]) -> np.ndarray:
        """[contexts] the row of a distribution that each context uses in a situation."""
        return np.broadcast_to(self.model.inventory.rows(name, self.contexts | situation), self.size)


def add(totals: Totals, key: Hashable, amount: np.ndarray) -> None:
    """Add to an entry, which need not exist yet."""
    if key in totals:
        totals[key] += amount
    else:
        totals[key] = amount


def linked(roles: Roles, names: Sequence[str], through: Collection[str]) -> list[list[str]]:
    """The groups of variables that stay dependent when those of `through` are unknown, each in the order given."""
    groups: list[set[str]] = []
    for name in names:
        ties = {name} | {ref.name for ref in roles.topology.parents[name] if ref.name in through}
        groups = [group for group in groups if not group & ties] + [ties.union(*(g for g in groups if g & ties))]
    return [[name for name in names if name in group] for group in groups]
