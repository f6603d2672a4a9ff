"""Splices pieces into a layout. The result is the state-level graph on which the kernels run."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbnasr.graph.contexts import Attachments, Layout
from dbnasr.graph.indexing import bounds_of, cross, expand, group_bounds, propagate
from dbnasr.graph.pieces import MAX_ARCS, Pieces
from dbnasr.graph.stretches import EdgeLabels
from dbnasr.support.errors import UserError

NON_EMITTING = -1  # in place of a joint state or an edge, at a non-emitting node
_NO_ARC = -1  # in place of an arc of the pieces
_NO_EDGE = -1


@dataclass(frozen=True)
class Trellis:
    """One or more state-level graphs, end to end. Paths lead from a graph's first node to its last.

    An emitting node is a use of a joint state of the pieces. A non-emitting node takes no frame, and every arc into
    one comes from an earlier node. Arcs are sorted by target.
    """

    graph_bounds: np.ndarray  # [graphs + 1] each graph's nodes
    states: np.ndarray  # [nodes] a node of the pieces, or NON_EMITTING
    edges: np.ndarray  # [nodes] the edge that it belongs to, or NON_EMITTING
    sources: np.ndarray  # [arcs] a node
    targets: np.ndarray  # [arcs] a node
    piece_arcs: np.ndarray  # [arcs] an arc of the pieces, or -1
    entered: np.ndarray  # [arcs] the edge that the arc enters, and whose weights it bears; or -1
    labels: EdgeLabels

    @property
    def arc_bounds(self) -> np.ndarray:
        """[nodes + 1] the bounds of the arcs into each node."""
        return group_bounds(self.targets, len(self.states))

    @property
    def by_source(self) -> tuple[np.ndarray, np.ndarray]:
        """The arcs grouped by source: the groups' bounds [2 × nodes + 1], and the order [arcs] that sorts them so.

        Each node has two groups: its arcs to emitting nodes, and then its arcs to non-emitting ones.
        """
        is_non_emitting = self.states == NON_EMITTING
        groups = 2 * self.sources + is_non_emitting[self.targets]
        return group_bounds(groups, 2 * len(self.states)), np.argsort(groups, kind="stable")

    @property
    def instances(self) -> np.ndarray:
        """[nodes] the word or silence of each node, as an index into `labels.instances`; or NON_EMITTING."""
        return self.labels.owners[self.edges]

    def log_weights(self, lm_weight: float = 1.0) -> np.ndarray:
        """[arcs] the graph's own weights: those of words, pronunciations and silences, but no transition's."""
        scaled = self.labels.language + self.labels.pronunciation.astype(float)
        by_edge = self.labels.log_probabilities + lm_weight * scaled
        return by_edge[self.entered]


def count_arcs(pieces: Pieces, layout: Layout) -> int:
    """About how many arcs `splice` would make."""
    piece_of_copy = pieces.numbers_of(layout.keys)[layout.key_of_copy]
    return int(np.diff(pieces.arc_bounds)[piece_of_copy].sum()) + len(layout.links)


def splice(pieces: Pieces, layout: Layout) -> Trellis:
    """Replace each copy by its piece, and each junction by non-emitting nodes."""
    return _Splicer(pieces, layout).trellis()


class _TrellisArcs(NamedTuple):
    """Some arcs, with the fields that `Trellis` has for them."""

    sources: np.ndarray
    targets: np.ndarray
    piece_arcs: np.ndarray | int = _NO_ARC
    entered: np.ndarray | int = _NO_EDGE


class _Splicer:
    """A junction becomes a non-emitting node for each interface state in which some path can reach it.

    Until they are numbered, such a node is known by its `code`: junction × interface states + interface state.
    """

    def __init__(self, pieces: Pieces, layout: Layout) -> None:
        self.pieces = pieces
        self.layout = layout
        self.junction_count = layout.graph_bounds[-1]
        self.interface_states = len(pieces.is_initial)
        self.piece_of_copy = pieces.numbers_of(layout.keys)[layout.key_of_copy]
        self.copy_sizes = np.diff(pieces.node_bounds)[self.piece_of_copy]
        self._check_size()

        # Every arc of every copy. Its ends are as in `Pieces`: a node of the piece, or ~interface state.
        self.copy_of_arc, self.piece_arcs = expand(pieces.arc_bounds, self.piece_of_copy)
        self.piece_sources = pieces.sources[self.piece_arcs]
        self.piece_targets = pieces.targets[self.piece_arcs]

        self.entering, self.entry_codes = self._attach(layout.copy_starts, self.piece_sources)
        self.leaving, self.exit_codes = self._attach(layout.copy_ends, self.piece_targets)
        self.starting_graphs, self.start_codes = self._attach_graph_starts()
        self.codes = self._reachable_codes()
        self.code_bounds = group_bounds(self.codes // self.interface_states, self.junction_count)
        if self.interface_states > 1:
            is_reachable = np.isin(self.entry_codes, self.codes)
            self.entering = self.entering[is_reachable]
            self.entry_codes = self.entry_codes[is_reachable]
        self._number_nodes()

    def trellis(self) -> Trellis:
        states = np.full(self.node_count, NON_EMITTING, np.int32)
        edges = np.full(self.node_count, NON_EMITTING, np.int32)
        copy, state = expand(self.pieces.node_bounds, self.piece_of_copy)
        shift_of_copy = self.first_node_of_copy - self.pieces.node_bounds[self.piece_of_copy]
        nodes = shift_of_copy[copy] + state
        states[nodes] = state
        edges[nodes] = self.layout.edge_of_copy[copy]

        groups = [*self._arcs_of_copies(), self._arcs_of_links(), *self._arcs_at_graph_ends()]
        tables = [np.array(np.broadcast_arrays(*group), np.int32) for group in groups]
        arcs = np.concatenate(tables, axis=1)  # [the fields of `_TrellisArcs`, arcs]
        by_target = np.argsort(arcs[1], kind="stable")
        sources, targets, piece_arcs, entered = arcs.take(by_target, axis=1)
        graph_bounds = np.append(self.start_node_of_graph, self.node_count)
        return Trellis(graph_bounds, states, edges, sources, targets, piece_arcs, entered, self.layout.labels)

    def _check_size(self) -> None:
        arcs = count_arcs(self.pieces, self.layout)
        if arcs > MAX_ARCS:
            states = self.copy_sizes.sum()
            problem = f"a graph has {states:,} joint states and {arcs:,} arcs, past the limit of {MAX_ARCS:,} arcs"
            raise UserError(problem, "Set `max_lag`, or use fewer states, fewer words or shorter utterances.")

    def _attach(self, attachments: Attachments, arc_ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The arcs into, or out of, the copies, once for each junction there. Returns the arcs, and their codes."""
        outer_arcs = np.flatnonzero(arc_ends < 0)
        attachment_bounds = group_bounds(attachments.items, len(self.piece_of_copy))
        row, attachment = expand(attachment_bounds, self.copy_of_arc[outer_arcs])
        arcs = outer_arcs[row]
        return arcs, self._codes(attachments.junctions[attachment], ~arc_ends[arcs])

    def _attach_graph_starts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each graph's first junctions, in each initial interface state. Returns the graphs, and the codes."""
        starts = self.layout.graph_starts
        initial_states = np.flatnonzero(self.pieces.is_initial)
        start, initial = cross(len(starts.items), len(initial_states))
        return starts.items[start], self._codes(starts.junctions[start], initial_states[initial])

    def _codes(self, junctions: np.ndarray, interface_states: np.ndarray) -> np.ndarray:
        return junctions * self.interface_states + interface_states

    def _reachable_codes(self) -> np.ndarray:
        if self.interface_states == 1:
            return np.arange(self.junction_count)
        seeds = np.append(self.exit_codes, self.start_codes)
        link_sources, link_targets, _ = self.layout.links.T
        return propagate(seeds, self.interface_states, link_sources, link_targets, self.junction_count)

    def _number_nodes(self) -> None:
        """Order the nodes so that every arc into a non-emitting one comes from an earlier one.

        Nodes come in blocks, which are sorted by junction. At one junction they stand in this order: a graph's start,
        the copies that end there and at no earlier junction, the junction's own nodes, and a graph's end.
        """
        layout = self.layout
        first_end_of_copy = group_bounds(layout.copy_ends.items, len(self.piece_of_copy))[:-1]
        one_node_each = np.ones_like(layout.graph_bounds[1:])
        kinds_of_block = [  # each with the blocks' junctions and their sizes
            (layout.graph_bounds[:-1], one_node_each),
            (layout.copy_ends.junctions[first_end_of_copy], self.copy_sizes),
            (np.arange(self.junction_count), np.diff(self.code_bounds)),
            (layout.graph_bounds[1:] - 1, one_node_each),
        ]
        junctions, sizes = zip(*kinds_of_block, strict=True)
        order = np.argsort(np.concatenate(junctions), kind="stable")
        bounds = bounds_of(np.concatenate(sizes)[order])
        first_nodes = np.empty_like(order)
        first_nodes[order] = bounds[:-1]
        by_kind = np.split(first_nodes, np.cumsum([len(blocks) for blocks in junctions[:-1]]))

        self.node_count = bounds[-1]
        self.start_node_of_graph, self.first_node_of_copy, first_node_of_junction, self.end_node_of_graph = by_kind
        shift_of_junction = first_node_of_junction - self.code_bounds[:-1]
        self.junction_nodes = shift_of_junction[self.codes // self.interface_states] + np.arange(len(self.codes))

    def _nodes_of(self, codes: np.ndarray) -> np.ndarray:
        if self.interface_states == 1:
            return self.junction_nodes[codes]
        return self.junction_nodes[np.searchsorted(self.codes, codes)]

    def _arcs_of_copies(self) -> list[_TrellisArcs]:
        """The arcs into the copies, within them, and out of them."""
        first_nodes = self.first_node_of_copy[self.copy_of_arc]
        sources = first_nodes + self.piece_sources
        targets = first_nodes + self.piece_targets
        entering = self.entering
        inner = np.flatnonzero((self.piece_sources >= 0) & (self.piece_targets >= 0))
        leaving = self.leaving
        entered_edges = self.layout.edge_of_copy[self.copy_of_arc[entering]]
        return [
            _TrellisArcs(self._nodes_of(self.entry_codes), targets[entering], self.piece_arcs[entering], entered_edges),
            _TrellisArcs(sources[inner], targets[inner], self.piece_arcs[inner]),
            _TrellisArcs(sources[leaving], self._nodes_of(self.exit_codes), self.piece_arcs[leaving]),
        ]

    def _arcs_of_links(self) -> _TrellisArcs:
        """A link has an arc for each node of its source, which keeps that node's interface state."""
        source_junctions, target_junctions, edges = self.layout.links.T
        link, source = expand(self.code_bounds, source_junctions)
        target_codes = self._codes(target_junctions[link], self.codes[source] % self.interface_states)
        return _TrellisArcs(self.junction_nodes[source], self._nodes_of(target_codes), entered=edges[link])

    def _arcs_at_graph_ends(self) -> list[_TrellisArcs]:
        """The arcs out of each graph's start node, and those into its end node."""
        ends = self.layout.graph_ends
        end, source = expand(self.code_bounds, ends.junctions)
        return [
            _TrellisArcs(self.start_node_of_graph[self.starting_graphs], self._nodes_of(self.start_codes)),
            _TrellisArcs(self.junction_nodes[source], self.end_node_of_graph[ends.items[end]]),
        ]
