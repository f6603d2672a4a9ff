"""Estimates an utterance's noise and channel blind: by EM under a small mixture that stands for all clean speech.

The noise starts from the quietest frames, and the channel as the gain that matches the loudest. Each step compensates
the mixture, and takes a Gauss-Newton step in the channel and the noise's mean (Li and others, 2007), and a fixed-point
step in the noise's variances.
"""

import numpy as np

from dbnasr.adaptation.log_spectra import ABSENT
from dbnasr.adaptation.vts import CleanGaussians, Environment, MovableGaussian, NoisyGaussians

COMPONENTS = 48  # of the mixture
STEPS = 3
QUIET_SHARE = 0.2  # of the frames, from which the noise starts. More would take in speech, if a word is cut closely.
LOUD_SHARE = 0.1  # of the frames, from which the gain starts
MIN_FRAMES = 10  # An utterance with fewer is not compensated.
MAX_FRAMES = 160  # that the steps look at, spread over the utterance

# Priors and damping, in frames.
CHANNEL_PRIOR = 5.0  # toward the first gain
NOISE_DAMPING = 1.0
VARIANCE_DAMPING = 2.0

# The noise's variances, as shares of the mean variance of the mixture's components.
VARIANCE_MARGIN = 0.02  # added to those of the quietest frames
VARIANCE_FLOOR = 0.002
MAX_VARIANCE_STEP = 3.0  # the factor by which one step can change them
_LOWEST_LOG_POSTERIOR = -30.0  # keeps clear of subnormal numbers


