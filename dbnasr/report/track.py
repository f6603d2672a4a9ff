"""A value for each frame, drawn over the recording's spectrogram."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dbnasr.audio.files import Audio
from dbnasr.report.figure import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TOP_HZ = 8000
RANGE_DB = 60
MAX_COLUMNS = 3000  # more than the picture has pixels
_WINDOW = 0.016  # seconds
_SHIFT = 0.002  # seconds
_COLOUR = "#d1300b"


def track_figure(audio: Audio, times: np.ndarray, values: np.ndarray, title: str, label: str) -> "Figure":
    """`values` at `times` (seconds), on an axis of their own named `label`. A NaN leaves a gap."""
    from matplotlib.patheffects import withStroke

    figure, (axes,) = timeline(title, len(audio.samples) / audio.rate, [2.5])
    draw_spectrogram(axes, audio)
    track = axes.twinx()
    halo = withStroke(linewidth=3.5, foreground="white")
    track.plot(times, values, color=_COLOUR, linewidth=1.6, path_effects=[halo])
    known = ~np.isnan(values)
    padded = np.pad(known, 1)
    alone = known & ~padded[:-2] & ~padded[2:]  # A line needs two points.
    track.plot(times[alone], values[alone], ".", color=_COLOUR, markersize=4, path_effects=[halo])

    bottom = 1.1 * values[known].min(initial=0)
    top = 1.15 * values[known].max(initial=0)
    track.set_ylim(bottom, top or 1)
    track.set_ylabel(literal(label), color=_COLOUR)
    track.tick_params(axis="y", colors=_COLOUR)
    return figure


def timeline(title: str, duration: float, heights: list[float]) -> tuple["Figure", list["Axes"]]:
    """Panels of these heights in inches, one above the other, on one axis of seconds. A long utterance gets room."""
    figure = new_figure(float(np.clip(2.5 * duration, 10, 30)), sum(heights) + 1.1)
    panels = list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    panels[0].set_title(literal(title))
    panels[-1].set(xlabel="Time (s)", xlim=(0, duration))
    for axes in panels[:-1]:
        axes.tick_params(bottom=False)
    return figure, panels


def draw_spectrogram(axes: "Axes", audio: Audio, faint: bool = False) -> None:
    """Fill the axes with a grey spectrogram, in seconds and kHz. A `faint` one is a background for lines."""
    levels = _spectrogram(audio)
    loudest = max(levels.max(), 0)  # Digital silence stays white.
    white = loudest - RANGE_DB
    black = loudest + RANGE_DB / 2 if faint else loudest
    extent = (0, len(audio.samples) / audio.rate, 0, min(audio.rate / 2, TOP_HZ) / 1000)
    axes.imshow(
        levels.T, "Greys", aspect="auto", interpolation="hanning", vmin=white, vmax=black, origin="lower", extent=extent
    )
    axes.set_ylabel("Frequency (kHz)")


def _spectrogram(audio: Audio) -> np.ndarray:
    """[columns, frequencies] the level in dB, after pre-emphasis."""
    window = max(round(_WINDOW * audio.rate), 4)
    length = len(audio.samples)
    columns = int(np.clip(length / audio.rate / _SHIFT, 1, MAX_COLUMNS))
    centres = ((np.arange(columns) + 0.5) * length / columns).astype(int)
    emphasised = np.diff(audio.samples, prepend=audio.samples[:1])
    padded = np.pad(emphasised, (window // 2, window))
    frames = sliding_window_view(padded, window)[centres] * np.hanning(window)
    magnitudes = np.abs(np.fft.rfft(frames, 2 * window))
    shown = np.fft.rfftfreq(2 * window, 1 / audio.rate) <= TOP_HZ
    return 20 * np.log10(magnitudes[:, shown] + 1e-6)
