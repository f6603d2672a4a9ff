"""A neural network as a variable: the scaled likelihood of its discrete parents, given a window of its stream."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import msgspec
import numpy as np

from dbnasr.model.gaussian import centre_and_scale
from dbnasr.model.variable import BadKey, Count, FlatStart, Observable, Ref, ValueNames
from dbnasr.networks.forward import log_posteriors, on_device
from dbnasr.networks.shape import NetworkShape

MAX_CLASSES = 30_000


class NeuralSpec(Observable, tag="neural", frozen=True, kw_only=True):
    """A network that classifies its discrete parents jointly. A Gaussian parent is a further input."""

    stream: str
    weight: Annotated[float, msgspec.Meta(gt=0, le=1000)] = 1.0
    width: Annotated[int, msgspec.Meta(ge=8, le=4096)] | Literal["auto"] = "auto"
    layers: Annotated[int, msgspec.Meta(ge=1, le=48)] | Literal["auto"] = "auto"
    epochs: Count | Literal["auto"] = "auto"  # at most
    augment: Annotated[float, msgspec.Meta(ge=0, le=3)] | Literal["auto"] = "auto"  # the strength; 0 for none
    learning_rate: Annotated[float, msgspec.Meta(gt=0, le=1e6)] = 0.004
    virtual: ClassVar[bool] = True

    @property
    def size_in_words(self) -> str:
        return "network" if "auto" in (self.layers, self.width) else f"network of {self.layers} × {self.width}"

    def is_measured(self, sample: np.ndarray) -> bool:
        return False  # A network learns to live with outliers.

    def check(self, name: str, finite: Collection[str]) -> None:
        if not any(ref.name in finite for ref in self.refs):
            raise BadKey("parents", f"{name} has no discrete parent to classify", "Give it a chain, or a tree of one.")
        for ref in self.refs:
            if ref.previous and ref.name not in finite:
                problem = f"{name} has the parent {ref}, but sees earlier and later frames of its inputs anyway"
                raise BadKey("parents", problem, f"Write {ref.name}.")

    def row_size(self, name: str, width: int, continuous: dict[Ref, int], labels: ValueNames) -> int:
        classes = np.prod([len(labels(ref.name)) for ref in self.refs if ref not in continuous], dtype=float)
        if classes > MAX_CLASSES:
            problem = f"the parents of {name} have {classes:,.0f} joint values, past the limit of {MAX_CLASSES:,}"
            raise BadKey("parents", problem, "Give each chain a network of its own.")
        return 2


@dataclass(frozen=True)
class Neural:
    """(P(row | the inputs around the frame) / P(row)) ^ weight. Until it is trained, it is 1."""

    spec: NeuralSpec
    probabilities: np.ndarray  # [*axes] the priors
    occupancy: np.ndarray  # [*axes] the labelled frames
    centre: np.ndarray  # [columns]
    scale: np.ndarray  # [columns]
    sizes: np.ndarray  # whether the stream is a filterbank, the width, the layers, and each input's columns
    network: np.ndarray  # float32: the weights, end to end

    @classmethod
    def start(cls, spec: NeuralSpec, start: FlatStart) -> Self:
        centre, scale = centre_and_scale(start.samples[start.name])
        priors = np.full(start.shape, 1 / np.prod(start.shape))
        return cls(spec, priors, np.zeros(start.shape), centre, scale, np.zeros(0, np.int64), np.zeros(0, np.float32))

    @property
    def is_trained(self) -> bool:
        return bool(self.network.size)

    @property
    def shape(self) -> NetworkShape:
        is_filterbank, width, layers, *columns = self.sizes.tolist()
        return NetworkShape(tuple(columns), bool(is_filterbank), width, layers, self.probabilities.size)

    def with_network(self, shape: NetworkShape, weights: np.ndarray) -> Self:
        sizes = np.array([shape.is_filterbank, shape.width, shape.layers, *shape.columns], np.int64)
        return replace(self, sizes=sizes, network=weights)

    def observe(self, frames: np.ndarray) -> np.ndarray:
        """Standardised float32 [columns, frames]."""
        return ((frames - self.centre.astype(np.float32)) / self.scale.astype(np.float32)).T

    def log_posteriors(self, inputs: list[np.ndarray], bounds: np.ndarray) -> np.ndarray:
        """float32 [rows, frames], from each input's [columns, frames] and the utterances' bounds."""
        return log_posteriors(self.shape, self._weights, inputs, bounds)

    def updated(self, statistics: np.ndarray) -> Self:
        """EM leaves a network as it is."""
        return self

    def count_parameters(self) -> int:
        return self.network.size

    @cached_property
    def _weights(self) -> Any:
        return on_device(self.shape, self.network)

    def __getstate__(self) -> dict[str, Any]:
        """A worker of a cluster makes its own tensors."""
        return {key: value for key, value in vars(self).items() if key != "_weights"}
