"""Recognition in a word loop under cross-word contexts, against a search through every sentence."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dbnasr.alignment.posteriors import infer
from dbnasr.decoding.decode import recognise
from dbnasr.decoding.settings import Settings
from dbnasr.lm.word_graph import loop
from dbnasr.model.usage import AlignedWord, PronunciationCounts
from tests.oracle.bridge import LEXICON, chain, function, gaussian, noise_case
from tests.oracle.lattice import Lattice

FRAMES = 7  # No word has fewer than two states, so three fit at most.
SENTENCES = [words for count in (1, 2, 3) for words in itertools.product(LEXICON, repeat=count)]
TIED = {"q": chain("phone", 2), "t": function("tree", "q"), "x": gaussian("x", "t")}
TOPOLOGIES = {
    "optional silence": {"silence": {"states": 1}, "variables": TIED},
    "a pause that contexts cross": {"silence": {"states": 1, "ends": "none", "own_pause": True}, "variables": TIED},
    "two chains": {
        "silence": "none",
        "meet": "unit",
        "variables": TIED | {"r": chain("phone", 2, "q"), "u": function("tree", "r"), "y": gaussian("y", "u", "t(-1)")},
    },
    "letters with entries and durations": {
        "silence": "none",
        "variables": TIED
        | {
            "q": chain("letter", 3, "n(-1)", arcs=["in-1", "in-2", "1-2", "2-2", "2-3", "3-1", "3-3", "3-out"]),
            "n": function("counter", "q", values=2),
        },
    },
}
HEARD = [AlignedWord("b", ("c", "a"), True), AlignedWord("b", ("c", "a"), False), AlignedWord("c", ("c",), False)]


def random_model(name, seed):
    case = noise_case(TOPOLOGIES[name], [("ab", "b", "c")], [FRAMES], {"x": 2, "y": 1}, seed=seed)
    return (
        case.with_usage(PronunciationCounts.count(HEARD), {"b": [0.7, 0.3]})
        if seed % 2 and "letters" not in name
        else case
    )


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed != 1)) for seed in range(6)])
@pytest.mark.parametrize("name", TOPOLOGIES)
def test_the_best_sentences_and_their_scores(name, seed):
    case = random_model(name, seed)
    scores = {
        words: Lattice(case.network, {words: 2.0 * len(words)}, case.utterances[0], lm_weight=1.5).best()
        for words in SENTENCES
    }
    ranked = sorted((words for words in scores if scores[words] > -math.inf), key=scores.get, reverse=True)[:8]
    (found,) = recognise(case.model, case.features, loop(LEXICON), Settings(1e4, 1.5, 2.0), nbest=8).values()
    assert found.score == pytest.approx(scores[ranked[0]], abs=3e-4)
    assert scores[found.words] == pytest.approx(scores[ranked[0]], abs=3e-4)  # Sentences may tie.
    assert_allclose([score for _, score in found.alternatives], [scores[words] for words in ranked], atol=3e-4)
    assert_allclose([scores[words] for words, _ in found.alternatives], [scores[words] for words in ranked], atol=3e-4)


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_the_posteriors_of_the_leaves(name):
    case = random_model(name, 1)
    lattice = Lattice(case.network, {words: -np.log(3) * len(words) for words in SENTENCES}, case.utterances[0])
    (found,) = infer(case.model, case.features, "t", loop(LEXICON)).values()
    assert_allclose(found.probabilities, lattice.posterior("t"), atol=2e-3)
