"""Perceptual linear prediction as HTK computes it, and its RASTA and J-RASTA forms."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from dbnasr.features.extractors.cepstra import Cepstral
from dbnasr.features.extractors.framing import FrameGrid, Signal
from dbnasr.features.extractors.prediction import durbin
from dbnasr.features.extractors.stream import SettingError, derivative
from dbnasr.features.silence import stretches

_QUIET_SHARE = 0.1  # of an utterance's frames, from which `j: auto` measures the noise


class Plp(Cepstral, frozen=True, kw_only=True, tag="plp"):
    """The cepstrum of an all-pole model of the loudness in each filter. c0 is the log of the model's gain."""

    power: bool = True
    order: Annotated[int, Meta(ge=1)] = 12
    compression: Annotated[float, Meta(gt=0, le=1)] = 0.33

    def check(self, grid: FrameGrid) -> None:
        super().check(grid)
        filters = len(self.chosen)
        if self.order > filters:
            problem = f"an order of {self.order} is too high for {filters} filters"
            raise SettingError("order", problem, f"Set `order` to at most {filters}.")

    def filtered(self, outputs: np.ndarray, grid: FrameGrid) -> np.ndarray:
        """The filter outputs after any filtering along time."""
        return outputs

    def cepstrum(self, signal: Signal) -> np.ndarray:
        parts = stretches(self.outputs(signal).astype(np.float64), signal.silent)
        outputs = np.concatenate([self.filtered(part, signal.grid) for part in parts])
        square = self.peaks(signal.grid) ** 2
        equal_loudness = (square / (square + 1.6e5)) ** 2 * (square + 1.44e6) / (square + 9.61e6)
        loudness = (outputs * equal_loudness) ** self.compression
        # The end filters stand in for the two ends of the range as well.
        spectrum = np.concatenate([loudness[:, :1], loudness, loudness[:, -1:]], axis=1)
        autocorrelation = np.fft.irfft(spectrum)[:, : self.order + 1]
        return all_pole_cepstrum(autocorrelation, self.cepstra)


class Rasta(Plp, frozen=True, kw_only=True, tag="rasta"):
    """PLP with each filter's log output band-passed along time, which removes a fixed channel."""

    pole: Annotated[float, Meta(ge=0, lt=1)] = 0.94

    def filtered(self, outputs: np.ndarray, grid: FrameGrid) -> np.ndarray:
        return np.exp(self.band_pass(np.log(outputs), grid))

    def band_pass(self, values: np.ndarray, grid: FrameGrid) -> np.ndarray:
        """y[t] = pole y[t-1] + 0.1 (2 x[t+2] + x[t+1] - x[t-1] - 2 x[t-2]): centred, so as not to lag other streams."""
        result = derivative(values, 2)
        pole = self.pole ** (grid.frame_shift / 0.01)  # The same time constant at any shift.
        lag = 1
        while lag < len(result):  # Each pass doubles the length of the past that a frame has summed.
            result[lag:] += pole**lag * result[:-lag]
            lag *= 2
        return result


class JRasta(Rasta, frozen=True, kw_only=True, tag="jrasta"):
    """RASTA on ln(1 + Jx): linear for weak outputs, where noise adds, and logarithmic for strong ones."""

    j: Annotated[float, Meta(ge=1e-20, le=1e6)] | Literal["auto"] = 1e-6

    def filtered(self, outputs: np.ndarray, grid: FrameGrid) -> np.ndarray:
        if self.j == "auto":
            levels = np.sort(outputs.mean(axis=1))
            quietest = levels[: 1 + int(_QUIET_SHARE * len(levels))]
            j: float = 1 / (3 * quietest.mean())
        else:
            j = self.j
        # The exact inverse, (e^y - 1) / J, could be negative.
        return np.exp(self.band_pass(np.log1p(j * outputs), grid)) / j


def all_pole_cepstrum(autocorrelation: np.ndarray, cepstra: int) -> np.ndarray:
    """[frames, 1 + cepstra] from [frames, 1 + order], by Durbin's recursion and the recursion for ln(1 / A(z))."""
    inverse, error = durbin(autocorrelation)
    if cepstra >= len(inverse):
        inverse = np.pad(inverse, ((0, cepstra + 1 - len(inverse)), (0, 0)))
    cepstrum = np.empty((cepstra + 1, len(error)))
    cepstrum[0] = np.log(error)
    for n in range(1, cepstra + 1):
        cepstrum[n] = -inverse[n] - np.arange(1, n) / n @ (cepstrum[1:n] * inverse[n - 1 : 0 : -1])
    return cepstrum.T
