"""Running an agenda's jobs on this machine's cores or on a cluster, each as soon as it is ready."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from dbnasr.experiments.compare.agenda import Agenda, Job
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import Steps

MAX_SPREAD_JOBS = 4  # that share out their utterances over a cluster at once; this process holds their models

# Calls `function(executor, argument)` where the job is to run. The function and its argument may travel to a worker.
Launch = Callable[[Callable[[Executor | None, Any], Any], Any], Any]


class JobEnd(NamedTuple):
    """What a job's `work(launch)` returns."""

    worked: bool = False  # False if its outputs were up to date
    from_scratch: bool = True
    failed: bool = False  # The jobs that need it are dropped.
    further_jobs: Sequence[Job] = ()


class Dispatcher:
    """A thread for each core takes the agenda's next job. Cores that find none help the jobs that are running."""

    def __init__(self, executor: Executor, steps: Steps) -> None:
        self.executor = executor
        self.steps = steps
        self.agenda = Agenda(executor.width)
        self._changed = threading.Condition()  # It guards the agenda and the steps.
        self._threads: dict[Job, Threads] = {}  # of each running job; they follow its share of the cores
        self._spread_jobs = threading.Semaphore(MAX_SPREAD_JOBS)
        self._error: BaseException | None = None
        self._stopped = False

    def run(self, jobs: Sequence[Job]) -> None:
        """The first error is raised at once, and no further job is begun."""
        self._add(jobs)
        roles = [self._take_jobs] * self.agenda.cores
        if len(roles) > 1:
            roles.insert(0, self._await_end)
        try:
            list(Threads(len(roles)).map(lambda _, role: role(), None, roles))
        finally:
            with self._changed:
                self._stopped = True
                self._changed.notify_all()

    def _add(self, jobs: Sequence[Job]) -> None:
        self.agenda.add(jobs)
        self.steps.expect(len(jobs))

    def _await_end(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._error or self.agenda.is_finished)
        if self._error:
            raise self._error

    def _take_jobs(self) -> None:
        try:
            for job in iter(self._next_job, None):
                self._end(job, job.work(self._launcher(job)))
        except BaseException as error:
            with self._changed:
                self._error = self._error or error
                self._changed.notify_all()
            raise

    def _next_job(self) -> Job | None:
        """Waits until one is ready. None if there will be no more."""
        with self._changed:
            while not (self._stopped or self._error or self.agenda.is_finished):
                job = self.agenda.start_next()
                if job:
                    self._threads[job] = Threads()
                    self._lend_idle_cores()
                    return job
                self._changed.wait()
        return None

    def _end(self, job: Job, end: JobEnd) -> None:
        with self._changed:
            if end.failed:
                self.steps.expect(-self.agenda.fail(job))
            else:
                self.agenda.finish(job, end.worked, end.from_scratch)
            if end.further_jobs:
                self._add(end.further_jobs)
            del self._threads[job]
            self._lend_idle_cores()
            if not self._stopped:
                self.steps.advance(self.agenda.seconds_left())
            self._changed.notify_all()

    def _lend_idle_cores(self) -> None:
        """A job takes up a new number of threads at its next iteration."""
        more_will_start = bool(self.agenda.ready())
        for job, threads in self._threads.items():
            threads.jobs = 1 if more_will_start else self.agenda.shares[job]

    def _launcher(self, job: Job) -> Launch:
        with self._changed:
            threads = self._threads[job]
            competing_jobs = len(self.agenda.shares) + len(self.agenda.ready())

        def launch(function: Callable[[Executor | None, Any], Any], argument: Any) -> Any:
            if isinstance(self.executor, Threads):
                return function(threads, argument)
            if 2 * competing_jobs > self.agenda.cores:  # A worker takes the whole job.
                (result,) = self.executor.map(function, None, [argument])
                return result
            with self._spread_jobs:
                return function(self.executor, argument)

        return launch
