"""One utterance's posterior for a variable, beside what was measured."""

from typing import TYPE_CHECKING

import numpy as np

from dbnasr.audio.files import Audio
from dbnasr.report.figure import COLOURS, literal, plain
from dbnasr.report.track import draw_spectrogram, timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_COLUMNS, MAX_VALUES = 3, 32  # the most that are drawn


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
    values, width = _likeliest(probabilities), tracks.shape[2]
    columns = range(min(width, MAX_COLUMNS))
    heights = [1.4] * bool(audio) + [2.2 if width == 1 else 1.3 for _ in columns]
    heights += [max(0.13 * len(values), 1.0)] * bool(labels)
    figure, panels = timeline(title, edges[-1], heights)
    if audio:
        draw_spectrogram(panels.pop(0), audio)
    for column, axes in zip(columns, panels, strict=False):
        _draw_track(axes, (edges[:-1] + edges[1:]) / 2, *tracks[:, :, column])
        axes.set_ylabel(literal(name, 24) + f"\ncolumn {column + 1} of {width}" * (width > 1))
    if width:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    if labels:
        axes, extent = panels[-1], (edges[0], edges[-1], -0.5, len(values) - 0.5)
        image = axes.imshow(probabilities[:, values].T, "Blues", extent=extent, vmin=0, vmax=1, origin="lower")
        image.set_interpolation("nearest")
        axes.set_aspect("auto")
        axes.set_yticks(range(len(values)), [literal(labels[value], 20) for value in values], size=7.5)
        axes.set_ylabel(
            f"{literal(name, 24)}\n"
            + (f"{len(values)} of {len(labels)} values" if len(values) < len(labels) else "value")
        )
        figure.colorbar(image, axes.inset_axes((1.01, 0, 0.012, 1)), ticks=[0, 0.5, 1], label="Probability")
    return figure


def _likeliest(probabilities: np.ndarray) -> np.ndarray:
    """All values if they are few. Otherwise those with the most weight, in the order in which they first come."""
    if probabilities.shape[1] <= MAX_VALUES:
        return np.arange(probabilities.shape[1])
    weights = probabilities.sum(axis=0)
    values = np.argsort(-weights, kind="stable")[:MAX_VALUES]
    values = values[weights[values] >= min(0.05, weights.max())]
    chosen = probabilities[:, values]
    return values[np.argsort((chosen >= chosen.max(axis=0) / 2).argmax(axis=0), kind="stable")]


def _draw_track(axes: "Axes", times: np.ndarray, mean: np.ndarray, deviation: np.ndarray, measured: np.ndarray) -> None:
    blue, red = COLOURS[:2]
    plain(axes).plot(times, mean, color=blue, linewidth=1.6, label="posterior mean")
    band = mean - 2 * deviation, mean + 2 * deviation
    axes.fill_between(times, *band, color=blue, alpha=0.18, linewidth=0, label="± 2 standard deviations")
    if np.isfinite(measured).any():
        axes.plot(times, measured, ".", color=red, markersize=3.5, label="measured")
