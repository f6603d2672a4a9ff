"""The report's charts: errors against the SNR, and the likelihood against the iteration."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from dbnasr.model.model import Iteration
from dbnasr.report.figure import COLOURS, GREY, INK, literal, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "os^Dv<>"  # They tell the lines apart on a black-and-white printer.
_SHORT_NAME = 20  # characters: a legend of such names has two columns

# Lengths, in inches: legible across a phone.
_WIDTH = 4.0
_PLOT_HEIGHT = 2.05
_ABOVE_PLOT = 0.35
_BELOW_PLOT = 0.5
_LEGEND_LINE = 0.19
_LEGEND_GAP = 0.1

Phase = int | str  # of training: a named stage or, outside any, the number of Gaussians in a mixture


def snr_figure(
    ticks: Sequence[str], lines: Mapping[str, Sequence[float]], baseline: str, label: str, limits: tuple[float, float]
) -> "Figure":
    """A line for each system, with a value or NaN at each of the `ticks`. The baseline's is black and dashed."""
    columns = 2 if max(map(len, lines)) <= _SHORT_NAME else 1
    figure, axes = _chart("SNR (dB)", label, legend_lines=math.ceil(len(lines) / columns))

    def draw(system: str, style: str, colour: str, layer: int) -> None:
        axes.plot(lines[system], style, color=colour, linewidth=1.4, markersize=4, clip_on=False, zorder=layer)
        names.append(literal(system, 44))

    names: list[str] = []
    if baseline in lines:
        draw(baseline, "x--", INK, layer=3)
    others = [system for system in lines if system != baseline]
    for index, system in enumerate(others):
        turn = index % len(COLOURS)
        draw(system, f"{_MARKERS[turn]}-", COLOURS[turn], layer=2)

    axes.set_xticks(range(len(ticks)), [literal(tick).replace("-", "−") for tick in ticks])
    axes.set_ylim(*limits)
    figure.legend(axes.get_lines(), names, loc="lower center", ncols=columns, frameon=False, fontsize=8.5)
    return figure


def learning_figure(histories: Sequence[Sequence[Iteration]]) -> "Figure":
    """A line for each model, which changes colour where the mixtures grow, or where a stage of training starts."""
    from matplotlib.ticker import MaxNLocator

    iterations = [iteration for history in histories for iteration in history]
    mixtures = sorted({iteration.mixtures for iteration in iterations if not iteration.stage})
    stages = list(dict.fromkeys(iteration.stage for iteration in iterations if iteration.stage))
    phases: list[Phase] = [*mixtures, *stages]
    columns = 2 if stages else 6
    legend_lines = math.ceil(len(phases) / columns) if len(phases) > 1 else 0
    figure, axes = _chart("EM iteration", "Log-likelihood per frame", legend_lines)

    line_of_phase = {}
    for history in histories:
        first_number = 1
        for phase, group in groupby(history, _phase):
            likelihoods = [iteration.log_likelihood for iteration in group]
            numbers = range(first_number, first_number + len(likelihoods))
            first_number = numbers.stop
            colour = COLOURS[phases.index(phase) % len(COLOURS)]
            marker = "." if len(histories) == 1 or len(numbers) == 1 else ""
            [line] = axes.plot(numbers, likelihoods, marker=marker, color=colour, linewidth=1.2, markersize=5)
            line_of_phase[phase] = line
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.ticklabel_format(axis="y", useOffset=False)

    if legend_lines:
        names = [str(phase) for phase in phases]
        if mixtures:
            names[len(mixtures) - 1] += " Gaussians"
        lines = [line_of_phase[phase] for phase in phases]
        spacing = {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 1.0}
        figure.legend(lines, names, loc="lower center", ncols=columns, frameon=False, fontsize=8.5, **spacing)
    return figure


def _phase(iteration: Iteration) -> Phase:
    return iteration.stage or iteration.mixtures


def _chart(x_label: str, y_label: str, legend_lines: int) -> tuple["Figure", "Axes"]:
    """An empty chart, with the y axis named above it and room for a legend below."""
    below = _BELOW_PLOT
    if legend_lines:
        below += legend_lines * _LEGEND_LINE + _LEGEND_GAP
    height = _ABOVE_PLOT + _PLOT_HEIGHT + below
    figure = new_figure(_WIDTH, height, automatic=False)
    axes = plain(figure.add_axes((0.14, below / height, 0.83, _PLOT_HEIGHT / height)))
    axes.set_xlabel(x_label, color=GREY, size=9)
    axes.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    figure.text(0.02, 1 - 0.2 / height, y_label, color=GREY, size=9)
    return figure, axes
