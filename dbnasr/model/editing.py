"""A model with other parameters, which a user gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dbnasr.model.arcs import NOWHERE
from dbnasr.model.chain import InitialStates, Transitions
from dbnasr.model.function import Deterministic
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.model import Model
from dbnasr.model.soundness import check_model
from dbnasr.model.variable import Distribution
from dbnasr.support.errors import UserError, suggest

EDITABLE = ("probabilities", "prototypes", "weights", "means", "regression", "variances")


def distribution_named(model: Model, name: str) -> str:
    """The key of `Model.distributions` for a variable, `chain(entry)`, `chain(exit)` or `name(value)`."""
    names = {distribution: distribution for distribution in model.distributions}
    for variable, cases in model.topology.cases.items():
        names |= {f"{variable}({value})": distribution for value, distribution in cases.items()}
    if name not in names:
        raise UserError(f"the model has no parameters for '{name}'", suggest(name, names))
    return names[name]


def with_parameters(model: Model, name: str, arrays: Mapping[str, Any]) -> Model:
    """A checked copy with some arrays of one distribution replaced, in the canonical model too."""
    name = distribution_named(model, name)
    old = model.distributions[name]
    if isinstance(old, Deterministic):
        raise UserError(f"{name} is a function, whose expression gives its table", "Change `value`, and train again.")
    checked = {key: _checked_array(name, old, key, given) for key, given in arrays.items()}
    changes = {}  # by distribution: its new arrays
    if "prototypes" in checked:  # The cases of a switch observe through one codebook.
        for case in model.topology.distributions_of(model.topology.owner(name)):
            changes[case] = {"prototypes": checked["prototypes"]}
    changes[name] = checked

    def with_changes(distributions: dict[str, Distribution]) -> dict[str, Distribution]:
        return {key: replace(each, **changes.get(key, {})) for key, each in distributions.items()}

    edited = model.with_each_set(with_changes)
    try:
        check_model(edited)
        _check_zeros(edited, name, edited.distributions[name])
    except ValueError as error:
        raise UserError(str(error), f"Start from the arrays of `parameters('{name}')`.") from None
    return edited


def _checked_array(name: str, distribution: Distribution, key: str, given: Any) -> np.ndarray:
    keys = [key for key in EDITABLE if hasattr(distribution, key)]
    if key not in keys:
        raise UserError(f"{name} has no parameter '{key}' that can be set", suggest(key, keys))
    shape = getattr(distribution, key).shape
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        raise UserError(f"`{key}` is not an array of numbers", f"Give one of the shape {list(shape)}.") from None
    # Axes of length 1, such as that of a single component, may be left out.
    if np.squeeze(array).shape != tuple(size for size in shape if size != 1):
        raise UserError(f"`{key}` of {name} has the shape {list(array.shape)}", f"Give it the shape {list(shape)}.")
    return array.reshape(shape)


def _check_zeros(model: Model, name: str, distribution: Distribution) -> None:
    """Refuse weight on an arc, an entry or a regression coefficient that the topology does not have."""
    if isinstance(distribution, Gaussian):
        if (distribution.regression * ~distribution.mask).any():
            raise ValueError(f"`regression` of {name} has a coefficient that `shifts` leaves out")
        return
    if not isinstance(distribution, Transitions | InitialStates):
        return
    units = model.inventory.arcs[model.topology.owner(name)].values()
    if isinstance(distribution, InitialStates):
        is_entry = [state in arcs.entries for arcs in units for state in range(len(arcs.successors))]
        has_stray = distribution.probabilities[~np.array(is_entry)].any()
    else:
        has_stray = False
        successors = [targets for arcs in units for targets in arcs.successors]
        for rows, targets in zip(distribution.probabilities, successors, strict=True):
            outcomes = [outcome for outcome, target in enumerate(targets) if target != NOWHERE]
            has_stray |= np.delete(rows, outcomes, axis=-1).any()
    if has_stray:
        raise ValueError(f"`probabilities` of {name} gives weight to an arc that the chain does not have")
