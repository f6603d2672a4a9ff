"""Terms of one variable that is not Gaussian. Such a variable has only discrete parents."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from dbnasr.engine.frames import Frames
from dbnasr.engine.term import ActivePdfs, Term, Totals, add
from dbnasr.kernels.mixtures import NEGLIGIBLE
from dbnasr.model.variable import Emission, Ref


class SimpleTerm(Term):
    """log p(value | parents). The frame gives the value, unless the variable is in the joint state or is summed out."""

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def distribution(self) -> Emission:
        return cast(Emission, self.model.distributions[self.name])

    @property
    def value_of_pdf(self) -> np.ndarray | None:
        """[pdfs] the variable's value, if each pdf fixes one; None if the frame gives it."""
        return self.pdf_values.get(Ref(self.name))

    @property
    def is_timeless(self) -> bool:
        """Whether each pdf has the same score in every frame."""
        return self.value_of_pdf is not None and not self.observed_parents

    def timeless_scores(self) -> np.ndarray:
        """[pdfs]"""
        assert self.value_of_pdf is not None
        return self._score_fixed(self.rows(self.name, {}), self.value_of_pdf)[0][:, 0]

    def score(self, frames: Frames, active: ActivePdfs, out: np.ndarray) -> None:
        value_of_pdf = self.value_of_pdf
        if value_of_pdf is None and self.name in self.roles.hidden:
            return  # It sums to one. The term exists only because `infer` asks for the variable's posterior.

        # Frames with the same scores share a column of a table, from which `out` is then filled.
        tables = []
        column_of_frame = np.empty(len(frames), np.intp)
        column_count = 0
        for situation, chosen in self.situations(frames, {}):
            rows = self.rows(self.name, situation)
            if value_of_pdf is None:
                table, columns = self._score_observed(rows, frames.values[self.name][..., chosen])
            else:
                table, columns = self._score_fixed(rows, value_of_pdf)
            tables.append(table)
            column_of_frame[chosen] = column_count + columns
            column_count += table.shape[1]
        np.hstack(tables, dtype=np.float32).take(column_of_frame, axis=1, out=out, mode="clip")

        if value_of_pdf is None and self.name in frames.missing:
            out[:, frames.missing[self.name]] = 0

    def _score_observed(self, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores [pdfs, columns] of some frames' values [..., frames], and each frame's column."""
        frame_count = values.shape[-1]
        if self.name in self.model.topology.finite and values.max() < frame_count:  # Each value is scored only once.
            return self.distribution.log_densities(rows, np.arange(values.max() + 1)), values
        return self.distribution.log_densities(rows, values), np.arange(frame_count)

    def _score_fixed(self, rows: np.ndarray, value_of_pdf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score [pdfs, 1] of each pdf's own value, and the one column that all frames share."""
        distinct_rows, row_of_pdf = np.unique(rows, return_inverse=True)
        by_value = self.distribution.log_densities(distinct_rows, np.arange(value_of_pdf.max() + 1))
        return by_value[row_of_pdf, value_of_pdf, None], np.zeros(1, int)

    def accumulate(self, frames: Frames, active: ActivePdfs, occupancy: np.ndarray, totals: Totals) -> None:
        """If the term is timeless, the occupancy may have one column for all frames."""
        name = self.name
        value_of_pdf = self.value_of_pdf
        counted = occupancy > NEGLIGIBLE
        if value_of_pdf is None and name in frames.missing:
            counted &= ~frames.missing[name]
        pdf, frame = np.divmod(np.flatnonzero(counted), occupancy.shape[1])

        # A row's number is a sum over the parents, so the pdf's part and the frame's part can be added.
        observed_parents = {ref: frames.index(ref)[frame] for ref in self.observed_parents}
        rows = self.rows(name, {})[pdf] + self.model.inventory.rows(name, observed_parents)
        values = frames.values[name][..., frame] if value_of_pdf is None else value_of_pdf[pdf]
        add(totals, self.key(), self.distribution.statistics(rows, values, occupancy[pdf, frame]))

    def statistics(self, totals: Totals) -> Iterator[tuple[str, np.ndarray]]:
        if self.key() in totals:
            yield self.name, totals[self.key()]


class EvidenceTerm(Term):
    """For a variable that is in the joint state or is summed out: rules out all its values but the observed one."""

    def discrete_refs(self) -> Iterator[Ref]:
        yield Ref(self.names[0])

    def score(self, frames: Frames, active: ActivePdfs, out: np.ndarray) -> None:
        name = self.names[0]
        ruled_out = self.pdf_values[Ref(name)][:, None] != frames.values[name]
        if name in frames.missing:
            ruled_out &= ~frames.missing[name]
        out[ruled_out] = -np.inf
