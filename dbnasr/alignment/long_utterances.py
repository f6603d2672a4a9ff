"""Aligns an utterance of over a minute a window at a time, each against the next words of the transcript.

A window's path is kept up to an `anchor`, and the next window starts there. An anchor is the start of a word in the
midst of a `run`: a part of the path with no filler and no skip. Nothing is pruned within a window, so there is no beam
to lose a path.
"""

import numpy as np

from dbnasr.alignment.graph import is_word
from dbnasr.alignment.search import FILLER_ROW, Aligner, FramePath
from dbnasr.graph.trellis import NON_EMITTING

MAX_WHOLE_FRAMES = 6000  # of an utterance that is searched whole, and of the last window
WINDOW_FRAMES = 3000
NEAR_WORDS = 160  # against which a window is searched
FAR_WORDS = 2000  # likewise, if those give no anchor
FRAMES_BEFORE_ANCHOR = 150  # of words, in its run
FRAMES_AFTER_ANCHOR = 100
MAX_ANCHOR_LOSS = 0.6  # times a filler's cost: by how much those frames may score worse than in the phone loop
MAX_UNANCHORED_SKIP = 3  # words at once, in a window that has no anchor
NO_ANCHOR = 0  # in place of an anchor's frame


def is_long(aligner: Aligner) -> bool:
    return len(aligner.frames) > MAX_WHOLE_FRAMES


def search_in_windows(aligner: Aligner) -> FramePath | None:
    """The path through the whole utterance, or None if there is none."""
    return _WindowSearch(aligner).run()


