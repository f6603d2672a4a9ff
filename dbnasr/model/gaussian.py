"""Gaussian mixtures, one for each combination of discrete parents, with a regression on continuous parents."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal, Self

import msgspec
import numpy as np

from dbnasr.model.chain import REST, entry_for
from dbnasr.model.codebook import cluster_centres
from dbnasr.model.projection import Project
from dbnasr.model.quadratic import Quadratic
from dbnasr.model.table import acceptable, draw_outcomes, updated_table
from dbnasr.model.variable import Amount, BadKey, Columns, FlatStart, Observable, Ref, ValueNames, column_indices
from dbnasr.support.errors import suggest

BLOCK = 256  # frames that are transposed at a time, within the cache
HEAVY_TAILS = 10.0  # A deviation of so many times the winsorised one is the outliers' doing, and gives way to that.
MIN_OCCUPANCY = 1.0  # frames; a component with fewer keeps its mean and variance

MixtureSize = Annotated[int, msgspec.Meta(ge=1, le=1024)]
# The child's columns that are regressed on a parent; or, by the child's columns, those of the parent that they are on.
Shifts = Columns | Literal["own"] | dict[str, Columns]


class GaussianSpec(Observable, tag="gaussian", frozen=True, kw_only=True):
    """A mixture of Gaussians over a stream's columns."""

    stream: str
    mixtures: MixtureSize | dict[str, MixtureSize] = 1  # A mapping is by unit.
    gaussians: Annotated[int, msgspec.Meta(ge=1, le=1_000_000)] | Literal["auto"] | None = None  # in all its rows
    project: Project | None = None
    # The doubling stops short of `mixtures` unless there are so many frames and training speakers for each component.
    min_frames: Amount = 0.0
    min_speakers: Amount = 0.0
    covariance: Literal["diagonal", "full"] = "diagonal"
    weight: Annotated[float, msgspec.Meta(gt=0, le=1000)] = 1.0
    shifts: dict[str, Shifts] = msgspec.field(default_factory=dict)  # by continuous parent, unless all are on all
    shared_weights: tuple[str, ...] = ()  # discrete parents on which the mixture weights do not depend
    variance_floor: Annotated[float, msgspec.Meta(ge=1e-4, le=10)] = 0.01  # as a share of the data's variance
    prior: Amount = 5.0

    @property
    def largest_mixture(self) -> int:
        return max(self.mixtures.values(), default=1) if isinstance(self.mixtures, dict) else self.mixtures

    def mixtures_of(self, unit: str) -> int:
        if not isinstance(self.mixtures, dict):
            return self.mixtures
        return self.mixtures.get(entry_for(self.mixtures, unit) or REST, 1)

    def case(self, value: int) -> Self:
        spec = super().case(value)
        shifts = {text: columns for text, columns in self.shifts.items() if Ref.parse(text) in spec.refs}
        shared_weights = tuple(text for text in self.shared_weights if Ref.parse(text) in spec.refs)
        return msgspec.structs.replace(spec, shifts=shifts, shared_weights=shared_weights)

    @property
    def is_seeded(self) -> bool:
        return self.largest_mixture > 1 or bool(self.gaussians)

    @property
    def size_in_words(self) -> str:
        kind = "full Gaussian" if self.covariance == "full" else "Gaussian"
        if self.gaussians:
            return f"{kind}s by occupancy" if self.gaussians == "auto" else f"{self.gaussians:,} {kind}s in all"
        if isinstance(self.mixtures, dict):
            return f"up to {self.largest_mixture:,} {kind}s"
        return f"1 {kind}" if self.mixtures == 1 else f"{self.mixtures:,} {kind}s"

    def check(self, name: str, finite: Collection[str]) -> None:
        if self.gaussians and self.largest_mixture > 1:
            raise BadKey("gaussians", f"{name} has both `gaussians` and `mixtures`", "Keep one of them.")
        continuous = [str(ref) for ref in self.refs if ref.name not in finite]
        discrete = [str(ref) for ref in self.refs if ref.name in finite]
        for key, kind, parents in ("shifts", "continuous", continuous), ("shared_weights", "discrete", discrete):
            for text in getattr(self, key):
                if str(Ref.parse(text)) not in parents:
                    raise BadKey(key, f"'{text}' is not a {kind} parent of {name}", suggest(text, parents))

    def row_size(self, name: str, width: int, continuous: dict[Ref, int], labels: ValueNames) -> int:
        try:
            mask = self.regression_mask(width, continuous)
        except ValueError as error:
            raise BadKey("shifts", str(error), f"Choose among the columns of {name} and of its parent.") from None
        return self.largest_mixture * (mask.size + width * (width if self.covariance == "full" else 2))

    def regression_mask(self, width: int, parents: dict[Ref, int]) -> np.ndarray:
        """bool [columns, the parents' columns]: the learnt coefficients. A ValueError tells of bad `shifts`."""
        shifts = {Ref.parse(name): columns for name, columns in self.shifts.items()}
        blocks = [np.zeros((width, 0), bool)]
        for parent, parent_width in parents.items():
            block = np.zeros((width, parent_width), bool)
            columns = shifts.get(parent)
            if isinstance(columns, dict):
                for children, regressors in columns.items():
                    block[np.ix_(column_indices([children], width), column_indices(regressors, parent_width))] = True
            elif not isinstance(columns, str):
                block[column_indices(columns, width)] = True
            elif parent_width == width:
                np.fill_diagonal(block, True)
            else:
                raise ValueError(f"'own' pairs the columns, but {parent} has {parent_width} and its child {width}")
            blocks.append(block)
        return np.hstack(blocks)


