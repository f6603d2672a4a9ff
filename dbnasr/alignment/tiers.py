"""Reads an aligned path: its tiers, its frame labels and its fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dbnasr.alignment.fit import SPEECH, Fit, WordDuration
from dbnasr.alignment.path_choice import loss_per_frame
from dbnasr.alignment.search import Aligner, FramePath
from dbnasr.data.words.lexicon import GARBAGE
from dbnasr.data.words.normaliser import CONTINUED
from dbnasr.decoding.paths import Path, chain_segments
from dbnasr.decoding.results import Segment, timed
from dbnasr.engine.batches import Words
from dbnasr.features.clock import FrameClock
from dbnasr.features.silence import runs_of
from dbnasr.graph.trellis import NON_EMITTING
from dbnasr.io.ctm import TimedWord
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Ref
from dbnasr.model.visits import mean_stays

UNLABELLED = -1  # the label of a frame that has no state
MAX_UNKNOWN_FRAMES = 250  # An unknown word that lasts longer has taken in other speech.
UNMATCHED = "unmatched"  # the tier of a fit's marks

Tiers = dict[str, list[TimedWord]]


def phone_chain(topology: Topology) -> str | None:
    """The chain that gives the tier `phones`: the first whose units are not words."""
    return next((name for name, chain in topology.chains.items() if chain.unit != "word"), None)


def tier_names(topology: Topology) -> list[str]:
    names = ["words", "phones"] if phone_chain(topology) else ["words"]
    return names + [f"{chain}.states" for chain in topology.chains]


def no_tiers(model: Model) -> Tiers:
    """The tiers of an utterance that is not aligned."""
    return {name: [] for name in tier_names(model.topology)}


@dataclass(frozen=True)
class PathReader:
    aligner: Aligner
    path: FramePath
    written: Words  # for each word of the graph: as the user wrote it, or CONTINUED for a further part of one
    clock: FrameClock

    @cached_property
    def states(self) -> np.ndarray:
        """[frames] a node of the pieces, or NON_EMITTING in a filler or an unknown word."""
        in_unknown_word = self.aligner.is_unknown[self.aligner.slots(self.path)]
        return np.where(in_unknown_word, NON_EMITTING, self.aligner.graph.states[self.path.nodes])

    @cached_property
    def graph_words(self) -> list[Segment]:
        """A segment for each word of the graph. One that was not spoken has no frames."""
        frame_slots = self.aligner.slots(self.path)
        word_slots = 2 * np.arange(len(self.written)) + 1
        starts = np.searchsorted(frame_slots, word_slots)
        ends = np.searchsorted(frame_slots, word_slots, "right")
        return list(map(Segment, self.written, starts.tolist(), ends.tolist()))

    @cached_property
    def words(self) -> list[Segment]:
        """A segment for each word that the user wrote, from the first of its spoken parts to the last."""
        words: list[Segment] = []
        for part in self.graph_words:
            if part.label != CONTINUED:
                words.append(part)
            elif _is_spoken(part):
                earlier_parts = words.pop()
                start = earlier_parts.start if _is_spoken(earlier_parts) else part.start
                words.append(Segment(earlier_parts.label, start, part.end))
        return words

    def tiers(self) -> Tiers:
        aligner = self.aligner
        model = aligner.engine.model
        tiers: dict[str, list[Segment]] = {name: [] for name in tier_names(model.topology)}
        tiers["words"] = self.words
        for first, end in runs_of(self.states != NON_EMITTING):
            visits = self._visits(first, end)
            for chain in model.topology.chains:
                units, states = chain_segments(visits, aligner.trellis, aligner.engine, chain)
                tiers[f"{chain}.states"] += states
                if chain == phone_chain(model.topology):
                    tiers["phones"] += units
        if "phones" in tiers:
            tiers["phones"] += [Segment(GARBAGE, word.start, word.end) for word in self._spoken_unknown_words()]
            tiers["phones"].sort(key=lambda phone: phone.start)
        return {name: timed(segments, self.clock) for name, segments in tiers.items()}

    def labels(self, variable: str) -> np.ndarray:
        """int32 [frames] the value of a chain or of a function of one, or UNLABELLED."""
        values = self.aligner.engine.pieces.values[Ref(variable)][self.states]
        return np.where(self.states == NON_EMITTING, UNLABELLED, values).astype(np.int32)

    def fit(self, judged: FramePath) -> Fit:
        """The marks and durations of this path, with the misfit of the path `judged`."""
        nats = loss_per_frame(self.aligner, judged)
        durations = self._durations()
        return Fit(
            nats=nats,
            misfit=nats / self.aligner.loop_path.contrast,
            marks=tuple(timed(self._marks(), self.clock)),
            slowest=max(durations, key=lambda duration: duration.ratio, default=None),
            fastest=min(durations, key=lambda duration: duration.ratio, default=None),
        )

    def _visits(self, first: int, end: int) -> Path:
        """Some frames outside fillers, as the decoder's path through the trellis."""
        nodes = self.path.nodes[first:end]
        entries = self.path.entries[first:end]
        arrivals = np.flatnonzero(entries | (np.diff(nodes, prepend=-1) != 0))
        trellis_nodes = self.aligner.graph.trellis_nodes[nodes[arrivals]]
        return Path(0.0, trellis_nodes, np.append(first + arrivals, end), entries[arrivals], False)

    def _spoken_unknown_words(self) -> list[Segment]:
        positions = np.flatnonzero(self.aligner.is_unknown) // 2
        return [self.graph_words[position] for position in positions if _is_spoken(self.graph_words[position])]

    def _marks(self) -> list[Segment]:
        """The words that were not spoken, and each filler from its first frame of speech to its last."""
        marks = [word for word in self.words if not _is_spoken(word)]
        for first, end in runs_of(self.aligner.in_filler(self.path)):
            speech_frames = first + np.flatnonzero(self.aligner.loop_path.is_speech[first:end])
            if len(speech_frames):
                marks.append(Segment(SPEECH, int(speech_frames[0]), int(speech_frames[-1]) + 1))
        for word in self._spoken_unknown_words():
            if word.end - word.start > MAX_UNKNOWN_FRAMES:
                marks.append(Segment(SPEECH, word.start, word.end))
        return sorted(marks, key=lambda mark: (mark.start, mark.end))

    def _durations(self) -> list[WordDuration]:
        """Each word's duration, against the sum of the mean durations of the states that it visits."""
        model = self.aligner.engine.model
        states = self.labels(model.topology.first_chain)
        is_arrival = (states != UNLABELLED) & (self.path.entries | (np.diff(states, prepend=UNLABELLED) != 0))
        mean_frames = np.where(is_arrival, mean_stays(model)[states], 0)
        mean_frames_before = np.append(0, np.cumsum(mean_frames)).tolist()
        durations = []
        for word in self.words:
            usual_frames = mean_frames_before[word.end] - mean_frames_before[word.start]
            if usual_frames:
                ratio = (word.end - word.start) / usual_frames
                durations.append(WordDuration(word.label, self.clock.seconds(word.start), ratio))
        return durations


def _is_spoken(word: Segment) -> bool:
    return word.end > word.start
