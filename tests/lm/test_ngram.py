import itertools
import math
import random

import numpy as np
import pytest

from dbnasr.support.errors import UserError
from tests.lm.ngrams import ngram, random_tables, sentence_score

UNIGRAMS = {("<s>",): -math.inf, ("</s>",): -1.0, ("a",): -2.0, ("b",): -3.0}


@pytest.mark.parametrize("seed", range(30))
def test_back_off_is_exact_in_pruned_models(seed):
    order = 1 + seed % 5
    tables = random_tables(random.Random(seed), "abc", order, density=[0.05, 0.3, 0.8][seed % 3])
    model = ngram(*tables)
    assert model.order == order
    for words in itertools.chain.from_iterable(itertools.product("abc", repeat=length) for length in range(6)):
        assert abs(model.log_probability(words) - sentence_score(*tables, words)) < 1e-5


def test_only_histories_that_make_a_difference_have_states():
    model = ngram(UNIGRAMS | {("a", "b"): -1.0, ("b", "a"): -1.0, ("a", "b", "a"): -0.5}, {("<s>",): -1.0})
    assert len(model.automaton.shorter) == 5  # The empty one, <s>, a, b, and a b.
    assert model.automaton.words[:4].tolist() == [0, 1, 2, 3]
    assert (model.start, model.end) == (1, 1)


def test_words_that_the_model_lacks_share_its_unknown_word(caplog):
    numbers, offsets = ngram(UNIGRAMS | {("<unk>",): -4.0}, {}).match(["b", "x", "SENT-END", "y", "a"])
    assert (numbers.tolist(), numbers.dtype, offsets.dtype) == ([3, 4, -1, 4, 2], np.int32, np.float32)
    assert offsets == pytest.approx([0, -math.log(2), 0, -math.log(2), 0])
    assert "share the probability of <unk> (x, y)" in caplog.text


def test_without_an_unknown_word_they_cannot_be_recognised(caplog):
    model = ngram(UNIGRAMS, {})
    assert model.match(["a", "B", "z"])[0].tolist() == [2, -1, -1]
    (message,) = caplog.messages
    assert all(part in message for part in ("cannot be recognised (B, z)", "left out (b)", "letter case"))
    assert model.log_probability(["z"]) == -math.inf
    with pytest.raises(UserError, match="letter case"):
        model.match(["A", "B"])


def test_the_digest_follows_the_probabilities():
    assert ngram(UNIGRAMS, {}).digest == ngram(UNIGRAMS, {}).digest != ngram(UNIGRAMS | {("a",): -2.5}, {}).digest


def test_in_an_open_vocabulary_they_are_no_likelier_than_a_rare_word():
    listed = {(f"w{number}",): math.log(0.98 / 2000) for number in range(2000)}
    offsets = ngram(listed | {("<unk>",): math.log(0.02)}, {}).match(["w0", "x"])[1]
    assert offsets.tolist() == pytest.approx([0, -math.log(2001)])
