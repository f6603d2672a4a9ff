"""The lines of the tables, and the page that keeps them between markers."""

import math
import os
import platform
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import Cost

_FIGURES = ["row", "work", "measured"]
HEADERS = {
    "peers": ["row", "work", "peer", "peer, s", "dbnasr, s", "times faster", "runs", "equal work"],
    "one core and two": _FIGURES,
    "scale": _FIGURES,
}

Line = list[str]  # the cells after the row's name


class Agreement(NamedTuple):
    """What shows that both sides did the same work."""

    evidence: str
    holds: bool


def same_likelihood(ours: float, theirs: float) -> Agreement:
    """Per frame, of one model."""
    return Agreement(f"log-likelihood {theirs:.4f}, {ours:.4f}", abs(ours - theirs) <= 2e-4)


def like_optimum(ours: float, theirs: float) -> Agreement:
    """Per frame, of two models that were trained apart."""
    return Agreement(f"last log-likelihood {theirs:.2f}, {ours:.2f}", math.isclose(ours, theirs, rel_tol=0.02))


def compared(work: str, peer: str, costs: Sequence[Cost], agreement: Agreement | None) -> Line:
    """A line of the peers' table, from dbnasr's cost and, unless it is absent, the peer's."""
    if agreement is None:
        return [work, f"{peer} (absent)", "", rounded(costs[0].cpu), "", str(costs[0].runs), ""]
    ours, theirs = costs
    ratio = rounded(theirs.cpu / ours.cpu) if agreement.holds else "**unequal work**"
    return [
        work,
        peer,
        rounded(theirs.cpu),
        rounded(ours.cpu),
        ratio,
        f"{theirs.runs}, {ours.runs}",
        agreement.evidence,
    ]


def figure(work: str, measured: str) -> Line:
    """A line of the other tables."""
    return [work, measured]


def rounded(value: float) -> str:
    """To three significant digits, without an exponent."""
    digits = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{round(value, digits):,.{max(0, digits)}f}"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9
    return (
        f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}; "
        f"Python {platform.python_version()}, NumPy {version('numpy')}, numba {version('numba')}."
    )


def record(page: Path, table: str, row: str, lines: Sequence[Line], order: Sequence[str]) -> None:
    """Replace one row's lines. The other rows stay, unless another machine measured them."""
    text = page.read_text() if page.exists() else ""
    if _between(text, "machine") != machine():
        for name, content in {"machine": machine(), **dict.fromkeys(HEADERS, "")}.items():
            text = _with(text, name, content)
    header = HEADERS[table]
    old = [[cell.strip() for cell in line.split("|")[1:-1]] for line in _between(text, table).splitlines()[2:]]
    rows = [cells for cells in old if cells[0] != row and cells[0] in order]
    rows += [[row, *line] for line in lines]
    rows.sort(key=lambda cells: order.index(cells[0]))
    content = "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows])
    page.write_text(_with(text, table, content), encoding="utf-8")


def _markers(name: str) -> tuple[str, str]:
    return f"<!-- measured: {name} -->", f"<!-- end: {name} -->"


def _between(text: str, name: str) -> str:
    start, end = _markers(name)
    return text.partition(start)[2].partition(end)[0].strip()


def _with(text: str, name: str, content: str) -> str:
    start, end = _markers(name)
    if start not in text:
        text += f"\n{start}{end}\n"
    return f"{text.partition(start)[0]}{start}\n\n{content}\n\n{end}{text.partition(end)[2]}"
