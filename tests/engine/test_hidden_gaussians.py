"""Hidden Gaussian parents, against numerical integration."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dbnasr.alignment.posteriors import infer
from dbnasr.support.errors import UserError
from tests.oracle.bridge import chain, gaussian, noise_case
from tests.oracle.checks import check_inference

WIDTHS = {"a": 1, "b": 1, "x": 2, "y": 1}
FAMILIES = {
    "one child": {"a": gaussian("a", "q"), "x": gaussian("x", "q", "a")},
    "mixtures": {"a": gaussian("a", "q", mixtures=2), "x": gaussian("x", "q", "a", mixtures=3)},
    "full covariance": {"a": gaussian("a"), "x": gaussian("x", "q", "a", mixtures=2, covariance="full")},
    "chosen columns": {"a": gaussian("a"), "x": gaussian("x", "q", "a", shifts={"a": [2]})},
    "two children": {
        "a": gaussian("a", "q", mixtures=2),
        "x": gaussian("x", "q", "a", mixtures=2),
        "y": gaussian("y", "q", "a", mixtures=2),
    },
    "two parents": {
        "a": gaussian("a", "q", mixtures=2),
        "b": gaussian("b"),
        "x": gaussian("x", "q", "a", "b", mixtures=2),
    },
    "a grandparent": {"b": gaussian("b", "q"), "a": gaussian("a", "b"), "x": gaussian("x", "q", "a", mixtures=2)},
}


def family(variables, hide=(), lengths=(1, 1, 1)):
    """One word of one state: an utterance of one frame has one path."""
    topology = {"silence": "none", "variables": {"q": chain("word", 1), **variables}}
    return noise_case(topology, [("c",)] * len(lengths), lengths, WIDTHS, hide=hide, lexicon={"c": [("c",)]})


def density(item, own, parents):
    """The mixture of the only row, on a grid: `own` and `parents` are [points, columns]."""
    count, total = item.components, 0
    for m, weight in enumerate(item.weights.ravel()):
        error = own - item.means.reshape(count, -1)[m] - parents @ item.regression.reshape(count, *item.mask.shape)[m].T
        variance = item.variances.reshape(count, item.width, -1)[m]
        covariance = variance if item.spec.covariance == "full" else np.diag(variance.ravel())
        distance = ((error @ np.linalg.inv(covariance)) * error).sum(axis=1)
        total += weight * np.exp(-distance / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariance))
    return total


@pytest.mark.parametrize("name", FAMILIES)
def test_likelihood_and_posterior_equal_the_integral(name):
    variables = FAMILIES[name]
    hide = tuple(key for key in "ab" if key in variables)
    case, axis = family(variables, hide), np.linspace(-20, 20, 161)
    grid = {key: mesh.reshape(-1, 1) for key, mesh in zip(hide, np.meshgrid(*[axis] * len(hide)), strict=True)}
    leaving = case.model.distributions["q"].probabilities[0, 1]
    posteriors = infer(case.model, case.features, "a", case.transcripts, hide=hide).values()
    for streams, found, posterior in zip(case.utterances, case.expect().log_likelihoods, posteriors, strict=True):
        values, joint = {key: np.tile(frame, (len(grid["a"]), 1)) for key, frame in streams.items()} | grid, 1
        for key, spec in variables.items():
            parents = np.hstack([grid["a"][:, :0], *(values[parent] for parent in spec["parents"] if parent != "q")])
            joint *= density(case.model.distributions[key], values[key], parents)
        assert found == pytest.approx(np.log(leaving * joint.sum() * 0.25 ** len(hide)), abs=1e-4)
        mean = np.average(grid["a"][:, 0], weights=joint)
        deviation = np.sqrt(np.average((grid["a"][:, 0] - mean) ** 2, weights=joint))
        assert_allclose([posterior.mean.item(), posterior.deviation.item()], [mean, deviation], atol=1e-4)


def test_the_units_of_a_hidden_parent_do_not_change_the_likelihood():
    case = family(FAMILIES["mixtures"], ("a",))
    scaled = replace(case, utterances=[streams | {"a": 1000 * streams["a"]} for streams in case.utterances])
    one, other = (item.started(np.random.default_rng(1), {"c": [("c",)]}).expect() for item in (case, scaled))
    assert_allclose(one.log_likelihoods, other.log_likelihoods, atol=1e-4)


@pytest.mark.parametrize("hide", [(), ("a",)])
def test_regression_weights_at_zero_give_the_plain_mixture(hide):
    conditional = family(FAMILIES["mixtures"], hide, (5, 9))
    x, a = conditional.model.distributions["x"], conditional.model.distributions["a"]
    plain = family({"a": gaussian("a", "q", mixtures=2), "x": gaussian("x", "q", mixtures=3)}, hide, (5, 9))
    plain = plain.with_arrays("q", probabilities=conditional.model.distributions["q"].probabilities)
    for name, item in ("x", x), ("a", a):
        plain = plain.with_arrays(name, weights=item.weights, means=item.means, variances=item.variances)
    zeroed = conditional.with_arrays("x", regression=0 * x.regression)
    assert_allclose(zeroed.expect().log_likelihoods, plain.expect().log_likelihoods, atol=1e-4)
    assert np.abs(conditional.expect().log_likelihoods - plain.expect().log_likelihoods).min() > 0.01


def test_nan_in_one_column_hides_the_frame_as_the_flag_does():
    variables = {"x": gaussian("x", "q", mixtures=2), "y": gaussian("y", "q", "x")}
    case = family(variables, (), (4, 4, 4))
    seen, hidden = case.expect().log_likelihoods, replace(case, hide=("x",)).expect().log_likelihoods
    utterances = [{name: frames.copy() for name, frames in streams.items()} for streams in case.utterances]
    utterances[1]["x"][:, 1] = utterances[2]["x"][1:3, 0] = np.nan
    patchy = replace(case, utterances=utterances)
    assert_allclose(patchy.expect().log_likelihoods[:2], [seen[0], hidden[1]], atol=1e-4)
    check_inference(patchy)


@pytest.mark.parametrize(
    "others",
    [
        {"y": gaussian("y", "a"), "x": gaussian("x", "a", weight=2)},
        {"y": gaussian("y", "a"), "x": gaussian("x", "a", "y", weight=2)},
        {"y": gaussian("y", "a"), "x": gaussian("x", "a", "y(-1)", weight=2)},
        {"y": gaussian("y", "a"), "b": gaussian("b", "a"), "x": gaussian("x", "b", weight=2)},
    ],
)
def test_a_weight_is_refused_wherever_hiding_ties_its_variable_to_another(others):
    case = family({"a": gaussian("a", "q"), **others})
    assert np.isfinite(case.expect().log_likelihoods).all()
    with pytest.raises(UserError, match=r"x has a weight.* hiding a ties it to y\. Remove the weight"):
        replace(case, hide=tuple({"a", "b"} & set(case.topology["variables"]))).expect()


def test_a_lone_child_keeps_its_weight():
    variables = {"b": gaussian("b", "q", weight=0.7), "a": gaussian("a", "b"), "x": gaussian("x", "q", "a", weight=2)}
    case = family(variables, ("a",), (3, 4))
    case.utterances[0]["b"][1] = np.nan
    check_inference(replace(case))
