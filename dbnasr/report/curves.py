"""The report's charts: errors against the SNR, and the likelihood against the iteration."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from dbnasr.model.model import Iteration
from dbnasr.report.figure import COLOURS, GREY, INK, literal, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "os^Dv<>"  # They tell the lines apart on a black-and-white printer.
_WIDTH, _HEIGHT, _LEGEND_LINE = 4.0, 2.9, 0.19  # inches: legible across a phone


def snr_figure(
    ticks: Sequence[str], lines: Mapping[str, Sequence[float]], baseline: str, label: str, limits: tuple[float, float]
) -> "Figure":
    """A line for each system, with a value or NaN at each of the `ticks`. The baseline's is black and dashed."""
    columns = 2 if max(map(len, lines)) <= 20 else 1
    figure, axes = _chart("SNR (dB)", label, -(-len(lines) // columns))
    handles = []
    for index, (system, values) in enumerate(sorted(lines.items(), key=lambda item: item[0] != baseline)):
        turn = (index - (baseline in lines)) % len(COLOURS)
        style = ("x--", INK) if system == baseline else (f"{_MARKERS[turn]}-", COLOURS[turn])
        (line,) = axes.plot(values, style[0], color=style[1], linewidth=1.4, markersize=4, clip_on=False)
        line.set_zorder(3 if system == baseline else 2)
        handles.append((line, literal(system, 44)))
    axes.set_xticks(range(len(ticks)), [literal(tick).replace("-", "−") for tick in ticks])
    axes.set_ylim(*limits)
    figure.legend(*zip(*handles, strict=True), loc="lower center", ncols=columns, frameon=False, fontsize=8.5)
    return figure


def learning_figure(histories: Sequence[Sequence[Iteration]]) -> "Figure":
    """A line for each model, which changes colour where the mixtures grow, or where a stage of training starts."""
    from matplotlib.ticker import MaxNLocator

    def phase(step: Iteration) -> int | str:
        return step.stage or step.mixtures

    everything = [step for history in histories for step in history]
    counts = sorted({step.mixtures for step in everything if not step.stage})
    stages = list(dict.fromkeys(step.stage for step in everything if step.stage))
    sizes: list[int | str] = [*counts, *stages]
    columns = 2 if stages else 6
    figure, axes = _chart("EM iteration", "Log-likelihood per frame", -(-len(sizes) // columns) * (len(sizes) > 1))
    handles = {}
    for history in histories:
        for size, group in groupby(enumerate(history, 1), lambda item: phase(item[1])):
            steps, values = zip(*((number, step.log_likelihood) for number, step in group), strict=True)
            colour = COLOURS[sizes.index(size) % len(COLOURS)]
            marker = "." if len(histories) == 1 or len(steps) == 1 else ""
            (handles[size],) = axes.plot(steps, values, marker=marker, color=colour, linewidth=1.2, markersize=5)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.ticklabel_format(axis="y", useOffset=False)
    if len(sizes) > 1:
        names = [*map(str, counts[:-1]), *(f"{count} Gaussians" for count in counts[-1:]), *stages]
        spacing = {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 1.0}
        lines = [handles[size] for size in sizes]
        figure.legend(lines, names, loc="lower center", ncols=columns, frameon=False, fontsize=8.5, **spacing)
    return figure


def _chart(across: str, up: str, legend_lines: int) -> tuple["Figure", "Axes"]:
    below = 0.5 + legend_lines * _LEGEND_LINE + 0.1 * bool(legend_lines)
    height = _HEIGHT + below - 0.5
    figure = new_figure(_WIDTH, height, automatic=False)
    axes = plain(figure.add_axes((0.14, below / height, 0.83, (_HEIGHT - 0.85) / height)))
    axes.set_xlabel(across, color=GREY, size=9)
    axes.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    figure.text(0.02, 1 - 0.2 / height, up, color=GREY, size=9)
    return figure, axes
