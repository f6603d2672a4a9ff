"""The observed values of one batch, in the form in which the terms score them."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dbnasr.engine.background import background_scores
from dbnasr.engine.ignored import ignored_and_silent, outlier_frames, with_learnt_silence
from dbnasr.engine.streams import read_columns
from dbnasr.features.features import Features
from dbnasr.graph.indexing import bounds_of, expand
from dbnasr.graph.roles import Roles
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model
from dbnasr.model.variable import BACKGROUND, Ref

NARROWING = 8  # the factor by which a projection must shrink a stream for its output to be cached
SMALL_STREAM = 1 << 24  # values, up to which a stream's observed values are cached


@dataclass(frozen=True)
class Frames:
    """The observed values of a batch's utterances, end to end. The dictionaries are by variable."""

    inventory: Inventory
    bounds: np.ndarray  # [utterances + 1]
    values: dict[str, np.ndarray]  # [..., frames], standardised or quantised by its distribution; arbitrary if missing
    missing: dict[str, np.ndarray]  # bool [frames], for each partially observed variable
    ignored: dict[str, np.ndarray] = field(default_factory=dict)  # bool [frames], if it has any; see ignored.py
    silent: dict[str, np.ndarray] = field(default_factory=dict)  # bool [frames]: those that are digital silence
    backgrounds: dict[str, np.ndarray] = field(default_factory=dict)  # [frames] log-densities; see background.py
    scratch: dict[Any, Any] = field(default_factory=dict, init=False)  # what a term has computed, and will need again
    _stacks: dict[tuple[Ref, ...], np.ndarray] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return int(self.bounds[-1])

    @cached_property
    def times(self) -> np.ndarray:
        """[frames] how many frames of its utterance are before each."""
        return np.arange(len(self)) - np.repeat(self.bounds[:-1], np.diff(self.bounds))

    def value(self, ref: Ref, before_start: int = 0) -> np.ndarray:
        """[..., frames] an observed variable's values. For `name(-k)`, an utterance's first k are `before_start`."""
        if not ref.previous:
            return self.values[ref.name]
        delayed = np.roll(self.values[ref.name], ref.lag, axis=-1)
        delayed[..., self.times < ref.lag] = before_start
        return delayed

    def stacked(self, refs: tuple[Ref, ...]) -> np.ndarray:
        """float32 [1 + columns, frames] a row of ones above the values of some Gaussian variables."""
        if refs not in self._stacks:
            ones = np.ones((1, len(self)), np.float32)
            self._stacks[refs] = np.concatenate([ones, *map(self.value, refs)])
        return self._stacks[refs]

    def part(self, first: int, end: int) -> "Frames":
        """Some frames of one utterance, as an utterance of their own."""

        def cut(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: array[..., first:end].copy() for name, array in arrays.items()}

        bounds = np.array([0, end - first])
        arrays = self.values, self.missing, self.ignored, self.silent, self.backgrounds
        return Frames(self.inventory, bounds, *map(cut, arrays))

    def ignored_by(self, names: Collection[str]) -> np.ndarray:
        """The indices of the frames in which any of these variables is ignored."""
        masks = [self.ignored[name] for name in names if name in self.ignored]
        return np.flatnonzero(np.any(masks, axis=0)) if masks else np.zeros(0, np.int64)

    def index(self, ref: Ref) -> np.ndarray:
        """[frames] the index that an observed parent chooses on its axis of a child's parameters.

        The axis of a `name(-k)` has one more index, for an utterance's first k frames. If that parent is Gaussian, the
        axis has only that index, which is 1, and 0 for all other frames.
        """
        if ref.name in self.inventory.topology.finite:
            return self.value(ref, before_start=self.inventory.size(ref.name))
        return (self.times < ref.lag).astype(np.int64)


def load_frames(
    model: Model, roles: Roles, features: Features, utterances: np.ndarray, cache: dict[str, np.ndarray] | None = None
) -> Frames:
    """Read some utterances. `cache` keeps the values that are small and costly for the next call on the same ones."""
    _, rows = expand(features.offsets, utterances)
    features = with_learnt_silence(model, features)
    if cache is None:
        cache = {}
    values = {}
    missing = {}
    for name in model.topology.observables:
        if name in roles.hidden:
            continue
        is_partial = name in roles.partially_observed
        if is_partial or name not in cache:
            raw = read_columns(model.topology, features, name, rows, model.projections.get(name))
            _replace_outliers(raw, outlier_frames(features, name, utterances))
        if is_partial:
            missing[name] = np.isnan(raw).any(axis=1)
            raw[missing[name]] = 0
        distribution: Any = model.distributions[name]
        values[name] = cache[name] if name in cache else distribution.observe(raw)
        if _is_worth_caching(model, features, name):
            cache[name] = values[name]

    bounds = bounds_of(np.diff(features.offsets)[utterances])
    ignored, silent = ignored_and_silent(model, features, values, utterances)
    frames = Frames(model.inventory, bounds, values, missing, ignored, silent)
    _check_constants(frames, features, utterances)

    for name, spec in model.topology.switched.items():
        if spec.has_background and name in values:
            key = f"{name}({BACKGROUND})"
            if key not in cache:
                usable = np.ones(len(frames), bool)
                for masks in missing, ignored:
                    if name in masks:
                        usable &= ~masks[name]
                cache[key] = background_scores(model, name, features, utterances, values[name], usable)
            frames.backgrounds[name] = cache[key]
    return frames


def _check_constants(frames: Frames, features: Features, utterances: np.ndarray) -> None:
    """Refuse an observed constant that takes two values in one utterance."""
    topology = frames.inventory.topology
    for name in frames.values.keys() & topology.constants:
        seen = np.flatnonzero(~frames.missing[name]) if name in frames.missing else np.arange(len(frames))
        owners = utterances[np.searchsorted(frames.bounds, seen, "right") - 1]
        changes = (np.diff(frames.values[name][seen]) != 0) & (np.diff(owners) == 0)
        if changes.any():
            utterance = features.utterances[owners[1:][changes][0]]
            problem = f"{name} is constant, but its stream changes within '{utterance}'"
            raise topology.error(name, "constant", problem, "Give each utterance one value, as a `label` stream does.")


def _replace_outliers(raw: np.ndarray, is_outlier: np.ndarray | None) -> None:
    """Overwrite outliers with an ordinary frame. They will be ignored, but their squares might overflow before that."""
    if is_outlier is not None:
        raw[is_outlier] = 0 if is_outlier.all() else raw[~is_outlier][:1]


def _is_worth_caching(model: Model, features: Features, name: str) -> bool:
    """The cache takes the projection of a wide stream, quantised values, and the values of a small stream."""
    stream = features.streams[str(model.topology.observables[name].stream)]
    if name in model.projections:
        return stream.shape[1] >= NARROWING * len(model.projections[name])
    return name in model.topology.finite or stream.size <= SMALL_STREAM
