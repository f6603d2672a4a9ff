"""The first pass and its lattices, against the enumeration of every sentence."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from dbnasr.alignment.posteriors import infer
from dbnasr.decoding.decode import decode, recognise
from dbnasr.decoding.decoder import Extras
from dbnasr.decoding.language import Lattices, Vocabulary, any_words
from dbnasr.decoding.settings import Settings, resolve
from dbnasr.lm.word_graph import loop, sequence
from dbnasr.model.overrides import with_overrides
from dbnasr.model.tree import LEFT, PLACE, RIGHT, Tree
from dbnasr.model.usage import PronunciationCounts
from dbnasr.support.errors import UserError
from dbnasr.training.start import restarted
from tests.lm.ngrams import ngram
from tests.oracle.bridge import _random, chain, discrete, gaussian, noise_case
from tests.oracle.lattice import Lattice

LEXICON = {"ab": [("a", "b")], "abc": [("a", "b", "c"), ("a", "c")], "b": [("b",)], "ca": [("c", "a")], "bee": [("b",)]}
WORDS, FRAMES = list(LEXICON), 4
EXACT = Settings(math.inf, 1.5, -0.3)
SILENCE = {"states": 1}
TOPOLOGIES = {
    "hmm": {"silence": SILENCE, "variables": {"q": chain("phone", 1), "x": gaussian("x", "q")}},
    "hidden": {
        "silence": SILENCE | {"own_ends": True},
        "variables": {
            "q": chain("phone", 1, "d"),
            "d": discrete(None, 2, "d(-1)"),
            "x": gaussian("x", "q", "d", "q(-1)"),
        },
    },
    "two chains": {
        "silence": "none",
        "meet": "unit",
        "variables": {"q": chain("phone", 1), "r": chain("phone", {"a": 2, "rest": 1}), "x": gaussian("x", "q", "r")},
    },
    "words": {
        "silence": SILENCE,
        "variables": {"q": chain("word", 1), "r": chain("phone", 1), "x": gaussian("x", "q", "r")},
    },
}


def random_ngram(order, random, words=WORDS):
    """Sparse, with back-off weights of either sign; and the textbook's recursion for a sentence's probability."""
    scores = {(word,): -random.exponential() for word in [*words, "</s>"]} | {("<s>",): -math.inf}
    for length in range(2, order + 1):
        for gram in itertools.product(["<s>", *words], *[words] * (length - 2), [*words, "</s>"]):
            if gram[:-1] in scores and random.random() < 0.4:
                scores[gram] = -2 * random.exponential()
    backoffs = {gram: random.normal(-0.3, 0.6) for gram in scores if len(gram) < order and random.random() < 0.7}

    def word_score(gram):
        return scores[gram] if gram in scores else backoffs.get(gram[:-1], 0) + word_score(gram[1:])

    def sentence_score(said):
        padded = ("<s>", *(word if word in words else "<unk>" for word in said), "</s>")
        return sum(word_score(padded[max(0, end - order) : end]) for end in range(2, len(padded) + 1))

    return ngram(scores, backoffs), sentence_score


def sentences(case):
    shortest = {word: min(map(len, LEXICON[word])) for word in WORDS}
    every = (said for length in range(FRAMES + 1) for said in itertools.product(WORDS, repeat=length))
    return [said for said in every if sum(map(shortest.get, said)) <= FRAMES]


def made(name, seed):
    case = noise_case(TOPOLOGIES[name], [tuple(WORDS)], [60], {"x": 2}, seed, lexicon=LEXICON)
    return replace(case, utterances=[{"x": case.utterances[0]["x"][:FRAMES]}])


def with_tree(seed, own_pause):
    """Each state is split by its left neighbour, then its right one or its place. Pauses and variants are counted."""
    variables = {"q": chain("phone", 1), "t": {"type": "tree", "of": "q"}, "x": gaussian("x", "t")}
    topology = {"silence": SILENCE | {"own_pause": own_pause}, "variables": variables}
    case, random = (
        noise_case(topology, [tuple(WORDS)], [60], {"x": 2}, seed, lexicon=LEXICON),
        np.random.default_rng(seed),
    )
    states = case.model.inventory.size("q")
    leaves = iter(range(states - 3, 100))
    branches = [
        (3 * state + 1, 3 * state + 2) if not at else (~next(leaves), ~next(leaves))
        for state in range(3)
        for at in range(3)
    ]
    tree = Tree(
        np.array([0, 3, 6, *~np.arange(states - 3)]),
        np.tile([LEFT, RIGHT, PLACE], 3),
        random.random((9, 6)) < 0.5,
        np.array(branches),
    )
    usage = PronunciationCounts({"abc": {"a c": 3}}, {"ab": (3, 4), "b": (0, 9)}, 0.3)
    model = replace(case.model, inventory=replace(case.model.inventory, grown={"t": tree}), usage=usage)
    model = restarted(model, case.roles, case.features, ["t"])
    model = replace(model, distributions={name: _random(item, random) for name, item in model.distributions.items()})
    return replace(case, model=model, utterances=[{"x": case.utterances[0]["x"][:FRAMES]}])


def first_pass(case, language, settings=EXACT, **extras):
    return decode(case.model, case.features, language, settings, (), False, Extras(**extras), None)["u00000"]


@pytest.mark.parametrize(
    ("name", "order", "seed"), [(name, 3 + at % 2, at) for at, name in enumerate([*TOPOLOGIES] * 2)]
)
def test_the_best_sentences_are_those_of_enumeration(name, order, seed):
    case, (model, language_score) = made(name, seed), random_ngram(order, np.random.default_rng(seed))
    scores = {
        said: Lattice(case.network, {said: 1.5 * language_score(said) - 0.3 * len(said)}, case.utterances[0]).best()
        for said in sentences(case)
    }
    found = first_pass(case, Vocabulary(WORDS, model), nbest=3).hypothesis
    assert found.words == max(scores, key=scores.get)
    assert found.score == pytest.approx(max(scores.values()), abs=1e-3)
    assert [score for _, score in found.alternatives] == pytest.approx(
        [scores[said] for said, _ in found.alternatives], abs=1e-3
    )
    assert len({said for said, _ in found.alternatives}) == 3


@pytest.mark.parametrize("name", ["hmm", "hidden", "two chains"])
def test_acoustic_look_ahead_is_no_part_of_a_score(name, monkeypatch):
    case = made(name, 0)
    language = Vocabulary(WORDS, random_ngram(3, np.random.default_rng(0))[0])
    exact = first_pass(case, language).hypothesis
    monkeypatch.setattr("dbnasr.decoding.lattice_search.SMALL_VOCABULARY", 0)
    pruned = first_pass(case, language, Settings(500, EXACT.lm_weight, EXACT.word_penalty)).hypothesis
    assert (pruned.words, pruned.score) == (exact.words, pytest.approx(exact.score, abs=1e-4))


@pytest.mark.parametrize("seed", range(4))
def test_contexts_pauses_and_unknown_words_score_as_in_each_sentences_own_graph(seed):
    case = with_tree(seed, own_pause=seed % 2 == 1)
    model, language_score = random_ngram(3, np.random.default_rng(seed), ["ab", "abc", "b", "<unk>"])
    scores = {}
    for said in sentences(case):
        own = recognise(case.model, case.features, sequence(said), EXACT)["u00000"].score if said else -math.inf
        scores[said] = own + 1.5 * (language_score(said) - math.log(2) * sum(word in ("ca", "bee") for word in said))
    found = first_pass(case, Vocabulary(WORDS, model), nbest=20).hypothesis
    said, score = next(own for own in found.alternatives if own[0])
    assert score == pytest.approx(max(scores.values()), abs=1e-3) == scores[said]


@pytest.mark.parametrize("seed", range(3))
def test_without_an_ngram_it_finds_what_the_exact_search_does(seed):
    case = noise_case(TOPOLOGIES["hidden"], [tuple(WORDS)], [80], {"x": 2}, seed, lexicon=LEXICON)
    words = WORDS[:-1]
    exact = recognise(case.model, case.features, loop(words), EXACT)["u00000"]
    for language in Vocabulary(words, None), loop(words):
        found = first_pass(case, language, lattices=True).hypothesis
        assert found.segments == exact.segments
        assert found.score == pytest.approx(exact.score, abs=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_rescoring_gives_the_same_words_or_with_another_ngram_the_best_of_the_lattices(seed):
    case, random = with_tree(seed, False), np.random.default_rng(seed)
    case = replace(case, utterances=[{"x": random.normal(1, 2, (9, 2)).astype(np.float32)}])
    (first, _), (second, language_score) = random_ngram(3, random), random_ngram(4, random)
    found = first_pass(case, Vocabulary(WORDS, first), Settings(20, 1.5, -0.3), lattices=True)
    for model in None, first:
        again = first_pass(case, Lattices({"u00000": found.lattice}, model)).hypothesis
        assert again.words == found.hypothesis.words
        assert again.score == pytest.approx(found.hypothesis.score, abs=1e-2)
    held = [said for said, _ in found.lattice.sentences(found.lattice.acoustic, 10_000, lambda entry: entry.word)]
    assert len(held) > 3
    scores = {
        said: first_pass(case, sequence(said), lattices=True).hypothesis.score + 1.5 * language_score(said)
        for said in held
    }
    again = first_pass(case, Lattices({"u00000": found.lattice}, second)).hypothesis
    assert again.score == pytest.approx(max(scores.values()), abs=1e-2)


def test_rescoring_shares_the_unknown_words_probability_as_the_first_pass_does():
    case, (model, _) = made("hmm", 0), random_ngram(2, np.random.default_rng(0), ["abc", "<unk>"])
    settings = Settings(50, 1.5, 10)
    found = first_pass(case, Vocabulary(WORDS, model), settings, lattices=True)
    again = first_pass(case, Lattices({"u00000": found.lattice}, model), settings).hypothesis
    assert again.words and again.score == pytest.approx(found.hypothesis.score, abs=1e-2)


def test_confidences_are_taken_at_the_language_models_scale():
    """Two words sound the same, so their n-gram probabilities alone tell them apart, whatever the weight."""
    grams = {("<s>",): -math.inf, ("b",): math.log(0.3), ("bee",): math.log(0.1), ("</s>",): math.log(0.6)}
    case = made("two chains", 0)
    case = replace(case, utterances=[{"x": case.utterances[0]["x"][:1]}])
    for weight in 1, 4:
        found = first_pass(case, Vocabulary(["b", "bee"], ngram(grams, {})), Settings(50, weight, 0), confidences=True)
        assert [(word.label, word.confidence) for word in found.hypothesis.segments] == [("b", pytest.approx(0.75))]


def test_only_a_large_vocabulary_under_a_tree_gets_a_heavier_language_model():
    many = Vocabulary([f"w{number}" for number in range(2000)], random_ngram(3, np.random.default_rng(0))[0])
    heavy = ["variables.x.weight=19.5"]  # for 39 columns
    tied, plain = (with_overrides(case.model, heavy) for case in (with_tree(0, False), made("hmm", 0)))
    roles = made("hmm", 0).roles
    assert resolve(Settings(), tied, roles, many)[1:] == (15, -7.5, 1400)
    assert resolve(Settings(), plain, roles, many)[1:] == (10, 0, 1400)
    assert resolve(Settings(), tied, roles, replace(many, words=WORDS))[:3] == resolve(Settings(), tied, roles)[:3]


@pytest.mark.parametrize("small_vocabulary", [1000, 2])
def test_chains_that_meet_at_the_ends_of_words_keep_a_trigram_at_any_size(small_vocabulary, monkeypatch):
    monkeypatch.setattr("dbnasr.decoding.language.SMALL_VOCABULARY", small_vocabulary)
    case = noise_case(TOPOLOGIES["words"], [tuple(WORDS)], [FRAMES], {"x": 1}, lexicon=LEXICON)
    trigram, _ = random_ngram(3, np.random.default_rng(0))
    task = any_words(case.model, WORDS, trigram)
    assert task == Vocabulary(WORDS, trigram)
    with pytest.raises(UserError, match="3-gram"):
        infer(case.model, case.features, "q", task)
