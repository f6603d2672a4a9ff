"""Terms: the summands of a frame's log-probability.

A term depends on only a few of a joint state's values. It has one pdf for each distinct combination of them, and each
pdf is scored once, however many joint states share it.
"""

import copy
import math
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from dbnasr.engine.frames import Frames
from dbnasr.engine.ignored import SPEECH_IN_SILENCE
from dbnasr.graph.indexing import distinct
from dbnasr.graph.pieces import Values
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.model.topology import Choice
from dbnasr.model.variable import Ref

Totals = dict[Any, np.ndarray]  # sufficient statistics in the terms' own form, which add up across batches

# What some frames have in common that chooses parameters: by Ref, the value of each observed discrete parent; and by
# name, whether each partially observed variable is missing.
Situation = dict[Any, int]


class TotalsKey(NamedTuple):
    """The key under which a term keeps some of its statistics in the `Totals`."""

    names: tuple[str, ...]  # its variables
    choice: Choice = ()  # its case, if they have switches
    detail: Any = None  # for a Gaussian term: the key of one of its Gaussian sets


class ActivePdfs(NamedTuple):
    """The pdfs that each run of frames can use. Only these are scored."""

    bounds: np.ndarray  # [runs + 1] frames
    mask: np.ndarray  # bool [runs, pdfs]
    exclusive: bool = False  # if so, the other pdfs score log 0 and no path uses them; if not, they are undefined
    selection_beam: float = math.inf  # nats for each column, in Gaussian selection; only where every pdf is active

    def of_pdfs(self, pdfs: slice) -> "ActivePdfs":
        """The part that concerns one term."""
        return ActivePdfs(self.bounds, self.mask[:, pdfs], selection_beam=self.selection_beam)


class Term:
    """The log-probability of some variables given a joint state. `states` is a table of the states that it serves."""

    def __init__(self, model: Model, roles: Roles, names: Sequence[str], states: Values) -> None:
        self.model = model
        self.roles = roles
        self.names = tuple(names)

        refs = dict.fromkeys(self.discrete_refs())
        from_state = {ref: states[ref] for ref in refs if ref in states}
        state_count = len(next(iter(states.values())))
        self.pdf_values, self.pdf_of_state = distinct(from_state, state_count)  # a table of pdfs, and [states]
        self.pdf_count = int(self.pdf_of_state.max()) + 1
        self.observed_parents = [
            ref for ref in refs if ref not in states and (ref.previous or ref.name not in roles.summed)
        ]

        # `restricted_to` keeps some of the pdfs. These three go on describing the whole term.
        self.all_pdf_values = self.pdf_values
        self.all_pdf_count = self.pdf_count
        self.index_among_all = np.arange(self.pdf_count, dtype=np.uint32)  # [pdfs]

    def discrete_refs(self) -> Iterator[Ref]:
        """The discrete values on which the term depends: parents, and its own variables if a state fixes them."""
        for name in self.names:
            yield from self.model.topology.choosing_parents(name)
            if name in self.roles.in_joint_state or name in self.roles.summed:
                yield Ref(name)

    def key(self, detail: Hashable = None) -> TotalsKey:
        return TotalsKey(self.names, self.model.topology.choice, detail)

    def restricted_to(self, states: np.ndarray) -> Self:
        """The same term for some of its states, with only the pdfs that those use."""
        restricted = copy.copy(self)
        kept, restricted.pdf_of_state = np.unique(self.pdf_of_state[states], return_inverse=True)
        restricted.pdf_values = {ref: column[kept] for ref, column in self.pdf_values.items()}
        restricted.pdf_count = len(kept)
        restricted.index_among_all = self.index_among_all[kept]
        return restricted

    def score(self, frames: Frames, active: ActivePdfs, out: np.ndarray) -> None:
        """Write the log-probabilities into `out`, float32 [pdfs, frames], where the active entries hold zeros."""
        raise NotImplementedError

    def replace_ignored(self, frames: Frames, is_silence: np.ndarray, out: np.ndarray) -> None:
        """Replace the scores of ignored frames, as ignored.py describes. `is_silence` is bool [states]."""
        out[:, frames.ignored_by(self.names)] = 0
        silent_frames = [frames.silent[name] for name in self.names if name in frames.silent]
        if silent_frames and is_silence.any():
            is_speech_pdf = np.bincount(self.pdf_of_state[is_silence], minlength=self.pdf_count) == 0
            out[np.ix_(is_speech_pdf, silent_frames[0])] = SPEECH_IN_SILENCE

    def accumulate(self, frames: Frames, active: ActivePdfs, occupancy: np.ndarray, totals: Totals) -> None:
        """Add the statistics for an occupancy [pdfs, frames] to `totals`."""

    def statistics(self, totals: Totals) -> Iterator[tuple[str, np.ndarray]]:
        """This term's part of `totals`, by distribution, in the form that the distribution's M-step takes."""
        return iter(())

    def innermost_terms(
        self, frames: Frames, active: ActivePdfs, occupancy: np.ndarray
    ) -> Iterator[tuple["Term", ActivePdfs, np.ndarray]]:
        """The terms that hold distributions, with their active pdfs and occupancy. Most terms yield themselves."""
        yield self, active, occupancy

    def situations(self, frames: Frames, missing: dict[str, np.ndarray]) -> Iterator[tuple[Situation, np.ndarray]]:
        """Group the frames by the observed discrete parents and by the `missing` masks. Yields each group's frames."""
        columns: dict[Any, np.ndarray] = {ref: frames.index(ref) for ref in self.observed_parents} | missing
        if not columns:
            yield {}, np.arange(len(frames), dtype=np.uint32)
            return
        group_values, group_of_frame = distinct(columns, len(frames))
        by_group = np.argsort(group_of_frame, kind="stable").astype(np.uint32)
        group_ends = np.cumsum(np.bincount(group_of_frame))
        for group, group_frames in enumerate(np.split(by_group, group_ends[:-1])):
            situation = {key: int(column[group]) for key, column in group_values.items()}
            yield situation, group_frames

    def rows(self, name: str, situation: dict[Any, Any]) -> np.ndarray:
        """[pdfs] the row of a distribution's parameters that each pdf uses in a situation."""
        return np.broadcast_to(self.model.inventory.rows(name, self.pdf_values | situation), self.pdf_count)


def add(totals: Totals, key: Hashable, amount: np.ndarray) -> None:
    """Add to an entry of `totals`, which need not exist yet."""
    if key in totals:
        totals[key] += amount
    else:
        totals[key] = amount


def dependent_groups(roles: Roles, names: Sequence[str], unobserved: Collection[str]) -> list[list[str]]:
    """Split variables into the groups that `unobserved` parents tie together. Each group keeps the order of `names`."""
    groups: list[set[str]] = []
    for name in names:
        tied = {name} | {ref.name for ref in roles.topology.parents[name] if ref.name in unobserved}
        touched = [group for group in groups if group & tied]
        groups = [group for group in groups if not group & tied]
        groups.append(tied.union(*touched))
    return [[name for name in names if name in group] for group in groups]
