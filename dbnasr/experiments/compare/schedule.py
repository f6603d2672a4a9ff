"""An experiment's trials as jobs, each with the jobs that must end before it.

In each fold a system's candidates are trained and judged; the chosen one's weights are tuned; and each run is trained
and then tested. One model of each system tells their sizes, and so which baselines are to be added.
"""

import logging
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from dbnasr.experiments.compare.agenda import Job
from dbnasr.experiments.compare.dispatch import Dispatcher, JobEnd, Launch
from dbnasr.experiments.compare.folds import Fold
from dbnasr.experiments.compare.systems import System
from dbnasr.experiments.compare.task import Task
from dbnasr.experiments.compare.trials import DEVELOPMENT_RUN, BaselinePass, Trial
from dbnasr.support.errors import UserError
from dbnasr.support.messages import collected_warnings
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import Steps
from dbnasr.training.checkpoint import checkpoint_path

log = logging.getLogger(__name__)


class _Stage(NamedTuple):
    method: str  # of a trial
    outputs: Callable[[Any], Collection[Path]]  # from the trial


_TRAIN = _Stage("train", lambda trial: [trial.model])
_LATTICES = _Stage("write_lattices", BaselinePass.lattice_hypotheses)
_JUDGE = _Stage("count_development_errors", Trial.development_hypotheses)
_TUNE = _Stage("tune", Trial.tunings)
_TEST = _Stage("test", lambda trial: [path for _, _, path in trial.decodings()])


class _Reply(NamedTuple):
    """What a trial sends back, from a thread or from a cluster's worker."""

    value: Any
    warnings: list[str]
    error: UserError | None = None


def carry_out(tasks: Sequence[Task], executor: Executor, steps: Steps, refusals: dict[str, str] | None = None) -> None:
    """Train, tune and test the systems of these tasks, and the baselines of equal size that they need.

    Given `refusals`, a system that cannot be run is entered there with the reason, and the others go on.
    """
    jobs = [job for task in tasks for job in _TaskJobs(task, refusals).first_jobs()]
    Dispatcher(executor, steps).run(jobs)


class _TaskJobs:
    def __init__(self, task: Task, refusals: dict[str, str] | None) -> None:
        self.task = task
        self.refusals = refusals
        self._new_jobs: list[Job] = []
        self._trainings: dict[Path, Job] = {}  # by the model, which several trials may share
        self._lattice_jobs: dict[Path, Job] = {}  # by the lattices' folder

    def first_jobs(self) -> list[Job]:
        jobs = self._jobs_of(self.task.systems)
        if self.task.plan.spec.equal_size and len(self.task.systems) > 1:
            first_trainings = [self._trainings[self.task.first_model(system)] for system in self.task.systems]
            jobs.append(Job("add baselines", self.task.name, self._add_baselines, first_trainings, size=0.0))
        return jobs

    def _add_baselines(self, launch: Launch) -> JobEnd:
        return JobEnd(further_jobs=self._jobs_of(self.task.add_baselines()))

    def _jobs_of(self, systems: Sequence[System]) -> list[Job]:
        self._new_jobs = []
        for system in systems:
            for fold in self.task.folds(system):
                self._add_fold(system, fold)
        return self._new_jobs

    def _add_fold(self, system: System, fold: Fold) -> None:
        choice = []
        if fold.development and len(system.candidates) > 1:
            for candidate in range(len(system.candidates)):
                make_trial = partial(self.task.trial, system, fold, DEVELOPMENT_RUN, candidate)
                choice.append(self._add_decoding(_JUDGE, make_trial, [self._training(make_trial, [])]))

        tuning = []
        make_trial = partial(self.task.trial, system, fold, DEVELOPMENT_RUN)
        if make_trial().tunings():
            tuning.append(self._add_decoding(_TUNE, make_trial, choice or [self._training(make_trial, [])]))

        for run in self.task.run_numbers(system, fold):
            make_trial = partial(self.task.trial, system, fold, run)
            self._add_decoding(_TEST, make_trial, [self._training(make_trial, choice), *tuning])

    def _training(self, make_trial: Callable[[], Trial], needs: list[Job]) -> Job:
        """The one job that trains this trial's model."""
        trial = make_trial()
        if trial.model not in self._trainings:
            if trial.init:
                needs = [*needs, self._training(partial(self.task.first_pass, trial.fold, trial.run), [])]
            size = trial.training.utterances / trial.fold.training.utterances
            self._trainings[trial.model] = self._add(_TRAIN, make_trial, needs, size)
        return self._trainings[trial.model]

    def _add_decoding(self, stage: _Stage, make_trial: Callable[[], Trial], needs: list[Job]) -> Job:
        trial = make_trial()
        if trial.lattices:
            if trial.lattices not in self._lattice_jobs:
                make_pass = partial(self.task.first_pass, trial.fold, trial.run)
                self._lattice_jobs[trial.lattices] = self._add(_LATTICES, make_pass, [self._training(make_pass, [])])
            needs = [*needs, self._lattice_jobs[trial.lattices]]
        return self._add(stage, make_trial, needs)

    def _add(self, stage: _Stage, make_trial: Callable[[], Trial], needs: list[Job], size: float = 1.0) -> Job:
        """The trial is made again when the job starts, since only then is its candidate chosen."""
        trial = make_trial()
        owner = self.task.name, trial.system.name, isinstance(trial, BaselinePass)
        seems_done = all(path.exists() for path in stage.outputs(trial))
        job = Job(stage.method, owner, partial(self._work, stage, make_trial), needs, size, seems_done)
        self._new_jobs.append(job)
        return job

    def _work(self, stage: _Stage, make_trial: Callable[[], Trial], launch: Launch) -> JobEnd:
        trial = make_trial()
        outputs = stage.outputs(trial)
        times_before = _modification_times(outputs)
        resumes = stage is _TRAIN and checkpoint_path(trial.model).exists()
        reply = launch(_call, (trial, stage.method))

        if self.refusals is None:  # A search discards most of its systems, and has given the warnings of its start.
            for warning in reply.warnings:
                log.warning("%s: %s", trial.label, warning)
        if reply.error:
            if self.refusals is None or _concerns_output(reply.error, trial):
                raise reply.error
            self.refusals.setdefault(trial.system.name, reply.error.problem)
            return JobEnd(failed=True)
        if stage is _JUDGE:
            self.task.note_development_errors(trial, reply.value)
        rewritten = [path for path, time in _modification_times(outputs).items() if time != times_before[path]]
        return JobEnd(worked=bool(rewritten), from_scratch=not resumes and len(rewritten) == len(outputs))


def _call(executor: Executor | None, request: tuple[Trial, str]) -> _Reply:
    trial, method = request
    with collected_warnings() as warnings:
        try:
            return _Reply(getattr(trial, method)(executor), warnings)
        except UserError as error:
            return _Reply(None, warnings, error)


def _modification_times(paths: Collection[Path]) -> dict[Path, int | None]:
    """They only tell the estimate of the time left whether a job did any work."""
    return {path: path.stat().st_mtime_ns if path.exists() else None for path in paths}


def _concerns_output(error: UserError, trial: Trial) -> bool:
    """Whether a file could not be written, as on a full disk. That is no fault of the system."""
    path = Path(error.path or "")
    return path.is_relative_to(trial.folder) or path.is_relative_to(trial.experiment / "hyp")
