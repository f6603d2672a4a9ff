"""Adaptation of the means: for each state of a chain, a bias that all its tied states and their Gaussians share.

One feature transform serves all sounds alike. A bias, which is the simplest case of MLLR, follows a speaker's own way
of saying each. It is the mean residual of the speaker's frames in that state, with a prior that pulls it toward 0.
Recognised words have errors, which so many parameters would confirm. So each fold of a speaker's utterances gets its
biases from the other folds: cross-validation adaptation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dbnasr.engine.batches import Batch, sum_paths
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import load_frames
from dbnasr.engine.term import Totals
from dbnasr.engine.transforms import Biases, Transform, transformed
from dbnasr.features.features import Features
from dbnasr.model.model import Model

PRIOR = 40.0  # frames
FOLDS = 4


def estimate_biases(
    transform: Transform, engine: Engine, features: Features, folds: Sequence[Sequence[Batch]]
) -> list[Biases]:
    """For each fold of one speaker's transformed frames."""
    sums = [_residuals(transform, engine, features, batches) for batches in folds]
    biases: list[Biases] = [{} for _ in folds]
    for name in {name for own in sums for name in own}:
        total = sum(own.get(name, 0) for own in sums)
        for own, found in zip(sums, biases, strict=True):
            others = np.asarray(total - own.get(name, 0))
            found[name] = others[:, 1:] / (others[:, :1] + PRIOR)
    return biases


def _residuals(
    transform: Transform, engine: Engine, features: Features, batches: Sequence[Batch]
) -> dict[str, np.ndarray]:
    """By variable: [states, 1 + columns] the frames of each state, and the sum of their residuals."""
    totals, sums = Totals(), {}
    for batch in batches:
        frames = load_frames(engine.model, engine.roles, features, batch.utterances, batch.codes)
        found = sum_paths(engine, batch, frames := transformed(frames, [transform], [0, len(frames)]))
        found.engine.accumulate(found.trellis, frames, found.needs, found.posteriors, totals)
    for name, statistics in engine.statistics(totals).items() if batches else ():
        if name in transform and (states := _states(engine.model, name)) is not None:
            by_row = np.column_stack(engine.model.gaussians[name].residuals(statistics))
            sums[name] = np.zeros((states.max() + 1, by_row.shape[1]))
            np.add.at(sums[name], states.ravel(), by_row)
    return sums


def with_biases(model: Model, biases: Biases) -> Model:
    distributions = dict(model.distributions)
    for name, by_state in biases.items():
        item = model.gaussians[name]
        distributions[name] = replace(item, means=item.means + by_state[_states(model, name)][..., None, :])
    return replace(model, distributions=distributions)


def _states(model: Model, name: str) -> np.ndarray | None:
    """[the variable's rows, in its shape] the state of its first parent that is a chain or a tree, if there is one."""
    inventory, shape = model.inventory, model.inventory.shapes[name]
    for axis, ref in enumerate(model.topology.axes[name]):
        if not ref.previous and ref.name in (*inventory.units, *inventory.trees):
            states = np.arange(shape[axis])
            if tree := inventory.trees.get(ref.name):
                for state, root in enumerate(tree.roots.tolist()):
                    states[tree.leaves_under(root)] = state
            return np.broadcast_to(states.reshape(-1, *[1] * (len(shape) - axis - 1)), shape)
    return None
