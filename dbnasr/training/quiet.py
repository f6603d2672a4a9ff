"""A start for recordings that are mostly silence.

A flat start spreads the states evenly over an utterance. Where speech is the lesser part, the first and last units
then learn the silence, and never give it up. So silence starts like the recordings' ends, if most frames are like them.
"""

from dataclasses import dataclass, replace

import numpy as np

from dbnasr.corpus.lexicon import SILENCES
from dbnasr.engine.frames import read_columns, scan
from dbnasr.engine.ignored import ignored_frames
from dbnasr.features.features import Features
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.inventory import Inventory
from dbnasr.model.topology import Topology

EDGE = 3  # frames at each end of an utterance that stand for silence
MOST_UTTERANCES, FEWEST_FRAMES = 2000, 30
MARGIN = 0.5  # nats by which a silent frame is likelier among the ends than among all frames
FLOOR = 0.01  # of the ends' variance, as a share of the whole's


@dataclass(frozen=True)
class Quiet:
    """What the ends of the recordings are like."""

    ends: dict[str, np.ndarray]  # by Gaussian variable: [frames, columns]
    speech: np.ndarray  # [utterances] how many frames are unlike them

    def start(self, inventory: Inventory, name: str, item: Gaussian) -> Gaussian:
        """The distribution, with the rows of silence moved to the ends."""
        axes = inventory.topology.axes[name]
        by_state = inventory.states | {
            tree: inventory.states[inventory.topology.chain_of(tree)] for tree in inventory.trees
        }
        chains = [axis for axis, ref in enumerate(axes) if ref.name in by_state and not ref.previous]
        if name not in self.ends or not chains:
            return item
        states = by_state[axes[chains[0]].name]  # A tree starts with a leaf for each state.
        rows = (slice(None),) * chains[0] + ([state for unit in SILENCES for state in states.get(unit, ())],)
        means, variances = item.means.copy(), item.variances.copy()
        variance = np.maximum(self.ends[name].var(axis=0), item.floor)
        means[rows] += self.ends[name].mean(axis=0) - item.centre[-item.width :]
        variances[rows] = np.diag(variance) if item.quadratic.full else variance
        return replace(item, means=means, variances=variances)


def find_quiet(
    topology: Topology, features: Features, samples: dict[str, np.ndarray], projections: dict[str, np.ndarray]
) -> Quiet | None:
    """None unless most of the frames are like the ends, as the widest Gaussian variable shows them."""
    everyone, ignored = np.arange(len(features.utterances)), np.zeros(features.offsets[-1], bool)
    for name in samples:
        if (mask := ignored_frames(topology, features, name, everyone)) is not None:
            ignored |= mask
    long = np.flatnonzero(np.diff(features.offsets) > 2 * EDGE)
    long = long[:: 1 + len(long) // MOST_UTTERANCES]
    counted = [features.offsets[index] + np.flatnonzero(~ignored[features.rows(index)]) for index in long.tolist()]
    rows = np.array([[*own[:EDGE], *own[: -EDGE - 1 : -1]] for own in counted if len(own) > 2 * EDGE], np.int64)
    ends = {}
    gaussians = [name for name in topology.gaussians if len(samples.get(name, ()))]
    for name in gaussians if topology.silence.ends != "none" else ():
        frames = read_columns(topology, features, name, rows.ravel(), projections.get(name))
        if (shown := ~np.isnan(frames).any(axis=1)).sum() >= FEWEST_FRAMES:
            ends[name] = frames[shown].astype(float)
    if not ends:
        return None
    widest = max(ends, key=lambda name: ends[name].shape[1])
    centre, spread = samples[widest].mean(axis=0), np.maximum(samples[widest].var(axis=0), 1e-30)
    mean, variance = ends[widest].mean(axis=0), np.maximum(ends[widest].var(axis=0), FLOOR * spread)

    def silent(frames: np.ndarray) -> np.ndarray:
        twice = (frames - centre) ** 2 @ (1 / spread) - (frames - mean) ** 2 @ (1 / variance)
        return twice + np.log(spread / variance).sum() > 2 * MARGIN

    if silent(samples[widest][::5]).mean() <= 0.5:
        return None
    unlike = np.concatenate(
        [~silent(frames) for frames, _ in scan(topology, features, widest, projections.get(widest))]
    )
    spoken = np.append(0, np.cumsum(unlike & ~ignored))
    return Quiet(ends, np.diff(spoken[features.offsets]))
