"""The decoders that yield lattices: the first pass over a large vocabulary, and the rescoring of its lattices."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from dbnasr.adaptation.compensation import Compensation
from dbnasr.decoding.decoder import Decoded, Extras
from dbnasr.decoding.language import Lattices
from dbnasr.decoding.lattice_search import LatticeSearch
from dbnasr.decoding.results import Hypothesis, Segment
from dbnasr.decoding.settings import SearchWeights, observed_columns
from dbnasr.engine.band import active_between
from dbnasr.engine.batches import Words
from dbnasr.engine.frames import Frames
from dbnasr.engine.term import ActivePdfs
from dbnasr.features.features import Features
from dbnasr.graph.lattice import NULL, Entry, Lattice
from dbnasr.graph.roles import Roles
from dbnasr.graph.trellis import NON_EMITTING
from dbnasr.model.model import Model
from dbnasr.support.errors import UserError, some

# The shares of the beam and of `max_active` in a pass whose words serve only to adapt to.
ROUGH_BEAM = 0.7
ROUGH_ACTIVE = 0.25
ROUGH_SELECTION = 0.025  # of the beam, for Gaussian selection
WIDENINGS = (1, 2)  # of a beam that lets no path reach the end; after that, the last whole word ends the hypothesis
SLACK = 25  # frames by which rescoring may move a word's ends


class _Searched(NamedTuple):
    """The outcome of searching one utterance."""

    lattice: Lattice
    widened: bool
    reached_end: bool


class FirstPassDecoder:
    """The first pass: one `LatticeSearch` for all utterances."""

    def __init__(self, search: LatticeSearch, weights: SearchWeights) -> None:
        self.search = search.weighted(weights)
        self.weights = weights
        self.model = search.engine.model
        self.roles = search.engine.roles
        self.compensation = Compensation(self.model, self.roles.hidden)

    def with_model(self, model: Model) -> "FirstPassDecoder":
        return FirstPassDecoder(self.search.with_model(model), self.weights)

    def rough_words(self, frames: Frames, utterances: np.ndarray) -> list[Words]:
        """The best words under a narrow beam."""
        rough = copy.copy(self.search)
        rough.weights = self.weights._replace(
            beam=self.weights.beam * ROUGH_BEAM, max_active=self.weights.max_active * ROUGH_ACTIVE
        )
        selection_beam = math.inf
        columns = observed_columns(self.model, self.roles)
        if self.search.is_large and columns:
            selection_beam = ROUGH_SELECTION * self.weights.beam / columns
        results = _search_each(rough, self._scores(frames, selection_beam), frames, Extras())
        return [best_words(result.lattice, self.weights) for result in results]

    def decode(self, frames: Frames, utterances: np.ndarray, extras: Extras) -> list[Decoded]:
        results = _search_each(self.search, self._scores(frames), frames, extras)
        return [_decoded(self.model, result, self.weights, extras) for result in results]

    def _scores(self, frames: Frames, selection_beam: float = math.inf) -> np.ndarray:
        engine = self.search.engine
        return self.compensation.scores(engine, frames, engine.all_active(frames, selection_beam))


class Rescorer:
    """Lattice rescoring. Each utterance has its own search, in which a word is scored only near the times it had."""

    def __init__(self, model: Model, roles: Roles, features: Features, task: Lattices, weights: SearchWeights) -> None:
        self.model = model
        self.roles = roles
        self.weights = weights
        self.compensation = Compensation(model, roles.hidden)
        self.ngram = task.ngram
        self.lattices = [task.by_utterance[name] for name in features.utterances]
        not_in_lexicon = [word for word in task.words if word not in model.lexicon.pronunciations]
        if not_in_lexicon:
            count = len(not_in_lexicon)
            problem = f"the lattices have {count} word(s) that the model's lexicon lacks: {some(not_in_lexicon)}"
            raise UserError(problem, "Give the lexicon that made them, with --lexicon.", model.lexicon.path)

        self.numbers: dict[str, int] = {}  # each word's number in the n-gram
        self.offsets: dict[str, float] = {}  # what is added to its score there, if it shares that of <unk>
        if task.ngram:
            numbers, offsets = task.ngram.match(model.words)
            self.numbers = dict(zip(model.words, numbers.tolist(), strict=True))
            self.offsets = dict(zip(model.words, offsets.tolist(), strict=True))
            not_in_ngram = [word for word in task.words if self.numbers[word] < 0]
            if not_in_ngram:
                problem = f"lacks {len(not_in_ngram)} word(s) of the lattices, and has no <unk>: {some(not_in_ngram)}"
                raise UserError(problem, "Give an n-gram with the vocabulary that made them.", task.ngram.path)

    def with_model(self, model: Model) -> Self:
        other = copy.copy(self)
        other.model = model
        other.compensation = Compensation(model, self.roles.hidden)
        return other

    def rough_words(self, frames: Frames, utterances: np.ndarray) -> list[Words]:
        """The best words of the pass that made the lattices."""
        return [best_words(self.lattices[index], self.weights) for index in utterances.tolist()]

    def decode(self, frames: Frames, utterances: np.ndarray, extras: Extras) -> list[Decoded]:
        decoded = []
        for index, (first, end) in zip(utterances, pairwise(frames.bounds.tolist()), strict=True):
            result = self._rescore(frames.part(first, end), self.lattices[index], extras)
            decoded.append(_decoded(self.model, result, self.weights, extras))
        return decoded

    def _rescore(self, frames: Frames, given: Lattice, extras: Extras) -> _Searched:
        """Search near the lattice's times, and without them if it has none or no path fits them."""
        graph, times = given.word_graph(weighted=not self.ngram)
        graph.arcs = [
            (source, target, score + self.offsets.get(graph.words[source] or "", 0.0))
            for source, target, score in graph.arcs
        ]
        search = LatticeSearch.over_graph(self.model, self.roles, graph, self.ngram, self.numbers)
        search = search.weighted(self.weights)
        engine = self.compensation.engine_for(search.engine, frames)

        def search_with(active: ActivePdfs) -> _Searched:
            return _search_each(search, engine.scores(frames, active), frames, extras)[0]

        if given.frames.any():
            result = search_with(_active_near(search, times, len(frames)))
            if result.reached_end:
                return result
        return search_with(search.engine.all_active(frames))


