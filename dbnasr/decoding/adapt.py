"""Adaptation without transcripts: each speaker's transform comes from the recogniser's own hypotheses."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dbnasr.adaptation import fmllr
from dbnasr.adaptation.biases import FOLDS, estimate_biases
from dbnasr.adaptation.sampling import leading, sampling_order
from dbnasr.adaptation.speakers import ENOUGH_FRAMES, improved
from dbnasr.adaptation.transforms import UNCHANGED, Biases, Transform, Transforms, transformed
from dbnasr.decoding.decoder import Decoder
from dbnasr.decoding.graph_decoder import GraphDecoder
from dbnasr.engine.batches import Words, batch_frames, cut, transcript_batches
from dbnasr.engine.frames import load_frames
from dbnasr.features.features import Features
from dbnasr.model.model import Model
from dbnasr.support.parallel import Executor, Threads
from dbnasr.support.progress import progress

log = logging.getLogger(__name__)

# Each pass of recognition is followed by some steps of EM, which may (True) or may not estimate a full matrix.
FIRST_STEPS = (False, True)
LATER_STEPS = (True, True)
CANONICAL_STEPS = (True, True, True)  # toward the canonical model, on the speaker-independent one's last words
ROUGH_STEPS = (False, True, True, True)  # for a large vocabulary: toward the canonical model, after a rough pass
ROUGH_FRAMES = 5000  # of a speaker's sample, in that pass
CANONICAL_FRAMES = 2000  # of a speaker who is decoded with the canonical model, if there is one, and who gets biases

FoldBiases = list[tuple[np.ndarray, Biases]]  # each fold's utterances, and the biases with which they are decoded


def speaker_transforms(
    decoder: Decoder, features: Features, wanted: bool | None, executor: Executor | None = None
) -> Transforms:
    """Estimate a transform for each speaker, if adaptation is `wanted`. By default the topology decides."""
    model = decoder.model
    if not model.topology.adapting(wanted):
        return UNCHANGED
    identity = Transforms.identity(model, decoder.roles, features)
    if not identity.matrices:
        log.warning("Nothing is adapted: the model observes no Gaussian variable")
        return UNCHANGED
    groups = identity.groups(features, range(len(features.utterances)), fmllr.BIAS_FRAMES)
    short_speakers = len(set(identity.speakers.tolist())) - len(groups)
    if short_speakers:
        message = "%d speaker(s) have fewer than %d frames, and are not adapted to. utt2spk says who speaks what."
        log.log(logging.WARNING if wanted else logging.INFO, message, short_speakers, fmllr.BIAS_FRAMES)

    if model.ml or model.ml_canonical:
        model = model.before_mmi()
        decoder = decoder.with_model(model)
    canonical = decoder.with_model(model.as_canonical()) if model.canonical else decoder
    tasks = [(identity.of(speaker), utterances) for speaker, utterances in groups.items()]
    results = (executor or Threads()).map(_adapt_speaker, (decoder, canonical, features), tasks)
    transforms = {}
    biases: FoldBiases = []
    for speaker, (transform, fold_biases) in zip(groups, progress(results, "Adapting", len(tasks)), strict=True):
        transforms[speaker] = transform
        biases += fold_biases
    return replace(identity, biases=biases).with_speakers(transforms)


def by_model(
    model: Model, features: Features, transforms: Transforms, utterances: Sequence[int]
) -> dict[bool, np.ndarray]:
    """The utterances, by whether their transforms lead to the canonical model or to the speaker-independent one."""
    is_canonical = np.zeros(len(features.utterances), bool)
    for group in transforms.groups(features, range(len(is_canonical)), fmllr.BIAS_FRAMES).values():
        is_canonical[group] = bool(model.canonical) and _has_much_speech(features, group)
    chosen = np.array(utterances, np.int64)
    parts = {False: chosen[~is_canonical[chosen]], True: chosen[is_canonical[chosen]]}
    return {canonical: part for canonical, part in parts.items() if len(part)}


def _has_much_speech(features: Features, utterances: np.ndarray) -> bool:
    """Whether a speaker has enough speech for the canonical model, and for biases."""
    return bool(np.diff(features.offsets)[utterances].sum() >= CANONICAL_FRAMES)


def _adapt_speaker(
    shared: tuple[Decoder, Decoder, Features], task: tuple[Transform, np.ndarray]
) -> tuple[Transform, FoldBiases]:
    """Estimate one speaker's transform and biases. The decoders have the speaker-independent and canonical models."""
    independent, canonical, features = shared
    transform, utterances = task
    speaker = _Speaker(features, transform, sampling_order(independent.roles, features, utterances))
    has_much_speech = _has_much_speech(features, utterances)

    if isinstance(independent, GraphDecoder):  # A small task is cheap to decode, so it gets more passes.
        speaker.fit(independent, speaker.recognise(independent), FIRST_STEPS)
        speaker.fit(independent, speaker.recognise(independent), LATER_STEPS)
        if has_much_speech and independent.model.canonical:
            speaker.fit(canonical, speaker.recognise(independent), CANONICAL_STEPS)
            speaker.fit(canonical, speaker.recognise(canonical), LATER_STEPS)
        return speaker.transform, []

    target = canonical if has_much_speech else independent
    speaker.fit(target, speaker.recognise(independent, ROUGH_FRAMES), ROUGH_STEPS)
    hypotheses = speaker.recognise(target)
    speaker.fit(target, hypotheses, LATER_STEPS)
    if not has_much_speech or not hypotheses or target.compensation:  # A bias of clean means is not seen in noise.
        return speaker.transform, []
    return speaker.transform, speaker.biases(target, hypotheses)


