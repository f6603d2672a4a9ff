"""The search: each step proposes every change of one edge, and takes the best of those that are really better.

Its course follows from the trials alone, so a search resumes by running again over the trials that are up to date.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from dbnasr.experiments.search.edges import Change, neighbours
from dbnasr.experiments.search.evidence import Evidence
from dbnasr.experiments.search.judge import Judge, Measured
from dbnasr.model.topology import Topology
from dbnasr.scoring.statistics import holm
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import Steps
from dbnasr.support.text import escaped

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ClimbLimits:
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
    measured: Measured | None = None
    evidence: Evidence | None = None
    larger_baseline: Measured | None = None  # the step's start at this one's size, if the evidence is against that
    corrected_p: float = 1.0  # by Holm's method, for the step's candidates

    @property
    def name(self) -> str:
        """Of its system in the experiment's folder, such as `step1.add.energy.x`."""
        assert self.change
        parent, child = (escaped(str(end), r"[^\w()-]") for end in (self.change.parent, self.change.child))
        return f"step{self.step}.{'add' if self.change.adds else 'remove'}.{parent}.{child}"


@dataclass(frozen=True)
class Outcome:
    attempts: list[Attempt]
    end: Literal["settled", "steps", "time"]
    judge: Judge

    @property
    def path(self) -> list[Attempt]:
        """The start, and each change that was accepted."""
        return [attempt for attempt in self.attempts if attempt.verdict in ("start", "accepted")]


class Climb:
    """Greedy hill climbing. The start is always measured; no candidate is begun once the time is up."""

    def __init__(self, judge: Judge, limits: ClimbLimits, executor: Executor, progress: Steps) -> None:
        self.judge = judge
        self.limits = limits
        self.executor = executor
        self.progress = progress
        self.deadline = limits.clock() + limits.seconds

    def run(self, start: Topology) -> Outcome:
        current = Attempt(0, None, start, "start", self.judge.measure_start(self.executor, self.progress))
        attempts = [current]
        visited = {_edges(start)}
        while self.limits.steps is None or current.step < self.limits.steps:
            candidates = [
                Attempt(current.step + 1, change, topology)
                for change, topology in neighbours(current.topology, self.limits.edges).items()
                if _edges(topology) not in visited
            ]
            attempts += candidates
            log.info("Step %d: %d candidate(s)", current.step + 1, len(candidates))
            assert current.measured
            self._try_in_time(candidates, current.measured)
            winner = _give_verdicts(candidates)
            if any(candidate.verdict == "not tried" for candidate in candidates):
                return Outcome(attempts, "time", self.judge)
            if winner is None:
                return Outcome(attempts, "settled", self.judge)
            current = winner
            visited.add(_edges(winner.topology))
        return Outcome(attempts, "steps", self.judge)

    def _try_in_time(self, candidates: list[Attempt], baseline: Measured) -> None:
        """Under a time limit, as many at a time as there are workers."""
        batch_size = self.executor.width if math.isfinite(self.deadline) else max(1, len(candidates))
        for first in range(0, len(candidates), batch_size):
            if self.limits.clock() >= self.deadline:
                return
            batch = candidates[first : first + batch_size]
            self._try(batch, baseline)
            self._try_equal_sizes(batch, baseline)

    def _try(self, candidates: list[Attempt], baseline: Measured) -> None:
        systems = [self.judge.system(candidate.name, candidate.topology) for candidate in candidates]
        self.judge.measure_all(systems, self.executor, self.progress)
        for candidate in candidates:
            candidate.measured = self.judge.measured.get(candidate.name)
            if candidate.measured:
                candidate.evidence = self._test(candidate, baseline)
            else:
                candidate.verdict = f"refused: {self.judge.refusals[candidate.name]}"

    def _try_equal_sizes(self, candidates: list[Attempt], baseline: Measured) -> None:
        """A larger candidate that gains meets the baseline at its own size too. The better baseline counts."""
        matches = []
        for candidate in candidates:
            if candidate.measured and candidate.evidence and candidate.evidence.gain.value > 0:
                system = self.judge.of_equal_size(baseline, candidate.measured)
                if system:
                    matches.append((candidate, system))
        self.judge.measure_all([system for _, system in matches], self.executor, self.progress)
        for candidate, system in matches:
            larger = self.judge.measured.get(system.name)
            if larger is None:
                candidate.evidence = None
                candidate.verdict = f"refused: it has no baseline of its size, as {self.judge.refusals[system.name]}"
                continue
            assert candidate.evidence
            evidence = self._test(candidate, larger)
            if evidence is None or evidence.gain.value < candidate.evidence.gain.value:
                candidate.evidence = evidence
                candidate.larger_baseline = larger

    def _test(self, candidate: Attempt, baseline: Measured) -> Evidence | None:
        """None, with the reason as the candidate's verdict, if the two cannot be compared."""
        assert candidate.measured and candidate.change
        price = self.judge.price if candidate.change.adds else -self.judge.price
        try:
            return candidate.measured.measurement.against(baseline.measurement, self.judge.unit, price)
        except UserError as error:
            candidate.verdict = f"refused: {error.problem}"
            return None


def _edges(topology: Topology) -> frozenset[tuple[str, str]]:
    return frozenset((str(parent), child) for child, parents in topology.parents.items() for parent in parents)


def _give_verdicts(candidates: list[Attempt]) -> Attempt | None:
    """Returns the candidate that is accepted, if any is.

    One without a test counts in the correction too, so that running out of time never lowers the bar.
    """
    p_values = [candidate.evidence.p_value if candidate.evidence else 1.0 for candidate in candidates]
    winner = None
    greatest_gain = 0.0
    for candidate, corrected_p in zip(candidates, holm(p_values), strict=True):
        if candidate.evidence is None:
            continue
        candidate.corrected_p = corrected_p
        candidate.verdict = candidate.evidence.verdict(corrected_p)
        if candidate.verdict == "better" and candidate.evidence.gain.value > greatest_gain:
            winner = candidate
            greatest_gain = candidate.evidence.gain.value
    if winner:
        winner.verdict = "accepted"
    return winner
