"""Reads a variable's columns from the features, in the stream's own units: some rows, a sample, or all of them."""

import math
import mmap
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dbnasr.engine.ignored import ignored_frames
from dbnasr.features.extractors.label import labels_of
from dbnasr.features.features import Features
from dbnasr.graph.roles import Roles, check_hide
from dbnasr.model.discrete import DiscreteSpec
from dbnasr.model.topology import Topology
from dbnasr.model.variable import column_indices
from dbnasr.support.errors import UserError, some, suggest

SAMPLE = 50_000  # frames from which means, variances and codebooks are taken
SCAN = 1 << 16  # frames that are read at a time in a pass over a whole stream
LARGE_MAPPING = 1 << 28  # bytes, above which a memory-mapped stream's pages are released after each read

# The float32 value of every float16 bit pattern. Looking them up is faster than NumPy's cast.
_FLOAT16_VALUES = np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float32)


def read_columns(
    topology: Topology, features: Features, name: str, rows: np.ndarray, projection: np.ndarray | None = None
) -> np.ndarray:
    """float32 [rows, columns] a copy of some frames of a variable's columns, or their projection."""
    if projection is not None:
        return spliced(topology, features, name, rows) @ projection.T.astype(np.float32)
    spec = topology.observables[name]
    stream = features.streams[str(spec.stream)]
    frames = stream.take(rows, axis=0)
    if frames.dtype == np.float16:
        frames = _FLOAT16_VALUES[frames.view(np.uint16)]
    frames = frames.astype(np.float32, copy=False)
    _release_pages(stream)
    if spec.columns is None:
        return frames
    return frames.take(column_indices(spec.columns, stream.shape[1]), axis=1)


def spliced(topology: Topology, features: Features, name: str, rows: np.ndarray) -> np.ndarray:
    """[rows, spliced columns] each frame with its neighbours, as Kaldi's `splice-feats` gives them for a projection.

    An utterance's first and last frames are repeated beyond its ends.
    """
    frames = read_columns(topology, features, name, rows)
    project = topology.gaussians[name].project
    if not project or not project.splice:
        return frames
    reach = project.splice
    columns = frames.shape[1]

    # Splice the frames as they were read. That is right wherever the rows run on within an utterance, as most do.
    before = np.zeros((reach, columns), np.float32)
    after = np.zeros((reach + 1, columns), np.float32)
    padded = np.concatenate([before, frames, after])
    windows = sliding_window_view(padded.ravel(), (2 * reach + 1) * columns)[::columns]
    result = windows[: len(rows)].copy()

    # Find the other rows: those whose window holds a jump in `rows`, or passes an end of their utterance.
    jumps_so_far = np.cumsum(np.concatenate([np.ones(reach + 1), np.diff(rows) != 1, np.ones(reach)]))
    holds_jump = (jumps_so_far[2 * reach :] != jumps_so_far[: -2 * reach])[: len(rows)]
    utterances = np.searchsorted(features.offsets, rows, "right") - 1
    first_rows = features.offsets[utterances]
    last_rows = features.offsets[utterances + 1] - 1
    wrong = np.flatnonzero(holds_jump | (rows - reach < first_rows) | (rows + reach > last_rows))

    # Read their windows from the features.
    neighbours = rows[wrong, None] + np.arange(-reach, reach + 1)
    neighbours = np.clip(neighbours, first_rows[wrong, None], last_rows[wrong, None])
    result[wrong] = read_columns(topology, features, name, neighbours.ravel()).reshape(len(wrong), result.shape[1])
    return result


def find_roles(topology: Topology, features: Features, hide: Collection[str] = (), query: str | None = None) -> Roles:
    """The variables' roles on these features, given what the user hides and where the features hold NaN."""
    hidden = set(check_hide(topology, hide))
    partially_observed = set()
    for name in topology.observables:
        if name in hidden:
            continue
        observed_frames = sum(int(is_observed.sum()) for _, is_observed in scan(topology, features, name))
        if observed_frames == features.offsets[-1]:
            continue
        if observed_frames:
            partially_observed.add(name)
        else:
            hidden.add(name)
    if hidden == set(topology.observables):
        raise UserError("every frame of every observed stream is NaN", "Give some values.", features.directory)
    return Roles(topology, frozenset(hidden), frozenset(partially_observed), query)


