"""One utterance's posterior for a variable, beside what was measured."""

from typing import TYPE_CHECKING

import numpy as np

from dbnasr.audio.files import Audio
from dbnasr.report.figure import COLOURS, literal, plain
from dbnasr.report.track import draw_spectrogram, timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The most that are drawn.
MAX_COLUMNS = 3
MAX_VALUES = 32
_LEAST_OCCUPANCY = 0.05  # frames: of too many values, those with less are not drawn

# Heights of panels, in inches.
_SPECTROGRAM_HEIGHT = 1.4
_ONLY_TRACK_HEIGHT = 2.2
_TRACK_HEIGHT = 1.3
_VALUE_HEIGHT = 0.13  # of one value's row


def posterior_figure(
    title: str,
    name: str,
    edges: np.ndarray,
    labels: list[str],
    probabilities: np.ndarray,
    tracks: np.ndarray,
    audio: Audio | None,
) -> "Figure":
    """`edges` are the frames' bounds in seconds, and `probabilities` is [frames, labels], with none if continuous.

    `tracks` is [3, frames, columns]: the posterior's mean and deviation, and the measured value, NaN where unknown.
    """
    values = _likeliest(probabilities)
    columns = tracks.shape[2]
    drawn_columns = min(columns, MAX_COLUMNS)
    heights = []
    if audio:
        heights.append(_SPECTROGRAM_HEIGHT)
    heights += [_ONLY_TRACK_HEIGHT if columns == 1 else _TRACK_HEIGHT] * drawn_columns
    if labels:
        heights.append(max(_VALUE_HEIGHT * len(values), 1.0))
    figure, panels = timeline(title, edges[-1], heights)

    if audio:
        draw_spectrogram(panels.pop(0), audio)
    variable = literal(name, 24)
    times = (edges[:-1] + edges[1:]) / 2
    for column, axes in enumerate(panels[:drawn_columns]):
        mean, deviation, measured = tracks[:, :, column]
        _draw_track(axes, times, mean, deviation, measured)
        axes.set_ylabel(variable if columns == 1 else f"{variable}\ncolumn {column + 1} of {columns}")
    if columns:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    if labels:
        _draw_probabilities(figure, panels[-1], edges, probabilities[:, values], [labels[value] for value in values])
        shown = f"{len(values)} of {len(labels)} values" if len(values) < len(labels) else "value"
        panels[-1].set_ylabel(f"{variable}\n{shown}")
    return figure


def _likeliest(probabilities: np.ndarray) -> np.ndarray:
    """All values if they are few. Otherwise those with the most occupancy, in the order in which they first come."""
    if probabilities.shape[1] <= MAX_VALUES:
        return np.arange(probabilities.shape[1])
    occupancy = probabilities.sum(axis=0)
    values = np.argsort(-occupancy, kind="stable")[:MAX_VALUES]
    values = values[occupancy[values] >= min(_LEAST_OCCUPANCY, occupancy.max())]
    chosen = probabilities[:, values]
    first_frames = (chosen >= chosen.max(axis=0) / 2).argmax(axis=0)  # at which each reaches half of its peak
    return values[np.argsort(first_frames, kind="stable")]


def _draw_probabilities(
    figure: "Figure", axes: "Axes", edges: np.ndarray, probabilities: np.ndarray, labels: list[str]
) -> None:
    """[frames, labels] as shades of blue, with a row for each label."""
    extent = (edges[0], edges[-1], -0.5, len(labels) - 0.5)
    image = axes.imshow(
        probabilities.T, "Blues", aspect="auto", interpolation="nearest", extent=extent, vmin=0, vmax=1, origin="lower"
    )
    axes.set_yticks(range(len(labels)), [literal(label, 20) for label in labels], size=7.5)
    figure.colorbar(image, axes.inset_axes((1.01, 0, 0.012, 1)), ticks=[0, 0.5, 1], label="Probability")


def _draw_track(axes: "Axes", times: np.ndarray, mean: np.ndarray, deviation: np.ndarray, measured: np.ndarray) -> None:
    blue, red = COLOURS[:2]
    plain(axes).plot(times, mean, color=blue, linewidth=1.6, label="posterior mean")
    lower = mean - 2 * deviation
    upper = mean + 2 * deviation
    axes.fill_between(times, lower, upper, color=blue, alpha=0.18, linewidth=0, label="± 2 standard deviations")
    if np.isfinite(measured).any():
        axes.plot(times, measured, ".", color=red, markersize=3.5, label="measured")
