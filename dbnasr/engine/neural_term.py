"""The term of a neural network."""

from typing import cast

import numpy as np

from dbnasr.engine.frames import Frames
from dbnasr.engine.term import ActivePdfs, Term
from dbnasr.model.model import Model
from dbnasr.model.neural import Neural


def network_inputs(model: Model, distribution: str, frames: Frames) -> list[np.ndarray]:
    """[columns, frames] of a network's own stream, and of each continuous parent. A missing value is its mean."""
    inputs = []
    for name in model.topology.network_inputs(distribution):
        values = frames.values[name]
        inputs.append(np.where(frames.missing[name], np.float32(0), values) if name in frames.missing else values)
    return inputs


class NeuralTerm(Term):
    """The network runs once on a batch's frames, however often they are scored."""

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def distribution(self) -> Neural:
        return cast(Neural, self.model.distributions[self.name])

    def score(self, frames: Frames, active: ActivePdfs, out: np.ndarray) -> None:
        neural = self.distribution
        if not neural.is_trained:
            return
        key = id(neural.network)
        if key not in frames.scratch:
            inputs = network_inputs(self.model, self.name, frames)
            frames.scratch[key] = neural.log_posteriors(inputs, frames.bounds)
        log_posteriors = frames.scratch[key]
        log_priors = np.log(neural.probabilities).astype(np.float32).reshape(-1, 1)

        for situation, chosen in self._situations_with_values(frames):
            rows = self.rows(self.name, situation)
            scores = log_posteriors[:, chosen][rows]
            scores -= log_priors[rows]
            scores *= np.float32(neural.spec.weight)
            out[:, chosen] += scores

    def add_output_gradient(self, frames: Frames, gradient: np.ndarray, factor: float, out: np.ndarray) -> None:
        """Add a multiple of a gradient by the scores [pdfs, frames] to that by the log-posteriors [rows, frames]."""
        for situation, chosen in self._situations_with_values(frames):
            rows = self.rows(self.name, situation)  # Each pdf has a row of its own.
            where = (rows, chosen) if isinstance(chosen, slice) else np.ix_(rows, chosen)
            out[where] += np.float32(factor * self.distribution.spec.weight) * gradient[:, chosen]

    def _situations_with_values(self, frames: Frames) -> list[tuple[dict, np.ndarray | slice]]:
        """`situations`, less the frames in which the stream is missing. All the frames are a slice, which is faster."""
        missing = {self.name: frames.missing[self.name]} if self.name in frames.missing else {}
        situations = self.situations(frames, missing)
        return [
            (situation, slice(None) if len(chosen) == len(frames) else chosen)
            for situation, chosen in situations
            if not situation.get(self.name)
        ]
