"""Labels each training frame with its likeliest state and that state's context, for trees and LDA to learn from."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dbnasr.adaptation.transforms import Transforms
from dbnasr.data.words.lexicon import PAUSE
from dbnasr.engine.batches import Batch, Pass, cut, sum_paths
from dbnasr.engine.engine import NO_NODE, Engine
from dbnasr.features.features import Features
from dbnasr.graph.indexing import bounds_of
from dbnasr.graph.network import Instance
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model
from dbnasr.model.tree import FIRST, INSIDE, LAST, QUIET
from dbnasr.model.usage import AlignedWord, PronunciationCounts
from dbnasr.model.variable import Ref
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import progress
from dbnasr.training.em import AlignmentBand, TrainingSet, adapted_frames

CHUNK = 1 << 14  # frames that a pass over the labels reads at a time
UNLABELLED = -1  # in the frames of an utterance that no path fits

PathWords = list[Instance]  # the words and silences on an utterance's likeliest path


class FrameAlignment(NamedTuple):
    # By chain: [the features' frames, 4] its state, its left unit, its right unit, and its unit's place in the word.
    labels: dict[str, np.ndarray]
    pronunciations: PronunciationCounts

    def values(self, inventory: Inventory, frames: np.ndarray) -> dict[Ref, np.ndarray]:
        """The value of each chain, class and tree in some of the features' frames."""
        values = {Ref(chain): labels[frames, 0].astype(np.int64) for chain, labels in self.labels.items()}
        for name, classes in inventory.classes.items():
            values[Ref(name)] = classes.values[values[Ref(inventory.topology.chain_of(name))]]
        for name, tree in inventory.trees.items():
            chain = inventory.topology.chain_of(name)
            values[Ref(name)] = tree.leaves(values[Ref(chain)], self.labels[chain][frames, 1:])
        by_name = inventory.with_path_functions({ref.name: column for ref, column in values.items()})
        return {Ref(name): column for name, column in by_name.items()}

    def chunks(self, features: Features, max_frames: int | None = None) -> Iterator[np.ndarray]:
        """The labelled utterances, a few at a time. With a limit, they are a random sample of about that size."""
        lengths = np.diff(features.offsets)
        states = next(iter(self.labels.values()))[:, 0]
        utterances = np.flatnonzero(lengths > 0)
        utterances = utterances[states[features.offsets[utterances]] != UNLABELLED]
        if max_frames:
            shuffled = np.random.default_rng(0).permutation(utterances)
            frames_before = np.cumsum(lengths[shuffled]) - lengths[shuffled]
            utterances = np.sort(shuffled[frames_before < max_frames])
        yield from cut(features, utterances, CHUNK)


class _AlignedBatch(NamedTuple):
    progress: np.ndarray  # [the batch's frames]
    labels: dict[str, np.ndarray]  # as in `FrameAlignment`
    words: list[AlignedWord]


def align_frames(
    model: Model, data: TrainingSet, transforms: Transforms, band: AlignmentBand, executor: Executor
) -> FrameAlignment:
    """One pass over the data, which also centres the band on the new alignment."""
    features = data.features
    engine = data.engine_of(model)
    labels = {}
    for chain in model.topology.chains:
        dtype = np.int16 if model.inventory.size(chain) < 1 << 15 else np.int32
        labels[chain] = np.full((features.offsets[-1], 4), UNLABELLED, dtype)
    words = []

    banded = (batch.within(features, band.progress, band.margin) for batch in data.batches)
    results = executor.map(_align_batch, (engine, features, transforms), banded)
    for batch, aligned in zip(data.batches, progress(results, "Aligning", len(data.batches)), strict=True):
        rows = batch.rows(features)
        band.progress[rows] = aligned.progress
        for chain, chain_labels in aligned.labels.items():
            labels[chain][rows] = chain_labels
        words += aligned.words
    return FrameAlignment(labels, PronunciationCounts.count(words))