def _active_near(search: LatticeSearch, times: np.ndarray, frame_count: int) -> ActivePdfs:
    """Each word's pdfs within SLACK frames of its `times` [the word graph's nodes, 2], and silence's everywhere."""
    trellis = search.trellis
    everywhere = (0, frame_count)
    spans = np.array([times[instance.node] if instance.word else everywhere for instance in trellis.labels.instances])
    spans = np.clip(spans + np.array([-SLACK, SLACK]), 0, frame_count)
    nodes = np.flatnonzero(trellis.states != NON_EMITTING)
    first_frames, end_frames = spans[trellis.instances[nodes]].T
    return active_between(search.engine, trellis, nodes, first_frames, end_frames, frame_count)


def _search_each(search: LatticeSearch, scores: np.ndarray, frames: Frames, extras: Extras) -> list[_Searched]:
    """Search each utterance of a batch. Unless extras are wanted, a lattice holds only the best path."""
    lattice_beam = None if any(extras) else 0
    results = []
    for first, end in pairwise(frames.bounds.tolist()):
        for widening in WIDENINGS:
            lattice, reached_end = search.lattice(scores, first, end, widening, lattice_beam)
            if reached_end:
                break
        results.append(_Searched(lattice, widening > 1, reached_end))
    return results


def best_words(lattice: Lattice, weights: SearchWeights) -> Words:
    """The words of a lattice's best path, as the lexicon spells them."""
    path = lattice.best_path(lattice.scores(weights.lm_weight, weights.word_penalty))
    return tuple(lattice.entries[word].word for word in lattice.words[path] if word != NULL)


def printed_words(model: Model, lattice: Lattice, links: Sequence[int]) -> list[tuple[int, str]]:
    """The links that print something, each with what it prints."""
    printed = []
    for link in links:
        word = lattice.words[link]
        output = "" if word == NULL else model.lexicon.output(*lattice.entries[word])
        if output:
            printed.append((link, output))
    return printed


def _decoded(model: Model, searched: _Searched, weights: SearchWeights, extras: Extras) -> Decoded:
    """Read the hypothesis and its extras off a lattice."""

    def output_of(entry: Entry) -> str:
        return model.lexicon.output(*entry)

    lattice = searched.lattice
    scores = lattice.scores(weights.lm_weight, weights.word_penalty)
    path = lattice.best_path(scores)
    starts = lattice.frames[lattice.sources]
    ends = lattice.frames[lattice.targets]
    segments = [Segment(word, int(starts[link]), int(ends[link])) for link, word in printed_words(model, lattice, path)]

    if extras.confidences:  # A word's confidence is its highest posterior over its frames, as in the exact search.
        posteriors = lattice.posteriors(scores / max(1.0, weights.lm_weight))
        output_of_link = np.array([*map(output_of, lattice.entries), ""])[lattice.words]  # The last answers to NULL.
        for index, word in enumerate(segments):
            links = np.flatnonzero(output_of_link == word.label)
            times = np.arange(word.start, word.end)[:, None]
            covers = (starts[links] <= times) & (times < ends[links])  # [frames, links]
            highest = float((covers @ posteriors[links]).max())
            segments[index] = replace(word, confidence=min(1.0, highest))

    alternatives = lattice.sentences(scores, extras.nbest, output_of) if extras.nbest else []
    hypothesis = Hypothesis(
        words=tuple(word.label for word in segments),
        segments=tuple(segments),
        score=float(scores[path].sum()) if searched.reached_end else -math.inf,
        alternatives=tuple(alternatives),
    )
    return Decoded(hypothesis, searched.widened, lattice if extras.lattices else None)
