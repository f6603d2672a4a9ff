"""Moves diagonal Gaussians to where they lie in noise, by a first-order vector Taylor series. See adaptation/vts.py.

The last axis of every array is the Gaussians, padded to a multiple of LANES.
"""

from typing import NamedTuple

import numpy as np

from dbnasr.kernels.jit import kernel
from dbnasr.kernels.lanes import LANES, exp, load, log, store, zeros


class FilterMaps(NamedTuple):
    """The linear maps between a stream's static columns and the log filter outputs in which noise is added."""

    to_filters: np.ndarray  # float32 [filters, statics]
    from_filters: np.ndarray  # float32 [statics, filters]
    entries: np.ndarray  # int64 [entries, 2] the row and column of each entry of the Jacobians that can be other than 0
    products: np.ndarray  # float32 [entries, filters] from_filters[row] × to_filters[:, column]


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
    shares: np.ndarray,
) -> None:
    """Fill `noisy`, and `jacobians` [statics × statics, Gaussians], the derivatives of its static means by the noise's.

    channel, noise_mean  float32 [statics]
    noise_variances      float32 [orders × statics]
    shares               float32 [filters, LANES] room for the noise's share of each filter's output
    """
    filter_count, static_count = maps.to_filters.shape
    column_count, gaussian_count = clean.means.shape
    for first in range(0, gaussian_count, LANES):
        for column in range(column_count):
            shift = channel[column] if column < static_count else np.float32(0)
            store(noisy.means, column, first, load(clean.means, column, first) + shift)
            store(noisy.variances, column, first, 0.0)

        # Each filter's output rises by log(1 + exp(noise - speech)).
        for band in range(filter_count):
            excess = zeros()
            for static in range(static_count):
                difference = (noise_mean[static] - channel[static]) - load(clean.means, static, first)
                excess += maps.to_filters[band, static] * difference
            rise = max(excess, 0.0) + log(1.0 + exp(0.0 - max(excess, 0.0 - excess)))
            store(shares, band, 0, 1.0 - exp(0.0 - rise))
            for static in range(static_count):
                risen = load(noisy.means, static, first) + maps.from_filters[static, band] * rise
                store(noisy.means, static, first, risen)

        # The derivatives' means and all variances follow the Jacobians, by the noise and by the speech.
        for entry in range(len(maps.entries)):
            row = maps.entries[entry, 0]
            source = maps.entries[entry, 1]
            by_noise = zeros()
            for band in range(filter_count):
                by_noise += maps.products[entry, band] * load(shares, band, 0)
            store(jacobians, row * static_count + source, first, by_noise)
            by_speech = (1.0 if row == source else 0.0) - by_noise
            for order in range(0, column_count, static_count):
                variance = load(noisy.variances, order + row, first)
                variance += by_speech * by_speech * load(clean.variances, order + source, first)
                variance += by_noise * by_noise * noise_variances[order + source]
                store(noisy.variances, order + row, first, variance)
                if order:
                    masked = by_noise * load(clean.means, order + source, first)
                    store(noisy.means, order + row, first, load(noisy.means, order + row, first) - masked)
