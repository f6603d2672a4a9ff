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
        mask = self.mask
        squares = np.diag_indices(len(mask))
        if self.full:  # Correlated columns each need the regressors of all.
            mask = np.broadcast_to(mask.any(axis=0), mask.shape)
            squares = np.triu_indices(len(mask))
        return np.nonzero(np.triu(mask.T @ mask)), np.nonzero(mask), squares

    @cached_property
    def pairs(self) -> np.ndarray:
        """[F, 2] the indices into v of each product. The first is 1 × 1."""
        zz, xz, xx = self._blocks
        first_x = self.mask.shape[1]
        return np.concatenate([np.stack(zz, 1), np.stack([xz[1], first_x + xz[0]], 1), first_x + np.stack(xx, 1)])

    def coefficients(self, w: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """[K, F] the weight of each product in the log-density."""
        zz, xz, xx = self._blocks
        if self.full:
            precision = np.linalg.inv(variances)
            log_determinant = np.linalg.slogdet(variances)[1]
            precision_w = precision @ w
            precision_entries = precision[:, *xx]
        else:
            precision_entries = 1 / variances
            log_determinant = np.log(variances).sum(axis=1)
            precision_w = precision_entries[:, :, None] * w
        # Without parents the product is a row times a column, which `@` is slow at.
        squares = (w * precision_w).sum(axis=1) if w.shape[2] == 1 else (w.mT @ precision_w)[:, *zz]
        coefficients = np.hstack([-squares, precision_w[:, *xz], -precision_entries])
        is_square = self.pairs[:, 0] == self.pairs[:, 1]  # Every other product stands for two, which cancels the ½.
        coefficients *= np.where(is_square, 0.5, 1)
        coefficients[:, 0] -= 0.5 * (log_determinant + len(self.mask) * np.log(2 * np.pi))
        return coefficients

    def fit(
        self, moments: np.ndarray, w: np.ndarray, variances: np.ndarray, floor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """W and Σ that fit the summed products [K, F] better than the old ones given, with Σ at least diag(floor)."""
        zz, xz, xx = self.unpack(moments)
        ridge = RIDGE * (np.arange(zz.shape[1]) > 0)  # The intercept has none.
        w = self._regress(zz + np.diag(ridge), xz + w * ridge, variances)
        occupancy = zz[:, :1, 0]
        if not self.full:
            squared_residuals = xx + ((w @ zz - 2 * xz) * w).sum(axis=2)
            return w, np.maximum(squared_residuals / occupancy, floor)
        covariances = (xx - w @ xz.mT - xz @ w.mT + w @ zz @ w.mT) / occupancy[:, :, None]
        # In units of the floor, no eigenvalue may be under 1.
        unit = np.sqrt(np.outer(floor, floor))
        eigenvalues, eigenvectors = np.linalg.eigh(covariances / unit)
        floored = (eigenvectors * np.maximum(eigenvalues, 1)[:, None, :]) @ eigenvectors.mT
        return w, floored * unit

    def expected_moments(self, w: np.ndarray, variances: np.ndarray, like: np.ndarray) -> np.ndarray:
        """[K, F] the mean products of a frame that each component draws, with z as in the summed products `like`."""
        zz_indices, xz_indices, xx_indices = self._blocks
        zz, _, _ = self.unpack(like)
        zz = (zz + np.eye(zz.shape[1])) / (zz[:, :1, :1] + 1)  # With no frames, z is like any standardised value.
        xz = w @ zz
        xx = (xz @ w.mT + variances)[:, *xx_indices] if self.full else (xz * w).sum(axis=2) + variances
        return np.hstack([zz[:, *zz_indices], xz[:, *xz_indices], xx])

    def unpack(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Summed products [K, F] as matrices: zzᵀ [K, Z, Z], xzᵀ [K, D, Z], and xxᵀ [K, D, D] or its diagonal."""
        zz_indices, xz_indices, xx_indices = self._blocks
        components = len(moments)
        columns, regressors = self.mask.shape
        ends = np.cumsum([len(zz_indices[0]), len(xz_indices[0])])
        zz_sums, xz_sums, xx_sums = np.split(moments, ends, axis=1)
        zz = _symmetric(zz_sums, zz_indices, regressors)
        xz = np.zeros((components, columns, regressors))
        xz[:, *xz_indices] = xz_sums
        xx = _symmetric(xx_sums, xx_indices, columns) if self.full else xx_sums
        return zz, xz, xx

    def _regress(self, zz: np.ndarray, xz: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """[K, D, Z] the least-squares W, with zeros outside the mask."""
        w = np.zeros_like(xz)
        masks, mask_of_column = np.unique(self.mask, axis=0, return_inverse=True)
        if self.full and len(masks) > 1:  # Columns with different regressors and correlated noise: solved together.
            precision = np.linalg.inv(variances)
            columns, regressors = np.nonzero(self.mask)
            system = precision[:, columns[:, None], columns] * zz[:, regressors[:, None], regressors]
            targets = (precision @ xz)[:, columns, regressors, None]
            w[:, columns, regressors] = np.linalg.solve(system, targets)[:, :, 0]
            return w
        for number, mask in enumerate(masks):
            columns = np.flatnonzero(mask_of_column == number)[:, None]
            regressors = np.flatnonzero(mask)
            inverse = np.linalg.inv(zz[:, regressors[:, None], regressors])
            w[:, columns, regressors] = (inverse @ xz[:, columns, regressors].mT).mT
        return w


def _symmetric(entries: np.ndarray, indices: Any, size: int) -> np.ndarray:
    """[K, size, size] from the entries of the upper triangle at the given indices."""
    rows, columns = indices
    matrices = np.zeros((len(entries), size, size))
    matrices[:, rows, columns] = entries
    matrices[:, columns, rows] = entries
    return matrices
