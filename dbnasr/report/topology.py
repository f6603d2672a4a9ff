"""A topology drawn as two time slices."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.report.details import sizes
from dbnasr.report.figure import COLOURS, GREY, INK, RULE, SHADE, literal, new_figure, text_width
from dbnasr.report.slices import HEIGHT, PITCH, Arrow, lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAME, _DETAIL = 10.5, 7.5  # points
_LONGEST_NAME = 28
_MARGIN, _HEADING, _KEY = 0.2, 0.5, 0.5  # inches
_SWATCH, _KEY_GAP = (0.22, 0.14), 0.15


class Look(NamedTuple):
    continuous: bool = False  # round, not square
    observed: bool = False  # shaded
    fixed: bool = False  # with a double outline


_KEYS = {
    "discrete": Look(),
    "continuous": Look(continuous=True),
    "observed": Look(observed=True),
    "fixed": Look(fixed=True),
}


def topology_figure(topology: Topology, hide: Collection[str] = (), model: Model | None = None) -> "Figure":
    """The previous frame and this one, on a white card, so that the picture reads on a page of any colour."""
    figure = new_figure(1, 1, automatic=False)
    from matplotlib.patches import FancyBboxPatch

    labels = {name: (literal(name, _LONGEST_NAME), size) for name, size in sizes(topology, model).items()}
    looks = {
        name: Look(
            continuous=name not in topology.finite,
            observed=name in topology.observables and name not in hide,
            fixed=name in topology.positional and name not in topology.chains,
        )
        for name in labels
    }
    widest = max(max(text_width(name, _NAME), text_width(size, _DETAIL)) for name, size in labels.values())
    slices = lay_out(topology, max(widest + 0.3, 0.9))
    keys = [key for key in _KEYS if key == "discrete" or any(getattr(look, key) for look in looks.values())]
    key_widths = [_SWATCH[0] + 0.06 + text_width(key, _DETAIL) + _KEY_GAP for key in keys]

    half = max(slices.reach, (sum(key_widths) - _KEY_GAP) / 2) + _MARGIN
    top, bottom = -HEIGHT / 2 - _HEADING, (len(labels) - 1) * PITCH + HEIGHT / 2 + _KEY
    figure.set_size_inches(2 * half, bottom - top)
    figure.set_facecolor("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-half, half), ylim=(bottom, top))
    axes.set_axis_off()
    card = (-half + 0.11, top + 0.11), 2 * half - 0.22, bottom - top - 0.22
    axes.add_artist(FancyBboxPatch(*card, "round,pad=0.1", facecolor="white", edgecolor=RULE, clip_on=False))

    for ref, (x, y) in slices.centres.items():
        name, size = labels[ref.name]
        _node(axes, x, y, slices.width, HEIGHT, looks[ref.name])
        axes.text(x, y - 0.01, name, size=_NAME, color=INK, ha="center")
        axes.text(x, y + 0.14, size, size=_DETAIL, color=GREY, ha="center")
        if y == 0:
            heading = "t − 1" if ref.previous else "t"
            axes.text(x, -HEIGHT / 2 - 0.16, heading, size=_NAME, color=GREY, ha="center", style="italic")
    for arrow in slices.arrows:
        _arrow(axes, arrow)
    x, y = -(sum(key_widths) - _KEY_GAP) / 2, bottom - 0.22
    for key, width in zip(keys, key_widths, strict=True):
        _node(axes, x + _SWATCH[0] / 2, y, *_SWATCH, _KEYS[key], line=0.7)
        axes.text(x + _SWATCH[0] + 0.06, y + 0.037, key, size=_DETAIL, color=GREY)
        x += width
    return figure


def _node(axes: "Axes", x: float, y: float, width: float, height: float, look: Look, line: float = 1.1) -> None:
    from matplotlib.patches import PathPatch, Rectangle
    from matplotlib.path import Path

    style: dict[str, Any] = {
        "facecolor": SHADE if look.observed else "white",
        "edgecolor": INK,
        "linewidth": line,
        "clip_on": False,
    }
    if look.continuous:
        right = np.asarray(Path.arc(-90, 90, 2).vertices) * height / 2 + ((width - height) / 2, 0)
        side = [Path.CURVE4] * (len(right) - 1)
        codes = [Path.MOVETO, *side, Path.LINETO, *side, Path.CLOSEPOLY]
        axes.add_artist(PathPatch(Path(np.vstack([right, -right, right[:1]]) + np.array([x, y]), codes), **style))
        return
    for inset in (0, 0.035)[: 1 + look.fixed]:
        corner = x - width / 2 + inset, y - height / 2 + inset
        axes.add_artist(Rectangle(corner, width - 2 * inset, height - 2 * inset, **style))
        style["linewidth"] = 0.6


def _arrow(axes: "Axes", arrow: Arrow) -> None:
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    path = Path(arrow.points, [Path.MOVETO, *[Path.CURVE4] * 3])
    colour = INK if arrow.parent.previous == arrow.child.previous else COLOURS[0]
    style = "-|>,head_length=5.5,head_width=2.2"
    axes.add_artist(FancyArrowPatch(path=path, arrowstyle=style, color=colour, linewidth=1.1, clip_on=False))
