"""Discriminative training by boosted maximum mutual information (MMI).

The objective is the log posterior of the transcripts, with the likelihoods raised to an acoustic scale κ. Its gradient
by a frame's scores is κ times the numerator's occupancy less the denominator's; `denominator.py` computes both. The
M-step is in `model/extended_baum_welch.py`. Tables that weigh arcs, such as the transitions, keep their values.
"""

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnasr.adaptation.transforms import Transforms
from dbnasr.engine.batches import Batch, sum_paths
from dbnasr.engine.engine import NO_NODE, Engine
from dbnasr.engine.frames import Frames
from dbnasr.engine.term import ActivePdfs, Totals, add
from dbnasr.features.features import Features
from dbnasr.graph.indexing import distinct_rows
from dbnasr.model.extended_baum_welch import discriminated, interpolated
from dbnasr.model.model import Iteration, Model
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import progress
from dbnasr.training.checkpoint import with_provenance
from dbnasr.training.denominator import Denominator, StateBigram
from dbnasr.training.em import AlignmentBand, TrainingSet, adapted_frames

log = logging.getLogger(__name__)

# The default acoustic scale and boost. The scale is divided by the sum of the variables' spreads.
WORD_LIST_DEFAULTS = (0.2, 1.0)
BIGRAM_DEFAULTS = (1.12, 0.1)
SPREAD_OF_COLUMN = 12 / 39  # of a Gaussian variable
SPREAD_OF_TABLE = 2.0

SMALL_OCCUPANCY = 0.02  # A smaller difference is rounded to this or to 0, without bias, which saves most of the work.
_GOLDEN_RATIO = 1.618033988749895


class Discrimination(NamedTuple):
    """The numerator's and the denominator's statistics. Occupancy that they have in common is cancelled."""

    objectives: np.ndarray  # [the features' utterances]
    numerator: Totals  # by distribution
    denominator: Totals


def scale_and_boost(model: Model, scored: Collection[str], has_word_list: bool) -> tuple[float, float]:
    """The acoustic scale and the boost: as the topology gives them, or else for this kind of denominator.

    A variable's `spread` is about how far its scores differ between states. The wider they spread, the lower the scale.
    """
    spread = 0.0
    for name in scored:
        weight = getattr(model.topology.observables[name], "weight", 1)
        if name in model.topology.finite:
            spread += SPREAD_OF_TABLE
        else:
            spread += SPREAD_OF_COLUMN * weight * model.equivalent_columns(name)
    scale, boost = WORD_LIST_DEFAULTS if has_word_list else BIGRAM_DEFAULTS
    settings = model.topology.spec.training.mmi
    scale /= max(1.0, spread)
    if settings.acoustic_scale != "auto":
        scale = settings.acoustic_scale
    if settings.boost != "auto":
        boost = settings.boost
    return scale, boost


def discriminate(
    model: Model, data: TrainingSet, denominator: Denominator, transforms: Transforms, executor: Executor
) -> Discrimination:
    """The E-step."""
    engine = data.engine_of(model)
    tasks = data.tasks(model)
    results = executor.map(_discriminate_task, (engine, data.features, transforms, denominator), tasks)
    objectives = np.full(len(data.features.utterances), np.nan)
    totals = Totals(), Totals()
    for task, (task_objectives, task_totals) in zip(tasks, progress(results, "MMI", len(tasks)), strict=True):
        for batch, batch_objectives in zip(task, task_objectives, strict=True):
            objectives[batch.utterances] = batch_objectives
        for side, task_side in zip(totals, task_totals, strict=True):
            for key, amount in task_side.items():
                add(side, key, amount)
    return Discrimination(objectives, *map(engine.frame_statistics, totals))


def _discriminate_task(
    shared: tuple[Engine, Features, Transforms, Denominator], batches: list[Batch]
) -> tuple[list[np.ndarray], tuple[Totals, Totals]]:
    engine, features, transforms, denominator = shared
    objectives = []
    totals = Totals(), Totals()
    for batch in batches:
        frames = adapted_frames(engine, features, transforms, batch)
        if not len(frames):
            objectives.append(np.full(len(batch.utterances), np.nan))
            continue
        active = engine.all_active(frames)
        result = denominator.gradient(engine, batch, frames, engine.scores(frames, active))
        objectives.append(result.objectives)
        _accumulate(engine, frames, active, result.difference, totals)
    return objectives, totals


