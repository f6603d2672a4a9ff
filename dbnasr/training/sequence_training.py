"""Trains networks by MMI, after cross-entropy. The engine's occupancies are the gradient by their outputs."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from dbnasr.engine.batches import Batch
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import Frames
from dbnasr.engine.neural_term import NeuralTerm, network_inputs
from dbnasr.model.model import Model
from dbnasr.model.neural import Neural
from dbnasr.networks.augmentation import UNLABELLED, perturbed
from dbnasr.networks.descent import as_tensors, through_engine
from dbnasr.networks.device import threads
from dbnasr.networks.forward import Tensor, Tensors, utterance_logits
from dbnasr.networks.optimiser import Optimiser
from dbnasr.support.progress import progress
from dbnasr.training.cross_entropy import SEQUENCE_FRAMES, Descent, divergence, random_for
from dbnasr.training.denominator import Denominator
from dbnasr.training.network_data import UNADAPTED_SHARE, NetworkData
from dbnasr.training.network_sizes import TrainingPlan

log = logging.getLogger(__name__)

RATE_SHARE = 0.15  # of the learning rate of cross-entropy. It falls from there to zero.
CROSS_ENTROPY_SHARE = 0.1  # with which that criterion stays in the objective, so that the outputs remain posteriors
WARM_UP_STEPS = 10


@dataclass(frozen=True)
class SequenceObjective:
    """MMI on one batch, divided by the acoustic scale, as a function of one network's log-posteriors."""

    engine: Engine
    denominator: Denominator
    batch: Batch
    frames: Frames
    name: str  # of the network's distribution

    def __call__(self, log_posteriors: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective, and its gradient. Both arrays are [rows, frames]."""
        engine = self.engine
        # A `NeuralTerm` does not run its network if it finds the log-posteriors in the frames' scratch.
        frames = replace(self.frames)  # a copy with an empty scratch
        network = cast(Neural, engine.model.distributions[self.name]).network
        frames.scratch[id(network)] = log_posteriors
        active = engine.all_active(frames)
        objectives, difference = self.denominator.gradient(engine, self.batch, frames, engine.scores(frames, active))

        # A term that holds others shares out only occupancies, so it gets the positive and negative parts apart.
        gradient = np.zeros(log_posteriors.shape, np.float32)
        if all(isinstance(term, NeuralTerm) for term in engine.terms):
            parts = {1: difference}
        else:
            parts = {1: np.maximum(difference, 0), -1: np.maximum(-difference, 0)}
        for sign, part in parts.items():
            for term, _, occupancy in engine.term_occupancies(frames, active, part):
                if isinstance(term, NeuralTerm) and term.distribution.network is network:
                    term.add_output_gradient(frames, occupancy, sign, gradient)
        return float(np.nansum(objectives)) / self.denominator.scale, gradient


def sequence_epoch(
    engine: Engine,
    batches: Sequence[Batch],
    denominator: Denominator,
    data: NetworkData,
    plan: TrainingPlan,
    descent: Descent,
    epochs: int,
    jobs: int,
) -> Neural:
    """The network after one more of so many epochs. `descent` is brought up to date."""
    model = engine.model
    neural = cast(Neural, model.distributions[data.name])
    random = random_for(data, f"sequence epoch {descent.epochs}")
    frame_count = sum(data.frame_count(batch.utterances) for batch in batches)
    step_count = min(len(batches), math.ceil(frame_count / (plan.sequences * SEQUENCE_FRAMES)))
    steps = np.array_split(random.permutation(len(batches)), step_count)

    total = 0.0
    with threads(jobs):
        optimiser = Optimiser(plan.shape, neural.network, descent.moments)
        for number, step in enumerate(progress(steps, f"MMI epoch {descent.epochs + 1} of {epochs}", step_count)):
            weights = optimiser.trainable()
            for batch in (batches[index] for index in step.tolist()):
                frames = data.frames(batch.utterances, adapted=random.random() >= UNADAPTED_SHARE)
                log_posteriors = _log_posteriors(model, data, plan, weights, frames, random)
                mmi = SequenceObjective(engine, denominator, batch, frames, data.name)
                objective = through_engine(mmi, log_posteriors)
                labels = data.labels_of(batch.utterances, frames)
                labelled = np.flatnonzero(labels != UNLABELLED)
                cross_entropy = -log_posteriors[labelled, labels[labelled]].sum().cpu()
                loss = CROSS_ENTROPY_SHARE * cross_entropy - objective
                loss.backward()
                total += denominator.scale * float(objective.detach())
            descent.steps += 1
            share = min(descent.steps / WARM_UP_STEPS, 1 - (descent.epochs + number / step_count) / epochs)
            optimiser.step(weights, share * RATE_SHARE * plan.learning_rate, descent.steps)
        network, descent.moments = optimiser.arrays()
    if not np.isfinite(network).all():
        raise divergence(data)
    descent.epochs += 1
    log.info("%s, MMI epoch %d of %d: objective per frame %.5f", data.name, descent.epochs, epochs, total / frame_count)
    return neural.with_network(plan.shape, network)


def _log_posteriors(
    model: Model, data: NetworkData, plan: TrainingPlan, weights: Tensors, frames: Frames, random: np.random.Generator
) -> Tensor:
    """[frames, rows] of a batch's perturbed inputs."""
    inputs = [values.T[None] for values in network_inputs(model, data.name, frames)]
    inputs = [values[0] for values in perturbed(plan.shape, inputs, plan.augment, random)]
    logits = utterance_logits(plan.shape, weights, as_tensors(inputs), np.unique(frames.bounds))
    return logits.float().log_softmax(dim=1)
