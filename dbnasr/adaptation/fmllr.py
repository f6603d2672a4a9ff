"""fMLLR (CMLLR): estimates the transforms under which one speaker's frames are likeliest, given the pdfs' occupancy.

A Gaussian set's log-density is a weighted sum of products v[i] v[j], and a transform makes each v[i] linear in one row
of its matrix. So the expected log-likelihood is one quadratic in all the rows of all the variables, whatever ties them:

    Σ over pairs of rows (r, s) of  w[r] · block · w[s],    plus    Σ over variables of  frames × log det A

Here w is the `stacked` transform, [rows, entries]. Its first row is (1, 0, ...) and makes the constant v[0] = 1. Below
it stand the rows of each variable's (b, A) in turn, padded with zeros to one length. With a single diagonal Gaussian,
the blocks are the usual statistics G and k of each row.
"""

from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dbnasr.adaptation.transforms import Transform, identity_matrix, weights_of
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import Frames
from dbnasr.engine.gaussian_set import GaussianSet, pair_numbers
from dbnasr.engine.gaussian_term import GaussianSetKey, GaussianTerm
from dbnasr.engine.switch_term import SwitchTerm
from dbnasr.engine.term import ActivePdfs, Totals, add
from dbnasr.graph.indexing import bounds_of
from dbnasr.kernels.affine import ascend
from dbnasr.kernels.mixtures import expected_weights
from dbnasr.model.model import Model

# The frames that a speaker needs for each form of transform.
BIAS_FRAMES = 100
DIAGONAL_FRAMES = 200
FULL_FRAMES_PER_COLUMN = 10

PRIOR = 100.0  # frames' worth of pull toward the identity
SWEEPS = 20  # over the rows, in one step of EM
CHUNK = 512  # frames whose products stay in the processor's cache
MAX_NUMBERS = 1 << 27  # in the statistics of one Gaussian set
_NO_ROW = -1  # in place of a row, for a value that no transform changes


class _ValueSources(NamedTuple):
    """How the stacked transform makes the values v of a Gaussian set."""

    pairs: np.ndarray  # [pairs, 2] the values whose products the set's log-density weighs
    rows: np.ndarray  # [values] the row that makes each value, or _NO_ROW
    inputs: np.ndarray  # [values, entries] the untransformed value that each entry of that row multiplies


