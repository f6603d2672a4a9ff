"""Mixing up: Gaussian mixtures get more components by splitting their heaviest ones, as in HTK's HHEd."""

import math
from dataclasses import replace

import numpy as np

from dbnasr.model.gaussian import Gaussian, perturbation

# A total of Gaussians is shared out by occupancy to this power, as in Kaldi.
SHARING_POWER = 0.2
MAX_SHARE = 2  # times the mean share
MIN_FRAMES_PER_GAUSSIAN = 20.0
BISECTIONS = 40


def may_double(gaussian: Gaussian, sizes: np.ndarray, speakers: int) -> bool:
    """Whether the final `sizes` ask for more components, and the speakers and the median mixture's frames suffice."""
    spec = gaussian.spec
    occupancies = gaussian.occupancy[gaussian.occupancy > 0]
    frames = np.median(occupancies) if len(occupancies) else 0
    wanted = min(2 * gaussian.components, sizes.max())
    has_enough_data = frames >= wanted * spec.min_frames and speakers >= wanted * spec.min_speakers
    return bool(wanted > gaussian.components and has_enough_data)


def with_total(gaussian: Gaussian, total: int, random: np.random.Generator) -> Gaussian:
    """With about so many components in all, or fewer if the mixtures' frames do not suffice."""
    wanted = _share_out(gaussian, total)
    for _ in range(math.ceil(math.log2((wanted / gaussian.sizes).max()))):
        gaussian = split_once(gaussian, wanted, random)
    return gaussian


def _share_out(gaussian: Gaussian, total: int) -> np.ndarray:
    """[*axes] each mixture's share of a total of components."""
    # Mixtures that share their weights need the same size.
    frames = gaussian.occupancy.mean(axis=gaussian.shared_axes, keepdims=True)
    frames = np.broadcast_to(frames, gaussian.occupancy.shape)
    largest_share = np.ceil(MAX_SHARE * total / max(1, int(np.count_nonzero(frames))))
    affordable = frames // max(MIN_FRAMES_PER_GAUSSIAN, gaussian.spec.min_frames)
    limits = np.clip(affordable, 1, largest_share)
    claims = frames**SHARING_POWER

    # Bisect for the components that each unit of a claim gets. No mixture gives any back.
    low = 0.0
    high = float(total)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        sizes = np.clip(middle * claims // 1, gaussian.sizes, np.maximum(limits, gaussian.sizes))
        if sizes[frames > 0].sum() > total:
            high = middle
        else:
            low = middle
    return np.clip(low * claims // 1, 1, limits).astype(int)


def split_once(gaussian: Gaussian, wanted: np.ndarray, random: np.random.Generator) -> Gaussian:
    """Split each mixture's heaviest components toward its wanted size. No component is split twice.

    So a mixture at most doubles. `wanted` broadcasts to the rows.
    """
    sizes = gaussian.sizes[..., None]
    splits = np.clip(wanted[..., None] - sizes, 0, sizes)
    # The new mixture has its old components, heaviest first, and then a copy of each that is split.
    positions = np.arange((sizes + splits).max())
    is_copy = positions >= sizes
    is_unused = positions >= sizes + splits
    heaviest_first = np.argsort(-gaussian.weights, axis=-1, kind="stable")
    sources = np.take_along_axis(heaviest_first, positions % sizes, -1)

    def rearranged(array: np.ndarray) -> np.ndarray:
        further_axes = (1,) * (array.ndim - sources.ndim)
        return np.take_along_axis(array, sources.reshape(sources.shape + further_axes), sources.ndim - 1)

    variances = rearranged(gaussian.variances)
    deviations = np.sqrt(np.diagonal(variances, 0, -2, -1) if gaussian.quadratic.full else variances)
    side = np.where(is_copy, -1, positions < splits)  # The halves move opposite ways, and the others stay.
    direction = random.choice([-1, 1], gaussian.width)
    means = rearranged(gaussian.means) + perturbation(gaussian.width) * side[..., None] * direction * deviations
    weights = np.where(is_unused, 0, rearranged(gaussian.weights) / (1 + np.abs(side)))
    return replace(
        gaussian, weights=weights, means=means, regression=rearranged(gaussian.regression), variances=variances
    )
