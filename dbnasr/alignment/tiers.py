"""From an aligned path to its tiers, its frame labels and its fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dbnasr.alignment.fit import SPEECH, Fit, Pace
from dbnasr.alignment.path_choice import loss
from dbnasr.alignment.search import Aligner, Track
from dbnasr.data.words.lexicon import GARBAGE
from dbnasr.data.words.normaliser import CONTINUED
from dbnasr.decoding.paths import Path, chain_segments
from dbnasr.decoding.results import Segment, timed
from dbnasr.engine.batches import Words
from dbnasr.features.silence import runs_of
from dbnasr.graph.trellis import EMPTY
from dbnasr.io.ctm import TimedWord
from dbnasr.model.model import Model
from dbnasr.model.variable import Ref
from dbnasr.model.visits import mean_stays

UNLABELLED = -1
LONGEST_UNKNOWN = 250  # frames; an unknown word that lasts longer has taken in other speech
UNMATCHED = "unmatched"  # the tier of a fit's marks

Tiers = dict[str, list[TimedWord]]


def no_tiers(model: Model) -> Tiers:
    chains = model.topology.chains
    phones = ["phones"] * any(chain.unit != "word" for chain in chains.values())
    return {tier: [] for tier in ["words", *phones, *(f"{name}.states" for name in chains)]}


@dataclass(frozen=True)
class Reading:
    aligner: Aligner
    track: Track
    labels: Words  # of the transcript's words
    frame_shift: float

    @cached_property
    def slots(self) -> np.ndarray:
        """[frames]"""
        return self.aligner.graph.slots[self.track.nodes]

    @cached_property
    def states(self) -> np.ndarray:
        """[frames] a node of the pieces, or EMPTY where free phones stand in."""
        return np.where(self.aligner.unknown[self.slots], EMPTY, self.aligner.graph.states[self.track.nodes])

    @cached_property
    def parts(self) -> list[Segment]:
        """One for each word of the graph. One that was not spoken has no frames."""
        slots = 2 * np.arange(len(self.labels)) + 1
        starts, ends = np.searchsorted(self.slots, slots), np.searchsorted(self.slots, slots, "right")
        return list(map(Segment, self.labels, starts.tolist(), ends.tolist()))

    @cached_property
    def words(self) -> list[Segment]:
        """As the user wrote them: the parts of one are joined."""
        words: list[Segment] = []
        for part in self.parts:
            if part.label != CONTINUED:
                words.append(part)
            elif part.end > part.start:
                whole = words.pop()
                words.append(Segment(whole.label, whole.start if whole.end > whole.start else part.start, part.end))
        return words

    def tiers(self) -> Tiers:
        aligner, chains = self.aligner, self.aligner.engine.model.topology.chains
        tiers: dict[str, list[Segment]] = {tier: [] for tier in no_tiers(aligner.engine.model)}
        spelt = next((name for name, chain in chains.items() if chain.unit != "word"), None)
        for first, end in runs_of(self.states != EMPTY):
            nodes, entries = self.track.nodes[first:end], self.track.entries[first:end]
            visits = np.flatnonzero(entries | (np.diff(nodes, prepend=-1) != 0))
            bounds = np.append(first + visits, end)
            path = Path(0.0, aligner.graph.origins[nodes[visits]], bounds, entries[visits], False)
            for name in chains:
                units, states = chain_segments(path, aligner.trellis, aligner.engine, name)
                tiers[f"{name}.states"] += states
                if name == spelt:
                    tiers["phones"] += units
        if spelt:
            unknown = [self.parts[at] for at in np.flatnonzero(aligner.unknown) // 2]
            tiers["phones"] += [Segment(GARBAGE, word.start, word.end) for word in unknown if word.end > word.start]
            tiers["phones"].sort(key=lambda phone: phone.start)
        return {tier: timed(own, self.frame_shift) for tier, own in (tiers | {"words": self.words}).items()}

    def values(self, variable: str) -> np.ndarray:
        """int32 [frames] of a chain or of a function of one."""
        values = self.aligner.engine.pieces.values[Ref(variable)][self.states]
        return np.where(self.states == EMPTY, UNLABELLED, values).astype(np.int32)

    def fit(self, judged: Track) -> Fit:
        """With the misfit of the path `judged`."""
        nats, paces = loss(self.aligner, judged), self._paces()
        return Fit(
            nats=nats,
            misfit=nats / self.aligner.heard.contrast,
            marks=tuple(timed(self._marks(), self.frame_shift)),
            slowest=max(paces, key=lambda pace: pace.ratio, default=None),
            fastest=min(paces, key=lambda pace: pace.ratio, default=None),
        )

    def _marks(self) -> list[Segment]:
        """The words that were not spoken, and each filler from its first frame of speech to its last."""
        marks = [word for word in self.words if word.start == word.end]
        for first, end in runs_of(self.aligner.graph.states[self.track.nodes] == EMPTY):
            if len(speech := first + np.flatnonzero(self.aligner.heard.speech[first:end])):
                marks.append(Segment(SPEECH, int(speech[0]), int(speech[-1]) + 1))
        unknown = (self.parts[at] for at in np.flatnonzero(self.aligner.unknown) // 2)
        marks += [Segment(SPEECH, word.start, word.end) for word in unknown if word.end - word.start > LONGEST_UNKNOWN]
        return sorted(marks, key=lambda mark: (mark.start, mark.end))

    def _paces(self) -> list[Pace]:
        model = self.aligner.engine.model
        states = self.values(next(iter(model.topology.chains)))
        arrives = (states != UNLABELLED) & (self.track.entries | (np.diff(states, prepend=UNLABELLED) != 0))
        usual = np.append(0, np.cumsum(arrives * mean_stays(model)[states])).tolist()
        return [
            Pace(word.label, word.start * self.frame_shift, (word.end - word.start) / frames)
            for word in self.words
            if (frames := usual[word.end] - usual[word.start])
        ]
