import random
from itertools import pairwise, product

import pytest

from dbnasr.lm.bigram import bigram_graph
from dbnasr.support.errors import UserError
from tests.lm.ngrams import estimated
from tests.lm.paths import sentences

TEXT = [["a", "b"], ["a", "b", "a"], ["c"], []]


def test_best_paths_have_the_models_probabilities(tmp_path):
    model = estimated(tmp_path, TEXT, lexicon="abcd")
    expected = {words: model.log_probability(words) for length in range(4) for words in product("abcd", repeat=length)}
    assert sentences(bigram_graph(model, list("abcd")), 3) == pytest.approx(expected)


def test_the_graph_grows_with_the_listed_pairs(tmp_path):
    words, choose = [f"w{number}" for number in range(500)], random.Random(0).choices
    text = [choose(words, k=8) for _ in range(100)]
    pairs = {pair for sentence in text for pair in pairwise(["<s>", *sentence, "</s>"])}
    graph = bigram_graph(estimated(tmp_path, text, lexicon=words), words)
    assert (len(graph.words), len(graph.arcs)) == (503, len(pairs) + 2 * 501)


def test_unshared_words_get_one_warning(tmp_path, caplog):
    model = estimated(tmp_path, TEXT)
    caplog.clear()
    assert set(bigram_graph(model, ["a", "B", "z"]).words) == {None, "a"}
    (message,) = caplog.messages
    assert all(part in message for part in ("cannot be recognised (B, z)", "(b, c)", "letter case"))
    with pytest.raises(UserError, match="letter case"):
        bigram_graph(model, list("ABC"))
