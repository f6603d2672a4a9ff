"""Banded Baum-Welch: once there is an alignment, a state is scored only near the frames in which it was.

An alignment is stored as each frame's `progress` through the transcript, which means the same under any topology.
Word k, counted from 0, runs from 2k + 1 to 2k + 2, and the silence before it from 2k to 2k + 1. The whole number at
which a word or a silence starts is its `slot`. A word's units share its interval equally, and so do a unit's states.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dbnasr.engine.engine import NO_NODE, Engine
from dbnasr.engine.term import ActivePdfs
from dbnasr.graph.indexing import bounds_of, expand, sorted_set
from dbnasr.graph.network import Instance, Network
from dbnasr.graph.trellis import NON_EMITTING, Trellis
from dbnasr.kernels.lanes import LANES
from dbnasr.lm.word_graph import END, START

MARGIN = 8  # frames on each side of where a state was; the band follows the path from one iteration to the next
_UTTERANCE_STEP = 1e7  # added to the progress of each further utterance, so that a batch's progress never falls
_TOLERANCE = 1e-3  # the precision of a stored progress


class Band(NamedTuple):
    """The frames near an alignment."""

    progress: np.ndarray  # float32 [a batch's frames]; NaN in an utterance that has no alignment
    margin: float = MARGIN


class GivenLimits(NamedTuple):
    """Where the paths of an utterance may go, if its boundaries are given."""

    progress: np.ndarray  # float32 [2, frames] the least and the most
    variants: dict[int, int]  # by the slot of each word whose pronunciation is given: its number


def slots_of(networks: Sequence[Network]) -> np.ndarray:
    """[instances] the slot of each word and silence in the networks of some transcripts."""
    slots = []
    for network in networks:
        # In the word graph of a transcript, the words' nodes follow END in their order.
        last_node = max((instance.node for instance in network.instances), default=END)
        word_count = max(0, last_node - END)
        slots += [_slot(instance, word_count) for instance in network.instances]
    return np.array(slots, np.int32)


def _slot(instance: Instance, word_count: int) -> int:
    if instance.node == START:
        return 0
    if instance.node == END:
        return 2 * word_count
    word_end = 2 * (instance.node - END)  # A silence has the node of the word before it.
    return word_end if instance.word is None else word_end - 1


def progress_intervals(engine: Engine, trellis: Trellis, slots: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """[2, nodes] the progress at which each of some nodes of the trellis starts and ends."""
    edges = trellis.edges[nodes]
    slot = slots[trellis.labels.owners[edges]]
    edge_start, edge_end = trellis.labels.shares.take(edges, axis=0).T.astype(float, order="C")
    within_edge = np.ascontiguousarray(engine.pieces.shares.take(trellis.states[nodes], axis=0).T)
    return slot + edge_start + (edge_end - edge_start) * within_edge


def progress_of(
    engine: Engine, trellis: Trellis, slots: np.ndarray, path: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """[frames] the progress of a batch, from each frame's likeliest node. `bounds` are those of its utterances.

    It never falls within an utterance, and is NaN where no path fits.
    """
    failed = path == NO_NODE
    middles = np.where(failed, 0, progress_intervals(engine, trellis, slots, path).mean(axis=0))
    offsets = _utterance_offsets(np.diff(bounds))
    rising = np.maximum.accumulate(offsets + middles) - offsets
    return np.where(failed, np.nan, rising).astype(np.float32)


def active_in_band(
    engine: Engine,
    trellis: Trellis,
    slots: np.ndarray,
    spans: np.ndarray,
    progress: np.ndarray,
    margins: np.ndarray,
    given: Mapping[int, GivenLimits],
) -> ActivePdfs:
    """The pdfs within `margins` [utterances] of an alignment. A margin below MARGIN is kept to the exact frame.

    `given` goes by the place of an utterance in the batch. Its limits take the place of the alignment.
    """
    first_frames, end_frames = spans[:, :2].T
    node_bounds = np.ravel(spans[:, 2:])  # Group 2u of these bounds has the nodes of utterance u.
    utterance, nodes = expand(node_bounds, 2 * np.arange(len(spans)))
    is_emitting = trellis.states[nodes] != NON_EMITTING
    utterance = utterance[is_emitting]
    nodes = nodes[is_emitting]

    limits = np.array([progress, progress])
    for place, given_limits in given.items():
        limits[:, first_frames[place] : end_frames[place]] = given_limits.progress
        is_kept = np.ones(len(nodes), bool)
        is_kept[utterance == place] = _has_variant(trellis, slots, nodes[utterance == place], given_limits.variants)
        utterance = utterance[is_kept]
        nodes = nodes[is_kept]

    least, most = np.nan_to_num(limits) + _utterance_offsets(end_frames - first_frames)
    inward = np.where(least < most, 2 * _TOLERANCE, 0)  # Limits keep out a node that only touches them.
    node_start, node_end = progress_intervals(engine, trellis, slots, nodes) + _UTTERANCE_STEP * utterance
    first = np.searchsorted(most - inward, node_start - _TOLERANCE) - margins[utterance]
    end = np.searchsorted(least + inward, node_end + _TOLERANCE) + margins[utterance]
    first = np.maximum(first, first_frames[utterance])
    end = np.minimum(end, end_frames[utterance])
    return active_between(engine, trellis, nodes, first, end, len(least), exactly=margins.min() < MARGIN)


def _has_variant(trellis: Trellis, slots: np.ndarray, nodes: np.ndarray, variants: dict[int, int]) -> np.ndarray:
    """bool [nodes] whether each is in the given pronunciation of its word, if that has one."""
    instances, instance_of_node = np.unique(trellis.labels.owners[trellis.edges[nodes]], return_inverse=True)
    is_allowed = []
    for instance in instances.tolist():
        variant = trellis.labels.instances[instance].variant
        is_allowed.append(variants.get(int(slots[instance]), variant) == variant)
    return np.array(is_allowed, bool)[instance_of_node]


def active_between(
    engine: Engine,
    trellis: Trellis,
    nodes: np.ndarray,
    first: np.ndarray,
    end: np.ndarray,
    frames: int,
    exactly: bool = False,
) -> ActivePdfs:
    """Make each node's pdfs active from its `first` frame up to its `end`, and rule them out elsewhere.

    The kernels score tiles of LANES frames at a time, so the limits are widened to whole tiles, unless `exactly`.
    """
    run_starts = np.concatenate([[0], first, end]) if exactly else np.arange(0, frames, LANES)
    run_bounds = sorted_set(np.append(run_starts, frames)).astype(np.int64)
    first_run = np.searchsorted(run_bounds, first, "right") - 1
    end_run = np.searchsorted(run_bounds, end)
    run_counts = np.where(end > first, end_run - first_run, 0)

    # A row for each node in each of its runs.
    node_index = np.repeat(np.arange(len(nodes)), run_counts)
    runs = np.arange(len(node_index)) + (first_run - bounds_of(run_counts)[:-1])[node_index]
    pdfs = engine.state_pdfs.take(trellis.states[nodes[node_index]], axis=0)
    mask = np.zeros((len(run_bounds) - 1, engine.pdf_count), bool)
    mask[runs[:, None], pdfs] = True
    return ActivePdfs(run_bounds, mask, exclusive=True)


def _utterance_offsets(lengths: np.ndarray) -> np.ndarray:
    """[frames] what is added to each frame's progress, given the lengths of a batch's utterances."""
    return np.repeat(_UTTERANCE_STEP * np.arange(len(lengths)), lengths)
