"""Embedded Baum-Welch: the E-step over a corpus, and the M-step."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dbnasr.adaptation.fmllr import BIAS_FRAMES
from dbnasr.adaptation.transforms import UNCHANGED, Transforms
from dbnasr.engine.band import MARGIN
from dbnasr.engine.batches import Batch, Words, sum_paths, transcript_batches
from dbnasr.engine.engine import BEAM, Engine
from dbnasr.engine.frames import Frames, load_frames
from dbnasr.engine.term import Totals, add
from dbnasr.features.features import Features
from dbnasr.graph.contexts import Layout
from dbnasr.graph.roles import Roles
from dbnasr.model.map_adaptation import map_adapted
from dbnasr.model.model import Iteration, Model
from dbnasr.model.variable import Distribution
from dbnasr.support.errors import UserError, some
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress
from dbnasr.training.checkpoint import with_provenance
from dbnasr.training.silence_start import with_silence_boosted

log = logging.getLogger(__name__)

# Each task returns a whole set of statistics, so it gets at least one frame for so many of the model's parameters.
PARAMETERS_PER_FRAME = 50


class Expectation(NamedTuple):
    """The result of an E-step."""

    log_likelihoods: np.ndarray  # [the features' utterances]; -inf if no path fits, NaN without a transcript
    statistics: Totals  # by distribution


class AlignmentBand(NamedTuple):
    """The last alignment of the training data, and how far from it a path may stray. Each pass updates it in place."""

    progress: np.ndarray  # [the features' frames], as `engine/band.py` defines it
    margin: int  # frames

    @classmethod
    def unaligned(cls, features: Features) -> Self:
        return cls(np.full(features.offsets[-1], np.nan, np.float32), MARGIN)


class _BatchResult(NamedTuple):
    log_likelihoods: np.ndarray  # [the batch's utterances]
    progress: np.ndarray | None  # [the batch's frames] the new alignment, if the batch has a band


@dataclass
class TrainingSet:
    """Transcribed features, with their graphs compiled once for all the iterations."""

    features: Features
    engine: Engine
    batches: list[Batch]
    speakers: dict[int, list[Batch]]  # the batches of each speaker who has enough speech for a transform

    @classmethod
    def compile(
        cls,
        model: Model,
        roles: Roles,
        features: Features,
        transcripts: dict[int, Words],
        transforms: Transforms | None = None,
        other_layouts: Sequence[Layout] = (),
        executor: Executor | None = None,
    ) -> "TrainingSet":
        """With `transforms`, each speaker who has enough speech for one gets batches of their own.

        With an `executor`, its workers compile the graphs and keep them, and it must run every pass.
        """
        speakers = transforms.groups(features, list(transcripts), BIAS_FRAMES) if transforms else {}
        groups = [{index: transcripts[index] for index in utterances.tolist()} for utterances in speakers.values()]
        grouped = set().union(*groups)
        groups.append({index: words for index, words in transcripts.items() if index not in grouped})
        engine, batches_by_group = transcript_batches(model, roles, features, groups, None, other_layouts, executor)
        batches = [batch for group in batches_by_group for batch in group]
        return cls(features, engine, batches, dict(zip(speakers, batches_by_group[:-1], strict=True)))

    def engine_of(self, model: Model) -> Engine:
        """An engine with these graphs and another model's parameters."""
        return Engine(model, self.engine.roles, self.engine.pieces)

    def expect(
        self,
        model: Model,
        executor: Executor | None = None,
        beam: float = BEAM,
        transforms: Transforms = UNCHANGED,
        band: AlignmentBand | None = None,
    ) -> Expectation:
        """The E-step."""
        executor = executor or Threads()
        engine = self.engine_of(model)
        tasks = self.tasks(model)
        shared = (engine, self.features, transforms, beam)
        results = executor.map(_expect_task, shared, (self.within(task, band) for task in tasks))

        log_likelihoods = np.full(len(self.features.utterances), np.nan)
        totals = Totals()
        for task, (batch_results, task_totals) in zip(tasks, progress(results, "E-step", len(tasks)), strict=True):
            for batch, result in zip(task, batch_results, strict=True):
                log_likelihoods[batch.utterances] = result.log_likelihoods
                if band:
                    band.progress[batch.rows(self.features)] = result.progress
            for key, amount in task_totals.items():
                add(totals, key, amount)
        return Expectation(log_likelihoods, engine.statistics(totals))

    def within(self, batches: Sequence[Batch], band: AlignmentBand | None) -> list[Batch]:
        """The batches, confined to the band if there is one."""
        if band is None:
            return list(batches)
        return [batch.within(self.features, band.progress, band.margin) for batch in batches]

    def tasks(self, model: Model) -> list[list[Batch]]:
        """The batches, in the groups whose statistics one worker adds up."""
        parameters = sum(array.size for array in model.arrays().values())
        frames_per_task = 1 + parameters // PARAMETERS_PER_FRAME
        lengths = np.diff(self.features.offsets)
        tasks: dict[int, list[Batch]] = {}
        frames_so_far = 0
        for batch in self.batches:
            tasks.setdefault(frames_so_far // frames_per_task, []).append(batch)
            frames_so_far += int(lengths[batch.utterances].sum())
        return list(tasks.values())


def adapted_frames(engine: Engine, features: Features, transforms: Transforms, batch: Batch) -> Frames:
    """A batch's frames, after their speakers' transforms."""
    frames = load_frames(engine.model, engine.roles, features, batch.utterances, batch.code_cache)
    return transforms.apply(frames, batch.utterances)


def _expect_task(
    shared: tuple[Engine, Features, Transforms, float], batches: list[Batch]
) -> tuple[list[_BatchResult], Totals]:
    """Forward-backward on some batches: the result of each, and the sum of their statistics."""
    engine, features, transforms, beam = shared
    results = []
    totals = Totals()
    for batch in batches:
        frames = adapted_frames(engine, features, transforms, batch)
        paths = sum_paths(engine, batch, frames, beam)
        paths.engine.accumulate(paths.trellis, frames, paths.active, paths.posteriors, totals)
        log_jacobians = transforms.log_jacobians(engine.model, frames, batch.utterances)
        new_progress = paths.progress(batch, frames) if batch.band else None
        results.append(_BatchResult(paths.posteriors.log_likelihoods + log_jacobians, new_progress))
    return results, totals


def maximise(model: Model, statistics: Totals) -> Model:
    """The M-step."""
    distributions = dict(model.distributions)
    for name, distribution in model.distributions.items():
        if name not in statistics:
            continue
        updated = distribution.updated(statistics[name])
        if distribution.spec.learns:
            distributions[name] = updated
        else:
            distributions[name] = replace(distribution, occupancy=updated.occupancy)
    return replace(model, distributions=distributions)


def adapt_by_map(model: Model, statistics: Totals, trained: dict[str, Distribution]) -> Model:
    """The M-step of MAP adaptation, whose prior is the `trained` distributions."""
    distributions = dict(trained)
    for name, distribution in trained.items():
        if name in statistics and distribution.spec.learns:
            distributions[name] = map_adapted(distribution, statistics[name], model.topology.spec.training.map_prior)
    return replace(model, distributions=distributions)


def em_iteration(
    model: Model,
    data: TrainingSet,
    executor: Executor,
    stage: str,
    transforms: Transforms,
    band: AlignmentBand | None,
    m_step: Callable[[Model, Totals], Model] = maximise,
) -> tuple[Model, np.ndarray]:
    """One E-step and one M-step: the next model, whose history records it, and each utterance's log-likelihood."""
    log_likelihoods, statistics = data.expect(with_silence_boosted(model), executor, BEAM, transforms, band)
    lengths = np.diff(data.features.offsets)
    used = np.isfinite(log_likelihoods) & (lengths > 0)
    too_short = [data.features.utterances[index] for index in np.flatnonzero(np.isneginf(log_likelihoods))]
    zeros = _variables_with_given_zeros(model)
    if not used.any() and zeros:
        problem = f"each utterance is too short, or needs a probability of {zeros[0]} that is 0: {some(too_short)}"
        raise model.topology.error(zeros[0], "probabilities", problem, "Give no zero there, or use fewer states.")
    if not used.any():
        problem = f"no utterance has as many frames as its transcript has states: {some(too_short)}"
        raise UserError(problem, "Use fewer states, or a shorter frame shift.", data.features.directory)
    history = model.provenance.history
    if len(too_short) > max((iteration.left_out for iteration in history), default=0):
        other_cause = f" or need a probability of {some(zeros)} that is 0" if zeros else ""
        message = "%d utterance(s) have fewer frames than states%s, and are left out: %s"
        log.warning(message, len(too_short), other_cause, some(too_short))

    frames = int(lengths[used].sum())
    per_frame = float(log_likelihoods[used].sum()) / frames
    per_frame -= model.provenance.silence_bonus * model.provenance.silence_share  # the same in every iteration
    gaussians = model.gaussian_distributions.values()
    largest_mixture = max((gaussian.components for gaussian in gaussians), default=1)
    size = largest_mixture
    if any(gaussian.spec.gaussians for gaussian in gaussians):
        size = sum(int(gaussian.sizes.sum()) for gaussian in gaussians)
    log.info("Iteration %d, %s Gaussian(s): log-likelihood per frame %.4f", len(history) + 1, f"{size:,}", per_frame)

    iteration = Iteration(largest_mixture, per_frame, frames, len(too_short), stage)
    return with_provenance(m_step(model, statistics), history=(*history, iteration)), log_likelihoods


def _variables_with_given_zeros(model: Model) -> list[str]:
    """Those whose `probabilities` can rule out an utterance: the chains, and the variables with a stream."""
    topology = model.topology
    names = []
    for name in *topology.chains, *topology.observables:
        given = getattr(topology.variables[name], "probabilities", None)
        if given is not None and _has_zero(given):
            names.append(name)
    return names


def _has_zero(table: tuple | float) -> bool:
    """The tables of a switch's values may differ in shape."""
    return any(map(_has_zero, table)) if isinstance(table, tuple) else table == 0
