import math
import random
from collections import Counter
from itertools import product

import numpy as np
import pytest

from dbnasr.lm import kneser_ney
from dbnasr.lm.estimation import perplexity
from dbnasr.lm.ngram import BOS, EOS
from tests.lm.ngrams import estimated


def zipf_text(seed, size, count):
    """Sentences in which each word prefers its own successors."""
    chance, weights, text = random.Random(seed), [1 / rank**1.5 for rank in range(1, size + 1)], []
    for _ in range(count):
        numbers = [0]
        for step in chance.choices(range(size), weights, k=chance.randrange(8)):
            numbers.append((numbers[-1] * 3 + step) % size if step % 2 else step)
        text.append([f"w{number}" for number in numbers[1:]])
    return text


def by_definition(text, order, words, fewest):
    """Chen and Goodman's equations on dictionaries. Returns p(gram[-1] | gram[:-1])."""
    marked = [(BOS, *sentence, EOS) for sentence in text]
    seen = Counter(s[at : at + n] for s in marked for n in range(1, order + 1) for at in range(len(s) - n + 1))
    preceded = Counter(gram[1:] for gram in seen)
    counts = {gram: preceded[gram] or count for gram, count in seen.items() if gram != (BOS,)}
    discounts = {}
    for length in range(1, order + 1):
        n = Counter(count for gram, count in counts.items() if len(gram) == length)
        discounts[length] = [0, 0.75, 0.75, 0.75]
        if min(n[1], n[2], n[3], n[4]) >= fewest:
            y = n[1] / (n[1] + 2 * n[2])
            discounts[length] = [0, 1 - 2 * y * n[2] / n[1], 2 - 3 * y * n[3] / n[2], 3 - 4 * y * n[4] / n[3]]

    def probability(gram):
        if not gram:
            return 1 / len(words)
        following = [counts.get((*gram[:-1], word), 0) for word in words]
        if not any(following):
            return probability(gram[1:])
        count, discount = counts.get(gram, 0), discounts[len(gram)]
        freed = sum(discount[min(other, 3)] for other in following)
        return (count - discount[min(count, 3)] + freed * probability(gram[1:])) / sum(following)

    return probability, discounts


def test_a_bigram_by_hand(tmp_path):
    # Distinct histories: a 2, b 1, c 1, </s> 4. Four of five words are seen, so 4 × 0.75 / 8 is shared among five.
    model = estimated(tmp_path, [["a", "b"], ["a", "b", "a"], ["c"], []], lexicon="abcd")
    assert math.exp(model.word_scores([["a", "b"]])[1]) == pytest.approx(1.25 / 3 + 0.5 * (0.25 / 8 + 0.075), 1e-5)
    assert math.exp(model.word_scores([["a", "d"]])[1]) == pytest.approx(0.5 * 0.075, 1e-5)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_the_estimate_is_chen_and_goodman_s(tmp_path, monkeypatch, order):
    monkeypatch.setattr(kneser_ney, "FEWEST_TO_ESTIMATE", 20)
    text, words = zipf_text(0, 60, 2000), [f"w{number}" for number in range(62)]
    probability, discounts = by_definition(text, order, [*words, EOS], 20)
    assert order == 1 or discounts[2][3] > 1 > discounts[2][1]
    model = estimated(tmp_path, text, order, lexicon=words)
    for sentence in [*text[:20], *zipf_text(1, 62, 40)]:
        marked = (BOS, *sentence, EOS)
        expected = [probability(marked[max(0, end - order) : end]) for end in range(2, len(marked) + 1)]
        assert np.exp(model.word_scores([sentence])) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("prune", [0, 1e-4, 1e-3, 1])
def test_every_history_sums_to_one(tmp_path, prune):
    model, words = estimated(tmp_path, zipf_text(0, 5, 500), 4, prune), [f"w{number}" for number in range(5)]
    for history in (history for length in range(4) for history in product(words, repeat=length)):
        scores = [model.word_scores([[*history, word]])[-2] for word in words] + [model.word_scores([history])[-1]]
        assert np.exp(scores).sum() == pytest.approx(1, abs=1e-4)


def test_pruning_drops_what_matters_least(tmp_path):
    text, held_out = zipf_text(0, 60, 2000), zipf_text(1, 60, 500)
    whole, pruned, unigram = (estimated(tmp_path, text, 3, prune) for prune in (0, 2e-4, 1))
    assert unigram.order == 1 and len(pruned.automaton.words) < len(whole.automaton.words) / 3
    best, found, worst = (perplexity(model, held_out).perplexity for model in (whole, pruned, unigram))
    assert found - best < 0.15 * (worst - best)


def test_an_order_longer_than_every_sentence(tmp_path):
    assert estimated(tmp_path, [["a"], ["b"]], 6).order == 3
