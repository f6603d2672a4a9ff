"""RESULTS.md: what was found, the table, the claims, the method and the errors."""

from collections import defaultdict
from dataclasses import replace
from importlib.metadata import version

from dbnasr.experiments.compare.error_table import error_blocks, lopsided_errors
from dbnasr.experiments.compare.findings import opening
from dbnasr.experiments.compare.language import system_specs
from dbnasr.experiments.compare.layout import claims_of, headline_columns, published_figures, short_column, specs_of
from dbnasr.experiments.compare.method import method_paragraph, runs_and_folds
from dbnasr.experiments.compare.plan import Plan
from dbnasr.experiments.compare.task import Task
from dbnasr.scoring.grid import Block, Grid, as_markdown
from dbnasr.scoring.render import overview_grid
from dbnasr.scoring.statistics import LEVEL
from dbnasr.scoring.table import Table
from dbnasr.scoring.verdicts import caveats, claim_verdict, difference_texts, method, rate

_MEASURED = "Measured: both sides, and the 95% interval of their difference."


def results_page(plan: Plan, tasks: list[Task], table: Table) -> str:
    """Markdown. Only the plan's `about` keys may hold markup."""
    spec = plan.spec
    summary: list[Block] = []
    for group in _groups(tasks):
        summary += [opening(task, table) for task in group]
        summary.append(_overview(group, table, spec.accuracy))
    summary += [_key(tasks, table, spec.accuracy), *table.notes, *lopsided_errors(tasks, table), *caveats(table)]
    sections = [f"# {spec.title or 'Comparison'}\n", as_markdown(summary)]
    if table.claims:
        sections += ["## Claims\n", as_markdown([_claims(tasks, table, spec.accuracy), _MEASURED])]

    sections.append("## Method\n")
    if spec.about:
        sections.append(spec.about.strip() + "\n")
    descriptions = [f"- `{name}`: {system.about.strip()}\n" for name, system in specs_of(tasks).items() if system.about]
    if descriptions:
        sections.append("".join(descriptions))
    sections.append(as_markdown([method_paragraph(task) for task in tasks]))

    closing = f"Written by dbnasr {version('dbnasr')}."
    sections += ["## Errors\n", as_markdown([*error_blocks(tasks, table), closing])]
    return "\n".join(sections)


def _groups(tasks: list[Task]) -> list[list[Task]]:
    """The tasks of each table. One starts a new table if it has rivals, and so has the last table, but none of them."""
    groups: list[list[Task]] = []
    last_rivals: set[str] = set()
    for task in tasks:
        rivals = system_specs(task.spec).keys() - {task.baseline.name}
        if not groups or (rivals and last_rivals and rivals.isdisjoint(last_rivals)):
            groups.append([])
            last_rivals = set()
        groups[-1].append(task)
        last_rivals |= rivals
    return groups


def _overview(tasks: list[Task], table: Table, accuracy: bool) -> Grid:
    columns = [name for task in tasks for name in headline_columns(task)]
    rows = list(dict.fromkeys(place.system for task in tasks for place in task.places()))
    systems = [name for name in table.systems if name in rows]
    published = published_figures(tasks)
    grid = overview_grid(replace(table, systems=systems, conditions=columns, published=published), accuracy)
    if len(tasks) == 1:  # A task that stands alone need not be named.
        grid.header = [short_column(tasks[0], name) for name in grid.header]
    return grid


def _key(tasks: list[Task], table: Table, accuracy: bool) -> str:
    measure = "Word accuracy" if accuracy else "WER"
    sentences = [f"{measure} in percent.", *runs_and_folds(tasks)]
    if table.against_baseline:
        marks = f"(+) is better and (-) worse than {table.baseline}"
        if table.matched:
            marks += ", or than a baseline of the system's own size where that does better"
        units = method(table.results.values(), table.by)
        sentences.append(f"{marks}, at p below {LEVEL} {units}, with Holm's correction.")
    if table.means:
        sentences.append("The columns that a mean pools are under Errors.")
    return " ".join(sentences)


def _claims(tasks: list[Task], table: Table, accuracy: bool) -> Grid:
    """A row for each test. A claim's sentence and its published figures stand beside its first."""
    rows_by_claim: dict[tuple[str, str], list[list[str]]] = defaultdict(list)
    for task in tasks:
        task_name = task.name if len(tasks) > 1 else ""
        for spec, claim in claims_of(task):
            for test in table.claims[claim]:
                sides = " against ".join(rate(wer, accuracy) for wer in test.wers)
                _, interval = difference_texts(test, accuracy)
                case = ", ".join(filter(None, [task_name, test.case]))
                measured = f"{case}: {sides} ({interval})" if case else f"{sides} ({interval})"
                rows_by_claim[spec.claim, spec.published or ""].append([measured, claim_verdict(claim, test)])
    rows = []
    for heading, (first, *others) in rows_by_claim.items():
        rows.append([*heading, *first])
        rows += [["", "", *row] for row in others]
    return Grid(["Claim", "Published", "Measured", "Verdict"], rows, labels=4).without_empty_columns()
