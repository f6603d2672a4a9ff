"""The exact search of a word graph: the best words in a batch of frames, their confidences, and the next best."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from dbnasr.decoding.paths import WIDENINGS, Path, printed_by, search, word_segments
from dbnasr.decoding.results import Hypothesis, Segment
from dbnasr.decoding.settings import Weights
from dbnasr.engine.batches import Words, engine_for, layout_of
from dbnasr.engine.engine import Engine, spans_of
from dbnasr.engine.frames import Frames
from dbnasr.graph.lattice import Lattice
from dbnasr.graph.network import build_network
from dbnasr.graph.roles import Roles
from dbnasr.graph.trellis import splice
from dbnasr.lm.word_graph import WordGraph
from dbnasr.model.model import Model
from dbnasr.support.errors import UserError


class Extras(NamedTuple):
    confidences: bool = False
    nbest: int = 0
    lattices: bool = False


class Decoded(NamedTuple):
    hypothesis: Hypothesis
    widened: bool  # whether the beam had to be
    lattice: Lattice | None = None


class Decoder(Protocol):
    """What the exact search, the first pass and the rescorer have in common. `utterances` are those of the frames."""

    model: Model
    roles: Roles
    weights: Weights

    def with_model(self, model: Model) -> "Decoder":
        """With other parameters for the same structure."""

    def heard(self, frames: Frames, utterances: np.ndarray) -> list[Words]:
        """Words to adapt to, as the lexicon spells them, by the cheapest means that will do."""

    def decode(self, frames: Frames, utterances: np.ndarray, extras: Extras) -> list[Decoded]: ...


class Recogniser:
    """A model and a word graph, compiled into one trellis."""

    def __init__(self, model: Model, roles: Roles, graph: WordGraph) -> None:
        if not any(graph.words):
            remedy = "Give a grammar with a word in it, or a lexicon with a word whose output is not []."
            raise UserError("there is no word to recognise", remedy, model.lexicon.path)
        layout = layout_of(model, [build_network(model, graph)])
        self.engine = engine_for(model, roles, [layout])
        self.instances, self.trellis = layout.labels.instances, splice(self.engine.pieces, layout)
        # By instance: the number of what it prints, or -1. The last entry of each list answers to none.
        printed = [printed_by(model, instance) for instance in self.instances]
        self.outputs = sorted({output for output in printed if output})
        numbers = {output: number for number, output in enumerate(self.outputs)}
        labels = np.array([numbers.get(output or "", -1) for output in [*printed, None]], np.int32)
        self.labels, opened = labels[self.trellis.instances], layout.labels.opened
        self.first_labels = labels[opened][self.trellis.edges]  # by node, in a word's first stretch alone
        started = opened[self.trellis.entered]
        self.starts_word = np.array([instance.word is not None for instance in self.instances] + [False])[started]
        # Of homophones that tie, the last in the graph wins, as in HVite.
        last = {instance.spelling: instance.word for instance in self.instances}
        yields = np.array([instance.word != last[instance.spelling] for instance in self.instances] + [False])
        self.handicaps = 1e-8 * (self.starts_word & yields[started])

    def with_model(self, model: Model) -> "Recogniser":
        """The same trellis with other parameters."""
        other = copy.copy(self)
        other.engine = Engine(model, self.engine.roles, self.engine.pieces)
        return other

    def log_weights(self, weights: Weights) -> np.ndarray:
        """[arcs]"""
        penalties = weights.word_penalty * self.starts_word - self.handicaps
        return self.engine.log_weights(self.trellis, weights.lm_weight) + penalties

    def score(self, frames: Frames) -> tuple[np.ndarray, np.ndarray]:
        """The spans of a batch's utterances, and its scores."""
        graphs = np.zeros(len(frames.bounds) - 1, np.int64)
        needs = self.engine.needs(self.trellis, graphs, frames)
        return spans_of(self.trellis, graphs, frames), self.engine.scores(frames, needs)

    def words(self, path: Path) -> list[Segment]:
        """The words of a path, as they are printed."""
        model = self.engine.model
        return [own for own in word_segments(path, self.trellis, partial(printed_by, model)) if own.label]


class Search:
    """A recogniser with its weights."""

    def __init__(self, recogniser: Recogniser, weights: Weights) -> None:
        self.recogniser, self.weights = recogniser, weights
        self.model, self.roles = recogniser.engine.model, recogniser.engine.roles
        self.log_weights = recogniser.log_weights(weights)
        self.graph = recogniser.engine.fanout(recogniser.trellis, self.log_weights)

    def with_model(self, model: Model) -> "Search":
        return Search(self.recogniser.with_model(model), self.weights)

    def heard(self, frames: Frames, utterances: np.ndarray) -> list[Words]:
        paths, trellis = self.paths(*self.recogniser.score(frames)), self.recogniser.trellis
        return [tuple(own.label for own in word_segments(path, trellis) if path.score > -math.inf) for path in paths]

    def paths(self, spans: np.ndarray, scores: np.ndarray) -> list[Path]:
        return [search(self.graph, span, scores, self.weights.beam) for span in spans]

    def decode(self, frames: Frames, utterances: np.ndarray, extras: Extras) -> list[Decoded]:
        spans, scores = self.recogniser.score(frames)
        paths = self.paths(spans, scores)
        words = list(map(self.recogniser.words, paths))
        confidences = self._confidences(words, spans, scores) if extras.confidences else {}
        hypotheses = [
            Hypothesis(
                words=tuple(word.label for word in words[index]),
                segments=tuple(replace(word, confidence=confidences.get((index, word))) for word in words[index]),
                score=float(path.score),
                alternatives=tuple(self._alternatives(spans[index], scores, extras.nbest) if extras.nbest else ()),
            )
            for index, path in enumerate(paths)
        ]
        return list(map(Decoded, hypotheses, [path.retried for path in paths]))

    def _confidences(
        self, words: Sequence[list[Segment]], spans: np.ndarray, scores: np.ndarray
    ) -> dict[tuple[int, Segment], float]:
        """The highest posterior of each word over its frames, with all scores divided by the language-model weight."""
        recogniser, scale = self.recogniser, 1 / max(1.0, self.weights.lm_weight)
        rows = {word: row for row, word in enumerate(sorted({word.label for spoken in words for word in spoken}), 1)}
        labels = np.array([rows.get(output, 0) for output in recogniser.outputs] + [0])[recogniser.labels]
        occupancy = recogniser.engine.posteriors(
            recogniser.trellis, spans, scale * scores, scale * self.weights.beam, scale * self.log_weights, labels
        ).occupancy[len(scores) :]
        return {
            (index, word): min(1.0, float(occupancy[rows[word.label], first + word.start : first + word.end].max()))
            for index, first in enumerate(spans[:, 0])
            for word in words[index]
        }

    def _alternatives(self, span: np.ndarray, scores: np.ndarray, most: int) -> list[tuple[tuple[str, ...], float]]:
        from dbnasr.kernels.nbest import best_sequences

        for widening in WIDENINGS:
            beam = self.weights.beam * widening
            totals, histories, tree = best_sequences(self.graph, self.recogniser.first_labels, span, scores, beam, most)
            if totals[0] > -math.inf:
                break
        alternatives = []
        for total, history in zip(totals[totals > -math.inf], histories, strict=False):
            words = []
            while history:
                history, label = tree[history]
                words.append(self.recogniser.outputs[label])
            alternatives.append((tuple(words[::-1]), float(total)))
        return alternatives
