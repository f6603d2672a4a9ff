"""The table of all that a search tried."""

from statistics import fmean

from dbnasr.experiments.search.climb import Attempt, Outcome
from dbnasr.experiments.search.judge import Judge
from dbnasr.scoring.grid import Block, Grid, as_csv, as_markdown, as_text
from dbnasr.scoring.statistics import LEVEL
from dbnasr.scoring.verdicts import one_run_caveat, speaker_caveats

_MEASURES = {"wer": ("WER %", 2), "likelihood": ("Log-likelihood", 3)}  # each with its decimals
_ENDS = {
    "settled": "No further change of one edge is shown to be better.",
    "steps": "The search took its last step; more might find more.",
    "time": "The time ran out; the same command goes on from here.",
}


def render_outcome(outcome: Outcome, form: str = "text") -> str:
    """The table as csv; or as text or markdown, with its key and a conclusion."""
    measure, digits = _MEASURES[outcome.judge.measure]
    header = ["Step", "Change", "Verdict", measure, "Gain", "p", "Speakers better", "worse", "Parameters"]
    header += ["Gain's 95% interval", "Holm's p", "Range of runs", "Larger baseline"]
    rows = []
    for attempt in outcome.attempts:
        cells = _cells(attempt, measure, digits)
        rows.append([cells.get(column, "") for column in header])
    grid = Grid(header, rows, labels=3)
    if form == "csv":
        return as_csv(grid)
    blocks: list[Block] = [grid.without_empty_columns(), _key(outcome.judge)]
    blocks += [f"Here {note}" for note in outcome.judge.task.speech.notes()]
    blocks += [*caveats(outcome.judge), _conclusion(outcome)]
    return as_markdown(blocks) if form == "markdown" else as_text(blocks)


def caveats(judge: Judge) -> list[str]:
    """What the tests leave open, each with its remedy."""
    lines = []
    if judge.task.plan.spec.runs == 1:
        lines.append(f"{one_run_caveat('each topology')} --runs trains more.")
    for line in speaker_caveats([judge.speakers], judge.by):
        if judge.unit == "speaker":
            line += " --folds holds out every speaker; --by utterance tests on these voices alone."
        lines.append(line)
    return lines


def _key(judge: Judge) -> str:
    held_out = judge.task.speech.tested
    speakers = {utterance.speaker for utterance in held_out}
    scale = "points of WER" if judge.measure == "wer" else f"nats a frame, net of a price of {judge.price:g} an edge"
    runs = judge.task.plan.spec.runs
    units = f"{judge.unit}s and {runs} training runs" if runs > 1 else f"{judge.unit}s"
    return (
        f"Held out: {len(held_out):,} utterances by {len(speakers)} speaker(s). Gain is in {scale}, over the step's "
        f"start or, where that does better, over the same at the candidate's size. The paired test is over {units}. "
        f"A change is better if Holm's p, corrected for the step's candidates, is under {LEVEL}, and it helps more "
        "speakers than it harms."
    )


def _conclusion(outcome: Outcome) -> str:
    start, *accepted = outcome.path
    if not accepted:
        return f"The start is kept. {_ENDS[outcome.end]}"
    measure, digits = _MEASURES[outcome.judge.measure]
    before, after = (_cells(attempt, measure, digits)[measure] for attempt in (start, accepted[-1]))
    changes = "; ".join(str(attempt.change) for attempt in accepted)
    return (
        f"Accepted: {changes}. {measure} went from {before} to {after}, on the speakers that made the choice: "
        f"confirm it on others, with `dbnasr compare`. {_ENDS[outcome.end]}"
    )


def _cells(attempt: Attempt, measure: str, digits: int) -> dict[str, str]:
    """An attempt's row, by column."""
    cells = {"Step": str(attempt.step), "Change": str(attempt.change or ""), "Verdict": attempt.verdict}
    if attempt.measured:
        figures = attempt.measured.measurement.figures
        cells[measure] = f"{fmean(figures):.{digits}f}"
        cells["Parameters"] = str(attempt.measured.parameters)
        if min(figures) < max(figures):
            cells["Range of runs"] = f"{min(figures):.{digits}f} to {max(figures):.{digits}f}"
    if attempt.evidence:
        low, high = attempt.evidence.gain.interval
        cells["Gain"] = f"{attempt.evidence.gain.value:+z.{digits}f}"
        cells["Gain's 95% interval"] = f"{low:+z.{digits}f} to {high:+z.{digits}f}"
        cells["p"] = _p_text(attempt.evidence.p_value)
        cells["Holm's p"] = _p_text(attempt.corrected_p)
        cells["Speakers better"] = str(attempt.evidence.better)
        cells["worse"] = str(attempt.evidence.worse)
    if attempt.larger_baseline:
        figure = fmean(attempt.larger_baseline.measurement.figures)
        cells["Larger baseline"] = f"{figure:.{digits}f} with {attempt.larger_baseline.parameters}"
    return cells


def _p_text(p_value: float) -> str:
    return f"{p_value:.4f}" if p_value >= 1e-4 else "<0.0001"
