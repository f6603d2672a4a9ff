"""A start for recordings that are mostly silence.

A flat start spreads the states evenly over an utterance. Where speech is the lesser part, the first and last units
then learn the silence, and never give it up. So silence starts like the recordings' ends, if most frames are like them.
"""

from dataclasses import dataclass, replace

import numpy as np

from dbnasr.data.words.lexicon import SILENCES
from dbnasr.engine.frames import read_columns, scan
from dbnasr.engine.ignored import ignored_frames
from dbnasr.features.features import Features
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.inventory import Inventory
from dbnasr.model.topology import Topology

EDGE_FRAMES = 3  # at each end of an utterance, which stand for silence
MAX_UTTERANCES = 2000  # whose ends are read
MIN_FRAMES = 30  # of all the ends together
MARGIN = 0.5  # nats by which a silent frame is likelier among the ends than among all frames
VARIANCE_FLOOR = 0.01  # of the ends, as a share of the variance of all frames


@dataclass(frozen=True)
class SilenceSample:
    """What the ends of the recordings are like."""

    ends: dict[str, np.ndarray]  # by Gaussian variable: [frames, columns]
    speech_lengths: np.ndarray  # [utterances] how many frames are unlike them

    def applied_to(self, inventory: Inventory, name: str, gaussian: Gaussian) -> Gaussian:
        """A flat distribution, with its states of silence moved to the mean and variance of the ends."""
        rows = _silence_rows(inventory, name)
        if name not in self.ends or rows is None:
            return gaussian
        variance = np.maximum(self.ends[name].var(axis=0), gaussian.floor)
        means = gaussian.means.copy()
        variances = gaussian.variances.copy()
        means[rows] += self.ends[name].mean(axis=0) - gaussian.centre[-gaussian.width :]
        variances[rows] = np.diag(variance) if gaussian.quadratic.full else variance
        return replace(gaussian, means=means, variances=variances)


def _silence_rows(inventory: Inventory, name: str) -> tuple[slice | list[int], ...] | None:
    """An index to the states of silence, on a distribution's first axis that is a chain or a tree."""
    topology = inventory.topology
    for axis, parent in enumerate(topology.axes[name]):
        # A tree starts with a leaf for each state.
        chain = topology.chain_of(parent.name) if parent.name in inventory.trees else parent.name
        if chain in topology.chains and not parent.previous:
            return (*[slice(None)] * axis, inventory.states_of(chain, SILENCES))
    return None


def sample_silence(
    topology: Topology, features: Features, samples: dict[str, np.ndarray], projections: dict[str, np.ndarray]
) -> SilenceSample | None:
    """None unless most of the frames are like the ends, as the widest Gaussian variable shows them."""
    if topology.silence.ends == "none":
        return None
    ignored = _ignored_by_any(topology, features, list(samples))
    end_rows = _end_rows(features, ignored)
    ends = {}
    for name in topology.gaussians:
        if len(samples.get(name, ())):
            frames = read_columns(topology, features, name, end_rows, projections.get(name))
            observed = ~np.isnan(frames).any(axis=1)
            if observed.sum() >= MIN_FRAMES:
                ends[name] = frames[observed].astype(float)
    if not ends:
        return None

    widest = max(ends, key=lambda name: ends[name].shape[1])
    global_mean = samples[widest].mean(axis=0)
    global_variance = np.maximum(samples[widest].var(axis=0), 1e-30)
    end_mean = ends[widest].mean(axis=0)
    end_variance = np.maximum(ends[widest].var(axis=0), VARIANCE_FLOOR * global_variance)

    def is_silent(frames: np.ndarray) -> np.ndarray:
        global_distance = (frames - global_mean) ** 2 @ (1 / global_variance)
        end_distance = (frames - end_mean) ** 2 @ (1 / end_variance)
        log_ratio = 0.5 * (global_distance - end_distance + np.log(global_variance / end_variance).sum())
        return log_ratio > MARGIN

    if is_silent(samples[widest][::5]).mean() <= 0.5:
        return None
    chunks = scan(topology, features, widest, projections.get(widest))
    is_speech = np.concatenate([~is_silent(frames) for frames, _ in chunks]) & ~ignored
    speech_before = np.append(0, np.cumsum(is_speech))
    return SilenceSample(ends, np.diff(speech_before[features.offsets]))


def _ignored_by_any(topology: Topology, features: Features, names: list[str]) -> np.ndarray:
    """bool [the features' frames]"""
    ignored = np.zeros(features.offsets[-1], bool)
    for name in names:
        mask = ignored_frames(topology, features, name, np.arange(len(features.utterances)))
        if mask is not None:
            ignored |= mask
    return ignored


def _end_rows(features: Features, ignored: np.ndarray) -> np.ndarray:
    """The first and the last few frames that are not ignored, of utterances from all over the corpus."""
    utterances = np.flatnonzero(np.diff(features.offsets) > 2 * EDGE_FRAMES)
    stride = 1 + len(utterances) // MAX_UTTERANCES
    end_rows = []
    for index in utterances[::stride].tolist():
        rows = features.offsets[index] + np.flatnonzero(~ignored[features.rows(index)])
        if len(rows) > 2 * EDGE_FRAMES:
            end_rows += [*rows[:EDGE_FRAMES], *rows[::-1][:EDGE_FRAMES]]
    return np.array(end_rows, np.int64)
