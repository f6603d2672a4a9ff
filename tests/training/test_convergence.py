"""When EM stops, and that it does not stop on a saddle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dbnasr
from dbnasr.training.convergence import has_converged
from dbnasr.training.short_utterances import shortest_utterances
from tests.oracle.bridge import Case, chain, discrete, function, gaussian, noise_case
from tests.training.speech import LEXICON, fit, speech

CENTRES = np.array([(-1, 4), (0, 0), (3, 1)])


@pytest.mark.parametrize(
    ("gains", "stops"),
    [
        ([], False),
        ([0.001], False),
        ([5, 0.009], False),
        ([5, 0.009, 0.008], True),
        ([0.009, 0.02, 0.008], False),
        ([5, 0.001, 0.003], False),  # Growing gains lead away from a saddle.
        ([5, -1, 0.001], False),  # A fall is not convergence.
        ([5, -1e-7, 1e-7], True),
    ],
)
@pytest.mark.parametrize("level", [-300, 0, 40])
def test_the_stopping_rule_looks_at_gains_alone(gains, stops, level):
    assert has_converged(level + np.cumsum([0, *gains]), 0.01) == stops


def test_a_tolerance_of_zero_never_stops():
    assert not has_converged([1.0] * 9, 0)


@pytest.mark.parametrize("variables", [{"x": gaussian("x", "q", mixtures=2)}, {"x": gaussian("x", "q", gaussians=25)}])
def test_the_units_of_the_features_change_no_iteration(variables):
    data = speech(20, noise=3)
    histories = []
    for factor in 0.3, 1, 1000:
        scaled = Case({}, data.sentences, [{"x": factor * streams["x"]} for streams in data.utterances])
        model = fit({"q": chain("phone", 2)} | variables, scaled, iterations=50)
        histories.append([step.log_likelihood + 4 * np.log(factor) for step in model.provenance.history])
    assert 10 < len(histories[0]) < 100
    assert_allclose(histories[1:], [histories[0]] * 2, atol=1e-3)


def sticky_states(seed, frames=5000):
    random = np.random.default_rng(seed)
    jumps = random.integers(1, 3, frames) * (random.random(frames) < 0.05)
    return np.cumsum(jumps) % 3, random


def ergodic(variables, series, seed, arcs="ergodic"):
    topology = {"silence": "none", "variables": {"q": chain("word", 3, arcs=arcs)} | variables}
    return dbnasr.train(topology, dbnasr.Data({"y": series}, transcripts=["a"] * len(series)), seed=seed, jobs=1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("parent", ["q", "t"])
def test_an_ergodic_chain_finds_its_states(parent, seed):
    states, random = sticky_states(seed)
    variables = {"y": gaussian("y", parent)} | ({"t": function("tree", "q")} if parent == "t" else {})
    means = ergodic(variables, [random.normal(CENTRES[states])], seed).parameters("y")["means"][:, 0]
    assert_allclose(means[np.argsort(means[:, 0])], CENTRES, atol=0.2)


def test_parallel_states_come_apart():
    random = np.random.default_rng(0)
    arcs = [arc for state in "123" for arc in (f"in-{state}", f"{state}-{state}", f"{state}-out")]
    series = [random.normal(CENTRES[index % 3], size=(30, 2)) for index in range(60)]
    means = ergodic({"y": gaussian("y", "q")}, series, 0, arcs).parameters("y")["means"][:, 0]
    assert_allclose(means[np.argsort(means[:, 0])], CENTRES, atol=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_an_ergodic_chain_of_discrete_observations_finds_its_states(seed):
    states, random = sticky_states(seed)
    symbols = np.where(random.random(len(states)) < 0.7, states, random.integers(0, 3, len(states)))
    table = ergodic({"y": discrete("y", 3, "q")}, [symbols], seed).parameters("y")["probabilities"]
    assert_allclose(table[np.argsort(table.argmax(axis=1))], 0.1 + 0.7 * np.eye(3), atol=0.05)


def test_the_first_alignment_samples_a_sorted_corpus_of_equal_clips(monkeypatch):
    monkeypatch.setattr("dbnasr.training.short_utterances.ENOUGH_FRAMES", 900)
    sentences = [(word,) for word in ("ab", "b", "c") for _ in range(100)]
    topology = {"variables": {"q": chain("word", 1), "x": gaussian("x", "q")}}
    case = noise_case(topology, sentences, [10] * 300, {"x": 1})
    chosen = shortest_utterances(case.model, case.features, dict(enumerate(sentences)))
    assert_allclose(np.bincount(np.array(chosen) // 100), 30, atol=10)


def test_an_ergodic_silence_starts_no_better_than_the_flat_phones():
    """A head start of a tenth of a nat a frame would let it take the speech."""
    data = speech(20)
    variables = {"q": chain("phone", 3, arcs={"sil": "ergodic"}), "x": gaussian("x", "q")}
    model = Case({"variables": variables}, data.sentences, data.utterances).started(lexicon=LEXICON).model
    x = model.distributions["x"]
    offsets = (x.means[model.inventory.states["q"]["sil"], 0] - x.centre) / x.scale
    assert len(np.unique(offsets, axis=0)) == 3
    assert np.abs(offsets).max() < 0.002
