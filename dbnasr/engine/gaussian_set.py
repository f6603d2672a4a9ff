"""The product of some Gaussian variables' densities, with the hidden ones among them integrated out.

Usually there is one variable and nothing is hidden, and a Gaussian set is simply a GMM for each pdf.

In general, let v hold 1 and the observed values, and h the hidden ones. For each combination of the variables'
components the log of the product is quadratic, q(v) + h'Lv - ½ h'Jh, so that

    log ∫ exp(·) dh = q(v) + ½ |C⁻¹Lv|² - ½ log det(J / 2π),  with CC' = J,   and   h | v ~ N(J⁻¹Lv, J⁻¹).

This is the Woodbury identity in information form: a hidden parent costs one projection of v for each of its columns.

A quadratic is held as one coefficient for each `pair` (i, j), with i ≤ j, of entries of (v, h) whose product it has.
The sufficient statistics, or `moments`, are the occupancy-weighted sums of the same products.
"""

import math
from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np

from dbnasr.graph.indexing import add_rows, bounds_of, distinct_rows
from dbnasr.kernels.mixtures import Mixtures
from dbnasr.model.model import Model
from dbnasr.model.variable import Ref

MANY_PDFS = 500
MANY_COMPONENTS = 3  # of a pdf, on average


class GaussianSet:
    """One mixture for each pdf. `rows` gives, for each member variable, the row of its parameters that each pdf uses.

    A component of the set is a combination of one component of each member. The first member's varies slowest.
    """

    observed: list[Ref]  # the variables in v, in order
    columns: dict[Ref, np.ndarray]  # each variable's entries of (v, h)
    width: int  # the length of v
    rank: int  # the length of h
    exponent: float  # the stream weight, which multiplies the log-density
    pairs: np.ndarray  # [pairs, 2] of entries of (v, h)
    mixtures: Mixtures  # the density of v, as the kernels take it
    accumulated_pairs: np.ndarray  # [accumulated pairs, 2] of entries of v: the products that the E-step sums
    gain: np.ndarray  # [pdfs, components, rank, width] J⁻¹L, which turns v into the posterior mean of h
    covariance: np.ndarray  # [pdfs, components, rank, rank] J⁻¹, the posterior covariance of h

    def __init__(self, model: Model, rows: dict[str, np.ndarray], hidden: Collection[str]) -> None:
        self.rows = rows
        self.members = {name: model.gaussians[name] for name in rows}
        self.exponent = math.prod(member.spec.weight for name, member in self.members.items() if name not in hidden)
        pdf_count = len(next(iter(rows.values())))
        self.shape = (pdf_count, *(member.components for member in self.members.values()))

        inputs = {}  # by member: its Gaussian parents and then itself, in the order of its own quadratic
        for name in rows:
            gaussian_parents = [ref for ref in model.topology.parents[name] if ref.name in model.gaussians]
            inputs[name] = [*gaussian_parents, Ref(name)]
        self._assign_columns(model, inputs, hidden)
        self._collect_pairs(inputs)

        # The densities are in the streams' units and h is standardised, so the integral gains the volume of h's unit.
        hidden_scales = [member.scale[-member.width :] for name, member in self.members.items() if name in hidden]
        log_volume = sum(np.log(scale).sum() for scale in hidden_scales)
        self._integrate(self._joint_coefficients(), log_volume)

    @cached_property
    def is_large(self) -> bool:
        """Whether Gaussian selection would save time."""
        sizes = self.mixtures.sizes
        return len(sizes) >= MANY_PDFS and sizes.mean() >= MANY_COMPONENTS

    def _assign_columns(self, model: Model, inputs: dict[str, list[Ref]], hidden: Collection[str]) -> None:
        """Lay out (v, h): the constant 1, the observed variables, and the hidden ones."""
        refs = dict.fromkeys(ref for member_inputs in inputs.values() for ref in member_inputs)
        self.observed = [ref for ref in refs if ref.name not in hidden]
        order = self.observed + [ref for ref in refs if ref.name in hidden]
        bounds = 1 + bounds_of([model.gaussians[ref.name].width for ref in order])
        self.columns = {ref: np.arange(bounds[index], bounds[index + 1]) for index, ref in enumerate(order)}
        self.width = int(bounds[len(self.observed)])
        self.rank = int(bounds[-1]) - self.width

    def _collect_pairs(self, inputs: dict[str, list[Ref]]) -> None:
        """Find the pairs of all members, and where each member's own pairs stand among them."""
        member_pairs = []
        for name, member in self.members.items():
            entries = np.concatenate([[0], *(self.columns[ref] for ref in inputs[name])])
            member_pairs.append(entries[member.quadratic.pairs])
        self.pairs, indices = distinct_rows(np.sort(np.concatenate(member_pairs), axis=1))
        bounds = bounds_of([len(pairs) for pairs in member_pairs])
        self.pairs_of_member = dict(zip(self.members, np.split(indices, bounds[1:-1]), strict=True))

    def _joint_coefficients(self) -> np.ndarray:
        """[pdfs, components, pairs] the sum of the members' log-densities."""
        if len(self.members) == 1:  # Several times faster, which counts where each utterance has its own model.
            ((name, member),) = self.members.items()
            by_pdf = member.coefficients.take(self.rows[name], axis=0)
            return by_pdf.take(np.argsort(self.pairs_of_member[name]), axis=2)
        coefficients = np.zeros((*self.shape, len(self.pairs)))
        for name, member in self.members.items():
            by_pdf = member.coefficients[self.rows[name]]
            coefficients[..., self.pairs_of_member[name]] += np.expand_dims(by_pdf, self._axes_of_others(name))
        return coefficients.reshape(self.shape[0], -1, len(self.pairs))

    def _integrate(self, coefficients: np.ndarray, log_volume: float) -> None:
        """Integrate h out, by the formula at the top of this file."""
        width = self.width
        first, second = self.pairs.T
        has_hidden = second >= width
        weights = coefficients[..., ~has_hidden] if self.rank else coefficients  # q

        hidden_rows = np.zeros((*coefficients.shape[:2], self.rank, width + self.rank))
        hidden_rows[..., second[has_hidden] - width, first[has_hidden]] = coefficients[..., has_hidden]
        linear = hidden_rows[..., :width]  # L
        triangle = hidden_rows[..., width:]
        precision = -(triangle + triangle.mT)  # J

        if self.rank:
            inverse_root = np.linalg.inv(np.linalg.cholesky(precision))  # C⁻¹
            projections = inverse_root @ linear
            self.covariance = inverse_root.mT @ inverse_root
            self.gain = inverse_root.mT @ projections
            diagonal = np.diagonal(inverse_root, axis1=-2, axis2=-1)
            weights[..., 0] += log_volume + np.log(math.sqrt(2 * math.pi) * diagonal).sum(axis=-1)
        else:  # These are all empty, and have the right shapes.
            projections = linear
            self.covariance = precision
            self.gain = linear

        self.mixtures = Mixtures(
            np.ascontiguousarray(self.pairs[~has_hidden], np.uint32),
            np.ascontiguousarray(weights, np.float32),
            np.ascontiguousarray(projections, np.float32),
            self._component_counts().astype(np.uint32),
        )
        if self.rank:  # E[h] is linear in all of v, so the statistics of h need every product.
            self.accumulated_pairs = np.stack(np.triu_indices(width), axis=1).astype(np.uint32)
        else:
            self.accumulated_pairs = self.mixtures.pairs

    def _component_counts(self) -> np.ndarray:
        """[pdfs] how many components to score. Those that follow hold the first member's padding."""
        name, first_member = next(iter(self.members.items()))
        return first_member.sizes.ravel()[self.rows[name]] * math.prod(self.shape[2:])

    def statistics(self, moments: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Each member's sufficient statistics, from the moments [pdfs, components, accumulated pairs]."""
        if self.rank:
            moments = self._with_hidden_moments(moments)
        moments = moments.reshape(*self.shape, -1)
        for name, member in self.members.items():
            by_pdf = moments.take(self.pairs_of_member[name], axis=-1)
            if len(self.members) > 1:
                by_pdf = by_pdf.sum(axis=self._axes_of_others(name))
            by_pdf *= self.exponent / member.spec.weight
            statistics = np.zeros(member.coefficients.shape)
            add_rows(statistics, self.rows[name], by_pdf)
            yield name, statistics

    def _with_hidden_moments(self, moments: np.ndarray) -> np.ndarray:
        """[pdfs, components, pairs] the moments of (v, h), in which h follows its posterior given v."""
        occupied = moments[..., 0] > 0  # The other components keep zeros.
        gain = self.gain[occupied]
        vv = moments[occupied].take(pair_numbers(self.width), axis=1)
        occupancy = vv[:, :1, :1]
        hv = gain @ vv
        hh = hv @ gain.mT + occupancy * self.covariance[occupied]
        joint = np.block([[vv, hv.mT], [hv, hh]])

        completed = np.zeros((*moments.shape[:2], len(self.pairs)))
        first, second = self.pairs.T
        completed[occupied] = joint[:, first, second]
        return completed

    @cached_property
    def accumulated_pair_weights(self) -> np.ndarray:
        """[pdfs × components, accumulated pairs] the log-density's coefficients, with ½ |C⁻¹Lv|² multiplied out."""
        pairs, weights, projections, _ = self.mixtures
        weights = weights.reshape(-1, len(pairs))
        if not self.rank:
            return weights
        projections = projections.reshape(-1, self.rank, self.width)
        first, second = self.accumulated_pairs.T
        result = np.einsum("crp,crp->cp", projections.take(first, axis=2), projections.take(second, axis=2))
        result[:, first == second] /= 2
        result[:, pair_numbers(self.width)[pairs[:, 0], pairs[:, 1]]] += weights
        return result

    def responsibilities(self, pdfs: np.ndarray, values: np.ndarray) -> np.ndarray:
        """[cells, components] P(component | pdf, v), for pdfs [cells] and values [width, cells]."""
        pairs, weights, projections, _ = self.mixtures
        products = values[pairs[:, 0]] * values[pairs[:, 1]]
        projected = np.einsum("cmrv,vc->cmr", projections[pdfs], values)
        scores = np.einsum("cmf,fc->cm", weights[pdfs], products)
        scores += 0.5 * (projected**2).sum(axis=2)
        likelihoods = np.exp(scores - scores.max(axis=1, keepdims=True))
        return likelihoods / likelihoods.sum(axis=1, keepdims=True)

    def _axes_of_others(self, name: str) -> tuple[int, ...]:
        """The axes of `shape` that hold the other members' components."""
        return tuple(axis for axis, other in enumerate(self.members, 1) if other != name)


def pair_numbers(width: int) -> np.ndarray:
    """[width, width] the index of each pair of entries, in either order, among the pairs of `np.triu_indices`."""
    first, second = np.triu_indices(width)
    numbers = np.zeros((width, width), np.int64)
    numbers[first, second] = np.arange(len(first))
    numbers[second, first] = np.arange(len(first))
    return numbers
