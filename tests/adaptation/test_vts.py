"""VTS against the mismatch function itself, written out here with SciPy's cosine transform."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.fft import dct, idct

from dbnasr.adaptation.environment import EnvironmentEstimator, merged
from dbnasr.adaptation.log_spectra import EXPONENT, log_spectrum_of
from dbnasr.adaptation.vts import Environment, MovableGaussian
from tests.oracle.bridge import chain, gaussian, noise_case

FILTERS = 8
CEPSTRA = 3
MFCC = {"type": "mfcc", "filters": FILTERS, "cepstra": CEPSTRA, "c0": True, "lifter": 6, "deltas": 1}
LIFTER = 1 + 3 * np.sin(np.pi / 6 * np.arange(1, CEPSTRA + 1))


def soft_maximum(speech, noise, exponent=EXPONENT):
    return np.logaddexp(exponent * speech, exponent * noise) / exponent


def cepstra_in_noise(speech, noise, exponent=EXPONENT):
    """Both are c1..cN and c0, with HTK's scale and lifter."""

    def filters(cepstra):
        plain = np.concatenate([cepstra[..., -1:] / np.sqrt(2), cepstra[..., :-1] / LIFTER], axis=-1)
        return idct(plain, n=FILTERS, norm="ortho")

    plain = dct(soft_maximum(filters(speech), filters(noise), exponent), norm="ortho")
    return np.concatenate([plain[..., 1 : CEPSTRA + 1] * LIFTER, plain[..., :1] * np.sqrt(2)], axis=-1)


def with_energy_in_noise(speech, noise):
    energy = soft_maximum(speech[..., -1:], noise[..., -1:], EXPONENT / 2 / 0.1)
    return np.concatenate([cepstra_in_noise(speech[..., :-1], noise[..., :-1]), energy], axis=-1)


STREAMS = {  # the settings, the number of statics, and the mismatch function
    "cepstra": (MFCC, 4, cepstra_in_noise),
    "a band": (MFCC | {"filters": 20, "band": [5, 12]}, 4, cepstra_in_noise),
    "powers": (MFCC | {"power": True}, 4, lambda speech, noise: cepstra_in_noise(speech, noise, EXPONENT / 2)),
    "with the energy": (MFCC | {"energy": True, "normalise_energy": True}, 5, with_energy_in_noise),
    "a filterbank": ({"type": "fbank", "filters": 5, "deltas": 1}, 5, soft_maximum),
}


def random_gaussian(width, *parents, **keys):
    variables = {"q": chain("word", 3), "a": gaussian("a"), "x": gaussian("x", "q", *parents, mixtures=2, **keys)}
    return noise_case({"variables": variables}, [("c",)], [40], {"x": width, "a": 1}).model.gaussians["x"]


def random_environment(statics, orders=2):
    random = np.random.default_rng(1)
    arrays = random.normal(size=statics), random.normal(1, 2, statics), random.uniform(0.5, 2, orders * statics)
    return Environment(*(array.astype(np.float32) for array in arrays))


def jacobian(function, point):
    steps = 1e-5 * np.eye(len(point))
    return (function(point + steps) - function(point - steps)).T / 2e-5


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
@pytest.mark.parametrize("kind", STREAMS)
def test_means_and_covariances_follow_the_numerical_jacobians(kind, covariance):
    settings, statics, mismatch = STREAMS[kind]
    clean = random_gaussian(2 * statics, covariance=covariance)
    environment = random_environment(statics)
    channel, noise, noise_variances = (array.astype(float) for array in environment)
    moved = MovableGaussian(clean, log_spectrum_of(settings, None)).moved(environment)
    for component in np.ndindex(clean.weights.shape):
        speech = clean.means[component][:statics] + channel
        by_speech = np.kron(np.eye(2), jacobian(lambda point: mismatch(point, noise), speech))
        by_noise = np.kron(np.eye(2), jacobian(lambda point, speech=speech: mismatch(speech, point), noise))
        means = by_speech @ clean.means[component]
        means[:statics] = mismatch(speech, noise)
        given = clean.variances[component] if covariance == "full" else np.diag(clean.variances[component])
        expected = by_speech @ given @ by_speech.T + by_noise @ np.diag(noise_variances) @ by_noise.T
        assert_allclose(moved.means[component], means, atol=1e-4)
        assert_allclose(
            moved.variances[component], expected if covariance == "full" else expected.diagonal(), atol=2e-4
        )


