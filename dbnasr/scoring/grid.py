"""Rows of text, set as plain text, Markdown, LaTeX or CSV. Whatever a cell holds stays text in each."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dbnasr.support.spreadsheets import spreadsheet_row

# What can be markup anywhere in a line. An underscore inside a word never is, nor `<` before a digit.
_MARKDOWN = re.compile(r"[\\`*\[\]|~$&#>]|<(?!0\.\d+$)|(?<![^\W_])_|_(?![^\W_])")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # A row's first bracket or star would be taken as an argument of the line break before it.
    "]": "{]}",
    "*": "{*}",
}


@dataclass
class Grid:
    """A table of text. The first `labels` columns are set flush left, and the rest flush right."""

    header: list[str]
    rows: list[list[str]]
    labels: int = 1

    def without_empty_columns(self) -> "Grid":
        kept = [column for column in range(len(self.header)) if any(row[column] for row in self.rows)]
        header = [self.header[column] for column in kept]
        rows = [[row[column] for column in kept] for row in self.rows]
        kept_labels = [column for column in kept if column < self.labels]
        return Grid(header, rows, len(kept_labels))


Block = Grid | str  # A table or a paragraph.


def as_text(blocks: Sequence[Block]) -> str:
    return _document(blocks, _text_table, str)


def as_markdown(blocks: Sequence[Block]) -> str:
    return _document(blocks, _markdown_table, _markdown_paragraph)


def as_latex(blocks: Sequence[Block]) -> str:
    """Plain `tabular`s, which need no package."""
    return _document(blocks, _latex_table, _latex_escaped)


def as_csv(grid: Grid) -> str:
    """For a spreadsheet, with each row on one line."""
    return "".join(spreadsheet_row(map(_one_line, row), ",") for row in [grid.header, *grid.rows])


def _document(blocks: Sequence[Block], table: Callable[[Grid], str], paragraph: Callable[[str], str]) -> str:
    texts = [table(block) if isinstance(block, Grid) else paragraph(block) for block in blocks]
    return "\n\n".join(texts) + "\n"


def _text_table(grid: Grid) -> str:
    header, *rows = _padded_cells(grid, _one_line)
    rule = ["-" * _width(cell) for cell in header]
    return "\n".join("  ".join(row).rstrip() for row in [header, rule, *rows])


def _markdown_table(grid: Grid) -> str:
    header, *rows = _padded_cells(grid, _markdown_escaped)
    rule = []
    for column, cell in enumerate(header):
        dashes = "-" * max(_width(cell) - 1, 1)
        rule.append(f":{dashes}" if column < grid.labels else f"{dashes}:")
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])


def _markdown_paragraph(text: str) -> str:
    """Its start is escaped too, if it would begin a list or a rule."""
    return re.sub(r"^(\d+(?=[.)] )|(?=[-+=]))", r"\1\\", _markdown_escaped(text))


def _markdown_escaped(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", _one_line(text))


def _latex_table(grid: Grid) -> str:
    header, *rows = (" & ".join(row) + r" \\" for row in _padded_cells(grid, _latex_escaped))
    columns = "l" * grid.labels + "r" * (len(grid.header) - grid.labels)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]
    return "\n".join(lines)


def _latex_escaped(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in _one_line(text))
    return re.sub("-(?=-)", "-{}", escaped)  # Two hyphens would make a dash.


def _padded_cells(grid: Grid, escape: Callable[[str], str]) -> list[list[str]]:
    """The header and the rows, with each cell escaped and as wide as its column."""
    rows = [list(map(escape, row)) for row in [grid.header, *grid.rows]]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        for column, cell in enumerate(row):
            space = " " * (widths[column] - _width(cell))
            row[column] = cell + space if column < grid.labels else space + cell
    return rows


def _width(text: str) -> int:
    """How many columns the text takes on a terminal."""
    visible = (character for character in text if unicodedata.category(character) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in visible)


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text).strip()
