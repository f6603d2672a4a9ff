"""Steps of training: by cross-entropy on labelled frames, and along any gradient that the engine gives."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from dbnasr.networks.augmentation import UNLABELLED, LabelledFrames
from dbnasr.networks.device import device, torch, training_type
from dbnasr.networks.forward import Dropout, Tensor, Tensors, frame_logits, hidden_steps
from dbnasr.networks.shape import EXPANSION, STRIDE, NetworkShape

DROPOUT = 0.5  # at a strength of 1, a hidden unit's factor is uniform within this of 1

# From log-posteriors [classes, frames] to an objective, and its gradient by them.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


def as_tensors(inputs: Sequence[np.ndarray]) -> list[Tensor]:
    return [torch().from_numpy(np.ascontiguousarray(values)).to(device(), training_type()) for values in inputs]


def cross_entropy_gradient(
    shape: NetworkShape, weights: Tensors, batch: LabelledFrames, strength: float, random: np.random.Generator
) -> float:
    """Leave the gradient of the mean cross-entropy with the weights, and return that mean.

    Only one frame of each step is scored, as its neighbours tell little more.
    """
    noise = random.uniform(-1, 1, (shape.layers, len(batch.labels), 1, EXPANSION * shape.width))
    factors = 1 + min(1, strength) * DROPOUT * noise
    dropout = Dropout(as_tensors([factors])[0]) if strength else None
    hidden = hidden_steps(shape, weights, as_tensors(batch.inputs), dropout=dropout)
    place = int(random.integers(STRIDE))
    logits = frame_logits(shape, weights, hidden, place).flatten(0, 1)

    labels = batch.labels[:, place::STRIDE].ravel()
    labelled = np.flatnonzero(labels != UNLABELLED)
    rows = torch().from_numpy(labelled).to(device(), torch().int64)
    classes = torch().from_numpy(labels[labelled]).to(device(), torch().int64)
    with torch().no_grad():  # The gradient by the logits is the posteriors less the labels.
        gradient = logits.softmax(dim=1)
        posteriors = gradient[rows, classes].float()
        gradient[rows, classes] = (posteriors - 1).to(gradient)
        gradient[np.flatnonzero(labels == UNLABELLED)] = 0
    logits.backward(gradient)
    return -float(posteriors.clamp_min(1e-30).log().sum()) / max(1, len(labelled))


def through_engine(objective: Objective, log_posteriors: Tensor) -> Tensor:
    """An objective of the engine as a step of autograd. The log-posteriors are [frames, classes]."""
    return _engine_function().apply(objective, log_posteriors)


@cache
def _engine_function() -> Any:
    class EngineFunction(torch().autograd.Function):  # type: ignore[misc]
        @staticmethod
        def forward(context: Any, objective: Objective, log_posteriors: Tensor) -> Tensor:
            value, gradient = objective(log_posteriors.detach().T.float().contiguous().cpu().numpy())
            context.gradient = torch().from_numpy(gradient).T.contiguous().to(log_posteriors)
            return torch().tensor(value, dtype=torch().float64)

        @staticmethod
        def backward(context: Any, factor: Tensor) -> tuple[None, Tensor]:
            return None, float(factor) * context.gradient

    return EngineFunction