class _Speaker:
    """One speaker's transform while it is estimated. The utterances are in their `sampling_order`."""

    def __init__(self, features: Features, transform: Transform, utterances: np.ndarray) -> None:
        self.features = features
        self.transform = transform
        self.utterances = utterances

    def recognise(self, decoder: Decoder, sample_frames: int | None = None) -> dict[int, Words]:
        """The words of a sample, under the present transform. Utterances in which none is recognised are left out."""
        sample = leading(self.features, self.utterances, sample_frames or ENOUGH_FRAMES)
        hypotheses: dict[int, Words] = {}
        for batch in cut(self.features, sample, batch_frames(decoder.model, decoder.roles) // 2):
            frames = load_frames(decoder.model, decoder.roles, self.features, batch)
            adapted = transformed(frames, [self.transform], [0, len(frames)])
            hypotheses.update(zip(batch.tolist(), decoder.rough_words(adapted, batch), strict=True))
        return {index: words for index, words in hypotheses.items() if words}

    def fit(self, decoder: Decoder, hypotheses: dict[int, Words], steps: Iterable[bool]) -> None:
        """Improve the transform toward the decoder's model."""
        if not hypotheses:
            return
        compiled = decoder.recogniser.engine if isinstance(decoder, GraphDecoder) else None
        engine, (batches,) = transcript_batches(decoder.model, decoder.roles, self.features, [hypotheses], compiled)
        self.transform = improved(self.transform, engine, self.features, batches, steps, decoder.compensation)

    def biases(self, decoder: Decoder, hypotheses: dict[int, Words]) -> FoldBiases:
        """Deal the utterances into folds, and estimate each fold's biases from the others."""
        folds = [self.utterances[first::FOLDS] for first in range(min(FOLDS, len(self.utterances)))]
        by_fold = [{index: hypotheses[index] for index in fold.tolist() if index in hypotheses} for fold in folds]
        engine, batches = transcript_batches(decoder.model, decoder.roles, self.features, by_fold)
        biases = estimate_biases(self.transform, engine, self.features, batches)
        return list(zip(folds, biases, strict=True))
