"""How large a system becomes: the sizes that follow the data, and the growth of the Gaussians toward theirs."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from dbnasr.model.gaussian import Gaussian
from dbnasr.model.model import Model
from dbnasr.model.tree import TreeSpec

# `auto` gives so many for five hours of speech, and otherwise follows the frames to these powers.
FRAMES = 1_800_000
LEAVES, LEAVES_POWER = 2200, 0.6
GAUSSIANS, GAUSSIANS_POWER = 13_000, 0.8


def leaves_for(model: Model, name: str, frames: int) -> int:
    leaves = cast(TreeSpec, model.topology.variables[name]).leaves
    states = model.inventory.size(model.topology.chain_of(name))
    return max(states, round(LEAVES * (frames / FRAMES) ** LEAVES_POWER)) if leaves == "auto" else leaves


def grown(model: Model, frames: int, growth: float, most: float = math.inf) -> Model:
    """With the Gaussians of a row, on average, at their final number to the power `growth`, and at `most` so many."""
    random = np.random.default_rng([model.provenance.seed, len(model.provenance.history)])
    distributions, speakers = dict(model.distributions), model.provenance.speakers
    for name, spec in model.topology.gaussians.items():
        item = cast(Gaussian, distributions[name])
        if not (rows := np.count_nonzero(item.occupancy)):
            continue
        if spec.gaussians:
            total = GAUSSIANS * (frames / FRAMES) ** GAUSSIANS_POWER if spec.gaussians == "auto" else spec.gaussians
            each = min(total / rows, speakers / spec.min_speakers if spec.min_speakers else math.inf)
            if (each := min(each**growth, most)) * rows > item.sizes[item.occupancy > 0].sum() + 0.5:
                distributions[name] = item.share_out(round(each * rows), random)
        elif min(2 * item.components, spec.mixtures) <= min(spec.mixtures**growth, most) and item.may_split(speakers):
            distributions[name] = item.split(random)
    return replace(model, distributions=distributions)
