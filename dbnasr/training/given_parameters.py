"""Parameters that training is given: `probabilities`, and what `learn: false` takes from `--init`."""

from dataclasses import replace
from typing import Any

import numpy as np

from dbnasr.features.conversion import converted
from dbnasr.features.features import Features
from dbnasr.model.given_tables import fitted_table
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.tree import TreeSpec
from dbnasr.model.variable import Distribution, Ref

# The keys in which a kept variable must equal its source, where it has them.
SAME_KEYS = ("stream", "columns", "project", "covariance", "values", "reserve", "constant", "shifts")


def with_given_tables(topology: Topology, distributions: dict[str, Distribution]) -> dict[str, Distribution]:
    """Some flat distributions, each with its `probabilities` if it has any."""
    result = dict(distributions)
    for name, flat in distributions.items():
        given = getattr(flat.spec, "probabilities", None)
        if given is None or name in topology.entries.values():
            continue
        variable = topology.owner(name)
        whole: Any = distributions[variable] if variable in topology.chains else flat
        axes = topology.axes[variable if variable in topology.chains else name]
        try:
            if np.ndim(given) > 1 and any(ref.name in topology.named(TreeSpec) for ref in axes):
                raise ValueError("a table has no rows for a tree's leaves before it is grown", "Give one row.")
            table = fitted_table(given, whole.probabilities > 0, list(map(str, axes)))
        except ValueError as error:
            raise topology.error(variable, "probabilities", *error.args) from None
        # The exit from a word ignores some of the first chain's parents, and takes the mean over them.
        ignored_axes = tuple(axis for axis, ref in enumerate(axes) if ref not in topology.axes[name])
        result[name] = replace(flat, probabilities=table.mean(axis=ignored_axes))
    return result


def with_kept_streams(topology: Topology, features: Features, source: Model) -> Features:
    """The features, with the streams that kept parameters read as the source had them. Labels get its numbers."""
    wanted = {}
    for name in topology.axes:
        if not topology.spec_of(name).is_kept:
            continue
        variable = topology.owner(name)
        for ref in Ref(variable), *topology.parents[variable]:
            stream = getattr(topology.variables[ref.name], "stream", None)
            if stream in source.provenance.settings:
                wanted[stream] = source.provenance.settings[stream]
    return converted(features, wanted)


def kept_canonical(model: Model, source: Model | None) -> dict[str, Distribution]:
    """The kept Gaussians as the source has them for transformed frames, if it is speaker-adaptive."""
    if source is None or not source.canonical:
        return {}
    kept = [name for name in model.gaussian_distributions if model.topology.spec_of(name).is_kept]
    return {name: replace(source.canonical[name], spec=model.topology.spec_of(name)) for name in kept}


def with_kept_parameters(model: Model, source: Model | None) -> Model:
    """A flat model with the source's distributions for the variables that do not learn, and their projections."""
    topology = model.topology
    distributions = dict(model.distributions)
    projections = dict(model.projections)
    for name in topology.axes:
        if not topology.spec_of(name).is_kept:
            continue
        variable = topology.owner(name)
        if source is None or name not in source.distributions:
            given = "`probabilities`, or " if hasattr(topology.variables[variable], "probabilities") else ""
            problem = f"{variable} does not learn, and has no parameters to keep"
            raise topology.error(variable, "learn", problem, f"Give {given}a model that has {variable} as --init.")
        if variable in source.provenance.hidden and variable not in model.provenance.hidden:
            problem = f"{variable} does not learn, and the model of --init was trained with it hidden"
            raise topology.error(variable, "learn", problem, "Give a model that observed it, or let it learn.")
        difference = _difference(model, source, name)
        if difference:
            problem = f"{variable} does not learn, and in the model of --init it has {difference}"
            raise topology.error(variable, "learn", problem, "Describe it as that model does, or let it learn.")
        distributions[name] = replace(source.distributions[name], spec=topology.spec_of(name))
        for ref in Ref(variable), *topology.parents[variable]:
            if ref.name in projections:
                projections[ref.name] = source.projections[ref.name]
            if ref.name in topology.finite and ref.name in topology.observables:  # Its values must mean the same.
                distributions |= _with_codebook(model, distributions, ref.name, source.distributions[ref.name])
    return with_kept_scales(replace(model, distributions=distributions, projections=projections))


def _with_codebook(
    model: Model, distributions: dict[str, Distribution], variable: str, source: Any
) -> dict[str, Distribution]:
    names = model.topology.distributions_of(variable)
    return {name: replace(distributions[name], prototypes=source.prototypes, scale=source.scale) for name in names}


def _difference(model: Model, source: Model, name: str) -> str:
    """How a distribution of the source differs from the one that is wanted; "" if it can stand in."""
    spec = model.topology.spec_of(name)
    source_spec = source.topology.spec_of(name)
    if type(spec) is not type(source_spec):
        return "another type"
    if spec.refs != source_spec.refs:
        return f"the parents [{', '.join(map(str, source_spec.refs))}]"
    for key in *SAME_KEYS, "arcs":
        if getattr(spec, key, None) != getattr(source_spec, key, None):
            return f"another `{key}`"
    for ref in spec.refs:
        parent = model.topology.variables[ref.name]
        source_parent = source.topology.variables[ref.name]
        if any(getattr(parent, key, None) != getattr(source_parent, key, None) for key in SAME_KEYS):
            return f"another parent {ref.name}"
    for ref in model.topology.axes[name]:
        if model.inventory.labels(ref.name) != source.inventory.labels(ref.name):
            return f"other values of {ref.name}, such as other units or states"
    return ""


def with_kept_scales(model: Model) -> Model:
    """The model with every Gaussian standardising a variable as the kept ones do, since all share its values."""
    scales: dict[str, tuple[np.ndarray, np.ndarray]] = {}  # by variable: its centre and its scale
    gaussians = model.gaussian_distributions
    for name, gaussian in gaussians.items():
        if gaussian.spec.is_kept:
            for variable, columns in _input_columns(model, name):
                scales[variable] = gaussian.centre[columns], gaussian.scale[columns]
    if not scales:
        return model
    distributions = dict(model.distributions)
    for name, gaussian in gaussians.items():
        centre = gaussian.centre.copy()
        scale = gaussian.scale.copy()
        for variable, columns in _input_columns(model, name):
            if variable in scales:
                centre[columns], scale[columns] = scales[variable]
        distributions[name] = replace(gaussian, centre=centre, scale=scale)
    return replace(model, distributions=distributions)


def _input_columns(model: Model, name: str) -> list[tuple[str, slice]]:
    """Each continuous parent and then the variable itself, with its part of `centre` and of `scale`."""
    inputs = []
    first = 0
    for variable in *model.topology.gaussian_parents(name), model.topology.owner(name):
        end = first + model.columns(variable)
        inputs.append((variable, slice(first, end)))
        first = end
    return inputs
