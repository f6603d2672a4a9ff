"""The aligner and the phone loop score an utterance a part at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dbnasr.engine.frames import load_frames
from dbnasr.engine.phone_loop import PhoneLoop, scores_of
from tests.oracle.bridge import chain, discrete, gaussian, noise_case

FRAMES = 90
VARIABLES = {
    "the frame before": {"x": gaussian("x", "q", "x(-1)")},
    "a Gaussian four frames before": {"x": gaussian("x", "q", "x(-4)")},
    "a label three frames before": {"y": discrete("y", 2), "x": gaussian("x", "q", "y(-3)")},
    "a network": {"x": {"type": "neural", "stream": "x", "parents": ["q"], "width": 16, "layers": 1}},
}


@pytest.mark.parametrize("name", VARIABLES)
def test_a_part_scores_as_it_does_within_its_utterance(name):
    if name == "a network":
        pytest.importorskip("torch", reason="the extra neural is absent (make neural)")
    topology = {"silence": {"states": 1}, "variables": {"q": chain("word", 2), **VARIABLES[name]}}
    case = noise_case(topology, [("c",)], [FRAMES], {"x": 3, "y": 1})
    engine = PhoneLoop(case.model, case.roles).engine
    frames = load_frames(case.model, case.roles, case.features, np.array([0]))

    whole = engine.scores(frames, engine.all_active(frames))
    for first, end in (0, 11), (2, 9), (31, 44), (47, 60), (75, FRAMES):
        assert_allclose(scores_of(engine, frames, first, end), whole[:, first:end], rtol=1e-4, atol=1e-4)
