"""MMI's denominator: all that might have been said in place of the transcript. It follows the task.

For single words it is the list of the words, and the acoustic scale applies to each word's likelihood as a whole. For
connected speech it is a bigram of the joint states in the training alignment, as in lattice-free MMI, and the scale
applies to each frame. Either takes any topology's scores.
"""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy  # It loads `scipy.sparse` only at first use, which keeps start-up short.

from dbnasr.engine.batches import Batch, Words
from dbnasr.engine.engine import BEAM, Engine, spans_of
from dbnasr.engine.frames import Frames
from dbnasr.graph.indexing import distinct
from dbnasr.graph.trellis import Trellis
from dbnasr.kernels.ergodic import ErgodicGraph, GroupedArcs, ergodic_posteriors
from dbnasr.model.variable import Ref

MAX_LISTED_WORDS = 100  # The list's cost grows with the words, and the bigram's does not.
NEGLIGIBLE_RIVAL = 1e-3  # a word's posterior, or what the right word's lacks of 1, that adds nothing to the gradient

SCALED_BEAM = 40.0  # of the numerator's forward-backward, in nats after the acoustic scale
MARGIN = 20  # frames by which the parts of a batch overlap in `kernels/ergodic.py`
LEAK = 1e-4  # the weight of starting afresh in the bigram, so that no frames are impossible


class Gradient(NamedTuple):
    """MMI on one batch."""

    objectives: np.ndarray  # [utterances]; NaN where no path fits the transcript
    difference: np.ndarray  # float32 [pdfs, frames] the numerator's occupancy less the denominator's


@dataclass(frozen=True)
class WordList:
    """The training words, each with its share of the transcripts as its prior."""

    log_priors: np.ndarray  # [words]
    trellis: Trellis  # with a graph for each word
    word_of_utterance: dict[int, int]  # by the index of each utterance that has a word
    scale: float
    boost: float  # nats by which every other word is favoured

    @staticmethod
    def words_of(transcripts: Collection[Words]) -> list[str]:
        """Those of the list; none unless the transcripts are single words of a small vocabulary."""
        words = sorted({word for sentence in transcripts for word in sentence})
        are_single = all(len(sentence) <= 1 for sentence in transcripts)
        return words if are_single and len(words) <= MAX_LISTED_WORDS else []

    @classmethod
    def of(cls, transcripts: dict[int, Words], trellis: Trellis, scale: float, boost: float) -> Self:
        """`trellis` has a graph for each of `words_of`."""
        numbers = {word: number for number, word in enumerate(cls.words_of(transcripts.values()))}
        word_of_utterance = {index: numbers[words[0]] for index, words in transcripts.items() if words}
        counts = Counter(word_of_utterance.values())
        log_priors = np.array([math.log(counts[number] / counts.total()) for number in numbers.values()])
        return cls(log_priors, trellis, word_of_utterance, scale, boost)

    def gradient(self, engine: Engine, batch: Batch, frames: Frames, scores: np.ndarray) -> Gradient:
        """`scores` are those of all pdfs. Every utterance is scored against every word."""
        words = np.array([self.word_of_utterance.get(index, -1) for index in batch.utterances.tolist()])
        is_right = words[:, None] == np.arange(len(self.log_priors))  # [utterances, words]
        spans = [spans_of(self.trellis, np.full(len(words), word), frames) for word in range(len(self.log_priors))]
        log_likelihoods = engine.posteriors(self.trellis, np.concatenate(spans), scores, BEAM).log_likelihoods
        log_likelihoods = log_likelihoods.reshape(len(spans), -1).T  # [utterances, words]
        joint = self.scale * log_likelihoods + self.log_priors + np.where(is_right, 0, self.boost)

        is_usable = np.isfinite(np.where(is_right, joint, -np.inf).max(axis=1))
        joint[~is_usable] = 0
        log_posteriors = joint - np.logaddexp.reduce(joint, axis=1, keepdims=True)
        # A word's occupancy counts with 1 in the numerator if it is right, and with its posterior in the denominator.
        weights = np.where(is_right, 1, 0) - np.exp(log_posteriors)
        weights[~is_usable] = 0

        difference = np.zeros(scores.shape, np.float32)
        for word_spans, word_weights in zip(spans, weights.T.astype(np.float32), strict=True):
            matters = np.abs(word_weights) > NEGLIGIBLE_RIVAL
            if matters.any():
                occupancy = engine.posteriors(self.trellis, word_spans[matters], scores, BEAM).occupancy
                occupancy *= np.repeat(word_weights, np.diff(frames.bounds))
                difference += occupancy
        return Gradient(np.where(is_usable, log_posteriors[np.arange(len(words)), words], np.nan), difference)


