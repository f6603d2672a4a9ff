"""A model without some Gaussian parents, as the auxiliary-variable papers make it.

Where x is regressed on a ~ (m, S), each component of x becomes N(μ + Bm, Σ + diag(B S Bᵀ)). Exact hiding keeps
all of B S Bᵀ; this keeps its diagonal, and so leaves an ordinary model of the baseline's size.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import cast

import msgspec
import numpy as np

from dbnasr.model.classes import ClassSpec
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Distribution, Ref


def is_reducible(topology: Topology, hide: Collection[str]) -> bool:
    """Whether others are regressed on the variables, and each child's row of parameters decides its parents' own."""
    edges = [(ref, child) for child, parents in topology.parents.items() for ref in parents if ref.name in hide]

    def is_diagonal(name: str) -> bool:
        return name in topology.gaussians and topology.gaussians[name].covariance == "diagonal"

    def is_decided_by_row(ref: Ref, child: str) -> bool:
        axes = topology.axes[child]
        is_class_of_axis = ref.name in topology.named(ClassSpec) and Ref(topology.chain_of(ref.name)) in axes
        return not ref.previous and (ref in axes or is_class_of_axis)

    if topology.switched.keys() & {*hide, *(child for _, child in edges)}:
        return False
    if not edges or not all(is_diagonal(name) for name in hide):
        return False
    for parent, child in edges:
        if parent.previous or child in hide or not is_diagonal(child):
            return False
        if not all(is_decided_by_row(grandparent, child) for grandparent in topology.parents[parent.name]):
            return False
    return True


def reduced(model: Model, hide: Collection[str]) -> Model:
    """The model without these variables, for which `is_reducible` holds."""
    topology = model.topology
    children = {name for name, parents in topology.parents.items() if any(ref.name in hide for ref in parents)}

    def reduce(distributions: dict[str, Distribution]) -> dict[str, Distribution]:
        gaussians = cast(dict[str, Gaussian], distributions)
        return {
            name: _without_parents(model, gaussians, name, hide) if name in children else distribution
            for name, distribution in distributions.items()
            if name not in hide
        }

    smaller = model.with_each_set(reduce)
    distributions = smaller.distributions
    variables = {
        name: distributions[name].spec if name in children else spec
        for name, spec in topology.variables.items()
        if name not in hide
    }
    topology = replace(topology, spec=msgspec.structs.replace(topology.spec, variables=variables))
    inventory = replace(model.inventory, topology=topology)
    return replace(smaller, inventory=inventory)


def _without_parents(model: Model, gaussians: dict[str, Gaussian], name: str, hide: Collection[str]) -> Gaussian:
    """A child, with the mean and the variance that its hidden parents add to each component."""
    child = gaussians[name]
    means = child.means.copy()
    variances = child.variances.copy()
    kept: list[bool] = []  # for each column of the continuous parents
    for ref in model.topology.parents[name]:
        if ref.name in model.topology.finite:
            continue
        parent = gaussians[ref.name]
        if ref.name in hide:
            regression = child.regression[..., len(kept) : len(kept) + parent.width]
            mean, variance = _moments_of_shift(regression, parent, _parent_rows(model, ref.name, name))
            means += mean
            variances += variance
        kept += [ref.name not in hide] * parent.width

    spec = msgspec.structs.replace(
        child.spec,
        parents=tuple(str(ref) for ref in child.spec.refs if ref.name not in hide),
        shifts={text: columns for text, columns in child.spec.shifts.items() if Ref.parse(text).name not in hide},
    )
    columns = np.array(kept + [True] * child.width)
    return replace(
        child,
        spec=spec,
        means=means,
        variances=variances,
        regression=np.ascontiguousarray(child.regression[..., kept]),
        mask=np.ascontiguousarray(child.mask[..., kept]),
        centre=child.centre[columns],
        scale=child.scale[columns],
    )


def _moments_of_shift(
    regression: np.ndarray, parent: Gaussian, rows: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of B a, [*axes, the child's components, its columns], where a is the parent."""
    # [*axes, the child's components, the parent's components, the child's columns]
    shifts = np.einsum("...mxa,...ka->...mkx", regression, parent.means[rows])
    squares = shifts**2 + np.einsum("...mxa,...ka->...mkx", regression**2, parent.variances[rows])
    weights = parent.weights[rows][..., None, :, None]
    mean = (weights * shifts).sum(axis=-2)
    return mean, (weights * squares).sum(axis=-2) - mean**2


def _parent_rows(model: Model, parent: str, child: str) -> tuple[np.ndarray, ...]:
    """The parent's place on each of its axes, for each row of the child."""
    topology = model.topology
    values = dict(zip(topology.axes[child], np.indices(model.inventory.shapes[child]), strict=True))
    places = []
    for ref in topology.axes[parent]:
        if ref in values:
            places.append(values[ref])
        else:  # a class of one of the child's chains
            states = values[Ref(topology.chain_of(ref.name))]
            places.append(model.inventory.classes[ref.name].values[states])
    return tuple(places)
