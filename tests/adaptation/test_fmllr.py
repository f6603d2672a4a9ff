"""EM on the transforms, under random topologies."""

from dataclasses import replace

import numpy as np
import pytest

from dbnasr.adaptation import fmllr, speakers
from dbnasr.adaptation.speakers import improved
from dbnasr.adaptation.transforms import Transforms
from dbnasr.engine.batches import match_transcripts, transcript_batches
from dbnasr.engine.compatibility import roles_for
from tests.oracle.bridge import features_of
from tests.oracle.topologies import random_case
from tests.training.speech import speech, triphones


@pytest.mark.parametrize("seed", range(20))
def test_no_step_loses_likelihood(seed, monkeypatch):
    for name in "BIAS_FRAMES", "DIAGONAL_FRAMES", "FULL_FRAMES_PER_COLUMN":
        monkeypatch.setattr(fmllr, name, 1)
    monkeypatch.setattr(fmllr, "PRIOR", 1.0)
    monkeypatch.setattr(speakers, "SILENCE_WEIGHT", 1.0)  # Otherwise only the speech must gain.
    case = random_case(seed)
    data, totals = case.training_set, []
    features = replace(case.features, speakers=dict.fromkeys(case.features.utterances, "one"))
    transforms = Transforms.identity(case.model, case.roles, features)
    for _ in range(4):
        totals.append(data.expect(case.model, transforms=transforms).log_likelihoods.sum())
        transform = improved(transforms.of(0), data.engine, features, data.batches)
        transforms = transforms.with_speakers({0: transform})
    assert np.diff(totals).min() > -1e-3
    assert totals[-1] > totals[0] + 0.01


def test_with_tied_states_a_change_in_the_silence_alone_moves_no_transform(monkeypatch):
    data, model = speech(40, seed=3), triphones()
    hum = [(np.linalg.norm(own["y"], axis=1, keepdims=True) < 3.5) * [0, 0, 0, 2.0] for own in data.utterances]
    features = features_of([own | {"x": own["x"] + added} for own, added in zip(data.utterances, hum, strict=True)])
    spoken = match_transcripts(features, data.transcripts)
    engine, (batches,) = transcript_batches(model, roles_for(model, features), features, [spoken])

    def bias():
        return improved({"x": np.eye(4, 5, 1)}, engine, features, batches, [False])["x"][3, 0]

    assert abs(bias()) < 0.08
    monkeypatch.setattr(speakers, "SILENCE_WEIGHT", 1.0)
    assert bias() < -0.15
