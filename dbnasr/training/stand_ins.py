"""Gaussians that stand in for networks, until those are trained. They give the first alignment, and grow the trees."""

from collections.abc import Collection
from dataclasses import replace

import msgspec
import numpy as np

from dbnasr.features.features import Features
from dbnasr.model.gaussian import GaussianSpec
from dbnasr.model.model import Model
from dbnasr.model.overrides import with_topology
from dbnasr.model.projection import Project
from dbnasr.model.topology import Topology
from dbnasr.model.tree import TreeSpec
from dbnasr.model.variable import Ref, column_indices

SUFFIX = " as Gaussians"  # of a stand-in's name
MIXTURES = 8
FRAMES_PER_GAUSSIAN = 50
# A stream without derivatives is spliced. A wide one is projected.
PROJECTED_COLUMNS = 40
SPLICE = 3
MAX_SPLICED_COLUMNS = 600


def with_stand_ins(topology: Topology, features: Features, hide: Collection[str]) -> Topology:
    """Add a stand-in for each network that is to be trained, unless a Gaussian has its discrete parents too."""
    modelled = {ref for name, spec in topology.gaussians.items() if name not in hide for ref in spec.refs}
    stand_ins = {}
    for name, spec in topology.networks.items():
        classified = [ref for ref in spec.refs if ref.name in topology.finite]
        if name in hide or not spec.learn or modelled.issuperset(classified):
            continue
        if spec.stream in features.streams:  # If not, the network's own message follows.
            stand_ins[name + SUFFIX] = _stand_in(topology, name, features)
    if not stand_ins:
        return topology
    return Topology(msgspec.structs.replace(topology.spec, variables=topology.variables | stand_ins), topology.config)


def with_full_weights(topology: Topology, hide: Collection[str]) -> Topology:
    """Beside a network that is still to be trained, scale the Gaussians' weights so that the largest is 1 at least.

    A small weight says how little they count beside the network. Alone, they would align the data badly with it.
    """
    weights = {name: spec.weight for name, spec in topology.gaussians.items() if name not in hide}
    largest = max(weights.values(), default=1)
    if largest >= 1 or not any(spec.learn and name not in hide for name, spec in topology.networks.items()):
        return topology
    return _with_weights(topology, {name: weight / largest for name, weight in weights.items()})


def with_weights_of(model: Model, asked: Topology) -> Model:
    """Undo `with_full_weights`."""
    weights = {name: spec.weight for name, spec in asked.gaussians.items()}
    if all(model.topology.gaussians[name].weight == weight for name, weight in weights.items()):
        return model
    return with_topology(model, _with_weights(model.topology, weights))


def _with_weights(topology: Topology, weights: dict[str, float]) -> Topology:
    changed = {name: msgspec.structs.replace(topology.gaussians[name], weight=new) for name, new in weights.items()}
    return Topology(msgspec.structs.replace(topology.spec, variables=topology.variables | changed), topology.config)


def _stand_in(topology: Topology, name: str, features: Features) -> GaussianSpec:
    spec = topology.networks[name]

    def discrete(parents: tuple) -> tuple:
        return tuple(text for text in parents if Ref.parse(text).name in topology.finite)

    try:
        columns = len(column_indices(spec.columns, features.streams[spec.stream].shape[1]))
    except ValueError as error:
        raise topology.error(name, "columns", str(error), f"Choose among the columns of '{spec.stream}'.") from None
    settings = features.settings.get(spec.stream, {})
    is_cepstral = "cepstra" in settings and settings.get("deltas")
    project = None
    if columns >= PROJECTED_COLUMNS // 2 and not is_cepstral:
        splice = int(np.clip((MAX_SPLICED_COLUMNS // columns - 1) // 2, 0, SPLICE))
        has_gaps = np.isnan(features.streams[spec.stream][:, :1]).any()
        splice = 0 if has_gaps else splice
        project = Project(min(PROJECTED_COLUMNS, (2 * splice + 1) * columns), splice)
    is_tied = any(ref.name in topology.named(TreeSpec) for ref in spec.refs)
    return GaussianSpec(
        stream=spec.stream,
        columns=spec.columns,
        switch=spec.switch,
        parents=tuple(map(discrete, spec.parents)) if spec.switch else discrete(spec.parents),  # type: ignore[arg-type]
        project=project,
        mixtures=1 if is_tied else MIXTURES,
        gaussians="auto" if is_tied else None,
        min_frames=FRAMES_PER_GAUSSIAN,
    )


def stand_ins_of(topology: Topology) -> set[str]:
    return {name + SUFFIX for name in topology.networks} & topology.variables.keys()


def without_stand_ins(model: Model) -> Model:
    stand_ins = stand_ins_of(model.topology)
    if not stand_ins:
        return model
    variables = {name: spec for name, spec in model.topology.variables.items() if name not in stand_ins}
    topology = Topology(msgspec.structs.replace(model.topology.spec, variables=variables), model.topology.config)
    model = model.with_each_set(
        lambda distributions: {name: item for name, item in distributions.items() if name in topology.axes}
    )
    return replace(
        model,
        inventory=replace(model.inventory, topology=topology),
        canonical=model.canonical if topology.gaussians else {},  # Only Gaussians can adapt to a speaker.
        projections={name: matrix for name, matrix in model.projections.items() if name not in stand_ins},
    )
