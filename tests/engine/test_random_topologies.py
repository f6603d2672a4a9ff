"""Random legal topologies with every kind of variable and every key, against the oracle."""

import numpy as np
import pytest

from dbnasr.engine import engine
from tests.oracle.checks import check_inference, check_no_ground_lost
from tests.oracle.topologies import random_case

QUICK, ALL = 24, 150


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= QUICK)) for seed in range(ALL)]
)
def test_the_engine_agrees_with_the_oracle(seed, monkeypatch):
    if seed % 2:  # Each trellis is scored in its own columns alone, as in a large model.
        monkeypatch.setattr(engine, "FEW_PDFS", 0)
    case = random_case(seed)
    check_inference(case)
    trained = check_no_ground_lost(case)
    assert all(np.isfinite(array).all() for array in trained.model.arrays().values())