class EnvironmentEstimator:
    """The estimator for one variable. Its mixture is the variable's own components, merged."""

    def __init__(self, distribution: MovableGaussian) -> None:
        self.spectrum = distribution.spectrum
        self.static_count = self.spectrum.columns.shape[1]
        self.is_present = self.spectrum.columns.ravel() != ABSENT
        gaussian = distribution.gaussian
        # An imported model may have no occupancies.
        occupancy = gaussian.occupancy if gaussian.occupancy.any() else np.ones(gaussian.occupancy.shape)
        frames = (occupancy[..., None] * gaussian.weights).ravel()
        used = frames > 0
        weights, means, variances = merged(
            frames[used], distribution.means[used], distribution.marginal_variances[used], COMPONENTS
        )
        means = distribution.by_order(means)
        variances = np.where(self.is_present, distribution.by_order(variances), 1)
        self.log_weights = np.log(weights).astype(np.float32)
        self.mixture = CleanGaussians(self.spectrum, means, variances)
        self.mean_variances = (weights @ variances).astype(np.float32)  # [orders × statics]

        statics = means[:, : self.static_count]
        loudest_first = np.argsort(-statics @ self.spectrum.level)
        loud_weights = np.diff(np.minimum(np.cumsum(weights[loudest_first]), LOUD_SHARE), prepend=0)
        self.loud_mean = loud_weights @ statics[loudest_first] / LOUD_SHARE

        static_precisions = 1 / self.mean_variances[: self.static_count]
        self.channel_precisions = CHANNEL_PRIOR * static_precisions
        self.damping = np.diag(np.concatenate([NOISE_DAMPING * static_precisions, self.channel_precisions]))

    def estimate(self, frames: np.ndarray) -> Environment:
        """The environment of at least MIN_FRAMES frames, float32 [frames, orders × statics]."""
        start = self._start(frames)
        count = min(len(frames), MAX_FRAMES)
        sample = frames[np.arange(count) * len(frames) // count]
        powers = np.hstack([np.ones((len(sample), 1), np.float32), sample, sample * sample])
        environment = start
        for _ in range(STEPS):
            environment = self._step(environment, start.channel, powers)
        return environment

    def _start(self, frames: np.ndarray) -> Environment:
        statics = frames[:, : self.static_count]
        quietest_first = np.argsort(statics @ self.spectrum.level)
        quiet = frames[quietest_first[: round(QUIET_SHARE * len(frames))]]
        loud = statics[quietest_first[-round(LOUD_SHARE * len(frames)) :]]
        channel = self.spectrum.gain_projector @ (loud.mean(axis=0) - self.loud_mean)
        noise_mean = quiet[:, : self.static_count].mean(axis=0)
        noise_variances = quiet.var(axis=0) + VARIANCE_MARGIN * self.mean_variances
        return Environment(channel.astype(np.float32), noise_mean, noise_variances)

    def _step(self, environment: Environment, first_channel: np.ndarray, powers: np.ndarray) -> Environment:
        """One step of EM. `powers` [frames, 1 + 2 × orders × statics] has 1, the values and their squares."""
        static_count = self.static_count
        noisy = self.mixture.in_noise(environment)
        precisions = self.is_present[:, None] / noisy.variances
        counts, residuals, squared_residuals = self._statistics(noisy, precisions, powers)

        # The static means are linear in the changes of the noise and the channel: [2 × statics, statics × components].
        by_noise = noisy.jacobians.transpose(1, 0, 2)
        by_channel = np.eye(static_count, dtype=np.float32)[:, :, None] - by_noise
        design = np.concatenate([by_noise, by_channel]).reshape(2 * static_count, -1)
        static_precisions = precisions[:static_count]
        curvature = (design * (counts * static_precisions).ravel()) @ design.T + self.damping
        gradient = design @ (residuals[:static_count] * static_precisions).ravel()
        gradient[static_count:] += self.channel_precisions * (first_channel - environment.channel)
        change = np.linalg.solve(curvature, gradient)

        # Each variance grows by the ratio of the squared residuals that it bears on to what the mixture expects.
        mean_changes = (change @ design).reshape(static_count, -1)
        squared_residuals[:static_count] += mean_changes * (counts * mean_changes - 2 * residuals[:static_count])
        influence = (by_noise * by_noise).reshape(static_count, -1).T  # [statics × components, statics]
        seen = (squared_residuals * precisions * precisions).reshape(-1, len(influence)) @ influence
        expected = (counts * precisions).reshape(-1, len(influence)) @ influence
        damping = VARIANCE_DAMPING / environment.noise_variances
        ratios = (seen.ravel() + damping) / (expected.ravel() + damping)
        noise_variances = environment.noise_variances * ratios.clip(1 / MAX_VARIANCE_STEP, MAX_VARIANCE_STEP)
        return Environment(
            environment.channel + change[static_count:],
            environment.noise_mean + change[:static_count],
            np.maximum(noise_variances, VARIANCE_FLOOR * self.mean_variances),
        )

    def _statistics(
        self, noisy: NoisyGaussians, precisions: np.ndarray, powers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The E-step: each component's frames, and the sums of their residuals and of their squares [columns, ...]."""
        means = noisy.means
        linear = means * precisions
        constant = self.log_weights - 0.5 * (
            np.log(noisy.variances[self.is_present]).sum(axis=0) + (means * linear).sum(axis=0)
        )
        posteriors = np.vstack([constant, linear, -0.5 * precisions]).T @ powers.T  # [components, frames]
        posteriors -= posteriors.max(axis=0)
        np.exp(np.maximum(posteriors, _LOWEST_LOG_POSTERIOR), out=posteriors)
        posteriors /= posteriors.sum(axis=0)

        moments = (posteriors @ powers).T
        counts = moments[0]
        sums = moments[1 : 1 + len(means)]
        squares = moments[1 + len(means) :]
        residuals = sums - counts * means
        return counts, residuals, squares - means * (sums + residuals)


def merged(
    frames: np.ndarray, means: np.ndarray, variances: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge diagonal Gaussians, each with so many frames, into at most `size`. Return weights, means and variances.

    The cluster whose means are most spread is cut across its principal axis, until there are enough.
    """
    weights = frames / frames.sum()
    points = means / np.sqrt(weights @ variances)

    def centred(members: np.ndarray) -> np.ndarray:
        offsets = points[members] - np.average(points[members], axis=0, weights=weights[members])
        return offsets * np.sqrt(weights[members, None])

    clusters = [np.arange(len(weights))]
    spreads = [np.square(centred(clusters[0])).sum()]
    while len(clusters) < size and max(spreads) > 1e-12:
        widest = int(np.argmax(spreads))
        members = clusters.pop(widest)
        del spreads[widest]
        offsets = centred(members)
        principal_axis = np.linalg.eigh(offsets.T @ offsets).eigenvectors[:, -1]
        is_above = offsets @ principal_axis > 0
        for half in members[is_above], members[~is_above]:
            clusters.append(half)
            spreads.append(np.square(centred(half)).sum())

    shares = np.zeros((len(clusters), len(weights)))
    for cluster, members in enumerate(clusters):
        shares[cluster, members] = weights[members]
    cluster_weights = shares.sum(axis=1)
    shares /= cluster_weights[:, None]
    cluster_means = shares @ means
    return cluster_weights, cluster_means, shares @ (variances + means**2) - cluster_means**2
