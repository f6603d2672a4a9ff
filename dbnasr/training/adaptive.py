"""Speaker-adaptive training: EM takes turns between a transform for each speaker and a canonical model.

The canonical model is sharper than the ordinary one, and worse on frames that are not transformed, so both are kept.
"""

import logging
from dataclasses import replace

import numpy as np

from dbnasr.engine.batches import Words
from dbnasr.engine.engine import Engine
from dbnasr.engine.speakers import improve_speakers
from dbnasr.engine.transforms import Transforms
from dbnasr.features.features import Features
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.support.parallel import Executor
from dbnasr.training.checkpoint import Checkpoint, Notes, notes_of, noting, restored
from dbnasr.training.em import TrainingSet, maximise

log = logging.getLogger(__name__)

ITERATIONS, PERIOD = 12, 2  # of EM at most, and between estimates of the transforms


def with_canonical(
    model: Model,
    roles: Roles,
    features: Features,
    spoken: dict[int, Words],
    executor: Executor,
    checkpoint: Checkpoint,
    notes: Notes,
) -> Model:
    """A trained model with its canonical distributions, if any speaker has enough speech for a transform."""
    transforms = restored(Transforms.identity(model, roles, features), notes)
    if not (data := TrainingSet.compile(model, roles, features, spoken, transforms)).speakers:
        return model
    for step in range(model.provenance.step or 0, min(ITERATIONS, PERIOD * model.topology.spec.training.iterations)):
        canonical = model.as_canonical()
        if step % PERIOD == 0:
            engine = Engine(canonical, roles, data.engine.pieces)
            transforms = improve_speakers(engine, features, transforms, data.speakers, executor)
        log_likelihoods, statistics = data.expect(canonical, executor, transforms=transforms)
        per_frame = log_likelihoods[np.isfinite(log_likelihoods)].sum() / model.provenance.history[-1].frames
        log.info("Adaptive iteration %d: log-likelihood per frame %.4f", step + 1, per_frame)
        model = replace(model, canonical=maximise(canonical, statistics).distributions)
        checkpoint.save(noting(model, step=step + 1), notes_of(transforms))
    return noting(model, step=None)
