"""Changes to a trained model's topology that need no training."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import msgspec

from dbnasr.model.model import Model
from dbnasr.model.topology import Topology, load_topology
from dbnasr.model.topology_spec import TopologySpec
from dbnasr.model.variable import Distribution
from dbnasr.support.errors import UserError, suggest

# The keys that can change without training.
FREE = ("variables.*.weight", "decoding.*", "silence.ends", "silence.between", "max_lag", "meet", "training.map_prior")


def with_overrides(model: Model, overrides: Sequence[str]) -> Model:
    """Each is `key.path=value`, as for `--set`."""
    if not overrides:
        return model
    entries = _entries(model.topology)
    _check_variable_names(model.topology, overrides)
    try:
        topology = load_topology(entries, overrides)
    except UserError as error:
        raise UserError(error.problem, error.remedy, str(error.path).replace("<mapping>", "the model")) from None
    _check_changed_keys(entries, _entries(topology))
    _check_silence(model, topology)
    return with_topology(model, topology)


def with_topology(model: Model, topology: Topology) -> Model:
    """The model under a topology that differs from its own only in FREE keys."""

    def with_new_specs(distributions: dict[str, Distribution]) -> dict[str, Distribution]:
        return {name: replace(old, spec=topology.spec_of(name)) for name, old in distributions.items()}

    inventory = replace(model.inventory, topology=Topology(topology.spec, model.topology.config))
    return replace(model.with_each_set(with_new_specs), inventory=inventory)


def _check_variable_names(topology: Topology, overrides: Sequence[str]) -> None:
    for text in overrides:
        key = text.partition("=")[0].strip()
        section, _, rest = key.partition(".")
        name = rest.partition(".")[0]
        if section == "variables" and name and name not in topology.variables:
            problem = f"--set names '{name}', which is no variable of the model"
            raise UserError(problem, suggest(name, topology.variables))


def _check_changed_keys(old_entries: dict[str, Any], new_entries: dict[str, Any]) -> None:
    before = dict(_flat(old_entries))
    after = dict(_flat(new_entries))
    for key in sorted(before.keys() | after.keys()):
        is_free = any(fnmatchcase(key, pattern) for pattern in FREE)
        if before.get(key) != after.get(key) and not is_free:
            remedy = f"Train again, or set one of: {', '.join(FREE)}."
            raise UserError(f"--set cannot change {key} without training", remedy)


def _check_silence(model: Model, topology: Topology) -> None:
    silence = topology.silence
    opening, between, _ = silence.units
    for key, presence, unit in ("ends", silence.ends, opening), ("between", silence.between, between):
        if presence != "none" and unit not in model.inventory.units[topology.first_chain]:
            problem = f"--set silence.{key}={presence} needs a model of silence, which was not trained"
            raise UserError(problem, "Train again.")


def _entries(topology: Topology) -> dict[str, Any]:
    """A topology as plain values, with silence in its long form."""
    spec: TopologySpec = msgspec.structs.replace(topology.spec, silence=topology.silence)
    return msgspec.json.decode(msgspec.json.encode(spec))


def _flat(tree: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each dotted key of a nested mapping, with its value."""
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{path}{key}.")
        else:
            yield f"{path}{key}", value
