"""What a system scored on the held-out speakers, and whether that is really better than another's score."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from dbnasr.scoring.result import Result, difference
from dbnasr.scoring.statistics import LEVEL, Estimate, estimate, numbered_folds
from dbnasr.support.bounds import SamplingUnit
from dbnasr.support.errors import UserError

_TIE = 1e-9  # nats


class Evidence(NamedTuple):
    """The paired test of a candidate against a baseline."""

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


class Measurement(Protocol):
    @property
    def figures(self) -> list[float]:
        """The figure of each training run, for the table."""

    def against(self, baseline: Self, unit: SamplingUnit, price: float) -> Evidence:
        """The paired test. `price` is the part of the gain that does not count."""


@dataclass(frozen=True)
class WordErrors:
    """A row of `compare`'s table, with that table's test. An edge has no price in word errors."""

    result: Result

    @property
    def figures(self) -> list[float]:
        return self.result.run_wers

    def against(self, baseline: Self, unit: SamplingUnit, price: float) -> Evidence:
        test = difference(self.result, baseline.result, unit)
        gain = test.estimate._replace(value=-test.estimate.value)
        return Evidence(gain, test.p_value, test.better or 0, test.worse or 0)


@dataclass(frozen=True)
class Likelihoods:
    """Of the held-out utterances of all folds that have a path in every run."""

    utterances: list[str]
    speakers: list[str]  # of each utterance
    frames: np.ndarray  # [utterances]
    log_likelihoods: np.ndarray  # [runs, utterances]
    folds: Sequence[Sequence[str]] = ()  # for each run, the name of each utterance's fold

    @property
    def figures(self) -> list[float]:
        return (self.log_likelihoods.sum(axis=1) / self.frames.sum()).tolist()

    def against(self, baseline: Self, unit: SamplingUnit, price: float) -> Evidence:
        if self.utterances != baseline.utterances:
            raise UserError("it fits other utterances, so its likelihood cannot be compared")
        net = self.log_likelihoods - price * self.frames
        net_by_speaker = self._by_speaker(net)
        baseline_by_speaker = self._by_speaker(baseline.log_likelihoods)
        if unit == "speaker":
            frames_by_speaker = self._by_speaker(self.frames[None])[0]
            _, first_utterances = np.unique(self.speakers, return_index=True)
            folds = numbered_folds([[names[index] for index in first_utterances] for names in self.folds])
            gain = estimate(frames_by_speaker, net_by_speaker, baseline_by_speaker, folds)
        else:
            equal_lengths = np.full(len(self.frames), self.frames.mean())  # One run then gets Student's paired test.
            gain = estimate(equal_lengths, net, baseline.log_likelihoods, numbered_folds(self.folds))
        speaker_gains = net_by_speaker.mean(axis=0) - baseline_by_speaker.mean(axis=0)
        return Evidence(gain, gain.p_value, int((speaker_gains > _TIE).sum()), int((speaker_gains < -_TIE).sum()))

    def _by_speaker(self, values: np.ndarray) -> np.ndarray:
        """[runs, utterances] summed to [runs, speakers]."""
        _, speaker_numbers = np.unique(self.speakers, return_inverse=True)
        return np.array([np.bincount(speaker_numbers, run) for run in values])
