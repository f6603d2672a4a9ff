"""Recognition against a search through every sentence."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dbnasr.alignment.posteriors import infer
from dbnasr.data.words.lexicon import Lexicon
from dbnasr.decoding.decode import recognise
from dbnasr.decoding.settings import Settings
from dbnasr.lm.bigram import bigram_graph
from dbnasr.lm.word_graph import WordGraph, isolated, loop
from dbnasr.support.errors import UserError
from tests.lm.ngrams import ngram
from tests.oracle.bridge import LEXICON, chain, discrete, gaussian, noise_case
from tests.oracle.lattice import Lattice

FRAMES, WORDS = 7, list(LEXICON)  # No word has fewer than two states, so three fit at most.
TOPOLOGIES = {
    "phones": {"silence": {"states": 2}, "variables": {"q": chain("phone", 2), "x": gaussian("x", "q", mixtures=2)}},
    "end models": {
        "silence": {"ends": "required", "own_ends": True, "states": 1},
        "variables": {"q": chain("word", 2), "x": gaussian("x", "q")},
    },
    "chains and a context": {
        "silence": "none",
        "variables": {
            "q": chain("word", 2),
            "r": chain("word", 2, "q"),
            "h": discrete(None, 2, "h(-1)"),
            "x": gaussian("x", "q", "h"),
            "y": gaussian("y", "r"),
        },
    },
}
UNIGRAMS = {"ab": 0.2, "b": 0.3, "c": 0.1, "</s>": 0.4}
BACKOFFS = {"<s>": 0.5, "ab": 0.25, "b": 0.8}
PAIRS = {("<s>", "c"): 0.55, ("ab", "b"): 0.6, ("ab", "</s>"): 0.325, ("b", "b"): 0.44}


def logs(table):
    return {key: math.log(value) for key, value in table.items()}


def grammar(name):
    """A word graph, and the log-probability of each of its sentences that could fit."""
    sentences = [words for count in range(4) for words in itertools.product(WORDS, repeat=count)]
    if name == "isolated":
        return isolated(WORDS), dict.fromkeys(sentences[1:4], 0)
    if name == "loop":
        return loop(WORDS), dict.fromkeys(sentences[1:], 0)
    chances = {
        words: math.prod(
            PAIRS.get((old, new), BACKOFFS.get(old, 1) * UNIGRAMS[new])
            for old, new in itertools.pairwise(["<s>", *words, "</s>"])
        )
        for words in sentences
    }
    unigrams, backoffs = ({(word,): value for word, value in logs(table).items()} for table in (UNIGRAMS, BACKOFFS))
    return bigram_graph(ngram({("<s>",): -math.inf} | unigrams | logs(PAIRS), backoffs), WORDS), logs(chances)


def random_model(name, lengths=(FRAMES,)):
    return noise_case(TOPOLOGIES[name], [("ab", "b", "c")] * len(lengths), lengths, {"x": 2, "y": 1}, seed=3)


def spoken(hypothesis):
    return hypothesis.words


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("kind", ["isolated", "loop", "bigram"])
def test_the_best_sentences_and_their_scores(topology, kind):
    case, (graph, sentences) = random_model(topology), grammar(kind)
    scores = {
        words: Lattice(case.network, {words: 1.5 * weight + 0.7 * len(words)}, case.utterances[0]).best()
        for words, weight in sentences.items()
    }
    ranked = sorted((words for words in scores if scores[words] > -math.inf), key=scores.get, reverse=True)[:12]
    (found,) = recognise(case.model, case.features, graph, Settings(1e4, 1.5, 0.7), nbest=12).values()
    assert spoken(found) == ranked[0]
    assert found.score == pytest.approx(scores[ranked[0]], abs=3e-4)
    assert [words for words, _ in found.alternatives] == ranked
    assert_allclose([score for _, score in found.alternatives], [scores[words] for words in ranked], atol=3e-4)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_a_confidence_is_the_words_highest_posterior_over_its_frames(topology):
    case, (graph, sentences) = random_model(topology, (4, FRAMES)), grammar("loop")
    found = recognise(case.model, case.features, graph, Settings(1e4, 2, 3), confidences=True)["u00001"]
    lattice = Lattice(case.network, {words: 3.0 * len(words) for words in sentences}, case.utterances[1], scale=0.5)
    posteriors = {word: np.zeros(FRAMES) for word in [*WORDS, None]}
    for time, place, _, share in lattice.shares:
        posteriors[place.ahead[0].word][time] += share
    assert min(word.confidence for word in found.segments) < 0.9
    for word in found.segments:
        assert word.confidence == pytest.approx(posteriors[word.label][word.start : word.end].max(), abs=1e-4)


def test_posteriors_under_a_loop_take_its_words_as_equally_likely():
    case, (graph, sentences) = random_model("chains and a context"), grammar("loop")
    lattice = Lattice(case.network, {words: -1.1 * len(words) for words in sentences}, case.utterances[0])  # log 3
    for name in "h", "r":
        (found,) = infer(case.model, case.features, name, graph).values()
        assert_allclose(found.probabilities, lattice.posterior(name), atol=1e-3)


def test_a_word_may_lead_straight_back_to_itself():
    case, graph = random_model("phones"), WordGraph([None, None, "c"], [(0, 2, 0.0), (2, 2, -0.5), (2, 1, -1.0)])
    lattice = Lattice(case.network, {("c",) * count: 4.5 * count - 0.5 for count in (1, 2, 3)}, case.utterances[0])
    (found,) = recognise(case.model, case.features, graph, Settings(1e4, 1, 5)).values()
    assert found.score == pytest.approx(lattice.best(), abs=3e-4)
    assert spoken(found) == ("c", "c", "c")


def test_another_lexicon_brings_new_words_and_their_outputs():
    case = random_model("phones")
    model = case.model.with_lexicon(Lexicon({"cab": [("c", "a", "b")], "um": [("a",)]}, {"cab": "taxi", "um": ""}))
    (found,) = recognise(model, case.features, isolated(["cab"])).values()
    assert spoken(found) == ("taxi",)
    (found,) = recognise(model, case.features, isolated(["um"]), confidences=True, nbest=2).values()
    assert (found.words, [words for words, _ in found.alternatives]) == ((), [()])


def test_a_beam_that_loses_every_path_is_widened(caplog):
    caplog.set_level("INFO", "dbnasr")
    case = random_model("end models")
    means = case.model.distributions["x"].means.copy()
    means[-1] += 20  # The silence at the end fits no frame.
    case = case.with_arrays("x", means=means)
    narrow, wide = (recognise(case.model, case.features, isolated(["c"]), Settings(beam)) for beam in (1, 1e6))
    assert caplog.text.count("The beam lost every path of 1 utterance") == 1
    assert -math.inf < narrow["u00000"].score <= wide["u00000"].score


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_utterances_that_are_too_short_are_named_and_spoil_no_other(topology, caplog):
    case = random_model(topology, (0, 1, FRAMES, 0))
    options = {"confidences": True, "nbest": 2}
    found = recognise(case.model, case.features, loop(WORDS), **options)
    assert [hypothesis.score > -math.inf for hypothesis in found.values()] == [False, False, True, False]
    assert "3 utterance(s) have too few frames" in caplog.text
    (alone,) = recognise(case.model, case.only(2).features, loop(WORDS), **options).values()
    assert (spoken(alone), alone.score) == (spoken(found["u00002"]), pytest.approx(found["u00002"].score))
    posteriors = infer(case.model, case.features, "q", loop(WORDS))
    assert np.isnan(posteriors["u00001"].probabilities).all()
    assert_allclose(posteriors["u00002"].probabilities.sum(axis=1), 1, atol=1e-5)
    assert case.only(0).expect().log_likelihoods.tolist() == [-math.inf]
    empty = replace(case, utterances=case.utterances[:1] * 4)
    assert not any(item.words for item in recognise(case.model, empty.features, loop(WORDS), **options).values())


@pytest.mark.parametrize("topology", ["phones", "chains and a context"])
def test_a_graph_without_words_is_refused(topology):
    case = noise_case(TOPOLOGIES[topology], [("ab", "b", "c")], [FRAMES], {"x": 1, "y": 1})
    with pytest.raises(UserError, match="no word to recognise"):
        recognise(case.model, case.features, isolated([]))
