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
from dbnasr.report.info.search_trial import is_search_trial, read_search_trial
from dbnasr.support.bundled import bundled_configs
from dbnasr.support.errors import UserError
from dbnasr.training.units import PHONE_STATES

log = logging.getLogger(__name__)

Record = dict[str, Any]

# Without data, joint states are counted for a word of so many phones or letters, or of so many states.
EXAMPLE_PHONES = 4
EXAMPLE_STATES = 10


def describe(source: str | None, hide: Collection[str] = (), overrides: Sequence[str] = ()) -> Record:
    """The record of whatever `source` is or, without one, of the bundled files."""
    kind = _kind_of(source)
    if (overrides and kind != "topology") or (hide and kind not in ("topology", "model")):
        raise UserError("--set is for a topology, and --hide for a topology or a model", "Leave it out.", source)
    if not source:
        return _installation()
    if kind == "data":
        return _data(read_data_dir(source))
    if kind == "model":
        return _model(source, load_model(source), hide)
    if kind == "trial":
        return {"kind": "trial", "path": source, **msgspec.to_builtins(read_search_trial(source))}
    return _topology(load_topology(source, overrides), hide)


def _kind_of(source: str | None) -> str:
    if not source:
        return "installation"
    if Path(source).is_dir():
        return "data"
    if Path(source).is_file() and is_model(source):
        return "model"
    if Path(source).is_file() and is_search_trial(source):
        return "trial"
    return "topology"


def _installation() -> Record:
    return {
        "kind": "installation",
        "version": version("dbnasr"),
        "topologies": list(bundled_configs("models")),
        "front_ends": list(bundled_configs("features")),
    }


def _topology(topology: Topology, hide: Collection[str]) -> Record:
    roles = Roles(topology, check_hide(topology, hide))
    inventory, spelling = _example_word(topology)
    return {
        "kind": "topology",
        "path": topology.config.path,
        "variables": _variables(roles),
        "notes": details.notes(topology),
        "joint_states": _joint_states(inventory, roles, [spelling])["largest"],
        "topology": plain(topology.spec),
    }


def _example_word(topology: Topology) -> tuple[Inventory, Spelling]:
    """An inventory in which each chain has one nameless unit, and a word that is spelt with those."""
    units = {}
    spelling = []
    for name, chain in topology.chains.items():
        is_whole_word = chain.unit == "word"
        states = chain.states_of("")
        if states == "auto":
            states = EXAMPLE_STATES if is_whole_word else PHONE_STATES
        units[name] = {"": states}
        length = 1 if is_whole_word else EXAMPLE_PHONES
        spelling.append(("",) * length)
    return Inventory(topology, units), tuple(spelling)


def _model(path: str, model: Model, hide: Collection[str]) -> Record:
    topology = model.topology
    provenance = model.provenance
    roles = Roles(topology, check_hide(topology, {*hide, *provenance.hidden}))
    variables = _variables(roles, model)
    for name, variable in variables.items():
        variable.update(_trained_variable(model, name))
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
        "grammar": None if provenance.isolated else "loop",  # None: a sample of the speech decides
        "training": {
            "finished": provenance.step is None,
            "seed": provenance.seed,
            "iterations": msgspec.to_builtins(provenance.history),
        },
        "topology": plain(topology.spec),
        "front_end": _without_defaults(provenance.front_end),
    }


def _variables(roles: Roles, model: Model | None = None) -> dict[str, Record]:
    """What a topology says of each variable."""
    topology = roles.topology
    sizes = details.sizes(topology, model)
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


def _trained_variable(model: Model, name: str) -> Record:
    """What only a model can say of a variable."""
    topology = model.topology
    distributions = [distribution for key, distribution in model.distributions.items() if topology.owner(key) == name]
    record: Record = {
        "values": model.inventory.size(name) if name in topology.finite else None,
        "columns": model.columns(name) if name in topology.observables else None,
        "parameters": sum(distribution.count_parameters() for distribution in distributions),
    }
    if name in model.inventory.trees:
        record["questions"] = [question._asdict() for question in details.questions(model.inventory, name)]
    return record


def _joint_states(inventory: Inventory, roles: Roles, spellings: Iterable[Spelling]) -> Record:
    counts = [joint_states(inventory, roles, spelling) for spelling in dict.fromkeys(spellings)]
    return {"total": sum(counts), "largest": max(counts)}


def _data(data: DataDir) -> Record:
    features = _stored_features(data)
    transcripts = []
    if data.has_text:
        transcripts = [data.transcripts[utterance] for utterance in data.speakers if utterance in data.transcripts]
    seconds = _seconds(data, features)
    return {
        "kind": "data",
        "path": str(data.path),
        "labels": list(data.labels),
        "utterances": len(data.utterances),
        "hours": None if seconds is None else seconds / 3600,
        "speakers": sorted(set(data.speakers.values())),
        "transcripts": len(transcripts),
        "running_words": sum(map(len, transcripts)),
        "words": sorted({word for words in transcripts for word in words}),
        "frames": int(features.offsets[-1]) if features else None,
        "frame_shift": features.frame_shift if features else None,
        "streams": _streams(features) if features else {},
        "front_end": _without_defaults(features.front_end) if features else None,
    }


def _streams(features: Features) -> dict[str, Record]:
    return {
        name: {"type": features.settings[name]["type"], "columns": values.shape[1]}
        for name, values in features.streams.items()
    }


def _stored_features(data: DataDir) -> Features | None:
    """None if there are none, or, with a warning, if they cannot be used."""
    if not (data.path / FOLDER / INDEX).exists():
        return None
    try:
        return load_features(data)
    except UserError as error:
        log.warning("%s", error)
        return None


def _seconds(data: DataDir, features: Features | None) -> float | None:
    """The length of all the speech: by the audio's headers or, where they cannot be read, by the frames."""
    try:
        return sum(info.length / info.rate for info in map(audio_info, data.utterances))
    except UserError as error:
        if features is not None:
            return float(features.offsets[-1] * features.frame_shift)
        log.warning("The hours are not known: %s", UserError(error.problem, path=error.path))
        return None


def _without_defaults(front_end: Record | None) -> Record | None:
    """A front end as a user would write it."""
    if front_end is None:
        return None
    parsed = msgspec.convert(front_end, FrontEnd)
    record = _changed_keys(parsed)
    record["streams"] = {name: _changed_keys(stream) for name, stream in parsed.streams.items()}
    return record


def _changed_keys(struct: msgspec.Struct) -> Record:
    fields = msgspec.structs.fields(struct)
    at_default = {field.name for field in fields if getattr(struct, field.name) == field.default}
    return {key: value for key, value in plain(struct).items() if key not in at_default}
