"""Frames whose values count for nothing: digital silence, and the wild values that training has found.

Such a frame adds to no statistic of the variable. A wild one scores the same in every state. A silent one favours the
states of silence, but mildly, since a noise gate or a lost packet can fall within a word.
"""

from collections.abc import Collection
from itertools import pairwise
from typing import Any

import numpy as np

from dbnasr.corpus.lexicon import SILENCES
from dbnasr.features.features import Features
from dbnasr.features.mending import restated
from dbnasr.features.silence import Runs, is_audio
from dbnasr.graph.indexing import bounds_of
from dbnasr.graph.pieces import Values
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Ref

SPEECH_IN_SILENCE = -5.0  # nats for each frame of digital silence that a path spends outside silence
LEARNT_SHARE = 0.01  # of the training frames, in components that have collapsed onto digital silence


def ignored_and_silent(
    model: Model, features: Features, names: Collection[str], utterances: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """By variable that has any: its ignored frames, and its silent ones. A parent's wild value spoils its children."""
    topology, ignored, silent = model.topology, dict[str, np.ndarray](), {}
    for name in topology.variables if features.silent or features.wild else ():
        masks = [ignored_frames(topology, features, name, utterances)] if name in names else []
        for ref in topology.parents[name]:
            if (wild := wild_frames(features, ref.name, utterances)) is not None:
                masks.append(np.append(False, wild[:-1]) if ref.previous else wild)
        if found := [mask for mask in masks if mask is not None]:
            ignored[name] = np.any(found, axis=0)
        if name in names and (mask := silent_frames(topology, features, name, utterances)) is not None:
            silent[name] = mask
    return ignored, silent


def silent_frames(topology: Topology, features: Features, name: str, utterances: np.ndarray) -> np.ndarray | None:
    """bool [the utterances' frames]: where a variable is digital silence. None if it is nowhere."""
    if not features.silent or not is_audio(features.settings.get(str(topology.observables[name].stream))):
        return None
    return _mask(features, features.silent, utterances)


def ignored_frames(topology: Topology, features: Features, name: str, utterances: np.ndarray) -> np.ndarray | None:
    """Likewise, where it is digital silence or wild."""
    silent, wild = silent_frames(topology, features, name, utterances), wild_frames(features, name, utterances)
    return wild if silent is None else silent if wild is None else silent | wild


def wild_frames(features: Features, name: str, utterances: np.ndarray) -> np.ndarray | None:
    return _mask(features, features.wild[name], utterances) if name in features.wild else None


def _mask(features: Features, runs: dict[str, Runs], utterances: np.ndarray) -> np.ndarray | None:
    own = [runs.get(features.utterances[index], ()) for index in utterances.tolist()]
    if not any(own):
        return None
    bounds = bounds_of(features.offsets[utterances + 1] - features.offsets[utterances]).tolist()
    mask = np.zeros(bounds[-1], bool)
    for (first, last), listed in zip(pairwise(bounds), own, strict=True):
        for start, end in listed:
            mask[first + start : min(last, first + end)] = True
    return mask


def in_silence(model: Model, states: Values) -> np.ndarray:
    """bool [states]: those of the units of silence."""
    chain, units = next(iter(model.inventory.states.items()))
    return np.isin(states[Ref(chain)], [value for unit in SILENCES for value in units.get(unit, ())])


def as_trained(model: Model, features: Features) -> Features:
    """The features or, for a model that has learnt digital silence as a sound, their values with it counted in."""
    if not features.silent or not _learnt_silence(model):
        return features
    cache: dict[str, Any] = vars(features)
    if "_with_silence" not in cache:
        cache["_with_silence"] = restated(features, {})
    return cache["_with_silence"]


def _learnt_silence(model: Model) -> bool:
    """Models of release 1.0 and of HTK may have. It leaves components with half of their variances on the floor."""
    for item in () if model.provenance.ignores_silence else model.gaussians.values():
        if item.width > 3:
            frames = item.occupancy[..., None] * item.weights
            if frames[item.floored.mean(axis=-1) >= 0.5].sum() > LEARNT_SHARE * frames.sum():
                return True
    return False
