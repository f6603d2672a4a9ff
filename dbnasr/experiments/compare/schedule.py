"""The order in which an experiment's trials are carried out."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from dbnasr.experiments.compare.systems import System
from dbnasr.experiments.compare.task import Task
from dbnasr.experiments.compare.trials import Trial
from dbnasr.support.errors import UserError
from dbnasr.support.messages import collected_warnings
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import Steps

log = logging.getLogger(__name__)

Row = tuple[Task, System]


class _Outcome(NamedTuple):
    """What a trial sends back, from a thread or from a cluster's worker."""

    value: int  # see `Trial.carry_out`
    warnings: list[str]
    error: UserError | None = None


class Schedule:
    """Trains, tunes and tests the systems of some tasks, and the baselines of equal size that they need."""

    def __init__(self, executor: Executor, steps: Steps, refusals: dict[str, str] | None = None) -> None:
        """Given `refusals`, a system that cannot be run is entered there with the reason, and the others go on."""
        self.executor = executor
        self.steps = steps
        self.refusals = refusals

    def carry_out(self, tasks: Sequence[Task]) -> None:
        """One run of each system comes first: it tells their sizes, and so which baselines are to be added."""
        named = [(task, system) for task in tasks for system in task.systems]
        self.steps.expect(_count_trials(named))
        self._first_passes(tasks)
        self._develop(named)
        sizes = self._map([task.runs(system)[0] for task, system in named])

        added = _add_baselines(tasks, named, sizes)
        self.steps.expect(_count_trials(added))
        self._develop(added)

        remaining = [trial for task, system in named for trial in task.runs(system)[1:]]
        remaining += [trial for task, system in added for trial in task.runs(system)]
        remaining.sort(key=lambda trial: (trial.run, trial.fold.name))  # Systems are mixed, for an even pace.
        self._map(remaining)

    def _first_passes(self, tasks: Sequence[Task]) -> None:
        """In two rounds, since development and the first run may share a model."""
        for development in True, False:
            trials = [trial for task in tasks for trial in task.first_passes(development)]
            self.steps.expect(len(trials))
            self._map(trials)

    def _develop(self, rows: Sequence[Row]) -> None:
        """In each fold the candidate with the fewest errors is chosen, and of equals the first. Then it is tuned."""
        candidates = [(task, trial) for task, system in rows for trial in task.candidates(system)]
        errors = self._map([trial for _, trial in candidates])
        for _, (task, trial) in sorted(zip(errors, candidates, strict=True), key=lambda item: item[0]):
            task.chosen.setdefault((trial.system.name, trial.fold.name), trial.candidate)
        self._map([trial for task, system in rows for trial in task.tunings(system)])

    def _map(self, trials: list[Trial]) -> list[int]:
        """Each trial has a core to itself, unless they are too few for that; then they share out their utterances."""
        outcomes: Iterable[_Outcome]
        if len(trials) < self.executor.width:
            outcomes = (_carry_out(self.executor, trial) for trial in trials)
        else:
            outcomes = self.executor.map(_carry_out, None, trials)
        counts = []
        for trial, outcome in zip(trials, outcomes, strict=True):
            self._report(trial, outcome)
            counts.append(outcome.value)
            self.steps.advance()
        return counts

    def _report(self, trial: Trial, outcome: _Outcome) -> None:
        if self.refusals is None:  # A search discards most of its systems, and has given the warnings of its start.
            for warning in outcome.warnings:
                log.warning("%s: %s", trial.label, warning)
        if outcome.error:
            if self.refusals is None or _concerns_output(outcome.error, trial):
                raise outcome.error
            self.refusals.setdefault(trial.system.name, outcome.error.problem)


def _carry_out(executor: Executor | None, trial: Trial) -> _Outcome:
    with collected_warnings() as warnings:
        try:
            return _Outcome(trial.carry_out(executor), warnings)
        except UserError as error:
            return _Outcome(0, warnings, error)


def _concerns_output(error: UserError, trial: Trial) -> bool:
    """Whether a file could not be written, as on a full disk. That is no fault of the system."""
    path = Path(error.path or "")
    return path.is_relative_to(trial.folder) or path.is_relative_to(trial.experiment / "hyp")


def _add_baselines(tasks: Sequence[Task], rows: Sequence[Row], sizes: Sequence[int]) -> list[Row]:
    """The new rows: baselines of the size of each task's larger rivals."""
    added: list[Row] = []
    for task in tasks:
        if task.plan.spec.equal_size:
            by_name = {system.name: size for (owner, system), size in zip(rows, sizes, strict=True) if owner is task}
            added += [(task, system) for system in task.add_baselines(by_name)]
    return added


def _count_trials(rows: Sequence[Row]) -> int:
    return sum(len(task.candidates(system) + task.tunings(system) + task.runs(system)) for task, system in rows)
