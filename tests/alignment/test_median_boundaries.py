"""Boundaries at their posterior medians, against a sum over every timing."""

from dataclasses import replace
from itertools import combinations, pairwise

import msgspec
import numpy as np
import pytest
from scipy.stats import norm

import dbnasr
from dbnasr.alignment import median_boundaries
from dbnasr.alignment.align import align
from dbnasr.model.topology import load_topology
from tests.oracle.topologies import random_case

SCALE = 0.2
TOPOLOGY = {
    "silence": "none",
    "alignment": {"posterior_scale": SCALE},
    "variables": {
        "state": {"type": "chain", "unit": "letter", "states": 2},
        "x": {"type": "gaussian", "stream": "x", "parents": ["state"]},
    },
}


@pytest.fixture(scope="module")
def model():
    random = np.random.default_rng(0)
    frames = [random.normal(np.repeat(np.arange(6), random.integers(1, 5, 6)), 1) for _ in range(30)]
    return dbnasr.train(TOPOLOGY, dbnasr.Data({"x": frames}, transcripts=["ab c"] * 30), jobs=1)


def enumerated_medians(model, frames):
    """Of the starts of `b` and `c`, over all ways to give each of the six states a frame or more."""
    gaussians = model.parameters("x")
    scores = SCALE * norm.logpdf(frames, gaussians["means"][:, 0], np.sqrt(gaussians["variances"][:, 0]))
    log_stays = np.log(model.parameters("state")["probabilities"][:, 0])
    timings = np.array([(0, *starts, len(frames)) for starts in combinations(range(1, len(frames)), 5)])
    sums = np.pad(np.cumsum(scores + log_stays[:, None], axis=1), ((0, 0), (1, 0)))
    log_weights = sum(sums[state, timings[:, state + 1]] - sums[state, timings[:, state]] for state in range(6))
    posterior = np.exp(log_weights - np.logaddexp.reduce(log_weights))
    return [int(np.argmax(np.cumsum(np.bincount(timings[:, state], posterior)) > 0.5)) for state in (2, 4)]


def test_each_phone_starts_at_its_median_which_is_not_the_best_paths(model):
    random = np.random.default_rng(1)
    frames = [random.normal(np.linspace(0, 5, 15), 2) for _ in range(12)]
    data = dbnasr.Data({"x": frames}, transcripts=["ab c"] * 12)
    starts = [[phone.start for phone in tiers["phones"][1:]] for tiers in model.align(data, strict=True, jobs=1)]
    assert starts == [enumerated_medians(model, utterance) for utterance in frames]

    topology = load_topology(TOPOLOGY | {"alignment": {}})
    viterbi = type(model)._of(replace(model._model, inventory=replace(model._model.inventory, topology=topology)))
    assert starts != [[phone.start for phone in tiers["phones"][1:]] for tiers in viterbi.align(data, strict=True)]


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 4)) for seed in range(30)])
def test_medians_keep_the_words_and_phones_under_any_topology(seed, monkeypatch):
    monkeypatch.setattr(median_boundaries, "MAX_FRAMES", 11)
    case = random_case(seed)
    repeated = [{name: np.concatenate([rows] * 6) for name, rows in streams.items()} for streams in case.utterances]
    case = replace(case, sentences=[words * 3 for words in case.sentences], utterances=repeated)
    topology = case.model.topology
    spec = type(topology.spec.alignment)(posterior_scale=SCALE)
    with_medians = replace(topology, spec=msgspec.structs.replace(topology.spec, alignment=spec))
    models = case.model, replace(case.model, inventory=replace(case.model.inventory, topology=with_medians))
    best, moved = (align(model, case.features, case.transcripts, hide=case.hide) for model in models)
    for name, utterance in moved.items():
        for tier in {"words", "phones"} & utterance.tiers.keys():
            labels = [
                [item.word for item in one.tiers[tier] if item.word[:3] != "sil"] for one in (utterance, best[name])
            ]
            assert labels[0] == labels[1]
            assert all(before.end <= after.start + 1e-9 for before, after in pairwise(utterance.tiers[tier]))
        assert utterance.fit.misfit == best[name].fit.misfit
