"""The search: each step tries every change of one edge, and takes the best of those that are really better.

Its course follows from the trials alone, so a search resumes by running again over the journal.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, takewhile
from typing import Literal

import numpy as np

from dbnasr.evaluation.statistics import holm
from dbnasr.model.topology import Topology
from dbnasr.support.digest import digest
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Executor, Threads
from dbnasr.workflows.search.edges import Change, neighbours
from dbnasr.workflows.search.evidence import Evidence, Judge, fitted
from dbnasr.workflows.search.journal import Journal
from dbnasr.workflows.search.trial import Job, Task, Trial, hushed, run_trial, try_candidate

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Limits:
    edges: Sequence[str] = ()  # PARENT:CHILD patterns of those that may change; by default all
    steps: int | None = None
    seconds: float = math.inf
    clock: Callable[[], float] = time.monotonic


@dataclass
class Attempt:
    """A topology that the search tried, or meant to."""

    step: int
    change: Change | None  # None for the start
    topology: Topology
    verdict: str = "not tried"
    losses: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # [runs, utterances]
    parameters: int | None = None
    figures: list[float] = field(default_factory=list)  # of each run
    evidence: Evidence | None = None
    corrected_p: float = 1.0  # by Holm's method, for the step's candidates

    @property
    def figure(self) -> float:
        return float(np.mean(self.figures))


@dataclass(frozen=True)
class Outcome:
    attempts: list[Attempt]
    end: Literal["settled", "steps", "time"]
    judge: Judge

    @property
    def path(self) -> list[Attempt]:
        """The start, and each change that was accepted."""
        return [attempt for attempt in self.attempts if attempt.verdict in ("start", "accepted")]


def climb(start: Topology, task: Task, journal: Journal, limits: Limits, executor: Executor | None = None) -> Outcome:
    """Search from `start`. The start is always scored; no other trial begins once the time is up."""
    runner = _Runner(task.anchored(), task.fingerprint(start), journal, limits, executor or Threads())
    judge, current = Judge.of(task, start), Attempt(0, None, start, "start")
    log.info("The tests are over %ss. %s", judge.unit, " ".join(judge.caveats(task.runs)))
    with hushed(logging.WARNING):
        _fill(current, runner.start(start), judge)
    attempts, visited = [current], {_edges(start)}
    for step in takewhile(lambda step: limits.steps is None or step <= limits.steps, count(1)):
        candidates = [
            Attempt(step, change, topology)
            for change, topology in neighbours(current.topology, limits.edges).items()
            if _edges(topology) not in visited
        ]
        attempts += candidates
        log.info("Step %d: %d candidate(s), against %.3f", step, len(candidates), current.figure)
        with hushed(logging.ERROR):
            for candidate, trials in runner.candidates(candidates):
                _weigh(candidate, trials, current, judge)
        _give_verdicts(candidates)
        better = [candidate for candidate in candidates if candidate.verdict == "better"]
        if better:
            current = max(better, key=lambda candidate: candidate.evidence.gain.value if candidate.evidence else 0)
            current.verdict = "accepted"
            visited.add(_edges(current.topology))
        if any(candidate.verdict == "not tried" for candidate in candidates):
            return Outcome(attempts, "time", judge)
        if not better:
            return Outcome(attempts, "settled", judge)
    return Outcome(attempts, "steps", judge)


class _Runner:
    """Takes each trial from the journal, or runs it and puts it there."""

    def __init__(self, task: Task, fingerprint: str, journal: Journal, limits: Limits, executor: Executor) -> None:
        self.task, self.fingerprint, self.journal, self.executor = task, fingerprint, journal, executor
        self.clock, self.deadline = limits.clock, limits.clock() + limits.seconds
        self.sizes = [len(task.utterances(fold)) for fold in range(len(task.folds))]

    def start(self, topology: Topology) -> list[Trial]:
        """Whatever keeps the start from running is the user's to mend, so it is an error."""
        jobs = self._missing(topology)
        for job, trial in zip(jobs, self.executor.map(run_trial, self.task, jobs), strict=True):
            self.journal.write(self._key(job), trial)
        if refusal := next((trial.refusal for trial in self._stored(topology) if trial and trial.refusal), ""):
            raise topology.config.error((), refusal, "Start from a topology that `train-em` takes.")
        return [trial for trial in self._stored(topology) if trial]

    def candidates(self, attempts: list[Attempt]) -> Iterator[tuple[Attempt, list[Trial]]]:
        """Those whose trials are all done before the time is up."""
        jobs = [(attempt, job) for attempt in attempts for job in self._missing(attempt.topology)]
        in_time = (job for _, job in takewhile(lambda _: self._in_time(), jobs))
        for number, trial in enumerate(self.executor.map(try_candidate, self.task, in_time)):
            attempt, job = jobs[number]
            self.journal.write(self._key(job), trial)
            log.info("Trial %d of %d: %s", number + 1, len(jobs), attempt.change)
            if not self._in_time():  # Trials that wait in the executor's queue are dropped.
                break
        for attempt in attempts:
            if None not in (trials := self._stored(attempt.topology)):
                yield attempt, [trial for trial in trials if trial]

    def _in_time(self) -> bool:
        return self.clock() < self.deadline

    def _jobs(self, topology: Topology) -> list[Job]:
        return [Job(topology, fold, run) for run in range(self.task.runs) for fold in range(len(self.sizes))]

    def _key(self, job: Job) -> str:
        later_run = [job.run] if job.run else []
        return digest(self.fingerprint, job.topology.spec, sorted(self.task.folds[job.fold]), *later_run)

    def _stored(self, topology: Topology) -> list[Trial | None]:
        return [self.journal.read(self._key(job), self.sizes[job.fold]) for job in self._jobs(topology)]

    def _missing(self, topology: Topology) -> list[Job]:
        return [job for job, trial in zip(self._jobs(topology), self._stored(topology), strict=True) if trial is None]


