"""A table of results, set out for people and for programs."""

import json
from collections.abc import Iterable
from itertools import chain
from typing import Any

from dbnasr.scoring.grid import Block, Grid, as_csv, as_latex, as_markdown, as_text
from dbnasr.scoring.statistics import LEVEL
from dbnasr.scoring.summary import totals
from dbnasr.scoring.table import PairedTest, Place, Table
from dbnasr.scoring.verdicts import (
    caveats,
    claim_sentences,
    claim_verdict,
    difference_texts,
    method,
    p_text,
    rate,
    verdict,
    verdict_sentences,
)

_MARKS = {"better": "(+)", "worse": "(-)"}
_CHANGE = ["Difference", "95% interval", "Speakers better", "worse"]
_TEST_KEYS = [
    *("p", "p_holm", "difference", "difference_interval", "detectable"),
    *("speakers_better", "speakers_worse", "verdict"),
]


def render_table(
    table: Table, form: str = "text", accuracy: bool = False, brief: bool = False, verdicts: bool = False
) -> str:
    """The table as text, markdown, latex, csv or json. The last two always hold everything, unrounded.

    With `verdicts`, the others end with a sentence for each result that was tested against the baseline.
    """
    if form == "json":
        return json.dumps(table_record(table), indent=2, ensure_ascii=False) + "\n"
    if form == "csv":
        return as_csv(_flat_grid(table))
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
        places = [Place(system, condition) for condition in table.conditions]
        for place in places:
            result = table.results.get(place)
            measured = mark(table, place) + rate(result.wer, accuracy) if result else ""
            row += [measured, table.published.get(place, "") if place.condition else ""]
        sizes = [size for place in places if place in table.results and (size := table.results[place].parameters)]
        span = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)})) if sizes else ""
        rows.append([*row, table.published.get(Place(system), ""), span])
    return Grid([*header, "Published", "Parameters"], rows).without_empty_columns()


def detail_grid(table: Table, accuracy: bool = False) -> Grid:
    """A row for each result."""

    def span(wers: Iterable[float]) -> str:
        values = sorted(wers, reverse=accuracy)
        return f"{rate(values[0], accuracy)} to {rate(values[-1], accuracy)}"

    rows = []
    for place, result in table.results.items():
        counts, test = result.score.counts, table.against_baseline.get(place)
        figures = [rate(counts.wer, accuracy), f"{counts.errors}/{counts.words}", span(table.intervals[place])]
        runs = f"{len(result.runs)}: {span(result.run_wers)}" if len(result.runs) > 1 else ""
        size = "" if result.parameters is None else f"{result.parameters:,}"
        published = _published(table, place) if len(table.conditions) == 1 else None
        rows.append([*place, *figures, runs, size, p_text(test) if test else "", published or ""])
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


def table_record(table: Table) -> dict[str, Any]:
    """All that `table --format json` prints."""
    results, sentences = [], verdict_sentences(table)
    for place, result in table.results.items():
        test = table.against_baseline.get(place)
        results.append(
            place._asdict()
            | totals(result.score)
            | {"interval": list(table.intervals[place]), "parameters": result.parameters}
            | {"against": test and str(test.other), "p": None, "published": _published(table, place)}
            | {"by": result.unit(table.by), "speakers": result.speakers or None, "runs": result.run_wers}
            | (_test_record(test) if test else dict.fromkeys(_TEST_KEYS))
            | {"sentence": sentences.get(place)}
        )
    pairs = [_pair_record(test) for tests in table.comparisons.values() for test in tests]
    claims = [
        {"claim": claim.text, **_pair_record(test), "verdict": claim_verdict(claim, test)}
        for claim, tests in table.claims.items()
        for test in tests
    ]
    record = {"notes": table.notes, "baseline": table.baseline, "results": results, "comparisons": pairs}
    return record | {"claims": claims, "caveats": caveats(table)}


def _test_record(test: PairedTest) -> dict[str, Any]:
    found, p_value, _, better, worse = test.difference
    sizes = found.value, list(found.interval), found.detectable(LEVEL / test.family)
    return dict(zip(_TEST_KEYS, (p_value, test.corrected_p, *sizes, better, worse, verdict(test)), strict=True))


def _pair_record(test: PairedTest) -> dict[str, Any]:
    return {"first": str(test.place), "second": str(test.other)} | _test_record(test)


def _flat_grid(table: Table) -> Grid:
    """Columns are only ever added at the end, for programs that count them."""
    records = []
    for place, record in zip(table.results, table_record(table)["results"], strict=True):
        later = {key: record.pop(key) for key in list(record)[list(record).index("by") :]}
        record["interval_low"], record["interval_high"] = record.pop("interval")
        for (first, second), tests in table.comparisons.items():
            p_values = (test.difference.p_value for test in tests if test.place == place)
            record[f"p {first} against {second}"] = next(p_values, None)
        record["notes"] = " ".join(table.notes)
        later["runs"] = " ".join(map(str, later["runs"]))
        later["difference_low"], later["difference_high"] = later.pop("difference_interval") or (None, None)
        records.append(record | later | {"caveats": " ".join(caveats(table))})
    rows = [["" if value is None else str(value) for value in record.values()] for record in records]
    return Grid(list(records[0]), rows, labels=2)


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
    pairs = ((test.other.condition, test.place.condition) for test in table.against_baseline.values())
    borrowed = dict.fromkeys(f"its {own or 'one'} result serves for {other}" for own, other in pairs if own != other)
    remarks = [
        *borrowed,
        *["for a larger system, the better of it and the baseline of that size"] * bool(table.matched),
    ]
    return f"{table.baseline} ({'; '.join(remarks)})" if remarks else table.baseline


def mark(table: Table, place: Place) -> str:
    """It stands before the figure, so that the digits of a column stay aligned."""
    test = table.against_baseline.get(place)
    return f"{_MARKS[verdict(test)]} " if test and verdict(test) in _MARKS else ""


def _published(table: Table, place: Place) -> str | None:
    return table.published.get(place) or table.published.get(Place(place.system))


def _measure(accuracy: bool) -> str:
    return "Accuracy %" if accuracy else "WER %"
