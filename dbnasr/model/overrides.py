"""Changes to a trained model's topology that need no training."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import msgspec

from dbnasr.model.model import Model
from dbnasr.model.topology import Topology, TopologySpec, load_topology
from dbnasr.model.variable import Distribution
from dbnasr.support.errors import UserError, suggest

FREE = ("variables.*.weight", "decoding.*", "silence.ends", "silence.between", "max_lag", "meet")


def with_overrides(model: Model, overrides: Sequence[str]) -> Model:
    """Each is `key.path=value`, as for `--set`."""
    if not overrides:
        return model
    old = _entries(model.topology)
    for section, name, *_ in (f"{text.partition('=')[0].strip()}.".split(".") for text in overrides):
        if section == "variables" and name and name not in model.topology.variables:
            raise UserError(f"--set names '{name}', which is no variable of the model", suggest(name, old[section]))
    try:
        topology = load_topology(old, overrides)
    except UserError as error:
        raise UserError(error.problem, error.remedy, str(error.path).replace("<mapping>", "the model")) from None
    before, after = dict(_flat(old)), dict(_flat(_entries(topology)))
    for key in sorted(before.keys() | after.keys()):
        if before.get(key) != after.get(key) and not any(fnmatchcase(key, pattern) for pattern in FREE):
            raise UserError(
                f"--set cannot change {key} without training", f"Train again, or set one of: {', '.join(FREE)}."
            )
    silence, units = topology.silence, next(iter(model.inventory.units.values()))
    for key, presence, unit in ("ends", silence.ends, silence.units[0]), ("between", silence.between, silence.units[1]):
        if presence != "none" and unit not in units:
            raise UserError(
                f"--set silence.{key}={presence} needs a model of silence, which was not trained", "Train again."
            )

    def respecified(distributions: dict[str, Distribution]) -> dict[str, Distribution]:
        return {name: replace(item, spec=topology.spec_of(name)) for name, item in distributions.items()}

    changed = {"distributions": respecified(model.distributions), "canonical": respecified(model.canonical)}
    inventory = replace(model.inventory, topology=Topology(topology.spec, model.topology.config))
    return replace(model, inventory=inventory, distributions=changed["distributions"], canonical=changed["canonical"])


def _entries(topology: Topology) -> dict[str, Any]:
    spec: TopologySpec = msgspec.structs.replace(topology.spec, silence=topology.silence)
    return msgspec.json.decode(msgspec.json.encode(spec))


def _flat(tree: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        yield from _flat(value, f"{path}{key}.") if isinstance(value, dict) else [(f"{path}{key}", value)]
