"""HTML built so that a plain string is always text."""

import base64
import html
import io
from collections.abc import Iterable
from typing import TYPE_CHECKING

from dbnasr.report.figure import write_figure
from dbnasr.scoring.grid import Grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VOID = {"img", "meta", "wbr"}
_PIXELS_PER_INCH = 96


class Markup(str):
    """Finished HTML. Only `tag` makes it of a user's text."""


HtmlContent = str | Iterable["HtmlContent"] | None


def tag(name: str, /, *content: HtmlContent, **attributes: str | int | bool) -> Markup:
    """An element, named like `td` or, with classes, `td.best.wide`. A false attribute is left out."""
    name, *classes = name.split(".")
    start = name
    for key, value in {"class": " ".join(filter(None, classes)), **attributes}.items():
        if value:
            start += f' {key.replace("_", "-")}="{html.escape(str(value))}"'
    if name in _VOID:
        return Markup(f"<{start}>")
    return Markup(f"<{start}>{_joined(content)}</{name}>")


def _joined(content: HtmlContent) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Markup) else html.escape(content, quote=False)
    return "".join(map(_joined, content or ()))


def folded(summary: HtmlContent, *content: HtmlContent, unfolded: bool = False) -> Markup:
    return tag("details", tag("summary", summary), content, open=unfolded)


def table(header: Iterable[Markup], rows: Iterable[HtmlContent], kind: str = "") -> Markup:
    """A table of finished cells. One that is wider than the page scrolls by itself."""
    body = tag("tbody", (tag("tr", row) for row in rows))
    return tag("div.scroll", tag(f"table.{kind}", tag("thead", tag("tr", header)), body))


def cells(name: str, row: Iterable[HtmlContent], labels: int) -> list[Markup]:
    """The first `labels` cells are set flush left."""
    return [tag(f"{name}.label" if column < labels else name, cell) for column, cell in enumerate(row)]


def grid_table(grid: Grid) -> Markup:
    header = cells("th", grid.header, grid.labels)
    return table(header, [cells("td", row, grid.labels) for row in grid.rows])


def bar(value: float, full_scale: float, interval: tuple[float, float] | None = None) -> Markup:
    """A bar from 0 to `value` on a scale that ends at `full_scale`, with whiskers."""
    scale = 100 / (full_scale or 1)
    parts = [tag("i", style=f"width:{max(value, 0) * scale:.1f}%")]
    if interval:
        low, high = (max(end, 0) * scale for end in interval)
        parts.append(tag("b", style=f"left:{low:.1f}%;width:{high - low:.1f}%"))
    return tag("td.bar", tag("div", parts))


def picture(figure: "Figure", description: str) -> Markup:
    """The figure as an image inside the page."""
    content = io.BytesIO()
    write_figure(figure, content, "svg")
    width, height = (round(side * _PIXELS_PER_INCH) for side in figure.get_size_inches())
    source = f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}"
    return tag("img", src=source, alt=description, width=width, height=height)
