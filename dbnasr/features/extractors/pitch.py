"""Pitch by Markel's simple inverse filter tracking (SIFT), frame by frame or tracked across frames.

1. The signal is resampled and band-passed, and a Hamming window is cut around each frame's centre.
2. An inverse filter is fitted, as if white noise were added, so that it spares a high fundamental.
3. The highest peak of the residual's autocorrelation, corrected for the window, gives the period.
4. The frame is voiced if that peak is high and the frame is loud enough. With tracking, a Viterbi search decides.
"""

from functools import cache
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.lib.stride_tricks import sliding_window_view

from dbnasr.features.extractors.framing import FrameGrid, Signal
from dbnasr.features.extractors.prediction import durbin
from dbnasr.features.extractors.stream import SettingError, Stream

LOW_HZ = 60.0
HIGH_HZ = 400.0

# The analysis.
RATE = 2000  # Hz
CUTOFF = 800  # Hz
RUMBLE = 50  # Hz; an offset or a rumble correlates at every lag
PERIODS = 1.92  # of the lowest pitch in a frame: 32 ms at 60 Hz
ORDER = 4
INTERPOLATION = 4  # lags to a sample
WHITE_NOISE = 0.1  # added to the fit, or the filter would cancel a high voice's one strong harmonic

# The decision, frame by frame.
THRESHOLD = 0.45
GATE_DB = -30.0

# The decision with tracking, on the scale of one peak's height for each 10 ms.
UNVOICED_SCORE = 0.35
QUIET_DB = -15.0
QUIET_SCORE = 0.01  # being unvoiced scores so much more for each dB under that level
JUMP_COST = 0.5  # for each octave
SWITCH_COST = 0.2

_CANDIDATES = 5
_TAPS = 255  # of the band-pass filter
_BLOCK = 2048  # frames analysed at once, which bounds the memory of a long recording
_SILENCE = 1e-6  # a mean square far under one 16-bit step


class Sift(Stream, frozen=True, kw_only=True, tag="sift"):
    """F0 in Hz, 0 where unvoiced."""

    track: bool = False
    low_hz: Annotated[float, Meta(ge=40, le=300)] = LOW_HZ
    high_hz: Annotated[float, Meta(ge=80, le=CUTOFF)] = HIGH_HZ

    def compute(self, signal: Signal) -> np.ndarray:
        pitch = sift(signal.samples, signal.grid.sample_rate, signal.times, self.track, self.low_hz, self.high_hz)
        return pitch[:, None]

    def check(self, grid: FrameGrid) -> None:
        super().check(grid)
        if self.high_hz < 1.5 * self.low_hz:
            problem = f"the range from {self.low_hz:g} to {self.high_hz:g} Hz is too narrow to search"
            raise SettingError("high_hz", problem, "Make its top at least 1.5 times its bottom.")


class Candidates(NamedTuple):
    """The highest peaks of the residual's autocorrelation in each frame, best first."""

    pitch: np.ndarray  # [frames, candidates], Hz
    height: np.ndarray  # [frames, candidates], against the value at lag 0; -inf where a frame has no more peaks
    level: np.ndarray  # [frames], dB against the recording's loudest stretch


def sift(
    samples: np.ndarray,
    sample_rate: int,
    times: np.ndarray,
    track: bool = False,
    low_hz: float = LOW_HZ,
    high_hz: float = HIGH_HZ,
) -> np.ndarray:
    """F0 in Hz, or 0, at one or more evenly spaced `times` (seconds) within the recording."""
    pitch, height, level = find_candidates(samples, sample_rate, times, low_hz, high_hz)
    if not track:
        is_voiced = (height[:, 0] >= THRESHOLD) & (level >= GATE_DB)
        return np.where(is_voiced, pitch[:, 0], 0.0)
    from dbnasr.features.extractors.pitch_path import best_path

    unvoiced = UNVOICED_SCORE + QUIET_SCORE * np.maximum(QUIET_DB - level, 0)
    scores = np.column_stack([unvoiced, height]) * _step(times) / 0.01
    choices = np.column_stack([np.zeros(len(times)), pitch])
    path = best_path(scores, np.log2(np.maximum(choices, 1)), JUMP_COST, SWITCH_COST)
    return choices[np.arange(len(times)), path]


