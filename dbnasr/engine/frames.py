"""What a batch of utterances shows of each variable."""

import math
import mmap
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dbnasr.engine.ignored import as_trained, ignored_and_silent, ignored_frames, wild_frames
from dbnasr.features.features import Features
from dbnasr.graph.indexing import bounds_of, expand
from dbnasr.graph.roles import Roles, check_hide
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Ref, column_indices
from dbnasr.support.errors import UserError, suggest

SAMPLE = 50_000  # frames from which means, variances and codebooks are taken
SCAN = 1 << 16  # frames read at a time in a pass over a whole stream
NARROWING = 8  # by which a projection must shrink a stream for its output to be kept in memory
SMALL_STREAM = 1 << 24  # values, up to which a stream is kept in memory as its variables observe it
_HALVES = np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float32)  # faster than NumPy's cast


@dataclass(frozen=True)
class Frames:
    """The utterances of a batch, end to end."""

    inventory: Inventory
    bounds: np.ndarray  # [utterances + 1]
    values: dict[str, np.ndarray]  # by variable: [..., frames], as its distribution observes it; arbitrary if missing
    missing: dict[str, np.ndarray]  # by patchy variable: bool [frames]
    ignored: dict[str, np.ndarray] = field(default_factory=dict)  # by variable that has such frames: bool [frames]
    silent: dict[str, np.ndarray] = field(default_factory=dict)  # likewise: those of them that are digital silence
    _stacks: dict[tuple[Ref, ...], np.ndarray] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return int(self.bounds[-1])

    @cached_property
    def firsts(self) -> np.ndarray:
        """The first frame of each utterance that has one."""
        return self.bounds[:-1][np.diff(self.bounds) > 0]

    def value(self, ref: Ref, before_start: int = 0) -> np.ndarray:
        """[..., frames] the value of an observed variable, in each frame or in the one before."""
        if not ref.previous:
            return self.values[ref.name]
        delayed = np.roll(self.values[ref.name], 1, axis=-1)
        delayed[..., self.firsts] = before_start
        return delayed

    def stacked(self, refs: tuple[Ref, ...]) -> np.ndarray:
        """float32 [1 + columns, frames]: a row of ones above the values of some Gaussian variables."""
        if refs not in self._stacks:
            self._stacks[refs] = np.concatenate([np.ones((1, len(self)), np.float32), *map(self.value, refs)])
        return self._stacks[refs]

    def part(self, first: int, end: int) -> "Frames":
        """Some frames of one utterance, as an utterance of their own."""
        fields = self.values, self.missing, self.ignored, self.silent
        cut = [{name: array[..., first:end].copy() for name, array in own.items()} for own in fields]
        return Frames(self.inventory, np.array([0, end - first]), *cut)

    def ignored_by(self, names: Collection[str]) -> np.ndarray:
        """The frames in which any of these variables is ignored."""
        masks = [self.ignored[name] for name in names if name in self.ignored]
        return np.flatnonzero(np.any(masks, axis=0)) if masks else np.zeros(0, np.int64)

    def index(self, ref: Ref) -> np.ndarray:
        """[frames] the place on an axis of parameters that an observed parent chooses."""
        if ref.name in self.inventory.topology.finite:
            return self.value(ref, self.inventory.size(ref.name))
        return np.bincount(self.firsts, minlength=len(self))


def load_frames(
    model: Model, roles: Roles, features: Features, utterances: np.ndarray, codes: dict[str, np.ndarray] | None = None
) -> Frames:
    """Read some utterances. `codes` keeps for the next time what is small and costly: see `_is_kept`."""
    (_, rows), features = expand(features.offsets, utterances), as_trained(model, features)
    values, missing, codes = {}, {}, {} if codes is None else codes
    for name in model.topology.observables:
        if name in roles.hidden:
            continue
        if name not in codes or name in roles.partially_observed:
            frames = read_columns(model.topology, features, name, rows, model.projections.get(name))
            if (wild := wild_frames(features, name, utterances)) is not None:
                frames[wild] = frames[~wild][:1] if not wild.all() else 0  # Their squares might overflow.
        if name in roles.partially_observed:
            missing[name] = np.isnan(frames).any(axis=1)
            frames[missing[name]] = 0
        distribution: Any = model.distributions[name]
        values[name] = codes[name] if name in codes else distribution.observe(frames)
        if _is_kept(model, features, name):
            codes[name] = values[name]
    bounds = bounds_of(np.diff(features.offsets)[utterances])
    return Frames(model.inventory, bounds, values, missing, *ignored_and_silent(model, features, values, utterances))


def _is_kept(model: Model, features: Features, name: str) -> bool:
    """The projection of a wide stream, quantised values, and those of a small stream."""
    stream = features.streams[str(model.topology.observables[name].stream)]
    if name in model.projections:
        return stream.shape[1] >= NARROWING * len(model.projections[name])
    return name in model.topology.finite or stream.size <= SMALL_STREAM


def read_columns(
    topology: Topology, features: Features, name: str, rows: np.ndarray, projection: np.ndarray | None = None
) -> np.ndarray:
    """A copy of some frames of a variable's columns, or of their projection: float32 [rows, columns]."""
    if projection is not None:
        return spliced(topology, features, name, rows) @ projection.T.astype(np.float32)
    spec = topology.observables[name]
    stream = features.streams[str(spec.stream)]
    frames = stream.take(rows, axis=0)
    frames = _HALVES[frames.view(np.uint16)] if frames.dtype == np.float16 else frames.astype(np.float32, copy=False)
    _release(stream)
    return frames if spec.columns is None else frames.take(column_indices(spec.columns, stream.shape[1]), axis=1)


