"""The decoders that yield lattices: the first pass over a large vocabulary, and the rescoring of its lattices."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Self

import numpy as np

from dbnasr.decoding.decoder import Decoded, Extras
from dbnasr.decoding.language import Lattices
from dbnasr.decoding.lattice_search import LatticeSearch
from dbnasr.decoding.results import Hypothesis, Segment
from dbnasr.decoding.settings import Weights
from dbnasr.engine.band import needs_between
from dbnasr.engine.batches import Words
from dbnasr.engine.frames import Frames
from dbnasr.features.features import Features
from dbnasr.graph.lattice import NULL, Entry, Lattice
from dbnasr.graph.roles import Roles
from dbnasr.graph.trellis import EMPTY
from dbnasr.model.model import Model
from dbnasr.support.errors import UserError, some

ROUGH_BEAM, ROUGH_ACTIVE = 0.7, 0.25  # of the settings, in a pass whose words serve only to adapt to
WIDENINGS = 1, 2  # of a beam that lets no path reach the end; after that, the last whole word ends the hypothesis
SLACK = 25  # frames by which rescoring may move a word's ends


class FirstPass:
    """One search for all utterances."""

    def __init__(self, search: LatticeSearch, weights: Weights) -> None:
        self.search, self.weights = search.weighted(weights), weights
        self.model, self.roles = search.engine.model, search.engine.roles

    def with_model(self, model: Model) -> "FirstPass":
        return FirstPass(self.search.with_model(model), self.weights)

    def heard(self, frames: Frames, utterances: np.ndarray) -> list[Words]:
        beam, active = self.weights.beam * ROUGH_BEAM, self.weights.max_active * ROUGH_ACTIVE
        rough = copy.copy(self.search)
        rough.weights = self.weights._replace(beam=beam, max_active=active)
        lattices = _lattices(rough, self._scores(frames), frames, lattice_beam=0)
        return [best_words(lattice, self.weights) for lattice, _ in lattices]

    def decode(self, frames: Frames, utterances: np.ndarray, extras: Extras) -> list[Decoded]:
        found = _lattices(self.search, self._scores(frames), frames, None if any(extras) else 0)
        return [_decoded(self.model, lattice, widened, self.weights, extras) for lattice, widened in found]

    def _scores(self, frames: Frames) -> np.ndarray:
        return self.search.engine.scores(frames, self.search.engine.all_needed(frames))


class Rescorer:
    """A search of its own for each utterance, in which a word is scored only near the times that it had."""

    def __init__(self, model: Model, roles: Roles, features: Features, task: Lattices, weights: Weights) -> None:
        self.model, self.roles, self.weights, self.ngram = model, roles, weights, task.ngram
        self.lattices = [task.by_utterance[name] for name in features.utterances]
        if lacking := [word for word in task.words if word not in model.lexicon.pronunciations]:
            problem = f"the lattices have {len(lacking)} word(s) that the model's lexicon lacks: {some(lacking)}"
            raise UserError(problem, "Give the lexicon that made them, with --lexicon.", model.lexicon.path)
        self.numbers, self.offsets = dict[str, int](), dict[str, float]()
        if task.ngram:
            numbers, offsets = task.ngram.match(model.words)
            self.numbers = dict(zip(model.words, numbers.tolist(), strict=True))
            self.offsets = dict(zip(model.words, offsets.tolist(), strict=True))
            if lacking := [word for word in task.words if self.numbers[word] < 0]:
                problem = f"lacks {len(lacking)} word(s) of the lattices, and has no <unk>: {some(lacking)}"
                raise UserError(problem, "Give an n-gram with the vocabulary that made them.", task.ngram.path)

    def with_model(self, model: Model) -> Self:
        other = copy.copy(self)
        other.model = model
        return other

    def heard(self, frames: Frames, utterances: np.ndarray) -> list[Words]:
        """The best words of the pass that made the lattices."""
        return [best_words(self.lattices[index], self.weights) for index in utterances.tolist()]

    def decode(self, frames: Frames, utterances: np.ndarray, extras: Extras) -> list[Decoded]:
        parts = (frames.part(first, end) for first, end in pairwise(frames.bounds.tolist()))
        return [self._decode(part, self.lattices[index], extras) for part, index in zip(parts, utterances, strict=True)]

    def _decode(self, frames: Frames, given: Lattice, extras: Extras) -> Decoded:
        graph, times = given.word_graph(weighted=not self.ngram)
        graph.arcs = [(at, to, score + self.offsets.get(graph.words[at] or "", 0.0)) for at, to, score in graph.arcs]
        search = LatticeSearch.over_graph(self.model, self.roles, graph, self.ngram, self.numbers).weighted(
            self.weights
        )
        engine, trellis = search.engine, search.trellis
        nodes, anywhere = np.flatnonzero(trellis.states != EMPTY), (0, len(frames))
        spans = np.array([times[own.node] if own.word else anywhere for own in trellis.labels.instances]) + np.array(
            [-SLACK, SLACK]
        )
        first, end = np.clip(spans, *anywhere)[trellis.instances[nodes]].T
        near = needs_between(engine, trellis, nodes, first, end, len(frames))
        for needs in [near] * bool(given.frames.any()) + [engine.all_needed(frames)]:  # A file may have no times.
            ((lattice, widened),) = _lattices(search, engine.scores(frames, needs), frames, None if any(extras) else 0)
            if widened < math.inf:
                break
        return _decoded(self.model, lattice, widened, self.weights, extras)


def _lattices(
    search: LatticeSearch, scores: np.ndarray, frames: Frames, lattice_beam: float | None
) -> list[tuple[Lattice, float]]:
    """Each utterance's, with the widening that let a path reach the end, or infinity."""
    found = []
    for first, end in pairwise(frames.bounds.tolist()):
        for widening in WIDENINGS:
            lattice, finished = search.lattice(scores, first, end, widening, lattice_beam)
            if finished:
                break
        found.append((lattice, widening if finished else math.inf))
    return found


