"""Embedded Baum-Welch: the E-step over a corpus, the M-step, and the schedule of iterations and splits."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dbnasr.engine.batches import Batch, Words, sum_paths, transcript_batches
from dbnasr.engine.engine import BEAM, Engine
from dbnasr.engine.fmllr import BIAS_FRAMES
from dbnasr.engine.frames import load_frames
from dbnasr.engine.term import Totals, add
from dbnasr.engine.transforms import UNCHANGED, Transforms
from dbnasr.features.features import Features
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Iteration, Model
from dbnasr.model.topology import Training
from dbnasr.support.errors import UserError, some
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress
from dbnasr.training.checkpoint import noting

log = logging.getLogger(__name__)

NUMBERS_PER_FRAME = 50  # of a model, for each frame of a task


class Expectation(NamedTuple):
    """What an E-step finds."""

    log_likelihoods: np.ndarray  # [the features' utterances]; -inf if no path fits, NaN without a transcript
    statistics: Totals  # by distribution


class Alignment(NamedTuple):
    """Where the training data was last found to be, and how far from there to look. Each pass updates it in place."""

    progress: np.ndarray  # [the features' frames], as in `Band`
    margin: int


@dataclass
class TrainingSet:
    """Transcribed features, compiled once for all the iterations."""

    features: Features
    engine: Engine
    batches: list[Batch]
    speakers: dict[int, list[Batch]]  # the batches of those who have enough speech for a transform, if asked for
    latest: np.ndarray | None = None  # the log-likelihoods of the last E-step

    @classmethod
    def compile(
        cls, model: Model, roles: Roles, features: Features, spoken: dict[int, Words], adapted: Transforms | None = None
    ) -> "TrainingSet":
        """With transforms, no batch mixes a speaker who can have one with another."""
        speakers = adapted.groups(features, list(spoken), BIAS_FRAMES) if adapted else {}
        groups = [{index: spoken[index] for index in own.tolist()} for own in speakers.values()]
        grouped = set().union(*groups)
        groups.append({index: words for index, words in spoken.items() if index not in grouped})
        engine, batches = transcript_batches(model, roles, features, groups)
        return cls(
            features, engine, [batch for own in batches for batch in own], dict(zip(speakers, batches, strict=False))
        )

    def expect(
        self,
        model: Model,
        executor: Executor | None = None,
        beam: float = BEAM,
        transforms: Transforms = UNCHANGED,
        alignment: Alignment | None = None,
    ) -> Expectation:
        """The E-step."""
        engine, features, tasks = (
            Engine(model, self.engine.roles, self.engine.pieces),
            self.features,
            self._tasks(model),
        )
        log_likelihoods, totals = np.full(len(features.utterances), np.nan), Totals()
        banded = ([batch.within(features, *alignment) for batch in task] if alignment else task for task in tasks)
        results = (executor or Threads()).map(_expect, (engine, features, transforms, beam), banded)
        for task, (found, part) in zip(tasks, progress(results, "E-step", len(tasks)), strict=True):
            for batch, (likelihoods, passed) in zip(task, found, strict=True):
                log_likelihoods[batch.utterances] = likelihoods
                if alignment:
                    alignment.progress[batch.rows(features)] = passed
            for key, amount in part.items():
                add(totals, key, amount)
        self.latest = log_likelihoods
        return Expectation(log_likelihoods, engine.statistics(totals))

    def _tasks(self, model: Model) -> list[list[Batch]]:
        """Batches add up their statistics in groups, each with enough frames to be worth a copy of them all."""
        numbers = sum(array.size for array in model.arrays().values())
        frames = np.array([np.diff(self.features.offsets)[batch.utterances].sum() for batch in self.batches])
        groups = (np.cumsum(frames) - frames) // (1 + numbers // NUMBERS_PER_FRAME)
        return [[self.batches[at] for at in np.flatnonzero(groups == group)] for group in np.unique(groups)]


def _expect(
    shared: tuple[Engine, Features, Transforms, float], batches: list[Batch]
) -> tuple[list[tuple[np.ndarray, np.ndarray | None]], Totals]:
    """Each batch's log-likelihoods, with its new progress if it has a band; and the statistics of all."""
    (engine, features, transforms, beam), results, totals = shared, [], Totals()
    for batch in batches:
        frames = load_frames(engine.model, engine.roles, features, batch.utterances, batch.codes)
        frames = transforms.apply(frames, batch.utterances)
        found = sum_paths(engine, batch, frames, beam)
        found.engine.accumulate(found.trellis, frames, found.needs, found.posteriors, totals)
        jacobians = transforms.log_jacobians(engine.model, frames, batch.utterances)
        results.append(
            (found.posteriors.log_likelihoods + jacobians, found.progress(batch, frames) if batch.band else None)
        )
    return results, totals


