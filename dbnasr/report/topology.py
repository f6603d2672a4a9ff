"""A topology drawn as two time slices."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Function, Ref
from dbnasr.report import details
from dbnasr.report.figure import COLOURS, GREY, INK, RULE, SHADE, literal, new_figure, text_width
from dbnasr.report.slices import NODE_HEIGHT, ROW_PITCH, Arrow, lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LONGEST_NAME = 28  # characters

# Sizes of type, in points.
_NAME_SIZE = 10.5
_DETAIL_SIZE = 7.5

# Lengths, in inches.
_MIN_NODE_WIDTH = 0.9
_NODE_PADDING = 0.3
_SECOND_OUTLINE = 0.035  # inside the first
_MARGIN = 0.2
_CARD_INSET = 0.11
_HEADING_HEIGHT = 0.5
_LEGEND_HEIGHT = 0.5
_SWATCH_WIDTH = 0.22
_SWATCH_HEIGHT = 0.14
_SWATCH_GAP = 0.06  # before its word
_ENTRY_GAP = 0.15  # between the legend's entries


class NodeStyle(NamedTuple):
    continuous: bool = False  # round, not square
    observed: bool = False  # shaded
    fixed: bool = False  # with a double outline


# But for the first, an entry is named after a field of `NodeStyle`, and is shown if any node has it.
_LEGEND = {
    "discrete": NodeStyle(),
    "continuous": NodeStyle(continuous=True),
    "observed": NodeStyle(observed=True),
    "fixed": NodeStyle(fixed=True),
}


def topology_figure(topology: Topology, hide: Collection[str] = (), model: Model | None = None) -> "Figure":
    """The previous frame and this one, on a white card, so that the picture reads on a page of any colour."""
    figure = new_figure(1, 1, automatic=False)
    labels = {name: literal(name, _LONGEST_NAME) for name in topology.variables}
    sizes = details.sizes(topology, model)
    styles = {name: _node_style(topology, name, hide) for name in topology.variables}

    text_widths = [text_width(label, _NAME_SIZE) for label in labels.values()]
    text_widths += [text_width(size, _DETAIL_SIZE) for size in sizes.values()]
    slices = lay_out(topology, max(max(text_widths) + _NODE_PADDING, _MIN_NODE_WIDTH))
    entry_widths = _legend_entries(styles.values())
    legend_width = sum(entry_widths.values()) - _ENTRY_GAP

    half_width = max(slices.reach, legend_width / 2) + _MARGIN
    top = -NODE_HEIGHT / 2 - _HEADING_HEIGHT
    bottom = (len(labels) - 1) * ROW_PITCH + NODE_HEIGHT / 2 + _LEGEND_HEIGHT
    axes = _card(figure, half_width, top, bottom)

    for node, (x, y) in slices.centres.items():
        _draw_node(axes, x, y, slices.width, NODE_HEIGHT, styles[node.name])
        axes.text(x, y - 0.01, labels[node.name], size=_NAME_SIZE, color=INK, ha="center")
        axes.text(x, y + 0.14, sizes[node.name], size=_DETAIL_SIZE, color=GREY, ha="center")
        if y == 0:
            heading = "t − 1" if node.previous else "t"
            axes.text(x, -NODE_HEIGHT / 2 - 0.16, heading, size=_NAME_SIZE, color=GREY, ha="center", style="italic")
    for arrow in slices.arrows:
        switch = getattr(topology.variables[arrow.child.name], "switch", None)
        _draw_arrow(axes, arrow, is_switch=arrow.parent == Ref(str(switch), arrow.child.lag))
    _draw_legend(axes, entry_widths, -legend_width / 2, bottom - 0.22)
    return figure


def _node_style(topology: Topology, name: str, hide: Collection[str]) -> NodeStyle:
    return NodeStyle(
        continuous=name not in topology.finite,
        observed=name in topology.observables and name not in hide,
        fixed=isinstance(topology.variables[name], Function),
    )


def _legend_entries(styles: Collection[NodeStyle]) -> dict[str, float]:
    """The entries that nodes of these styles need, each with its width."""
    widths = {}
    for entry in _LEGEND:
        if entry == "discrete" or any(getattr(style, entry) for style in styles):
            widths[entry] = _SWATCH_WIDTH + _SWATCH_GAP + text_width(entry, _DETAIL_SIZE) + _ENTRY_GAP
    return widths


def _card(figure: "Figure", half_width: float, top: float, bottom: float) -> "Axes":
    """Size the figure, and fill it with a white card on axes that are measured in inches."""
    from matplotlib.patches import FancyBboxPatch

    figure.set_size_inches(2 * half_width, bottom - top)
    figure.set_facecolor("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-half_width, half_width), ylim=(bottom, top))
    axes.set_axis_off()
    corner = (-half_width + _CARD_INSET, top + _CARD_INSET)
    width = 2 * half_width - 2 * _CARD_INSET
    height = bottom - top - 2 * _CARD_INSET
    card = FancyBboxPatch(corner, width, height, "round,pad=0.1", facecolor="white", edgecolor=RULE, clip_on=False)
    axes.add_artist(card)
    return axes


def _draw_legend(axes: "Axes", entry_widths: dict[str, float], left: float, y: float) -> None:
    for entry, width in entry_widths.items():
        _draw_node(axes, left + _SWATCH_WIDTH / 2, y, _SWATCH_WIDTH, _SWATCH_HEIGHT, _LEGEND[entry], line_width=0.7)
        axes.text(left + _SWATCH_WIDTH + _SWATCH_GAP, y + 0.037, entry, size=_DETAIL_SIZE, color=GREY)
        left += width


def _draw_node(
    axes: "Axes", x: float, y: float, width: float, height: float, style: NodeStyle, line_width: float = 1.1
) -> None:
    """A node's outline and shade, centred on (x, y)."""
    from matplotlib.patches import PathPatch, Rectangle
    from matplotlib.path import Path

    paint: dict[str, Any] = {"facecolor": SHADE if style.observed else "white", "edgecolor": INK, "clip_on": False}

    def draw_box(inset: float, box_line_width: float) -> None:
        corner = (x - width / 2 + inset, y - height / 2 + inset)
        axes.add_artist(Rectangle(corner, width - 2 * inset, height - 2 * inset, linewidth=box_line_width, **paint))

    if style.continuous:
        half_circle = np.asarray(Path.arc(-90, 90, 2).vertices) * height / 2
        right_side = np.add(half_circle, ((width - height) / 2, 0))
        vertices = np.vstack([right_side, -right_side, right_side[:1]]) + np.array([x, y])
        curve = [Path.CURVE4] * (len(right_side) - 1)
        codes = [Path.MOVETO, *curve, Path.LINETO, *curve, Path.CLOSEPOLY]
        axes.add_artist(PathPatch(Path(vertices, codes), linewidth=line_width, **paint))
        return
    draw_box(0, line_width)
    if style.fixed:
        draw_box(_SECOND_OUTLINE, 0.6)


def _draw_arrow(axes: "Axes", arrow: Arrow, is_switch: bool) -> None:
    """Black within a slice, and blue from one slice to the next. A switch's is dashed, and longer lags are written."""
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    path = Path(arrow.points, [Path.MOVETO, Path.CURVE4, Path.CURVE4, Path.CURVE4])
    colour = INK if arrow.parent.previous == arrow.child.previous else COLOURS[0]
    head = "-|>,head_length=5.5,head_width=2.2"
    line = (0, (3, 2)) if is_switch else "solid"
    axes.add_artist(FancyArrowPatch(path=path, arrowstyle=head, color=colour, lw=1.1, ls=line, clip_on=False))
    if max(arrow.lags) > 1:
        x, y = arrow.points.mean(axis=0)
        axes.text(x, y - 0.06, ", ".join(f"−{lag}" for lag in arrow.lags), size=_DETAIL_SIZE, color=colour, ha="center")
