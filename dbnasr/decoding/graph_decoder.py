"""Viterbi decoding of one word graph: the best words of each utterance, their confidences, and N-best lists."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dbnasr.adaptation.compensation import Compensation
from dbnasr.decoding.decoder import Decoded, Extras
from dbnasr.decoding.paths import WIDENINGS, Path, printed_by, search, word_segments
from dbnasr.decoding.results import Hypothesis, Segment
from dbnasr.decoding.settings import SearchWeights
from dbnasr.engine.batches import Words, engine_for, layout_of
from dbnasr.engine.engine import Engine, spans_of
from dbnasr.engine.frames import Frames
from dbnasr.graph.network import build_network
from dbnasr.graph.roles import Roles
from dbnasr.graph.trellis import splice
from dbnasr.lm.word_graph import WordGraph
from dbnasr.model.model import Model
from dbnasr.support.errors import UserError

NO_OUTPUT = -1  # in place of an output's number, where nothing is printed
TIE_BREAK = 1e-8  # taken from the log weight of a word that loses ties to a homophone


class Recogniser:
    """A model and a word graph, compiled into one trellis."""

    outputs: list[str]  # what the words print, sorted
    output_of_node: np.ndarray  # [nodes] an index into `outputs`, or NO_OUTPUT
    output_begun_at_node: np.ndarray  # [nodes] likewise, but only in a word's first stretch
    starts_word: np.ndarray  # bool [arcs]
    loses_ties: np.ndarray  # bool [arcs] those that start a word which has a homophone later in the graph

    def __init__(self, model: Model, roles: Roles, graph: WordGraph) -> None:
        if not any(graph.words):
            remedy = "Give a grammar with a word in it, or a lexicon with a word whose output is not []."
            raise UserError("there is no word to recognise", remedy, model.lexicon.path)
        layout = layout_of(model, [build_network(model, graph)])
        self.engine = engine_for(model, roles, [layout])
        self.compensation = Compensation(model, roles.hidden)
        self.trellis = splice(self.engine.pieces, layout)

        # Each array by instance has one more entry at its end, which the index -1 of "no instance" reads.
        instances = layout.labels.instances
        instance_begun_by_edge = layout.labels.opened
        printed = [printed_by(model, instance) for instance in instances]
        self.outputs = sorted({output for output in printed if output})
        number_of_output = {output: number for number, output in enumerate(self.outputs)}
        numbers = [number_of_output[output] if output else NO_OUTPUT for output in printed]
        output_of_instance = np.array([*numbers, NO_OUTPUT], np.int32)
        self.output_of_node = output_of_instance[self.trellis.instances]
        self.output_begun_at_node = output_of_instance[instance_begun_by_edge][self.trellis.edges]

        instance_begun_by_arc = instance_begun_by_edge[self.trellis.entered]
        is_word = [instance.word is not None for instance in instances]
        self.starts_word = np.array([*is_word, False])[instance_begun_by_arc]

        # Of homophones that tie, the last in the graph wins, as in HVite.
        last_homophone = {instance.spelling: instance.word for instance in instances}
        is_not_last = [instance.word != last_homophone[instance.spelling] for instance in instances]
        self.loses_ties = self.starts_word & np.array([*is_not_last, False])[instance_begun_by_arc]

    def with_model(self, model: Model) -> "Recogniser":
        """The same trellis with other parameters."""
        other = copy.copy(self)
        other.engine = Engine(model, self.engine.roles, self.engine.pieces)
        other.compensation = Compensation(model, self.engine.roles.hidden)
        return other

    def log_weights(self, weights: SearchWeights) -> np.ndarray:
        """[arcs] each arc's log weight, with the language model scaled and the word penalty added."""
        penalties = np.where(self.starts_word, weights.word_penalty, 0.0)
        penalties[self.loses_ties] -= TIE_BREAK
        return self.engine.log_weights(self.trellis, weights.lm_weight) + penalties

    def score(self, frames: Frames) -> tuple[np.ndarray, np.ndarray]:
        """The spans [utterances, 4] of a batch, as `spans_of` gives them, and its scores [pdfs, frames]."""
        graphs = np.zeros(len(frames.bounds) - 1, np.int64)  # All utterances have the one graph.
        active = self.engine.active_pdfs(self.trellis, graphs, frames)
        return spans_of(self.trellis, graphs, frames), self.compensation.scores(self.engine, frames, active)

    def words(self, path: Path) -> list[Segment]:
        """The words of a path, as they are printed."""
        segments = word_segments(path, self.trellis, partial(printed_by, self.engine.model))
        return [segment for segment in segments if segment.label]