def maximise(model: Model, statistics: Totals) -> Model:
    """The M-step."""
    distributions = model.distributions.items()
    updated = {name: item.updated(statistics[name]) if name in statistics else item for name, item in distributions}
    return replace(model, distributions=updated)


def iteration(
    model: Model,
    data: TrainingSet,
    executor: Executor,
    stage: str = "",
    transforms: Transforms = UNCHANGED,
    alignment: Alignment | None = None,
) -> Model:
    """One E-step and one M-step, which the model's history records."""
    lengths, history = np.diff(data.features.offsets), model.provenance.history
    log_likelihoods, statistics = data.expect(model, executor, BEAM, transforms, alignment)
    used, left_out = np.isfinite(log_likelihoods) & (lengths > 0), np.flatnonzero(np.isneginf(log_likelihoods))
    names = some(data.features.utterances[index] for index in left_out)
    if not used.any():
        problem = f"no utterance has as many frames as its transcript has states: {names}"
        raise UserError(problem, "Use fewer states, or a shorter frame shift.", data.features.directory)
    if len(left_out) > max((step.left_out for step in history), default=0):
        log.warning("%d utterance(s) have fewer frames than states, and are left out: %s", len(left_out), names)
    frames = int(lengths[used].sum())
    step = Iteration(_mixtures(model), float(log_likelihoods[used].sum()) / frames, frames, len(left_out), stage)
    size = sum(int(item.sizes.sum()) for item in model.gaussians.values()) if stage else step.mixtures
    log.info(
        "Iteration %d, %s Gaussian(s): log-likelihood per frame %.4f",
        len(history) + 1,
        f"{size:,}",
        step.log_likelihood,
    )
    return noting(maximise(model, statistics), history=(*history, step))


def iterate(model: Model, data: TrainingSet, executor: Executor) -> Iterator[Model]:
    """The model after each further iteration. All that the schedule needs is in the model, so it can resume."""
    while (ready := _ready_for_next(model)) is not None:
        yield (model := iteration(ready, data, executor))


def is_finished(model: Model) -> bool:
    """Whether the schedule has nothing more for this model."""
    staged = any(step.stage for step in model.provenance.history)
    return model.provenance.step is None and (staged or _ready_for_next(model) is None)


def converged(log_likelihoods: Sequence[float], training: Training) -> bool:
    """Whether the iterations at one mixture size are over: one more follows the first that gains too little."""
    gains = np.diff(log_likelihoods[:-1])
    small = (gains >= -1e-6) & (gains < training.tolerance * np.abs(log_likelihoods[:-2]))
    return len(log_likelihoods) >= training.iterations or bool(small.any())


def _mixtures(model: Model) -> int:
    return max((item.components for item in model.gaussians.values()), default=1)


def _ready_for_next(model: Model) -> Model | None:
    """The model as the next iteration takes it, split if it is time; or None after the last."""
    history = model.provenance.history
    so_far = [step.log_likelihood for step in history if step.mixtures == _mixtures(model)]
    if not converged(so_far, model.topology.spec.training):
        return model
    random = np.random.default_rng([model.provenance.seed, len(history)])
    speakers = model.provenance.speakers
    split = {name: item.split(random) for name, item in model.gaussians.items() if item.may_split(speakers)}
    return replace(model, distributions=model.distributions | split) if split else None
