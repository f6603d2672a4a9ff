"""The streams that librosa computes: pYIN's pitch, and descriptors of each frame's spectrum."""

import math
import threading
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from msgspec import Meta

from dbnasr.audio.files import FULL_SCALE
from dbnasr.features.extractors.framing import FrameGrid, Signal, chunks
from dbnasr.features.extractors.pitch import HIGH_HZ, LOW_HZ
from dbnasr.features.extractors.stream import SettingError, Stream

SEMITONES_PER_SECOND = 431  # the fastest change of pitch, which is librosa's default
CONTRAST_HZ = 200.0  # the top of the lowest band
CONTRAST_BANDS = 6  # the most octaves above it

_CHUNK = 6000  # frames that pYIN tracks at once, which bounds the memory of a long recording
_OVERLAP = 400  # frames
_importing = threading.Lock()


class Pyin(Stream, frozen=True, kw_only=True, tag="pyin"):
    """F0 in Hz by Mauch and Dixon's probabilistic YIN, 0 where unvoiced."""

    low_hz: Annotated[float, Meta(ge=20, le=2000)] = LOW_HZ
    high_hz: Annotated[float, Meta(ge=40, le=4000)] = HIGH_HZ
    voicing: bool = False  # a second column: the probability that the frame is voiced

    costly: ClassVar[bool] = True

    def check(self, grid: FrameGrid) -> None:
        super().check(grid)
        if self.high_hz < 1.5 * self.low_hz:
            problem = f"the range from {self.low_hz:g} to {self.high_hz:g} Hz is too narrow to search"
            raise SettingError("high_hz", problem, "Make its top at least 1.5 times its bottom.")
        if self.high_hz > grid.sample_rate / 2:
            problem = f"{self.high_hz:g} Hz is above half the sample rate"
            raise SettingError("high_hz", problem, f"Give at most {grid.sample_rate / 2:g}.")

    def compute(self, signal: Signal) -> np.ndarray:
        grid = signal.grid
        length = 2 * math.ceil(grid.sample_rate / self.low_hz) + 2  # just over two of the longest periods
        # Frame t of these samples, `length` long, has the centre of the grid's frame t.
        padded = np.pad(signal.samples / np.float32(FULL_SCALE), length)
        samples = padded[length + (grid.window - length) // 2 :]
        # librosa needs the greatest step from frame to frame to be a semitone or more, and within the range.
        semitones = int(12 * math.log2(self.high_hz / self.low_hz))
        step = min(max(1, round(SEMITONES_PER_SECOND * grid.frame_shift)), semitones)
        chunk_samples = (min(_CHUNK, signal.count) - 1) * grid.shift + length
        parts = []
        for start, kept in chunks(signal.count, _CHUNK, _OVERLAP):
            pitch, _, voiced = _librosa("pyin")(
                samples[start * grid.shift :][:chunk_samples],
                fmin=self.low_hz,
                fmax=self.high_hz,
                sr=grid.sample_rate,
                frame_length=length,
                hop_length=grid.shift,
                max_transition_rate=step / 12 / grid.frame_shift,
                fill_na=0.0,
                center=False,
            )
            columns = np.column_stack([pitch, voiced] if self.voicing else [pitch])
            parts.append(columns[kept.start - start : kept.stop - start])
        return np.concatenate(parts)


class Descriptor(Stream, frozen=True, kw_only=True, tag="librosa"):
    """The function of that name in `librosa.feature`, on the grid's frames."""

    feature: Literal[
        "spectral_centroid",
        "spectral_bandwidth",
        "spectral_flatness",
        "spectral_rolloff",
        "spectral_contrast",
        "zero_crossing_rate",
        "chroma_stft",
    ]

    def check(self, grid: FrameGrid) -> None:
        super().check(grid)
        if self.feature == "spectral_contrast" and grid.sample_rate / grid.window > 0.51 * CONTRAST_HZ:
            problem = "the window is too short to resolve the lowest bands of the contrast"
            raise SettingError("feature", problem, "Make `window_ms` at least 10.")

    def compute(self, signal: Signal) -> np.ndarray:
        grid = signal.grid
        window_key = "frame_length" if self.feature == "zero_crossing_rate" else "n_fft"
        keys: dict[str, Any] = {window_key: grid.window}
        if self.feature not in ("zero_crossing_rate", "spectral_flatness"):
            keys["sr"] = grid.sample_rate
        if self.feature == "spectral_contrast":  # The last band must start below the highest bin.
            highest = grid.window // 2 * grid.sample_rate / grid.window
            keys["fmin"] = CONTRAST_HZ
            keys["n_bands"] = min(CONTRAST_BANDS, math.ceil(math.log2(highest / CONTRAST_HZ)))
        if self.feature == "chroma_stft":  # librosa would tune each utterance differently.
            keys["tuning"] = 0.0
        samples = signal.samples / np.float32(FULL_SCALE)
        return _librosa(self.feature)(y=samples, hop_length=grid.shift, center=False, **keys).T


def _librosa(name: str) -> Callable[..., Any]:
    """One of librosa's functions. Its modules take seconds to load, on first use, and only one thread may do that."""
    with _importing:
        import librosa

        return librosa.pyin if name == "pyin" else getattr(librosa.feature, name)
