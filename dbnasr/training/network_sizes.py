"""What `auto` stands for in a network: its size, its epochs and its augmentation follow the amount of data."""

import math
from typing import NamedTuple

import numpy as np

from dbnasr.model.model import Model
from dbnasr.model.neural import NeuralSpec
from dbnasr.networks.shape import NetworkShape
from dbnasr.training.sizes import FIVE_HOURS

# Each is given for five hours, with the power of the amount of data that it follows, and its least and its most.
WIDTH = (192, 0.2, 64, 768)
LAYERS = (6, 0.2, 3, 12)
EPOCHS = (28, -0.55, 14, 90)
SEQUENCES = (48, 0.5, 8, 128)  # in a batch
AUGMENT = (1.0, -0.1, 0.5, 1.2)

WIDTH_STEP = 32
MIN_FILTERS = 16  # for convolutions over frequency


class TrainingPlan(NamedTuple):
    shape: NetworkShape
    epochs: int  # at most
    sequences: int  # in a batch
    augment: float
    learning_rate: float


def plan_for(model: Model, distribution: str, frames: int) -> TrainingPlan:
    """For one network, on so many frames of training data."""
    topology = model.topology
    spec = topology.spec_of(distribution)
    assert isinstance(spec, NeuralSpec)

    def scaled(value: float, power: float, least: float, most: float) -> float:
        return float(np.clip(value * (frames / FIVE_HOURS) ** power, least, most))

    columns = tuple(model.columns(name) for name in topology.network_inputs(distribution))
    settings = model.provenance.settings.get(spec.stream, {})
    shape = NetworkShape(
        columns=columns,
        is_filterbank=settings.get("type") == "fbank" and not settings["deltas"] and columns[0] >= MIN_FILTERS,
        width=WIDTH_STEP * round(scaled(*WIDTH) / WIDTH_STEP) if spec.width == "auto" else spec.width,
        layers=round(scaled(*LAYERS)) if spec.layers == "auto" else spec.layers,
        classes=math.prod(model.inventory.shapes[distribution]),
    )
    return TrainingPlan(
        shape=shape,
        epochs=round(scaled(*EPOCHS)) if spec.epochs == "auto" else spec.epochs,
        sequences=round(scaled(*SEQUENCES)),
        augment=scaled(*AUGMENT) if spec.augment == "auto" else spec.augment,
        learning_rate=spec.learning_rate,
    )