def spliced(topology: Topology, features: Features, name: str, rows: np.ndarray) -> np.ndarray:
    """[rows, spliced columns] for a variable with a projection. An utterance's ends are repeated beyond it."""
    frames, project = read_columns(topology, features, name, rows), topology.gaussians[name].project
    if not project or not project.splice:
        return frames
    reach, utterances = project.splice, np.searchsorted(features.offsets, rows, "right")
    firsts, lasts, width = features.offsets[utterances - 1], features.offsets[utterances] - 1, 2 * reach + 1
    padded = np.concatenate(
        [np.zeros((reach, frames.shape[1]), np.float32), frames, np.zeros((reach + 1, frames.shape[1]), np.float32)]
    )
    result = sliding_window_view(padded.ravel(), width * frames.shape[1])[:: frames.shape[1]][: len(rows)].copy()
    # That is right wherever the rows run on unbroken within an utterance, as nearly all do.
    breaks = np.cumsum(np.concatenate([np.ones(reach + 1), np.diff(rows) != 1, np.ones(reach)]))
    others = np.flatnonzero(
        (breaks[2 * reach :] != breaks[: -2 * reach])[: len(rows)] | (rows - reach < firsts) | (rows + reach > lasts)
    )
    near = np.clip(rows[others, None] + np.arange(-reach, reach + 1), firsts[others, None], lasts[others, None])
    result[others] = read_columns(topology, features, name, near.ravel()).reshape(len(others), result.shape[1])
    return result


def find_roles(topology: Topology, features: Features, hide: Collection[str] = (), query: str | None = None) -> Roles:
    """The roles of the variables on these features, given what the user hides and what NaN does."""
    hidden, patchy = set(check_hide(topology, hide)), set[str]()
    for name in topology.observables:
        if name not in hidden:
            seen = sum(int(shown.sum()) for _, shown in scan(topology, features, name))
            if seen < features.offsets[-1]:
                (patchy if seen else hidden).add(name)
    if hidden == set(topology.observables):
        raise UserError("every frame of every observed stream is NaN", "Give some values.", features.directory)
    return Roles(topology, frozenset(hidden), frozenset(patchy), query)


def scan(
    topology: Topology, features: Features, name: str, projection: np.ndarray | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A variable's frames, a part at a time, each with bool [frames]: which of them show it."""
    check_stream(topology, features, name)
    for first in range(0, features.offsets[-1], SCAN):
        rows = np.arange(first, min(first + SCAN, features.offsets[-1]))
        frames = read_columns(topology, features, name, rows, projection)
        if np.isfinite(frames).all():
            yield frames, np.ones(len(frames), bool)
            continue
        if (infinite := np.flatnonzero(np.isinf(frames).any(axis=1))).size:
            utterance = features.utterances[np.searchsorted(features.offsets, first + infinite[0], "right") - 1]
            problem = f"'{utterance}' has an infinity in the stream '{topology.observables[name].stream}'"
            raise UserError(problem, "Mend it, or write NaN to hide the frame.", features.directory)
        yield frames, ~np.isnan(frames).any(axis=1)


def sample_of(topology: Topology, features: Features, name: str, projection: np.ndarray | None = None) -> np.ndarray:
    """Observed frames of a variable, spread evenly over the corpus. Ignored ones count only if there are no others."""
    counted = [shown for _, shown in scan(topology, features, name)]
    ignored = ignored_frames(topology, features, name, np.arange(len(features.utterances)))
    if ignored is not None and (kept := np.concatenate(counted) & ~ignored).any():
        counted = np.split(kept, range(SCAN, len(kept), SCAN))
    step = max(1, math.ceil(sum(int(part.sum()) for part in counted) / SAMPLE))
    rows = np.concatenate([part * SCAN + np.flatnonzero(shown)[::step] for part, shown in enumerate(counted)])
    parts = np.array_split(rows, 1 + len(counted) // 4)
    return np.concatenate([read_columns(topology, features, name, part, projection) for part in parts], dtype=float)


def check_stream(topology: Topology, features: Features, name: str) -> None:
    """Refuse features that lack a variable's stream or its columns."""
    spec = topology.observables[name]
    if spec.stream not in features.streams:
        problem = f"{name} needs the stream '{spec.stream}', which {features.directory or 'the data'} lacks"
        remedy = f"{suggest(str(spec.stream), features.streams)} Or add it with `dbnasr feat-extract`."
        raise topology.error(name, "stream", problem, remedy)
    try:
        column_indices(spec.columns, features.streams[spec.stream].shape[1])
    except ValueError as error:
        raise topology.error(name, "columns", str(error), f"Choose among the columns of '{spec.stream}'.") from None


def _release(stream: Any) -> None:
    """Let go of a mapped stream's pages, so that memory does not grow with the corpus. They stay in the disk cache."""
    while isinstance(stream, np.ndarray) and not isinstance(stream, np.memmap):
        stream = stream.base
    large = isinstance(stream, np.memmap) and stream.mode == "r" and stream.nbytes > 1 << 26
    if large and isinstance(stream.base, mmap.mmap):
        stream.base.madvise(mmap.MADV_DONTNEED)
