"""The M-step, the schedule, and training on awkward data."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dbnasr.data.words.lexicon import Lexicon
from dbnasr.graph.roles import Roles
from dbnasr.model.splitting import split_once
from dbnasr.model.topology import load_topology
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Threads
from dbnasr.training.em import maximise
from dbnasr.training.start import flat_start
from dbnasr.training.train import train
from tests.oracle.bridge import LEXICON, Case, chain, discrete, gaussian, noise_case


def one_state(x, streams, **others):
    """Every frame of one utterance belongs to the only state."""
    topology = {"silence": "none", "variables": {"q": chain("word", 1), "x": x, **others}}
    return Case(topology, [("c",)], [streams]).started(lexicon={"c": [("c",)]})


def step(case):
    return maximise(case.model, case.expect().statistics).distributions


def fit(case, *overrides, **options):
    return train(load_topology(case.topology, overrides), case.features, case.transcripts, Lexicon(LEXICON), **options)


def hmm(lengths, sentences=None, **keys):
    topology = {"variables": {"q": chain("phone", 2), "x": gaussian("x", "q", **keys)}, "training": {"iterations": 2}}
    return noise_case(topology, sentences or [("ab", "c")] * len(lengths), lengths, {"x": 2})


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
def test_one_step_is_least_squares(covariance):
    random = np.random.default_rng(0)
    a = random.normal([3, -200], [1, 50], (4000, 2))
    x = a @ [[1, 0, 2], [0.02, 0.01, 0]] + random.normal(size=(4000, 3)) @ random.normal(size=(3, 3))
    found = step(one_state(gaussian("x", "q", "a", covariance=covariance), {"x": x, "a": a}, a=gaussian("a")))
    solution = np.linalg.lstsq(design := np.column_stack([np.ones(4000), a]), x)[0]
    scatter = np.cov((x - design @ solution).T, bias=True)
    assert_allclose(found["x"].means[0, 0], solution[0], atol=3e-3)
    assert_allclose(found["x"].regression[0, 0], solution[1:].T, rtol=1e-3, atol=1e-5)
    assert_allclose(found["x"].variances[0, 0], scatter if covariance == "full" else np.diag(scatter), atol=1e-3)
    assert_allclose(found["q"].probabilities, [[3999 / 4000, 1 / 4000]], rtol=1e-2)


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
def test_the_floor_holds_in_every_iteration(covariance):
    a = np.random.default_rng(0).normal(size=(200, 1))
    x = np.hstack([3 * a, -500 * a])
    case = one_state(gaussian("x", "a", covariance=covariance, variance_floor=0.05), {"x": x, "a": a}, a=gaussian("a"))
    floor = 0.05 * x.var(axis=0)
    for _ in range(3):
        case = replace(case, model=replace(case.model, distributions=step(case)))
        expected = np.diag(floor) if covariance == "full" else floor
        assert_allclose(case.model.distributions["x"].variances[0], expected, rtol=1e-4, atol=1e-4)


def test_a_gaussian_that_training_never_saw_falls_back_to_the_one_without_its_last_parent():
    x = np.random.default_rng(0).normal(size=(300, 1)) + np.repeat([[0], [9]], 150, axis=0)
    streams = {"x": x, "d": np.repeat([[0.0], [1.0]], 150, axis=0), "e": np.repeat([[0.0], [1.0]], 150, axis=0)}
    means = step(one_state(gaussian("x", "d", "e"), streams, d=discrete("d", 2), e=discrete("e", 2)))["x"].means
    assert_allclose(means[..., 0, 0], [[x[:150].mean()] * 2, [x[150:].mean()] * 2], atol=1e-4)


def test_a_split_halves_the_heaviest_and_keeps_the_mean():
    old = replace(
        hmm([30], mixtures=2).model.distributions["x"], spec=hmm([30], mixtures=3).model.topology.spec_of("x")
    )
    new = split_once(old, np.array(old.spec.mixtures), np.random.default_rng(0))
    heavy, light = old.weights.max(axis=1), old.weights.min(axis=1)
    assert_allclose(np.sort(new.weights), np.sort(np.column_stack([heavy / 2, heavy / 2, light])))
    assert_allclose(*((item.weights[..., None] * item.means).sum(axis=1) for item in (old, new)))
    assert all(len(np.unique(means, axis=0)) == 3 for means in new.means)


def test_mixtures_double_up_to_their_number_with_the_cap_at_each_size():
    model = fit(hmm([60, 70], mixtures=6))
    assert [step.mixtures for step in model.provenance.history] == [1, 1, 2, 2, 4, 4, 6, 6]
    assert model.distributions["x"].components == 6


def test_the_result_does_not_depend_on_the_jobs():
    case = hmm([3000] * 8, [("ab", "c"), ("b",)] * 4, mixtures=2)
    assert len(case.training_set.batches) == 3
    one, three = (fit(case, executor=Threads(jobs)).arrays() for jobs in (1, 3))
    for key, array in one.items():
        assert_array_equal(three[key], array)
    parts = [case.only(index).expect().statistics for index in range(8)]
    for name, whole in case.expect().statistics.items():
        assert_allclose(whole, sum(part[name] for part in parts), rtol=1e-4, atol=1e-2)


def test_short_utterances_and_unused_units_are_named(caplog):
    caplog.set_level(logging.INFO, "dbnasr")
    model = fit(hmm([40, 3, 0], [("ab",)] * 3))
    assert [(step.frames, step.left_out) for step in model.provenance.history] == [(40, 2)] * 2
    assert caplog.text.count("are left out: u00001, u00002") == 1
    assert "1 unit(s) got no data, and keep their earlier parameters: c" in caplog.text
    with pytest.raises(UserError, match=r"no utterance has as many frames.*Use fewer states"):
        fit(hmm([3, 2]))


def test_other_values_in_memory_are_trained_again(tmp_path):
    case = hmm([40])
    other = replace(case, utterances=[{"x": case.utterances[0]["x"] + 100}])
    first, again, second = (fit(item, output=tmp_path / "model") for item in (case, case, other))
    assert first.digest() == again.digest() != second.digest()


def loud_and_quiet(random):
    return np.exp(np.repeat(random.uniform(0, 23, 8), 10) + random.normal(size=80))  # from 1 to 1e10


AWKWARD = {
    "raw energy": loud_and_quiet,
    "tiny units": lambda random: 1e-20 * loud_and_quiet(random),
    "digital silence": lambda random: np.zeros(80),
    "a constant": lambda random: np.full(80, 1e7),
    "one value an utterance": lambda random: np.full(80, random.normal(4)),
    "a far offset": lambda random: random.normal(1e5, 1, 80),
    "one spike": lambda random: 1e9 * (random.random(80) < 0.003),
    "nearly all hidden": lambda random: np.where(random.random(80) < 0.005, 1.0, np.nan),
    "all hidden": lambda random: np.full(80, np.nan),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_auxiliary_values_train_stably(kind):
    variables = {
        "q": chain("phone", 2),
        "a": gaussian("a", "q", mixtures=2),
        "d": discrete("a", 4, "q", reserve=0),
        "x": gaussian("x", "q", "d", "a", mixtures=2),
    }
    random = np.random.default_rng(0)
    utterances = [{"a": AWKWARD[kind](random)[:, None], "x": random.normal(size=(80, 2))} for _ in range(6)]
    case = Case({"variables": variables, "training": {"iterations": 5}}, [("ab", "c"), ("b",)] * 3, utterances)
    model = fit(case)
    assert all(np.isfinite(array).all() for array in model.arrays().values())
    for size in 1, 2:
        history = [step.log_likelihood for step in model.provenance.history if step.mixtures == size]
        assert np.diff(history).min() > -1e-4, history
    for hide in (), ("a",), ("a", "d"):
        assert np.isfinite(replace(case, model=model, hide=hide).expect().log_likelihoods).all()


def test_a_regression_on_few_frames_ends_at_least_squares():
    a, noise = np.random.default_rng(0).normal(size=(2, 8, 1))
    case = one_state(gaussian("x", "a"), {"x": 2 * a + noise, "a": a}, a=gaussian("a"))
    for _ in range(6):
        case = replace(case, model=replace(case.model, distributions=step(case)))
    slope = np.polyfit(a[:, 0], (2 * a + noise)[:, 0], 1)[0]
    assert case.model.distributions["x"].regression.item() == pytest.approx(slope, rel=1e-4)


def test_the_prior_of_a_gaussian_never_pulls_the_likelihood_down():
    d = np.repeat([[0.0], [1.0]], 10, axis=0)
    x = (5 * d + np.random.default_rng(0).normal(size=d.shape)).reshape(1, 2, 10, 1)
    case = one_state(gaussian("x", "q", "d"), {"x": x.reshape(-1, 1), "d": d}, d=discrete("d", 2))
    best = case.with_arrays("x", means=x.mean(axis=2, keepdims=True), variances=x.var(axis=2, keepdims=True))
    assert_allclose(step(best)["x"].means, best.model.distributions["x"].means)
    assert np.ptp(step(case)["x"].means) < 0.8 * np.ptp(x.mean(axis=2))  # From the flat start it does pull.


def test_several_chains_start_at_the_pace_of_the_data():
    variables = {"q": chain("word", 2), "r": chain("word", 4, "q"), "x": gaussian("x", "q", "r")}
    case = noise_case({"silence": "none", "variables": variables}, [("c",), ("c", "c")], [20, 40], {"x": 1})
    spoken = dict(enumerate(case.transcripts.values()))
    model = flat_start(Roles(load_topology(case.topology)), Lexicon({"c": [("c",)]}), case.features, spoken)
    for name, states in ("q", 6), ("r", 12):
        assert_allclose(model.distributions[name].probabilities[..., 1], states / 60)