class GraphDecoder:
    """The exact search: Viterbi beam search of a recogniser's trellis, under given weights."""

    def __init__(self, recogniser: Recogniser, weights: SearchWeights) -> None:
        self.recogniser = recogniser
        self.weights = weights
        self.model = recogniser.engine.model
        self.roles = recogniser.engine.roles
        self.compensation = recogniser.compensation
        self.log_weights = recogniser.log_weights(weights)
        self.graph = recogniser.engine.fanout(recogniser.trellis, self.log_weights)

    def with_model(self, model: Model) -> "GraphDecoder":
        return GraphDecoder(self.recogniser.with_model(model), self.weights)

    def rough_words(self, frames: Frames, utterances: np.ndarray) -> list[Words]:
        """The words of each best path, or none where no path reaches the graph's end."""
        sentences = []
        for path in self.paths(*self.recogniser.score(frames)):
            segments = word_segments(path, self.recogniser.trellis) if path.score > -math.inf else []
            sentences.append(tuple(segment.label for segment in segments))
        return sentences

    def paths(self, spans: np.ndarray, scores: np.ndarray) -> list[Path]:
        """The best path of each utterance, given what `Recogniser.score` returns."""
        return [search(self.graph, span, scores, self.weights.beam) for span in spans]

    def decode(self, frames: Frames, utterances: np.ndarray, extras: Extras) -> list[Decoded]:
        spans, scores = self.recogniser.score(frames)
        paths = self.paths(spans, scores)
        sentences = [self.recogniser.words(path) for path in paths]
        if extras.confidences:
            sentences = self._with_confidences(sentences, spans, scores)
        decoded = []
        for span, path, segments in zip(spans, paths, sentences, strict=True):
            alternatives = self._alternatives(span, scores, extras.nbest) if extras.nbest else []
            hypothesis = Hypothesis(
                words=tuple(segment.label for segment in segments),
                segments=tuple(segments),
                score=float(path.score),
                alternatives=tuple(alternatives),
            )
            decoded.append(Decoded(hypothesis, path.retried))
        return decoded

    def _with_confidences(
        self, sentences: Sequence[list[Segment]], spans: np.ndarray, scores: np.ndarray
    ) -> list[list[Segment]]:
        """Give each word its highest posterior over its frames. All scores are divided by the language-model weight."""
        recogniser = self.recogniser
        recognised = sorted({segment.label for segments in sentences for segment in segments})
        row_of_word = {word: row for row, word in enumerate(recognised, 1)}  # Row 0 collects everything else.
        row_of_output = [row_of_word.get(output, 0) for output in recogniser.outputs]
        row_of_node = np.array([*row_of_output, 0])[recogniser.output_of_node]

        scale = 1 / max(1.0, self.weights.lm_weight)
        posteriors = recogniser.engine.posteriors(
            recogniser.trellis, spans, scale * scores, scale * self.weights.beam, scale * self.log_weights, row_of_node
        )
        word_posteriors = posteriors.occupancy[len(scores) :]  # [rows, frames]

        def with_confidence(word: Segment, first_frame: int) -> Segment:
            during_word = word_posteriors[row_of_word[word.label], first_frame + word.start : first_frame + word.end]
            return replace(word, confidence=min(1.0, float(during_word.max())))

        return [
            [with_confidence(word, first_frame) for word in segments]
            for segments, first_frame in zip(sentences, spans[:, 0], strict=True)
        ]

    def _alternatives(self, span: np.ndarray, scores: np.ndarray, count: int) -> list[tuple[tuple[str, ...], float]]:
        """Up to `count` different sentences of one utterance with their scores, best first."""
        from dbnasr.kernels.nbest import best_sequences

        labels = self.recogniser.output_begun_at_node
        for widening in WIDENINGS:
            beam = self.weights.beam * widening
            totals, histories, history_tree = best_sequences(self.graph, labels, span, scores, beam, count)
            if totals[0] > -math.inf:
                break
        alternatives = []
        for total, history in zip(totals[totals > -math.inf], histories, strict=False):
            backwards = []
            while history:
                history, output = history_tree[history]
                backwards.append(self.recogniser.outputs[output])
            alternatives.append((tuple(reversed(backwards)), float(total)))
        return alternatives
