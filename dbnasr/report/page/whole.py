"""The page as a whole."""

import logging
from importlib.metadata import version
from pathlib import Path

from dbnasr.report.details import counted
from dbnasr.report.page.markup import HtmlContent, Markup, tag
from dbnasr.report.page.mistakes import mistakes
from dbnasr.report.page.noise import noise_charts
from dbnasr.report.page.results import result_tables, system_anchor
from dbnasr.report.page.systems import describe, read_systems
from dbnasr.scoring.experiment import rare_garbage_collection
from dbnasr.scoring.table import Table
from dbnasr.support.atomic import atomic_file
from dbnasr.support.errors import UserError, require
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs

log = logging.getLogger(__name__)

# The browser itself then refuses scripts and requests.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(experiment: Path, output: Path, table: Table, *, accuracy: bool = False, brief: bool = False) -> None:
    """Write the page. Without matplotlib it has no pictures, and a warning says how to get them."""
    check_outputs([output], kind=Kind.REPORT)
    with rare_garbage_collection():
        page = _page(experiment, table, accuracy, brief, _can_draw())
    with atomic_file(output, Kind.REPORT) as file:
        file.write(f"<!DOCTYPE html>\n{page}\n".encode(errors="replace"))
    log.info("The report is %s", output)


def _can_draw() -> bool:
    try:
        require("matplotlib", "plot")
    except UserError as error:
        log.warning("The report has no pictures: %s", error)
        return False
    return True


def _page(experiment: Path, table: Table, accuracy: bool, brief: bool, pictures: bool) -> Markup:
    sections: dict[str, HtmlContent] = {"Results": result_tables(table, accuracy, brief)}
    charts = list(noise_charts(table, accuracy)) if pictures else []
    if charts:
        sections["Noise"] = tag("div.columns.charts", charts)
    articles = []
    for name, system in read_systems(experiment, table).items():
        parts: list[HtmlContent] = [tag("h3", name), describe(system, pictures), mistakes(table, name)]
        articles.append(tag("article", parts, id=system_anchor(table, name)))
    sections["Systems"] = articles

    title = experiment.resolve().name
    facts = [counted(len(table.systems), "system")]
    conditions = len(table.conditions) - len(table.means)
    if conditions > 1:
        facts.append(counted(conditions, "condition"))
    facts.append(f"report by dbnasr {version('dbnasr')}")
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", f"{title} · dbnasr report"),
        tag("style", Markup(Path(__file__).with_name("style.css").read_text(encoding="utf-8"))),
    ]
    body = [
        tag("h1", title),
        tag("p.key", " · ".join(facts)),
        tag("nav", (tag("a", name, href=f"#{name.lower()}") for name in sections)),
        [tag("p.note", note) for note in table.notes],
        [tag("section", tag("h2", name), content, id=name.lower()) for name, content in sections.items()],
    ]
    return tag("html", tag("head", head), tag("body", body), lang="en")
