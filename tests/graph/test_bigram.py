import math
import random
from itertools import pairwise, product

import pytest

from dbnasr.graph.bigram import BOS, EOS, Bigram, bigram_graph, estimate_bigram
from dbnasr.support.errors import UserError
from tests.formats.paths import sentences
from tests.graph.ngrams import ngram

TEXT = [["a", "b"], ["a", "b", "a"], ["c"], []]


def compiled(model):
    return ngram(
        {(word,): score for word, score in model.unigrams.items()} | model.pairs,
        {(word,): score for word, score in model.backoffs.items()},
    )


def test_kneser_ney_by_hand():
    # Distinct histories: a 2, b 1, c 1, </s> 4. Four of five words are seen, so 4 × 0.75 / 8 is shared among five.
    model = estimate_bigram(TEXT, "abcd")
    assert math.exp(model.unigrams["d"]) == pytest.approx(0.075)
    assert math.exp(model.log_probability("a", "b")) == pytest.approx(1.25 / 3 + 0.5 * (0.25 / 8 + 0.075))
    assert math.exp(model.log_probability("a", "d")) == pytest.approx(0.5 * 0.075)


def test_every_history_sums_to_one():
    model = estimate_bigram(TEXT, "abcd")
    for history in [BOS, *"abcd"]:
        assert sum(math.exp(model.log_probability(history, word)) for word in [*"abcd", EOS]) == pytest.approx(1)


def test_perplexity_of_a_uniform_model_is_its_size():
    assert Bigram(dict.fromkeys([*"abc", EOS], -math.log(4))).perplexity(TEXT) == pytest.approx(4)


def test_markers_in_the_text_or_the_lexicon_are_not_words():
    assert estimate_bigram([[BOS, *words, EOS] for words in TEXT], [*"abc", "!ENTER"]) == estimate_bigram(TEXT)


def test_best_paths_have_the_models_probabilities():
    model = estimate_bigram(TEXT, "abcd")
    every = [words for length in range(4) for words in product("abcd", repeat=length)]
    expected = {words: sum(model.log_probability(*pair) for pair in pairwise([BOS, *words, EOS])) for words in every}
    assert sentences(bigram_graph(compiled(model), list("abcd")), 3) == pytest.approx(expected)


def test_the_graph_grows_with_the_listed_pairs():
    words, choose = [f"w{number}" for number in range(500)], random.Random(0).choices
    model = estimate_bigram([choose(words, k=8) for _ in range(100)], words)
    graph = bigram_graph(compiled(model), words)
    assert (len(graph.words), len(graph.arcs)) == (503, len(model.pairs) + 2 * 501)


def test_unshared_words_get_one_warning(caplog):
    graph = bigram_graph(compiled(estimate_bigram(TEXT)), ["a", "B", "z"])
    assert set(graph.words) == {None, "a"}
    (message,) = caplog.messages
    assert all(part in message for part in ("cannot be recognised (B, z)", "(b, c)", "letter case"))


def test_refusals():
    with pytest.raises(UserError, match="letter case"):
        bigram_graph(compiled(estimate_bigram(TEXT)), list("ABC"))
    with pytest.raises(UserError, match="no words"):
        estimate_bigram([[], []])
