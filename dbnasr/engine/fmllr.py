"""fMLLR: the transforms under which one speaker's frames are likeliest, given the occupancy of each context.

A bank's log-density is a weighted sum of products v[i] v[j], and a transform makes each v[i] linear in one row of its
matrix. So the expected log-likelihood is one quadratic in all the rows of all the variables, whatever ties them.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from dbnasr.engine.bank import Bank, pair_numbers
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import Frames
from dbnasr.engine.gaussian_term import BankKey, GaussianTerm
from dbnasr.engine.term import Needs, Totals, add
from dbnasr.engine.transforms import Transform, weights_of
from dbnasr.graph.indexing import bounds_of
from dbnasr.inference.affine import ascend
from dbnasr.inference.mixtures import expected_weights
from dbnasr.model.model import Model

# The frames that a speaker needs for a bias, for a scale as well, and, for each column, for a full matrix.
BIAS_FRAMES, DIAGONAL_FRAMES, FULL_FRAMES_PER_COLUMN = 100, 200, 10
PRIOR = 100.0  # frames' worth of pull toward the identity
SWEEPS = 20
CHUNK = 256  # frames whose products stay in the cache
MAX_NUMBERS = 1 << 27  # in one bank's statistics


class Layout(NamedTuple):
    """How a bank's values come from the transforms."""

    pairs: np.ndarray  # [pairs, 2] the values whose products its log-density weighs
    rows: np.ndarray  # [values] the row that makes each
    inputs: np.ndarray  # [values, entries] the untransformed values that this row multiplies


