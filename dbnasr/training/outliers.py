"""Keeps outliers in imported streams out of training.

One value such as -9999 would set the scale of its column, and with it a variance floor above every true variance. A
value is an outlier if a wide gap parts it from the rest. A heavy tail has no such gap, and stays.
"""

import logging
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dbnasr.engine.streams import sample_of, scan
from dbnasr.features.features import Features
from dbnasr.features.silence import Runs, runs_of
from dbnasr.features.store.index import IMPORTED
from dbnasr.model.topology import Topology
from dbnasr.model.variable import column_indices

log = logging.getLogger(__name__)

GAP = 8.0  # An outlier is so many times as far from the median as every ordinary value,
FAR = 100.0  # or so many times as far as 95% of the values, with or without a gap.
MAX_OUTLIERS = 0.02  # of a column's values. More are a class of their own,
MAX_SENTINELS = 0.3  # unless, up to this share, they are all one value that stands for a missing one,
SENTINEL_GAP = 30.0  # and lies beyond this wider gap.
MIN_FRAMES = 50  # for any of this to be judged
MAX_EXAMPLES = 5  # in the warning


def without_outliers(topology: Topology, features: Features, hidden: Collection[str] = ()) -> Features:
    """The features, with their outlying frames marked and named in a warning. Streams computed from audio have none."""
    outliers = {}
    for name, spec in topology.observables.items():
        stream_type = features.settings.get(str(spec.stream), {}).get("type", IMPORTED)
        if name in hidden or spec.virtual or stream_type not in (IMPORTED, "file"):
            continue
        sample = sample_of(topology, features, name)
        if len(sample) < MIN_FRAMES or not spec.is_measured(sample):
            continue
        is_outlier = _find_outliers(topology, features, name, sample)
        if is_outlier.any():
            outliers[name] = _runs_by_utterance(topology, features, name, is_outlier)
    return replace(features, outliers=outliers) if outliers else features


def ordinary_range(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[columns] each: the median, and the distance from it beyond which a value is an outlier."""
    median = np.median(sample, axis=0)
    sorted_distances = np.sort(np.abs(sample - median).T, axis=1)
    return median, np.array([_limit(distances) for distances in sorted_distances])


def _limit(distances: np.ndarray) -> float:
    """For one column, given its values' distances from the median in rising order."""
    count = len(distances)
    before_gap = np.flatnonzero((distances[:-1] > 0) & (distances[1:] > GAP * distances[:-1]))
    values_beyond = count - 1 - before_gap
    are_few = values_beyond <= max(1, MAX_OUTLIERS * count)
    are_sentinels = (
        (distances[before_gap + 1] == distances[-1])
        & (values_beyond <= MAX_SENTINELS * count)
        & (distances[-1] > SENTINEL_GAP * distances[before_gap])
    )
    before_gap = before_gap[are_few | are_sentinels]
    last_ordinary = distances[before_gap[0]] if len(before_gap) else distances[-1]
    limits = [GAP * last_ordinary, FAR * distances[int(0.95 * count)]]
    return min((limit for limit in limits if limit > 0), default=np.inf)


def _find_outliers(topology: Topology, features: Features, name: str, sample: np.ndarray) -> np.ndarray:
    """bool [the features' frames]. If there are any, a warning names the first."""
    spec = topology.observables[name]
    median, limits = ordinary_range(sample)
    lowest = median - limits
    highest = median + limits
    columns = column_indices(spec.columns, features.streams[str(spec.stream)].shape[1])
    chunk_masks = []
    examples: list[str] = []
    first_row = 0
    for frames, _ in scan(topology, features, name):
        beyond = (frames < lowest) | (frames > highest)
        chunk_masks.append(beyond.any(axis=1) if beyond.any() else np.zeros(len(frames), bool))
        for row in np.flatnonzero(chunk_masks[-1])[: MAX_EXAMPLES - len(examples)]:
            utterance = np.searchsorted(features.offsets, first_row + row, "right") - 1
            frame = first_row + row - features.offsets[utterance]
            column = beyond[row].argmax()
            place = f"utterance '{features.utterances[utterance]}', frame {frame}"
            examples.append(f"{place} ({frames[row, column]:g} in column {columns[column] + 1})")
        first_row += len(frames)
    is_outlier = np.concatenate(chunk_masks)
    count = is_outlier.sum()
    if count > MAX_EXAMPLES:
        examples.append("...")
    if count:
        message = (
            "%d frame(s) of the stream '%s' have a wild value, and are left out of training: %s. Frames count from 0. "
            "Mend them, or write NaN for a missing value."
        )
        log.warning(message, count, spec.stream, "; ".join(examples))
    return is_outlier


def _runs_by_utterance(topology: Topology, features: Features, name: str, is_outlier: np.ndarray) -> dict[str, Runs]:
    project = topology.gaussians[name].project if name in topology.gaussians else None
    if project:  # An outlier spoils the frames that are spliced with it.
        spread = np.convolve(is_outlier, np.ones(2 * project.splice + 1))
        is_outlier = spread[project.splice :][: len(is_outlier)] > 0
    utterances = np.unique(np.searchsorted(features.offsets, np.flatnonzero(is_outlier), "right") - 1)
    return {features.utterances[index]: runs_of(is_outlier[features.rows(index)]) for index in utterances.tolist()}
