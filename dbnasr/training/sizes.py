"""How large a system becomes: the sizes that `auto` stands for, and the growth of the mixtures toward theirs."""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from dbnasr.model.gaussian import Gaussian
from dbnasr.model.model import Model
from dbnasr.model.splitting import may_double, split_once, with_total
from dbnasr.model.tree import TreeSpec

FIVE_HOURS = 1_800_000  # frames


class SizeCurve(NamedTuple):
    """A size for five hours of speech, and the powers of the amount of data that it follows below and above that."""

    at_five_hours: int
    power_below: float
    power_above: float

    def at(self, frames: int) -> float:
        power = self.power_below if frames < FIVE_HOURS else self.power_above
        return self.at_five_hours * (frames / FIVE_HOURS) ** power


# Kaldi's LibriSpeech recipe has 4,200 leaves and 40,000 Gaussians for 100 hours, and 7,000 and 150,000 for 960.
LEAVES = SizeCurve(2200, 0.6, 0.22)
GAUSSIANS = SizeCurve(13_000, 0.8, 0.42)

MIN_GROWTH = 1.03  # A total of Gaussians that cannot grow by this factor has reached its size.


def leaves_for(model: Model, name: str, frames: int) -> int:
    """How many leaves a tree should have, on so many frames of training data."""
    leaves = cast(TreeSpec, model.topology.variables[name]).leaves
    if leaves != "auto":
        return leaves
    states = model.inventory.size(model.topology.chain_of(name))
    return max(states, round(LEAVES.at(frames)))


def with_more_gaussians(model: Model, frames: int, max_gaussians: float = math.inf) -> Model | None:
    """The model at its next mixture size, with at most `max_gaussians` in an average mixture. None after the last."""
    random = np.random.default_rng([model.provenance.seed, len(model.provenance.history)])
    speakers = model.provenance.speakers
    split = {}
    for name, gaussian in model.gaussian_distributions.items():
        if not gaussian.spec.learn:
            continue
        if gaussian.spec.gaussians:
            larger = _toward_total(gaussian, frames, speakers, max_gaussians, random)
        else:
            larger = _toward_mixtures(gaussian, model.inventory.mixture_sizes(name), speakers, max_gaussians, random)
        if larger is not None:
            split[name] = larger
    return replace(model, distributions=model.distributions | split) if split else None


def _toward_mixtures(
    gaussian: Gaussian, sizes: np.ndarray, speakers: int, max_gaussians: float, random: np.random.Generator
) -> Gaussian | None:
    """For the key `mixtures`."""
    next_size = min(2 * gaussian.components, sizes.max())
    if next_size > max_gaussians or not may_double(gaussian, sizes, speakers):
        return None
    return split_once(gaussian, sizes, random)


def _toward_total(
    gaussian: Gaussian, frames: int, speakers: int, max_gaussians: float, random: np.random.Generator
) -> Gaussian | None:
    """For the key `gaussians`. The total grows by equal factors of at most two."""
    spec = gaussian.spec
    has_data = gaussian.occupancy > 0
    mixtures = np.count_nonzero(has_data)
    if not mixtures:
        return None
    if spec.min_speakers:
        max_gaussians = min(max_gaussians, speakers / spec.min_speakers)
    wanted = GAUSSIANS.at(frames) if spec.gaussians == "auto" else spec.gaussians
    final_total = min(cast(float, wanted), max_gaussians * mixtures)
    total = gaussian.sizes[has_data].sum()
    if final_total < MIN_GROWTH * total:
        return None
    splits_left = max(1, math.ceil(math.log2(final_total / total / MIN_GROWTH)))
    next_total = round(total * (final_total / total) ** (1 / splits_left))
    larger = with_total(gaussian, next_total, random)
    return larger if larger.sizes[has_data].sum() >= MIN_GROWTH * total else None