class Statistics:
    """One speaker's. The transforms' rows are stacked and padded to one length, below a row that stands for 1."""

    def __init__(self, model: Model, transform: Transform) -> None:
        self.model, self.transform, self.names = model, transform, list(transform)
        self.widths = np.array([len(matrix) for matrix in transform.values()])
        self.bounds, self.entries = 1 + bounds_of(self.widths), 1 + int(self.widths.max())
        self.counts = np.zeros(len(transform))  # frames, times the variable's weight
        self.layouts: dict[Hashable, Layout] = {}
        self.sums: Totals = {}  # [pairs, products]: Σ_t (a pair's expected coefficient) × (an untransformed product)

    def add(self, engine: Engine, frames: Frames, adapted: Frames, needs: Needs, occupancy: np.ndarray) -> None:
        """Count a batch. `adapted` is `frames` under the present transform, and the occupancy was found on it."""
        present = occupancy[: engine.column_bounds[1]].sum(axis=0, dtype=float)  # 0 where no path fits
        self.counts += [present @ weights_of(self.model, frames, name) for name in self.names]
        for term, term_needs, term_occupancy in engine.leaves(adapted, needs, occupancy):
            if not isinstance(term, GaussianTerm):
                continue
            for key, values, selection in term.work(adapted, term_needs):
                bank = term.bank(key)
                self._check_size(bank)
                expected = expected_weights(bank.mixtures, values, selection, term_occupancy, bank.summed_weights)
                own = frames.stacked(tuple(bank.observed))[:, selection.frames]
                layout = self._layout(bank, key)
                self.layouts[kind := tuple(array.tobytes() for array in layout)] = layout
                add(self.sums, kind, bank.exponent * _weighted_products(expected[selection.frames], own))

    def solve(self, full: bool = True) -> Transform:
        """The richest transform that the frames support, and at most a diagonal one unless `full`."""
        free = self._free(full)
        if not free.any():
            return self.transform
        pairs, blocks = map(np.concatenate, zip(*map(self._blocks, self.sums), strict=True))
        rows, own = np.arange(self.bounds[-1]), pairs[:, 0] == pairs[:, 1]
        curvature = np.zeros((len(rows), self.entries, self.entries))
        np.add.at(curvature, pairs[own, 0], -blocks[own] - blocks[own].mT)

        # The prior is -½ pull |w - identity|², in the units of a row's mean precision.
        counts = np.repeat([1, *self.counts], [1, *self.widths])
        precision = curvature[:, 0, 0] / np.maximum(counts, 1e-9)
        pull = PRIOR * np.maximum(precision, 1)[:, None, None] * (unit := np.eye(self.entries))
        identity = self._stacked([np.eye(width, 1 + width, 1) for width in self.widths])
        every_pair = np.concatenate([pairs, np.stack([rows, rows], 1), np.stack([0 * rows, rows], 1)])
        every_block = np.concatenate([blocks, -0.5 * pull, unit[:, :1] * (identity[:, None] @ pull)])
        both = free[:, :, None] & free[:, None, :]
        steps = np.linalg.inv(np.where(both, curvature + pull, unit)) * both

        old = self._stacked(list(self.transform.values()))
        inverses = [np.linalg.inv(matrix[:, 1:]).T for matrix in self.transform.values()]
        cofactors = self._stacked([np.pad(inverse, ((0, 0), (1, 0))) for inverse in inverses])
        ascend(new := old.copy(), cofactors, self.bounds, self.counts, every_pair, every_block, steps, SWEEPS)

        def objective(w: np.ndarray) -> float:
            determinants = [np.linalg.slogdet(matrix[:, 1:])[1] for matrix in self._unstacked(w).values()]
            return (w[pairs[:, 0], None] @ blocks @ w[pairs[:, 1], :, None]).sum() + self.counts @ determinants

        # The prior could cost likelihood, and EM must not lose ground.
        return self._unstacked(new) if objective(new) >= objective(old) else self.transform

    def _free(self, full: bool) -> np.ndarray:
        """bool [rows, entries]: what is estimated."""
        masks = []
        for name, width, count in zip(self.names, self.widths, self.counts, strict=True):
            frames = round(count / self.model.distributions[name].spec.weight)
            mask = np.eye(width, 1 + width, 1) * (frames >= DIAGONAL_FRAMES)
            mask[:, 0] = frames >= BIAS_FRAMES
            masks.append(mask + (full and frames >= max(DIAGONAL_FRAMES, FULL_FRAMES_PER_COLUMN * width)))
        return (self._stacked(masks) > 0) & (np.arange(self.bounds[-1]) > 0)[:, None]

    def _layout(self, bank: Bank, key: BankKey) -> Layout:
        rows, inputs = np.zeros(bank.width, np.int64), np.zeros((bank.width, self.entries), np.int64)
        counted = np.ones(bank.width, bool)
        for ref in bank.observed:
            columns = bank.columns[ref]
            rows[columns] = self.bounds[self.names.index(ref.name)] + np.arange(len(columns))
            inputs[columns, 1 : 1 + len(columns)] = columns
            # Before an utterance's first frame a value is 0 under any transform.
            counted[columns] = not (ref.previous and dict(key.situation)[ref])
        return Layout(bank.summed_pairs, np.where(counted, rows, -1), inputs)

    def _blocks(self, kind: Hashable) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of rows [pairs, 2], and the matrix between each two [pairs, entries, entries]."""
        (pairs, rows, inputs), sums = self.layouts[kind], self.sums[kind]
        product = pair_numbers(len(rows))
        kept = np.flatnonzero((rows[pairs] >= 0).all(axis=1) & pairs.any(axis=1))
        i, j = pairs[kept].T
        return rows[pairs[kept]], sums[kept[:, None, None], product[inputs[i, :, None], inputs[j, None, :]]]

    def _stacked(self, matrices: list[np.ndarray]) -> np.ndarray:
        stacked = np.zeros((self.bounds[-1], self.entries))
        stacked[0, 0] = 1
        for first, matrix in zip(self.bounds, matrices, strict=False):
            stacked[first : first + len(matrix), : 1 + len(matrix)] = matrix
        return stacked

    def _unstacked(self, w: np.ndarray) -> Transform:
        parts = zip(self.names, np.split(w, self.bounds)[1:-1], strict=True)
        return {name: rows[:, : 1 + len(rows)] for name, rows in parts}

    def _check_size(self, bank: Bank) -> None:
        contexts, components, pairs = bank.mixtures.weights.shape
        numbers = (max(contexts * components, len(bank.summed_pairs)) if bank.rank else pairs) * bank.width**2
        if numbers > MAX_NUMBERS:
            name = list(bank.members)[-1]
            problem = f"adapting {name} takes {numbers:,} numbers for a speaker, past the limit of {MAX_NUMBERS:,}"
            remedy = "Use fewer columns or Gaussians, or go without adaptation."
            raise self.model.topology.error(name, "stream", problem, remedy)


def _weighted_products(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[pairs, products] Σ_t weights[t, pair] × each product of two of values[:, t]."""
    first, second = np.triu_indices(len(values))
    sums = np.zeros((weights.shape[1], len(first)))
    chunk = max(CHUNK, len(sums))  # With fewer frames than pairs, adding to the sums would cost more than the product.
    for start in range(0, len(weights), chunk):
        part = values[:, start : start + chunk]
        sums += weights[start : start + chunk].T @ (part[first] * part[second]).T
    return sums
