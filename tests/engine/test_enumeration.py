"""Tiny models against the plain enumeration of every path, which also vouches for the oracle's lattice."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.oracle.bridge import chain, discrete, function, gaussian, noise_case
from tests.oracle.checks import check_inference, check_likelihood, check_statistics
from tests.oracle.lattice import every_path
from tests.oracle.network import log_sum

WIDTHS = {"x": 2, "y": 1, "d": 1}


def hmm(unit, states, silence, **others):
    variables = {"q": chain(unit, states), "x": gaussian("x", "q", mixtures=2)} | others
    return {"silence": silence, "variables": variables}


def bands(*chains, **keys):
    variables = {f"q{index}": spec for index, spec in enumerate(chains)}
    variables |= {f"x{index}": gaussian("xyd"[index], f"q{index}") for index in range(len(chains))}
    return {"silence": "none", "variables": variables, **keys}


def pitch(*parents):
    return hmm("word", 2, "none", d=discrete("d", 2, *parents), x=gaussian("x", "q", "d"))


def tied(silence, **others):
    return hmm("phone", 1, silence, t=function("tree", "q"), x=gaussian("x", "t", gaussians=20), **others)


def arcs(kind, states, unit="word"):
    return hmm(unit, states, "none", q=chain(unit, states, arcs=kind))


AGE = function("counter", "q", values=3)

# A topology, a sentence, its frames, and what is hidden.
MODELS = {
    "words": (hmm("word", 2, "none"), "ab c ab", 8),
    "phones and variants": (hmm("phone", 2, "none"), "b b", 8),
    "optional silence": (hmm("word", 1, "optional"), "b c", 8),
    "required silence": (hmm("phone", 1, "required"), "b c", 11),
    "end models": (hmm("phone", 1, {"own_ends": True, "states": 2}), "ab c", 7),
    "silence between": (hmm("word", 2, {"ends": "none", "between": "required", "states": 1}), "c c", 7),
    "no words": (hmm("word", 2, {"states": 2}), "", 5),
    "observed discrete": (pitch("q", "d(-1)"), "b c", 6),
    "hidden discrete": (pitch("q"), "b c", 5, "d"),
    "hidden discrete with a link": (pitch("q", "d(-1)"), "b c", 5, "d"),
    "latent parent of a chain": (
        hmm("word", 2, "none", q=chain("word", 2, "h"), h=discrete(None, 2, "h(-1)")),
        "b c",
        5,
    ),
    "uncoupled chains": (bands(chain("word", 2), chain("word", 3)), "b c", 8),
    "two, same frame": (bands(chain("word", 3), chain("word", 3, "q0")), "b c", 8),
    "two, previous frame": (bands(chain("word", 3), chain("word", 2, "q0(-1)")), "b c", 8),
    "three, same frame": (bands(chain("word", 2), chain("word", 3, "q0"), chain("word", 2, "q1")), "b c", 7),
    "three, previous frame": (bands(chain("word", 2), *(chain("word", 2, f"q{k}(-1)") for k in (0, 1))), "b c", 7),
    "the first has a parent": (bands(chain("word", 2, "q1(-1)"), chain("word", 3, "q0")), "b c", 8),
    "lag of one": (bands(chain("word", 4), chain("word", 3, "q0"), max_lag=1), "b c", 10),
    "lag of two": (bands(chain("word", 5), chain("word", 4), chain("word", 2), max_lag=2), "b", 6),
    "meeting at words": (bands(chain("phone", 2), chain("phone", 1, "q0")), "ab b", 8),
    "meeting at units": (bands(chain("phone", 2), chain("phone", 1, "q0"), meet="unit"), "ab b", 9),
    "words beside phones": (bands(chain("word", 3), chain("phone", 1, "q0"), silence={"states": 1}), "b c", 7),
    "triphones": (tied({"states": 1}), "ab b c", 7),
    "contexts across a pause": (tied({"states": 1, "own_pause": True, "ends": "none"}), "c b c", 6),
    "a tree under one of two chains": (tied("none", r=chain("word", 2, "t(-1)"), y=gaussian("y", "r")), "ab b", 7),
    "skips": (arcs("skip", 3), "b c", 6),
    "ergodic letters": (arcs("ergodic", {"a": 1, "rest": 2}, "letter"), "ab c", 5),
    "listed arcs": (arcs(["in-1", "in-2", "1-2", "1-out", "2-1", "2-2", "2-out"], 2), "b c", 5),
    "chains that skip and go back": (bands(chain("word", 2, arcs="ergodic"), chain("word", 3, arcs="skip")), "b c", 5),
    "durations": (hmm("word", 2, "none", q=chain("word", 2, "n(-1)"), n=AGE, y=gaussian("y", "n")), "b c", 8),
    "projection": (hmm("word", 2, "none", x=gaussian("x", "q", project={"splice": 2, "size": 3})), "b c", 7),
}


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_posteriors_and_best_path(name):
    topology, sentence, length, *hide = MODELS[name]
    case = noise_case(topology, [tuple(sentence.split()), ("ab", "b", "c")], [length, 1], WIDTHS, hide=tuple(hide))
    case = case.only(0)
    (lattice,) = case.lattices
    scores, paths = zip(*every_path(case.network, case.sentences[0], case.utterances[0], hide), strict=True)
    assert len(paths) > 4
    total = log_sum(scores)
    assert lattice.log_likelihood == pytest.approx(total)
    for variable in case.network.chains + case.network.trees + case.network.counters + case.network.discretes:
        posterior = np.zeros((length, case.network.size(variable)))
        for score, path in zip(scores, paths, strict=True):
            posterior[range(length), [values[variable] for _, values in path]] += math.exp(score - total)
        assert_allclose(lattice.posterior(variable), posterior, atol=1e-9)
    if name != "hidden discrete":  # It is summed inside each frame, not maximised over.
        assert lattice.best() == pytest.approx(max(scores))
    (check_inference if sentence else check_likelihood)(case)


@pytest.mark.parametrize("topology", [tied({"states": 1}), bands(chain("phone", 1), chain("phone", 2), meet="unit")])
def test_a_word_that_the_lexicon_lacks_is_one_unit_of_garbage(topology):
    case = noise_case(topology, [("c", "unheard", "b")], [8], WIDTHS)
    check_likelihood(case)
    check_statistics(case, np.random.default_rng(0))
