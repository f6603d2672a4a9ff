"""An outside classifier's log-posteriors as virtual evidence, as in a hybrid of a neural network and an HMM."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Self

import msgspec
import numpy as np

from dbnasr.model.variable import BadKey, FlatStart, Observable, Ref, ValueNames
from dbnasr.support.errors import UserError, some

PRIOR_FRAMES = 1.0  # added to each value's count, so that a value which training never saw is not divided by zero
LOWEST = -1e4  # a log-posterior; anything lower stands for log 0, and would swamp the other factors in float32


class ScoresSpec(Observable, tag="scores", frozen=True, kw_only=True):
    """A stream with a column of log-posteriors for each value of one discrete parent, in the order of its labels."""

    stream: str
    weight: Annotated[float, msgspec.Meta(gt=0, le=1000)] = 1.0
    virtual: ClassVar[bool] = True

    def check(self, name: str, finite: Collection[str]) -> None:
        if self.switch is None and [ref.previous for ref in self.refs] != [False]:
            problem = f"{name} needs exactly one parent, of this frame"
            raise BadKey("parents", problem, "Name the variable that its columns classify.")

    def row_size(self, name: str, width: int, continuous: dict[Ref, int], labels: ValueNames) -> int:
        parent = self.refs[0].name
        values = labels(parent)
        if width != len(values):
            problem = f"{name} has {width} column(s), and {parent} has {len(values)} values: {some(values, 5)}"
            raise BadKey("stream", problem, "Keep the states of the model that labelled the frames.")
        return 2


@dataclass(frozen=True)
class Scores:
    """The scaled likelihood (P(parent | frame) / P(parent)) ^ weight, which is p(frame | parent) / p(frame) at 1."""

    spec: ScoresSpec
    probabilities: np.ndarray  # [the parent's values] the priors
    occupancy: np.ndarray
    passes: np.ndarray  # a scalar: how many estimates the priors are the mean of

    @classmethod
    def start(cls, spec: ScoresSpec, start: FlatStart) -> Self:
        """Until there is an alignment to count, the priors are the classifier's mean posteriors."""
        sample = start.samples[start.name]
        if len(sample) and sample.min() >= 0 and np.allclose(sample.sum(axis=1), 1, atol=0.01):
            problem = f"the stream '{spec.stream}' holds probabilities, and {start.name} takes log-posteriors"
            raise UserError(problem, "Store their natural logarithms, as numpy.log(numpy.maximum(p, 1e-30)).")
        posteriors = np.exp(sample - sample.max(axis=1, keepdims=True))
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        return cls(spec, _priors(posteriors.sum(axis=0)), np.zeros(start.shape), np.array(1.0))

    def observe(self, frames: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.maximum(frames, LOWEST).T)

    def log_densities(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        log_priors = np.log(self.probabilities[rows, None]).astype(np.float32)
        return self.spec.weight * (values[rows] - log_priors)

    def statistics(self, rows: np.ndarray, values: np.ndarray, occupancy: np.ndarray) -> np.ndarray:
        return np.bincount(rows, occupancy, len(self.probabilities))

    def updated(self, statistics: np.ndarray) -> Self:
        """The priors are counted, not fitted. As they divide, this is the one M-step that can lower the likelihood.

        A prior that is too high costs its value frames, so the last pass's counts alone would swing ever wider from
        one iteration to the next. The mean over all passes settles.
        """
        priors = (self.passes * self.probabilities + _priors(statistics)) / (self.passes + 1)
        return replace(self, probabilities=priors, occupancy=statistics, passes=np.array(self.passes + 1))

    def count_parameters(self) -> int:
        return max(0, int(np.count_nonzero(self.occupancy)) - 1)


def _priors(counts: np.ndarray) -> np.ndarray:
    return (counts + PRIOR_FRAMES) / (counts + PRIOR_FRAMES).sum()
