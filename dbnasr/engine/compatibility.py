"""Checks that features are of the kind that a model was trained on, and converts them where that is possible."""

import logging
from collections.abc import Collection
from typing import Any

import numpy as np

from dbnasr.engine.streams import find_roles
from dbnasr.features.conversion import TYPICAL, converted
from dbnasr.features.extractors.label import labels_of
from dbnasr.features.features import Features
from dbnasr.features.normalisation import ENOUGH_FRAMES, Typical, has_short_speakers
from dbnasr.features.parameter_kind import parameter_kind, same_kind
from dbnasr.features.store.index import IMPORTED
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
        elif labels_of(wanted[name]) is None:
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
    """Check the features, and find the variables' roles on them. A variable that was hidden in training stays so."""
    hidden = check_hide(model.topology, {*hide, *model.provenance.hidden})
    for name, spec in model.topology.observables.items():
        if name not in hidden:
            _check_stream(model, features, name, str(spec.stream))
    return find_roles(model.topology, features, hidden, query)


def _check_stream(model: Model, features: Features, name: str, stream: str) -> None:
    """Refuse a variable's stream if it is absent, was extracted with other settings, or has another width."""
    directory = features.directory
    remedy = "Extract the features with the model's front end, which `dbnasr info` shows."
    if stream not in features.streams:
        problem = f"the model needs the stream '{stream}', and the features have only {some(features.streams)}"
        raise UserError(problem, f"{remedy} Or go without it: --hide {name}", directory)

    trained = model.provenance.settings.get(stream)
    given = features.settings.get(stream)
    trained_labels = labels_of(trained)
    new_labels = [label for label in labels_of(given) or () if label not in (trained_labels or ())]
    if trained_labels is not None and new_labels:
        problem = f"the stream '{stream}' has labels that the model was not trained with: {some(new_labels)}"
        raise UserError(problem, f"It knows: {some(trained_labels)}. Or go without them: --hide {name}", directory)
    differences = _differences(trained, given) if trained and given else []
    if differences:
        problem = f"the stream '{stream}' is not what the model was trained on: {some(differences, 4)}"
        raise UserError(problem, remedy, directory)

    width = features.streams[stream].shape[1]
    trained_width = model.provenance.widths[stream]
    if width != trained_width:
        problem = f"the stream '{stream}' has {width} columns, and the model takes {trained_width}"
        raise UserError(problem, remedy, directory)


def _differences(trained: dict[str, Any], given: dict[str, Any]) -> list[str]:
    """Describe each setting of a given stream that differs from the one in training.

    HCopy's features and ours are interchangeable. An imported model or stream knows only some of its settings, so then
    only HTK's parameter kind and the settings that both know are compared.
    """
    is_imported = IMPORTED in (trained["type"], given["type"])
    if is_imported and parameter_kind(trained) != "USER":
        trained_kind = parameter_kind(trained)
        given_kind = parameter_kind(given)
        if not same_kind(trained_kind, given_kind):
            return [f"its kind is {given_kind}, not {trained_kind}"]
        comparable = trained.keys() & (given.keys() - {"type", "kind"})
        trained = {key: trained[key] for key in comparable}
    elif "linear_filters" in given:  # Settings leave this key out unless it is set.
        trained = {"linear_filters": None} | trained

    differences = []
    for key, value in trained.items():
        both_name_a_file = key in _FILE_KEYS and value and given.get(key)
        if key in _NETWORK_KEYS or both_name_a_file:
            continue
        if given.get(key) != value:
            differences.append(f"{key} is {given.get(key)}, not {value}")
    return differences
