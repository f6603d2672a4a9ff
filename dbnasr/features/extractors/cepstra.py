"""What all cepstral streams share, and MFCCs as HTK computes them."""

from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from dbnasr.features.extractors.filterbank import FLOOR, Spectral
from dbnasr.features.extractors.framing import FrameGrid, Signal
from dbnasr.features.extractors.stream import SettingError

Level = bool | Literal["deltas"]  # "deltas" keeps a column's derivatives and drops its static value


class Cepstral(Spectral, frozen=True, kw_only=True):
    """The static columns are c1..cN, then c0, then the log energy."""

    cepstra: Annotated[int, Meta(ge=0, le=512)] = 12
    lifter: Annotated[int, Meta(ge=0, le=10_000)] = 22
    c0: Level = False
    energy: Level = False
    normalise_energy: bool = False
    energy_scale: Annotated[float, Meta(gt=0, le=1000)] = 0.1
    energy_floor_db: Annotated[float, Meta(gt=0)] = 50.0

    def cepstrum(self, signal: Signal) -> np.ndarray:
        """[frames, 1 + cepstra]: c0..cN, before liftering."""
        raise NotImplementedError

    def check(self, grid: FrameGrid) -> None:
        super().check(grid)
        filters = len(self.chosen)
        if self.cepstra >= filters:
            problem = f"{self.cepstra} cepstra are too many for {filters} filters"
            raise SettingError("cepstra", problem, f"Set `cepstra` to at most {filters - 1}, or use more filters.")
        if not (self.cepstra or self.c0 or self.energy):
            raise SettingError("cepstra", "`cepstra: 0` leaves no columns", "Add `c0: true` or `energy: true`.")
        for key in ("c0", "energy"):
            if getattr(self, key) == "deltas" and not self.deltas:
                raise SettingError(key, f"`{key}: deltas` has no derivatives to keep", "Add `deltas: 1`.")

    def compute(self, signal: Signal) -> np.ndarray:
        cepstrum = self.cepstrum(signal)
        columns = [cepstrum[:, 1:]]
        if self.lifter:
            columns[0] = columns[0] * _lifter(self.lifter, self.cepstra)
        if self.c0:
            columns.append(cepstrum[:, :1])
        if self.energy:
            columns.append(self._log_energy(signal)[:, None])
        return np.concatenate(columns, axis=1)

    def select(self, values: np.ndarray) -> np.ndarray:
        levels = [level for level in (self.c0, self.energy) if level]
        dropped = [self.cepstra + index for index, level in enumerate(levels) if level == "deltas"]
        if dropped and self.static:
            return np.delete(values, dropped, axis=1)
        return super().select(values)

    def centred(self, columns: int) -> int:
        # As in HTK, mean subtraction leaves the energy to `normalise_energy`.
        if not self.static:
            return 0
        return self.cepstra + 1 if self.c0 is True else self.cepstra

    def _log_energy(self, signal: Signal) -> np.ndarray:
        """[frames] the log energy before pre-emphasis and tapering."""
        frames = signal.frames
        if self.remove_dc:
            frames = frames - frames.mean(axis=1, keepdims=True)
        energy = np.log(np.maximum(np.vecdot(frames, frames), FLOOR))
        if not self.normalise_energy:
            return energy
        greatest_distance = self.energy_floor_db * np.log(10) / 10
        return 1 - self.energy_scale * np.minimum(energy.max() - energy, greatest_distance)


class Mfcc(Cepstral, frozen=True, kw_only=True, tag="mfcc"):
    """The cosine transform of the log filter outputs."""

    def cepstrum(self, signal: Signal) -> np.ndarray:
        return np.log(self.outputs(signal)) @ _cosines(len(self.chosen), self.cepstra)

    def linear_map(self) -> np.ndarray:
        """[filters, columns] what makes the static columns, but for the energy, from the log filter outputs."""
        cosines = _cosines(len(self.chosen), self.cepstra).astype(float)
        cepstra = cosines[:, 1:] * _lifter(self.lifter, self.cepstra) if self.lifter else cosines[:, 1:]
        return np.hstack([cepstra, cosines[:, :1]]) if self.c0 else cepstra


@lru_cache(64)
def _lifter(length: int, cepstra: int) -> np.ndarray:
    """[cepstra] the weights of c1..cN."""
    return (1 + length / 2 * np.sin(np.pi / length * np.arange(1, cepstra + 1))).astype(np.float32)


@lru_cache(64)
def _cosines(filters: int, cepstra: int) -> np.ndarray:
    """[filters, 1 + cepstra] the discrete cosine transform."""
    angles = np.pi / filters * np.outer(np.arange(filters) + 0.5, np.arange(cepstra + 1))
    return (np.sqrt(2 / filters) * np.cos(angles)).astype(np.float32)