def best_words(lattice: Lattice, weights: Weights) -> Words:
    """As the lexicon spells them."""
    words = lattice.words[lattice.best_path(lattice.scores(weights.lm_weight, weights.word_penalty))]
    return tuple(lattice.entries[word].word for word in words[words != NULL])


def printed_words(model: Model, lattice: Lattice, links: Sequence[int]) -> list[tuple[int, str]]:
    """The links that print something, with what they print."""
    outputs = (
        (link, model.lexicon.output(*lattice.entries[lattice.words[link]]))
        for link in links
        if lattice.words[link] != NULL
    )
    return [(link, output) for link, output in outputs if output]


def _decoded(model: Model, lattice: Lattice, widening: float, weights: Weights, extras: Extras) -> Decoded:
    def printed(entry: Entry) -> str:
        return model.lexicon.output(*entry)

    scores = lattice.scores(weights.lm_weight, weights.word_penalty)
    path, starts, ends = lattice.best_path(scores), lattice.frames[lattice.sources], lattice.frames[lattice.targets]
    segments = [Segment(word, int(starts[link]), int(ends[link])) for link, word in printed_words(model, lattice, path)]
    if extras.confidences:  # The highest posterior of each word over its frames, as for an exact search.
        posteriors = lattice.posteriors(scores / max(1.0, weights.lm_weight))
        outputs = np.array([*map(printed, lattice.entries), ""])[lattice.words]
        for at, word in enumerate(segments):
            same, times = outputs == word.label, np.arange(word.start, word.end)[:, None]
            highest = (((starts[same] <= times) & (times < ends[same])) @ posteriors[same]).max()
            segments[at] = replace(word, confidence=min(1.0, float(highest)))
    hypothesis = Hypothesis(
        words=tuple(word.label for word in segments),
        segments=tuple(segments),
        score=float(scores[path].sum()) if widening < math.inf else -math.inf,
        alternatives=tuple(lattice.sentences(scores, extras.nbest, printed) if extras.nbest else ()),
    )
    return Decoded(hypothesis, widening > 1, lattice if extras.lattices else None)
