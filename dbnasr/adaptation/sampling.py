"""Samples of a speaker's utterances that depend on what they hold, and not on their order or their names."""

import numpy as np

from dbnasr.engine.streams import read_columns
from dbnasr.features.features import Features
from dbnasr.graph.roles import Roles

GOLDEN_RATIO = (1 + 5**0.5) / 2


def sampling_order(roles: Roles, features: Features, utterances: np.ndarray) -> np.ndarray:
    """The utterances in an order of which any beginning is a fair sample of them all.

    They are ranked by length, and those of one length by the magnitude of their features. Unlike a hash, that is
    stable under the rounding that reordering a corpus brings to its normalisation. The ranks are then visited in
    steps of the golden ratio, which keeps those visited so far evenly spread.
    """
    lengths = np.diff(features.offsets)[utterances]
    magnitudes = [_magnitude(roles, features, index) for index in utterances.tolist()]
    ranked = utterances[np.lexsort((magnitudes, lengths))]
    from_median = np.arange(len(ranked)) - len(ranked) // 2  # The median comes first: it may be the whole sample.
    return ranked[np.argsort(GOLDEN_RATIO * from_median % 1)]


def leading(features: Features, utterances: np.ndarray, frames: int) -> np.ndarray:
    """As many of the utterances, from the first on, as it takes to have this many frames."""
    lengths = np.diff(features.offsets)[utterances]
    frames_before = np.cumsum(lengths) - lengths
    return utterances[frames_before < frames]


def _magnitude(roles: Roles, features: Features, utterance: int) -> float:
    """The sum of the absolute values that an utterance shows of the observed variables."""
    rows = np.arange(features.offsets[utterance], features.offsets[utterance + 1])
    observed = [name for name in roles.topology.observables if name not in roles.hidden]
    columns = (read_columns(roles.topology, features, name, rows) for name in observed)
    return sum(float(np.nansum(np.abs(values), dtype=float)) for values in columns)
