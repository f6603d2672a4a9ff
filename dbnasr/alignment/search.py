"""The best path through a transcript with detours, for an utterance of any length.

An utterance of up to a minute is searched whole. A longer one is searched a window at a time, against the next words of
its transcript. A window's path is kept up to an `anchor`, a word in the midst of a run without detours, and the next
window starts there. Nothing is pruned within a window, so there is no beam to lose a path.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dbnasr.alignment.graph import FILLER, REJOIN, Costs, Detoured
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import Frames
from dbnasr.engine.phone_loop import Heard, along, scores_of
from dbnasr.graph.indexing import group_bounds
from dbnasr.graph.trellis import EMPTY, Trellis
from dbnasr.kernels.viterbi import Fanout, best_path

WHOLE, WINDOW = 6000, 3000  # frames
NEAR, FAR = 160, 2000  # words that a window is held against: at first, and if those give no anchor
BEFORE, AFTER = 150, 100  # frames of words that an anchor has in its run, on each side
SURE = 0.6  # of a filler's cost: the most by which those frames may score worse than under free phones
SLIP = 3  # words that may be skipped at once where there is no anchor


class Track(NamedTuple):
    """A path, frame by frame."""

    nodes: np.ndarray  # of the graph with detours
    entries: np.ndarray  # bool: where a node is entered from an empty one
    emissions: np.ndarray


@dataclass(frozen=True)
class Aligner:
    """One utterance with its transcript."""

    engine: Engine
    trellis: Trellis
    graph: Detoured
    frames: Frames
    heard: Heard
    unknown: np.ndarray  # bool [slots]: the words for which free phones stand
    costs: Costs

    @property
    def is_long(self) -> bool:
        return len(self.frames) > WHOLE

    def whole(self, beam: float, strict: bool) -> Track | None:
        """The best path, with detours unless it is `strict`; or None if there is none."""
        return self._search(0, len(self.frames), 0, self.graph.words, beam, strict)

    def in_windows(self) -> Track | None:
        """Words that are placed without an anchor may be chance matches, so a later anchor can take them back."""
        graph, count = self.graph, len(self.frames)
        path = Track(np.zeros(count, np.int64), np.ones(count, bool), np.zeros(count))
        first = failures = anchored = 0  # The last is the frame of the latest anchor.
        while True:
            last = count - first <= WHOLE
            end, reach = (count, FAR) if last else (first + WINDOW, NEAR)
            retreat, node = self._retreat(path, anchored, first, end, reach), path.nodes[first]
            track = retreat or self._search(first, end, node, reach)
            if track is None:
                return None
            cut = end - first if last else self._anchor(track, first)
            failures = 0 if cut else failures + 1
            # Looking far is costly, so it is done ever further and ever less often.
            if failures.bit_count() == 1 and graph.slots[node] // 2 + NEAR < graph.words:
                far = self._search(first, end, node, FAR * failures)
                if far is not None and (cut := self._anchor(far, first)):
                    track, failures = far, 0
            track = track if cut else self._without_leaps(track, first, node)
            track.entries[0] = path.entries[first]
            for column, part in zip(path, track, strict=True):
                column[first:end] = part
            if last:
                return path
            first += cut or WINDOW // 2
            anchored = first if cut else anchored

    def _skipped(self, track: Track, node: int) -> np.ndarray:
        """[frames] the words that are skipped just before each."""
        slots = np.append(self.graph.slots[node], self.graph.slots[track.nodes])
        return np.maximum(0, slots[1:] // 2 - (slots[:-1] + 1) // 2)

    def _anchor(self, track: Track, first: int) -> int:
        """The frame of a window at which its anchor starts, or 0 if it has none.

        A run that starts late in the window has had little chance to be contradicted, so it is the last resort.
        """
        slots = self.graph.slots[track.nodes]
        runs = np.cumsum((self.graph.states[track.nodes] == EMPTY) | (self._skipped(track, track.nodes[0]) > 0))
        spoken = (slots % 2 == 1) & ~self.unknown[slots]
        losses = (
            self.heard.emissions[first : first + len(slots)]
            - track.emissions
            - SURE * self.costs.speech * self.heard.contrast
        )
        passed, lost = (np.append(0, np.cumsum(own)) for own in (spoken, np.where(spoken, losses, 0)))
        starts = np.flatnonzero((slots % 2 == 1) & (np.diff(slots, prepend=slots[0]) > 0))
        low, high = np.searchsorted(runs, runs[starts]), np.searchsorted(runs, runs[starts], "right")
        since = np.searchsorted(passed, passed[starts] - BEFORE, "right") - 1
        until = np.searchsorted(passed, passed[starts] + AFTER)
        fit = (since >= low) & (until <= high)
        fit &= (lost[starts] < lost[since]) & (lost[np.minimum(until, high)] < lost[starts])
        early = starts[fit & (low < WINDOW // 2)]
        return int(early[-1] if len(early) else starts[fit][0] if fit.any() else 0)

    def _retreat(self, path: Track, anchored: int, first: int, end: int, reach: int) -> Track | None:
        """A window's path, if it anchors on words that were placed since the last anchor. `path` gives those up."""
        slots = self.graph.slots
        if not len(fillers := anchored + np.flatnonzero(self.graph.states[path.nodes[anchored:first]] == EMPTY)):
            return None
        reached = slots[path.nodes[first]]
        fillers = fillers[slots[path.nodes[fillers]] >= reached - 2 * NEAR]
        if not len(fillers) or slots[node := path.nodes[fillers[0]]] == reached:
            return None
        track = self._search(first, end, node, reach + NEAR)
        if track is None or not self._anchor(track, first):
            return None
        if next(slot for slot in slots[track.nodes] if slot % 2) >= reached:
            return None
        self._fill(Track(*(column[: first + 1] for column in path)), fillers[0], 0, node)
        return track

    def _without_leaps(self, track: Track, first: int, node: int) -> Track:
        """The path as far as it keeps to the order of the words, and a filler from there on."""
        skipped = self._skipped(track, node)
        for at in np.flatnonzero(skipped > SLIP)[:1]:
            self._fill(track, at, first, self.graph.fillers[self.graph.slots[track.nodes[at]] // 2 - skipped[at]])
        return track

    def _fill(self, track: Track, at: int, first: int, filler: int) -> None:
        """Let a path, which starts at the frame `first`, stay in a filler from its own frame `at`."""
        track.nodes[at:], track.entries[at:] = filler, False
        track.emissions[at:] = self._stand_ins(first + at, first + len(track.nodes))[0]

    def _stand_ins(self, first: int, end: int) -> np.ndarray:
        """[3, frames] the scores of a filler, of an unknown word, and of their further terms."""
        emissions, speech, toll, contrast = self.heard
        costs = contrast * np.where(speech[first:end], self.costs.speech, self.costs.pause)
        free = emissions[first:end] + toll
        return np.array([free - costs, free - contrast * self.costs.speech, 0 * costs], np.float32)

    def _search(
        self, first: int, end: int, node: int, reach: int, beam: float = math.inf, strict: bool = False
    ) -> Track | None:
        """From a node, through `reach` words at most. Short of the utterance's end, the path may stop anywhere."""
        graph = self.graph
        gap = graph.slots[node] // 2
        furthest = min(gap + reach, graph.words)
        low, high = np.searchsorted(graph.slots, [2 * gap, 2 * furthest + 1])
        sources, targets, weights, kinds = (own[graph.arc_bounds[low] : graph.arc_bounds[high]] for own in graph.arcs)
        kept = ((targets >= low) & (targets < high)) | (targets == len(graph.slots) - 1)
        if strict:
            kept &= graph.origins[sources] != EMPTY
        weights = weights - self.heard.contrast * self.costs.by_arc[kinds]
        sources, targets, weights = sources[kept], targets[kept], weights[kept]
        if furthest < graph.words:  # The words beyond are skipped.
            rejoin = graph.fillers[furthest] + REJOIN - FILLER
            sources, targets, weights = np.append(sources, rejoin), np.append(targets, high), np.append(weights, 0)

        # The window's own nodes: a start, those from `low` to `high`, and an end.
        sources, targets = np.append(0, sources - low + 1), np.append(node, np.minimum(targets, high)) - low + 1
        states, slots = np.pad(graph.states[low:high], 1, constant_values=EMPTY), np.pad(graph.slots[low:high], 1)
        engine = self.engine.on(replace(self.trellis, states=states)) if (states != EMPTY).any() else self.engine
        columns, fillers = engine.columns[states], graph.fillers[gap : furthest + 1] - low + 1
        scores = scores_of(engine, self.frames, first, end, columns[states != EMPTY].ravel())
        columns[fillers] = columns[self.unknown[slots]] = len(scores) + 2
        columns[fillers, 0], columns[self.unknown[slots], 0] = len(scores), len(scores) + 1
        scores, empty = np.vstack([scores, self._stand_ins(first, end)]), states == EMPTY
        empty[fillers] = False
        closed = end == len(self.frames)
        weights = np.where(closed | (targets < len(states) - 1), np.append(0.0, weights), -np.inf)
        order = np.argsort(groups := 2 * sources + empty[targets], kind="stable")
        bounds = group_bounds(groups, 2 * len(states)).astype(np.uint32)
        window = Fanout(bounds, targets[order].astype(np.uint32), weights[order], empty, columns)

        score, visits = best_path(window, np.array([0, end - first, 0, len(states)]), scores, beam)
        if not len(visits) or (closed and score == -math.inf):
            return None
        nodes = np.repeat(np.maximum(visits[:, 0], ~visits[:, 0]), np.diff(visits[:, 1], append=end - first))
        entries = np.zeros(end - first, bool)
        entries[visits[:, 1]] = visits[:, 0] < 0
        return Track(nodes + low - 1, entries, along(scores, columns[nodes]))
