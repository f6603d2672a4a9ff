"""The exact search under several settings of the weights at once, as tuning needs it."""

from collections.abc import Sequence

import numpy as np

from dbnasr.decoding.graph_decoder import GraphDecoder
from dbnasr.decoding.paths import search
from dbnasr.engine.batches import Words
from dbnasr.kernels.lanes import LANES, aligned_zeros
from dbnasr.kernels.viterbi_lanes import WordRecords, best_labels


def words_of_each(decoders: Sequence[GraphDecoder], spans: np.ndarray, scores: np.ndarray) -> list[list[Words]]:
    """[decoders][utterances] the best words. The decoders share a recogniser, whose `score` gave the arguments."""
    sentences = []
    for first in range(0, len(decoders), LANES):
        sentences += _side_by_side(decoders[first : first + LANES], spans, scores)
    return sentences


def _side_by_side(decoders: Sequence[GraphDecoder], spans: np.ndarray, scores: np.ndarray) -> list[list[Words]]:
    recogniser = decoders[0].recogniser
    by_lane = [*decoders, *[decoders[-1]] * (LANES - len(decoders))]
    weights = aligned_zeros(len(decoders[0].graph.weights))
    np.stack([decoder.graph.weights for decoder in by_lane], axis=1, out=weights)
    beams = np.array([decoder.weights.beam for decoder in by_lane], np.float32)
    records = WordRecords.empty()

    sentences: list[list[Words]] = [[] for _ in decoders]
    for span in spans:
        frame_scores = np.ascontiguousarray(scores[:, span[0] : span[1]].T)
        paths = best_labels(decoders[0].graph, weights, beams, recogniser.output_begun_at_node, frame_scores, records)
        for lane, decoder in enumerate(decoders):
            labels = paths[lane]
            if labels is None:  # The single search widens its beam, and takes an utterance of any length.
                path = search(decoder.graph, span, scores, decoder.weights.beam)
                words = [word.label for word in recogniser.words(path)]
            else:
                words = [recogniser.outputs[label] for label in labels]
            sentences[lane].append(tuple(words))
    return sentences
