"""Rows of text, set as plain text, Markdown, LaTeX or CSV. Whatever a cell holds stays text in each."""

import re
import unicodedata
from collections.abc import Sequence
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
    """The first `labels` columns are set flush left, and the rest flush right."""

    header: list[str]
    rows: list[list[str]]
    labels: int = 1

    def without_empty_columns(self) -> "Grid":
        kept = [column for column in range(len(self.header)) if any(row[column] for row in self.rows)]
        header, *rows = ([row[column] for column in kept] for row in [self.header, *self.rows])
        return Grid(header, rows, sum(column < self.labels for column in kept))


Block = Grid | str  # A table or a paragraph.


def as_text(blocks: Sequence[Block]) -> str:
    def table(grid: Grid) -> str:
        header, *rows = _padded([[_one_line(cell) for cell in row] for row in [grid.header, *grid.rows]], grid.labels)
        return "\n".join("  ".join(row).rstrip() for row in [header, ["-" * _width(cell) for cell in header], *rows])

    return "\n\n".join(table(block) if isinstance(block, Grid) else block for block in blocks) + "\n"


def as_markdown(blocks: Sequence[Block]) -> str:
    def escaped(text: str) -> str:
        return _MARKDOWN.sub(r"\\\g<0>", _one_line(text))

    def paragraph(text: str) -> str:
        return re.sub(r"^(\d+(?=[.)] )|(?=[-+=]))", r"\1\\", escaped(text))  # Neither a list nor a rule.

    def table(grid: Grid) -> str:
        header, *rows = _padded([list(map(escaped, row)) for row in [grid.header, *grid.rows]], grid.labels)
        dashes = ["-" * max(_width(cell) - 1, 1) for cell in header]
        rule = [f":{line}" if column < grid.labels else f"{line}:" for column, line in enumerate(dashes)]
        return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])

    return "\n\n".join(table(block) if isinstance(block, Grid) else paragraph(block) for block in blocks) + "\n"


def as_latex(blocks: Sequence[Block]) -> str:
    """Plain `tabular`s, which need no package."""

    def escaped(text: str) -> str:
        return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(character, character) for character in _one_line(text)))

    def table(grid: Grid) -> str:
        cells = _padded([list(map(escaped, row)) for row in [grid.header, *grid.rows]], grid.labels)
        header, *rows = (" & ".join(row) + r" \\" for row in cells)
        columns = "l" * grid.labels + "r" * (len(grid.header) - grid.labels)
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]
        return "\n".join(lines)

    return "\n\n".join(table(block) if isinstance(block, Grid) else escaped(block) for block in blocks) + "\n"


def as_csv(grid: Grid) -> str:
    """For a spreadsheet, with each row on one line."""
    return "".join(spreadsheet_row(map(_one_line, row), ",") for row in [grid.header, *grid.rows])


def _padded(rows: list[list[str]], labels: int) -> list[list[str]]:
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def pad(cell: str, column: int) -> str:
        space = " " * (widths[column] - _width(cell))
        return cell + space if column < labels else space + cell

    return [[pad(cell, column) for column, cell in enumerate(row)] for row in rows]


def _width(text: str) -> int:
    """Columns on a terminal."""
    visible = (character for character in text if unicodedata.category(character) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in visible)


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text).strip()
