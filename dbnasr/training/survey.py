"""Labels each training frame with its likeliest state in its context, for trees and projections to learn from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dbnasr.corpus.lexicon import PAUSE
from dbnasr.engine.batches import Batch, Pass, cut, sum_paths
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import load_frames
from dbnasr.engine.transforms import Transforms
from dbnasr.features.features import Features
from dbnasr.graph.indexing import bounds_of
from dbnasr.graph.network import Instance
from dbnasr.graph.trellis import EMPTY
from dbnasr.model.model import Model
from dbnasr.model.tree import FIRST, LAST, QUIET
from dbnasr.model.usage import Spoken, Usage
from dbnasr.model.variable import Ref
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import progress
from dbnasr.training.em import Alignment, TrainingSet

CHUNK = 1 << 14  # frames that a pass over the labels reads at a time


class Survey(NamedTuple):
    labels: dict[str, np.ndarray]  # by chain: [the features' frames, 4] its value, or -1; then a tree's three contexts
    usage: Usage

    def chunks(self, features: Features, most_frames: int | None = None) -> Iterator[np.ndarray]:
        """The labelled utterances, a few at a time. With a limit, they are spread evenly over the corpus."""
        lengths, states = np.diff(features.offsets), np.append(next(iter(self.labels.values()))[:, 0], -1)
        labelled = np.flatnonzero((lengths > 0) & (states[features.offsets[:-1]] >= 0))
        share = min(1, most_frames / lengths[labelled].sum()) if most_frames else 1
        yield from cut(features, labelled[np.diff(np.ceil(np.arange(len(labelled) + 1) * share)) > 0], CHUNK)


def survey(model: Model, data: TrainingSet, transforms: Transforms, alignment: Alignment, executor: Executor) -> Survey:
    """One pass over the data, which also brings the alignment up to date."""
    features, engine = data.features, Engine(model, data.engine.roles, data.engine.pieces)
    labels = {
        chain: np.full((features.offsets[-1], 4), -1, np.int16 if model.inventory.size(chain) < 1 << 15 else np.int32)
        for chain in model.topology.chains
    }
    batches = (batch.within(features, *alignment) for batch in data.batches)
    results, words = executor.map(_survey_batch, (engine, features, transforms), batches), list[Spoken]()
    for batch, (passed, found, spoken) in zip(
        data.batches, progress(results, "Aligning", len(data.batches)), strict=True
    ):
        alignment.progress[rows := batch.rows(features)] = passed
        for chain, own in found.items():
            labels[chain][rows] = own
        words += spoken
    return Survey(labels, Usage.count(words))


def _survey_batch(
    shared: tuple[Engine, Features, Transforms], batch: Batch
) -> tuple[np.ndarray, dict[str, np.ndarray], list[Spoken]]:
    engine, features, transforms = shared
    frames = load_frames(engine.model, engine.roles, features, batch.utterances, batch.codes)
    found = sum_paths(engine, batch, transforms.apply(frames, batch.utterances))
    path, trellis, model = found.posteriors.likeliest, found.trellis, engine.model
    fitting = np.flatnonzero(path != EMPTY)
    owners, utterances = trellis.instances[path[fitting]], np.searchsorted(frames.bounds, fitting, "right")
    starts = (np.diff(owners, prepend=-1) != 0) | (np.diff(utterances, prepend=-1) != 0)
    visits = [trellis.labels.instances[owner] for owner in owners[starts].tolist()]
    sentences = [visits[first:end] for first, end in _runs(utterances[starts])]
    labels = {chain: np.full((len(path), 4), -1) for chain in model.topology.chains}
    for index, own in enumerate(labels.values()) if visits else ():
        own[fitting] = _labels(found, index, sentences, path[fitting], np.cumsum(starts) - 1)
    return found.progress(batch, frames), labels, [word for own in sentences for word in _spoken(model, own)]


def _runs(values: np.ndarray) -> Iterator[tuple[int, int]]:
    firsts = np.flatnonzero(np.diff(values, prepend=-1)).tolist()
    return zip(firsts, [*firsts[1:], len(values)], strict=False)


def _labels(
    found: Pass, index: int, sentences: list[list[Instance]], nodes: np.ndarray, visit: np.ndarray
) -> np.ndarray:
    """[frames, 4] for one chain, given each frame's node and its visit to a word or a silence."""
    pieces, inventory = found.engine.pieces, found.engine.model.inventory
    chain, contexts = list(inventory.units)[index], []
    for sentence in sentences:
        units = [
            (unit, at, len(own)) for item in sentence for own in [item.spelling[index]] for at, unit in enumerate(own)
        ]
        sides = [QUIET, *(inventory.neighbours[chain][unit] for unit, _, _ in units if unit != PAUSE), QUIET, QUIET]
        before = 0
        for unit, at, count in units:
            contexts.append((sides[before], sides[before + 2], FIRST * (at == 0) + LAST * (at == count - 1)))
            before += unit != PAUSE
    bounds = bounds_of([len(item.spelling[index]) for sentence in sentences for item in sentence])
    states, start = found.trellis.states[nodes], found.trellis.labels.shares[found.trellis.edges[nodes], 0]
    places = bounds[visit] + np.rint(start * np.diff(bounds)[visit]).astype(int) + pieces.units[states, index]
    return np.column_stack([pieces.values[Ref(chain)][states], np.array(contexts)[places]])


def _spoken(model: Model, sentence: list[Instance]) -> Iterator[Spoken]:
    last = max((at for at, item in enumerate(sentence) if item.word is not None), default=0)
    for at, item in enumerate(sentence):
        if item.word in model.lexicon.pronunciations:
            phones = model.lexicon.pronunciations[item.word][item.variant]
            yield Spoken(item.word, phones, sentence[at + 1].word is None if at < last else None)
