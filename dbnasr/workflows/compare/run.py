"""An experiment from start to end: checks, folds, development, runs, and the results."""

import logging
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from dbnasr.corpus.utterance import AudioOptions
from dbnasr.evaluation.sidecar import sidecar_path
from dbnasr.support.atomic import locked
from dbnasr.support.errors import UserError
from dbnasr.support.messages import warnings_once
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import Steps, overall_progress
from dbnasr.workflows.compare.layout import check_layout
from dbnasr.workflows.compare.plan import Plan
from dbnasr.workflows.compare.results import Results
from dbnasr.workflows.compare.systems import System
from dbnasr.workflows.compare.task import Task
from dbnasr.workflows.compare.trials import Trial

log = logging.getLogger(__name__)


def compare(plan: Plan, executor: Executor, audio: AudioOptions | None = None) -> Results:
    """Do what is missing or out of date in the plan's folder. Bad input is refused before any training."""
    if plan.output.exists() and not plan.output.is_dir():
        raise UserError("is not a folder", "Give -o the name of one: it gets many files.", plan.output)
    with warnings_once(but=(__name__, "dbnasr.support.atomic", "dbnasr.support.progress", "dbnasr.inference")):
        tasks = [Task(plan, name, audio or AudioOptions()) for name in plan.tasks]
        check_layout(plan, tasks)
        with locked(plan.output):
            for task in tasks:
                task.prepare(executor)
            with overall_progress("Training and decoding") as steps:
                _Schedule(tasks, executor, steps).carry_out()
            written = [path for task in tasks for path in (*task.repeat(), *task.vote())]
            trials = (trial for task in tasks for system in task.systems for trial in task.runs(system))
            _set_aside(plan.output, {*written, *(path for trial in trials for _, _, path in trial.decodings())})
            (results := Results(plan, tasks)).write()
    log.info("RESULTS.md and report.html are in %s", plan.output)
    return results


class _Schedule:
    """One run of each system comes first: it tells their sizes, and so which baselines are to be added."""

    def __init__(self, tasks: list[Task], executor: Executor, steps: Steps) -> None:
        self.tasks, self.executor, self.steps = tasks, executor, steps

    def carry_out(self) -> None:
        named = [(task, system) for task in self.tasks for system in task.systems]
        # In two rounds, since development and the first run may share a model.
        first_passes = [[trial for task in self.tasks for trial in task.first_passes(dev)] for dev in (True, False)]
        self.steps.expect(sum(map(len, first_passes)) + _count(named))
        for trials in first_passes:
            self._map(trials)
        self._develop(named)
        sizes, added = self._map([task.runs(system)[0] for task, system in named]), []
        for task in self.tasks:
            own = {system.name: size for (owner, system), size in zip(named, sizes, strict=True) if owner is task}
            added += [(task, system) for system in task.add_baselines(own)] if task.plan.spec.equal_size else []
        self.steps.expect(_count(added))
        self._develop(added)
        later = [trial for task, system in named for trial in task.runs(system)[1:]]
        later += [trial for task, system in added for trial in task.runs(system)]
        self._map(sorted(later, key=lambda trial: (trial.run, trial.fold.name)))  # mixed, for an even pace

    def _develop(self, systems: Sequence[tuple[Task, System]]) -> None:
        """In each fold the candidate with the fewest errors is chosen, and of equals the first."""
        trials = [(task, trial) for task, system in systems for trial in task.candidates(system)]
        errors = self._map([trial for _, trial in trials])
        for _, (task, trial) in sorted(zip(errors, trials, strict=True), key=lambda item: item[0]):
            task.chosen.setdefault((trial.system.name, trial.fold.name), trial.candidate)
        self._map([trial for task, system in systems for trial in task.tunings(system)])

    def _map(self, trials: list[Trial]) -> list[int]:
        """Each trial has a core to itself, unless they are too few for that; then they share out their utterances."""
        outcomes: Iterable[int]
        if len(trials) < self.executor.width:
            outcomes = (trial.carry_out(self.executor) for trial in trials)
        else:
            outcomes = self.executor.map(_carry_out, None, trials)
        results = []
        for outcome in outcomes:
            results.append(outcome)
            self.steps.advance()
        return results


def _count(systems: Sequence[tuple[Task, System]]) -> int:
    return sum(len(task.candidates(system) + task.tunings(system) + task.runs(system)) for task, system in systems)


def _carry_out(_: None, trial: Trial) -> int:
    return trial.carry_out()


def _set_aside(experiment: Path, wanted: Collection[Path]) -> None:
    """An earlier run may have had other systems, folds or runs, whose hypotheses would be pooled with this one's."""
    folder, aside = experiment / "hyp", experiment / "earlier-hyp"
    strays = [path for path in sorted(folder.rglob("*.txt")) if path not in wanted and path.is_file()]
    for path in strays:
        (place := aside / path.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
        if sidecar_path(path).exists():
            sidecar_path(path).replace(sidecar_path(place))
        path.replace(place)
    if strays:
        log.info("%d file(s) of hypotheses are no part of this comparison, and were moved to %s", len(strays), aside)
