"""Fits speakers' transforms to words, whether they were transcribed or only recognised."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from dbnasr.engine import fmllr
from dbnasr.engine.band import Band
from dbnasr.engine.batches import Batch, sum_paths
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import load_frames
from dbnasr.engine.ignored import in_silence
from dbnasr.engine.transforms import Transform, Transforms, transformed
from dbnasr.features.features import Features
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import progress

ENOUGH_FRAMES = 30_000  # of a speaker: more would hardly change a transform
SILENCE_WEIGHT = 0.0  # of its frames in the statistics, under tied states


def improve_speakers(
    engine: Engine,
    features: Features,
    transforms: Transforms,
    batches: Mapping[int, Sequence[Batch]],
    executor: Executor,
    steps: Sequence[bool] = (True,),
) -> Transforms:
    """Some steps of EM on the transforms of the speakers who have batches."""
    tasks = [(transforms.of(speaker), own) for speaker, own in batches.items()]
    results = progress(executor.map(_improve_speaker, (engine, features, steps), tasks), "Adapting", len(tasks))
    return transforms.with_speakers(dict(zip(batches, results, strict=True)))


def improved(
    transform: Transform, engine: Engine, features: Features, batches: Sequence[Batch], steps: Iterable[bool] = (True,)
) -> Transform:
    """Steps of EM on one speaker's transform, each of which may (True) or may not estimate a full matrix.

    With tied states, later steps keep to a band, and silence has no say, as in Kaldi.
    """
    loaded, count, quiet = [], 0, in_silence(engine.model, engine.pieces.values)
    for batch in batches:
        if count < ENOUGH_FRAMES:
            loaded.append((batch, load_frames(engine.model, engine.roles, features, batch.utterances, batch.codes)))
            count += len(loaded[-1][1])
    for full in steps:
        statistics = fmllr.Statistics(engine.model, transform)
        for index, (batch, frames) in enumerate(loaded):
            adapted = transformed(frames, [transform], [0, len(frames)])
            found = sum_paths(engine, batch, adapted)
            if engine.model.inventory.grown:
                loaded[index] = replace(batch, band=Band(found.progress(batch, frames))), frames
                found.posteriors.occupancy[:, quiet[found.trellis.states[found.posteriors.likeliest]]] *= SILENCE_WEIGHT
            statistics.add(found.engine, frames, adapted, found.needs, found.posteriors.occupancy)
        transform = statistics.solve(full)
    return transform


def _improve_speaker(
    shared: tuple[Engine, Features, Sequence[bool]], task: tuple[Transform, Sequence[Batch]]
) -> Transform:
    engine, features, steps = shared
    return improved(task[0], engine, features, task[1], steps)
