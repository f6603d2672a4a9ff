"""Sampling, editing, adapting, and training without transcripts."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import ks_2samp, multivariate_normal

import dbnasr
from dbnasr import UserError
from tests.oracle.bridge import chain, discrete, function, gaussian, noise_case, sampled_case
from tests.training.speech import LEXICON, speech, write_data

HMM = {"variables": {"z": chain("word", 3, arcs="ergodic"), "y": gaussian("y", "z", covariance="full")}}
START = np.array([0.6, 0.3, 0.1])
TRANSITIONS = np.array([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0.3, 0.3, 0.4]])
MEANS = np.array([[0.0, 0.0], [3.0, -3.0], [5.0, 10.0]])


def by_outcome(matrix):
    """A row lists the state itself, the later states and the earlier ones."""
    return np.array([np.roll(row, -state) for state, row in enumerate(matrix)])


@pytest.fixture(scope="module")
def hmm():
    model = dbnasr.train(HMM, dbnasr.Data({"y": np.random.default_rng(0).normal(2, 4, (50, 2))}), iterations=1, jobs=1)
    model = model.with_parameters("y", means=MEANS, variances=np.tile(np.eye(2), (3, 1, 1)))
    return model.with_parameters("z", probabilities=by_outcome(TRANSITIONS)).with_parameters(
        "z(entry)", probabilities=START
    )


def test_without_transcripts_the_likelihood_is_the_textbook_hmms(hmm):
    data = hmm.sample(6)
    densities = np.array([multivariate_normal(mean).logpdf(data.streams["y"][0]) for mean in MEANS])
    paths = np.array(list(itertools.product(range(3), repeat=6)))
    scores = np.log(START[paths[:, 0]]) + np.log(TRANSITIONS[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    scores += densities[paths, range(6)].sum(axis=1)
    assert hmm.log_likelihood(data) == pytest.approx([logsumexp(scores)], abs=1e-3)
    assert_array_equal(hmm.frame_labels(data, "z")[0], paths[scores.argmax()])


@pytest.mark.parametrize("seed", range(3))
def test_a_sampled_series_gives_back_its_parameters(hmm, seed):
    model = dbnasr.train(HMM, hmm.sample(3000, seed=seed), seed=seed, jobs=1)
    means = model.parameters("y")["means"][:, 0]
    order = means[:, 0].argsort()
    assert_allclose(means[order], MEANS, atol=0.2)
    matrix = np.array([np.roll(row, state) for state, row in enumerate(model.parameters("z")["probabilities"])])
    assert_allclose(matrix[np.ix_(order, order)], TRANSITIONS, atol=0.07)


RICH = {
    "v": discrete("v", 2, constant=True),
    "q": chain("phone", 1, "p"),
    "r": chain("phone", 2, "f(-1)"),
    "f": {"type": "function", "parents": ["q", "r"], "value": "r.state - q.state"},
    "t": function("tree", "q"),
    "p": discrete(None, 2, "v", "p(-1)"),
    "d": discrete("d", 2, "t", "d(-2)"),
    "x": {"type": "gaussian", "stream": "x", "switch": "d", "parents": [["x(-2)"], ["t", "f"]], "mixtures": 2},
    "y": gaussian("y", "x", "r", covariance="full"),
}


def test_samples_are_distributed_as_the_enumerators():
    topology = {"silence": {"states": 1}, "variables": RICH}
    truth = noise_case(topology, [("b", "c")], [30], {"v": 1, "d": 1, "x": 1, "y": 2})
    expected = sampled_case(truth, [("b", "c")] * 250).utterances
    drawn = dbnasr.Model._of(truth.model).sample(["b c"] * 1000).streams
    summaries = {
        "x": [len, np.mean, np.ptp, lambda frames: frames[0, 0]],
        "y": [np.mean, np.std],
        "d": [np.mean],
        "v": [np.max],
    }
    for stream, functions in summaries.items():
        for summary in functions:
            ours = [summary(frames) for frames in drawn[stream]]
            theirs = [summary(utterance[stream]) for utterance in expected]
            assert ks_2samp(np.round(ours, 4), np.round(theirs, 4), method="asymp").pvalue > 0.002, stream


def test_a_sampled_model_with_a_switch_and_a_constant_is_recovered():
    variables = {
        "v": discrete("v", 2, constant=True),
        "q": chain("word", 2),
        "s": discrete(None, 2, probabilities=[0.3, 0.7]),
        "x": {"type": "gaussian", "stream": "x", "switch": "s", "parents": [[], ["q", "v"]]},
        "y": gaussian("y", "q", "y(-2)", shifts={"y(-2)": {1: [2]}}),
    }
    topology = {"silence": "none", "variables": variables}
    random = np.random.default_rng(0)
    streams = {
        "v": [np.full(9, index % 2) for index in range(4)],
        "x": random.normal(size=(4, 9, 1)),
        "y": random.normal(size=(4, 9, 2)),
    }
    truth = dbnasr.train(topology, dbnasr.Data(streams, transcripts=["a", "b"] * 2), iterations=1, jobs=1)
    means = np.array([[-6.0, -4], [-2, 0], [2, 4], [6, 8]])
    truth = truth.with_parameters("x", means=means, variances=np.full((4, 2), 0.2))
    truth = truth.with_parameters("x(0)", means=1, variances=60).with_parameters("s", probabilities=[0.2, 0.8])
    regression = np.zeros((4, 2, 2, 2))
    regression[..., 0, 1] = 0.7
    y_means = np.zeros((4, 2, 2)) + 3 * np.arange(4)[:, None, None]
    truth = truth.with_parameters("y", regression=regression, means=y_means, variances=np.ones((4, 2, 2)))
    truth = truth.with_parameters("q", probabilities=np.tile([0.85, 0.15], (4, 1))).with_parameters(
        "v", probabilities=[0.3, 0.7]
    )

    model = dbnasr.train(
        topology, truth.sample(["a", "b"] * 300), overrides=["variables.x.variance_floor=0.001"], jobs=1
    )
    assert_allclose(model.parameters("x(1)")["means"].squeeze(), means, atol=0.2)
    assert_allclose(model.parameters("s")["probabilities"], [0.2, 0.8], atol=0.04)
    assert_allclose(model.parameters("v")["probabilities"], [0.3, 0.7], atol=0.05)
    assert_allclose(model.parameters("y")["regression"][:, 0].squeeze(), regression[:, 0], atol=0.1)


@pytest.mark.parametrize(
    ("variable", "arrays", "message"),
    [
        ("y", {"mean": MEANS}, "Did you mean 'means'"),
        ("y", {"means": MEANS.T}, r"shape \[2, 3\]"),
        ("y", {"means": MEANS * np.nan}, "finite"),
        ("y", {"variances": np.zeros((3, 2, 2))}, "positive definite"),
        ("z", {"probabilities": 2 * TRANSITIONS}, "sum to 1"),
        ("w", {"means": MEANS}, "no parameters for 'w'"),
    ],
)
def test_wrong_parameters_are_refused(hmm, variable, arrays, message):
    with pytest.raises(UserError, match=message):
        hmm.with_parameters(variable, **arrays)
    assert_array_equal(hmm.parameters("y")["means"][:, 0], MEANS)


def as_data(case, shift=0.0):
    return dbnasr.Data(
        {"x": [own["x"] + shift for own in case.utterances]},
        transcripts=case.sentences,
        speakers=["s"] * len(case.sentences),
    )


def test_map_gives_the_textbook_means(hmm):
    data = hmm.sample(400)
    shifted = dbnasr.Data({"y": data.streams["y"][0] + [0.5, 0]})
    adapted = dbnasr.train(hmm, shifted, overrides=["training.map_prior=30"], jobs=1)
    (posterior,) = adapted.infer(shifted, "z")
    occupancy = posterior.probabilities
    expected = (30 * MEANS + occupancy.T @ shifted.streams["y"][0]) / (30 + occupancy.sum(axis=0))[:, None]
    assert_allclose(adapted.parameters("y")["means"][:, 0], expected, atol=0.01)
    assert_allclose(adapted.parameters("y")["variances"], hmm.parameters("y")["variances"])


@pytest.mark.parametrize("adaptive", [False, True])
def test_train_em_adapts_a_model_as_python_does(adaptive, cli, tmp_path):
    variables = {"q": chain("phone", 2), "x": gaussian("x", "q")}
    topology = {"silence": {"states": 2}, "training": {"adapt": adaptive}, "variables": variables}
    model = dbnasr.train(topology, as_data(speech(60)), lexicon=LEXICON, iterations=5, jobs=1)
    model.save(tmp_path / "model")
    shift = np.array([2.0, -2, 0, 0])
    folder = write_data(tmp_path / "data", speech(15, seed=1), x=lambda own: own["x"] + shift)
    cli("train-em", tmp_path / "model", folder, "-o", tmp_path / "adapted")
    adapted = dbnasr.load_model(tmp_path / "adapted")
    assert_array_equal(
        adapted.parameters("x")["means"], dbnasr.train(model, dbnasr.load_data(folder)).parameters("x")["means"]
    )
    test = as_data(speech(15, seed=2), shift)
    assert adapted.log_likelihood(test).sum() > model.log_likelihood(test).sum() + 2 * sum(map(len, test.streams["x"]))
    assert dbnasr.score(test.transcripts, [own.words for own in adapted.decode(test, lm_weight=1)]).wer < 10
    assert "up to date" in cli("train-em", tmp_path / "model", folder, "-o", tmp_path / "adapted").output
    assert (
        "--init"
        in cli("train-em", tmp_path / "model", folder, "-o", tmp_path / "x", "--iterations", 2, fails=True).output
    )


def test_the_likelihood_is_hmmlearns(hmm):
    hmmlearn = pytest.importorskip("hmmlearn.hmm", reason="hmmlearn is absent")
    theirs = hmmlearn.GaussianHMM(n_components=3, covariance_type="full")  # The first example of its tutorial.
    theirs.startprob_ = START
    theirs.transmat_ = TRANSITIONS
    theirs.means_ = MEANS
    theirs.covars_ = np.tile(np.eye(2), (3, 1, 1))
    series, _ = theirs.sample(100, random_state=42)
    data = dbnasr.Data({"y": series})
    assert hmm.log_likelihood(data) == pytest.approx([theirs.score(series)], abs=1e-3)
    assert_array_equal(hmm.frame_labels(data, "z")[0], theirs.predict(series))

    theirs.init_params = ""  # Its own starts often end in a worse optimum.
    theirs.n_iter = 100
    trained = dbnasr.train(HMM, data, jobs=1)
    assert trained.log_likelihood(data) == pytest.approx([theirs.fit(series).score(series)], abs=0.01)


@pytest.mark.parametrize("has_text", [True, False])
def test_the_commands_need_no_transcripts_for_a_series(has_text, cli, tmp_path):
    folder = write_data(tmp_path / "data", speech(4), y=lambda streams: streams["y"])
    data = dbnasr.load_data(folder)
    model = dbnasr.train(HMM | {"transcripts": False}, data, iterations=2, jobs=1)
    model.save(tmp_path / "model")
    if not has_text:
        (folder / "utt2spk").write_text("".join(f"{name} {name}\n" for name in data.ids))
        (folder / "text").unlink()
    cli("align", tmp_path / "model", folder, "-o", tmp_path / "out", "--format", "npy")
    (labels,) = (tmp_path / "out").rglob(f"{data.ids[0]}*.npy")
    assert_array_equal(np.load(labels).squeeze(), model.frame_labels(data, "z")[0])
    cli("infer", tmp_path / "model", folder, "z", "--transcripts", "-o", tmp_path / "z.tsv")
