"""The default grammar of a model that was trained on single words."""

import numpy as np
import pytest

import dbnasr

SHAPES = {"rise": [0, 1, 2], "fall": [2, 1, 0], "dip": [1, -2, 1]}
VARIABLES = {
    "q": {"type": "chain", "unit": "word", "states": 3},
    "x": {"type": "gaussian", "stream": "x", "parents": ["q"]},
}


def spoken(sentences, deviation=0.3, seed=1):
    random = np.random.default_rng(seed)
    means = [np.repeat([level for word in words for level in SHAPES[word]], 8) for words in sentences]
    return dbnasr.Data({"x": [random.normal(mean, deviation) for mean in means]}, transcripts=sentences)


def heard(model, data, **options):
    return [list(hypothesis.words) for hypothesis in model.decode(data, **options)]


@pytest.fixture(scope="module")
def model():
    return dbnasr.train({"silence": "none", "variables": VARIABLES}, spoken([[word] for word in SHAPES] * 8, seed=0))


SINGLES = [[word] for word in SHAPES] * 10
STRINGS = [["rise", "dip"], ["fall", "dip", "rise", "fall"], ["dip"], ["rise", "rise", "dip"]]


@pytest.mark.parametrize("sentences", [STRINGS, STRINGS[:1]])
def test_strings_get_the_loops_result(model, sentences):
    data = spoken(sentences)
    assert model.decode(data) == model.decode(data, grammar="loop")
    assert heard(model, data) == sentences


def test_single_words_get_none_of_the_loops_insertions(model):
    data = spoken(SINGLES, deviation=0.45)
    extra_word = {"word_penalty": 8}
    assert max(map(len, heard(model, data, grammar="loop", **extra_word))) > 1
    assert model.decode(data, **extra_word) == model.decode(data, grammar="isolated", **extra_word)


def test_one_string_among_many_single_words_is_heard_whole(model):
    sentences = [*SINGLES * 4, STRINGS[1]]
    assert heard(model, spoken(sentences)) == sentences


def test_tune_and_infer_take_the_same_grammar(model):
    data = spoken(STRINGS)
    assert model.tune(data) == model.tune(data, grammar="loop")
    by_default, in_loop = (model.infer(data, "q", **options)[1] for options in ({}, {"grammar": "loop"}))
    assert (by_default.probabilities == in_loop.probabilities).all()
