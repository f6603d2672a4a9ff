"""Estimates speakers' fMLLR transforms by EM, from transcripts or from recognised words."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dbnasr.adaptation import fmllr
from dbnasr.adaptation.compensation import Compensation
from dbnasr.adaptation.sampling import leading, sampling_order
from dbnasr.adaptation.transforms import Transform, Transforms, transformed
from dbnasr.engine.band import Band
from dbnasr.engine.batches import Batch, sum_paths
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import load_frames
from dbnasr.engine.ignored import in_silence
from dbnasr.features.features import Features
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import progress

ENOUGH_FRAMES = 15_000  # in a speaker's sample: more would hardly change a transform
SILENCE_WEIGHT = 0.0  # of a frame of silence in the statistics, for a model with tied states


def improve_speakers(
    engine: Engine,
    features: Features,
    transforms: Transforms,
    batches: Mapping[int, Sequence[Batch]],
    executor: Executor,
    steps: Sequence[bool] = (True,),
) -> Transforms:
    """Re-estimate the transform of each speaker who has batches. `steps` is as in `improved`."""
    tasks = [(transforms.of(speaker), speaker_batches) for speaker, speaker_batches in batches.items()]
    results = executor.map(_improve_speaker, (engine, features, steps), tasks)
    new_transforms = progress(results, "Adapting", len(tasks))
    return transforms.with_speakers(dict(zip(batches, new_transforms, strict=True)))


def improved(
    transform: Transform,
    engine: Engine,
    features: Features,
    batches: Sequence[Batch],
    steps: Iterable[bool] = (True,),
    compensation: Compensation | None = None,
) -> Transform:
    """Re-estimate one speaker's transform. `steps` has a flag for each step of EM: whether it may be a full matrix.

    It is fitted to a sample of the batches' utterances. With tied states, later steps keep to a band around the
    alignment of the step before, and silence does not count, as in Kaldi. With `compensation`, each step first moves
    the model to the noise that each utterance has under the present transform.
    """
    model = engine.model
    sample = _sample(engine, features, batches)
    if compensation:
        sample = [single for batch in sample for single in _one_by_one(batch)]
    batch_frames = [load_frames(model, engine.roles, features, batch.utterances, batch.code_cache) for batch in sample]
    is_silence = in_silence(model, engine.pieces.values)
    for full in steps:
        statistics = fmllr.Statistics(model, transform)
        for index, frames in enumerate(batch_frames):
            batch = sample[index]
            adapted = transformed(frames, [transform], [0, len(frames)])
            batch_engine = compensation.engine_for(engine, adapted) if compensation else engine
            paths = sum_paths(batch_engine, batch, adapted)
            occupancy = paths.posteriors.occupancy
            if model.inventory.grown:
                sample[index] = replace(batch, band=Band(paths.progress(batch, frames)))
                likeliest_states = paths.trellis.states[paths.posteriors.likeliest]
                occupancy[:, is_silence[likeliest_states]] *= SILENCE_WEIGHT
            statistics.add(paths.engine, frames, adapted, paths.active, occupancy)
        transform = statistics.solve(full)
    return transform


def _one_by_one(batch: Batch) -> Iterator[Batch]:
    """A batch for each utterance of one that has no band."""
    for index in range(len(batch.utterances)):
        single = slice(index, index + 1)
        yield replace(batch, utterances=batch.utterances[single], graphs=batch.graphs[single], code_cache={})


def _sample(engine: Engine, features: Features, batches: Sequence[Batch]) -> list[Batch]:
    """The batches, cut down to about `ENOUGH_FRAMES` that are spread over them all."""
    lengths = np.diff(features.offsets)
    if sum(lengths[batch.utterances].sum() for batch in batches) <= ENOUGH_FRAMES:
        return list(batches)
    utterances = np.concatenate([batch.utterances for batch in batches])
    chosen = leading(features, sampling_order(engine.roles, features, utterances), ENOUGH_FRAMES)
    sample = []
    for batch in batches:
        kept = np.isin(batch.utterances, chosen)
        if not kept.any():
            continue
        band = batch.band
        if band is not None:
            kept_frames = np.repeat(kept, lengths[batch.utterances])
            band = Band(band.progress[kept_frames], band.margin)
        sample.append(
            replace(batch, utterances=batch.utterances[kept], graphs=batch.graphs[kept], code_cache={}, band=band)
        )
    return sample


def _improve_speaker(
    shared: tuple[Engine, Features, Sequence[bool]], task: tuple[Transform, Sequence[Batch]]
) -> Transform:
    engine, features, steps = shared
    transform, batches = task
    return improved(transform, engine, features, batches, steps)
