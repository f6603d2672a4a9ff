"""The test over speakers and runs keeps its level and has power, in seeded simulations."""

import pytest

from benchmarks.significance import EFFECTS, SPEAKERS, marked, marked_by_utterance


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
