"""Speaking rate: syllables a second from the signal, or phones a second from an alignment."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from dbnasr.features.extractors.boundaries import read_boundaries, spoken
from dbnasr.features.extractors.framing import FrameGrid, Signal
from dbnasr.features.extractors.stream import SettingError, Stream
from dbnasr.features.extractors.syllables import find_syllables
from dbnasr.io.ctm import TimedWord, read_ctm
from dbnasr.support.errors import UserError, some


class Rate(Stream, frozen=True, kw_only=True, tag="rate"):
    """The utterance's one rate on every frame, or the rate over `span_ms` of speech around each frame."""

    span_ms: Annotated[float, Meta(ge=100, le=600_000)] | None = None
    boundaries: str | None = None  # a file, relative to the data directory
    alignment: str | None = None  # likewise

    def compute(self, signal: Signal) -> np.ndarray:
        span = None if self.span_ms is None else self.span_ms / 1000
        if self.alignment:
            phones = _entry(read_ctm, _located(signal, self.alignment), signal.utterance)
            return phone_rate(phones, signal.times, span)[:, None]
        speech = None
        if self.boundaries:
            speech = self._given_speech(signal, _located(signal, self.boundaries))
        return syllable_rate(signal.samples, signal.grid.sample_rate, signal.times, speech, span)[:, None]

    def check(self, grid: FrameGrid) -> None:
        super().check(grid)
        if self.boundaries and self.alignment:
            problem = "a rate takes boundaries or an alignment, not both"
            raise SettingError("boundaries", problem, "Keep the first to count syllables, or the second for phones.")

    def files(self, utterance: str, directory: Path) -> list[Path]:
        return [directory / name for name in (self.boundaries, self.alignment) if name]

    @staticmethod
    def _given_speech(signal: Signal, path: Path) -> tuple[float, float]:
        start, end = _entry(read_boundaries, path, signal.utterance)
        duration = len(signal.samples) / signal.grid.sample_rate
        if start >= duration or end > duration + 1:
            problem = f"the speech of '{signal.utterance}' is from {start:g} to {end:g} s, but it lasts {duration:g} s"
            raise UserError(problem, "Give times in seconds from the utterance's start.", path)
        return start, end


def syllable_rate(
    samples: np.ndarray,
    sample_rate: int,
    times: np.ndarray,
    speech: tuple[float, float] | None = None,
    span: float | None = None,
) -> np.ndarray:
    """Syllables a second at `times`, over the whole speech part or over `span` seconds of it. 0 if there is none.

    The speech part, pauses inside it included, is found in the signal unless `speech` gives its start and end.
    """
    start, end, peaks = find_syllables(samples, sample_rate, speech)
    rates = []
    for peak_times in peaks:
        # The count rises evenly from peak to peak, so a running rate has no steps.
        clock = np.r_[start, peak_times, end]
        counts = np.r_[0, np.arange(len(peak_times)) + 0.5, len(peak_times)]
        rates.append(_slope(clock, counts, times, span))
    return np.mean(rates, axis=0)


def phone_rate(alignment: Sequence[TimedWord], times: np.ndarray, span: float | None = None) -> np.ndarray:
    """Phones a second of speech at `times`, over all of it or over `span` seconds of it. No silence counts."""
    phones = spoken(alignment)
    if not phones:
        return np.zeros(len(times))
    elapsed = np.cumsum([0.0] + [phone.duration for phone in phones])  # a clock that stops in silence
    edges = np.maximum.accumulate([edge for phone in phones for edge in (phone.start, phone.end)])
    elapsed_at_edges = np.repeat(elapsed, 2)[1:-1]
    elapsed_at_times = np.interp(times, edges, elapsed_at_edges)
    return _slope(elapsed, np.arange(len(elapsed)), elapsed_at_times, span)


def _slope(clock: np.ndarray, counts: np.ndarray, times: np.ndarray, span: float | None) -> np.ndarray:
    """How fast `counts` rises with `clock` in a window around each time. At the ends, the window stays inside."""
    start = clock[0]
    end = clock[-1]
    if end <= start:
        return np.zeros(len(times))
    if span is None or span >= end - start:
        return np.full(len(times), counts[-1] / (end - start))
    left = np.clip(times - span / 2, start, end - span)
    return (np.interp(left + span, clock, counts) - np.interp(left, clock, counts)) / span


def _located(signal: Signal, name: str) -> Path:
    path = signal.directory / name
    return path.parent.resolve() / path.name  # A link keeps its own name, which may end in .ctm.


def _entry(read: Callable[[Path], dict[str, Any]], path: Path, utterance: str) -> Any:
    """One utterance's part of a file that is read once for all of them."""
    version = None
    if path.exists():
        status = path.stat()
        version = status.st_mtime_ns, status.st_size
    entries = _read_once(read, path, version)
    if utterance not in entries:
        listed = f"It lists {some(entries, 3) or 'none'}."
        raise UserError(f"has no times for '{utterance}'", f"Give a file with every utterance. {listed}", path)
    return entries[utterance]


@lru_cache(4)
def _read_once(read: Callable[[Path], dict[str, Any]], path: Path, _version: object) -> dict[str, Any]:
    return read(path)