class Statistics:
    """One speaker's fMLLR statistics, gathered under the present `transform`."""

    def __init__(self, model: Model, transform: Transform) -> None:
        self.model = model
        self.transform = transform
        self.names = list(transform)
        self.widths = np.array([len(matrix) for matrix in transform.values()])
        self.row_bounds = 1 + bounds_of(self.widths)  # [variables + 1] their rows of the stacked transform
        self.row_count = int(self.row_bounds[-1])
        self.entries = 1 + int(self.widths.max())
        self.counts = np.zeros(len(transform))  # [variables] frames, times the stream weight

        # Gaussian sets with equal sources share their sums. Both dictionaries have the sources' bytes as their keys.
        self.sources: dict[Hashable, _ValueSources] = {}
        self.sums: Totals = {}  # [pairs, products] Σ_t (a pair's expected coefficient) × (an untransformed product)

    def add(self, engine: Engine, frames: Frames, adapted: Frames, active: ActivePdfs, occupancy: np.ndarray) -> None:
        """Accumulate a batch. `adapted` is `frames` under the present transform, and the occupancy was found on it."""
        first_term = slice(engine.pdf_bounds[1])
        frame_occupancy = occupancy[first_term].sum(axis=0, dtype=float)  # 1, or 0 where no path fits
        self.counts += [frame_occupancy @ weights_of(self.model, frames, name) for name in self.names]
        for term, term_active, term_occupancy in engine.term_occupancies(adapted, active, occupancy):
            if isinstance(term, GaussianTerm):
                self._add_term(term, frames, adapted, term_active, term_occupancy)
            elif isinstance(term, SwitchTerm):  # No transform makes a frame any likelier under its background.
                for index, name in enumerate(self.names):
                    in_background = term.background_occupancy(name, term_occupancy)
                    self.counts[index] -= in_background @ weights_of(self.model, frames, name)

    def _add_term(
        self, term: GaussianTerm, frames: Frames, adapted: Frames, active: ActivePdfs, occupancy: np.ndarray
    ) -> None:
        for set_key, adapted_values, selection in term.sets_for(adapted, active):
            gaussians = term.gaussian_set(set_key)
            self._check_size(gaussians)
            pair_weights = gaussians.accumulated_pair_weights
            coefficients = expected_weights(gaussians.mixtures, adapted_values, selection, occupancy, pair_weights)
            occupied = np.flatnonzero(coefficients.any(axis=1))
            original_values = frames.stacked(tuple(gaussians.observed)).take(occupied, axis=1)
            is_linear = gaussians.accumulated_pairs[:, 0] == 0
            sums = gaussians.exponent * _weighted_products(coefficients[occupied], is_linear, original_values)

            sources = self._sources_of(gaussians, set_key)
            key = tuple(array.tobytes() for array in sources)
            self.sources[key] = sources
            add(self.sums, key, sums)

    def solve(self, full: bool = True) -> Transform:
        """Estimate the richest form of transform that the frames support. Unless `full`, it is at most diagonal."""
        is_free = self._free_entries(full)
        if not is_free.any():
            return self.transform
        pairs, blocks = self._quadratic()
        curvature = self._curvature(pairs, blocks)
        prior_precision = self._prior_precision(curvature)
        prior_pairs, prior_blocks = self._prior_quadratic(prior_precision)
        all_pairs = np.concatenate([pairs, prior_pairs])
        all_blocks = np.concatenate([blocks, prior_blocks])

        # Each row moves by Newton steps in its free entries alone.
        both_free = is_free[:, :, None] & is_free[:, None, :]
        free_curvature = np.where(both_free, curvature + prior_precision, np.eye(self.entries))
        inverse_curvature = np.linalg.inv(free_curvature) * both_free

        old = self._stacked(list(self.transform.values()))
        new = old.copy()
        ascend(new, self._cofactors(), self.row_bounds, self.counts, all_pairs, all_blocks, inverse_curvature, SWEEPS)

        # The prior could cost likelihood, which a step of EM must never do.
        if self._objective(new, pairs, blocks) >= self._objective(old, pairs, blocks):
            return self._unstacked(new)
        return self.transform

    def _free_entries(self, full: bool) -> np.ndarray:
        """bool [rows, entries] the entries of the stacked transform that are estimated."""
        masks = []
        for name, width, count in zip(self.names, self.widths, self.counts, strict=True):
            frames = round(count / self.model.distributions[name].spec.weight)
            mask = np.zeros((width, 1 + width))
            if frames >= BIAS_FRAMES:
                mask[:, 0] = 1
            if frames >= DIAGONAL_FRAMES:
                mask += identity_matrix(width)
            if full and frames >= max(DIAGONAL_FRAMES, FULL_FRAMES_PER_COLUMN * width):
                mask[:] = 1
            masks.append(mask)
        is_free = self._stacked(masks) > 0
        is_free[0] = False
        return is_free

    def _sources_of(self, gaussians: GaussianSet, key: GaussianSetKey) -> _ValueSources:
        rows = np.zeros(gaussians.width, np.int64)
        inputs = np.zeros((gaussians.width, self.entries), np.int64)
        for ref in gaussians.observed:
            columns = gaussians.columns[ref]
            inputs[columns, 1 : 1 + len(columns)] = columns
            is_before_first_frame = ref.previous and dict(key.observed_parents)[ref]
            if is_before_first_frame:  # There the value is 0 under any transform.
                rows[columns] = _NO_ROW
            else:
                rows[columns] = self.row_bounds[self.names.index(ref.name)] + np.arange(len(columns))
        return _ValueSources(gaussians.accumulated_pairs, rows, inputs)

    def _quadratic(self) -> tuple[np.ndarray, np.ndarray]:
        """The expected log-likelihood as pairs of rows [pairs, 2], each with its block [pairs, entries, entries]."""
        row_pairs = []
        blocks = []
        for key, sums in self.sums.items():
            value_pairs, rows, inputs = self.sources[key]
            is_transformed = (rows[value_pairs] != _NO_ROW).all(axis=1)
            is_constant = ~value_pairs.any(axis=1)  # the pair 1 × 1
            kept = np.flatnonzero(is_transformed & ~is_constant)
            first, second = value_pairs[kept].T
            products = pair_numbers(len(rows))[inputs[first, :, None], inputs[second, None, :]]
            row_pairs.append(rows[value_pairs[kept]])
            blocks.append(sums[kept[:, None, None], products])
        return np.concatenate(row_pairs), np.concatenate(blocks)

    def _curvature(self, pairs: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """[rows, entries, entries] the negative Hessian G of the quadratic in each row."""
        within_row = pairs[:, 0] == pairs[:, 1]
        curvature = np.zeros((self.row_count, self.entries, self.entries))
        np.add.at(curvature, pairs[within_row, 0], -blocks[within_row] - blocks[within_row].mT)
        return curvature

    def _prior_precision(self, curvature: np.ndarray) -> np.ndarray:
        """[rows, entries, entries] PRIOR frames' worth of each row's mean precision, which counts as at least 1."""
        frames_of_row = np.repeat([1, *self.counts], [1, *self.widths])
        mean_precision = curvature[:, 0, 0] / np.maximum(frames_of_row, 1e-9)
        return PRIOR * np.maximum(mean_precision, 1)[:, None, None] * np.eye(self.entries)

    def _prior_quadratic(self, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log prior, -½ precision |w - identity|² for each row, in the form of `_quadratic`."""
        rows = np.arange(self.row_count)
        identity = self._stacked([identity_matrix(width) for width in self.widths])
        square_pairs = np.stack([rows, rows], axis=1)
        square_blocks = -0.5 * precision
        linear_pairs = np.stack([np.zeros_like(rows), rows], axis=1)  # A linear term pairs a row with the first.
        linear_blocks = np.eye(self.entries)[:, :1] * (identity[:, None] @ precision)
        return np.concatenate([square_pairs, linear_pairs]), np.concatenate([square_blocks, linear_blocks])

    def _cofactors(self) -> np.ndarray:
        """[rows, entries] each A's inverse transpose, which is its cofactors over its determinant; 0 in place of b."""
        inverses = [np.linalg.inv(matrix[:, 1:]).T for matrix in self.transform.values()]
        return self._stacked([np.pad(inverse, ((0, 0), (1, 0))) for inverse in inverses])

    def _objective(self, stacked: np.ndarray, pairs: np.ndarray, blocks: np.ndarray) -> float:
        """EM's auxiliary function for a stacked transform, without the prior."""
        quadratic = (stacked[pairs[:, 0], None] @ blocks @ stacked[pairs[:, 1], :, None]).sum()
        log_determinants = [np.linalg.slogdet(matrix[:, 1:]).logabsdet for matrix in self._unstacked(stacked).values()]
        return quadratic + self.counts @ log_determinants

    def _stacked(self, matrices: list[np.ndarray]) -> np.ndarray:
        stacked = np.zeros((self.row_count, self.entries))
        stacked[0, 0] = 1
        for first, matrix in zip(self.row_bounds[:-1], matrices, strict=True):
            stacked[first : first + len(matrix), : 1 + len(matrix)] = matrix
        return stacked

    def _unstacked(self, stacked: np.ndarray) -> Transform:
        variables = zip(self.names, self.row_bounds[:-1], self.widths, strict=True)
        return {name: stacked[first : first + width, : 1 + width] for name, first, width in variables}

    def _check_size(self, gaussians: GaussianSet) -> None:
        pdfs, components, pairs = gaussians.mixtures.weights.shape
        # With a hidden Gaussian, the sums have every pair, and each component's weights are multiplied out.
        longest_axis = max(pdfs * components, len(gaussians.accumulated_pairs)) if gaussians.rank else pairs
        numbers = longest_axis * gaussians.width**2
        if numbers > MAX_NUMBERS:
            name = list(gaussians.members)[-1]
            problem = f"adapting {name} takes {numbers:,} numbers for a speaker, past the limit of {MAX_NUMBERS:,}"
            remedy = "Use fewer columns or Gaussians, or go without adaptation."
            raise self.model.topology.error(name, "stream", problem, remedy)


def _weighted_products(weights: np.ndarray, is_linear: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[pairs, products] Σ_t weights[t, pair] × values[i, t] × values[j, t], for each product i ≤ j.

    A pair that `is_linear` has the constant on one side, and gets only the products with i = 0, which come first.
    """
    width = len(values)
    product_bounds = bounds_of(np.arange(width, 0, -1))
    quadratic_weights = weights.compress(~is_linear, axis=1)
    quadratic_sums = np.zeros((quadratic_weights.shape[1], product_bounds[-1]))
    chunk = max(CHUNK, len(quadratic_sums))  # With fewer frames than pairs, adding would cost more than the product.
    for start in range(0, len(weights), chunk):
        part = values[:, start : start + chunk]
        products = np.empty((product_bounds[-1], part.shape[1]), np.float32)
        for row, (first, end) in enumerate(pairwise(product_bounds.tolist())):
            np.multiply(part[row], part[row:], out=products[first:end])
        quadratic_sums += quadratic_weights[start : start + chunk].T @ products.T

    sums = np.zeros((len(is_linear), product_bounds[-1]))
    sums[~is_linear] = quadratic_sums
    sums[is_linear, :width] = weights[:, is_linear].T.astype(float) @ values.T
    return sums
