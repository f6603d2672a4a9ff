"""A transcript's trellis with detours: a filler for speech that it lacks, and skips over words that were not spoken.

Each node has a `slot`: word k, counted from 0, has 2k + 1, and the gap before it 2k. Every gap gets four nodes.

    LEAVE   empty; reached from the end of the word before, or of the gap's silence
    FILLER  takes any number of frames, at the score of free phones less a cost
    SKIP    empty; reached from the gap before, without its word
    REJOIN  empty; leads into the next word, or into the gap's silence

The detours ignore contexts and ports, so they add the same few nodes under any topology.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dbnasr.graph.indexing import group_bounds
from dbnasr.graph.trellis import EMPTY, Trellis

LEAVE, FILLER, SKIP, REJOIN = _KINDS = range(4)

_FREE, _FILLING, _SKIPPING, _SKIPPING_ON = range(4)  # kinds of arc


class Costs(NamedTuple):
    """In units of `Heard.contrast`. They were chosen on development speakers of AN4 and LibriSpeech."""

    filler: float = 4.0  # of starting one
    speech: float = 0.17  # of each frame of speech in it
    pause: float = 0.02  # and of each frame of silence
    skip: float = 4.0  # of starting one
    word: float = 0.02  # of each word in it

    @property
    def by_arc(self) -> np.ndarray:
        return np.array([0, self.filler, self.skip + self.word, self.word])


class Arcs(NamedTuple):
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray  # log-probabilities
    kinds: np.ndarray


@dataclass(frozen=True)
class Detoured:
    """Nodes are in the order of their slots, and paths lead from the first to the last. Arcs are sorted by source."""

    origins: np.ndarray  # [nodes] a node of the trellis, or EMPTY in a detour
    states: np.ndarray  # [nodes] a node of the pieces, or EMPTY
    slots: np.ndarray  # [nodes]
    fillers: np.ndarray  # [gaps] a node
    arcs: Arcs
    arc_bounds: np.ndarray  # [nodes + 1]

    @classmethod
    def of(cls, trellis: Trellis, graph: int, log_weights: np.ndarray, slots: np.ndarray, words: int) -> Self:
        """For one graph of a trellis, whose instances have these `slots`."""
        first, end = trellis.graph_bounds[graph : graph + 2]
        own, count = slice(*np.searchsorted(trellis.targets, [first, end])), end - first
        sources, targets, weights = trellis.sources[own] - first, trellis.targets[own] - first, log_weights[own]
        states, edges = trellis.states[first:end], trellis.edges[first:end]
        takes, shares = states != EMPTY, trellis.labels.shares[edges]
        slot = np.maximum.accumulate(np.where(takes, np.append(slots, 0)[trellis.labels.owners[edges]], 0))
        slot[-1] = 2 * words + 1

        lanes = count + np.arange(len(_KINDS) * (words + 1)).reshape(-1, len(_KINDS))
        leave, filler, skip, rejoin = lanes.T
        leaving = takes[sources] & ~takes[targets] & (shares[sources, 1] == 1)
        entering = ~takes[sources] & takes[targets] & (shares[targets, 0] == 0)
        groups = [
            (sources, targets, weights, _FREE),
            (sources[leaving], leave[(slot[sources[leaving]] + 1) // 2], weights[leaving], _FREE),
            (rejoin[slot[targets[entering]] // 2], targets[entering], weights[entering], _FREE),
            (0, leave[:1], 0, _FREE),
            (leave, filler, 0, _FILLING),
            (filler, filler, 0, _FREE),
            (filler, rejoin, 0, _FREE),
            (leave[:-1], skip[1:], 0, _SKIPPING),
            (filler[:-1], skip[1:], 0, _SKIPPING),
            (skip[:-1], skip[1:], 0, _SKIPPING_ON),
            (skip, rejoin, 0, _FREE),
            (rejoin[-1:], count - 1, 0, _FREE),
        ]
        arcs = Arcs(*map(np.concatenate, zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)))

        slot = np.append(slot, np.repeat(2 * np.arange(words + 1), len(_KINDS)))
        order = np.argsort(slot, kind="stable")
        number, none = np.argsort(order), np.full(lanes.size, EMPTY)
        arcs = arcs._replace(sources=number[arcs.sources], targets=number[arcs.targets])
        by_source = np.argsort(arcs.sources, kind="stable")
        return cls(
            origins=np.append(np.arange(first, end), none)[order],
            states=np.append(states, none)[order],
            slots=slot[order],
            fillers=number[filler],
            arcs=Arcs(*(column[by_source] for column in arcs)),
            arc_bounds=group_bounds(arcs.sources, len(slot)),
        )

    @property
    def words(self) -> int:
        return len(self.fillers) - 1
