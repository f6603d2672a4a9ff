"""Executors: the same tasks run in this process's threads or on a Dask cluster."""

import io
import logging
import os
import pickle
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Generic, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from dbnasr.support.errors import UserError, require, some
from dbnasr.support.outputs import forcing, is_forced

log = logging.getLogger(__name__)

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 4  # the wait for a scheduler's answer
WORKER_SECONDS = 60  # the wait for its first worker


class Held(Generic[Result]):
    """A result that stays where it was made. A later task may contain it, and only a task may read its `value`."""

    def __init__(self, value: Result) -> None:
        self.value = value

    def item(self, index: int) -> "Held[Any]":
        """One item of a list."""
        items: Any = self.value
        return Held(items[index])

    def __sizeof__(self) -> int:
        """By this, Dask chooses between moving a value to an idle worker and running the task where the value is."""
        return len(pickle.dumps(self.value))


class _HeldByWorker(Held[Any]):
    """Stands for a `Held`, or for one item of it, in the process that submits the tasks."""

    def __init__(self, future: Any, index: int | None = None) -> None:
        self.future = future
        self.index = index

    def item(self, index: int) -> Held[Any]:
        return _HeldByWorker(self.future, index)


class Executor(Protocol):
    @property
    def width(self) -> int:
        """How many tasks run at once."""

    @property
    def local_width(self) -> int:
        """How many threads of this process may share one piece of work, such as a network's training."""

    def map(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """Yield `function(shared, task)` for each task, in order, with few results in memory at once.

        For a cluster's sake the function is a module-level one, its arguments pickle, and its paths are absolute.
        """

    def hold(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Iterable[Task]
    ) -> list[Held[Result]]:
        """Like `map`, but the results stay with the workers. An error may only show in a task that contains one."""


@dataclass
class Threads:
    """Runs tasks in this process. They gain from it as far as they release the GIL."""

    jobs: int = 1

    @property
    def width(self) -> int:
        return self.jobs

    @property
    def local_width(self) -> int:
        return self.jobs

    def map(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        _keep_freed_memory()
        with _thread_pools().limit(limits=1):  # BLAS's own threads would fight ours.
            if self.jobs == 1:
                yield from (function(shared, task) for task in tasks)
                return
            pool = ThreadPoolExecutor(self.jobs)
            try:
                futures = (pool.submit(_call, function, shared, task, is_forced()) for task in tasks)
                yield from _in_order(futures, 3 * self.jobs)
            finally:
                pool.shutdown(wait=False, cancel_futures=True)

    def hold(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Iterable[Task]
    ) -> list[Held[Result]]:
        return [Held(result) for result in self.map(function, shared, tasks)]


@dataclass
class Cluster:
    """Runs tasks on Dask workers that see the same files.

    Dask carries only bytes. Its own coding would turn named tuples into plain ones, and its scheduler would open our
    feature stores.
    """

    client: Any
    address: str

    @property
    def width(self) -> int:
        return max(1, sum(self.client.nthreads().values()))

    @property
    def local_width(self) -> int:
        return _cores()

    def map(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        with self._explaining_failures():
            futures = self._submit_each(_run_and_return, function, shared, tasks)
            yield from map(pickle.loads, _in_order(futures, 4 * self.width))

    def hold(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Iterable[Task]
    ) -> list[Held[Result]]:
        with self._explaining_failures():
            return [_HeldByWorker(future) for future in self._submit_each(_run, function, shared, tasks)]

    def _submit_each(self, run: Callable[..., Any], function: object, shared: object, tasks: Iterable) -> Iterator[Any]:
        # A task, not a scattered value: the scheduler can make it again when the workers that held it die.
        job = self._submit(bytes, pickle.dumps((os.urandom(16), function, shared, is_forced())))
        for task in tasks:
            file = io.BytesIO()
            pickler = _TaskPickler(file)
            pickler.dump(task)
            yield self._submit(run, job, file.getvalue(), *pickler.futures)

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker:
            remedy = "Look in the workers' logs; they may need more memory."
            raise UserError(f"one task ended several workers of {self.address}", remedy) from None
        except Exception as error:
            if not isinstance(error, CancelledError | CommClosedError) and self.client.status == "running":
                raise
            remedy = "Start it again and repeat the command; training goes on from its last iteration."
            raise UserError(f"the Dask scheduler at {self.address} was lost", remedy) from None

    def _submit(self, *call: Any) -> Any:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Dask calls a large model a large graph.
            return self.client.submit(*call, pure=False)


@contextmanager
def open_executor(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """A Dask cluster if `scheduler` is given, else `jobs` threads, by default one for each core."""
    if scheduler is None:
        yield Threads(jobs or _cores())
        return
    distributed = require("distributed", "cluster")
    loggers = [logging.getLogger("distributed"), logging.getLogger("distributed.client")]
    levels = {logger: logger.level for logger in loggers}
    for logger in loggers:  # They log a traceback for each lost connection, of which we give one message.
        logger.setLevel(logging.CRITICAL)
    try:
        with _connect(distributed, scheduler) as client:
            _check_workers(client, scheduler)
            yield Cluster(client, scheduler)
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _connect(distributed: Any, address: str) -> Any:
    """Connect in a thread, since Dask would wait for ever on a port that accepts a connection and says nothing."""
    clients = []

    def attempt() -> None:
        with suppress(Exception):  # Whatever else listens there may answer anything.
            clients.append(distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False))

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(2 * CONNECT_SECONDS)
    if not clients:
        remedy = "Start one with `dask scheduler`, and give the address that it prints."
        raise UserError(f"no Dask scheduler answers at {address}", remedy)
    return clients[0]


def _check_workers(client: Any, address: str) -> None:
    """Require a worker, and that all run this very code, under whose fingerprint their results are stored."""
    from importlib.metadata import version

    from dbnasr.support.freshness import fingerprint

    if not client.nthreads():
        log.info("Waiting up to %d s for a worker to join %s", WORKER_SECONDS, address)
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise UserError(f"{address} has no workers", f"Start some with `dask worker {address}`.") from None
    release = version("dbnasr")
    others = _disagreeing(client.run(version, "dbnasr", on_error="return"), release)
    if others:
        remedy = "Start the scheduler and the workers from this environment."
        raise UserError(f"{len(others)} worker(s) do not have dbnasr {release}: {some(others, 3)}", remedy)
    others = _disagreeing(client.run(fingerprint, on_error="return"), fingerprint())
    if others:
        problem = f"{len(others)} worker(s) run other source code of dbnasr than this command: {some(others, 3)}"
        raise UserError(problem, "Start them again from this environment, as after every edit.")


def _disagreeing(answers: dict[str, object], expected: str) -> list[str]:
    """The workers that gave another answer. One that could not be reached has left the cluster."""
    return [worker for worker, answer in answers.items() if answer != expected and not isinstance(answer, OSError)]


def _in_order(futures: Iterable[Any], ahead: int) -> Iterator[Any]:
    """The futures' results. No more than `ahead` are submitted and not yet yielded."""
    pending: deque[Any] = deque()
    for future in futures:
        pending.append(future)
        if len(pending) >= ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


@lru_cache(2)
def _unpacked(job: bytes) -> Any:
    """Unpickle once for each worker and call of `map`. The random bytes at a job's head tell the calls apart."""
    return pickle.loads(job)[1:]


class _TaskPickler(pickle.Pickler):
    """Leaves out what workers hold, and lists it in `futures`. Those become the task's dependencies."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.futures: dict[Any, int] = {}  # each with its place among the dependencies

    def persistent_id(self, item: object) -> tuple[int, int | None] | None:
        if not isinstance(item, _HeldByWorker):
            return None
        return self.futures.setdefault(item.future, len(self.futures)), item.index


class _TaskUnpickler(pickle.Unpickler):
    """Puts back what a `_TaskPickler` left out."""

    def __init__(self, task: bytes, dependencies: tuple[Held[Any], ...]) -> None:
        super().__init__(io.BytesIO(task))
        self.dependencies = dependencies

    def persistent_load(self, name: tuple[int, int | None]) -> Held[Any]:
        place, index = name
        held = self.dependencies[place]
        return held if index is None else held.item(index)


def _run(job: bytes, task: bytes, *dependencies: Held[Any]) -> Held[Any]:
    function, shared, force = _unpacked(job)
    with _thread_pools().limit(limits=1):
        return Held(_call(function, shared, _TaskUnpickler(task, dependencies).load(), force))


def _run_and_return(job: bytes, task: bytes, *dependencies: Held[Any]) -> bytes:
    return pickle.dumps(_run(job, task, *dependencies).value)


def _call(function: Callable[[Shared, Task], Result], shared: Shared, task: Task, force: bool) -> Result:
    """Run a task in another thread or process, under the caller's `--force`."""
    with forcing(force):
        return function(shared, task)


@cache
def _keep_freed_memory() -> None:
    """Once it has freed a large block, glibc keeps freed memory, and tasks need no fresh pages."""
    bytes(30 << 20)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
