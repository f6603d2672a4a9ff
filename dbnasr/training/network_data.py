"""What a network learns from: each frame's class in the training alignment, and its inputs, a shard at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dbnasr.adaptation.transforms import UNCHANGED, Transforms
from dbnasr.engine.batches import Batch, cut, sum_paths
from dbnasr.engine.engine import NO_NODE, Engine
from dbnasr.engine.frames import Frames, load_frames
from dbnasr.engine.neural_term import network_inputs
from dbnasr.features.features import Features
from dbnasr.graph.indexing import expand
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.model.variable import Ref
from dbnasr.networks.augmentation import UNLABELLED, LabelledFrames
from dbnasr.support.parallel import Executor
from dbnasr.support.progress import progress
from dbnasr.training.em import AlignmentBand, TrainingSet, adapted_frames

SHARD_VALUES = 1 << 25  # of all inputs, which are in memory at once
READ_FRAMES = 8192  # at a time
UNADAPTED_SHARE = 0.15  # of the utterances, whose Gaussian parents are left as the first pass over a speaker sees them
HELD_OUT_SHARE = 0.08  # of the speakers
MIN_SPEAKERS = 3  # With fewer, utterances are held out instead.


def label_frames(
    model: Model,
    data: TrainingSet,
    names: list[str],
    transforms: Transforms,
    band: AlignmentBand | None,
    executor: Executor,
) -> dict[str, np.ndarray]:
    """By network: int32 [the features' frames] the row of its parents' values in each frame's likeliest state.

    The data's roles must keep those parents in the joint state, or observe them.
    """
    labels = {name: np.full(data.features.offsets[-1], UNLABELLED, np.int32) for name in names}
    shared = data.engine_of(model), data.features, transforms, names
    results = executor.map(_label_batch, shared, data.within(data.batches, band))
    for batch, batch_labels in zip(data.batches, progress(results, "Aligning", len(data.batches)), strict=True):
        for name, rows in zip(names, batch_labels, strict=True):
            labels[name][batch.rows(data.features)] = rows
    return labels


def _label_batch(shared: tuple[Engine, Features, Transforms, list[str]], batch: Batch) -> list[np.ndarray]:
    engine, features, transforms, names = shared
    model = engine.model
    topology = model.topology
    frames = adapted_frames(engine, features, transforms, batch)
    paths = sum_paths(engine, batch, frames)
    path = paths.posteriors.likeliest
    states = paths.trellis.states[path]

    def values_of(ref: Ref) -> np.ndarray:
        if ref.name not in engine.roles.in_joint_state:
            return frames.index(ref)
        earlier = np.roll(engine.pieces.values[Ref(ref.name)][states], ref.lag)
        return np.where(frames.times < ref.lag, model.inventory.size(ref.name), earlier)

    labels = []
    for name in names:
        is_labelled = path != NO_NODE
        switch_setting = topology.switch_setting(name)
        if switch_setting:
            switch, value = switch_setting
            is_labelled &= values_of(switch) == value
        rows = model.inventory.rows(name, {ref: values_of(ref) for ref in topology.axes[name]})
        labels.append(np.where(is_labelled, rows, UNLABELLED))
    return labels


@dataclass(frozen=True)
class NetworkData:
    """The training data as one network sees it."""

    model: Model
    roles: Roles
    features: Features
    transforms: Transforms
    name: str  # of the network's distribution
    labels: np.ndarray  # [the features' frames]

    def labelled_utterances(self) -> np.ndarray:
        labelled_before = np.append(0, np.cumsum(self.labels != UNLABELLED))
        return np.flatnonzero(np.diff(labelled_before[self.features.offsets]))

    def frame_count(self, utterances: np.ndarray) -> int:
        return int(np.diff(self.features.offsets)[utterances].sum())

    def held_out(self, random: np.random.Generator) -> np.ndarray:
        """The utterances of a few speakers."""
        utterances = self.labelled_utterances()
        ids = [self.features.utterances[index] for index in utterances.tolist()]
        _, groups = np.unique([self.features.speakers.get(name, name) for name in ids], return_inverse=True)
        if groups.max() + 1 < MIN_SPEAKERS:
            groups = np.arange(len(utterances))
        group_count = groups.max() + 1
        wanted = max(1, round(HELD_OUT_SHARE * group_count))
        chosen = random.permutation(group_count)[: min(wanted, group_count - 1)]
        return utterances[np.isin(groups, chosen)]

    def frames(self, utterances: np.ndarray, adapted: bool = True) -> Frames:
        frames = load_frames(self.model, self.roles, self.features, utterances)
        return (self.transforms if adapted else UNCHANGED).apply(frames, utterances)

    def labels_of(self, utterances: np.ndarray, frames: Frames) -> np.ndarray:
        """[frames] the utterances' labels. A frame whose stream is missing is UNLABELLED."""
        _, rows = expand(self.features.offsets, utterances)
        is_missing = frames.missing.get(self.model.topology.owner(self.name), False)
        return np.where(is_missing, UNLABELLED, self.labels[rows])

    def shards(self, utterances: np.ndarray, columns: int, random: np.random.Generator) -> Iterator[LabelledFrames]:
        """The utterances in a random order, in as few parts as the memory allows."""
        shard_count = 1 + self.frame_count(utterances) * columns // SHARD_VALUES
        for shard in np.array_split(random.permutation(utterances), min(shard_count, len(utterances))):
            parts = []
            for part in cut(self.features, shard, READ_FRAMES):
                frames = self.frames(part, adapted=random.random() >= UNADAPTED_SHARE)
                parts.append((network_inputs(self.model, self.name, frames), self.labels_of(part, frames)))
            inputs, labels = zip(*parts, strict=True)
            joined = [np.concatenate([values.T for values in of_input]) for of_input in zip(*inputs, strict=True)]
            yield LabelledFrames(list(map(np.ascontiguousarray, joined)), np.concatenate(labels))
