"""Trains a network on labelled frames, an epoch at a time.

The learning rate rises briefly, and then holds while a few speakers are held out. Once their frames are classified no
better, or most of the epochs are used, they join the others, and the rate falls to zero over some further epochs.
"""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np

from dbnasr.engine.batches import cut
from dbnasr.engine.neural_term import network_inputs
from dbnasr.model.neural import Neural
from dbnasr.networks.augmentation import UNLABELLED, LabelledFrames, sequences
from dbnasr.networks.descent import cross_entropy_gradient
from dbnasr.networks.device import threads
from dbnasr.networks.forward import likeliest_classes
from dbnasr.networks.optimiser import Optimiser
from dbnasr.support.errors import UserError
from dbnasr.support.progress import progress
from dbnasr.training.checkpoint import Notes
from dbnasr.training.network_data import READ_FRAMES, NetworkData
from dbnasr.training.network_sizes import TrainingPlan

log = logging.getLogger(__name__)

SEQUENCE_FRAMES = 192
WARM_UP_STEPS = 50
HOLDING_SHARE = 0.5  # of the most epochs; the fall then takes as many as have passed
PATIENCE = 5  # epochs in which the held-out accuracy is no better than before them
PRIOR_FRAMES = 1.0  # added to each class's count, so that one which training never saw is not divided by zero
DIVERGED = 3.0  # times the cross-entropy of a uniform guess


@dataclass
class Descent:
    """How far a network's training has come. A checkpoint keeps it."""

    moments: np.ndarray | None = None  # the optimiser's
    steps: int = 0
    epochs: int = 0
    # Of the held-out frames, after each epoch that holds the rate.
    accuracies: list[float] = field(default_factory=list)

    def holding_epochs(self, plan: TrainingPlan) -> int:
        """The epochs at the full learning rate: as many as are planned, or fewer once the accuracy has stalled."""
        epochs_since_best = len(self.accuracies) - 1 - np.argmax(self.accuracies or [0])
        has_stalled = epochs_since_best >= PATIENCE
        return len(self.accuracies) if has_stalled else math.floor(HOLDING_SHARE * plan.epochs)

    def all_epochs(self, plan: TrainingPlan) -> int:
        """Those epochs, and the ones in which the rate falls."""
        holding = self.holding_epochs(plan)
        return plan.epochs if holding == math.floor(HOLDING_SHARE * plan.epochs) else round(holding / HOLDING_SHARE)

    def notes(self) -> Notes:
        if self.moments is None:
            return {}
        progress_so_far = np.array([self.steps, self.epochs, *self.accuracies], float)
        return {"descent/moments": self.moments, "descent/progress": progress_so_far}

    @classmethod
    def from_notes(cls, notes: Notes) -> Self:
        if "descent/moments" not in notes:
            return cls()
        steps, epochs, *accuracies = notes["descent/progress"].tolist()
        return cls(notes["descent/moments"], int(steps), int(epochs), accuracies)


def first_network(data: NetworkData, plan: TrainingPlan) -> Neural:
    """With random weights, and the labels' shares as its priors."""
    flat = cast(Neural, data.model.distributions[data.name])
    counts = np.bincount(data.labels[data.labels != UNLABELLED], minlength=plan.shape.classes)
    counts = counts.reshape(flat.occupancy.shape).astype(float)
    priors = (counts + PRIOR_FRAMES) / (counts + PRIOR_FRAMES).sum()
    weights = plan.shape.first_weights(random_for(data, "weights"))
    plan.shape.unpacked(weights)["classes.bias"][:] = np.log(priors).ravel()
    return replace(flat, probabilities=priors, occupancy=counts).with_network(plan.shape, weights)


def train_epoch(neural: Neural, data: NetworkData, plan: TrainingPlan, descent: Descent, jobs: int) -> Neural:
    """The network after one more epoch. `descent` is brought up to date."""
    started = time.monotonic()
    holding_epochs = descent.holding_epochs(plan)
    all_epochs = descent.all_epochs(plan)
    is_holding = descent.epochs < holding_epochs
    held_out = data.held_out(random_for(data, "held out")) if is_holding else np.zeros(0, np.int64)
    utterances = np.setdiff1d(data.labelled_utterances(), held_out)
    random = random_for(data, f"epoch {descent.epochs}")
    batch_count = math.ceil(data.frame_count(utterances) / (plan.sequences * SEQUENCE_FRAMES))

    def batches() -> Iterator[LabelledFrames]:
        for shard in data.shards(utterances, sum(plan.shape.columns), random):
            starts = random.integers(SEQUENCE_FRAMES) + np.arange(0, len(shard.labels), SEQUENCE_FRAMES)
            starts = np.resize(random.permutation(starts), (math.ceil(len(starts) / plan.sequences), plan.sequences))
            for batch_starts in starts:
                yield sequences(plan.shape, shard, batch_starts, SEQUENCE_FRAMES, plan.augment, random)

    losses = []
    with threads(jobs):
        optimiser = Optimiser(plan.shape, neural.network, descent.moments)
        for number, batch in enumerate(progress(batches(), f"Epoch {descent.epochs + 1} of {all_epochs}", batch_count)):
            descent.steps += 1
            epochs_left = all_epochs - descent.epochs - min(number / batch_count, 1)
            share = min(1, descent.steps / WARM_UP_STEPS, epochs_left / (all_epochs - holding_epochs))
            weights = optimiser.trainable()
            losses.append(cross_entropy_gradient(plan.shape, weights, batch, plan.augment, random))
            if not losses[-1] < DIVERGED * math.log(max(plan.shape.classes, 10)):
                raise divergence(data)
            optimiser.step(weights, share * plan.learning_rate, descent.steps)
        network, descent.moments = optimiser.arrays()
        if not np.isfinite(network).all():
            raise divergence(data)
        descent.epochs += 1
        outcome = f"cross-entropy {np.mean(losses):.3f}"
        if is_holding:
            descent.accuracies.append(_accuracy(optimiser, data, held_out))
            outcome += f", held-out frame accuracy {100 * descent.accuracies[-1]:.1f}%"

    all_epochs = descent.all_epochs(plan)
    minutes_left = math.ceil((all_epochs - descent.epochs) * (time.monotonic() - started) / 60)
    log.info("%s, epoch %d of %d: %s; about %d min left", data.name, descent.epochs, all_epochs, outcome, minutes_left)
    return neural.with_network(plan.shape, network)


def divergence(data: NetworkData) -> UserError:
    topology = data.model.topology
    problem = f"the training of {data.name} has diverged"
    return topology.error(topology.owner(data.name), "learning_rate", problem, "Give it a lower `learning_rate`.")


def _accuracy(optimiser: Optimiser, data: NetworkData, utterances: np.ndarray) -> float:
    """The share of the labelled frames that the network classifies right."""
    right = 0
    labelled = 0
    for part in cut(data.features, utterances, READ_FRAMES):
        frames = data.frames(part)
        inputs = network_inputs(data.model, data.name, frames)
        labels = data.labels_of(part, frames)
        classes = likeliest_classes(optimiser.shape, optimiser.trainable(), inputs, frames.bounds)
        right += int(np.count_nonzero(classes == labels))
        labelled += int(np.count_nonzero(labels != UNLABELLED))
    return right / max(1, labelled)


def random_for(data: NetworkData, purpose: str) -> np.random.Generator:
    """Random numbers that depend on the seed, the network and the purpose alone."""
    return np.random.default_rng([data.model.provenance.seed, *f"{data.name}/{purpose}".encode()])
