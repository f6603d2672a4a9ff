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

    def is_decided(ref: Ref, child: str) -> bool:
        of_class = ref.name in topology.named(ClassSpec) and Ref(topology.chain_of(ref.name)) in topology.axes[child]
        return not ref.previous and (ref in topology.axes[child] or of_class)

    def is_diagonal(name: str) -> bool:
        return name in topology.gaussians and topology.gaussians[name].covariance == "diagonal"

    return (
        bool(edges)
        and all(map(is_diagonal, [*hide, *(child for _, child in edges)]))
        and not any(ref.previous or child in hide for ref, child in edges)
        and all(is_decided(own, child) for ref, child in edges for own in topology.parents[ref.name])
    )


def reduced(model: Model, hide: Collection[str]) -> Model:
    """The model without these variables, for which `is_reducible` holds."""

    def without(distributions: dict[str, Distribution]) -> dict[str, Distribution]:
        children = {name for name, refs in model.topology.parents.items() if any(ref.name in hide for ref in refs)}
        return {
            name: _child(model, distributions, name, hide) if name in children else item
            for name, item in distributions.items()
            if name not in hide
        }

    kept, topology = without(model.distributions), model.topology
    variables = {
        name: kept[name].spec if name in kept else spec for name, spec in topology.variables.items() if name not in hide
    }
    topology = replace(topology, spec=msgspec.structs.replace(topology.spec, variables=variables))
    inventory = replace(model.inventory, topology=topology)
    return replace(model, inventory=inventory, distributions=kept, canonical=without(model.canonical))


def _child(model: Model, distributions: dict[str, Distribution], name: str, hide: Collection[str]) -> Gaussian:
    gaussians, topology = cast(dict[str, Gaussian], distributions), model.topology
    child, kept = gaussians[name], list[bool]()
    means, variances = child.means.copy(), child.variances.copy()
    for ref in (ref for ref in topology.parents[name] if ref.name not in topology.finite):
        parent = gaussians[ref.name]
        if ref.name in hide:
            regression = child.regression[..., len(kept) : len(kept) + parent.width]
            rows = _parent_rows(model, ref.name, name)
            weights, centres, spreads = (part[rows] for part in (parent.weights, parent.means, parent.variances))
            # [*axes, the child's components, the parent's components, the child's columns]
            shifts = np.einsum("...mxa,...ka->...mkx", regression, centres)
            squares = shifts**2 + np.einsum("...mxa,...ka->...mkx", regression**2, spreads)
            shift, square = ((weights[..., None, :, None] * part).sum(axis=-2) for part in (shifts, squares))
            means += shift
            variances += square - shift**2
        kept += [ref.name not in hide] * parent.width
    spec = msgspec.structs.replace(
        child.spec,
        parents=tuple(text for text in child.spec.parents if Ref.parse(text).name not in hide),
        shifts={text: columns for text, columns in child.spec.shifts.items() if Ref.parse(text).name not in hide},
    )
    columns = np.array(kept + [True] * child.width)
    child = replace(child, spec=spec, centre=child.centre[columns], scale=child.scale[columns])
    regression, mask = (np.ascontiguousarray(part[..., kept]) for part in (child.regression, child.mask))
    return replace(child, means=means, variances=variances, regression=regression, mask=mask)


def _parent_rows(model: Model, parent: str, child: str) -> tuple[np.ndarray, ...]:
    """The parent's place on each of its axes, for each row of the child."""
    topology, inventory = model.topology, model.inventory
    values = dict(zip(topology.axes[child], np.indices(inventory.shapes[child]), strict=True))
    return tuple(
        values[ref] if ref in values else inventory.classes[ref.name].values[values[topology.parents[ref.name][0]]]
        for ref in topology.axes[parent]
    )