def test_narrow_gaussians_have_the_moments_of_sampled_frames():
    """The derivatives are those of the noisy frames in time, by a small step."""
    clean = random_gaussian(8)
    clean = replace(clean, variances=0.01 * clean.variances)
    environment = random_environment(4)
    environment = environment._replace(noise_variances=0.03 * environment.noise_variances)
    clean.means[..., 4:] *= 0.1
    moved = MovableGaussian(clean, log_spectrum_of(MFCC, None)).moved(environment)
    random = np.random.default_rng(0)
    speech = random.normal(clean.means[0, 0], np.sqrt(clean.variances[0, 0]), (20_000, 8))
    noise = random.normal(np.pad(environment.noise_mean, (0, 4)), np.sqrt(environment.noise_variances), (20_000, 8))
    now, later = (
        cepstra_in_noise(speech[:, :4] + environment.channel + time * speech[:, 4:], noise[:, :4] + time * noise[:, 4:])
        for time in (0, 1e-4)
    )
    frames = np.hstack([now, (later - now) / 1e-4])
    assert_allclose(moved.means[0, 0], frames.mean(axis=0), atol=0.02)
    assert_allclose(moved.variances[0, 0], frames.var(axis=0), rtol=0.05)


def test_chosen_columns_in_any_order_move_as_in_the_whole_stream():
    whole = random_gaussian(8)
    chosen = [6, 3, 0, 1, 2, 4]
    part = replace(random_gaussian(6), means=whole.means[..., chosen], variances=whole.variances[..., chosen])
    whole.means[..., [5, 7]] = 0  # Derivatives that a variable lacks count as constant.
    whole.variances[..., [5, 7]] = 0
    environment = random_environment(4)
    expected = MovableGaussian(whole, log_spectrum_of(MFCC, None)).moved(environment)
    moved = MovableGaussian(part, log_spectrum_of(MFCC, [at + 1 for at in chosen])).moved(environment)
    assert_allclose(moved.means, expected.means[..., chosen], atol=1e-5)
    assert_allclose(moved.variances, expected.variances[..., chosen], atol=1e-5)


def test_a_regression_survives_a_channel_and_vanishes_under_loud_noise():
    clean = random_gaussian(8, "a")
    movable = MovableGaussian(clean, log_spectrum_of(MFCC, None))
    environment = random_environment(4)
    shift = np.pad(environment.channel, (0, 4))

    quiet = movable.moved(environment._replace(noise_mean=np.float32([0, 0, 0, -400])))
    assert_allclose(quiet.regression, clean.regression, atol=1e-5)
    assert_allclose(quiet.means, clean.means + shift, atol=1e-3)
    assert_allclose(quiet.variances, clean.variances, rtol=1e-4)

    loud = movable.moved(environment._replace(noise_mean=np.float32([1, 2, 3, 400])))
    assert_allclose(loud.regression, 0, atol=1e-5)
    assert_allclose(loud.means - [1, 2, 3, 400, 0, 0, 0, 0], 0, atol=1e-2)
    assert_allclose(loud.variances / environment.noise_variances, 1, rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_and_the_channel_are_found_blind(seed):
    random = np.random.default_rng(seed)
    clean = random_gaussian(8)
    means = random.normal(0, 3, clean.means.shape) * [1, 1, 1, 1, 0.1, 0.1, 0.1, 0.1]
    means[..., 3] += np.where(np.arange(len(means)) < 3, -30, 20)[:, None]  # Three states are silent.
    clean = replace(clean, means=means, variances=np.full(means.shape, 0.3), occupancy=np.ones(len(means)))
    components = random.choice(clean.weights.size, 2000, p=clean.weights.ravel() / len(means))
    speech = random.normal(means.reshape(-1, 8)[components], 0.3**0.5)
    channel = np.array([0.8, -0.6, 0.4, 6])
    noise_mean = np.array([-2, 1, 0.5, 14])
    noise = random.normal(np.pad(noise_mean, (0, 4)), 0.7, (2000, 8))
    now, later = (
        cepstra_in_noise(speech[:, :4] + channel + time * speech[:, 4:], noise[:, :4] + time * noise[:, 4:])
        for time in (0, 1e-4)
    )
    frames = np.hstack([now, (later - now) / 1e-4]).astype(np.float32)
    found = EnvironmentEstimator(MovableGaussian(clean, log_spectrum_of(MFCC, None))).estimate(frames)
    assert_allclose(found.channel, channel, atol=0.3)
    assert_allclose(found.noise_mean, noise_mean, atol=0.3)
    assert_allclose(found.noise_variances, 0.49, rtol=0.5)


@pytest.mark.parametrize(("count", "size"), [(1, 4), (3, 4), (50, 4)])
def test_merging_keeps_the_mean_and_the_variance_of_the_whole(count, size):
    random = np.random.default_rng(0)
    frames, means, variances = random.gamma(1, size=count), random.normal(size=(count, 3)), np.ones((count, 3))
    weights, merged_means, merged_variances = merged(frames, means, variances, size)
    assert len(weights) == min(count, size)
    assert_allclose(weights @ merged_means, np.average(means, 0, frames))
    assert_allclose(weights @ (merged_variances + merged_means**2), np.average(variances + means**2, 0, frames))