class _WindowSearch:
    """`path` covers the utterance. It is settled before the frame `first`, at which the present window starts."""

    def __init__(self, aligner: Aligner) -> None:
        self.aligner = aligner
        self.graph = aligner.graph
        frame_count = len(aligner.frames)
        self.path = FramePath(np.zeros(frame_count, np.int64), np.ones(frame_count, bool), np.zeros(frame_count))
        self.first = 0
        self.latest_anchor = 0  # a frame of the utterance
        self.unanchored_windows = 0  # in a row

    def run(self) -> FramePath | None:
        frame_count = len(self.aligner.frames)
        while frame_count - self.first > MAX_WHOLE_FRAMES:
            if not self._advance():
                return None
        window = self._search(frame_count, FAR_WORDS)
        if window is None:
            return None
        self._keep(window)
        return self.path

    def _advance(self) -> bool:
        """Search one window, and move on to its anchor or else to its middle. False if no path fits."""
        end = self.first + WINDOW_FRAMES
        window = self._search(end, NEAR_WORDS)
        if window is None:
            return False
        anchor = self._anchor(window)
        if anchor == NO_ANCHOR:
            self.unanchored_windows += 1
            window, anchor = self._without_near_anchor(window, end)
        self._keep(window)
        if anchor == NO_ANCHOR:
            self.first += WINDOW_FRAMES // 2
        else:
            self.first += anchor
            self.latest_anchor = self.first
            self.unanchored_windows = 0
        return True

    def _search(self, end: int, max_words: int) -> FramePath | None:
        window = self._search_from_earlier_word(end, max_words)
        if window is None:
            window = self.aligner.search(self.first, end, self.path.nodes[self.first], max_words)
        return window

    def _keep(self, window: FramePath) -> None:
        frames = slice(self.first, self.first + len(window.nodes))
        self.path.nodes[frames] = window.nodes
        self.path.emissions[frames] = window.emissions
        self.path.entries[frames][1:] = window.entries[1:]  # The first frame was entered in the window before.

    def _without_near_anchor(self, window: FramePath, end: int) -> tuple[FramePath, int]:
        """A path with an anchor among the far words if there is one, and otherwise the window's without long skips."""
        start_node = self.path.nodes[self.first]
        has_far_words = self.graph.slots[start_node] // 2 + NEAR_WORDS < self.graph.word_count
        # Looking far is costly. It is done after 1, 2, 4, 8... windows without an anchor, and ever further.
        if has_far_words and self.unanchored_windows.bit_count() == 1:
            far_window = self.aligner.search(self.first, end, start_node, FAR_WORDS * self.unanchored_windows)
            if far_window is not None:
                anchor = self._anchor(far_window)
                if anchor != NO_ANCHOR:
                    return far_window, anchor

        skipped = self._skipped_words(window, start_node)
        long_skips = np.flatnonzero(skipped > MAX_UNANCHORED_SKIP)
        if len(long_skips):
            frame = long_skips[0]
            gap = self.aligner.slots(window)[frame] // 2 - skipped[frame]
            self._stay_in_filler(window, slice(frame, len(window.nodes)), self.first, self.graph.fillers[gap])
        return window, NO_ANCHOR

    def _search_from_earlier_word(self, end: int, max_words: int) -> FramePath | None:
        """Take back words that were placed without an anchor, and may be chance matches.

        The window is searched from the first filler since the latest anchor. If it then has an anchor, and uses words
        that `path` has already placed, `path` stays in that filler. Otherwise the result is None.
        """
        slots = self.graph.slots
        reached_slot = slots[self.path.nodes[self.first]]
        nodes = self.path.nodes[self.latest_anchor : self.first]
        is_near_filler = (self.graph.states[nodes] == NON_EMITTING) & (slots[nodes] >= reached_slot - 2 * NEAR_WORDS)
        if not is_near_filler.any():
            return None
        filler_frame = self.latest_anchor + int(is_near_filler.argmax())
        filler = self.path.nodes[filler_frame]
        if slots[filler] == reached_slot:
            return None

        window = self.aligner.search(self.first, end, filler, max_words + NEAR_WORDS)
        if window is None or self._anchor(window) == NO_ANCHOR:
            return None
        window_slots = self.aligner.slots(window)
        if window_slots[is_word(window_slots)][0] >= reached_slot:
            return None
        self._stay_in_filler(self.path, slice(filler_frame, self.first + 1), 0, filler)
        return window

    def _stay_in_filler(self, path: FramePath, frames: slice, path_start: int, filler: int) -> None:
        """Overwrite some frames of a path, which starts at the utterance's frame `path_start`."""
        scores = self.aligner.loop_scores(path_start + frames.start, path_start + frames.stop)
        path.nodes[frames] = filler
        path.entries[frames] = False
        path.emissions[frames] = scores[FILLER_ROW]

    def _skipped_words(self, window: FramePath, start_node: int) -> np.ndarray:
        """[frames] how many words are skipped just before each frame."""
        slots = np.append(self.graph.slots[start_node], self.aligner.slots(window))
        return np.maximum(0, slots[1:] // 2 - (slots[:-1] + 1) // 2)

    def _anchor(self, window: FramePath) -> int:
        """The frame of a window at which its anchor starts, or NO_ANCHOR.

        That is the last anchor of the runs that start in the window's first half. A later run has had little chance to
        be contradicted, so it is the last resort.
        """
        aligner = self.aligner
        slots = aligner.slots(window)
        word_starts = np.flatnonzero(is_word(slots) & (np.diff(slots, prepend=slots[0]) > 0))
        ends_run = aligner.in_filler(window) | (self._skipped_words(window, window.nodes[0]) > 0)
        run_of_frame = np.cumsum(ends_run)
        run_starts = np.searchsorted(run_of_frame, run_of_frame[word_starts])
        run_ends = np.searchsorted(run_of_frame, run_of_frame[word_starts], "right")

        # Around each word's start, the span that holds enough frames of known words must lie within the run.
        in_known_word = is_word(slots) & ~aligner.is_unknown[slots]
        word_frames_before = np.append(0, np.cumsum(in_known_word))  # [frames + 1]
        at_word_starts = word_frames_before[word_starts]
        span_starts = np.searchsorted(word_frames_before, at_word_starts - FRAMES_BEFORE_ANCHOR, "right") - 1
        span_ends = np.searchsorted(word_frames_before, at_word_starts + FRAMES_AFTER_ANCHOR)
        is_anchor = (span_starts >= run_starts) & (span_ends <= run_ends)

        # On each side, those frames must lose less against the phone loop than is allowed.
        loop_emissions = aligner.loop_path.emissions[self.first : self.first + len(slots)]
        allowed_loss = MAX_ANCHOR_LOSS * aligner.costs.speech * aligner.loop_path.contrast
        excess_losses = np.where(in_known_word, loop_emissions - window.emissions - allowed_loss, 0)
        excess_before = np.append(0, np.cumsum(excess_losses))  # [frames + 1]
        is_anchor &= excess_before[word_starts] < excess_before[span_starts]
        is_anchor &= excess_before[np.minimum(span_ends, run_ends)] < excess_before[word_starts]

        early_anchors = word_starts[is_anchor & (run_starts < WINDOW_FRAMES // 2)]
        if len(early_anchors):
            return int(early_anchors[-1])
        if is_anchor.any():
            return int(word_starts[is_anchor][0])
        return NO_ANCHOR
