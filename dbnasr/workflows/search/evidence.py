"""Whether one topology is really better than another on the held-out speakers."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dbnasr.evaluation.result import Unit, choose_unit, count_speakers
from dbnasr.evaluation.statistics import LEVEL, Estimate, estimate, paired_p_value
from dbnasr.evaluation.verdicts import one_run_caveat, speaker_caveats
from dbnasr.model.topology import Topology
from dbnasr.workflows.search.trial import Task

# Nats a frame, for each observed column and at the least, that an edge must earn. Two runs of EM stop at slightly
# different places, and on enough speech even that difference would be significant.
PRICE, LEAST_PRICE = 0.001, 0.01


class Evidence(NamedTuple):
    """A candidate against the current topology."""

    gain: Estimate  # points of WER; or nats a frame, net of the edge's price
    p_value: float
    better: int  # speakers
    worse: int

    def verdict(self, corrected_p: float) -> str:
        if self.gain.value <= 0:
            return "no better"
        if corrected_p >= LEVEL:
            return "may be chance"
        return "better" if self.better > self.worse else "helps few speakers"


@dataclass(frozen=True)
class Judge:
    """Losses are [runs, held-out utterances of all folds], and NaN where no path fits."""

    by_errors: bool
    sizes: np.ndarray  # of each utterance: words if by errors, else frames
    speakers: np.ndarray  # of each utterance, as a number
    price: float  # of an edge, for each unit of size
    known_speakers: int  # zero where each utterance stands for its own
    by: Unit | None = None

    @classmethod
    def of(cls, task: Task, topology: Topology) -> Self:
        held_out = [index for fold in range(len(task.folds)) for index in task.utterances(fold)]
        names = [task.features.utterances[index] for index in held_out]
        _, speakers = np.unique(list(map(task.speaker, names)), return_inverse=True)
        known = count_speakers([(name, task.speaker(name)) for name in names])
        if task.measure == "wer":
            return cls(True, np.array([len(task.transcripts[name]) for name in names]), speakers, 0.0, known, task.by)
        price = max(LEAST_PRICE, PRICE * sum(map(len, task.columns(topology).values())))
        return cls(False, np.diff(task.features.offsets)[held_out], speakers, price, known, task.by)

    @property
    def unit(self) -> Unit:
        return choose_unit(self.known_speakers, self.by)

    def caveats(self, runs: int) -> list[str]:
        """What the tests leave open, each with its remedy."""
        lines = [f"{one_run_caveat('each topology')} --runs trains more."] * (runs == 1)
        few = " --folds holds out every speaker; --by utterance tests on these voices alone." * (self.unit == "speaker")
        return lines + [line + few for line in speaker_caveats([self.known_speakers], self.by)]

    def figures(self, losses: np.ndarray) -> np.ndarray:
        """Each run's WER in percent, or its log-likelihood of a frame."""
        scored = fitted(losses)
        return losses[:, scored].sum(axis=1) / self.sizes[scored].sum() * (100 if self.by_errors else -1)

    def compare(self, current: np.ndarray, candidate: np.ndarray, adds: bool) -> Evidence:
        """The paired test of `dbnasr table`. Both must have scored the same utterances."""
        scored = fitted(current)
        sizes, speakers = self.sizes[scored], np.unique(self.speakers[scored], return_inverse=True)[1]
        before, after = current[:, scored], candidate[:, scored] + self.price * sizes * (1 if adds else -1)
        sums = [np.array([np.bincount(speakers, run) for run in side]) for side in (before, after)]
        if self.unit == "speaker":
            gain = estimate(np.bincount(speakers, sizes), *sums)
        else:  # With equal sizes, one run gets Student's paired test.
            gain = estimate(sizes if self.by_errors else np.full(len(sizes), sizes.mean()), before, after)
        exact = self.by_errors and self.unit == "utterance" and len(before) == 1
        p_value = paired_p_value((before - after)[0].astype(int).tolist()) if exact else gain.p_value
        gains = sums[0].mean(axis=0) - sums[1].mean(axis=0)
        better, worse = int((gains > 1e-9).sum()), int((gains < -1e-9).sum())
        return Evidence(gain.in_percent() if self.by_errors else gain, p_value, better, worse)


def fitted(losses: np.ndarray) -> np.ndarray:
    """Whether each utterance has a loss in every run."""
    return ~np.isnan(losses).any(axis=0)