def _accumulate(
    engine: Engine, frames: Frames, active: ActivePdfs, difference: np.ndarray, totals: tuple[Totals, Totals]
) -> None:
    """Add the positive differences to the numerator's totals, and the negative ones to the denominator's."""
    # Multiples of the golden ratio fill [0, 1) evenly, and so serve for stochastic rounding without a seed.
    dither = (_GOLDEN_RATIO * np.arange(1, len(frames) + 1)) % 1
    thresholds = (SMALL_OCCUPANCY * dither).astype(np.float32)
    cells = np.flatnonzero(np.abs(difference) > thresholds)
    amounts = difference.ravel()[cells]
    for side, is_on_side in zip(totals, (amounts > 0, amounts < 0), strict=True):
        occupancy = np.zeros(difference.shape, np.float32)
        occupancy.ravel()[cells[is_on_side]] = np.maximum(np.abs(amounts[is_on_side]), SMALL_OCCUPANCY)
        engine.accumulate_frames(frames, active, occupancy, side)


def mmi_iteration(
    model: Model,
    best: Model | None,
    data: TrainingSet,
    denominator: Denominator,
    transforms: Transforms,
    executor: Executor,
    stage: str,
) -> tuple[Model, Model]:
    """One E-step and one M-step. Returns the next model, whose history records the objective, and the best so far.

    If the model is worse than the best, the step from there was too long. It is halved, and so are all later steps.
    """
    objectives, numerator, denominator_totals = discriminate(model, data, denominator, transforms, executor)
    is_used = np.isfinite(objectives)
    frames = int(np.diff(data.features.offsets)[is_used].sum())
    objective = float(objectives[is_used].sum()) / max(1, frames)
    history = model.provenance.history
    log.info("Iteration %d, MMI: objective per frame %.5f", len(history) + 1, objective)
    history = (*history, Iteration(history[-1].mixtures, history[-1].log_likelihood, frames, 0, stage, objective))

    so_far = [step.objective for step in history if step.objective is not None and step.stage == stage]
    has_fallen = so_far < np.maximum.accumulate(so_far)  # bool [iterations] whether each was below an earlier one
    distributions = dict(model.distributions)
    for name, old in model.distributions.items():
        if name not in numerator or name not in denominator_totals or not old.spec.learns:
            continue
        if best and has_fallen[-1]:
            distributions[name] = interpolated(best.distributions[name], old, 0.5)
        else:
            smoothing = model.topology.spec.training.mmi.smoothing
            whole_step = discriminated(old, numerator[name], denominator_totals[name], smoothing)
            distributions[name] = interpolated(old, whole_step, 0.5 ** has_fallen.sum())
    next_model = with_provenance(replace(model, distributions=distributions), history=history)
    if best and has_fallen[-1]:
        return next_model, best
    return next_model, model


def count_state_bigram(
    model: Model, data: TrainingSet, transforms: Transforms, band: AlignmentBand | None, executor: Executor
) -> StateBigram:
    """Align the data, and count the steps between its joint states."""
    engine = data.engine_of(model)
    results = executor.map(_count_steps, (engine, data.features, transforms), data.within(data.batches, band))
    steps, counts = zip(*progress(results, "Aligning", len(data.batches)), strict=True)
    return StateBigram.count(engine, np.concatenate(steps), np.concatenate(counts))


def _count_steps(shared: tuple[Engine, Features, Transforms], batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """The distinct pairs [steps, 2] of the pieces' nodes in neighbouring frames, and their counts."""
    engine, features, transforms = shared
    frames = adapted_frames(engine, features, transforms, batch)
    paths = sum_paths(engine, batch, frames)
    path = paths.posteriors.likeliest
    later = np.flatnonzero((frames.times > 0) & (path != NO_NODE))
    steps, step_of_frame = distinct_rows(paths.trellis.states[np.column_stack([path[later - 1], path[later]])])
    return steps, np.bincount(step_of_frame, minlength=len(steps)).astype(float)
