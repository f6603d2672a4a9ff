"""The search in lanes against the single search, which test_decode.py sets against enumeration."""

import math

import numpy as np
import pytest

from dbnasr.decoding import several_weights
from dbnasr.decoding.decode import decoder_for
from dbnasr.decoding.graph_decoder import GraphDecoder
from dbnasr.decoding.settings import SearchWeights, Settings
from dbnasr.engine.frames import load_frames
from dbnasr.kernels import viterbi_lanes
from tests.decoding.test_decode import TOPOLOGIES, grammar, random_model

LENGTHS = (7, 40, 1, 90, 23)  # No word fits one frame.


def both_searches(topology, language, beams):
    case = random_model(topology, LENGTHS)
    recogniser = decoder_for(case.model, case.features, grammar(language)[0], Settings(), ()).recogniser
    frames = load_frames(case.model, recogniser.engine.roles, case.features, np.arange(len(LENGTHS)))
    spans, scores = recogniser.score(frames)
    random = np.random.default_rng(0)
    decoders = [
        GraphDecoder(recogniser, SearchWeights(beam, random.uniform(0, 4), random.uniform(-6, 6))) for beam in beams
    ]
    singly = [
        [tuple(word.label for word in recogniser.words(path)) for path in decoder.paths(spans, scores)]
        for decoder in decoders
    ]
    return singly, lambda: several_weights.words_of_each(decoders, spans, scores)


@pytest.mark.parametrize("language", ["isolated", "loop", "bigram"])
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_each_lane_has_the_words_of_a_search_with_its_weights_and_beam(topology, language):
    singly, in_lanes = both_searches(topology, language, [math.inf, 30, 6, 2] * 5)
    assert in_lanes() == singly


def test_only_an_utterance_without_a_path_is_searched_singly(monkeypatch):
    singly, in_lanes = both_searches("chains and a context", "loop", [math.inf] * 6)
    lengths = []
    search = several_weights.search

    def counted(graph, span, *rest):
        lengths.append(span[1] - span[0])
        return search(graph, span, *rest)

    monkeypatch.setattr(several_weights, "search", counted)
    in_lanes()
    assert lengths == [1] * 6
    assert len(set(map(tuple, singly))) > 1


def test_an_utterance_with_too_many_word_starts_gets_the_same_words(monkeypatch):
    monkeypatch.setattr(viterbi_lanes, "MAX_RECORDS", 50)
    singly, in_lanes = both_searches("phones", "bigram", [math.inf] * 3)
    assert in_lanes() == singly
