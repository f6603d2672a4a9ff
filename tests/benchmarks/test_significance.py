"""The test over speakers and runs keeps its level and has power, in seeded simulations."""

import pytest

from benchmarks.significance import BY_SET, EFFECTS, SPEAKERS, marked, marked_by_utterance, marked_in_folds


@pytest.mark.parametrize("speakers", SPEAKERS)
@pytest.mark.parametrize("effects", EFFECTS)
def test_equal_systems_are_seldom_marked(effects, speakers):
    assert 0.01 < marked(speakers, EFFECTS[effects], 1000) <= 0.07


def test_the_simulated_effects_fool_a_test_that_leaves_them_out():
    assert marked_by_utterance(30, EFFECTS["speakers"], 200) > 0.15
    assert marked(30, EFFECTS["runs"], 200, runs=1) > 0.15


def test_thirty_speakers_show_a_true_gain():
    assert marked(30, EFFECTS["speakers"], 300, gain=0.2) > 0.8
    assert marked(30, EFFECTS["both"], 300, gain=0.3) > 0.8


@pytest.mark.parametrize(("speakers", "folds"), [(6, 5), (30, 2)])
def test_the_luck_of_a_training_set_is_seldom_marked_where_each_run_draws_its_folds(speakers, folds):
    assert 0 < marked_in_folds(speakers, folds, BY_SET, 400) <= 0.06


def test_it_is_often_marked_in_folds_that_are_drawn_once():
    assert marked_in_folds(30, 2, BY_SET, 200, redrawn=False) > 0.25