def _align_batch(shared: tuple[Engine, Features, Transforms], batch: Batch) -> _AlignedBatch:
    engine, features, transforms = shared
    model = engine.model
    frames = adapted_frames(engine, features, transforms, batch)
    paths = sum_paths(engine, batch, frames)
    path = paths.posteriors.likeliest
    labels = {chain: np.full((len(path), 4), UNLABELLED) for chain in model.topology.chains}
    aligned_frames = np.flatnonzero(path != NO_NODE)
    if not len(aligned_frames):
        return _AlignedBatch(paths.progress(batch, frames), labels, [])

    # A visit is a run of frames in one word or one silence.
    nodes = path[aligned_frames]
    instances = paths.trellis.instances[nodes]
    utterances = np.searchsorted(frames.bounds, aligned_frames, "right")
    starts_utterance = np.diff(utterances, prepend=-1) != 0
    starts_visit = starts_utterance | (np.diff(instances, prepend=-1) != 0)
    visits = [paths.trellis.labels.instances[instance] for instance in instances[starts_visit].tolist()]
    sentence_bounds = [*np.flatnonzero(starts_utterance[starts_visit]).tolist(), len(visits)]
    sentences = [visits[first:end] for first, end in pairwise(sentence_bounds)]

    visit_of_frame = np.cumsum(starts_visit) - 1
    for chain_number, chain_labels in enumerate(labels.values()):
        chain_labels[aligned_frames] = _label_frames(paths, chain_number, sentences, nodes, visit_of_frame)
    words = [word for sentence in sentences for word in _spoken_words(model, sentence)]
    return _AlignedBatch(paths.progress(batch, frames), labels, words)


def _label_frames(
    paths: Pass, chain_number: int, sentences: list[PathWords], nodes: np.ndarray, visit_of_frame: np.ndarray
) -> np.ndarray:
    """[frames, 4] one chain's labels, given each frame's node of the trellis and its visit."""
    pieces = paths.engine.pieces
    inventory = paths.engine.model.inventory
    chain = list(inventory.units)[chain_number]
    contexts = []  # of every unit of every sentence, in order
    for sentence in sentences:
        spellings = [visit.spelling[chain_number] for visit in sentence]
        contexts += _unit_contexts(spellings, inventory.neighbours[chain])
    unit_bounds = bounds_of([len(visit.spelling[chain_number]) for sentence in sentences for visit in sentence])

    # A node lies in a stretch, which starts some share of the way through its word, and in one of the stretch's units.
    states = paths.trellis.states[nodes]
    share_before_stretch = paths.trellis.labels.shares[paths.trellis.edges[nodes], 0]
    units_before_stretch = np.rint(share_before_stretch * np.diff(unit_bounds)[visit_of_frame]).astype(int)
    unit_of_frame = unit_bounds[visit_of_frame] + units_before_stretch + pieces.units[states, chain_number]
    return np.column_stack([pieces.values[Ref(chain)][states], np.array(contexts)[unit_of_frame]])


def _unit_contexts(spellings: list[tuple[str, ...]], numbers: dict[str, int]) -> list[tuple[int, int, int]]:
    """For each unit of a sentence: its left unit, its right unit and its place in its word. Contexts cross a pause."""
    sequence = [numbers[unit] for units in spellings for unit in units if unit != PAUSE]
    padded = [QUIET, *sequence, QUIET, QUIET]
    contexts = []
    units_passed = 0
    for units in spellings:
        for position, unit in enumerate(units):
            place = INSIDE
            if position == 0:
                place += FIRST
            if position == len(units) - 1:
                place += LAST
            contexts.append((padded[units_passed], padded[units_passed + 2], place))
            if unit != PAUSE:
                units_passed += 1
    return contexts


def _spoken_words(model: Model, sentence: PathWords) -> Iterator[AlignedWord]:
    """Each word of the lexicon in a sentence, with its pronunciation and whether a pause follows it."""
    last_word = max((position for position, visit in enumerate(sentence) if visit.word is not None), default=0)
    for position, visit in enumerate(sentence):
        if visit.word not in model.lexicon.pronunciations:
            continue
        phones = model.lexicon.pronunciations[visit.word][visit.variant]
        paused = sentence[position + 1].word is None if position < last_word else None
        yield AlignedWord(visit.word, phones, paused)
