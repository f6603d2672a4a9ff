"""Adaptation without transcripts: each speaker's transform comes from what the recogniser itself hears."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dbnasr.decoding.balance import balanced, looks_even, word_scores
from dbnasr.decoding.decoder import Decoder, Search
from dbnasr.decoding.language import Language
from dbnasr.engine import fmllr
from dbnasr.engine.batches import Words, batch_frames, cut, transcript_batches
from dbnasr.engine.biases import FOLDS, estimate_biases
from dbnasr.engine.frames import Frames, load_frames
from dbnasr.engine.speakers import ENOUGH_FRAMES, improved
from dbnasr.engine.transforms import UNCHANGED, Biases, Transform, Transforms, transformed
from dbnasr.features.features import Features
from dbnasr.graph.words import isolated
from dbnasr.model.model import Model
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

# Each pass of recognition is followed by some steps of EM, which may (True) or may not estimate a full matrix.
PASSES = ((False, True), (True, True))
ISOLATED_PASSES = ((False, True), (True, True), (True, True))  # with balanced labels; the last of PASSES follows
CANONICAL_STEPS = (True, True, True)  # toward the canonical model, on the ordinary one's last words
FIRST_STEPS = (False, True, True, True)  # for a large vocabulary: toward the canonical model, after a rough pass
FIRST_FRAMES = 5000  # of a speaker, in that pass
CANONICAL_FRAMES = 2000  # of a speaker who is decoded with the canonical model, if there is one, and who gets biases


def speaker_transforms(
    decoder: Decoder, language: Language, features: Features, wanted: bool | None, executor: Executor | None = None
) -> Transforms:
    """A transform for each speaker, if it is `wanted`. By default the topology decides."""
    if not (model := decoder.model).topology.adapting(wanted):
        return UNCHANGED
    start = Transforms.identity(model, decoder.roles, features)
    if not start.matrices:
        log.warning("Nothing is adapted: the model observes no Gaussian variable")
        return UNCHANGED
    groups = start.groups(features, range(len(features.utterances)), fmllr.BIAS_FRAMES)
    if short := len(set(start.speakers.tolist())) - len(groups):
        message = "%d speaker(s) have fewer than %d frames, and are not adapted to. utt2spk says who speaks what."
        log.log(logging.WARNING if wanted else logging.INFO, message, short, fmllr.BIAS_FRAMES)
    words = [word for word in language.words if word] if isinstance(decoder, Search) else []
    balance = model.topology.spec.decoding.balance and model.provenance.even and language == isolated(words)
    shared = (
        decoder,
        decoder.with_model(model.as_canonical()) if model.canonical else decoder,
        features,
        words * balance,
    )
    tasks = [(start.of(speaker), utterances) for speaker, utterances in groups.items()]
    results = (executor or Threads()).map(_adapt_speaker, shared, tasks)
    found = dict(zip(groups, progress(results, "Adapting", len(tasks)), strict=True))
    biases = [fold for _, folds in found.values() for fold in folds]
    return replace(start, biases=biases).with_speakers({speaker: own for speaker, (own, _) in found.items()})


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


def _adapt_speaker(
    shared: tuple[Decoder, Decoder, Features, list[str]], task: tuple[Transform, np.ndarray]
) -> tuple[Transform, list[tuple[np.ndarray, Biases]]]:
    """The decoders have the ordinary model and the canonical one. Words are given if they are to be balanced."""
    ordinary, canonical, features, words = shared
    speaker, takes_canonical = _Speaker(features, *task), _takes_canonical(ordinary.model, features, task[1])
    if isinstance(ordinary, Search):
        if words:
            speaker.balance(ordinary, words)
        for steps in PASSES[-1:] if words else PASSES:
            speaker.fit(ordinary, speaker.heard(ordinary), steps)
        if takes_canonical:
            speaker.fit(canonical, speaker.heard(ordinary), CANONICAL_STEPS)
            speaker.fit(canonical, speaker.heard(canonical), PASSES[-1])
        return speaker.transform, []
    target = canonical if takes_canonical else ordinary
    speaker.fit(target, speaker.heard(ordinary, FIRST_FRAMES), FIRST_STEPS)
    speaker.fit(target, heard := speaker.heard(target), PASSES[-1])
    if np.diff(features.offsets)[task[1]].sum() < CANONICAL_FRAMES or not any(heard.values()):
        return speaker.transform, []
    folds = [own for first in range(FOLDS) if len(own := task[1][first::FOLDS])]
    spoken = [{index: heard[index] for index in own.tolist() if heard.get(index)} for own in folds]
    engine, batches = transcript_batches(target.model, target.roles, features, spoken)
    biases = estimate_biases(speaker.transform, engine, features, batches)
    return speaker.transform, list(zip(folds, biases, strict=True))


class _Speaker:
    def __init__(self, features: Features, transform: Transform, utterances: np.ndarray) -> None:
        self.features, self.transform = features, transform
        self.utterances = cut(features, utterances, ENOUGH_FRAMES)[0]

    def heard(self, decoder: Decoder, most_frames: int = ENOUGH_FRAMES) -> dict[int, Words]:
        utterances = cut(self.features, self.utterances, most_frames)[0]
        parts = [words for part, frames in self._adapted(decoder, utterances) for words in decoder.heard(frames, part)]
        return dict(zip(utterances.tolist(), parts, strict=True))

    def fit(self, decoder: Decoder, heard: dict[int, Words], steps: Iterable[bool]) -> None:
        if spoken := {index: words for index, words in heard.items() if words}:
            ready = decoder.recogniser.engine if isinstance(decoder, Search) else None
            engine, (batches,) = transcript_batches(decoder.model, decoder.roles, self.features, [spoken], ready)
            self.transform = improved(self.transform, engine, self.features, batches, steps)

    def balance(self, search: Search, words: list[str]) -> None:
        even = False
        for steps in ISOLATED_PASSES:
            scores = np.concatenate(
                [word_scores(search, words, frames) for _, frames in self._adapted(search, self.utterances)]
            )
            fitting, scores = self.utterances[fits := ~np.isnan(scores[:, 0])], scores[fits]
            even = even or looks_even(scores)
            choices = balanced(scores) if even else scores.argmax(axis=1)
            self.fit(search, dict(zip(fitting.tolist(), [(words[choice],) for choice in choices], strict=True)), steps)

    def _adapted(self, decoder: Decoder, utterances: np.ndarray) -> Iterator[tuple[np.ndarray, Frames]]:
        for part in cut(self.features, utterances, batch_frames(decoder.model, decoder.roles) // 2):
            frames = load_frames(decoder.model, decoder.roles, self.features, part)
            yield part, transformed(frames, [self.transform], [0, len(frames)])
