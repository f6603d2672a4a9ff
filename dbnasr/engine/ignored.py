"""Frames whose values are ignored: digital silence, and the outliers that training has found.

Such a frame adds to none of the variable's statistics. An outlier scores the same in every state. Digital silence
favours the states of silence, but only mildly, since a noise gate or a lost packet can fall within a word.

A mask here is bool [the utterances' frames], or None if it would have no frame.
"""

from collections.abc import Collection, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from dbnasr.data.words.lexicon import SILENCES
from dbnasr.features.features import Features
from dbnasr.features.mending import restated
from dbnasr.features.silence import Runs, is_audio
from dbnasr.graph.indexing import bounds_of
from dbnasr.graph.pieces import Values
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Ref

SPEECH_IN_SILENCE = -5.0  # nats for each frame of digital silence that a path spends in a state of speech

# A model has learnt digital silence if enough of its training frames lie in components that have collapsed.
LEARNT_SHARE = 0.01  # of the training frames
COLLAPSED_SHARE = 0.5  # of a component's variances, which are on the floor
MIN_TELLING_COLUMNS = 4  # A narrower variable is not examined.


def ignored_and_silent(
    model: Model, features: Features, observed: Collection[str], utterances: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The masks of ignored frames and of digital silence, each by variable. Variables without a mask are left out.

    A frame is also ignored for a variable if one of that variable's parents has an outlier.
    """
    if not features.silent and not features.outliers:
        return {}, {}
    topology = model.topology
    ignored = {}
    silent = {}
    for name in topology.variables:
        masks = [_parent_outliers(features, ref, utterances) for ref in topology.parents[name]]
        if name in observed:
            masks.append(ignored_frames(topology, features, name, utterances))
            silent_mask = silent_frames(topology, features, name, utterances)
            if silent_mask is not None:
                silent[name] = silent_mask
        ignored_mask = _union(masks)
        if ignored_mask is not None:
            ignored[name] = ignored_mask
    return ignored, silent


def ignored_frames(topology: Topology, features: Features, name: str, utterances: np.ndarray) -> np.ndarray | None:
    """The mask of the frames in which a variable is digital silence or an outlier."""
    return _union([silent_frames(topology, features, name, utterances), outlier_frames(features, name, utterances)])


def silent_frames(topology: Topology, features: Features, name: str, utterances: np.ndarray) -> np.ndarray | None:
    """The mask of the frames in which a variable is digital silence. Only a stream made from audio has any."""
    stream = str(topology.observables[name].stream)
    if not features.silent or not is_audio(features.settings.get(stream)):
        return None
    return _mask_of_runs(features, features.silent, utterances)


def outlier_frames(features: Features, name: str, utterances: np.ndarray) -> np.ndarray | None:
    """The mask of the frames in which a variable is an outlier."""
    if name not in features.outliers:
        return None
    return _mask_of_runs(features, features.outliers[name], utterances)


def _parent_outliers(features: Features, parent: Ref, utterances: np.ndarray) -> np.ndarray | None:
    """The mask of the frames in which a child would see an outlier of this parent."""
    mask = outlier_frames(features, parent.name, utterances)
    if mask is None or not parent.previous:
        return mask
    return np.append(np.zeros(parent.lag, bool), mask)[: len(mask)]


def _union(masks: Iterable[np.ndarray | None]) -> np.ndarray | None:
    given = [mask for mask in masks if mask is not None]
    return np.any(given, axis=0) if given else None


def _mask_of_runs(features: Features, runs: dict[str, Runs], utterances: np.ndarray) -> np.ndarray | None:
    """Turn runs of frames, listed by the utterance's id, into a mask."""
    runs_by_utterance = [runs.get(features.utterances[index], ()) for index in utterances.tolist()]
    if not any(runs_by_utterance):
        return None
    bounds = bounds_of(features.offsets[utterances + 1] - features.offsets[utterances]).tolist()
    mask = np.zeros(bounds[-1], bool)
    for (first, end), utterance_runs in zip(pairwise(bounds), runs_by_utterance, strict=True):
        utterance_mask = mask[first:end]
        for run_start, run_end in utterance_runs:
            utterance_mask[run_start:run_end] = True
    return mask


def in_silence(model: Model, states: Values) -> np.ndarray:
    """bool [states] whether each joint state's first chain is in a unit of silence."""
    chain, states_of_unit = next(iter(model.inventory.states.items()))
    silence_states = [state for unit in SILENCES for state in states_of_unit.get(unit, ())]
    return np.isin(states[Ref(chain)], silence_states)


def with_learnt_silence(model: Model, features: Features) -> Features:
    """For a model that has learnt digital silence as a sound, the features with it treated as any other frame.

    For all other models, the features as they are. The result is cached on the features.
    """
    if not features.silent or not _has_learnt_silence(model):
        return features
    cache: dict[str, Any] = vars(features)
    if "_with_silence" not in cache:
        cache["_with_silence"] = restated(features, {})
    return cache["_with_silence"]


def _has_learnt_silence(model: Model) -> bool:
    """Whether training took digital silence as a sound, as it may have for a model of release 1.0 or of HTK."""
    if model.provenance.ignores_silence:
        return False
    for gaussian in model.gaussians.values():
        if gaussian.width < MIN_TELLING_COLUMNS:
            continue
        component_frames = gaussian.occupancy[..., None] * gaussian.weights
        collapsed = gaussian.floored.mean(axis=-1) >= COLLAPSED_SHARE
        if component_frames[collapsed].sum() > LEARNT_SHARE * component_frames.sum():
            return True
    return False
