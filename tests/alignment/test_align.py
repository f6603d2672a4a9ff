"""Alignment of frames that betray their states."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from dbnasr.alignment.align import align
from tests.alignment.windows import shrink_windows
from tests.oracle.bridge import chain, gaussian, noise_case
from tests.oracle.topologies import random_case

VARIABLES = {"q": chain("phone", 2), "r": chain("word", 2, "q"), "x": gaussian("x", "q"), "y": gaussian("y", "r")}
ONE_STATE = {"q": chain("word", 1), "x": gaussian("x", "q")}
PATHS = {
    "q": "sil/1 sil/1 c/1 c/2 c/2 a/1 a/2 c/1 c/1 c/2 c/1 c/2 c/2 sil/1",
    "r": "sil/1 sil/1 b/1 b/1 b/1 b/1 b/2 c/1 c/2 c/2 c/1 c/1 c/2 sil/1",
}


def betraying_case():
    case = noise_case({"silence": {"states": 1}, "variables": VARIABLES}, [("ab", "b", "c")], [20], {"x": 1, "y": 1})
    streams = {}
    for name, stream in zip("qr", "xy", strict=True):
        labels = case.model.inventory.labels(name)
        means = np.arange(len(labels), dtype=float).reshape(-1, 1, 1)
        case = case.with_arrays(stream, means=means, variances=np.full_like(means, 0.01))
        streams[stream] = means[[labels.index(label) for label in PATHS[name].split()], 0]
    short = {name: frames[:3] for name, frames in streams.items()}
    return replace(case, sentences=[("b", "c", "c")] * 2, utterances=[streams, short])


def test_words_phones_and_each_chains_states_get_their_own_times(caplog):
    case = betraying_case()
    whole, short = (aligned.tiers for aligned in align(case.model, case.features, case.transcripts).values())
    frame = case.features.clock.boundary
    found = {
        tier: " ".join(f"{item.word}@{frame(item.start)}+{frame(item.end) - frame(item.start)}" for item in items)
        for tier, items in whole.items()
    }
    assert found == {
        "words": "b@2+5 c@7+3 c@10+3",
        "phones": "sil@0+2 c@2+3 a@5+2 c@7+3 c@10+3 sil@13+1",
        "q.states": "sil/1@0+2 c/1@2+1 c/2@3+2 a/1@5+1 a/2@6+1 c/1@7+2 c/2@9+1 c/1@10+1 c/2@11+2 sil/1@13+1",
        "r.states": "sil/1@0+2 b/1@2+4 b/2@6+1 c/1@7+1 c/2@8+2 c/1@10+2 c/2@12+1 sil/1@13+1",
    }
    assert short == {tier: [] for tier in found}
    assert "not aligned: u00001" in caplog.text


def test_a_repeated_word_of_one_state_is_two_words():
    topology = {"silence": "none", "variables": ONE_STATE}
    case = noise_case(topology, [("c", "c"), ()], [2, 9000], {"x": 1})  # The second fills a batch.
    twice, wordless = (aligned.tiers for aligned in align(case.model, case.features, case.transcripts).values())
    assert [len(tier) for tier in twice.values()] == [2, 2]
    assert not any(wordless.values())
    assert np.isneginf(case.expect().log_likelihoods).tolist() == [False, True]


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 3)) for seed in range(40)])
def test_windows_fillers_and_skips_keep_every_word_in_order_under_any_topology(seed, monkeypatch):
    shrink_windows(monkeypatch, whole=24, window=12, near=2, far=4, before=2, after=2)
    case = random_case(seed)
    repeated = [{name: np.concatenate([rows] * 12) for name, rows in streams.items()} for streams in case.utterances]
    case = replace(case, sentences=[words * 8 for words in case.sentences], utterances=repeated)
    aligned = align(case.model, case.features, case.transcripts, hide=case.hide)
    for (tiers, fit, _), words in zip(aligned.values(), case.sentences, strict=True):
        assert tuple(word.word for word in tiers["words"]) == words and np.isfinite(fit.misfit)
        unspoken = [word for word in tiers["words"] if not word.duration]
        assert unspoken == [mark for mark in fit.marks if not mark.duration]
        assert all(before.end <= after.start + 1e-9 for tier in tiers.values() for before, after in pairwise(tier))


def test_the_probability_of_a_pause_weighs_the_paths_with_and_without_one():
    """Two words and a silence of one state each: two frames have no room for a pause, and three do."""
    frames = np.array([[0.0], [0.5], [1.0]])

    def log_likelihoods(**silence):
        topology = {"silence": {"ends": "none", "states": 1, **silence}, "variables": ONE_STATE}
        case = noise_case(topology, [("b", "c")] * 2, [2, 3], {"x": 1})
        return replace(case, utterances=[{"x": frames[:2]}, {"x": frames}]).expect().log_likelihoods

    rare, even, common = (np.exp(log_likelihoods(pause_probability=p)) for p in (0.1, 0.5, 0.9))
    assert (rare[0], common[0]) == pytest.approx((1.8 * even[0], 0.2 * even[0]), rel=1e-4)
    only_pauses = np.exp(log_likelihoods(between="required"))[1]
    assert common[1] == pytest.approx(0.9 * only_pauses + 0.2 * (even[1] - 0.5 * only_pauses), rel=1e-4)
