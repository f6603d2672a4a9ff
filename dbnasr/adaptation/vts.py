"""Vector Taylor series (VTS) compensation of Gaussians for noise and a channel (Acero and others, 2000).

With x, h and n the static cepstra of the speech, the channel and the noise, and C the map from log filter outputs to
cepstra, a noisy frame is

    y = x + h + C log(1 + exp(C⁺(n - x - h))).

To first order around a Gaussian's mean, with H = ∂y/∂n = C diag(the noise's share of each filter) C⁺ and G = I - H:

    the static mean is y at the means,   a derivative's mean is G μ,   and each covariance is G Σ G' + H Σₙ H'.

Only n - x - h matters, so mean normalisation does no harm: it is one more channel, which the noise passes through too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnasr.adaptation.log_spectra import ABSENT, LogSpectrum
from dbnasr.kernels.lanes import LANES
from dbnasr.kernels.vts import Moments, add_noise
from dbnasr.model.gaussian import Gaussian


class Environment(NamedTuple):
    """One utterance's noise and channel, as one variable shows them. All are float32."""

    channel: np.ndarray  # [statics]
    noise_mean: np.ndarray  # [statics]; the derivatives' means are 0
    noise_variances: np.ndarray  # [orders × statics]


class NoisyGaussians(NamedTuple):
    """Diagonal Gaussians in an environment."""

    means: np.ndarray  # float32 [orders × statics, Gaussians]
    variances: np.ndarray  # likewise
    jacobians: np.ndarray  # float32 [statics, statics, Gaussians] H, if it was asked for


class CleanGaussians:
    """Diagonal Gaussians, laid out for the kernel. Means and variances are [Gaussians, orders × statics]."""

    def __init__(self, spectrum: LogSpectrum, means: np.ndarray, variances: np.ndarray) -> None:
        self.maps = spectrum.maps
        self.count = len(means)
        padding = ((0, 0), (0, -self.count % LANES))
        self.moments = Moments(
            np.ascontiguousarray(np.pad(means.T, padding, "edge"), np.float32),
            np.ascontiguousarray(np.pad(variances.T, padding, "edge"), np.float32),
        )

    def in_noise(self, environment: Environment, with_jacobians: bool = True) -> NoisyGaussians:
        filter_count, static_count = self.maps.to_filters.shape
        padded_count = self.moments.means.shape[1]
        noisy = Moments(np.empty_like(self.moments.means), np.empty_like(self.moments.means))
        jacobians = np.zeros((static_count if with_jacobians else 0, static_count, padded_count), np.float32)
        tile = np.empty((filter_count + static_count, LANES), np.float32)
        add_noise(self.maps, self.moments, *environment, noisy, jacobians.reshape(-1, padded_count), tile)
        return NoisyGaussians(*(array[..., : self.count] for array in (*noisy, jacobians)))


class MovableGaussian:
    """A trained distribution, ready to be moved into any environment.

    Noise must not move its continuous parents. The series is expanded with them at their mean.
    """

    def __init__(self, gaussian: Gaussian, spectrum: LogSpectrum) -> None:
        self.gaussian = gaussian
        self.spectrum = spectrum
        width = gaussian.width
        count = gaussian.weights.size
        self.regression = gaussian.regression.reshape(count, *gaussian.mask.shape)
        self.parent_means = gaussian.centre[:-width]
        self.means = gaussian.means.reshape(count, width) + self.regression @ self.parent_means
        variances = gaussian.variances
        if gaussian.quadratic.full:
            variances = np.diagonal(variances, axis1=-2, axis2=-1)
        variances = variances.reshape(count, width)
        self.marginal_variances = variances + self.regression**2 @ gaussian.scale[:-width] ** 2

        present = np.flatnonzero(spectrum.columns.ravel() != ABSENT)
        self.row_of_column = present[np.argsort(spectrum.columns.flat[present])]  # among the orders × statics
        self.clean = CleanGaussians(spectrum, self.by_order(self.means), self.by_order(variances))

    def by_order(self, values: np.ndarray) -> np.ndarray:
        """Rearrange [..., the variable's columns] as [..., orders × statics], with zeros for what it lacks."""
        arranged = np.zeros((*values.shape[:-1], self.spectrum.columns.size), np.float32)
        arranged[..., self.row_of_column] = values
        return arranged

    def moved(self, environment: Environment) -> Gaussian:
        """The distribution in an environment."""
        gaussian = self.gaussian
        noisy = self.clean.in_noise(environment, with_jacobians=gaussian.quadratic.full or self.regression.size > 0)
        means = noisy.means[self.row_of_column].T
        if gaussian.quadratic.full:
            variances = self._full_covariances(noisy.jacobians, environment)
        else:
            variances = noisy.variances[self.row_of_column].T

        regression = self.regression
        if regression.size:  # A parent tells less about a column as noise masks it.
            static_of_column = self.row_of_column % len(noisy.jacobians)
            speech_shares = 1 - np.diagonal(noisy.jacobians)[:, static_of_column]
            regression = speech_shares[:, :, None] * regression
            means = means - regression @ self.parent_means
        return replace(
            gaussian,
            means=means.reshape(gaussian.means.shape),
            variances=variances.reshape(gaussian.variances.shape),
            regression=regression.reshape(gaussian.regression.shape),
        )

    def _full_covariances(self, jacobians: np.ndarray, environment: Environment) -> np.ndarray:
        """[components, columns, columns] G Σ G' + H Σₙ H'."""
        width = self.gaussian.width
        order, static = np.divmod(self.row_of_column, len(jacobians))
        by_noise = np.moveaxis(jacobians[static[:, None], static], 2, 0) * (order[:, None] == order)
        by_speech = np.eye(width) - by_noise
        speech_part = by_speech @ self.gaussian.variances.reshape(-1, width, width) @ by_speech.mT
        noise_part = (by_noise * environment.noise_variances[self.row_of_column]) @ by_noise.mT
        return speech_part + noise_part