@dataclass(frozen=True)
class StateBigram:
    """An ergodic HMM of the joint states that the training alignment visits, with the steps that it takes.

    It weighs paths and not words, so the objective is known only up to a constant.
    """

    nodes: np.ndarray  # [states] a node of the pieces that has the state's values
    counts: "scipy.sparse.coo_array"  # [from, to]
    scale: float = 1.0
    boost: float = 0.0  # nats by which a frame is favoured in the states that the numerator does not give it
    weights: "scipy.sparse.csr_array | None" = None  # [from, to] once it is `scaled`

    @classmethod
    def count(cls, engine: Engine, steps: np.ndarray, counts: np.ndarray) -> Self:
        """From the counts of some steps [steps, 2] between nodes of the pieces."""
        values = {ref: column[steps.ravel()] for ref, column in engine.pieces.values.items()}
        _, state_of_end = distinct(values, steps.size)
        nodes = steps.ravel()[np.unique(state_of_end, return_index=True)[1]]
        pairs = scipy.sparse.coo_array((counts, tuple(state_of_end.reshape(-1, 2).T)), (len(nodes), len(nodes)))
        pairs.sum_duplicates()
        return cls(nodes, pairs)

    def scaled(self, engine: Engine, scale: float, boost: float) -> Self:
        """As in decoding, the acoustic scale applies to the model's own choices, such as to stay or to move on.

        It does not apply to the choice of the next unit, nor to that of a tied state, which the units to come decide.
        """
        inventory = engine.model.inventory
        values = {ref: column[self.nodes] for ref, column in engine.pieces.values.items()}
        chain = inventory.topology.first_chain
        state_counts = list(inventory.units[chain].values())
        units = np.repeat(np.arange(len(state_counts)), state_counts)[values[Ref(chain)]]
        untied_values = {ref: column for ref, column in values.items() if ref.name not in inventory.trees}
        _, untied_states = distinct(untied_values, len(self.nodes))

        sources, targets = self.counts.coords
        counts = self.counts.data
        # Steps from one state share a `choice` if they all leave its unit, or all reach the same untied state in it.
        model_choice = np.where(units[sources] == units[targets], 1 + untied_states[targets], 0)
        _, choices = distinct({"source": sources, "choice": model_choice}, len(sources))
        choice_counts = np.bincount(choices, counts)[choices]
        source_counts = np.bincount(sources, counts)[sources]
        weights = (choice_counts / source_counts) ** scale * counts / choice_counts
        matrix = scipy.sparse.csr_array((weights, (sources, targets)), self.counts.shape)
        return replace(self, scale=scale, boost=boost, weights=matrix)

    def gradient(self, engine: Engine, batch: Batch, frames: Frames, scores: np.ndarray) -> Gradient:
        """`scores` are those of all pdfs, and are overwritten."""
        scores *= np.float32(self.scale)
        trellis = batch.trellis(engine.pieces)
        spans = spans_of(trellis, batch.graphs, frames)
        numerator = engine.posteriors(trellis, spans, scores, SCALED_BEAM, self.scale * engine.log_weights(trellis))
        if self.boost:
            scores -= np.float32(self.boost / len(engine.terms)) * numerator.occupancy
        graph = ErgodicGraph(*self._arcs, LEAK, engine.state_pdfs[self.nodes])
        frame_scores, occupancy = ergodic_posteriors(graph, scores, frames.times == 0, MARGIN)
        score_before_frame = np.append(0, np.cumsum(frame_scores + self.boost))
        denominators = np.diff(score_before_frame[frames.bounds])  # [utterances]

        is_usable = np.isfinite(numerator.log_likelihoods)
        difference = np.subtract(numerator.occupancy, occupancy, out=occupancy)
        difference[:, np.repeat(~is_usable, np.diff(frames.bounds))] = 0
        return Gradient(np.where(is_usable, numerator.log_likelihoods - denominators, np.nan), difference)

    @cached_property
    def _arcs(self) -> tuple[GroupedArcs, GroupedArcs, np.ndarray]:
        """The incoming arcs, the outgoing ones, and each state's share of the frames."""
        assert self.weights is not None
        incoming, outgoing = (
            GroupedArcs(
                matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(np.float32)
            )
            for matrix in (self.weights.T.tocsr(), self.weights)
        )
        frames = 1 + self.counts.sum(axis=1)
        return incoming, outgoing, (frames / frames.sum()).astype(np.float32)

    def notes(self) -> dict[str, np.ndarray]:
        """For a checkpoint."""
        return {
            "bigram/nodes": self.nodes,
            "bigram/counts": self.counts.data,
            "bigram/steps": np.array(self.counts.coords),
        }

    @classmethod
    def from_notes(cls, notes: dict[str, np.ndarray]) -> Self | None:
        if "bigram/nodes" not in notes:
            return None
        nodes = notes["bigram/nodes"]
        counts = scipy.sparse.coo_array((notes["bigram/counts"], tuple(notes["bigram/steps"])), (len(nodes),) * 2)
        return cls(nodes, counts)


Denominator = WordList | StateBigram
