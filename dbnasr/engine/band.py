"""Banded Baum-Welch: once there is an alignment, a state is scored only near where it was.

An alignment gives each frame its `progress` through the transcript, which means the same under any topology. Word k,
counted from 0, runs from 2k + 1 to 2k + 2, and the silence before it from 2k to 2k + 1. A word's units share its
interval equally, and so do a unit's states.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dbnasr.engine.engine import Engine
from dbnasr.engine.term import Needs
from dbnasr.graph.indexing import bounds_of, expand, sorted_set
from dbnasr.graph.network import Network
from dbnasr.graph.trellis import EMPTY, Trellis
from dbnasr.graph.words import END, START
from dbnasr.inference.lanes import LANES

MARGIN = 8  # frames on each side of where a state was; the band follows the path from one iteration to the next
_APART = 1e7  # added to the progress of each further utterance, so that a batch's progress never falls
_NEAR = 1e-3  # the precision of a stored progress


class Band(NamedTuple):
    progress: np.ndarray  # float32 [a batch's frames]; NaN in an utterance that has no alignment
    margin: float = MARGIN


def slots_of(networks: Sequence[Network]) -> np.ndarray:
    """[the transcripts' instances] the progress at which each starts."""
    slots = []
    for network in networks:
        words = max((instance.node for instance in network.instances), default=END) - END
        special = {START: 0, END: 2 * max(0, words)}
        slots += [special.get(own.node, 2 * (own.node - END) - (own.word is not None)) for own in network.instances]
    return np.array(slots, np.int32)


def intervals(engine: Engine, trellis: Trellis, slots: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """[2, nodes] the progress at which each of some nodes starts and ends."""
    edges, labels = trellis.edges[nodes], trellis.labels
    start, end = labels.shares.take(edges, axis=0).T.astype(float, order="C")
    within = np.ascontiguousarray(engine.pieces.shares.take(trellis.states[nodes], axis=0).T)
    return slots[labels.owners[edges]] + start + (end - start) * within


def progress_of(
    engine: Engine, trellis: Trellis, slots: np.ndarray, path: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """[frames] from the likeliest node of each, which is EMPTY where no path fits."""
    offsets = np.repeat(_APART * np.arange(len(bounds) - 1), np.diff(bounds))
    middles = np.where(path == EMPTY, 0, intervals(engine, trellis, slots, path).mean(axis=0))
    return np.where(path == EMPTY, np.nan, np.maximum.accumulate(offsets + middles) - offsets).astype(np.float32)


def band_needs(
    engine: Engine, trellis: Trellis, slots: np.ndarray, spans: np.ndarray, progress: np.ndarray, margins: np.ndarray
) -> Needs:
    """What to score, with a margin for each utterance. A margin below a tile's worth is kept to the frame."""
    utterance, nodes = expand(np.ravel(spans[:, 2:]), 2 * np.arange(len(spans)))
    utterance, nodes = utterance[trellis.states[nodes] != EMPTY], nodes[trellis.states[nodes] != EMPTY]
    passed = np.nan_to_num(progress) + np.repeat(_APART * np.arange(len(spans)), spans[:, 1] - spans[:, 0])
    low, high = intervals(engine, trellis, slots, nodes) + _APART * utterance
    first = np.maximum(np.searchsorted(passed, low - _NEAR) - margins[utterance], spans[utterance, 0])
    end = np.minimum(np.searchsorted(passed, high + _NEAR) + margins[utterance], spans[utterance, 1])
    return needs_between(engine, trellis, nodes, first, end, len(progress), exactly=margins.min() < MARGIN)


def needs_between(
    engine: Engine,
    trellis: Trellis,
    nodes: np.ndarray,
    first: np.ndarray,
    end: np.ndarray,
    frames: int,
    exactly: bool = False,
) -> Needs:
    """Each of the nodes is needed from its `first` frame up to its `end`, or in the whole tiles that hold those."""
    bounds = np.concatenate([[0], first, end]) if exactly else np.arange(0, frames, LANES)
    bounds = sorted_set(np.append(bounds, frames)).astype(np.int64)
    first_run, end_run = np.searchsorted(bounds, first, "right") - 1, np.searchsorted(bounds, end)
    counts = np.where(end > first, end_run - first_run, 0)
    owner = np.repeat(np.arange(len(nodes)), counts)
    runs = np.arange(len(owner)) + (first_run - bounds_of(counts)[:-1])[owner]
    contexts = np.zeros((len(bounds) - 1, engine.column_bounds[-1]), bool)
    contexts[runs[:, None], engine.columns.take(trellis.states[nodes[owner]], axis=0)] = True
    return Needs(bounds, contexts, exclusive=True)
