"""A classifier's scores as a variable. The random topologies check its inference against the oracle."""

from functools import partial

import numpy as np
import pytest
from scipy.special import log_softmax
from scipy.stats import norm

import dbnasr
from dbnasr.support.errors import UserError

CHAIN = {"type": "chain", "unit": "word", "states": 2}
WORDS = {"up": [-1, 1], "down": [1, -1], "high": [1, 0.3]}  # each state's mean


def topology(**variables):
    return {"silence": "none", "variables": {"state": CHAIN, **variables}}


def scores(**keys):
    return {"type": "scores", "stream": "posteriors", "parents": ["state"], **keys}


def spoken(count, seed):
    """Noisy enough for errors, and with a word so common that its priors matter."""
    random = np.random.default_rng(seed)
    words = [str(word) for word in random.choice(list(WORDS), count, p=[0.1, 0.8, 0.1])]
    means = [np.repeat(WORDS[word], random.integers(3, 7, 2)) for word in words]
    return [mean + random.normal(0, 1.2, len(mean)) for mean in means], words


@pytest.fixture(scope="module")
def gaussians():
    frames, words = spoken(300, 0)
    acoustics = {"type": "gaussian", "stream": "x", "parents": ["state"]}
    return dbnasr.train(topology(acoustics=acoustics), dbnasr.Data({"x": frames}, transcripts=words))


def with_posteriors(gaussians, count, seed, change=lambda posteriors: posteriors, priors=None):
    """The Gaussians' own log-posteriors, by Bayes' rule."""
    (frames, words), own = spoken(count, seed), gaussians.parameters("acoustics")
    priors = own["occupancy"] if priors is None else priors
    joint = [
        norm.logpdf(x[:, None], own["means"].ravel(), np.sqrt(own["variances"].ravel())) + np.log(priors)
        for x in frames
    ]
    posteriors = [change(log_softmax(item, axis=1)) for item in joint]
    return dbnasr.Data({"x": frames, "posteriors": posteriors}, transcripts=words)


def words_of(model, data):
    return [hypothesis.words for hypothesis in model.decode(data)]


@pytest.mark.parametrize("change", [lambda x: x, lambda x: x + 30 * x[:, :1]], ids=["log-posteriors", "logits"])
def test_the_gaussians_own_posteriors_give_the_gaussians_words(gaussians, change):
    hybrid = dbnasr.train(topology(network=scores()), with_posteriors(gaussians, 300, 0, change))
    test = with_posteriors(gaussians, 100, 1, change, hybrid.parameters("network")["probabilities"])
    assert words_of(hybrid, test) == words_of(gaussians, test) != test.transcripts


@pytest.mark.parametrize("iterations", [11, 12])
def test_the_priors_settle_at_the_states_shares_of_the_frames(gaussians, iterations):
    training = {"training": {"iterations": iterations, "tolerance": 0}}
    hybrid = dbnasr.train(topology(network=scores()) | training, with_posteriors(gaussians, 300, 0))
    occupancy = gaussians.parameters("acoustics")["occupancy"]
    np.testing.assert_allclose(hybrid.parameters("network")["probabilities"], occupancy / occupancy.sum(), atol=0.001)


def test_a_stored_model_keeps_its_priors(gaussians, tmp_path):
    model = dbnasr.train(topology(network=scores()), data := with_posteriors(gaussians, 40, 0))
    model.save(tmp_path / "hybrid.model")
    np.testing.assert_array_equal(
        dbnasr.load_model(tmp_path / "hybrid.model").log_likelihood(data), model.log_likelihood(data)
    )


def test_a_floor_that_stands_for_log_zero_is_harmless(gaussians):
    def floored(posteriors):
        return np.where(posteriors < -6, -3e38, posteriors)

    data = with_posteriors(gaussians, 50, 0, floored)
    model = dbnasr.train(topology(network=scores(weight=2)), data)
    assert np.isfinite(model.log_likelihood(data)).all() and all(words_of(model, data))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"network": scores(parents=[])}, "network needs exactly one parent"),
        ({"network": scores(parents=["state(-1)"])}, "network needs exactly one parent, of this frame"),
        ({"network": scores(parents=["x"]), "x": {"type": "gaussian", "stream": "x"}}, "x is continuous"),
        ({"network": scores(), "x": {"type": "gaussian", "stream": "x", "parents": ["network"]}}, "cannot be a parent"),
        ({"network": scores(columns=["1-5"])}, r"network has 5 column\(s\), and state has 6 values: down/1, down/2"),
    ],
)
def test_scores_that_do_not_fit_their_parent_are_refused(gaussians, variables, message):
    with pytest.raises(UserError, match=message):
        dbnasr.train(topology(**variables), with_posteriors(gaussians, 40, 0))


def test_probabilities_are_not_taken_for_their_logarithms(gaussians):
    with pytest.raises(UserError, match=r"holds probabilities.* natural logarithms"):
        dbnasr.train(topology(network=scores()), with_posteriors(gaussians, 40, 0, np.exp))


def test_scores_have_no_posterior_of_their_own(gaussians):
    model = dbnasr.train(topology(network=scores()), data := with_posteriors(gaussians, 40, 0))
    with pytest.raises(UserError, match="Ask for that of its parent"):
        model.infer(data, "network")


@pytest.fixture(scope="module")
def triphones():
    """A model whose tree splits the vowel of `pat` from that of `tap`, its Gaussians, and a way to train others."""
    random, means = np.random.default_rng(0), {"pat": [0, 4, 9], "tap": [9, 6, 0]}
    words = list(means) * 30
    frames = [random.normal(np.repeat(means[word], random.integers(8, 14, 3)), 0.4) for word in words]
    chain = {
        "state": {"type": "chain", "unit": "phone", "states": 1},
        "tied": {"type": "tree", "of": "state", "leaves": 4},
    }

    def train(observed, states=1, init=None, **streams):
        variables = chain | {"state": chain["state"] | {"states": states}} | observed
        data = dbnasr.Data({"x": frames, **streams}, transcripts=words)
        return dbnasr.train(topology(**variables), data, lexicon={"pat": "P A T", "tap": "T A P"}, init=init), data

    model, data = train(gaussians := {"x": {"type": "gaussian", "stream": "x", "parents": ["tied"]}})
    posteriors = [np.log(item.probabilities + 1e-9) for item in model.infer(data, "tied", transcripts=True)]
    return model, gaussians, partial(train, posteriors=posteriors)


@pytest.mark.parametrize("beside", [False, True])
def test_a_hybrid_keeps_the_tree_whose_leaves_were_classified(triphones, beside, tmp_path):
    model, gaussians, train = triphones
    hybrid, data = train({"network": scores(parents=["tied"])} | (gaussians if beside else {}), init=model)
    hybrid.save(tmp_path / "hybrid.model")
    hybrid = dbnasr.load_model(tmp_path / "hybrid.model")
    assert hybrid.labels("tied") == model.labels("tied") and len(model.labels("tied")) == 4
    assert words_of(hybrid, data) == data.transcripts
    np.testing.assert_allclose(hybrid.parameters("network")["occupancy"], model.parameters("x")["occupancy"], rtol=0.01)


def test_a_classified_tree_must_come_from_a_model_with_the_same_states(triphones):
    model, _, train = triphones
    with pytest.raises(UserError, match=r"cannot be grown anew.*--init"):
        train({"network": scores(parents=["tied"])})
    with pytest.raises(UserError, match="tied ties other states"):
        train({"network": scores(parents=["tied"])}, states=2, init=model)
