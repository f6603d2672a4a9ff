"""An experiment from start to end: checks, folds, development, runs, and the results."""

import logging
from collections.abc import Collection
from pathlib import Path

from dbnasr.audio.utterance import AudioOptions
from dbnasr.experiments.compare.layout import check_layout
from dbnasr.experiments.compare.outputs import check_experiment
from dbnasr.experiments.compare.plan import Plan
from dbnasr.experiments.compare.results import Results
from dbnasr.experiments.compare.schedule import carry_out
from dbnasr.experiments.compare.searched import check_not_searched
from dbnasr.experiments.compare.task import Task
from dbnasr.scoring.experiment import unfinished
from dbnasr.scoring.sidecar import sidecar_path
from dbnasr.support.atomic import locked, move
from dbnasr.support.messages import warnings_once
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import overall_progress

log = logging.getLogger(__name__)

# The modules that may log more than warnings while the trials run.
VERBOSE = (__name__, "dbnasr.support.atomic", "dbnasr.support.progress", "dbnasr.kernels")


def compare(plan: Plan, executor: Executor, audio: AudioOptions | None = None) -> Results:
    """Do what is missing or out of date in the plan's folder. Bad input is refused before any training."""
    check_experiment(plan.output)
    with warnings_once(but=VERBOSE):
        tasks = [Task(plan, name, audio or AudioOptions()) for name in plan.tasks]
        check_layout(plan, tasks)
        for task in tasks:
            check_not_searched(task)
        with locked(plan.output):
            with unfinished(plan.output):
                _write_hypotheses(plan, tasks, executor)
            results = Results(plan, tasks)
            results.write()
    log.info("RESULTS.md and report.html are in %s", plan.output)
    return results


def _write_hypotheses(plan: Plan, tasks: list[Task], executor: Executor) -> None:
    """Bring every file of hypotheses up to date."""
    for task in tasks:
        task.prepare(executor)
    with overall_progress("Training and decoding") as steps:
        carry_out(tasks, executor, steps)
    wanted: set[Path] = set()
    for task in tasks:
        wanted.update(task.hypotheses())
        wanted.update(task.vote())
    set_aside(plan.output, wanted)


def set_aside(experiment: Path, wanted: Collection[Path]) -> None:
    """An earlier run may have had other systems, folds or runs, whose hypotheses would be pooled with this one's."""
    folder = experiment / "hyp"
    aside = experiment / "earlier-hyp"
    strays = [path for path in sorted(folder.rglob("*.txt")) if path not in wanted and path.is_file()]
    for path in strays:
        target = aside / path.relative_to(folder)
        if sidecar_path(path).exists():
            move(sidecar_path(path), sidecar_path(target))
        move(path, target)
    if strays:
        log.info("%d file(s) of hypotheses are no part of this comparison, and were moved to %s", len(strays), aside)
