"""Whether features are those that a model was trained on."""

import logging
from collections.abc import Collection
from typing import Any

import numpy as np

from dbnasr.engine.frames import find_roles
from dbnasr.features.conversion import TYPICAL, converted
from dbnasr.features.features import Features
from dbnasr.features.index import IMPORTED
from dbnasr.features.normalisation import ENOUGH_FRAMES, Typical, has_short_speakers
from dbnasr.features.parameter_kind import parameter_kind, same_kind
from dbnasr.graph.roles import Roles, check_hide
from dbnasr.model.model import Model
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

_FILE_KEYS = ("path", "boundaries", "alignment")  # Each data directory has its own such files, under any name.
_NETWORK_KEYS = ("model", "revision")  # A network may come from anywhere: its fingerprint tells it from others.


def as_trained(model: Model, features: Features) -> Features:
    """The features with the derivatives and the normalisation that the model's have, where they can be added."""
    typical = typical_speaker(model)
    wanted = {
        name: settings | {TYPICAL: typical[name]} if name in typical else settings
        for name, settings in model.provenance.settings.items()
    }
    result = converted(features, wanted)
    for name in sorted(result.conversions.keys() - features.conversions.keys()):
        if TYPICAL in wanted[name]:
            message = "In the stream '%s', the training speakers' average helps to normalise those with under %g s"
            log.info(message, name, ENOUGH_FRAMES * features.frame_shift)
        else:
            kinds = (parameter_kind(each.settings[name]) for each in (features, result))
            log.info("The stream '%s' is %s, and becomes the model's %s on loading", name, *kinds)
    if typical.keys() & features.typical.keys() - features.short_speakers.keys():
        speakers = (features.speakers.get(name, name) for name in features.utterances)
        if has_short_speakers(speakers, np.diff(features.offsets).tolist()):
            message = "%s: an earlier release normalised short speakers alone. Run `dbnasr feat-extract` on it again."
            log.warning(message, features.directory)
    return result


def typical_speaker(model: Model) -> dict[str, Typical]:
    """By stream: what makes up for a speaker with too few frames.

    A model whose own training speakers were that short has learnt frames that were normalised alone, and has none.
    """
    provenance = model.provenance
    trained_frames = max((step.frames for step in provenance.history), default=0)
    return provenance.typical if trained_frames >= ENOUGH_FRAMES * provenance.speakers else {}


def roles_for(model: Model, features: Features, hide: Collection[str] = (), query: str | None = None) -> Roles:
    """Check the features, and find the variables' roles on them. What training never saw stays hidden."""
    hidden = check_hide(model.topology, {*hide, *model.provenance.hidden})
    for name, spec in model.topology.observables.items():
        if name not in hidden:
            _check_stream(model, features, name, str(spec.stream))
    return find_roles(model.topology, features, hidden, query)


def _check_stream(model: Model, features: Features, name: str, stream: str) -> None:
    place, remedy = features.directory, "Extract the features with the model's front end, which `dbnasr info` shows."
    if stream not in features.streams:
        problem = f"the model needs the stream '{stream}', and the features have only {some(features.streams)}"
        raise UserError(problem, f"{remedy} Or go without it: --hide {name}", place)
    trained, given = model.provenance.settings.get(stream), features.settings.get(stream)
    if trained and given and (differences := some(_differences(trained, given), 4)):
        raise UserError(f"the stream '{stream}' is not what the model was trained on: {differences}", remedy, place)
    if (width := features.streams[stream].shape[1]) != model.provenance.widths[stream]:
        problem = f"the stream '{stream}' has {width} columns, and the model takes {model.provenance.widths[stream]}"
        raise UserError(problem, remedy, place)


def _differences(trained: dict[str, Any], given: dict[str, Any]) -> list[str]:
    """An imported model or stream knows only some of its settings. HCopy's features and ours are interchangeable."""
    if IMPORTED in (trained["type"], given["type"]) and (kind := parameter_kind(trained)) != "USER":
        if not same_kind(kind, parameter_kind(given)):
            return [f"its kind is {parameter_kind(given)}, not {kind}"]
        trained = {key: trained[key] for key in trained.keys() & given.keys() - {"type", "kind"}}
    elif "linear_filters" in given:  # Settings leave this key out unless it is set.
        trained = {"linear_filters": None} | trained
    given = given | {key: trained[key] for key in _FILE_KEYS if trained.get(key) and given.get(key)}
    trained = {key: value for key, value in trained.items() if key not in _NETWORK_KEYS}
    return [f"{key} is {given.get(key)}, not {value}" for key, value in trained.items() if given.get(key) != value]
