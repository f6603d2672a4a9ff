"""A search from start to end. Its work is an experiment of `compare`'s kind, in the folder `OUTPUT.search`."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dbnasr.audio.utterance import AudioOptions
from dbnasr.experiments.compare.layout import all_columns
from dbnasr.experiments.compare.outputs import check_experiment
from dbnasr.experiments.compare.plan import Plan
from dbnasr.experiments.compare.run import VERBOSE, set_aside
from dbnasr.experiments.compare.searched import searched_speakers, speakers_comment
from dbnasr.experiments.compare.task import Task
from dbnasr.experiments.search.climb import Climb, ClimbLimits, Outcome
from dbnasr.experiments.search.edges import check_patterns, topology_text
from dbnasr.experiments.search.judge import Judge, Measure
from dbnasr.experiments.search.table import caveats, render_outcome
from dbnasr.model.topology import load_topology
from dbnasr.scoring.experiment import unfinished
from dbnasr.scoring.layout_file import write_layout
from dbnasr.scoring.table import TableLayout
from dbnasr.support.atomic import locked, write_text
from dbnasr.support.bounds import SamplingUnit
from dbnasr.support.errors import UserError
from dbnasr.support.messages import warnings_once
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import overall_progress

log = logging.getLogger(__name__)

HEADING = "# Found by `dbnasr search`"
HOLD_OUT = "25%"
_NOT_CONFIRMED = "These speakers chose among the systems, so the winner's figure is optimistic and confirms nothing."


def search(
    source: str,
    output: Path,
    limits: ClimbLimits,
    executor: Executor,
    *,
    measure: Measure = "wer",
    by: SamplingUnit | None = None,
    hold_out: str | None = None,
    overrides: Sequence[str] = (),
    **keys: Any,
) -> Outcome:
    """Search from the topology `source`, and write the winner to `output`. `keys` are those of a plan."""
    if measure == "likelihood":
        if keys.get("grammar") or keys.get("lm"):
            raise UserError("likelihoods are taken given the transcripts", "Leave out --grammar and --lm.")
        keys["grammar"] = "isolated"  # Nothing is decoded, and this grammar needs no bigram and no tuning.
    if not keys.get("folds"):
        hold_out = hold_out or HOLD_OUT
    start = load_topology(source, overrides)
    check_patterns(start, limits.edges)
    folder = Path(f"{output}.search")
    check_outputs([output], [start.config.path], Kind.TOPOLOGY)
    check_experiment(folder, ["table.csv"])
    plan = Plan(None, folder, {"start": source}, overrides, hold_out=hold_out, equal_size=False, **keys)

    with warnings_once(but=(*VERBOSE, "dbnasr.experiments.search")):
        judge = Judge(Task(plan, "", AudioOptions()), measure, by)
        log.info("The tests are over %ss. %s", judge.unit, " ".join(caveats(judge)))
        with locked(folder):
            with unfinished(folder), overall_progress("Trials") as progress:
                outcome = Climb(judge, limits, executor, progress).run(start)
                _set_out_experiment(judge)
            write_text(folder / "table.csv", render_outcome(outcome, "csv"))
            write_text(output, _winner_text(outcome), Kind.TOPOLOGY)
    return outcome


def _set_out_experiment(judge: Judge) -> None:
    """Leave `table` and `report` this search's hypotheses only, with a note of what they are worth."""
    task = judge.task.of_systems([measured.system for measured in judge.measured.values()])
    set_aside(task.plan.output, set(task.hypotheses()))
    caseless = all_columns(judge.task) if task.spec.ignore_case else []
    layout = TableLayout(list(judge.measured), conditions=[], notes=[_NOT_CONFIRMED], caseless=caseless)
    write_layout(task.plan.output, layout)


def _winner_text(outcome: Outcome) -> str:
    start, *accepted = outcome.path
    speakers = searched_speakers(start.topology)
    if accepted:
        text = f"{HEADING}, by these changes to its start:\n"
        text += "".join(f"#   {attempt.change}\n" for attempt in accepted)
        speakers |= outcome.judge.task.speech.train.speakers
    else:
        text = f"{HEADING}, which kept its start.\n"
    text += topology_text(outcome.path[-1].topology)
    return text + speakers_comment(speakers) if speakers else text
