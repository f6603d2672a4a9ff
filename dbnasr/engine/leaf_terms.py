"""Terms of one variable with discrete parents only."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from dbnasr.engine.frames import Frames
from dbnasr.engine.term import Needs, Term, Totals, add
from dbnasr.inference.mixtures import NEGLIGIBLE
from dbnasr.model.variable import Leaf, Ref


class LeafTerm(Term):
    """log p(value | parents). The value is the frame's or, if the variable may be hidden, part of the context."""

    @property
    def distribution(self) -> Leaf:
        return cast(Leaf, self.model.distributions[self.names[0]])

    def score(self, frames: Frames, needs: Needs, out: np.ndarray) -> None:
        name, own = self.names[0], self.contexts.get(Ref(self.names[0]))
        if own is None and name in self.roles.hidden:  # Only `infer` asks about it.
            return
        parts, places, count = [], np.empty(len(frames), np.intp), 0  # Scores of distinct values, and each frame's.
        for situation, chosen in self.situations(frames, {}):
            rows = self.rows(name, situation)
            if own is None:
                values, place = frames.values[name][..., chosen], np.arange(len(chosen))
                if name in self.model.topology.finite and values.max() < len(chosen):
                    values, place = np.arange(values.max() + 1), values
                parts.append(self.distribution.log_densities(rows, values))
            else:
                densities, place = self.distribution.log_densities(rows, np.arange(own.max() + 1)), np.zeros(1, int)
                parts.append(densities[np.arange(self.size), own, None])
            places[chosen], count = count + place, count + parts[-1].shape[1]
        np.hstack(parts, dtype=np.float32).take(places, axis=1, out=out, mode="clip")
        if own is None and name in frames.missing:
            out[:, frames.missing[name]] = 0

    def accumulate(self, frames: Frames, needs: Needs, occupancy: np.ndarray, totals: Totals) -> None:
        name, own = self.names[0], self.contexts.get(Ref(self.names[0]))
        counted = occupancy > NEGLIGIBLE
        if own is None and name in frames.missing:
            counted &= ~frames.missing[name]
        context, frame = np.divmod(np.flatnonzero(counted), len(frames))
        rows = self.rows(name, {})[context]
        rows = rows + self.model.inventory.rows(name, {ref: frames.index(ref)[frame] for ref in self.observed})
        values = frames.values[name][..., frame] if own is None else own[context]
        add(totals, name, self.distribution.statistics(rows, values, occupancy[context, frame]))

    def statistics(self, totals: Totals) -> Iterator[tuple[str, np.ndarray]]:
        if self.names[0] in totals:
            yield self.names[0], totals[self.names[0]]


class Evidence(Term):
    """Rules out all values of a carried or summed variable but the one that a frame shows."""

    def refs(self) -> Iterator[Ref]:
        yield Ref(self.names[0])

    def score(self, frames: Frames, needs: Needs, out: np.ndarray) -> None:
        name = self.names[0]
        ruled_out = self.contexts[Ref(name)][:, None] != frames.values[name]
        out[ruled_out & ~frames.missing[name] if name in frames.missing else ruled_out] = -np.inf
