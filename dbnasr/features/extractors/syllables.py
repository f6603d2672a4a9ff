"""Finds the speech part of a recording and its syllables, as peaks of energy envelopes in the manner of mrate."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dbnasr.features.extractors.pitch import find_candidates, relative_level

BAND_EDGES = (60, 300, 800, 1500, 2500, 4000)  # Hz
# In seconds. The envelopes have a grid of their own, whatever the front end's.
STEP = 0.01
WINDOW = 0.025

# A syllable's peak.
SMOOTHING = 1.2  # steps: a Gaussian's standard deviation
VOICING = (0.25, 0.5)  # SIFT's peak heights between which a frame goes from counting nothing to counting in full
MIN_HEIGHT = 0.15  # of the highest peak within reach
MIN_DIP = 0.1  # of the peak's own height, on both sides
REACH = 200  # steps

# Speech is within so many dB of the loudest stretch, and so many above the background.
SPEECH_RANGE_DB = 35.0
ABOVE_NOISE_DB = 10.0
MAX_GAP = 0.15  # seconds of quiet inside a word, as at a stop's closure
MARGIN = 0.03  # seconds; a word's faint edges

_BLOCK = 2048  # frames transformed at once
_SILENCE = 1e-6


class Syllables(NamedTuple):
    """All times are in seconds."""

    start: float
    end: float
    peaks: list[np.ndarray]  # for each of the two envelopes, its peaks' times between start and end


def find_syllables(samples: np.ndarray, sample_rate: int, speech: tuple[float, float] | None = None) -> Syllables:
    """The syllables between the times `speech`, or in the speech part that the recording's level shows."""
    from scipy.ndimage import gaussian_filter1d

    bands = _band_powers(samples, sample_rate)
    times = np.arange(len(bands)) * STEP
    periodicity = find_candidates(samples, sample_rate, times).height[:, 0]
    # Vowels are loud in several bands at once and periodic. A fricative or a burst is not both.
    band_products = np.maximum(np.sqrt(bands).sum(axis=1) ** 2 - bands.sum(axis=1), 0)
    correlation_envelope = np.sqrt(band_products) * np.interp(periodicity, VOICING, (0, 1))
    low_band_envelope = np.sqrt(bands[:, :2].sum(axis=1))

    level = gaussian_filter1d(relative_level(bands.sum(axis=1), STEP), SMOOTHING)
    background = np.percentile(level, 10)
    # In a clip with no pause the quietest frames are speech too, so the loudest always pass.
    loud = level >= np.clip(background + ABOVE_NOISE_DB, -SPEECH_RANGE_DB, -ABOVE_NOISE_DB)
    allowed = loud
    if speech is not None:
        allowed = loud & (times >= speech[0]) & (times <= speech[1])

    peaks = []
    for envelope in low_band_envelope, correlation_envelope:
        peaks.append(_peaks(gaussian_filter1d(envelope, SMOOTHING, mode="constant"), allowed))
    start, end = speech or _speech_part(loud, np.concatenate(peaks))
    return Syllables(start, min(end, len(samples) / sample_rate), [times[frames] for frames in peaks])


def _band_powers(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """[frames, bands]: frame t is centred at t * STEP, which need not be a whole number of samples."""
    from scipy.fft import next_fast_len, rfft, rfftfreq

    size = round(WINDOW * sample_rate)
    frames = sliding_window_view(np.pad(samples - samples.mean(), (size // 2, size)), size)
    starts = np.arange(0, len(samples), STEP * sample_rate).astype(int)
    window = np.hanning(size).astype(np.float32)
    fft_size = next_fast_len(size, real=True)
    band_of_bin = np.searchsorted(BAND_EDGES, rfftfreq(fft_size, 1 / sample_rate), side="right")
    is_in_band = band_of_bin[:, None] == np.arange(1, len(BAND_EDGES))  # [bins, bands]
    weights = is_in_band.astype(np.float32) / size**2
    powers = []
    for first in range(0, len(starts), _BLOCK):
        block = frames[starts[first : first + _BLOCK]]
        powers.append(np.abs(rfft(block * window, fft_size)) ** 2 @ weights)
    return np.concatenate(powers, dtype=np.float64)


def _peaks(envelope: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The allowed frames at which the envelope has a syllable's peak."""
    from scipy.ndimage import maximum_filter1d
    from scipy.signal import find_peaks

    highest_nearby = maximum_filter1d(envelope * allowed, 2 * REACH + 1)
    padded = np.pad(envelope, 1)  # A recording may begin or end on a vowel.
    frames = find_peaks(padded, prominence=MIN_DIP * padded)[0] - 1
    is_high = envelope[frames] > np.maximum(MIN_HEIGHT * highest_nearby[frames], _SILENCE**0.5)
    return frames[allowed[frames] & is_high]


def _speech_part(loud: np.ndarray, peaks: np.ndarray) -> tuple[float, float]:
    """The loud frames from the first syllable to the last, with those that only a short gap parts from them."""
    if not len(peaks):
        return 0.0, 0.0
    frames = np.flatnonzero(loud)
    gaps = np.diff(frames) * STEP > MAX_GAP
    # The first and the last frame of each stretch between such gaps.
    starts = frames[np.r_[True, gaps]]
    ends = frames[np.r_[gaps, True]]
    first = starts[starts <= peaks.min()][-1]
    last = ends[ends >= peaks.max()][0]
    return max(float(first) * STEP - MARGIN, 0.0), float(last) * STEP + MARGIN
