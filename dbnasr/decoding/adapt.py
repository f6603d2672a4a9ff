"""Adaptation without transcripts: each speaker's transform comes from what the recogniser itself hears."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from dbnasr.decoding.balance import balanced, looks_even, word_scores
from dbnasr.decoding.decoder import Search
from dbnasr.decoding.paths import word_segments
from dbnasr.engine import fmllr
from dbnasr.engine.batches import Words, batch_frames, cut, transcript_batches
from dbnasr.engine.frames import Frames, load_frames
from dbnasr.engine.speakers import improved
from dbnasr.engine.transforms import UNCHANGED, Transform, Transforms, transformed
from dbnasr.features.features import Features
from dbnasr.graph.words import WordGraph, isolated
from dbnasr.model.model import Model
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

# Each pass of recognition is followed by some steps of EM, which may (True) or may not estimate a full matrix.
PASSES = ((False, True), (True, True))
ISOLATED_PASSES = ((False, True), (True, True), (True, True))  # with balanced labels; the last of PASSES follows
CANONICAL_STEPS = (True, True, True)  # toward the canonical model, on the ordinary one's last words
CANONICAL_FRAMES = 2000  # of a speaker who is decoded with the canonical model, if there is one


def speaker_transforms(
    search: Search, graph: WordGraph, features: Features, wanted: bool | None, executor: Executor | None = None
) -> Transforms:
    """A transform for each speaker, if it is `wanted`. By default the topology decides."""
    engine = search.recogniser.engine
    if not engine.model.topology.adapting(wanted):
        return UNCHANGED
    start = Transforms.identity(engine.model, engine.roles, features)
    if not start.matrices:
        log.warning("Nothing is adapted: the model observes no Gaussian variable")
        return UNCHANGED
    groups = start.groups(features, range(len(features.utterances)), fmllr.BIAS_FRAMES)
    if short := len(set(start.speakers.tolist())) - len(groups):
        message = "%d speaker(s) have fewer than %d frames, and are not adapted to. utt2spk says who speaks what."
        log.log(logging.WARNING if wanted else logging.INFO, message, short, fmllr.BIAS_FRAMES)
    words = [word for word in graph.words if word]
    balance = engine.model.topology.spec.decoding.balance and engine.model.provenance.even and graph == isolated(words)
    tasks = [(start.of(speaker), utterances) for speaker, utterances in groups.items()]
    results = (executor or Threads()).map(_adapt_speaker, (search, features, words if balance else []), tasks)
    return start.with_speakers(dict(zip(groups, progress(results, "Adapting", len(tasks)), strict=True)))


def by_model(
    model: Model, features: Features, transforms: Transforms, utterances: Sequence[int]
) -> dict[bool, np.ndarray]:
    """The utterances, by whether their transforms lead to the canonical model and not to the ordinary one."""
    canonical, chosen = np.zeros(len(features.utterances), bool), np.array(utterances, np.int64)
    for own in transforms.groups(features, range(len(canonical)), fmllr.BIAS_FRAMES).values():
        canonical[own] = _takes_canonical(model, features, own)
    return {kind: own for kind in (False, True) if len(own := chosen[canonical[chosen] == kind])}


def _takes_canonical(model: Model, features: Features, utterances: np.ndarray) -> bool:
    """Whether the speaker of these utterances is adapted to the canonical model, and decoded with it."""
    return bool(model.canonical and np.diff(features.offsets)[utterances].sum() >= CANONICAL_FRAMES)


def _adapt_speaker(shared: tuple[Search, Features, list[str]], task: tuple[Transform, np.ndarray]) -> Transform:
    (search, features, words), (transform, utterances) = shared, task
    engine, even = search.recogniser.engine, False

    def fitted(heard: Iterable[tuple[int, Words]], steps: Iterable[bool]) -> Transform:
        spoken = {index: said for index, said in heard if said}
        if not spoken:
            return transform
        own, (batches,) = transcript_batches(engine.model, engine.roles, features, [spoken], engine)
        return improved(transform, own, features, batches, steps)

    def recognised() -> list[tuple[int, Words]]:
        parts = _adapted(search, features, utterances, transform)
        return list(
            zip(utterances.tolist(), [said for frames in parts for said in _recognised(search, frames)], strict=True)
        )

    for steps in ISOLATED_PASSES if words else ():
        parts = _adapted(search, features, utterances, transform)
        scores = np.concatenate([word_scores(search, words, frames) for frames in parts])
        fitting, scores = utterances[fits := ~np.isnan(scores[:, 0])], scores[fits]
        even = even or looks_even(scores)
        choices = balanced(scores) if even else scores.argmax(axis=1)
        transform = fitted(zip(fitting.tolist(), [(words[choice],) for choice in choices], strict=True), steps)
    for steps in PASSES[-1:] if words else PASSES:
        transform = fitted(recognised(), steps)
    if _takes_canonical(engine.model, features, utterances):
        heard, search = recognised(), search.canonical()
        engine = search.recogniser.engine
        transform = fitted(heard, CANONICAL_STEPS)
        transform = fitted(recognised(), PASSES[-1])
    return transform


def _adapted(search: Search, features: Features, utterances: np.ndarray, transform: Transform) -> Iterator[Frames]:
    engine = search.recogniser.engine
    for part in cut(features, utterances, batch_frames(engine.model, engine.roles) // 2):
        frames = load_frames(engine.model, engine.roles, features, part)
        yield transformed(frames, [transform], [0, len(frames)])


def _recognised(search: Search, frames: Frames) -> Iterator[Words]:
    """Each utterance's words, as the lexicon spells them; none if no path reaches the end."""
    recogniser = search.recogniser
    for path in search.paths(*recogniser.score(frames)):
        segments = word_segments(path, recogniser.trellis) if path.score > -math.inf else []
        yield tuple(segment.label for segment in segments)
