"""Moves the boundaries of a Viterbi path to the medians of their posteriors.

The best path takes the frames for independent, and so is far too sure of where one sound gives way to the next. Here
the frames' scores are scaled down, and forward-backward sums over all timings of the path's own units. A boundary's
median is the time with the least expected distance from it. The medians leave every unit as many frames as it needs,
since each of the summed paths does. A last Viterbi search places the states between them.

An optional silence stays optional, so one that is improbable at this scale goes. It is often a stop's closure.

A `visit` is the path's stay in one stretch, which is a silence, a word or one unit of a word.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dbnasr.alignment.search import Aligner, FramePath
from dbnasr.alignment.tiers import phone_chain
from dbnasr.engine.engine import BEAM
from dbnasr.engine.phone_loop import emissions_along, node_of_each_frame, scores_of
from dbnasr.features.silence import runs_of
from dbnasr.graph.indexing import bounds_of, expand
from dbnasr.graph.trellis import NON_EMITTING, Trellis
from dbnasr.kernels.viterbi import best_path

MAX_FRAMES = 1500  # at a time. The first and the last of them keep their states.
OUTSIDE_UNIT = -1e5  # nats for a frame on the wrong side of a median


def with_median_boundaries(aligner: Aligner, path: FramePath, scale: float) -> FramePath:
    """The same words and units, with other times. The edges of fillers, skips and unknown words stay where they are."""
    moved = FramePath(*(column.copy() for column in path))
    for first, end in _parts(aligner, path):
        _move_boundaries(aligner, moved, first, end, scale)
    return moved


def _parts(aligner: Aligner, path: FramePath) -> Iterator[tuple[int, int]]:
    """Ranges of frames with no filler, no skip and no unknown word."""
    slots = aligner.slots(path)
    after_skips = 1 + np.flatnonzero(slots[1:] // 2 > (slots[:-1] + 1) // 2)
    for first, end in runs_of(~aligner.in_filler(path) & ~aligner.is_unknown[slots]):
        skips_within = after_skips[(after_skips > first) & (after_skips < end)].tolist()
        yield from pairwise(sorted({*range(first, end, MAX_FRAMES), *skips_within, end}))


def _move_boundaries(aligner: Aligner, path: FramePath, first: int, end: int, scale: float) -> None:
    """Overwrite the frames `first:end` of a path."""
    nodes = path.nodes[first:end]
    visit_starts = np.append(0, 1 + np.flatnonzero(path.entries[first + 1 : end]))
    trellis, log_weights, graph_nodes, visit_of_node = _trellis_of_visits(aligner, nodes, visit_starts)
    unit_of_node = _number_units(aligner, trellis, visit_of_node)
    engine = aligner.engine.on(trellis)
    graph = engine.fanout(trellis, log_weights)
    scores = scores_of(engine, aligner.frames, first, end, graph.columns[trellis.states != NON_EMITTING].ravel())
    span = np.array([0, end - first, 0, len(trellis.states)])
    posteriors = engine.posteriors(trellis, span[None], np.float32(scale) * scores, BEAM, log_weights, unit_of_node)
    if not posteriors.log_likelihoods[0] > -np.inf:
        return

    # A frame goes to the first unit for which P(the path is in this unit or an earlier one) is at least a half.
    not_past_unit = np.cumsum(posteriors.occupancy[len(scores) :], axis=0)  # [units, frames]
    unit_of_frame = (not_past_unit < 0.5).sum(axis=0)
    penalties = np.full(not_past_unit.shape, OUTSIDE_UNIT, np.float32)
    penalties[unit_of_frame, np.arange(end - first)] = 0
    with_penalties = np.column_stack([graph.columns, len(scores) + unit_of_node]).astype(np.uint32)
    _, visits = best_path(graph._replace(columns=with_penalties), span, np.vstack([scores, penalties]), np.inf)

    new_nodes = node_of_each_frame(visits, end - first)
    path.nodes[first:end] = graph_nodes[new_nodes]
    path.emissions[first:end] = emissions_along(scores, graph.columns[new_nodes])
    path.entries[first + 1 : end] = np.diff(visit_of_node[new_nodes]) > 0


def _number_units(aligner: Aligner, trellis: Trellis, visit_of_node: np.ndarray) -> np.ndarray:
    """[nodes] each emitting node's unit, counted through all the visits. The units are phones, if there are any."""
    topology = aligner.engine.model.topology
    chain = list(topology.chains).index(phone_chain(topology) or topology.first_chain)
    unit_in_visit = np.where(trellis.states == NON_EMITTING, 0, aligner.engine.pieces.units[trellis.states, chain])
    unit_counts = np.zeros(visit_of_node.max() + 1, np.int64)
    np.maximum.at(unit_counts, visit_of_node, unit_in_visit + 1)
    return bounds_of(unit_counts)[visit_of_node] + unit_in_visit


def _trellis_of_visits(
    aligner: Aligner, nodes: np.ndarray, visit_starts: np.ndarray
) -> tuple[Trellis, np.ndarray, np.ndarray, np.ndarray]:
    """The paths that make no other visits than `nodes` [frames], and start and end in the same nodes.

    Returns their trellis, its log weights [arcs], and for each of its nodes that of the graph and the visit.
    """
    graph = aligner.graph

    # A visit's nodes are a whole piece, and lie together. The junctions between them are the non-emitting nodes.
    piece_bounds = aligner.engine.pieces.node_bounds
    entered_nodes = nodes[visit_starts]
    pieces = np.searchsorted(piece_bounds, graph.states[entered_nodes], "right") - 1
    visit_first_nodes = entered_nodes - (graph.states[entered_nodes] - piece_bounds[pieces])
    visits, states = expand(piece_bounds, pieces)
    emitting = visit_first_nodes[visits] + states - piece_bounds[pieces][visits]
    span = np.arange(emitting[0], emitting[-1] + 1)
    junctions = span[(graph.states[span] == NON_EMITTING) & (graph.trellis_nodes[span] != NON_EMITTING)]
    kept = np.union1d(emitting, junctions)
    visit_of_kept = np.searchsorted(visit_first_nodes, kept, "right") - 1  # A junction has the visit before it.

    arcs = graph.arcs.take(slice(graph.arc_bounds[span[0]], graph.arc_bounds[span[-1] + 1]))
    arcs = arcs.take(np.isin(arcs.sources, kept) & np.isin(arcs.targets, kept))

    # Add a start node and an end node.
    first_node, last_node = np.searchsorted(kept, nodes[[0, -1]])
    sources = 1 + np.append(np.searchsorted(kept, arcs.sources), [-1, last_node])
    targets = 1 + np.append(np.searchsorted(kept, arcs.targets), [first_node, len(kept)])
    log_weights = np.append(arcs.weights, [0, 0])
    by_target = np.argsort(targets, kind="stable")
    trellis = replace(
        aligner.trellis,
        states=np.pad(graph.states[kept], 1, constant_values=NON_EMITTING),
        sources=sources[by_target].astype(np.int32),
        targets=targets[by_target].astype(np.int32),
    )
    return trellis, log_weights[by_target], np.pad(kept, 1), np.pad(visit_of_kept, 1)
