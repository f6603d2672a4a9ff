"""Viterbi search through an alignment graph, over a whole utterance or a range of its frames."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dbnasr.alignment.graph import FILLER, REJOIN, AlignmentArcs, AlignmentGraph, MismatchCosts
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import Frames
from dbnasr.engine.phone_loop import LoopPath, emissions_along, node_of_each_frame, scores_of
from dbnasr.graph.indexing import group_bounds
from dbnasr.graph.trellis import NON_EMITTING, Trellis
from dbnasr.kernels.viterbi import Fanout, best_path

# The rows of `Aligner.loop_scores`. A node sums one row for each term, so the further terms get the row of zeros.
FILLER_ROW, UNKNOWN_WORD_ROW, ZERO_ROW = range(3)


class FramePath(NamedTuple):
    """A path through an alignment graph. Each field is [frames]."""

    nodes: np.ndarray
    entries: np.ndarray  # bool: whether the node is entered from a non-emitting one, and so starts a stretch
    emissions: np.ndarray  # log-probabilities


@dataclass(frozen=True)
class Aligner:
    """One utterance, with the alignment graph of its transcript."""

    engine: Engine
    trellis: Trellis
    graph: AlignmentGraph
    frames: Frames
    loop_path: LoopPath
    is_unknown: np.ndarray  # bool [slots]: the words that the lexicon lacks, which the phone loop scores
    costs: MismatchCosts

    def slots(self, path: FramePath) -> np.ndarray:
        """[frames] the slot of each of a path's nodes."""
        return self.graph.slots[path.nodes]

    def in_filler(self, path: FramePath) -> np.ndarray:
        """bool [frames]"""
        return self.graph.states[path.nodes] == NON_EMITTING

    def search_all(self, beam: float = math.inf, strict: bool = False) -> FramePath | None:
        """The best path through the whole utterance, or None if there is none."""
        return self.search(0, len(self.frames), 0, self.graph.word_count, beam, strict)

    def search(
        self, first: int, end: int, start_node: int, max_words: int, beam: float = math.inf, strict: bool = False
    ) -> FramePath | None:
        """The best path for the frames `first:end`, from a node and through `max_words` words at most.

        Short of the utterance's end, the path may stop anywhere. A `strict` one has no filler and no skip.

        The search runs on a subgraph: a start node, the graph's nodes `first_node:end_node`, and an end node.
        """
        graph = self.graph
        first_gap = graph.slots[start_node] // 2
        last_gap = min(first_gap + max_words, graph.word_count)
        first_node, end_node = np.searchsorted(graph.slots, [2 * first_gap, 2 * last_gap + 1])
        renumbering = 1 - first_node  # from the graph's nodes to the subgraph's
        states = np.pad(graph.states[first_node:end_node], 1, constant_values=NON_EMITTING)
        is_unknown = self.is_unknown[np.pad(graph.slots[first_node:end_node], 1)]
        fillers = graph.fillers[first_gap : last_gap + 1] + renumbering
        scores, pdfs = self._scores_and_pdfs(first, end, states, fillers, is_unknown)

        sources, targets, weights = self._arcs_between(first_node, end_node, last_gap, strict)
        sources = np.append(0, sources + renumbering)
        targets = np.append(start_node, targets) + renumbering
        weights = np.append(0.0, weights)
        must_finish = end == len(self.frames)
        if not must_finish:  # With no way into the end node, the kernel returns the best path that is left.
            weights[targets == len(states) - 1] = -np.inf
        is_non_emitting = states == NON_EMITTING
        is_non_emitting[fillers] = False
        subgraph = _by_source(sources, targets, weights, is_non_emitting, pdfs)

        frame_count = end - first
        score, visits = best_path(subgraph, np.array([0, frame_count, 0, len(states)]), scores, beam)
        if not len(visits) or (must_finish and score == -math.inf):
            return None
        nodes = node_of_each_frame(visits, frame_count)
        entries = np.zeros(frame_count, bool)
        entries[visits[:, 1]] = visits[:, 0] < 0
        return FramePath(nodes - renumbering, entries, emissions_along(scores, pdfs[nodes]))

    def loop_scores(self, first: int, end: int) -> np.ndarray:
        """float32 [3, end - first] the scores of a filler and of an unknown word, and a row of zeros."""
        loop = self.loop_path
        loop_scores = loop.emissions[first:end] + loop.mean_transition
        filler_costs = np.where(loop.is_speech[first:end], self.costs.speech, self.costs.pause)
        scores = np.zeros((3, end - first), np.float32)
        scores[FILLER_ROW] = loop_scores - loop.contrast * filler_costs
        scores[UNKNOWN_WORD_ROW] = loop_scores - loop.contrast * self.costs.speech
        return scores

    def _scores_and_pdfs(
        self, first: int, end: int, states: np.ndarray, fillers: np.ndarray, is_unknown: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scores [rows, end - first] for a subgraph, and the rows [nodes, terms] that each of its nodes sums."""
        is_emitting = states != NON_EMITTING
        engine = self.engine
        if is_emitting.any():
            engine = engine.on(replace(self.trellis, states=states))
        pdfs = engine.state_pdfs[states]
        scores = scores_of(engine, self.frames, first, end, pdfs[is_emitting].ravel())
        for nodes, row in (fillers, FILLER_ROW), (is_unknown, UNKNOWN_WORD_ROW):
            pdfs[nodes] = len(scores) + ZERO_ROW
            pdfs[nodes, 0] = len(scores) + row
        return np.vstack([scores, self.loop_scores(first, end)]), pdfs

    def _arcs_between(
        self, first_node: int, end_node: int, last_gap: int, strict: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sources, targets and weights of the arcs among some nodes. The graph's end becomes `end_node`."""
        graph = self.graph
        arcs: AlignmentArcs = graph.arcs.take(slice(graph.arc_bounds[first_node], graph.arc_bounds[end_node]))
        is_kept = (arcs.targets >= first_node) & (arcs.targets < end_node)
        is_kept |= arcs.targets == len(graph.slots) - 1
        if strict:
            is_kept &= graph.trellis_nodes[arcs.sources] != NON_EMITTING
        arcs = arcs.take(is_kept)
        sources = arcs.sources
        targets = np.minimum(arcs.targets, end_node)
        weights = arcs.weights - self.loop_path.contrast * self.costs.by_arc_kind[arcs.kinds]
        if last_gap < graph.word_count:  # One more arc skips all the words beyond.
            sources = np.append(sources, graph.fillers[last_gap] + REJOIN - FILLER)
            targets = np.append(targets, end_node)
            weights = np.append(weights, 0)
        return sources, targets, weights


def _by_source(
    sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, is_non_emitting: np.ndarray, pdfs: np.ndarray
) -> Fanout:
    """Arcs in the kernel's order: for each node, those to emitting nodes and then the rest."""
    groups = 2 * sources + is_non_emitting[targets].astype(np.int64)
    order = np.argsort(groups, kind="stable")
    bounds = group_bounds(groups, 2 * len(is_non_emitting))
    return Fanout(bounds.astype(np.uint32), targets[order].astype(np.uint32), weights[order], is_non_emitting, pdfs)
