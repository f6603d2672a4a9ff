"""A table of results, set out for people."""

import json
from itertools import chain

from dbnasr.scoring.grid import Block, Grid, as_csv, as_latex, as_markdown, as_text
from dbnasr.scoring.pairing import PairedTest, Place
from dbnasr.scoring.records import flat_grid, table_record
from dbnasr.scoring.statistics import LEVEL
from dbnasr.scoring.table import Table
from dbnasr.scoring.verdicts import (
    caveats,
    claim_sentences,
    difference_texts,
    method,
    p_text,
    rate,
    rate_range,
    verdict,
    verdict_sentences,
)

_MARKS = {"better": "(+)", "worse": "(-)"}
_CHANGE = ["Difference", "95% interval", "Speakers better", "worse"]


def render_table(
    table: Table, form: str = "text", accuracy: bool = False, brief: bool = False, verdicts: bool = False
) -> str:
    """The table as text, markdown, latex, csv or json. The last two always hold everything, unrounded.

    With `verdicts`, the others end with a sentence for each result that was tested against the baseline.
    """
    if form == "json":
        return json.dumps(table_record(table), indent=2, ensure_ascii=False) + "\n"
    if form == "csv":
        return as_csv(flat_grid(table))
    blocks = table_blocks(table, accuracy, brief)
    if verdicts:
        blocks += verdict_sentences(table, accuracy).values()
    return render_blocks(blocks, form)


def render_blocks(blocks: list[Block], form: str) -> str:
    return {"text": as_text, "markdown": as_markdown, "latex": as_latex}[form](blocks)


def table_blocks(table: Table, accuracy: bool = False, brief: bool = False) -> list[Block]:
    """The notes; for several conditions an overview; the claims; unless `brief`, each result; pairs; caveats."""
    blocks: list[Block] = [*table.notes]
    several = len(table.conditions) > 1
    if several:
        blocks += [overview_grid(table, accuracy), overview_key(table, accuracy)]
    blocks += claim_sentences(table, accuracy)
    if not (several and brief):
        blocks += [detail_grid(table, accuracy), detail_key(table)]
        if table.against_baseline:
            blocks.append(difference_grid(table, accuracy))
    if table.comparisons:
        blocks.append(comparison_grid(table, accuracy))
    return [*blocks, *caveats(table)]


def overview_grid(table: Table, accuracy: bool = False) -> Grid:
    """A row for each system and a column for each condition."""
    header = ["System"]
    for condition in table.conditions:
        header += [condition or _measure(accuracy), "(published)"]
    rows = []
    for system in table.systems:
        row = [system]
        sizes = []
        for condition in table.conditions:
            place = Place(system, condition)
            result = table.results.get(place)
            row.append(mark(table, place) + rate(result.wer, accuracy) if result else "")
            row.append(table.published.get(place, "") if condition else "")
            if result and result.parameters:
                sizes.append(result.parameters)
        rows.append([*row, table.published.get(Place(system), ""), _size_range(sizes)])
    return Grid([*header, "Published", "Parameters"], rows).without_empty_columns()


def _size_range(sizes: list[int]) -> str:
    if not sizes:
        return ""
    return " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))


def detail_grid(table: Table, accuracy: bool = False) -> Grid:
    """A row for each result."""
    rows = []
    for place, result in table.results.items():
        counts = result.score.counts
        figure = rate(counts.wer, accuracy)
        interval = rate_range(table.intervals[place], accuracy)
        runs = f"{len(result.runs)}: {rate_range(result.run_wers, accuracy)}" if len(result.runs) > 1 else ""
        size = "" if result.parameters is None else f"{result.parameters:,}"
        test = table.against_baseline.get(place)
        p_value = p_text(test) if test else ""
        published = table.published_figure(place) if len(table.conditions) == 1 else None
        rows.append([*place, figure, f"{counts.errors}/{counts.words}", interval, runs, size, p_value, published or ""])
    header = ["System", "Condition", _measure(accuracy), "Errors/words", "95% interval", "Runs", "Parameters", "p"]
    return Grid([*header, "Published"], rows, labels=2).without_empty_columns()


def difference_grid(table: Table, accuracy: bool = False) -> Grid:
    """A row for each test against the baseline."""
    rows = [[*place, test.other.system, *_change(test, accuracy)] for place, test in table.against_baseline.items()]
    return Grid(["System", "Condition", "Against", *_CHANGE], rows, labels=3).without_empty_columns()


def comparison_grid(table: Table, accuracy: bool = False) -> Grid:
    """A row for each paired test that was asked for by name."""
    rows = []
    for test in chain.from_iterable(table.comparisons.values()):
        rates = (rate(wer, accuracy) for wer in test.wers)
        rows.append([str(test.place), str(test.other), *rates, *_change(test, accuracy), p_text(test)])
    header = ["First", "Second", f"{_measure(accuracy)}, first", "second", *_CHANGE, "p"]
    return Grid(header, rows, labels=2).without_empty_columns()


def _change(test: PairedTest, accuracy: bool) -> list[str]:
    speakers = ("" if count is None else str(count) for count in (test.difference.better, test.difference.worse))
    return [*difference_texts(test, accuracy), *speakers]


def overview_key(table: Table, accuracy: bool) -> str:
    parts = ["Word accuracy in percent." if accuracy else "WER in percent."]
    parts += [f"The column {name} pools {', '.join(conditions)}." for name, conditions in table.means.items()]
    if table.against_baseline:
        marks = f"{_MARKS['better']} is better and {_MARKS['worse']} worse than {_baseline(table)}"
        parts.append(f"{marks}, at p below {LEVEL} {method(table.results.values(), table.by)}{_correction(table)}.")
    return " ".join(parts)


def detail_key(table: Table) -> str:
    parts = [f"Intervals are {method(table.results.values(), table.by)}."]
    if any(len(result.runs) > 1 for result in table.results.values()):
        parts.append("Runs gives their number and range; a rate is their mean, and counts are their sums.")
    if table.against_baseline:
        parts.append(f"p: paired test against {_baseline(table)}{_correction(table)}.")
    return " ".join(parts)


def _correction(table: Table) -> str:
    count = len(table.against_baseline)
    return f", with Holm's correction for {count} tests" if count > 1 else ""


def _baseline(table: Table) -> str:
    """Its name, and which of its conditions stand in for those that it lacks."""
    remarks = []
    for test in table.against_baseline.values():
        if test.other.condition != test.place.condition:
            remarks.append(f"its {test.other.condition or 'one'} result serves for {test.place.condition}")
    if table.matched:
        remarks.append("for a larger system, the better of it and the baseline of that size")
    if not remarks:
        return table.baseline
    return f"{table.baseline} ({'; '.join(dict.fromkeys(remarks))})"


def mark(table: Table, place: Place) -> str:
    """The sign of a significant difference. It stands before the figure, so that a column's digits stay aligned."""
    test = table.against_baseline.get(place)
    return f"{_MARKS[verdict(test)]} " if test and verdict(test) in _MARKS else ""


def _measure(accuracy: bool) -> str:
    return "Accuracy %" if accuracy else "WER %"
