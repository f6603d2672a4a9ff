"""Moves diagonal Gaussians to where they lie in noise, by a first-order vector Taylor series. See adaptation/vts.py.

The last axis of every array is the Gaussians, padded to a multiple of LANES.
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import inline, kernel
from dbnasr.kernels.lanes import LANES, Lanes, exp, load, log, store, zeros


class FilterMaps(NamedTuple):
    """The linear maps between a stream's static columns and the log filter outputs in which noise is added."""

    to_filters: np.ndarray  # float32 [filters, statics]
    from_filters: np.ndarray  # float32 [statics, filters]
    products: np.ndarray  # float32 [statics, statics, filters] from_filters[row] × to_filters[:, column]
    sources: (
        np.ndarray
    )  # int64 [statics, 2] the range of columns in which each row of the Jacobians can be other than 0


class Moments(NamedTuple):
    """Of diagonal Gaussians. The statics come first, and then each order of derivatives."""

    means: np.ndarray  # float32 [orders × statics, Gaussians]
    variances: np.ndarray  # likewise


@kernel
def add_noise(
    maps: FilterMaps,
    clean: Moments,
    channel: np.ndarray,
    noise_mean: np.ndarray,
    noise_variances: np.ndarray,
    noisy: Moments,
    jacobians: np.ndarray,
    tile: np.ndarray,
) -> None:
    """Fill `noisy`, and `jacobians`: the derivatives of its static means by the noise's.

    channel, noise_mean  float32 [statics]
    noise_variances      float32 [orders × statics]
    jacobians            float32 [statics × statics, Gaussians] zeros; or no rows, if they are not wanted
    tile                 float32 [filters + statics, LANES] room for one lot of Gaussians
    """
    filter_count, static_count = maps.to_filters.shape
    column_count, gaussian_count = clean.means.shape
    jacobian_row = filter_count  # The tile has the noise's share of each filter, and then one row of the Jacobians.
    for first in range(0, gaussian_count, LANES):
        # Each filter's output rises by log(1 + exp(noise - speech)).
        for band in range(filter_count):
            excess = zeros()
            for static in range(static_count):
                difference = (noise_mean[static] - channel[static]) - load(clean.means, static, first)
                excess += maps.to_filters[band, static] * difference
            magnitude = max(excess, 0.0 - excess)
            store(tile, band, 0, max(excess, 0.0) + log(1.0 + exp(0.0 - magnitude)))
        for static in range(static_count):
            mean = load(clean.means, static, first) + channel[static]
            for band in range(filter_count):
                mean += maps.from_filters[static, band] * load(tile, band, 0)
            store(noisy.means, static, first, mean)
        for band in range(filter_count):
            store(tile, band, 0, 1.0 - exp(0.0 - load(tile, band, 0)))

        # The derivatives' means and all variances follow the Jacobians.
        for row in range(static_count):
            first_source = maps.sources[row, 0]
            end_source = maps.sources[row, 1]
            for source in range(first_source, end_source):
                by_noise = _weighted_sum(maps.products[row, source], tile)
                store(tile, jacobian_row + source, 0, by_noise)
                if len(jacobians):
                    store(jacobians, row * static_count + source, first, by_noise)
            for order in range(0, column_count, static_count):
                mean = load(clean.means, order + row, first)
                variance = zeros()
                for source in range(first_source, end_source):
                    by_noise = load(tile, jacobian_row + source, 0)
                    by_speech = (1.0 if row == source else 0.0) - by_noise
                    from_speech = by_speech * by_speech * load(clean.variances, order + source, first)
                    variance += from_speech + by_noise * by_noise * noise_variances[order + source]
                    mean = mean - by_noise * load(clean.means, order + source, first)
                store(noisy.variances, order + row, first, variance)
                if order:
                    store(noisy.means, order + row, first, mean)


@inline
def _weighted_sum(weights: np.ndarray, tile: np.ndarray) -> Lanes:
    """Σ weights[row] × tile[row], in two halves that the processor adds side by side."""
    even = zeros()
    odd = zeros()
    for row in range(0, len(weights) - 1, 2):
        even += weights[row] * load(tile, row, 0)
        odd += weights[row + 1] * load(tile, row + 1, 0)
    if len(weights) % 2:
        even += weights[len(weights) - 1] * load(tile, len(weights) - 1, 0)
    return even + odd