def scan(
    topology: Topology, features: Features, name: str, projection: np.ndarray | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """All of a variable's frames, SCAN at a time, each part with bool [frames]: which of them have no NaN.

    An infinity is refused.
    """
    check_stream(topology, features, name)
    for first in range(0, features.offsets[-1], SCAN):
        rows = np.arange(first, min(first + SCAN, features.offsets[-1]))
        frames = read_columns(topology, features, name, rows, projection)
        if np.isfinite(frames).all():
            yield frames, np.ones(len(frames), bool)
            continue
        infinite_rows = rows[np.isinf(frames).any(axis=1)]
        if len(infinite_rows):
            utterance = features.utterances[np.searchsorted(features.offsets, infinite_rows[0], "right") - 1]
            problem = f"'{utterance}' has an infinity in the stream '{topology.observables[name].stream}'"
            raise UserError(problem, "Mend it, or write NaN to hide the frame.", features.directory)
        yield frames, ~np.isnan(frames).any(axis=1)


def sample_of(topology: Topology, features: Features, name: str, projection: np.ndarray | None = None) -> np.ndarray:
    """[frames, columns] about SAMPLE observed frames of a variable, spread evenly over the corpus.

    Ignored frames are taken only if there are no others. Of labels, each number is taken once, whether it occurs or
    not, so that a codebook gives label k the value k.
    """
    labels = labels_of(features.settings.get(str(topology.observables[name].stream)))
    if labels is not None:
        check_stream(topology, features, name)
        return np.arange(len(labels), dtype=float)[:, None]
    masks = [is_observed for _, is_observed in scan(topology, features, name)]  # one for each SCAN frames
    ignored = ignored_frames(topology, features, name, np.arange(len(features.utterances)))
    if ignored is not None:
        usable = np.concatenate(masks) & ~ignored
        if usable.any():
            masks = np.split(usable, range(SCAN, len(usable), SCAN))

    usable_count = sum(int(mask.sum()) for mask in masks)
    step = max(1, math.ceil(usable_count / SAMPLE))
    rows = np.concatenate([index * SCAN + np.flatnonzero(mask)[::step] for index, mask in enumerate(masks)])
    parts = np.array_split(rows, 1 + len(masks) // 4)  # Each read maps the pages of about four scans at most.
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
    labels = labels_of(features.settings.get(spec.stream))
    if labels is not None:
        _check_labels_fit(topology, name, labels)


def _check_labels_fit(topology: Topology, name: str, labels: list[str]) -> None:
    """Refuse a variable that would not keep each label of its stream apart."""
    spec = topology.observables[name]
    if not isinstance(spec, DiscreteSpec):
        problem = f"the stream '{spec.stream}' holds labels, which {name} would take for measurements"
        raise topology.error(name, "type", problem, f"Give it `type: discrete` and `values: {max(2, len(labels))}`.")
    if spec.reserve is not None:
        remedy = "Remove it. An utterance without a label is unobserved."
        raise topology.error(name, "reserve", f"the stream '{spec.stream}' holds labels, so none is reserved", remedy)
    if spec.size < len(labels):
        problem = f"{name} has {spec.size} values, but the stream '{spec.stream}' has {len(labels)} labels"
        remedy = f"Give it `values: {len(labels)}`, or correct the labels: {some(labels)}."
        raise topology.error(name, "values", problem, remedy)


def _release_pages(stream: Any) -> None:
    """Let go of a mapped stream's pages, so that memory does not grow with the corpus. They stay in the disk cache."""
    while isinstance(stream, np.ndarray) and not isinstance(stream, np.memmap):
        stream = stream.base
    is_large = isinstance(stream, np.memmap) and stream.mode == "r" and stream.nbytes > LARGE_MAPPING
    if is_large and isinstance(stream.base, mmap.mmap):
        stream.base.madvise(mmap.MADV_DONTNEED)
