"""The product of some Gaussian variables' densities, with the hidden ones among them integrated out.

Let v hold 1 and the observed values, and h the hidden ones. For each combination of the variables' components the log
of the product is quadratic, q(v) + h'Lv - ½ h'Jh, so that

    log ∫ exp(·) dh = q(v) + ½ |C⁻¹Lv|² - ½ log det(J / 2π),  with CC' = J,   and   h | v ~ N(J⁻¹Lv, J⁻¹).

This is the Woodbury identity in information form: a hidden parent costs one projection of v for each of its columns.
"""

import math
from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np

from dbnasr.graph.indexing import bounds_of, distinct_rows
from dbnasr.inference.mixtures import Mixtures
from dbnasr.model.model import Model
from dbnasr.model.variable import Ref


class Bank:
    """One mixture for each context. `rows` gives, by variable, the row that each context uses."""

    def __init__(self, model: Model, rows: dict[str, np.ndarray], hidden: Collection[str]) -> None:
        gaussians = model.gaussians
        self.rows, self.members = rows, {name: gaussians[name] for name in rows}
        inputs = {
            name: [*(ref for ref in model.topology.parents[name] if ref.name in gaussians), Ref(name)] for name in rows
        }
        refs = dict.fromkeys(ref for listed in inputs.values() for ref in listed)
        self.observed = [ref for ref in refs if ref.name not in hidden]
        order = self.observed + [ref for ref in refs if ref.name in hidden]
        starts = 1 + bounds_of([gaussians[ref.name].width for ref in order])
        self.columns = {ref: np.arange(starts[at], starts[at + 1]) for at, ref in enumerate(order)}
        self.width, self.rank = int(starts[len(self.observed)]), int(starts[-1] - starts[len(self.observed)])
        self.exponent = math.prod(item.spec.weight for name, item in self.members.items() if name not in hidden)

        # Each member's products, as products of (v, h).
        own_pairs = [
            np.concatenate([[0], *(self.columns[ref] for ref in inputs[name])])[member.quadratic.pairs]
            for name, member in self.members.items()
        ]
        self.pairs, places = distinct_rows(np.sort(np.concatenate(own_pairs), axis=1))
        self.places = dict(zip(rows, np.split(places, bounds_of(list(map(len, own_pairs)))[1:-1]), strict=True))
        self.shape = (len(next(iter(rows.values()))), *(member.components for member in self.members.values()))
        coefficients = np.zeros((*self.shape, len(self.pairs)))
        for name, member in self.members.items():
            own = member.coefficients[rows[name]]
            coefficients[..., self.places[name]] += np.expand_dims(own, self._other_components(name))
        self.coefficients = coefficients.reshape(self.shape[0], -1, len(self.pairs))  # [contexts, components, pairs]
        scales = [member.scale[-member.width :] for name, member in self.members.items() if name in hidden]
        self._integrate(sum(np.log(scale).sum() for scale in scales))

    def _integrate(self, log_volume: float) -> None:
        """The densities are in the streams' units and h is standardised: `log_volume` is that of its unit cube."""
        (i, j), width, lead = self.pairs.T, self.width, self.coefficients.shape[:2]
        seen = j < width
        form = np.zeros((*lead, self.rank, width + self.rank))
        form[..., j[~seen] - width, i[~seen]] = self.coefficients[..., ~seen]
        linear, precision = form[..., :width], -(form[..., width:] + form[..., width:].mT)
        weights, projections = self.coefficients[..., seen], linear
        self.covariance, self.gain = precision, linear  # of h: [contexts, components, rank, rank or width]
        if self.rank:
            root = np.linalg.inv(np.linalg.cholesky(precision))
            projections = root @ linear
            self.covariance, self.gain = root.mT @ root, root.mT @ projections
            weights[..., 0] += log_volume + np.log(math.sqrt(2 * math.pi) * np.diagonal(root, 0, -2, -1)).sum(axis=-1)
        self.mixtures = Mixtures(
            np.ascontiguousarray(self.pairs[seen], np.uint32),
            np.ascontiguousarray(weights, np.float32),
            np.ascontiguousarray(projections, np.float32),
            self._sizes().astype(np.uint32),
        )
        # E[h] is linear in all of v, so the statistics of h need every product.
        every_pair = np.stack(np.triu_indices(width), axis=1).astype(np.uint32)
        self.summed_pairs = every_pair if self.rank else self.mixtures.pairs

    def _sizes(self) -> np.ndarray:
        """[contexts] the combinations of components that are worth scoring. The first member's change slowest."""
        name, member = next(iter(self.members.items()))
        return member.sizes.ravel()[self.rows[name]] * math.prod(self.shape[2:])

    def statistics(self, moments: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Each member's expected products, from the sums of `summed_pairs` [contexts, components, pairs]."""
        moments = (self._completed(moments) if self.rank else moments).reshape(*self.shape, -1)
        for name, member in self.members.items():
            own = moments[..., self.places[name]].sum(axis=self._other_components(name))
            statistics = np.zeros_like(member.coefficients)
            np.add.at(statistics, self.rows[name], own * (self.exponent / member.spec.weight))
            yield name, statistics

    def _completed(self, moments: np.ndarray) -> np.ndarray:
        """The sums of `pairs`, in which h takes its posterior. Components that met no frame are passed over."""
        met, completed = moments[..., 0] > 0, np.zeros((*moments.shape[:2], len(self.pairs)))
        second, gain = moments[met].take(pair_numbers(self.width), axis=1), self.gain[met]
        mixed = gain @ second
        both = np.block([[second, mixed.mT], [mixed, mixed @ gain.mT + second[:, :1, :1] * self.covariance[met]]])
        completed[met] = both[:, *self.pairs.T]
        return completed

    @cached_property
    def summed_weights(self) -> np.ndarray:
        """[contexts × components, summed pairs] the log-density's weights, with the low-rank term written out."""
        pairs, weights, projections, _ = self.mixtures
        weights = weights.reshape(-1, len(pairs))
        if not self.rank:
            return weights
        flat, (i, j) = projections.reshape(-1, self.rank, self.width), self.summed_pairs.T
        form = np.einsum("crp,crp->cp", flat.take(i, axis=2), flat.take(j, axis=2))
        form[:, i == j] /= 2
        form[:, pair_numbers(self.width)[*pairs.T]] += weights
        return form

    def responsibilities(self, contexts: np.ndarray, values: np.ndarray) -> np.ndarray:
        """[cells, components] P(component | v), for cells that each have a context and a column of `values`."""
        pairs, weights, projections, _ = self.mixtures
        scores = np.einsum("cmf,fc->cm", weights[contexts], values[pairs[:, 0]] * values[pairs[:, 1]])
        scores += 0.5 * (np.einsum("cmrv,vc->cmr", projections[contexts], values) ** 2).sum(axis=2)
        shares = np.exp(scores - scores.max(axis=1, keepdims=True))
        return shares / shares.sum(axis=1, keepdims=True)

    def _other_components(self, name: str) -> tuple[int, ...]:
        return tuple(axis for axis, other in enumerate(self.members, 1) if other != name)


def pair_numbers(width: int) -> np.ndarray:
    """[width, width] the place of each product of two values, in either order, among those of `np.triu_indices`."""
    numbers, upper = np.zeros((width, width), np.int64), np.triu_indices(width)
    numbers[upper] = numbers[upper[::-1]] = np.arange(len(upper[0]))
    return numbers
