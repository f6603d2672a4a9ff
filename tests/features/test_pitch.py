import itertools

import numpy as np
import pytest
from scipy.linalg import solve_toeplitz

from dbnasr.audio.files import read_audio, resample
from dbnasr.features.extractors import pitch
from dbnasr.features.extractors.framing import FrameGrid, Signal
from dbnasr.features.extractors.pitch import Sift, sift
from dbnasr.features.extractors.pitch_path import best_path
from dbnasr.features.extractors.prediction import durbin

TIMES = np.arange(0.1, 0.9, 0.01)
both = pytest.mark.parametrize("track", [False, True])


def voice(f0, rate=8000, first_harmonic=1):
    """A second of a buzz whose pitch is a number, or one for each sample."""
    phase = 2 * np.pi * np.cumsum(np.broadcast_to(f0, rate)) / rate
    return (3000 * sum(np.sin(k * phase) / k for k in range(first_harmonic, 10))).astype(np.float32)


@both
@pytest.mark.parametrize(("f0", "rate"), [(80, 8000), (123, 16000), (217, 11025), (380, 44100)])
def test_a_steady_voice(f0, rate, track):
    assert sift(voice(f0, rate), rate, TIMES, track) == pytest.approx(f0, rel=0.01)


@both
def test_a_glide_is_followed_without_delay(track):
    assert sift(voice(np.linspace(100, 300, 8000)), 8000, TIMES, track) == pytest.approx(100 + 200 * TIMES, abs=1.2)


@both
def test_a_missing_fundamental(track):
    assert sift(voice(110, first_harmonic=3), 8000, TIMES, track) == pytest.approx(110, rel=0.01)


def test_the_range_can_be_widened():
    assert sift(voice(520), 8000, TIMES, high_hz=600) == pytest.approx(520, rel=0.01)
    assert sift(voice(52), 8000, TIMES, low_hz=40) == pytest.approx(52, rel=0.01)


@both
@pytest.mark.parametrize("level", [0, 1234.5])
@pytest.mark.parametrize("length", [200, 4000])
def test_silence_and_a_constant_are_unvoiced(track, level, length):
    assert not Sift(track=track).extract(Signal(np.full(length, level, np.float32), FrameGrid.from_ms(8000))).any()


@both
def test_noise_is_unvoiced(track):
    assert (sift(np.random.default_rng(0).normal(0, 1000, 8000), 8000, TIMES, track) > 0).mean() < 0.05


@both
def test_gain_offset_and_a_click_do_not_matter(track):
    samples = voice(150) / 300 + 500
    samples[100:108] = 32000
    assert sift(samples, 8000, TIMES, track) == pytest.approx(150, rel=0.01)


def test_blocks_join_up(monkeypatch):
    samples = voice(np.linspace(100, 300, 8000))
    whole = sift(samples, 8000, TIMES)
    monkeypatch.setattr(pitch, "_BLOCK", 7)
    assert sift(samples, 8000, TIMES) == pytest.approx(whole, rel=1e-4)


def test_durbin_solves_the_normal_equations():
    samples = np.random.default_rng(0).normal(size=64).cumsum()
    correlation = np.correlate(samples, samples, "full")[63:68]
    assert durbin(correlation[None])[0][1:, 0] == pytest.approx(-solve_toeplitz(correlation[:4], correlation[1:]))


@pytest.mark.parametrize("seed", range(5))
def test_the_path_is_the_best_of_all(seed):
    scores, octaves = np.random.default_rng(seed).random((2, 6, 3))

    def total(path):
        moves = enumerate(itertools.pairwise(path))
        costs = (0.5 * abs(octaves[t, j] - octaves[t + 1, k]) if j and k else 0.2 * (j != k) for t, (j, k) in moves)
        return scores[range(6), path].sum() - sum(costs)

    assert tuple(best_path(scores, octaves, 0.5, 0.2)) == max(itertools.product(range(3), repeat=6), key=total)


@pytest.mark.parametrize(("track", "shift_ms", "most"), [(False, 10, 0.08), (True, 10, 0.054), (True, 5, 0.054)])
def test_frames_wrong_against_the_laryngograph(shared, track, shift_ms, most):
    wrong = []
    for path in (shared / "corpora/fda").glob("*.wav"):
        true = np.loadtxt(path.with_suffix(".f0ref"))
        signal = Signal(resample(read_audio(path), 8000).samples, FrameGrid.from_ms(8000, 25, shift_ms))
        nearest = np.abs(0.015 * np.arange(len(true))[:, None] - signal.times).argmin(axis=1)
        wrong.extend(np.abs(Sift(track=track).extract(signal)[nearest, 0] - true) > 0.2 * true)
    assert np.mean(wrong) <= most
