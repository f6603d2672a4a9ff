import numpy as np
import pytest
from scipy import fft, linalg, signal

from dbnasr.features.compute import compute_features
from dbnasr.features.extractors.cepstra import Mfcc
from dbnasr.features.extractors.filterbank import BandEnergy, Filterbank, _weights, mel
from dbnasr.features.extractors.framing import FrameGrid, Signal
from dbnasr.features.extractors.plp import JRasta, Plp, Rasta, all_pole_cepstrum
from dbnasr.features.extractors.stream import moving_average
from dbnasr.features.front_end import front_end_config, parse_front_end
from dbnasr.features.normalisation import Normaliser
from dbnasr.features.parameter_kind import parameter_kind
from dbnasr.htk.hcopy import load_front_end
from dbnasr.io.htk_features import read_parameters
from tests.features.recordings import sound

GRID = FrameGrid.from_ms(8000)


def extract(stream, samples):
    return stream.extract(Signal(np.asarray(samples, np.float32), GRID))


@pytest.mark.parametrize("recording", ["7_jackson_0", "3_theo_12", "an251-fash-b"])
@pytest.mark.parametrize("kind", ["fbank", "mfcc_0_d_a_z", "mfcc_e_d_a", "plp_0_d_a", "compressed"])
def test_streams_equal_hcopy_s(shared, recording, kind):
    folder = shared / "reference/htk/features"
    [audio] = (shared / "corpora").rglob(f"{recording}.wav")
    features = compute_features(load_front_end(folder / f"{kind}.cfg"), [audio])
    expected = read_parameters(folder / f"{recording}.{kind}.htk")
    [(name, values)] = features.streams.items()
    np.testing.assert_allclose(values, expected.values, rtol=0, atol=1e-3)
    assert (parameter_kind(features.settings[name]), features.frame_shift) == (expected.kind, expected.frame_shift)


def test_durations_are_cut_to_whole_samples():
    assert FrameGrid.from_ms(8000, 25, 8.3) == FrameGrid(8000, 200, 66)
    assert FrameGrid.from_ms(10000, 25.6, 8.3) == FrameGrid(10000, 256, 83)
    assert [GRID.count(samples) for samples in (0, 199, 200, 279, 280)] == [0, 0, 1, 1, 2]


def test_the_spectrum_is_that_of_each_frame_on_its_own():
    samples = sound(1, seconds=3) + 900  # more frames than one block holds
    frames = np.array([samples[start : start + 200] for start in range(0, len(samples) - 199, 80)], np.float64)
    frames -= frames.mean(axis=1, keepdims=True)
    emphasised = frames - 0.9 * np.hstack([frames[:, :1], frames[:, :-1]])
    expected = abs(fft.rfft(emphasised * np.hamming(200), 256))
    np.testing.assert_allclose(Signal(samples, GRID).spectrum(0.9, "hamming", True), expected, rtol=1e-4, atol=0.05)


def test_streams_share_one_spectrum(monkeypatch):
    calls, rfft = [], np.fft.rfft
    monkeypatch.setattr(np.fft, "rfft", lambda *args, **keys: calls.append(1) or rfft(*args, **keys))
    shared = Signal(sound(0), GRID)
    for stream in Mfcc(), Mfcc(overlap=0.75), Plp(), Rasta(), BandEnergy(band=(3, 5)):
        stream.extract(shared)
    assert len(calls) == 1


def test_a_band_s_streams_come_from_its_filters():
    samples = sound(2)
    logs = extract(Filterbank(), samples)[:, 14:]
    cepstra = extract(Mfcc(band=(15, 24), cepstra=5, lifter=0), samples)
    np.testing.assert_allclose(cepstra, fft.dct(logs, norm="ortho")[:, 1:6], atol=1e-4)
    energy = extract(BandEnergy(band=(15, 24), power=False), samples)
    np.testing.assert_allclose(energy[:, 0], np.log(np.exp(logs).sum(axis=1)), atol=1e-4)


@pytest.mark.parametrize(("overlap", "filters"), [(0.5, 2), (0.75, 4)])
def test_overlap_sets_how_many_filters_hear_a_tone(overlap, filters):
    hertz = 700 * np.expm1(mel(4000) * 18.5 / 25 / 1127)  # midway between two peaks
    outputs = np.exp(
        extract(Filterbank(overlap=overlap, power=True), 1e4 * np.sin(np.arange(400) * hertz * np.pi / 4e3))
    )
    assert (outputs[0] > 0.1 * outputs[0].max()).sum() == filters


def test_columns_are_dropped_from_the_whole():
    samples = sound(3)
    whole = extract(Mfcc(cepstra=4, c0=True, energy=True, deltas=1), samples)
    for keys, columns in [
        ({"c0": "deltas", "energy": True}, [0, 1, 2, 3, *range(5, 12)]),
        ({"c0": True, "energy": "deltas"}, [*range(5), *range(6, 12)]),
        ({"c0": "deltas", "energy": True, "static": False}, range(6, 12)),
    ]:
        np.testing.assert_array_equal(extract(Mfcc(cepstra=4, deltas=1, **keys), samples), whole[:, columns])
    np.testing.assert_allclose(extract(Mfcc(cepstra=0, c0=True, deltas=1), samples), whole[:, [4, 10]], atol=1e-4)


