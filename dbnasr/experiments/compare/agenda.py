"""Which job comes next, how many cores each has, and how long the rest will take. Nothing here runs a job.

Durations are learnt from the jobs that end. One job of each kind goes early, so that all kinds are soon known. After
that the longest chain of work goes first, so that no long training is left for the end.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any


@dataclass(eq=False)
class Job:
    stage: str  # such as training or testing
    owner: Hashable  # The jobs of one owner and stage are of one kind, and take about equally long.
    work: Any = None  # for whoever runs it
    needs: list["Job"] = field(default_factory=list)  # They were added before it.
    size: float = 1.0  # against the usual job of its kind
    seems_done: bool = False  # Its outputs exist, so it may only have to find that they are up to date.

    @property
    def kind(self) -> Hashable:
        return self.stage, self.owner


class Agenda:
    """Durations are in core-seconds. Its caller keeps threads apart."""

    def __init__(self, cores: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.cores = cores
        self.shares: dict[Job, int] = {}  # the cores of each running job
        self._clock = clock
        self._last_change = clock()
        self._waiting: list[Job] = []  # in the order in which they were added
        self._finished: set[Job] = set()
        self._spent: dict[Job, float] = {}  # by each running job
        self._durations: dict[Hashable, list[float]] = defaultdict(list)  # by kind and by stage, for a size of 1
        self._ranks: dict[Job, tuple[bool, bool, float]] = {}  # The highest goes first. Empty while outdated.

    @property
    def is_finished(self) -> bool:
        return not (self._waiting or self.shares)

    def add(self, jobs: Iterable[Job]) -> None:
        self._waiting += jobs
        self._ranks.clear()

    def ready(self) -> list[Job]:
        """The waiting jobs that could start now."""
        return [job for job in self._waiting if self._finished.issuperset(job.needs)]

    def start_next(self) -> Job | None:
        """None if no job is ready, or no core is free."""
        ready = self.ready()
        if not ready or len(self.shares) >= self.cores:
            return None
        if not self._ranks:
            self._rank()
        job = max(ready, key=self._ranks.__getitem__)
        self._count_time()
        self._waiting.remove(job)
        self._spent[job] = 0.0
        self._share_cores()
        return job

    def finish(self, job: Job, worked: bool, from_scratch: bool = True) -> None:
        """A job that was up to date, or that went on from earlier work, tells nothing of its kind's duration."""
        spent = self._end(job)
        self._finished.add(job)
        if not worked:
            return
        if from_scratch:
            self._durations[job.kind].append(spent / job.size)
            self._durations[job.stage].append(spent / job.size)
        if job.seems_done:  # It was outdated, and so the others of its kind will be.
            job.seems_done = False
            for other in [*self._spent, *self._waiting]:
                if other.kind == job.kind:
                    other.seems_done = False
        self._ranks.clear()

    def fail(self, job: Job) -> int:
        """End a job, and drop those that build on it. Returns how many are dropped."""
        self._end(job)
        dropped = {job}
        for other in self._waiting:
            if not dropped.isdisjoint(other.needs):
                dropped.add(other)
        self._waiting = [other for other in self._waiting if other not in dropped]
        self._ranks.clear()
        return len(dropped) - 1

    def seconds_left(self) -> float | None:
        """By the wall clock, with all cores busy. None while most of the kinds of work that are left are untimed."""
        if not self._ranks:
            self._rank()
        kinds = {job.kind for job in [*self._spent, *self._waiting] if job.size and not job.seems_done}
        if not self._durations or 2 * len(kinds - self._durations.keys()) > len(kinds):
            return None
        self._count_time()
        expected = self._expected_durations()
        work = sum(max(seconds - self._spent.get(job, 0.0), 0.0) for job, seconds in expected.items())
        return work / self.cores

    def _end(self, job: Job) -> float:
        self._count_time()
        spent = self._spent.pop(job)
        self._share_cores()
        return spent

    def _count_time(self) -> None:
        now = self._clock()
        for job, cores in self.shares.items():
            self._spent[job] += cores * (now - self._last_change)
        self._last_change = now

    def _share_cores(self) -> None:
        """Evenly. Cores that are left over go to the jobs that started last."""
        self.shares = {}
        for position, job in enumerate(self._spent):
            free_cores = self.cores - sum(self.shares.values())
            self.shares[job] = free_cores // (len(self._spent) - position)

    def _expected_durations(self) -> dict[Job, float]:
        """A kind that has not been timed is taken for the mean of its stage, or else of all."""
        means = {key: fmean(durations) for key, durations in self._durations.items()}
        overall = fmean(means.values()) if means else 1.0
        expected = {}
        for job in [*self._spent, *self._waiting]:
            mean = means.get(job.kind, means.get(job.stage, overall))
            expected[job] = 0.0 if job.seems_done else job.size * mean
        return expected

    def _rank(self) -> None:
        """First what seems done, then what the first job of an untimed kind needs, then the longest chain."""
        known_kinds = {*self._durations, *(job.kind for job in self._spent if not job.seems_done)}
        urgent = set()
        for job in self._waiting:
            job.seems_done = job.seems_done and all(need.seems_done for need in job.needs)
            if not job.seems_done and job.kind not in known_kinds:
                known_kinds.add(job.kind)
                urgent.add(job)

        expected = self._expected_durations()
        longest_sequel: dict[Job, float] = defaultdict(float)
        for job in reversed(self._waiting):
            chain = expected[job] + longest_sequel[job]
            for need in job.needs:
                longest_sequel[need] = max(longest_sequel[need], chain)
            if job in urgent:
                urgent.update(job.needs)
            self._ranks[job] = job.seems_done, job in urgent, chain
