"""What a model's transition tables tell of the units of its first chain."""

from typing import Any

import numpy as np

from dbnasr.model.arcs import STAY
from dbnasr.model.model import Model


def unseen_units(model: Model) -> list[str]:
    """The units in which training spent no frame."""
    chain = model.topology.first_chain
    frames = _frames_of_states(model)
    return [unit for unit, states in model.inventory.states[chain].items() if frames[states].max() < 0.5]


def frames_of_units(model: Model) -> dict[str, float]:
    """How many frames training spent in each unit."""
    chain = model.topology.first_chain
    frames = _frames_of_states(model)
    return {unit: float(frames[states].sum()) for unit, states in model.inventory.states[chain].items()}


def _frames_of_states(model: Model) -> np.ndarray:
    """[the chain's values]"""
    tables = [model.distributions[name].occupancy for name in {model.topology.first_chain, model.topology.exit}]
    return np.asarray(np.sum([table.reshape(len(table), -1).sum(axis=1) for table in tables], axis=0))


def mean_stays(model: Model) -> np.ndarray:
    """[the chain's values] how many frames a visit to each state lasts, on average."""
    frames = 0.0
    stays = 0.0
    for name in dict.fromkeys([model.topology.first_chain, model.topology.exit]):
        table: Any = model.distributions[name]
        weights = table.occupancy.reshape(len(table.occupancy), -1) + 1e-6
        frames += weights.sum(axis=1)
        stays += (weights * table.probabilities[..., STAY].reshape(weights.shape)).sum(axis=1)
    return np.asarray(frames / np.maximum(frames - stays, 1e-9))
