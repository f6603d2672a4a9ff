"""What a search leaves: the winner as a topology file, and a table of all that it tried."""

from pathlib import Path

from dbnasr.evaluation.grid import Block, Grid, as_csv, as_markdown, as_text
from dbnasr.evaluation.statistics import LEVEL
from dbnasr.model.topology import Topology
from dbnasr.support.atomic import locked, write_text
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs
from dbnasr.support.parallel import Executor
from dbnasr.workflows.search.climb import Attempt, Limits, Outcome, climb
from dbnasr.workflows.search.edges import check_patterns, topology_text
from dbnasr.workflows.search.journal import Journal
from dbnasr.workflows.search.trial import Task

HEADING = "# Found by `dbnasr search`"
_ENDS = {
    "settled": "No further change of one edge is shown to be better.",
    "steps": "The search took its last step; more might find more.",
    "time": "The time ran out; the same command goes on from here.",
}


def search_to_file(
    start: Topology, task: Task, output: Path, limits: Limits, executor: Executor | None = None
) -> Outcome:
    """Write the winner to `output`. The folder `OUTPUT.search` keeps the trials, and their table as CSV."""
    check_patterns(start, limits.edges)
    task.check(start)
    folder = Path(f"{output}.search")
    check_outputs([output], [start.config.path], Kind.TOPOLOGY)
    check_outputs([folder / "table.csv"])
    with locked(folder):
        outcome = climb(start, task, Journal(folder), limits, executor)
        changes = "".join(f"#   {attempt.change}\n" for attempt in outcome.path[1:])
        heading = f"{HEADING}, {'by these changes to its start:' if changes else 'which kept its start.'}\n{changes}"
        write_text(output, heading + topology_text(outcome.path[-1].topology), Kind.TOPOLOGY)
        write_text(folder / "table.csv", render_outcome(outcome, "csv"))
    return outcome


def render_outcome(outcome: Outcome, form: str = "text") -> str:
    """The table as csv; or as text or markdown, with its key and a conclusion."""
    judge, (first, *accepted) = outcome.judge, outcome.path
    measure, digits = ("WER %", 2) if judge.by_errors else ("Log-likelihood", 3)
    header = ["Step", "Change", "Verdict", measure, "Gain", "p", "Speakers better", "worse", "Parameters"]
    header += ["Gain's 95% interval", "Holm's p", "Range of runs"]
    grid = Grid(header, [_row(attempt, digits) for attempt in outcome.attempts], labels=3)
    if form == "csv":
        return as_csv(grid)
    unit = "points of WER" if judge.by_errors else f"nats a frame, net of a price of {judge.price:g} for an edge"
    runs = len(first.figures)
    key = (
        f"Held out: {len(judge.sizes):,} utterances by {judge.speakers.max() + 1} speaker(s). Gain is over the step's "
        f"start, in {unit}. The paired test is over {judge.unit}s{f' and {runs} training runs' * (runs > 1)}. A change "
        f"is better if Holm's p, corrected for the step's candidates, is under {LEVEL}, and it helps more speakers "
        "than it harms."
    )
    result = "The start is kept."
    if accepted:
        result = (
            f"Accepted: {'; '.join(str(attempt.change) for attempt in accepted)}. {measure} went from "
            f"{first.figure:.{digits}f} to {accepted[-1].figure:.{digits}f}, on the speakers that made the choice."
        )
    blocks: list[Block] = [grid.without_empty_columns(), key, *judge.caveats(runs), f"{result} {_ENDS[outcome.end]}"]
    return as_markdown(blocks) if form == "markdown" else as_text(blocks)


def _row(attempt: Attempt, digits: int) -> list[str]:
    figures = attempt.figures
    figure = f"{attempt.figure:.{digits}f}" if figures else ""
    runs = f"{min(figures):.{digits}f} to {max(figures):.{digits}f}" if len(figures) > 1 else ""
    test, certainty = [""] * 4, [""] * 2
    if evidence := attempt.evidence:
        gain, low, high = (f"{value:+z.{digits}f}" for value in (evidence.gain.value, *evidence.gain.interval))
        plain, corrected = (f"{p:.4f}" if p >= 1e-4 else "<0.0001" for p in (evidence.p_value, attempt.corrected_p))
        test, certainty = [gain, plain, str(evidence.better), str(evidence.worse)], [f"{low} to {high}", corrected]
    labels = [str(attempt.step), str(attempt.change or ""), attempt.verdict]
    return [*labels, figure, *test, str(attempt.parameters or ""), *certainty, runs]
