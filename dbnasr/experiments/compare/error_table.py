"""Behind each figure of RESULTS.md: the kinds of error, the weights that were chosen, and the spread over folds."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from dbnasr.experiments.compare.findings import MAX_NAMED
from dbnasr.experiments.compare.layout import all_columns, short_column
from dbnasr.experiments.compare.task import Task
from dbnasr.scoring.experiment import find_hypotheses
from dbnasr.scoring.grid import Block, Grid
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.score import Counts
from dbnasr.scoring.sidecar import read_sidecar
from dbnasr.scoring.table import Table
from dbnasr.scoring.verdicts import rate, rate_range
from dbnasr.support.errors import listed

DOMINANT_SHARE = 2 / 3  # of a cell's errors
MIN_ERRORS = 10  # in a run; fewer say nothing of their kind

_KEY = (
    "Substitutions, deletions and insertions are in percent of the words. Mostly names a kind that makes two thirds of "
    "the errors or more. Weights and folds are given by their range over all runs."
)


def dominant_error(counts: Counts, runs: int = 1) -> str:
    """The kind of error that dominates, if any does. `counts` are summed over the runs."""
    if counts.errors >= MIN_ERRORS * runs:
        for kind in "substitutions", "deletions", "insertions":
            if getattr(counts, kind) >= DOMINANT_SHARE * counts.errors:
                return kind
    return ""


def error_blocks(tasks: list[Task], table: Table) -> list[Block]:
    """A row for each result that was decoded, and the key."""
    accuracy = tasks[0].plan.spec.accuracy
    files = find_hypotheses(tasks[0].plan.output)
    rows = []
    for task, place in _decoded_places(tasks, table):
        result = table.results[place]
        counts = result.score.counts
        errors = counts.substitutions, counts.deletions, counts.insertions
        rates = [rate(result.wer, accuracy), *(f"{100 * count / counts.words:.2f}" for count in errors)]
        is_tuned = task.folds(task.baseline)[0].is_tuned
        weights = _weight_ranges(files[place]) if is_tuned else ["", ""]
        folds = rate_range(result.fold_wers, accuracy) if result.fold_wers else ""
        dominant = dominant_error(counts, len(result.runs))
        rows.append([place.system, _column_name(tasks, place), dominant, *rates, *weights, folds])
    measure = "Accuracy" if accuracy else "WER"
    header = ["System", "Condition", "Mostly", measure, "Sub", "Del", "Ins", "LM weight", "Word penalty", "Folds"]
    return [Grid(header, rows, labels=3).without_empty_columns(), _KEY]


def lopsided_errors(tasks: list[Task], table: Table) -> Iterator[str]:
    """A sentence on the results that deletions dominate, and one for insertions. Either may point to bad weights."""
    for kind in "deletions", "insertions":
        names = []
        columns: dict[str, None] = {}
        for _, place in _decoded_places(tasks, table):
            result = table.results[place]
            if dominant_error(result.score.counts, len(result.runs)) == kind:
                column = _column_name(tasks, place)
                names.append(f"{place.system} ({column})" if len(table.conditions) > 1 else place.system)
                columns[column] = None
        if names:
            whose = listed(names) if len(names) <= MAX_NAMED else f"several systems in {listed(list(columns))}"
            yield f"The errors of {whose} are mostly {kind}."


def _decoded_places(tasks: list[Task], table: Table) -> Iterator[tuple[Task, Place]]:
    for task in tasks:
        for column in all_columns(task):
            for system in table.systems:
                if Place(system, column) in table.results:
                    yield task, Place(system, column)


def _column_name(tasks: list[Task], place: Place) -> str:
    return short_column(tasks[0], place.condition) if len(tasks) == 1 else place.condition


def _weight_ranges(hypotheses: Sequence[Path]) -> list[str]:
    """Of the language-model weight and of the word penalty. A vote has neither."""
    all_settings = [read_sidecar(path).settings for path in hypotheses]
    ranges = []
    for key in "lm_weight", "word_penalty":
        values = [settings[key] for settings in all_settings if key in settings]
        ends = sorted({min(values), max(values)}) if values else []
        ranges.append(" to ".join(f"{value:zg}" for value in ends))
    return ranges
