"""Sums over paths and best paths, where memory or the range of a float runs out."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dbnasr.decoding.decode import recognise
from dbnasr.decoding.settings import Settings
from dbnasr.kernels import forward_backward, viterbi
from dbnasr.lm.word_graph import loop, sequence
from tests.oracle.bridge import chain, gaussian, noise_case
from tests.oracle.checks import check_best_path, check_likelihood, check_posteriors

HMM = {"silence": "none", "variables": {"q": chain("word", 3), "x": gaussian("x", "q")}}


@pytest.mark.parametrize("cells", [1, 700, 5000])
@pytest.mark.parametrize("beam", [np.inf, 30])
def test_checkpoints_change_nothing(monkeypatch, cells, beam):
    variables = {"q": chain("phone", 2), "r": chain("phone", 2, "q"), "x": gaussian("x", "q"), "y": gaussian("y", "r")}
    case = noise_case({"variables": variables}, [("ab", "b", "c"), ("b",), ("c", "c")], [150, 40, 3], {"x": 2, "y": 1})
    plain = case.expect(beam=beam)
    monkeypatch.setattr(forward_backward, "MAX_CELLS", cells)
    checkpointed = case.expect(beam=beam)
    assert np.isfinite(plain.log_likelihoods).tolist() == [True, True, False]
    assert_allclose(checkpointed.log_likelihoods, plain.log_likelihoods, rtol=1e-8)
    for name, statistics in plain.statistics.items():
        assert_allclose(checkpointed.statistics[name], statistics, rtol=1e-5, atol=1e-5)


def test_reclaiming_records_changes_no_best_path(monkeypatch):
    case, found = noise_case(HMM, [("ab", "b", "c")], [2000], {"x": 2}), []
    for room in 1 << 20, 1:
        monkeypatch.setattr(viterbi, "RECORDS", room)
        found += recognise(case.model, case.features, loop(["ab", "b", "c"]), Settings(None, 1, 0)).values()
    assert len(found[0].words) > 100
    assert found[0] == found[1]


def test_ten_minutes_do_not_underflow():
    """With one density for all states, the sum over paths is a binomial coefficient."""
    frames, states, move = 60_000, 30, 0.001
    case = noise_case(HMM, [("c",) * (states // 3)], [frames], {"x": 1}, lexicon={"c": [("c",)]})
    case = case.with_arrays("q", probabilities=[[1 - move, move]] * 3)
    case = case.with_arrays("x", means=np.zeros((3, 1, 1)), variances=np.ones((3, 1, 1)))
    emissions = -0.5 * (case.utterances[0]["x"].astype(float) ** 2 + np.log(2 * np.pi)).sum()
    each = emissions + states * np.log(move) + (frames - states) * np.log(1 - move)
    paths = sum(np.log((frames - k) / k) for k in range(1, states))
    likelihoods, statistics = case.expect()
    assert likelihoods[0] == pytest.approx(each + paths, abs=0.1)
    assert_allclose(statistics["q"], [[(frames - states) / 3, states / 3]] * 3, rtol=1e-3)
    (found,) = recognise(case.model, case.features, sequence(case.sentences[0]), Settings(None, 1, 0)).values()
    assert found.score == pytest.approx(each, abs=0.1)


def test_the_only_paths_to_the_end_may_lie_far_below_the_beam():
    case = noise_case(HMM, [("c",)], [9], {"x": 1}, lexicon={"c": [("c",)]})
    case = case.with_arrays("x", means=[[[0]], [[150]], [[300]]], variances=np.ones((3, 1, 1)))
    case = replace(case, utterances=[{"x": np.linspace(-1, 1, 9, dtype=np.float32)[:, None]}])
    assert case.lattices[0].log_likelihood < -50_000
    check_likelihood(case)
    check_posteriors(case)
    check_best_path(case)
