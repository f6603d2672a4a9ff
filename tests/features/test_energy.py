import math

import numpy as np
import pytest

from dbnasr.features.extractors.energy import Energy
from dbnasr.features.extractors.framing import FrameGrid, Signal


def test_equation_11_written_out():
    samples = np.random.default_rng(0).normal(0, 3000, 600).astype(np.float32)
    window = [0.54 - 0.46 * math.cos(2 * math.pi * t / 199) for t in range(200)]
    sums = [sum((float(samples[66 * n + t]) * w) ** 2 for t, w in enumerate(window)) for n in range(7)]
    expected = np.array(sums)[:, None] / sum(w * w for w in window)
    signal = Signal(samples, FrameGrid.from_ms(8000, 25, 8.3))
    assert Energy().extract(signal) == pytest.approx(expected, rel=1e-5)
    assert Energy(log=True).extract(signal) == pytest.approx(np.log(expected), abs=1e-5)


@pytest.mark.parametrize(("rate", "window_ms"), [(8000, 25), (44100, 40)])
def test_a_sine_has_its_mean_square_on_any_grid(rate, window_ms):
    samples = (1000 * np.sin(2 * np.pi * 440 * np.arange(rate // 5) / rate)).astype(np.float32)
    assert Energy().extract(Signal(samples, FrameGrid.from_ms(rate, window_ms))) == pytest.approx(5e5, rel=0.01)


def test_digital_silence_is_finite():
    signal = Signal(np.zeros(800, np.float32), FrameGrid.from_ms(8000))
    assert not Energy().extract(signal).any()
    assert Energy(log=True).extract(signal) == pytest.approx(math.log(0.01))