@dataclass(frozen=True)
class Gaussian:
    """p(x | row, a) = Σ_m weights[row, m] N(x; means[row, m] + regression[row, m] a, variances[row, m]).

    Parameters are in the streams' own units. Scoring and statistics use standardised values, (x - centre) / scale,
    which float32 can hold whatever the stream's range. A parent from before the utterance's start
    stands at its centre. A row that has fewer components than the widest ends with some of weight 0.
    """

    spec: GaussianSpec
    weights: np.ndarray  # [*axes, components]
    means: np.ndarray  # [*axes, components, columns]
    regression: np.ndarray  # [*axes, components, columns, the continuous parents' columns]
    variances: np.ndarray  # [*axes, components, columns], with one more axis of columns if full
    occupancy: np.ndarray
    mask: np.ndarray  # bool [columns, the continuous parents' columns]: the learnt entries of `regression`
    shared: np.ndarray  # bool [axes]: those on which the weights do not depend
    floor: np.ndarray  # [columns]
    centre: np.ndarray  # [the continuous parents' columns + columns]
    scale: np.ndarray  # likewise

    @classmethod
    def start(cls, spec: GaussianSpec, start: FlatStart) -> Self:
        """One component in each mixture, with the mean and the variance of all the data."""
        sample = start.samples[start.name]
        width = sample.shape[1]
        parents = {ref: start.samples[ref.name] for ref in spec.refs if ref.name in start.continuous}
        mask = spec.regression_mask(width, {ref: frames.shape[1] for ref, frames in parents.items()})
        centre, scale = np.hstack([centre_and_scale(frames) for frames in (*parents.values(), sample)])
        deviation = scale[-width:]
        means = np.zeros((*start.shape, 1, width)) + centre[-width:]
        regression = np.zeros((*means.shape, mask.shape[1]))

        # Rows that nothing else tells apart would stay alike.
        if start.has_latent_parent:
            noise = start.random.standard_normal((*start.latent_shape, 1, width))
            noise -= noise.mean(axis=tuple(range(len(start.shape))))
            means += perturbation(width) * deviation * noise / noise.std()
        for axis, offsets in _state_offsets(start, sample, centre[-width:], deviation).items():
            np.moveaxis(means, axis, -2)[...] += offsets * deviation
        if any(ref.name in start.latent for ref in parents):  # With no regression, EM would never find one.
            regression += 0.3 * start.random.standard_normal(mask.shape) * mask * deviation[:, None] / scale[:-width]
            means -= regression @ centre[:-width]

        variance = np.diag(deviation**2) if spec.covariance == "full" else deviation**2
        variance = variance * max(1, spec.variance_floor)
        weights = np.ones(means.shape[:-1])
        return cls(
            spec,
            weights=weights,
            means=means,
            regression=regression,
            variances=np.broadcast_to(variance, weights.shape + variance.shape).copy(),
            occupancy=np.zeros(start.shape),
            mask=mask,
            shared=np.array([ref in map(Ref.parse, spec.shared_weights) for ref in start.axes], bool),
            floor=spec.variance_floor * deviation**2,
            centre=centre,
            scale=scale,
        )

    @property
    def width(self) -> int:
        return self.means.shape[-1]

    @property
    def components(self) -> int:
        return self.weights.shape[-1]

    @property
    def shared_axes(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.shared).tolist())

    @cached_property
    def sizes(self) -> np.ndarray:
        """[*axes] the components of each row, up to its last that has weight."""
        return self.components - (self.weights[..., ::-1] > 0).argmax(axis=-1)

    @property
    def floored(self) -> np.ndarray:
        """bool [*axes, components, columns]: the variances that are on the floor."""
        variances = np.diagonal(self.variances, 0, -2, -1) if self.quadratic.full else self.variances
        return variances <= 1.001 * self.floor

    @property
    def standardised_floor(self) -> np.ndarray:
        return self.floor / self.scale[-self.width :] ** 2

    @cached_property
    def quadratic(self) -> Quadratic:
        return Quadratic(np.hstack([np.ones((self.width, 1), bool), self.mask]), self.spec.covariance == "full")

    @cached_property
    def coefficients(self) -> np.ndarray:
        """[rows, components, products] log(weight × density) as a linear function of `quadratic`'s products."""
        coefficients = self.quadratic.coefficients(*self.standardised())
        log_weights = np.log(np.maximum(self.weights.ravel(), 1e-300))
        coefficients[:, 0] += log_weights - np.log(self.scale[-self.width :]).sum()
        return coefficients.reshape(-1, self.components, coefficients.shape[1])

    def merged(self) -> Self:
        """One Gaussian in each row, with its mixture's mean and variance where the parents are at their centre."""
        w, variances = self.standardised()
        weights = self.weights.reshape(-1, self.components)
        w = w.reshape(*weights.shape, *w.shape[1:])
        variances = variances.reshape(*weights.shape, *variances.shape[1:])
        merged_w = np.einsum("rm,rm...->r...", weights, w)
        offsets = w[..., 0] - merged_w[:, None, :, 0]
        spreads = offsets[..., :, None] * offsets[..., None, :] if self.quadratic.full else offsets**2
        merged_variances = np.einsum("rm,rm...->r...", weights, variances + spreads)

        first_component = (slice(None),) * (self.weights.ndim - 1) + (slice(1),)
        single = replace(
            self,
            weights=np.ones_like(self.weights[first_component]),
            means=self.means[first_component],
            regression=self.regression[first_component],
            variances=self.variances[first_component],
        )
        return single.from_standardised(merged_w, merged_variances)

    def observe(self, frames: np.ndarray) -> np.ndarray:
        """Standardised float32 [columns, frames]."""
        centre = self.centre[-self.width :, None].astype(np.float32)
        scale = self.scale[-self.width :, None].astype(np.float32)
        values = np.empty(frames.shape[::-1], np.float32)
        for first in range(0, len(frames), BLOCK):
            values[:, first : first + BLOCK] = frames[first : first + BLOCK].T
        values -= centre
        return np.divide(values, scale, out=values)

    def updated(self, statistics: np.ndarray) -> Self:
        """The M-step. `statistics` is [rows, components, products]."""
        moments = statistics.reshape(*self.weights.shape, -1)
        counts = moments[..., 0]
        w, variances = self.standardised()
        observed = moments.reshape(len(w), -1)
        smoothed = self._smoothed(moments).reshape(len(w), -1)
        live = np.flatnonzero(smoothed[:, 0] >= MIN_OCCUPANCY)
        new_w, new_variances = self.quadratic.fit(smoothed[live], w[live], variances[live], self.standardised_floor)

        old_coefficients = self.quadratic.coefficients(w[live], variances[live])
        new_coefficients = self.quadratic.coefficients(new_w, new_variances)
        accepted = acceptable(((new_coefficients - old_coefficients) * observed[live]).sum(axis=1))
        w[live[accepted]] = new_w[accepted]
        variances[live[accepted]] = new_variances[accepted]
        updated = self.from_standardised(w, variances)
        return replace(updated, weights=self._updated_weights(counts), occupancy=counts.sum(axis=-1))

    def residuals(self, statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's frames [rows], and the sum of their residuals [rows, columns], in the stream's units."""
        w, _ = self.standardised()
        zz, xz, _ = self.quadratic.unpack(statistics.reshape(self.weights.size, -1))
        predicted_sums = (w * zz[:, None, 0]).sum(axis=2)
        residuals = (xz[:, :, 0] - predicted_sums) * self.scale[-self.width :]
        frames = statistics[..., 0].sum(axis=1)
        return frames, residuals.reshape(len(statistics), -1, self.width).sum(axis=1)

    def draw(self, rows: np.ndarray, parents: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """[rows, columns] a value from each of these rows, given [rows, the continuous parents' columns]."""
        component = draw_outcomes(self.weights.reshape(-1, self.components)[rows], random)
        chosen = np.unravel_index(rows * self.components + component, self.weights.shape)
        means = self.means[chosen] + np.einsum("rxa,ra->rx", self.regression[chosen], parents)
        noise = random.standard_normal(means.shape)
        if self.quadratic.full:
            return means + np.einsum("rxy,ry->rx", np.linalg.cholesky(self.variances[chosen]), noise)
        return means + np.sqrt(self.variances[chosen]) * noise

    def pooled_counts(self, moments: np.ndarray) -> np.ndarray:
        """Each component's frames, summed over the rows that share their weights. `moments` has a row for each."""
        return moments[:, 0].reshape(self.weights.shape).sum(axis=self.shared_axes, keepdims=True)

    def count_parameters(self) -> int:
        variances = self.width * (self.width + 1) // 2 if self.quadratic.full else self.width
        sizes = self.sizes * (self.occupancy > 0)
        weights = np.maximum(sizes.max(axis=self.shared_axes) - 1, 0).sum()
        return int(sizes.sum() * (self.width + variances + self.mask.sum()) + weights)

    def _updated_weights(self, counts: np.ndarray) -> np.ndarray:
        """The mixture weights for the components' frames. Rows that share theirs pool their counts."""
        pooled = counts.sum(axis=self.shared_axes, keepdims=True)
        weights = self.weights[tuple(slice(size) for size in pooled.shape)]
        weights = updated_table(weights, pooled, 0, kept=weights.ndim)
        return np.broadcast_to(weights, self.weights.shape).copy()

    def _smoothed(self, moments: np.ndarray) -> np.ndarray:
        """With several discrete parents, each component gets `prior` frames of its statistics pooled over the last."""
        if moments.ndim < 4:
            return moments
        pooled = moments.sum(axis=-3, keepdims=True)
        return moments + pooled * np.minimum(1, self.spec.prior / np.maximum(pooled[..., :1], 1e-300))

    @property
    def _variance_unit(self) -> np.ndarray:
        scale = self.scale[-self.width :]
        return np.outer(scale, scale) if self.quadratic.full else scale**2

    def standardised(self) -> tuple[np.ndarray, np.ndarray]:
        """W and Σ of every component, as `Quadratic` takes them."""
        count = self.weights.size
        width = self.width
        regression = self.regression.reshape(count, *self.mask.shape)
        means = self.means.reshape(count, width) + regression @ self.centre[:-width] - self.centre[-width:]
        w = np.concatenate([means[:, :, None], regression * self.scale[:-width]], axis=2) / self.scale[-width:, None]
        return w, self.variances.reshape(count, *self._variance_unit.shape) / self._variance_unit

    def from_standardised(self, w: np.ndarray, variances: np.ndarray) -> Self:
        width = self.width
        w = w * self.scale[-width:, None]
        regression = w[:, :, 1:] / self.scale[:-width]
        means = w[:, :, 0] + self.centre[-width:] - regression @ self.centre[:-width]
        return replace(
            self,
            means=means.reshape(self.means.shape),
            regression=regression.reshape(self.regression.shape),
            variances=(variances * self._variance_unit).reshape(self.variances.shape),
        )


def perturbation(width: int) -> float:
    """Standard deviations by which equal means are moved apart. Few columns need more, or EM lingers at the saddle."""
    return max(0.2, 0.8 / width**0.5)


def _state_offsets(
    start: FlatStart, sample: np.ndarray, centre: np.ndarray, deviation: np.ndarray
) -> dict[int, np.ndarray]:
    """By axis that has unordered units: [its values, columns] by how many deviations each mean starts off centre.

    A unit's states lean toward the k-means clusters of the data. A further chain under the same variable would find
    the same clusters, so its states lean in random directions.
    """
    width = sample.shape[1]
    directions: dict[tuple[int, int], np.ndarray] = {}  # by axis and number of states: [states, columns]
    offsets: dict[int, np.ndarray] = {}
    for unit in start.unordered:
        key = (unit.axis, unit.size)
        if key not in directions:
            if unit.axis == start.unordered[0].axis and len(sample):
                centres = cluster_centres((sample - centre) / deviation, unit.size, start.random)
            else:
                centres = start.random.standard_normal((unit.size, width))
            spread = np.sqrt(np.mean(centres**2))
            directions[key] = centres * perturbation(width) / max(spread, perturbation(width))
        on_axis = offsets.setdefault(unit.axis, np.zeros((start.shape[unit.axis], width)))
        on_axis[unit.values] = unit.strength * directions[key][unit.states]
    return offsets


def centre_and_scale(sample: np.ndarray) -> np.ndarray:
    """[2, columns], exact in float32. A constant column has the scale 1."""
    if not len(sample):
        return np.repeat([[0.0], [1.0]], sample.shape[1], axis=1)
    centre = sample.mean(axis=0)
    deviation = sample.std(axis=0)
    subsample = sample[:: 1 + len(sample) // 5000]
    winsorised = np.clip(subsample, *np.quantile(subsample, [0.05, 0.95], axis=0))
    robust_deviation = winsorised.std(axis=0)
    has_outliers = (deviation > HEAVY_TAILS * robust_deviation) & (robust_deviation > 1e-6 * np.abs(winsorised[0]))
    centre = np.where(has_outliers, winsorised.mean(axis=0), centre)
    deviation = np.where(has_outliers, robust_deviation, deviation)
    varies = deviation > np.maximum(1e-6 * np.abs(centre), 1e-30)
    return np.stack([centre, np.where(varies, deviation, 1.0)]).astype(np.float32).astype(float)
