"""The frame grid, and an utterance's samples cut into its frames."""

import itertools
from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
import numpy as np

from dbnasr.features.silence import Runs, silent_runs

Taper = Literal["hamming", "rectangular"]
Result = TypeVar("Result")

_BLOCK = 256  # frames transformed at once, so that they stay in the processor's cache


class FrameGrid(msgspec.Struct, frozen=True):
    """Frame t is the samples from `t * shift` up to `t * shift + window`. Only whole frames count."""

    sample_rate: int
    window: int  # samples
    shift: int  # samples

    @classmethod
    def from_ms(cls, sample_rate: int, window_ms: float = 25.0, shift_ms: float = 10.0) -> "FrameGrid":
        """Durations are cut to whole samples, as in HTK: 8.3 ms at 8 kHz is 66 samples."""
        window = int(window_ms * sample_rate / 1000 + 1e-6)
        shift = int(shift_ms * sample_rate / 1000 + 1e-6)
        return cls(sample_rate, window, shift)

    @property
    def frame_shift(self) -> float:
        """Seconds from one frame to the next."""
        return self.shift / self.sample_rate

    @property
    def fft_size(self) -> int:
        """The least power of two that holds a window."""
        return 1 << (self.window - 1).bit_length()

    def count(self, samples: int) -> int:
        """The number of frames in so many samples."""
        return max(0, (samples - self.window) // self.shift + 1)

    def centres(self, count: int) -> np.ndarray:
        """The centres of the first `count` frames, in seconds."""
        return (np.arange(count) * self.shift + self.window / 2) / self.sample_rate


@dataclass
class Signal:
    """One utterance as a stream sees it. What several streams need is computed once."""

    samples: np.ndarray  # float32 on the 16-bit scale, at the grid's rate
    grid: FrameGrid
    utterance: str = ""  # its id
    directory: Path = Path()  # the data directory, under which a stream looks for files of its own
    streams: Collection[object] = ()  # all that are computed from it
    _shared: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def count(self) -> int:
        """The number of frames."""
        return self.grid.count(len(self.samples))

    @property
    def times(self) -> np.ndarray:
        """Each frame's centre, in seconds."""
        return self.grid.centres(self.count)

    @cached_property
    def frames(self) -> np.ndarray:
        """[frames, window]: a read-only view of the samples as they are."""
        return self._cut(self.samples, self.grid.window)

    @cached_property
    def silent(self) -> Runs:
        """The frames that digital silence touches."""
        return silent_runs(self.samples, self.grid.sample_rate, self.grid.window, self.grid.shift)

    def spectrum(self, preemphasis: float, taper: Taper, remove_dc: bool) -> np.ndarray:
        """[frames, fft_size / 2 + 1]: magnitudes. As in HTK, each frame is pre-emphasised on its own, then tapered."""
        key = preemphasis, taper, remove_dc
        return self.once(key, lambda: self._magnitudes(*key))

    def once(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """What `compute` gave the first stream that asked under this key."""
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]

    def _magnitudes(self, preemphasis: float, taper: Taper, remove_dc: bool) -> np.ndarray:
        size = self.grid.fft_size
        weights = _taper(taper, self.grid)
        # The whole signal is pre-emphasised at once: y[n] = x[n] - preemphasis * x[n - 1].
        length = len(self.samples)
        emphasised = np.empty(length + size, np.float32)
        emphasised[0] = 0
        emphasised[length:] = 0
        np.multiply(self.samples, -preemphasis, out=emphasised[1 : length + 1])
        emphasised[:length] += self.samples
        # That is wrong only for each frame's first sample, which HTK takes to follow itself.
        first_samples = self.frames[:, 0] * ((1 - preemphasis) * weights[0])

        # Frames are cut at the FFT's length and the taper ends in zeros, which pads them at no further cost.
        frames = self._cut(emphasised, size)
        spectrum = np.empty((self.count, size // 2 + 1), np.float32)
        for start in range(0, self.count, _BLOCK):
            rows = slice(start, start + _BLOCK)
            block = frames[rows] * weights
            block[:, 0] = first_samples[rows]
            if remove_dc:
                block -= (1 - preemphasis) * self.frames[rows].mean(axis=1, keepdims=True) * weights
            # Only with a `norm` does NumPy transform in single precision, six times faster; the taper undoes it.
            np.abs(np.fft.rfft(block, norm="forward"), out=spectrum[rows])
        return spectrum

    def _cut(self, samples: np.ndarray, length: int) -> np.ndarray:
        """[frames, length]: a read-only view of the samples from each frame's start."""
        samples = np.ascontiguousarray(samples)
        strides = self.grid.shift * samples.itemsize, samples.itemsize
        view = np.ndarray((self.count, length), samples.dtype, samples.data, strides=strides)
        view.flags.writeable = False
        return view


def interpolate(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """[positions, columns]: linear between the rows, and the first or last row beyond them."""
    # Rounding keeps a position that falls on a row from taking a NaN from the row's neighbour.
    positions = np.clip(positions, 0, len(rows) - 1).round(6)
    before = rows[np.floor(positions).astype(int)]
    after = rows[np.ceil(positions).astype(int)]
    share = (positions % 1)[:, None]
    return (1 - share) * before + share * after


def chunks(count: int, size: int, overlap: int) -> Iterator[tuple[int, range]]:
    """Cover `count` frames with chunks of `size`: each chunk's first frame, and the frames that it supplies."""
    starts = list(range(0, count - size, size - overlap))
    starts.append(max(0, count - size))
    # Neighbours are joined in the middle of their overlap.
    joins = [(start + size + following) // 2 for start, following in itertools.pairwise(starts)]
    supplied = [range(first, end) for first, end in itertools.pairwise([0, *joins, count])]
    return zip(starts, supplied, strict=True)


@lru_cache(16)
def _taper(taper: Taper, grid: FrameGrid) -> np.ndarray:
    """[fft_size]: the taper times that size, then zeros."""
    weights = np.hamming(grid.window) if taper == "hamming" else np.ones(grid.window)
    return np.pad(grid.fft_size * weights, (0, grid.fft_size - grid.window)).astype(np.float32)
