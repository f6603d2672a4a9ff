"""Splices pieces into the flat arrays on which the kernels run."""

from dataclasses import dataclass

import numpy as np

from dbnasr.graph.contexts import Ends, Layout
from dbnasr.graph.indexing import bounds_of, cross, expand, group_bounds, spread
from dbnasr.graph.pieces import MAX_ARCS, Pieces
from dbnasr.graph.stretches import Labels
from dbnasr.support.errors import UserError

EMPTY = -1

# Nodes come in blocks. Those that belong to one junction stand in this order.
_GRAPH_START, _COPY, _PORTS, _GRAPH_END = _BLOCKS = range(4)


@dataclass(frozen=True)
class Trellis:
    """One or more graphs, end to end. Paths lead from a graph's first node to its last.

    An empty node takes no frame, and every arc into one comes from an earlier node. Arcs are sorted by target.
    """

    graph_bounds: np.ndarray  # [graphs + 1] their nodes
    states: np.ndarray  # [nodes] a node of the pieces, or EMPTY
    edges: np.ndarray  # [nodes] the edge that it belongs to, or EMPTY
    sources: np.ndarray  # [arcs]
    targets: np.ndarray  # [arcs]
    piece_arcs: np.ndarray  # [arcs] an arc of the pieces, or -1
    entered: np.ndarray  # [arcs] the edge that it starts, and whose weights it bears; or -1
    labels: Labels

    @property
    def arc_bounds(self) -> np.ndarray:
        """[nodes + 1] the arcs into each node."""
        return group_bounds(self.targets, len(self.states))

    @property
    def by_source(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds [2 × nodes + 1] into an order of the arcs: each node's to emitting nodes, then to empty ones."""
        groups = 2 * self.sources + (self.states == EMPTY)[self.targets]
        return group_bounds(groups, 2 * len(self.states)), np.argsort(groups, kind="stable")

    @property
    def instances(self) -> np.ndarray:
        """[nodes] the word or silence that each belongs to, among the labels' instances; or EMPTY."""
        return self.labels.owners[self.edges]

    def log_weights(self, lm_weight: float = 1.0) -> np.ndarray:
        """[arcs] all that the pieces' tables leave out."""
        labels = self.labels
        return (labels.log_probabilities + lm_weight * (labels.language + labels.pronunciation.astype(float)))[
            self.entered
        ]


def count_arcs(pieces: Pieces, layout: Layout) -> int:
    """About as many as `splice` makes."""
    return int(np.diff(pieces.arc_bounds)[pieces.numbers_of(layout.keys)[layout.kinds]].sum()) + len(layout.links)


def splice(pieces: Pieces, layout: Layout) -> Trellis:
    """A junction gets only the ports that some path can reach it by."""
    piece, ports, junctions = pieces.numbers_of(layout.keys)[layout.kinds], len(pieces.opening), layout.graph_bounds[-1]
    sizes = np.diff(pieces.node_bounds)[piece]
    if (arcs := count_arcs(pieces, layout)) > MAX_ARCS:
        problem = f"a graph has {sizes.sum():,} joint states and {arcs:,} arcs, past the limit of {MAX_ARCS:,} arcs"
        raise UserError(problem, "Set `max_lag`, or use fewer states, fewer words or shorter utterances.")

    copy, arc = expand(pieces.arc_bounds, piece)
    source, target = pieces.sources[arc], pieces.targets[arc]

    def at_junctions(ends: Ends, port_ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each arc into or out of a copy, once for each junction there, with junction × ports + port."""
        outer = np.flatnonzero(port_ends < 0)
        row, end = expand(group_bounds(ends.owners, len(piece)), copy[outer])
        return outer[row], ends.junctions[end] * ports + ~port_ends[outer[row]]

    inner = np.flatnonzero((source >= 0) & (target >= 0))
    (entering, entry_ports), (leaving, exit_ports) = (
        at_junctions(layout.before, source),
        at_junctions(layout.after, target),
    )
    start, opening = cross(len(layout.starts.owners), int(pieces.opening.sum()))
    start_ports = layout.starts.junctions[start] * ports + np.flatnonzero(pieces.opening)[opening]
    reached = np.arange(junctions)
    if ports > 1:
        reached = spread(np.append(exit_ports, start_ports), ports, layout.links[:, 0], layout.links[:, 1], junctions)
        usable = np.isin(entry_ports, reached)
        entering, entry_ports = entering[usable], entry_ports[usable]
    port_bounds = group_bounds(reached // ports, junctions)

    # A copy stands before the first junction at which it ends.
    first_after = layout.after.junctions[group_bounds(layout.after.owners, len(piece))[:-1]]
    firsts, lasts, ones = layout.graph_bounds[:-1], layout.graph_bounds[1:] - 1, np.ones_like(layout.graph_bounds[1:])
    blocks = {
        _GRAPH_START: (firsts, ones),
        _COPY: (first_after, sizes),
        _PORTS: (np.arange(junctions), np.diff(port_bounds)),
        _GRAPH_END: (lasts, ones),
    }
    order = np.argsort(np.concatenate([at * len(_BLOCKS) + kind for kind, (at, _) in blocks.items()]), kind="stable")
    bounds, block_starts = bounds_of(np.concatenate([size for _, size in blocks.values()])[order]), np.empty_like(order)
    block_starts[order] = bounds[:-1]
    graph_start, first_node, first_port, graph_end = np.split(
        block_starts, np.cumsum([len(at) for at, _ in blocks.values()])[:-1]
    )
    port_nodes = (first_port - port_bounds[:-1])[reached // ports] + np.arange(len(reached))

    def node_of(codes: np.ndarray) -> np.ndarray:
        return port_nodes[np.searchsorted(reached, codes) if ports > 1 else codes]

    states, edges = np.full((2, bounds[-1]), EMPTY, np.int32)
    owner, state = expand(pieces.node_bounds, piece)
    nodes = (first_node - pieces.node_bounds[piece])[owner] + state
    states[nodes], edges[nodes] = state, layout.edges[owner]

    source, target = first_node[copy] + source, first_node[copy] + target
    link, link_port = expand(port_bounds, layout.links[:, 0])
    finish, finish_port = expand(port_bounds, layout.finishes.junctions)
    link_targets = node_of(layout.links[link, 1] * ports + reached[link_port] % ports)
    groups = [  # a source, a target, an arc of the pieces, and the edge that is entered
        (node_of(entry_ports), target[entering], arc[entering], layout.edges[copy[entering]]),
        (source[inner], target[inner], arc[inner], -1),
        (source[leaving], node_of(exit_ports), arc[leaving], -1),
        (port_nodes[link_port], link_targets, -1, layout.links[link, 2]),
        (graph_start[layout.starts.owners[start]], node_of(start_ports), -1, -1),
        (port_nodes[finish_port], graph_end[layout.finishes.owners[finish]], -1, -1),
    ]
    table = np.concatenate([np.array(np.broadcast_arrays(*group), np.int32) for group in groups], axis=1)
    sources, targets, piece_arcs, entered = table.take(np.argsort(table[1], kind="stable"), axis=1)
    return Trellis(
        np.append(graph_start, len(states)), states, edges, sources, targets, piece_arcs, entered, layout.labels
    )
