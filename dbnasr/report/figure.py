"""What every picture shares: figures that need no display or pyplot, their colours, and their files."""

import logging
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from dbnasr.support.atomic import atomic_file
from dbnasr.support.errors import UserError, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

DPI = 150
POINTS_PER_INCH = 72

INK = "#1c2430"
GREY = "#5b6675"
RULE = "#dde2e8"
SHADE = "#d3e1f0"
# After Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a4fb5")
# With no date in it, the same picture is the same bytes.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {},
    "svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]),
    "pdf": {"CreationDate": None},
}
_FILE_SETTINGS: Any = {
    "svg.hashsalt": "dbnasr",
    "svg.fonttype": "none",  # Text stays text: small, editable, and shown in any script that the viewer has a font for.
    "pdf.fonttype": 42,  # Publishers refuse matplotlib's default, Type 3.
}


def check_picture(path: Path) -> str:
    """The format that the file's name asks for. Call it before long work: it also needs matplotlib to be there."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _METADATA:
        raise UserError("is not the name of a picture", "End it in .png, .svg or .pdf.", path)
    require("matplotlib", "plot")
    return kind


def new_figure(width: float, height: float, automatic: bool = True) -> "Figure":
    """An empty figure, measured in inches. An `automatic` one lays itself out, which doubles the time to draw it."""
    require("matplotlib", "plot")
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained" if automatic else None)


def plain(axes: "Axes") -> "Axes":
    """The axes with a faint grid in place of their box."""
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(colors=GREY, labelsize=9, left=False)
    axes.grid(axis="y", color=RULE, linewidth=0.8)
    axes.set_axisbelow(True)
    return axes


def literal(text: str, max_length: int = 100) -> str:
    """A user's text as a label that shows it as it is: matplotlib reads what is between dollar signs as a formula."""
    text = re.sub("[\x00-\x1f\ufffe\uffff]", " ", text.encode(errors="replace").decode())  # XML cannot hold these.
    if len(text) > max_length:
        text = f"{text[: max_length - 1]}…"
    return text.replace("$", r"\$")


def text_width(text: str, size: float) -> float:
    """The width of a text in inches, at a size in points."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    with warnings.catch_warnings(action="ignore"):  # Missing characters are reported when the picture is written.
        width, _, _ = text_to_path.get_text_width_height_descent(text, FontProperties(size=size), ismath=False)
    return width / POINTS_PER_INCH


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a PNG, SVG or PDF file atomically."""
    kind = check_picture(path)
    with atomic_file(path) as file:
        problems = write_figure(figure, file, kind)
    for problem in problems:
        log.warning("%s: %s", path, problem)


def write_figure(figure: "Figure", file: BinaryIO, kind: str) -> list[str]:
    """Write the picture, and return what matplotlib had to say of it."""
    from matplotlib import rc_context

    with rc_context(_FILE_SETTINGS), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(file, format=kind, dpi=DPI, metadata=_METADATA[kind])
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))
    problems = [message for message in messages if "missing from" not in message]  # It names each missing character.
    lacks_characters = len(problems) < len(messages)
    if lacks_characters and kind != "svg":  # An SVG file is shown in the viewer's fonts.
        problems.append("the font lacks some characters, which show as boxes")
    return problems
