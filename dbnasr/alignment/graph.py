"""The alignment graph: a transcript's trellis with filler and skip arcs.

A filler takes speech that the transcript lacks, and a skip passes over words that were not spoken.

Each node has a `slot`. Word k, counted from 0, has slot 2k + 1, and the `gap` before it has slot 2k. A gap holds the
optional silence, and gets four more nodes:

    LEAVE   non-emitting; reached from the end of the word before, or of the gap's silence
    FILLER  takes any number of frames, at the phone loop's score less a cost
    SKIP    non-emitting; reached from the gap before, without the word between them
    REJOIN  non-emitting; leads into the next word, or into the gap's silence

These nodes ignore phonetic contexts and interface states, so they are the same under any topology.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dbnasr.graph.indexing import group_bounds
from dbnasr.graph.trellis import NON_EMITTING, Trellis

NODES_PER_GAP = 4
LEAVE, FILLER, SKIP, REJOIN = range(NODES_PER_GAP)

_FREE, _STARTS_FILLER, _STARTS_SKIP, _CONTINUES_SKIP = range(4)  # the kinds of arc


class MismatchCosts(NamedTuple):
    """The costs of fillers and skips, in units of `LoopPath.contrast`.

    They were chosen on development speakers of AN4 and LibriSpeech.
    """

    filler: float = 4.0  # of starting a filler
    speech: float = 0.17  # of each frame of speech in a filler
    pause: float = 0.02  # of each frame of silence in a filler
    skip: float = 4.0  # of starting a skip
    word: float = 0.02  # of each skipped word

    @property
    def by_arc_kind(self) -> np.ndarray:
        return np.array([0, self.filler, self.skip + self.word, self.word])


class AlignmentArcs(NamedTuple):
    """Each field is [arcs]."""

    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray  # log-probabilities, without the costs
    kinds: np.ndarray  # an index into `MismatchCosts.by_arc_kind`

    def take(self, chosen: np.ndarray | slice) -> "AlignmentArcs":
        return AlignmentArcs(*(column[chosen] for column in self))


def is_word(slots: np.ndarray) -> np.ndarray:
    """Whether each slot is a word's, and not a gap's."""
    return slots % 2 == 1


@dataclass(frozen=True)
class AlignmentGraph:
    """Nodes are in the order of their slots, and paths lead from the first to the last. Arcs are sorted by source."""

    trellis_nodes: np.ndarray  # [nodes] a node of the trellis, or NON_EMITTING for the four nodes of a gap
    states: np.ndarray  # [nodes] a node of the pieces, or NON_EMITTING for a filler or a non-emitting node
    slots: np.ndarray  # [nodes]
    fillers: np.ndarray  # [gaps] the gap's FILLER node
    arcs: AlignmentArcs
    arc_bounds: np.ndarray  # [nodes + 1] the arcs out of each node

    @property
    def word_count(self) -> int:
        return len(self.fillers) - 1

    @classmethod
    def of(cls, trellis: Trellis, graph: int, log_weights: np.ndarray, slots: np.ndarray, word_count: int) -> Self:
        """Extend one graph of a trellis. `log_weights` is [the trellis's arcs], and `slots` [its instances]."""
        first_node, end_node = trellis.graph_bounds[graph : graph + 2]
        states = trellis.states[first_node:end_node]
        edges = trellis.edges[first_node:end_node]
        first_arc, end_arc = np.searchsorted(trellis.targets, [first_node, end_node])
        transcript_arcs = AlignmentArcs(
            sources=trellis.sources[first_arc:end_arc] - first_node,
            targets=trellis.targets[first_arc:end_arc] - first_node,
            weights=log_weights[first_arc:end_arc],
            kinds=np.full(end_arc - first_arc, _FREE),
        )

        # A non-emitting node gets the slot of the last emitting node before it. The end comes after every gap.
        emitting_slots = np.append(slots, 0)[trellis.labels.owners[edges]]
        node_slots = np.maximum.accumulate(np.where(states != NON_EMITTING, emitting_slots, 0))
        node_slots[-1] = 2 * word_count + 1

        gap_count = word_count + 1
        gap_nodes = len(states) + np.arange(gap_count * NODES_PER_GAP).reshape(gap_count, NODES_PER_GAP)
        arcs = _with_gap_arcs(transcript_arcs, states, trellis.labels.shares[edges], node_slots, gap_nodes)
        node_slots = np.append(node_slots, np.repeat(2 * np.arange(gap_count), NODES_PER_GAP))

        # Renumber the nodes in the order of their slots.
        order = np.argsort(node_slots, kind="stable")
        new_number = np.argsort(order)
        arcs = arcs._replace(sources=new_number[arcs.sources], targets=new_number[arcs.targets])
        in_gaps = np.full(gap_nodes.size, NON_EMITTING)
        return cls(
            trellis_nodes=np.append(np.arange(first_node, end_node), in_gaps)[order],
            states=np.append(states, in_gaps)[order],
            slots=node_slots[order],
            fillers=new_number[gap_nodes[:, FILLER]],
            arcs=arcs.take(np.argsort(arcs.sources, kind="stable")),
            arc_bounds=group_bounds(arcs.sources, len(node_slots)),
        )


def _with_gap_arcs(
    arcs: AlignmentArcs, states: np.ndarray, shares: np.ndarray, slots: np.ndarray, gap_nodes: np.ndarray
) -> AlignmentArcs:
    """A transcript's arcs, and those into, within and out of the nodes of its gaps.

    shares     [nodes, 2] where each node's stretch starts and ends within its word or silence, from 0 to 1
    gap_nodes  [gaps, NODES_PER_GAP]
    """
    is_emitting = states != NON_EMITTING
    exits = arcs.take(is_emitting[arcs.sources] & ~is_emitting[arcs.targets] & (shares[arcs.sources, 1] == 1))
    entries = arcs.take(~is_emitting[arcs.sources] & is_emitting[arcs.targets] & (shares[arcs.targets, 0] == 0))
    gap_of_exit = (slots[exits.sources] + 1) // 2
    gap_of_entry = slots[entries.targets] // 2
    start = 0
    end = len(states) - 1

    leave, filler, skip, rejoin = gap_nodes.T
    # Each group has the fields of `AlignmentArcs`. A single number stands for all its arcs.
    groups: list[tuple[np.ndarray | int, ...]] = [
        arcs,
        (exits.sources, leave[gap_of_exit], exits.weights, _FREE),
        (rejoin[gap_of_entry], entries.targets, entries.weights, _FREE),
        (start, leave[:1], 0, _FREE),
        (leave, filler, 0, _STARTS_FILLER),
        (filler, filler, 0, _FREE),
        (filler, rejoin, 0, _FREE),
        (leave[:-1], skip[1:], 0, _STARTS_SKIP),
        (filler[:-1], skip[1:], 0, _STARTS_SKIP),
        (skip[:-1], skip[1:], 0, _CONTINUES_SKIP),
        (skip, rejoin, 0, _FREE),
        (rejoin[-1:], end, 0, _FREE),
    ]
    tables = [np.broadcast_arrays(*group) for group in groups]
    return AlignmentArcs(*(np.concatenate(column) for column in zip(*tables, strict=True)))