def _edges(topology: Topology) -> frozenset[tuple[str, str]]:
    return frozenset((str(parent), child) for child, parents in topology.parents.items() for parent in parents)


def _losses(trials: list[Trial], judge: Judge) -> np.ndarray:
    return np.array([loss for trial in trials for loss in trial.losses], float).reshape(-1, len(judge.sizes))


def _fill(attempt: Attempt, trials: list[Trial], judge: Judge) -> None:
    attempt.losses, attempt.parameters = _losses(trials, judge), max(trial.parameters for trial in trials)
    if not judge.sizes[fitted(attempt.losses)].any():
        problem = "no held-out utterance has a likelihood: each has an unknown word, or fewer frames than states"
        raise UserError(problem, "Use phones or fewer states, or hold out other speakers.")
    attempt.figures = judge.figures(attempt.losses).tolist()


def _weigh(candidate: Attempt, trials: list[Trial], current: Attempt, judge: Judge) -> None:
    if refusal := next((trial.refusal for trial in trials if trial.refusal), ""):
        candidate.verdict = f"refused: {refusal}"
    elif not np.array_equal(fitted(_losses(trials, judge)), fitted(current.losses)):
        candidate.verdict = "refused: it fits other utterances, so its likelihood cannot be compared"
    else:
        _fill(candidate, trials, judge)
        adds = bool(candidate.change and candidate.change.adds)
        candidate.evidence = judge.compare(current.losses, candidate.losses, adds)


def _give_verdicts(candidates: list[Attempt]) -> None:
    """A candidate without a test counts in the correction too, so that running out of time never lowers the bar."""
    p_values = [candidate.evidence.p_value if candidate.evidence else 1.0 for candidate in candidates]
    for candidate, corrected_p in zip(candidates, holm(p_values), strict=True):
        if candidate.evidence:
            candidate.corrected_p, candidate.verdict = corrected_p, candidate.evidence.verdict(corrected_p)
