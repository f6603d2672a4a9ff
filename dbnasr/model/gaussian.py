"""Gaussian mixtures, one for each combination of discrete parents, with a regression on continuous parents."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal, Self

import msgspec
import numpy as np

from dbnasr.model.codebook import cluster_centres
from dbnasr.model.projection import Project
from dbnasr.model.quadratic import Quadratic
from dbnasr.model.table import acceptable, updated_table
from dbnasr.model.variable import Amount, BadKey, Columns, Labels, Observable, Ref, Start, column_indices
from dbnasr.support.errors import suggest

BLOCK = 256  # frames that are transposed at a time, within the cache
TAILS = 10.0  # times the winsorised deviation: a greater one is the outliers' doing, and gives way to it
MIN_OCCUPANCY = 1.0  # frames; a component with fewer keeps its mean and variance
# A total of Gaussians is shared out by occupancy to this power, as in Kaldi, up to so many times the mean.
SHARING_POWER, WIDEST_SHARE = 0.2, 2
FRAMES_PER_GAUSSIAN = 20.0  # at least, of a total that is shared out


class GaussianSpec(Observable, tag="gaussian", frozen=True, kw_only=True):
    """A mixture of Gaussians over a stream's columns."""

    stream: str
    mixtures: Annotated[int, msgspec.Meta(ge=1, le=1024)] = 1
    gaussians: Annotated[int, msgspec.Meta(ge=1, le=1_000_000)] | Literal["auto"] | None = None  # in all its rows
    project: Project | None = None
    # The doubling stops short of `mixtures` unless there are so many frames and training speakers for each component.
    min_frames: Amount = 0.0
    min_speakers: Amount = 0.0
    covariance: Literal["diagonal", "full"] = "diagonal"
    weight: Annotated[float, msgspec.Meta(gt=0, le=1000)] = 1.0
    # By continuous parent: the columns that are regressed on it, if not all.
    shifts: dict[str, Columns | Literal["own"]] = msgspec.field(default_factory=dict)
    shared_weights: tuple[str, ...] = ()  # discrete parents on which the mixture weights do not depend
    variance_floor: Annotated[float, msgspec.Meta(ge=1e-4, le=10)] = 0.01  # as a share of the data's variance
    prior: Amount = 5.0

    @property
    def is_seeded(self) -> bool:
        return self.mixtures > 1 or bool(self.gaussians)

    @property
    def size_in_words(self) -> str:
        kind = "full Gaussian" if self.covariance == "full" else "Gaussian"
        if self.gaussians:
            return f"{kind}s by occupancy" if self.gaussians == "auto" else f"{self.gaussians:,} {kind}s in all"
        return f"{self.mixtures:,} {kind}{'s' * (self.mixtures > 1)}"

    def check(self, name: str, finite: Collection[str]) -> None:
        if self.gaussians and self.mixtures > 1:
            raise BadKey("gaussians", f"{name} has both `gaussians` and `mixtures`", "Keep one of them.")
        for key, discrete in ("shifts", False), ("shared_weights", True):
            valid = [str(ref) for ref in self.refs if (ref.name in finite) == discrete]
            for text in getattr(self, key):
                if str(Ref.parse(text)) not in valid:
                    problem = f"'{text}' is not a {'discrete' if discrete else 'continuous'} parent of {name}"
                    raise BadKey(key, problem, suggest(text, valid))

    def row_size(self, name: str, width: int, continuous: dict[Ref, int], labels: Labels) -> int:
        try:
            mask = self.regression_mask(width, continuous)
        except ValueError as error:
            raise BadKey("shifts", str(error), f"Choose among the columns of {name}.") from None
        return self.mixtures * (mask.size + width * (width if self.covariance == "full" else 2))

    def regression_mask(self, width: int, parents: dict[Ref, int]) -> np.ndarray:
        """bool [columns, the parents' columns]: the learnt coefficients. A ValueError tells of bad `shifts`."""
        shifts = {Ref.parse(name): columns for name, columns in self.shifts.items()}
        blocks = [np.zeros((width, 0), bool)]
        for parent, parent_width in parents.items():
            block, columns = np.zeros((width, parent_width), bool), shifts.get(parent)
            if not isinstance(columns, str):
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
    which float32 can hold whatever the stream's range. In an utterance's first frame a parent from the previous
    frame stands at its centre. A row that has fewer components than the widest ends with some of weight 0.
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
    def start(cls, spec: GaussianSpec, start: Start) -> Self:
        parents = {ref: start.samples[ref.name] for ref in spec.refs if ref.name in start.continuous}
        samples = [*parents.values(), start.samples[start.name]]
        centre, scale = np.hstack([_centre_and_scale(sample) for sample in samples])
        width = samples[-1].shape[1]
        mask = spec.regression_mask(width, {ref: sample.shape[1] for ref, sample in parents.items()})
        shape, deviation = (*start.shape, 1, width), scale[-width:]
        means, regression = np.zeros(shape) + centre[-width:], np.zeros((*shape, mask.shape[1]))
        if max(start.latent_shape, default=1) > 1:
            noise = start.random.standard_normal((*start.latent_shape, 1, width))
            noise -= noise.mean(axis=tuple(range(len(start.shape))))
            means += _parting(width) * deviation * noise / noise.std()
        for axis, offsets in _state_offsets(start, (samples[-1] - centre[-width:]) / deviation).items():
            np.moveaxis(means, axis, -2)[...] += offsets * deviation
        if any(ref.name in start.latent for ref in parents):  # With no regression, EM would never find one.
            regression += 0.3 * start.random.standard_normal(mask.shape) * mask * deviation[:, None] / scale[:-width]
            means -= regression @ centre[:-width]
        variance = np.diag(deviation**2) if spec.covariance == "full" else deviation**2
        return cls(
            spec,
            weights=np.ones(shape[:-1]),
            means=means,
            regression=regression,
            variances=np.tile(variance * max(1, spec.variance_floor), shape[:-1] + (1,) * variance.ndim),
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

    @cached_property
    def sizes(self) -> np.ndarray:
        """[*axes] the components of each row, up to its last that has weight."""
        return self.components - (self.weights[..., ::-1] > 0).argmax(axis=-1)

    @property
    def floored(self) -> np.ndarray:
        """bool [*axes, components, columns]: the variances that are on the floor."""
        return (np.diagonal(self.variances, 0, -2, -1) if self.quadratic.full else self.variances) <= 1.001 * self.floor

    @cached_property
    def quadratic(self) -> Quadratic:
        return Quadratic(np.hstack([np.ones((self.width, 1), bool), self.mask]), self.spec.covariance == "full")

    @cached_property
    def coefficients(self) -> np.ndarray:
        """[rows, components, products] log(weight × density) as a linear function of `quadratic`'s products."""
        result = self.quadratic.coefficients(*self._standardised())
        result[:, 0] += np.log(np.maximum(self.weights.ravel(), 1e-300)) - np.log(self.scale[-self.width :]).sum()
        return result.reshape(-1, self.components, result.shape[1])

    def observe(self, frames: np.ndarray) -> np.ndarray:
        """Standardised float32 [columns, frames]."""
        centre, scale = (part[-self.width :, None].astype(np.float32) for part in (self.centre, self.scale))
        values = np.empty(frames.shape[::-1], np.float32)
        for first in range(0, len(frames), BLOCK):
            values[:, first : first + BLOCK] = frames[first : first + BLOCK].T
        values -= centre
        return np.divide(values, scale, out=values)

    def updated(self, statistics: np.ndarray) -> Self:
        """`statistics` is [rows, components, products]."""
        moments = statistics.reshape(*self.weights.shape, -1)
        counts = moments[..., 0].sum(axis=tuple(np.flatnonzero(self.shared)), keepdims=True)
        weights = self.weights[tuple(slice(size) for size in counts.shape)]
        weights = np.broadcast_to(updated_table(weights, counts, 0, kept=weights.ndim), self.weights.shape).copy()

        w, variances = self._standardised()
        seen, smoothed = (array.reshape(len(w), -1) for array in (moments, self._smoothed(moments)))
        live = np.flatnonzero(smoothed[:, 0] >= MIN_OCCUPANCY)
        old = w[live], variances[live]
        new = self.quadratic.fit(smoothed[live], *old, self.floor / self.scale[-self.width :] ** 2)
        gains = ((self.quadratic.coefficients(*new) - self.quadratic.coefficients(*old)) * seen[live]).sum(axis=1)
        accepted = acceptable(gains)
        w[live[accepted]], variances[live[accepted]] = new[0][accepted], new[1][accepted]
        return replace(self._from_standardised(w, variances), weights=weights, occupancy=moments[..., 0].sum(axis=-1))

    def residuals(self, statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's frames [rows], and the sum of their residuals [rows, columns], in the stream's units."""
        moments, w = statistics.reshape(self.weights.size, -1), self._standardised()[0]
        zz, xz, _ = self.quadratic.unpack(moments)
        residuals = (xz[:, :, 0] - (w * zz[:, None, 0]).sum(axis=2)) * self.scale[-self.width :]
        return statistics[..., 0].sum(axis=1), residuals.reshape(len(statistics), -1, self.width).sum(axis=1)

    def may_split(self, speakers: int) -> bool:
        """Whether the topology asks for more components, and the speakers and the median mixture's frames suffice."""
        frames = np.median(self.occupancy[self.occupancy > 0]) if self.occupancy.any() else 0
        wanted = min(2 * self.components, self.spec.mixtures)
        enough = frames >= wanted * self.spec.min_frames and speakers >= wanted * self.spec.min_speakers
        return bool(wanted > self.components and enough)

    def split(self, random: np.random.Generator) -> Self:
        """With twice the components, or as many as the topology asks for."""
        return self._split_to(np.array(self.spec.mixtures), random)

    def share_out(self, total: int, random: np.random.Generator) -> Self:
        """With about so many components in all, or fewer if the rows' frames do not suffice."""
        shared = tuple(np.flatnonzero(self.shared).tolist())
        frames = np.broadcast_to(self.occupancy.mean(axis=shared, keepdims=True), self.occupancy.shape)
        widest = np.ceil(WIDEST_SHARE * total / max(1, int(np.count_nonzero(frames))))
        most = np.clip(frames // max(FRAMES_PER_GAUSSIAN, self.spec.min_frames), 1, widest)
        claims, (low, high) = frames**SHARING_POWER, (0.0, float(total))
        for _ in range(40):  # Bisection on the components for each unit of a claim.
            middle = (low + high) / 2
            enough = np.clip(middle * claims // 1, self.sizes, np.maximum(most, self.sizes))[frames > 0].sum() > total
            low, high = (low, middle) if enough else (middle, high)
        wanted = np.clip(low * claims // 1, 1, most).astype(int)
        larger = self
        for _ in range(int(np.ceil(np.log2((wanted / self.sizes).max())))):  # A split at most doubles a row.
            larger = larger._split_to(wanted, random)
        return larger

    def count_parameters(self) -> int:
        variances = self.width * (self.width + 1) // 2 if self.quadratic.full else self.width
        shared, sizes = tuple(np.flatnonzero(self.shared)), self.sizes * (self.occupancy > 0)
        weights = np.maximum(sizes.max(axis=shared) - 1, 0).sum()
        return int(sizes.sum() * (self.width + variances + self.mask.sum()) + weights)

    def _split_to(self, wanted: np.ndarray, random: np.random.Generator) -> Self:
        """Each row's heaviest components are split, once at most, to give it the wanted number."""
        axis, present = self.weights.ndim - 1, self.sizes[..., None]
        extra = np.clip(wanted[..., None] - present, 0, present)
        places = np.arange((present + extra).max())
        twins, unused = places >= present, places >= present + extra
        order = np.take_along_axis(np.argsort(-self.weights, axis=-1, kind="stable"), places % present, -1)
        weights, means, regression, variances = (
            np.take_along_axis(array, order.reshape(order.shape + (1,) * (array.ndim - order.ndim)), axis)
            for array in (self.weights, self.means, self.regression, self.variances)
        )
        side = np.where(twins, -1, places < extra)
        deviation = np.sqrt(np.diagonal(variances, 0, -2, -1) if self.quadratic.full else variances)
        direction = random.choice([-1, 1], self.width)
        means += _parting(self.width) * side[..., None] * direction * deviation
        weights = np.where(unused, 0, weights / (1 + np.abs(side)))
        return replace(self, weights=weights, means=means, regression=regression, variances=variances)

    def _smoothed(self, moments: np.ndarray) -> np.ndarray:
        """With several axes, each component gets `prior` frames from its like in the rows along the last."""
        if moments.ndim < 4:
            return moments
        pooled = moments.sum(axis=-3, keepdims=True)
        return moments + pooled * np.minimum(1, self.spec.prior / np.maximum(pooled[..., :1], 1e-300))

    @property
    def _variance_unit(self) -> np.ndarray:
        scale = self.scale[-self.width :]
        return np.outer(scale, scale) if self.quadratic.full else scale**2

    def _standardised(self) -> tuple[np.ndarray, np.ndarray]:
        """W and Σ of every component, as `Quadratic` takes them."""
        count, width = self.weights.size, self.width
        regression = self.regression.reshape(count, *self.mask.shape)
        means = self.means.reshape(count, width) + regression @ self.centre[:-width] - self.centre[-width:]
        w = np.concatenate([means[:, :, None], regression * self.scale[:-width]], axis=2) / self.scale[-width:, None]
        return w, self.variances.reshape(count, *self._variance_unit.shape) / self._variance_unit

    def _from_standardised(self, w: np.ndarray, variances: np.ndarray) -> Self:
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


def _parting(width: int) -> float:
    """Standard deviations by which twins are moved apart. Few columns need more, or EM lingers at the saddle."""
    return max(0.2, 0.8 / width**0.5)


def _state_offsets(start: Start, standardised: np.ndarray) -> dict[int, np.ndarray]:
    """By axis that has unordered units: [its values, columns] by how many deviations each mean starts off centre.

    A unit's states lean toward the k-means clusters of the data. A further chain under the same variable would find
    the same clusters, so its states lean in random directions.
    """
    width = standardised.shape[1]
    directions: dict[tuple[int, int], np.ndarray] = {}  # by axis and number of states: [states, columns]
    offsets: dict[int, np.ndarray] = {}
    for unit in start.unordered:
        key = (unit.axis, unit.size)
        if key not in directions:
            if unit.axis == start.unordered[0].axis and len(standardised):
                centres = cluster_centres(standardised, unit.size, start.random)
            else:
                centres = start.random.standard_normal((unit.size, width))
            spread = np.sqrt(np.mean(centres**2))
            directions[key] = centres * _parting(width) / max(spread, _parting(width))
        on_axis = offsets.setdefault(unit.axis, np.zeros((start.shape[unit.axis], width)))
        on_axis[unit.values] = unit.strength * directions[key][unit.states]
    return offsets


def _centre_and_scale(sample: np.ndarray) -> np.ndarray:
    """[2, columns], exact in float32. A constant column has the scale 1."""
    if not len(sample):
        return np.repeat([[0.0], [1.0]], sample.shape[1], axis=1)
    centre, deviation = sample.mean(axis=0), sample.std(axis=0)
    some = sample[:: 1 + len(sample) // 5000]
    winsorised = np.clip(some, *np.quantile(some, [0.05, 0.95], axis=0))
    robust = (deviation > TAILS * (inner := winsorised.std(axis=0))) & (inner > 1e-6 * np.abs(winsorised[0]))
    centre, deviation = np.where(robust, winsorised.mean(axis=0), centre), np.where(robust, inner, deviation)
    varies = deviation > np.maximum(1e-6 * np.abs(centre), 1e-30)
    return np.stack([centre, np.where(varies, deviation, 1.0)]).astype(np.float32).astype(float)
