import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dbnasr
from dbnasr.features.extractors import descriptors
from dbnasr.features.extractors.framing import chunks
from dbnasr.support.errors import UserError
from tests.features.recordings import data_dir, front_end, sound

COLUMNS = dict.fromkeys(
    ["spectral_centroid", "spectral_bandwidth", "spectral_flatness", "spectral_rolloff", "zero_crossing_rate"], 1
) | {"spectral_contrast": 6, "chroma_stft": 12}
EVERY = {name: {"type": "librosa", "feature": name} for name in COLUMNS}


def extract(samples, rate=8000, grid=None, **streams):
    data = dbnasr.extract(front_end(**streams) | (grid or {}), [samples / 32768], sample_rate=rate)
    return {name: values for name, [values] in data.streams.items()}


def voice(pitch, rate=8000):
    """Five harmonics of a pitch that is given for each sample."""
    return sum(3000 / k * np.sin(2 * np.pi * k * np.cumsum(pitch) / rate) for k in range(1, 6))


def test_the_descriptors_follow_their_definitions_on_the_grids_frames():
    samples = sound(1)
    found = extract(samples, **EVERY)
    assert {name: values.shape for name, values in found.items()} == {name: (48, n) for name, n in COLUMNS.items()}
    frames = np.lib.stride_tricks.sliding_window_view(samples, 200)[::80]
    spectrum, hertz = abs(np.fft.rfft(frames * np.hanning(201)[:-1])), np.arange(101) * 40
    shares = spectrum / spectrum.sum(axis=1, keepdims=True)
    expected = {
        "spectral_centroid": (centroid := shares @ hertz),
        "spectral_bandwidth": np.sqrt(shares @ hertz**2 - centroid**2),
        "spectral_rolloff": hertz[(shares.cumsum(axis=1) >= 0.85).argmax(axis=1)],
        "spectral_flatness": np.exp(np.log(spectrum**2).mean(axis=1)) / (spectrum**2).mean(axis=1),
        "zero_crossing_rate": np.diff(frames < 0).sum(axis=1) / 200,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name][:, 0], values, rtol=1e-3, err_msg=name)


def test_a_tone_has_its_chroma_and_its_band_the_most_contrast():
    tone = 9000 * np.sin(2 * np.pi * 1760 * np.arange(4000) / 8000) + np.random.default_rng(0).normal(0, 30, 4000)
    found = extract(tone, **EVERY)
    assert set(found["chroma_stft"].argmax(axis=1)) == {9}  # A, counted from C
    assert found["spectral_contrast"].mean(axis=0).argmax() == 4  # 1600 to 3200 Hz


@pytest.mark.parametrize(
    ("rate", "window", "shift"), [(8000, 25, 10), (6400, 10, 100), (6500, 10.1, 10), (22050, 20, 1), (2000, 99, 33)]
)
def test_silence_and_sound_are_finite_on_any_grid(rate, window, shift):
    samples = np.r_[np.zeros(rate // 8), sound(0, 0.1, rate)]
    grid, others = {"window_ms": window, "shift_ms": shift}, {"f0": {"type": "pyin"}, "energy": {"type": "energy"}}
    found = extract(samples, rate, grid, **EVERY, **others)
    assert all(len(values) == len(found["energy"]) and np.isfinite(values).all() for values in found.values())


def test_pyin_follows_a_glide_at_the_frames_centres_across_chunks(monkeypatch):
    monkeypatch.setattr(descriptors, "_CHUNK", 40)
    monkeypatch.setattr(descriptors, "_OVERLAP", 10)
    pitch = 100 * 2 ** (np.arange(6400) / 4000)  # It rises by 1.4% in a frame.
    found = extract(np.r_[np.zeros(1600), voice(pitch)], f0={"type": "pyin", "voicing": True})["f0"]
    assert found.shape == (98, 2) and not found[:15].any() and found[25:95, 1].min() > 0.1
    ratios = found[25:95, 0] / pitch[np.arange(25, 95) * 80 + 100 - 1600]
    assert abs(ratios - 1).max() < 0.02 and abs(ratios.mean() - 1) < 0.007


@given(st.integers(1, 300), st.integers(2, 50), st.floats(0, 0.9))
def test_chunks_supply_each_frame_once_and_away_from_their_edges(count, size, share):
    overlap = int(share * size)
    found = list(chunks(count, size, overlap))
    assert [frame for _, kept in found for frame in kept] == list(range(count))
    for start, kept in found:
        assert start >= 0 and start + size <= max(count, size)
        assert kept.start == 0 or kept.start - start >= overlap // 2
        assert kept.stop == count or start + size - kept.stop >= overlap // 2


@pytest.mark.parametrize(
    ("stream", "grid", "message"),
    [
        ({"type": "librosa", "feature": "flatness"}, {}, "Did you mean 'spectral_flatness'"),
        (EVERY["spectral_contrast"], {"window_ms": 5}, "Make `window_ms` at least 10"),
        ({"type": "pyin", "low_hz": 300}, {}, "too narrow"),
        ({"type": "pyin", "high_hz": 3000}, {"sample_rate": 4000}, "above half the sample rate"),
    ],
)
def test_keys_that_cannot_work_are_refused(stream, grid, message):
    with pytest.raises(UserError, match=message):
        extract(sound(0), grid=grid, x=stream)


def test_other_streams_import_neither_librosa_nor_torch(tmp_path):
    program = (
        "import sys; from dbnasr.cli.main import dbnasr; dbnasr(sys.argv[1:], standalone_mode=False);"
        "assert not {'librosa', 'torch', 'transformers', 'huggingface_hub'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, "feat-extract", "mfcc", data_dir(tmp_path)], check=True)
