"""The facts about a model, a topology or a data directory, as JSON values."""

import logging
from collections.abc import Collection, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec

from dbnasr.audio.files import audio_info
from dbnasr.data.datadir import DataDir, read_data_dir
from dbnasr.features.features import Features
from dbnasr.features.front_end import FrontEnd, plain
from dbnasr.features.store.index import FOLDER, INDEX
from dbnasr.features.store.reader import load_features
from dbnasr.graph.pieces import joint_states
from dbnasr.graph.roles import Roles, check_hide
from dbnasr.model.file import is_model, load_model
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model, Spelling
from dbnasr.model.topology import Topology, load_topology
from dbnasr.report import details
from dbnasr.support.bundled import bundled_configs
from dbnasr.support.errors import UserError
from dbnasr.training.units import PHONE_STATES

log = logging.getLogger(__name__)

Record = dict[str, Any]

# Without data, joint states are counted for such a word.
EXAMPLE_PHONES, EXAMPLE_STATES = 4, 10


def describe(source: str | None, hide: Collection[str] = (), overrides: Sequence[str] = ()) -> Record:
    """Whatever `source` is; or, without one, the bundled files."""
    if source and not Path(source).is_dir() and not (Path(source).is_file() and is_model(source)):
        return _topology(load_topology(source, overrides), hide)
    if overrides or (hide and not (source and Path(source).is_file())):
        raise UserError("--set is for a topology, and --hide for a topology or a model", "Leave it out.", source)
    if not source:
        names = {"topologies": list(bundled_configs("models")), "front_ends": list(bundled_configs("features"))}
        return {"kind": "installation", "version": version("dbnasr"), **names}
    return _data(read_data_dir(source)) if Path(source).is_dir() else _model(source, load_model(source), hide)


def _topology(topology: Topology, hide: Collection[str]) -> Record:
    roles, units, spelling = Roles(topology, check_hide(topology, hide)), {}, []
    for name, chain in topology.chains.items():
        usual = EXAMPLE_STATES if chain.unit == "word" else PHONE_STATES
        units[name] = {"": usual if (states := chain.states_of("")) == "auto" else states}
        spelling.append(("",) * (1 if chain.unit == "word" else EXAMPLE_PHONES))
    return {
        "kind": "topology",
        "path": topology.config.path,
        "variables": _variables(roles),
        "notes": details.notes(topology),
        "joint_states": _joint_states(Inventory(topology, units), roles, [tuple(spelling)])["largest"],
        "topology": plain(topology.spec),
    }


def _model(path: str, model: Model, hide: Collection[str]) -> Record:
    topology, provenance = model.topology, model.provenance
    roles = Roles(topology, check_hide(topology, {*hide, *provenance.hidden}))
    variables = _variables(roles, model)
    for name, record in variables.items():
        record["values"] = model.inventory.size(name) if name in topology.finite else None
        record["columns"] = model.columns(name) if name in topology.observables else None
        tables = [item for key, item in model.distributions.items() if topology.owner(key) == name]
        record["parameters"] = sum(table.count_parameters() for table in tables)
        if name in model.inventory.trees:
            record["questions"] = [question._asdict() for question in details.questions(model.inventory, name)]
    spellings = (spelling for word in model.words for spelling in model.spellings(word))
    return {
        "kind": "model",
        "path": path,
        "variables": variables,
        "notes": details.notes(topology, model),
        "pause_probability": model.usage.pause,
        "parameters": model.count_parameters(roles.hidden),
        "words": model.words,
        "units": model.inventory.units,
        "joint_states": _joint_states(model.inventory, roles, spellings),
        "grammar": "isolated" if provenance.isolated else "loop",
        "training": {
            "finished": provenance.step is None,
            "seed": provenance.seed,
            "iterations": msgspec.to_builtins(provenance.history),
        },
        "topology": plain(topology.spec),
        "front_end": _without_defaults(provenance.front_end),
    }


def _variables(roles: Roles, model: Model | None = None) -> dict[str, Record]:
    topology, sizes = roles.topology, details.sizes(roles.topology, model)
    return {
        name: {
            "type": variable.__struct_config__.tag,
            "size": sizes[name],
            "parents": list(map(str, topology.parents[name])),
            "stream": getattr(variable, "stream", None),
            "observed": name in topology.observables and name not in roles.hidden,
        }
        for name, variable in topology.variables.items()
    }


def _joint_states(inventory: Inventory, roles: Roles, spellings: Iterable[Spelling]) -> Record:
    counts = [joint_states(inventory, roles, spelling) for spelling in dict.fromkeys(spellings)]
    return {"total": sum(counts), "largest": max(counts)}


def _data(data: DataDir) -> Record:
    features = _stored_features(data)
    spoken = [data.transcripts[name] for name in data.speakers if data.has_text and name in data.transcripts]
    seconds = _seconds(data, features)
    return {
        "kind": "data",
        "path": str(data.path),
        "labels": list(data.labels),
        "utterances": len(data.utterances),
        "hours": None if seconds is None else seconds / 3600,
        "speakers": sorted(set(data.speakers.values())),
        "transcripts": len(spoken),
        "running_words": sum(map(len, spoken)),
        "words": sorted({word for words in spoken for word in words}),
        "frames": features and int(features.offsets[-1]),
        "frame_shift": features and features.frame_shift,
        "streams": _streams(features) if features else {},
        "front_end": features and _without_defaults(features.front_end),
    }


def _streams(features: Features) -> dict[str, Record]:
    streams = features.streams.items()
    return {name: {"type": features.settings[name]["type"], "columns": values.shape[1]} for name, values in streams}


def _stored_features(data: DataDir) -> Features | None:
    try:
        return load_features(data) if (data.path / FOLDER / INDEX).exists() else None
    except UserError as error:
        log.warning("%s", error)
        return None


def _seconds(data: DataDir, features: Features | None) -> float | None:
    """By the audio's headers or, where they cannot be read, by the frames."""
    try:
        return sum(info.length / info.rate for info in map(audio_info, data.utterances))
    except UserError as error:
        if features is not None:
            return float(features.offsets[-1] * features.frame_shift)
        log.warning("The hours are not known: %s", UserError(error.problem, path=error.path))
        return None


def _without_defaults(front_end: Record | None) -> Record | None:
    if front_end is None:
        return None
    parsed = msgspec.convert(front_end, FrontEnd)
    return _changed(parsed) | {"streams": {name: _changed(stream) for name, stream in parsed.streams.items()}}


def _changed(struct: msgspec.Struct) -> Record:
    same = {item.name for item in msgspec.structs.fields(struct) if getattr(struct, item.name) == item.default}
    return {key: value for key, value in plain(struct).items() if key not in same}
