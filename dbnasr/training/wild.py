"""Degenerate training: wild values in the data, and variances that have all fallen to the floor.

One value such as -9999 would set the scale of its column, and with it a variance floor above every true variance. A
value is wild if a wide gap parts it from the rest. A heavy tail has no such gap, and stays.
"""

import logging
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dbnasr.engine.frames import sample_of, scan
from dbnasr.features.features import Features
from dbnasr.features.index import IMPORTED
from dbnasr.features.silence import Runs, runs_of
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import column_indices
from dbnasr.support.errors import some

log = logging.getLogger(__name__)

GAP = 8.0  # times as far from the median as every tame value
FAR = 100.0  # times as far as 95% of the values: wild with or without a gap
MOST_WILD = 0.02  # of a column's values; more are a class of their own,
MOST_SENTINELS, SENTINEL_GAP = 0.3, 30.0  # unless they are all one very distant value, which stands for a missing one
FEWEST_FRAMES = 50
MOST_FLOORED = 0.5


def without_wild_values(topology: Topology, features: Features, hidden: Collection[str] = ()) -> Features:
    """The features, with their wild frames marked and named in a warning. Streams computed from audio have none."""
    wild = {}
    for name, spec in topology.observables.items():
        foreign = features.settings.get(str(spec.stream), {}).get("type", IMPORTED) in (IMPORTED, "file")
        if name not in hidden and foreign and not spec.virtual:
            sample = sample_of(topology, features, name)
            measured = len(sample) >= FEWEST_FRAMES and spec.is_measured(sample)
            if measured and (runs := _wild_runs(topology, features, name, sample)):
                wild[name] = runs
    return replace(features, wild=wild) if wild else features


def tame_range(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[columns] each: the median, and the distance from it beyond which a value is wild."""
    median, count = np.median(sample, axis=0), len(sample)
    limits = []
    for distances in np.sort(np.abs(sample - median).T, axis=1):
        tame = np.flatnonzero((distances[:-1] > 0) & (distances[1:] > GAP * distances[:-1]))  # the last before a gap
        above = count - 1 - tame
        sentinel = (distances[tame + 1] == distances[-1]) & (above <= MOST_SENTINELS * count)
        sentinel &= distances[-1] > SENTINEL_GAP * distances[tame]
        tame = tame[(above <= max(1, MOST_WILD * count)) | sentinel]
        limit = GAP * distances[tame[0] if len(tame) else -1]
        limits.append(min(limit, FAR * distances[int(0.95 * count)] or np.inf) or np.inf)
    return median, np.array(limits)


def _wild_runs(topology: Topology, features: Features, name: str, sample: np.ndarray) -> dict[str, Runs]:
    (median, limits), spec = tame_range(sample), topology.observables[name]
    columns = column_indices(spec.columns, features.streams[str(spec.stream)].shape[1])
    parts, first, examples = [], 0, list[str]()
    for frames, _ in scan(topology, features, name):
        beyond = np.abs(frames - median) > limits
        parts.append(beyond.any(axis=1))
        for row in np.flatnonzero(parts[-1])[: 5 - len(examples)]:
            index, column = np.searchsorted(features.offsets, first + row, "right") - 1, beyond[row].argmax()
            place = f"utterance '{features.utterances[index]}', frame {first + row - features.offsets[index]}"
            examples.append(f"{place} ({frames[row, column]:g} in column {columns[column] + 1})")
        first += len(frames)
    if not (mask := np.concatenate(parts)).any():
        return {}
    message = (
        "%d frame(s) of the stream '%s' have a wild value, and are left out of training: %s. Frames count from 0. "
        "Mend them, or write NaN for a missing value."
    )
    log.warning(message, mask.sum(), spec.stream, "; ".join(examples) + ("; ..." if mask.sum() > 5 else ""))
    if project := getattr(spec, "project", None):  # A wild value spoils the frames that are spliced with it.
        mask = np.convolve(mask, np.ones(2 * project.splice + 1))[project.splice :][: len(mask)] > 0
    concerned = np.unique(np.searchsorted(features.offsets, np.flatnonzero(mask), "right") - 1)
    return {features.utterances[index]: runs_of(mask[features.rows(index)]) for index in concerned.tolist()}


def warn_of_floors(model: Model) -> None:
    """Warn of each variable that has most of its variances on the floor, or nearly all of some column's."""
    for name, item in model.gaussians.items():
        if not item.occupancy.any() or name in model.provenance.hidden:
            continue
        frames = (item.occupancy[..., None] * item.weights).ravel()
        shares = frames @ item.floored.reshape(len(frames), -1) / frames.sum()
        remedy = "Look for wild values and constant columns, or lower `variance_floor`."
        if shares.mean() > MOST_FLOORED:
            log.warning("%.0f%% of the variances of %s are on the floor. %s", 100 * shares.mean(), name, remedy)
        elif len(columns := np.flatnonzero(shares > 0.99)):
            log.warning("The variances of %s are on the floor in its column(s) %s. %s", name, some(columns + 1), remedy)
