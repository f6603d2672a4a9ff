"""Linear-Gaussian densities N(x; W z, Σ) as linear functions of products, where z = (1, continuous parents).

With v = (z, x), the log-density is a weighted sum of certain products v[i] v[j], and the sufficient statistics are
the sums of the same products. So one pair of kernels serves diagonal, full and conditional Gaussians alike.
Axes: K components, D columns of x, Z entries of z, F products.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

RIDGE = 1.0  # frames' worth of pull toward the old regression, for parents that hardly vary within a component


@dataclass(frozen=True)
class Quadratic:
    """Which products a density needs."""

    mask: np.ndarray  # bool [D, Z]: the entries of W that are learnt
    full: bool  # whether Σ is [K, D, D] and not [K, D]

    @cached_property
    def _blocks(self) -> tuple[Any, Any, Any]:
        """The indices of the products of z with z, of x with z, and of x with x."""
        mask = np.broadcast_to(self.mask.any(axis=0), self.mask.shape) if self.full else self.mask
        squares = np.triu_indices(len(mask)) if self.full else np.diag_indices(len(mask))
        return np.nonzero(np.triu(mask.T @ mask)), np.nonzero(mask), squares

    @cached_property
    def pairs(self) -> np.ndarray:
        """[F, 2] the indices into v of each product. The first is 1 × 1."""
        (zz, xz, xx), z = self._blocks, self.mask.shape[1]
        return np.concatenate([np.stack(zz, 1), np.stack([xz[1], z + xz[0]], 1), z + np.stack(xx, 1)])

    def coefficients(self, w: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """[K, F] the weight of each product in the log-density."""
        zz, xz, xx = self._blocks
        if self.full:
            precision, log_determinant = np.linalg.inv(variances), np.linalg.slogdet(variances)[1]
            weighted, squares = precision @ w, precision[:, *xx]
        else:
            squares, log_determinant = 1 / variances, np.log(variances).sum(axis=1)
            weighted = squares[:, :, None] * w
        result = np.hstack([-(w.mT @ weighted)[:, *zz], weighted[:, *xz], -squares])
        result[:, self.pairs[:, 0] == self.pairs[:, 1]] *= 0.5
        result[:, 0] -= 0.5 * (log_determinant + len(self.mask) * np.log(2 * np.pi))
        return result

    def fit(
        self, moments: np.ndarray, w: np.ndarray, variances: np.ndarray, floor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """W and Σ that fit the summed products [K, F] better than the old ones given, with Σ at least diag(floor)."""
        zz, xz, xx = self.unpack(moments)
        ridge = RIDGE * (np.arange(zz.shape[1]) > 0)
        w = self._regress(zz + np.diag(ridge), xz + w * ridge, variances)
        occupancy = zz[:, :1, 0]
        if not self.full:
            return w, np.maximum((xx + ((w @ zz - 2 * xz) * w).sum(axis=2)) / occupancy, floor)
        scatter = (xx - w @ xz.mT - xz @ w.mT + w @ zz @ w.mT) / occupancy[:, :, None]
        unit = np.sqrt(np.outer(floor, floor))
        values, vectors = np.linalg.eigh(scatter / unit)
        return w, (vectors * np.maximum(values, 1)[:, None, :]) @ vectors.mT * unit

    def unpack(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        blocks, (d, z), k = self._blocks, self.mask.shape, len(moments)
        parts = np.split(moments, np.cumsum([len(block[0]) for block in blocks[:2]]), axis=1)
        zz, xz, xx = np.zeros((k, z, z)), np.zeros((k, d, z)), parts[2]
        zz[:, *blocks[0]] = zz[:, *blocks[0][::-1]] = parts[0]
        xz[:, *blocks[1]] = parts[1]
        if self.full:
            xx = np.zeros((k, d, d))
            xx[:, *blocks[2]] = xx[:, *blocks[2][::-1]] = parts[2]
        return zz, xz, xx

    def _regress(self, zz: np.ndarray, xz: np.ndarray, variances: np.ndarray) -> np.ndarray:
        w = np.zeros_like(xz)
        masks, kinds = np.unique(self.mask, axis=0, return_inverse=True)
        if self.full and len(masks) > 1:  # Columns with different regressors and correlated noise: solved together.
            precision, (d, z) = np.linalg.inv(variances), np.nonzero(self.mask)
            system = precision[:, d[:, None], d] * zz[:, z[:, None], z]
            w[:, d, z] = np.linalg.solve(system, (precision @ xz)[:, d, z, None])[:, :, 0]
            return w
        for kind, mask in enumerate(masks):
            d, z = np.flatnonzero(kinds == kind)[:, None], np.flatnonzero(mask)
            w[:, d, z] = (np.linalg.inv(zz[:, z[:, None], z]) @ xz[:, d, z].mT).mT
        return w
