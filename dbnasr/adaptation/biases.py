"""Adaptation of the means: for each state of a chain, a bias that all its tied states and their Gaussians share.

fMLLR has one transform for all sounds. A bias, which is the simplest case of MLLR, follows a speaker's own way of
saying each sound. It is the mean residual of the speaker's frames in that state, with a prior that pulls it toward 0.

Recognised words have errors, which so many parameters would confirm. So a speaker's utterances are split into folds,
and each fold gets its biases from the others. This is cross-validation adaptation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dbnasr.adaptation.transforms import Biases, Transform, transformed
from dbnasr.engine.batches import Batch, sum_paths
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import load_frames
from dbnasr.engine.term import Totals
from dbnasr.features.features import Features
from dbnasr.model.model import Model

PRIOR = 40.0  # frames' worth of pull toward 0
FOLDS = 4


def estimate_biases(
    transform: Transform, engine: Engine, features: Features, folds: Sequence[Sequence[Batch]]
) -> list[Biases]:
    """Estimate the biases of each fold of one speaker's batches, on the frames as `transform` makes them."""
    sums_by_fold = [_residual_sums(transform, engine, features, batches) for batches in folds]
    biases_by_fold: list[Biases] = [{} for _ in folds]
    for name in {name for sums in sums_by_fold for name in sums}:
        all_folds = sum(sums.get(name, 0) for sums in sums_by_fold)
        for sums, biases in zip(sums_by_fold, biases_by_fold, strict=True):
            other_folds = np.asarray(all_folds - sums.get(name, 0))
            occupancy = other_folds[:, :1]
            residuals = other_folds[:, 1:]
            biases[name] = residuals / (occupancy + PRIOR)
    return biases_by_fold


def _residual_sums(
    transform: Transform, engine: Engine, features: Features, batches: Sequence[Batch]
) -> dict[str, np.ndarray]:
    """By variable: [states, 1 + columns] each state's occupancy, and the sum of its frames' residuals."""
    if not batches:
        return {}
    totals: Totals = {}
    for batch in batches:
        frames = load_frames(engine.model, engine.roles, features, batch.utterances, batch.code_cache)
        adapted = transformed(frames, [transform], [0, len(frames)])
        paths = sum_paths(engine, batch, adapted)
        paths.engine.accumulate(paths.trellis, adapted, paths.active, paths.posteriors, totals)

    sums = {}
    for name, statistics in engine.statistics(totals).items():
        if name not in transform:
            continue
        state_of_row = _state_of_row(engine.model, name)
        if state_of_row is None:
            continue
        by_row = np.column_stack(engine.model.gaussians[name].residuals(statistics))
        sums[name] = np.zeros((state_of_row.max() + 1, by_row.shape[1]))
        np.add.at(sums[name], state_of_row.ravel(), by_row)
    return sums


def with_biases(model: Model, biases: Biases) -> Model:
    """The model with the biases added to its means."""
    distributions = dict(model.distributions)
    for name, bias_of_state in biases.items():
        gaussian = model.gaussians[name]
        bias_of_row = bias_of_state[_state_of_row(model, name)]
        distributions[name] = replace(gaussian, means=gaussian.means + bias_of_row[..., None, :])
    return replace(model, distributions=distributions)


def _state_of_row(model: Model, name: str) -> np.ndarray | None:
    """The chain state of each row of a variable's parameters, with an axis for each discrete parent.

    The state is that of the first parent that is a chain or a tree. With no such parent the result is None.
    """
    inventory = model.inventory
    shape = inventory.shapes[name]
    for axis, ref in enumerate(model.topology.axes[name]):
        if ref.previous or ref.name not in (*inventory.units, *inventory.trees):
            continue
        state_of_value = np.arange(shape[axis])
        tree = inventory.trees.get(ref.name)
        if tree is not None:
            for state, root in enumerate(tree.roots.tolist()):
                state_of_value[tree.leaves_under(root)] = state
        later_axes = tuple(range(1, len(shape) - axis))
        return np.broadcast_to(np.expand_dims(state_of_value, later_axes), shape)
    return None
