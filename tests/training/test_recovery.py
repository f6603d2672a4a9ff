"""EM from a flat start, on data that the oracle drew from a known model."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dbnasr.data.words.lexicon import Lexicon
from dbnasr.model.topology import load_topology
from dbnasr.training.train import train
from tests.oracle.bridge import LEXICON, Case, chain, discrete, function, gaussian, noise_case, sampled_case

TWO_WORDS = {"b": [("b",)], "c": [("c",)]}
SENTENCES = [("b",), ("c",), ("b", "c"), ("c", "b")]
CORNERS = 4.0 * np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])  # the means of the four states of two words
ROUNDING = 5e-6  # nats a frame: scores are float32 sums of terms near 30, and processors differ in the last bits


def known(variables, widths, lexicon=TWO_WORDS, **keys):
    """A random model, in which q moves at a speech-like pace."""
    topology = {"silence": "none", "training": {"tolerance": 1e-5, "iterations": 40}, "variables": variables, **keys}
    truth = noise_case(topology, [tuple(lexicon)], [200], widths, lexicon=lexicon)
    move = np.linspace(0.15, 0.3, truth.model.inventory.size("q"))
    return truth.with_arrays("q", probabilities=np.stack([1 - move, move], axis=1))


def fit(data, lexicon=None):
    """The trained model, if no iteration lost ground."""
    model = train(load_topology(data.topology), data.features, data.transcripts, lexicon)
    for old, new in pairwise(model.provenance.history):
        assert new.log_likelihood > old.log_likelihood - ROUNDING or new.mixtures > old.mixtures
    return model


def assert_recovered(truth, model, name, **tolerances):
    for field, tolerance in tolerances.items():
        found, expected = (getattr(item.distributions[name], field) for item in (model, truth.model))
        assert_allclose(found, expected, atol=tolerance, err_msg=f"{name}.{field}")


def test_phones_with_variants_and_optional_silence():
    truth = known({"q": chain("phone", 2), "x": gaussian("x", "q")}, {"x": 7}, LEXICON, silence={"states": 1})
    truth = truth.with_arrays("x", means=6 * np.eye(7)[:, None], variances=np.linspace(0.5, 1.5, 49).reshape(7, 1, 7))
    model = fit(sampled_case(truth, [("ab",), ("c",), ("b",), ("b", "c"), ("c", "ab")] * 60), Lexicon(LEXICON))
    assert_recovered(truth, model, "x", means=0.15, variances=0.25)
    assert_recovered(truth, model, "q", probabilities=0.04)


def test_splitting_finds_mixtures_of_full_covariances():
    truth = known({"q": chain("word", 2), "x": gaussian("x", "q", mixtures=2, covariance="full")}, {"x": 3})
    means = np.array([[[*corner, side] for side in (-3, 3)] for corner in CORNERS])
    leaning = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]]) * np.linspace(-0.7, 0.7, 8).reshape(4, 2, 1, 1)
    truth = truth.with_arrays("x", means=means, variances=np.eye(3) + leaning, weights=[[0.65, 0.35]] * 4)
    model = fit(sampled_case(truth, SENTENCES * 100))
    found = model.distributions["x"]
    order = np.arange(4)[:, None], np.argsort(found.means[..., 2])
    found = replace(found, **{key: getattr(found, key)[order] for key in ("weights", "means", "variances")})
    assert_recovered(truth, replace(model, distributions={"x": found}), "x", weights=0.04, means=0.15, variances=0.25)


def test_regressions_and_tables_with_auxiliary_values_missing():
    variables = {
        "q": chain("word", 2),
        "d": discrete("d", 2, "q", "d(-1)"),
        "a": gaussian("a", "d"),
        "x": gaussian("x", "q", "a"),
    }
    truth = known(variables, {"d": 1, "a": 1, "x": 2})
    table = np.array([[0.8, 0.3, 0.5], [0.6, 0.2, 0.5], [0.4, 0.7, 0.5], [0.7, 0.5, 0.5]])
    truth = truth.with_arrays("d", probabilities=np.stack([table, 1 - table], axis=-1), prototypes=[[10.0], [20.0]])
    truth = truth.with_arrays("a", means=[[[-1.0]], [[1.0]]], variances=[[[1.0]], [[0.5]]])
    regression = np.linspace(-1, 1, 8).reshape(4, 1, 2, 1)
    truth = truth.with_arrays("x", means=CORNERS[:, None], variances=np.full((4, 1, 2), 0.5), regression=regression)
    data, random = sampled_case(truth, SENTENCES * 100), np.random.default_rng(1)
    for streams in data.utterances:
        for name in "ad":
            streams[name][random.random(len(streams[name])) < 0.3] = np.nan
    model = fit(data)
    assert_recovered(truth, model, "x", regression=0.06, means=0.12, variances=0.1)
    assert_recovered(truth, model, "a", means=0.08, variances=0.1)
    assert_allclose(model.distributions["d"].probabilities[:, :2, 0], table[:, :2], atol=0.07)


def test_a_regression_on_the_previous_frame_in_its_own_columns():
    truth = known({"q": chain("word", 1), "x": gaussian("x", "q", "x(-1)", shifts={"x(-1)": "own"})}, {"x": 2})
    regression = np.zeros((2, 2, 1, 2, 2))
    regression[:, 0, 0] = np.diag([0.7, -0.3]), np.diag([0.1, 0.5])
    truth = truth.with_arrays("x", regression=regression, variances=np.ones((2, 2, 1, 2)))
    found = fit(sampled_case(truth, [("b",), ("c",)] * 250)).distributions["x"]
    assert_allclose(found.regression[:, 0], regression[:, 0], atol=0.06)
    assert not found.regression[..., [0, 1], [1, 0]].any()


def test_weights_shared_across_a_discrete_parent():
    x = gaussian("x", "q", "d", mixtures=2, shared_weights=["d"], variance_floor=0.001)
    truth = known({"q": chain("word", 1), "d": discrete("d", 2), "x": x}, {"d": 1, "x": 1})
    means = np.array([[[0, 6], [1, 8]], [[20, 26], [18, 25]]], float)[..., None]
    weights = [[[0.7, 0.3]] * 2, [[0.4, 0.6]] * 2]
    truth = truth.with_arrays("x", means=means, variances=np.ones_like(means), weights=weights)
    truth = truth.with_arrays("d", probabilities=[0.5, 0.5], prototypes=[[0.0], [1.0]])
    found = fit(sampled_case(truth, SENTENCES * 100)).distributions["x"]
    assert (found.weights[:, 0] == found.weights[:, 1]).all()
    order = np.argsort(found.means[..., 0])
    assert_allclose(np.take_along_axis(found.weights, order, 2), weights, atol=0.04)
    assert_allclose(np.sort(found.means, axis=2), means, atol=0.25)


@pytest.mark.parametrize("child", ["gaussian", "discrete"])
def test_the_values_of_a_latent_variable_come_apart(child):
    y = gaussian("y", "h") if child == "gaussian" else discrete("y", 2, "h")
    variables = {"q": chain("word", 2), "h": discrete(None, 2, "h(-1)"), "x": gaussian("x", "q"), "y": y}
    truth = known(variables, {"x": 2, "y": 1}).with_arrays("h", probabilities=[[0.9, 0.1], [0.1, 0.9], [0.5, 0.5]])
    truth = truth.with_arrays("x", means=CORNERS[:, None], variances=np.ones((4, 1, 2)))
    if child == "gaussian":
        field, truth = "means", truth.with_arrays("y", means=[[[-1.0]], [[1.0]]], variances=np.full((2, 1, 1), 0.5))
    else:
        arrays = {"probabilities": [[0.1, 0.9], [0.85, 0.15]], "prototypes": [[0.0], [1.0]]}
        field, truth = "probabilities", truth.with_arrays("y", **arrays)
    model = fit(sampled_case(truth, SENTENCES * 60))
    found, expected = (np.sort(getattr(item.distributions["y"], field), axis=0) for item in (model, truth.model))
    assert_allclose(found, expected, atol=0.08)
    assert_allclose(np.diagonal(model.distributions["h"].probabilities), 0.9, atol=0.04)


@pytest.mark.parametrize("parent", ["q", "q(-1)"])
def test_a_coupling_is_recovered_and_beats_one_chain_on_held_out_data(parent):
    variables = {"q": chain("word", 3), "r": chain("word", 3, parent), "x": gaussian("x", "q"), "y": gaussian("y", "r")}
    truth = known(variables, {"x": 1, "y": 1}, {"c": [("c",)]})
    move = np.array([[0.1, 0.5, 0.8], [0.2, 0.1, 0.6], [0.5, 0.5, 0.5]])  # r hurries when it is behind.
    truth = truth.with_arrays("r", probabilities=np.stack([1 - move, move], axis=-1))
    for name in "xy":
        truth = truth.with_arrays(name, means=[[[-4.0]], [[0.0]], [[4.0]]], variances=np.full((3, 1, 1), 0.5))
    data, held_out = sampled_case(truth, [("c",), ("c", "c")] * 120), sampled_case(truth, [("c", "c")] * 20, seed=1)
    coupled = fit(data)
    assert_allclose(coupled.distributions["r"].probabilities[:2, :, 1], move[:2], atol=0.1)
    assert_recovered(truth, coupled, "q", probabilities=0.04)

    one_chain = {"q": variables["q"], "x": variables["x"], "y": gaussian("y", "q")}
    rivals = [one_chain, variables | {"r": chain("word", 3)}, variables]
    totals = []
    for topology in (data.topology | {"variables": rival} for rival in rivals):
        model = fit(replace(data, topology=topology))
        totals.append(replace(held_out, topology=topology, model=model).expect().log_likelihoods.sum())
    assert totals[0] + 50 < totals[1] < totals[2] - 5


def with_clear_states(truth):
    states = truth.model.inventory.size("q")
    return truth.with_arrays("x", means=6 * np.eye(states)[:, None], variances=np.ones((states, 1, states)))


def test_skips_are_recovered():
    topology = {"silence": "none", "variables": {"q": chain("word", 4, arcs="skip"), "x": gaussian("x", "q")}}
    truth = with_clear_states(noise_case(topology, [("c",)], [20], {"x": 4}, lexicon={"c": [("c",)]}))
    # By state: stay, move on, skip.
    truth = truth.with_arrays("q", probabilities=[[0.7, 0.2, 0.1], [0.8, 0.15, 0.05], [0.75, 0.25, 0], [0.7, 0.3, 0]])
    model = fit(sampled_case(truth, [("c",)] * 400))
    assert_recovered(truth, model, "q", probabilities=0.03)
    assert_recovered(truth, model, "x", means=0.15)


def test_the_entries_exits_and_arcs_of_an_ergodic_unit_are_recovered():
    topology = {"silence": "none", "variables": {"q": chain("word", 2, arcs="ergodic"), "x": gaussian("x", "q")}}
    topology["training"] = {"tolerance": 1e-6, "iterations": 80}
    truth = with_clear_states(noise_case(topology, [("c",)], [20], {"x": 2}, lexicon={"c": [("c",)]}))
    # The first state stays, goes to the second or leaves; the second stays, leaves or goes back.
    truth = truth.with_arrays("q", probabilities=[[0.7, 0.25, 0.05], [0.7, 0.15, 0.15]])
    truth = truth.with_arrays("q(entry)", probabilities=[0.8, 0.2])
    model = fit(sampled_case(truth, [("c",)] * 500))
    means = model.distributions["x"].means
    if not np.allclose(means, truth.model.distributions["x"].means, atol=0.5):  # The data cannot say which is first.
        truth = truth.with_arrays("q", probabilities=[[0.7, 0.15, 0.15], [0.7, 0.05, 0.25]])
        truth = truth.with_arrays("q(entry)", probabilities=[0.2, 0.8])
    assert_recovered(truth, model, "q", probabilities=0.03)
    assert_recovered(truth, model, "q(entry)", probabilities=0.05)


def test_a_counter_recovers_durations_that_are_not_geometric():
    """The durations are drawn as such, with no transition probability in sight."""
    durations = np.array([[0, 0.1, 0.6, 0.3, 0, 0], [0.4, 0, 0, 0.1, 0.2, 0.3]])  # by state: P(1 frame), P(2), ...
    random = np.random.default_rng(0)
    lengths = np.column_stack([1 + random.choice(6, 600, p=own) for own in durations])
    utterances = [{"x": random.normal(np.repeat([[0], [6]], own, axis=0))} for own in lengths]
    plain = {"q": chain("word", 2), "x": gaussian("x", "q")}
    counted = plain | {"q": chain("word", 2, "age(-1)"), "age": function("counter", "q", values=6)}
    geometric, model = (
        fit(Case({"silence": "none", "variables": own}, [("c",)] * 600, utterances)) for own in (plain, counted)
    )
    stay, move = np.moveaxis(model.distributions["q"].probabilities, -1, 0)
    assert_allclose(np.cumprod(stay, axis=1) / stay * move, durations, atol=0.05)
    assert model.provenance.history[-1].log_likelihood > geometric.provenance.history[-1].log_likelihood + 0.2