def test_the_all_pole_cepstrum_is_that_of_the_model_s_spectrum():
    noise = signal.lfilter([1], [1, -0.9, 0.5], np.random.default_rng(0).normal(size=500))
    lags = np.correlate(noise, noise, "full")[499:505]
    predictor = linalg.solve_toeplitz(lags[:-1], lags[1:])
    spectrum = (lags[0] - predictor @ lags[1:]) / abs(fft.rfft([1, *-predictor], 4096)) ** 2
    np.testing.assert_allclose(all_pole_cepstrum(lags[None], 9)[0], fft.irfft(np.log(spectrum))[:10], atol=1e-9)


def test_rasta_s_filter_is_the_published_one_without_its_delay():
    values = np.vstack([np.zeros((5, 2)), np.random.default_rng(0).normal(size=(300, 2))])
    expected = signal.lfilter([0.2, 0.1, 0, -0.1, -0.2], [1, -0.94], values, axis=0)
    np.testing.assert_allclose(Rasta().band_pass(values, GRID)[:-2], expected[2:], atol=1e-9)


@pytest.mark.parametrize("kind", [Rasta(c0=True), JRasta(j="auto")])
def test_rasta_ignores_a_fixed_gain(kind):
    np.testing.assert_allclose(extract(kind, sound(4) / 5), extract(kind, sound(4)), atol=1e-3)


def test_rasta_removes_most_of_a_fixed_channel():
    samples = sound(4, seconds=1)
    through = signal.lfilter([1, 0.7], [1], samples)
    plp, rasta = (abs(extract(kind, samples) - extract(kind, through)).mean() for kind in (Plp(), Rasta()))
    assert rasta < plp / 10


def test_j_takes_j_rasta_from_rasta_to_no_change_at_all():
    samples = sound(5)
    np.testing.assert_allclose(extract(JRasta(j=1e3), samples), extract(Rasta(), samples), atol=1e-3)
    assert extract(JRasta(j=1e-20), samples).std(axis=0).max() < 1e-5


@pytest.mark.parametrize(
    "samples", [np.zeros(900), np.full(900, 32767), 32767 * np.sin(np.arange(900)), sound(0)[:200]]
)
def test_degenerate_sound_gives_finite_features(samples):
    keys = {"c0": True, "energy": True, "normalise_energy": True, "deltas": 2, "normalise": "variance"}
    for stream in Mfcc(**keys), Plp(**keys), Plp(compression=1.0), Rasta(**keys), JRasta(j="auto", **keys):
        values = extract(stream, samples)
        assert np.isfinite(Normaliser.fit(stream, [values])(values)).all()


def test_smoothing_averages_the_known_frames_in_reach():
    values = np.array([[1], [2], [np.nan], [6], [10]])
    np.testing.assert_array_equal(moving_average(values, 1), [[1.5], [1.5], [np.nan], [8], [8]])
    plain, smooth = (extract(BandEnergy(smooth_ms=ms), sound(0)) for ms in (0, 200))
    assert smooth[20] == pytest.approx(plain[10:31].mean())


def test_normalisation_skips_hidden_frames_and_spares_constant_columns():
    values = np.array([[1, 0.1], [np.nan, 50], [5, 0.1]], np.float32)
    normaliser = Normaliser.fit(Filterbank(normalise="variance"), [values[:2], values[2:], values[:0]])
    np.testing.assert_allclose(normaliser(values), [[-1, 0], [np.nan, 49.9], [1, 0]], atol=1e-5)


@pytest.mark.parametrize(
    "name, low, high",
    [("band1", 0, 1467), ("band2", 1211, 10000), ("third1", 0, 692), ("third2", 615, 2152), ("third3", 1777, 10000)],
)
def test_the_bands_for_tidigits_have_the_papers_edges(name, low, high):
    stream = parse_front_end(front_end_config("multiband-tidigits")).streams[name]
    grid = FrameGrid(20000, 1 << 15, 200)  # a bin every 0.6 Hz
    heard = np.flatnonzero(_weights(stream, grid).any(axis=1)) * 20000 / grid.fft_size
    assert heard[[0, -1]] == pytest.approx([low, high], abs=3)


@pytest.mark.parametrize("keys", [{}, {"linear_filters": 13}, {"linear_filters": 8, "low_hz": 200, "high_hz": 3400}])
def test_a_tone_at_a_filters_peak_is_loudest_in_that_filter(keys):
    stream = Filterbank(preemphasis=0, **keys)
    tones = 1000 * np.sin(2 * np.pi * stream.peaks(GRID)[:, None] * np.arange(200) / 8000)
    assert [extract(stream, tone).argmax() for tone in tones] == list(range(24))
