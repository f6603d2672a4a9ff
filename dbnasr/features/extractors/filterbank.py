"""HTK's bank of triangular mel filters, and the stream of its log outputs."""

from functools import lru_cache
from typing import Annotated

import numpy as np
from msgspec import UNSET, Meta, UnsetType

from dbnasr.features.extractors.framing import FrameGrid, Signal, Taper
from dbnasr.features.extractors.stream import SettingError, Stream

Count = Annotated[int, Meta(ge=1, le=512)]

FLOOR = 1.0  # of an output or an energy on the 16-bit scale, so that digital silence has a logarithm of 0
_KNEE = 1000.0  # Hz at which `linear_filters` end


def mel(hertz: np.ndarray | float) -> np.ndarray:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


class Spectral(Stream, frozen=True, kw_only=True):
    """The keys of all streams that start from the filterbank."""

    preemphasis: Annotated[float, Meta(ge=0, le=1)] = 0.97
    taper: Taper = "hamming"
    remove_dc: bool = False
    power: bool = False
    filters: Count = 24
    low_hz: Annotated[float, Meta(ge=0)] = 0.0
    high_hz: Annotated[float, Meta(gt=0)] | None = None
    overlap: Annotated[float, Meta(ge=0, le=0.95)] = 0.5
    band: tuple[int, int] | None = None
    # If set, so many peaks lie evenly up to 1 kHz, and the rest on a logarithmic scale, in place of the mel scale.
    linear_filters: Count | UnsetType = UNSET

    @property
    def chosen(self) -> range:
        """The filters of the band, counted from 0."""
        return range(self.band[0] - 1, self.band[1]) if self.band else range(self.filters)

    def top_hz(self, grid: FrameGrid) -> float:
        """The upper end of the whole filterbank."""
        return self.high_hz or grid.sample_rate / 2

    def check(self, grid: FrameGrid) -> None:
        super().check(grid)
        if self.band and not 1 <= self.band[0] <= self.band[1] <= self.filters:
            problem = f"the band {list(self.band)} is not within the filterbank"
            raise SettingError("band", problem, f"Give its first and last filter, from 1 to {self.filters}.")
        nyquist = grid.sample_rate / 2
        if (self.high_hz or 0) > nyquist:
            problem = f"high_hz is {self.high_hz:g}, above half the sample rate"
            raise SettingError("high_hz", problem, f"Make it at most {nyquist:g}.")
        high = self.top_hz(grid)
        if self.low_hz >= high:
            raise SettingError("low_hz", f"low_hz is {self.low_hz:g}", f"Make it below {high:g}.")
        if self.linear_filters and not (self.linear_filters <= self.filters and self.low_hz < _KNEE < high):
            problem = f"{self.linear_filters} of {self.filters} filters cannot lie evenly up to {_KNEE:g} Hz"
            raise SettingError("linear_filters", problem, "Give at most `filters`, and a range that includes 1 kHz.")
        if not _weights(self, grid).any(axis=0).all():
            problem = f"some of the {self.filters} filters are too narrow to hold a bin of the spectrum"
            raise SettingError("filters", problem, "Use fewer filters, or a longer window.")

    def outputs(self, signal: Signal) -> np.ndarray:
        """[frames, filters of the band], at least `FLOOR`."""
        spectrum = signal.spectrum(self.preemphasis, self.taper, self.remove_dc)
        if self.power:
            spectrum = np.square(spectrum)
        return np.maximum(spectrum @ _weights(self, signal.grid), FLOOR)

    def centres(self, grid: FrameGrid) -> tuple[np.ndarray, float]:
        """The peaks of the band's filters, and the step from one to the next, on the scale of `warped`."""
        low = self.warped(self.low_hz, grid)
        high = self.warped(self.top_hz(grid), grid)
        step = float(high - low) / (self.filters + 1)
        return low + step * (np.array(self.chosen) + 1), step

    def warped(self, hertz: np.ndarray | float, grid: FrameGrid) -> np.ndarray:
        """Frequencies on the scale along which the filters lie evenly: mels, or else the filters' own numbers."""
        if not self.linear_filters:
            return mel(hertz)
        # The shares of the two parts of the range that lie below each frequency.
        linear_share = (np.minimum(hertz, _KNEE) - self.low_hz) / (_KNEE - self.low_hz)
        logarithmic_share = np.log(np.maximum(hertz, _KNEE) / _KNEE) / np.log(self.top_hz(grid) / _KNEE)
        return self.linear_filters * linear_share + (self.filters + 1 - self.linear_filters) * logarithmic_share

    def peaks(self, grid: FrameGrid) -> np.ndarray:
        """The peaks of the band's filters, in Hz."""
        centres, _ = self.centres(grid)
        if not self.linear_filters:
            return 700 * np.expm1(centres / 1127)
        linear_peaks = self.low_hz + (_KNEE - self.low_hz) * centres / self.linear_filters
        logarithmic_share = (centres - self.linear_filters) / (self.filters + 1 - self.linear_filters)
        logarithmic_peaks = _KNEE * (self.top_hz(grid) / _KNEE) ** logarithmic_share
        return np.where(logarithmic_share > 0, logarithmic_peaks, linear_peaks)


class Filterbank(Spectral, frozen=True, kw_only=True, tag="fbank"):
    """The log output of each filter."""

    def compute(self, signal: Signal) -> np.ndarray:
        return np.log(self.outputs(signal))


class BandEnergy(Spectral, frozen=True, kw_only=True, tag="band_energy"):
    """The log of the summed outputs of the band's filters."""

    power: bool = True

    def compute(self, signal: Signal) -> np.ndarray:
        return np.log(self.outputs(signal).sum(axis=1, keepdims=True))


@lru_cache(64)
def _weights(stream: Spectral, grid: FrameGrid) -> np.ndarray:
    """[bins, filters of the band]. More overlap widens the triangles around the same peaks."""
    centres, step = stream.centres(grid)
    half_width = step / (2 * (1 - stream.overlap))
    bins = np.arange(grid.fft_size // 2 + 1)
    bin_hz = grid.sample_rate / grid.fft_size
    distances = np.abs(stream.warped(bins * bin_hz, grid)[:, None] - centres)
    weights = np.maximum(0, 1 - distances / half_width)
    # HTK leaves out the bin nearest to each end of the range.
    first = int(stream.low_hz / bin_hz + 1.5)
    last = int(stream.top_hz(grid) / bin_hz - 0.5)
    weights[(bins < first) | (bins > last)] = 0
    return weights.astype(np.float32)
