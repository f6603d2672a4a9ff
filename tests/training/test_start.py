"""The units, classes and columns of a flat start."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.oracle.bridge import Case, chain, gaussian, noise_case
from tests.oracle.checks import check_inference


def test_a_word_gets_states_for_its_duration_but_no_more_than_its_short_examples_have_frames():
    lengths = {"ab": [0, 2, 45, 45, 45], "b": [16, 16, 90, 90, 90], "c": [400]}
    sentences = [(word,) for word in lengths for _ in lengths[word]]
    topology = {"variables": {"q": chain("word", "auto"), "p": chain("phone", "auto"), "x": gaussian("x", "q")}}
    units = noise_case(topology, sentences, np.concatenate(list(lengths.values())), {"x": 1}).model.inventory.units
    assert units == {"q": {"ab": 10, "b": 16, "c": 24, "sil": 3}, "p": {"a": 3, "b": 3, "c": 3, "sil": 3}}


def test_classes_take_sets_of_phones_and_sil_covers_the_end_models():
    kind = {"type": "class", "of": "q", "classes": {"quiet": ["sil"], "vowel": "vowels", "other": "rest"}}
    topology = {
        "silence": {"own_ends": True},
        "variables": {"q": chain("phone", 1), "k": kind, "x": gaussian("x", "k")},
    }
    inventory = noise_case(topology, [("see",)], [9], {"x": 1}, lexicon={"see": [("S", "iy1")]}).model.inventory
    found = {unit: set(inventory.classes["k"].values[values]) for unit, values in inventory.states["q"].items()}
    assert found == {"S": {2}, "iy1": {1}, "sil": {0}, "sil_start": {0}, "sil_end": {0}}


def test_every_state_starts_like_the_observed_frames_of_its_columns():
    frames = np.random.default_rng(0).normal([1, 20, 300, 4000], [1, 2, 3, 4], (12, 4)).astype(np.float32)
    frames[0, 0] = frames[1, 1] = np.nan  # Only the second is in a chosen column.
    topology = {"variables": {"q": chain("word", 2), "x": gaussian("x", "q", columns=[4, 2])}}
    case = Case(topology, [("c",)], [{"x": frames}])
    found, seen = case.started().model.distributions["x"], np.delete(frames, 1, axis=0)[:, [3, 1]].astype(float)
    assert_allclose(found.means[:, 0], [seen.mean(axis=0)] * 9, rtol=1e-6)
    assert_allclose(found.variances[:, 0], [seen.var(axis=0)] * 9, rtol=1e-6)
    check_inference(case.started(np.random.default_rng(0)))


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
@pytest.mark.parametrize(("before", "quiet"), [(200, True), (5, False)])
def test_silence_starts_like_the_ends_only_where_it_is_most_of_the_data(before, quiet, covariance):
    random, sizes = np.random.default_rng(0), [before, 45, 10]
    frames = [random.normal(np.repeat([-5, 3, -5], sizes), np.repeat([0.3, 1, 0.3], sizes)) for _ in range(10)]
    topology = {"variables": {"q": chain("word", "auto"), "x": gaussian("x", "q", covariance=covariance)}}
    case = Case(topology, [("c",)] * 10, [{"x": each[:, None].astype(np.float32)} for each in frames])
    model = case.started(lexicon={"c": [("c",)]}).model
    means, states, everything = model.distributions["x"].means.ravel(), model.inventory.states["q"], np.mean(frames)
    assert 10 <= len(states["c"]) <= 13  # Counted with its silence, the long one would have 24.
    assert_allclose(means[states["sil"]], -5 if quiet else everything, atol=0.1)
    assert_allclose(means[states["c"]], everything, atol=1e-4)


def test_utterances_too_short_to_have_quiet_ends_can_be_spliced():
    variables = {"q": chain("word", 1), "x": gaussian("x", "q", project={"splice": 2, "size": 2})}
    check_inference(noise_case({"silence": {"states": 1}, "variables": variables}, [("c",)], [3], {"x": 1}))