def find_candidates(
    samples: np.ndarray, sample_rate: int, times: np.ndarray, low_hz: float = LOW_HZ, high_hz: float = HIGH_HZ
) -> Candidates:
    """SIFT's analysis of the frames centred on `times`, short of its decision."""
    size = round(PERIODS * RATE / low_hz)
    padded = np.pad(_decimate(samples, sample_rate), (size // 2, size))
    frames = sliding_window_view(padded, size)
    starts = np.round(times * RATE).astype(int)
    lag_rate = RATE * INTERPOLATION
    lags = range(int(lag_rate / high_hz) - 1, int(np.ceil(lag_rate / low_hz)) + 2)  # a peak needs both neighbours
    places = []
    heights = []
    powers = []
    for first in range(0, len(starts), _BLOCK):
        correlation, power = _residual_correlation(frames[starts[first : first + _BLOCK]], lags)
        place, height = _highest_peaks(correlation)
        places.append(place)
        heights.append(height)
        powers.append(power)
    place = np.concatenate(places)
    height = np.concatenate(heights)
    power = np.concatenate(powers)
    height[power <= _SILENCE] = -np.inf
    pitch = np.clip(lag_rate / (lags.start + place), low_hz, high_hz)
    return Candidates(pitch, height, relative_level(power, _step(times)))


def relative_level(power: np.ndarray, step: float) -> np.ndarray:
    """Frames' powers in dB against the highest that lasts 50 ms, so that a click does not set the scale."""
    level = 10 * np.log10(np.maximum(power, _SILENCE))
    held = min(round(0.05 / step) + 1, len(level))
    return level - sliding_window_view(level, held).min(axis=1).max()


def _step(times: np.ndarray) -> float:
    """The seconds from one time to the next."""
    return float(times[1] - times[0]) if len(times) > 1 else 0.01


def _decimate(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """The signal at 2 kHz, band-passed with no delay."""
    import soxr

    decimated = soxr.resample((samples - samples.mean()).astype(np.float32), sample_rate, RATE)
    decimated = np.append(decimated, np.float32(0))
    delay = _TAPS // 2
    return np.convolve(decimated, _band_pass())[delay : delay + len(decimated)]


@cache
def _band_pass() -> np.ndarray:
    """Taps with the gain of two Butterworth filters: a low-pass of order 3 and a high-pass of order 4."""
    hz = np.fft.rfftfreq(_TAPS, 1 / RATE)
    gain = (hz / RUMBLE) ** 4 / np.sqrt((1 + (hz / RUMBLE) ** 8) * (1 + (hz / CUTOFF) ** 6))
    return np.fft.fftshift(np.fft.irfft(gain, _TAPS)).astype(np.float32)


def _residual_correlation(frames: np.ndarray, lags: range) -> tuple[np.ndarray, np.ndarray]:
    """The normalised autocorrelation [frames, lags] of each frame after its inverse filter, and the frame's power."""
    from scipy.fft import rfft

    size = frames.shape[1]
    window = np.hamming(size).astype(np.float32)

    def power_spectrum(signals: np.ndarray) -> np.ndarray:
        return np.abs(rfft(signals, 2 * size)) ** 2

    # Fit each frame's inverse filter.
    spectrum = power_spectrum(frames * window)
    correlation = (spectrum @ _cosines(size, range(ORDER + 1), 1)).astype(np.float64)
    power = correlation[:, 0] / (window @ window)
    correlation[:, 0] = correlation[:, 0] * (1 + WHITE_NOISE) + _SILENCE
    inverse_filters, _ = durbin(correlation)

    # Apply it to the spectrum, and take the residual's autocorrelation from that.
    residual = spectrum * power_spectrum(inverse_filters.T.astype(np.float32, "C"))
    cosines = _cosines(size, lags, INTERPOLATION)
    at_lag_zero = residual @ _cosines(size, range(1), 1)
    normalised = residual @ cosines / (at_lag_zero + _SILENCE)

    # The window's own autocorrelation lowers long lags. Undoing half of that still favours a period over its double.
    window_correlation = power_spectrum(window) @ cosines / (window @ window)
    return normalised / np.sqrt(window_correlation), power


@cache
def _cosines(size: int, lags: range, per_sample: int) -> np.ndarray:
    """[size + 1, lags]: takes a power spectrum to its autocorrelation. Lags between samples are interpolated."""
    cosines = np.cos(np.pi * np.outer(np.arange(size + 1), lags) / (size * per_sample)) / size
    cosines[[0, -1]] /= 2
    return cosines.astype(np.float32)


def _highest_peaks(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place (a column, refined by a parabola) and the height of each row's highest peaks."""
    inner = curves[:, 1:-1]
    is_peak = (inner > curves[:, :-2]) & (inner >= curves[:, 2:])
    heights = np.where(is_peak, inner, -np.inf)
    best = np.argsort(-heights, axis=1)[:, :_CANDIDATES]  # as columns of `inner`
    before = np.take_along_axis(curves, best, axis=1)
    top = np.take_along_axis(curves, best + 1, axis=1)
    after = np.take_along_axis(curves, best + 2, axis=1)
    offset = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-9)
    return best + 1 + offset.clip(-0.5, 0.5), np.take_along_axis(heights, best, axis=1)
