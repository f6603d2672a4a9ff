"""Conversions on loading, which bring a stream to what a model was trained on.

As in HTK, it gets the derivatives (_D, _A, _T), the mean subtraction (_Z) and the suppressed energy (_N) that the
model's parameter kind has and its own lacks. If it is normalised by speaker, the model's typical speaker makes up for
those who have too few frames. If it holds labels, they get the numbers that they had in training.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dbnasr.features.extractors.label import labels_of
from dbnasr.features.extractors.stream import derivative
from dbnasr.features.features import Features
from dbnasr.features.normalisation import renormalised
from dbnasr.features.parameter_kind import parameter_kind
from dbnasr.features.silence import Runs, sounding, stretches
from dbnasr.features.store.index import IMPORTED
from dbnasr.support.digest import digest

ORDERS = "DAT"
TYPICAL = "typical"  # the key, beside a stream's wanted settings, of a typical speaker
_WINDOW = 2  # HTK's default DELTAWINDOW

Settings = dict[str, Any]


def converted(features: Features, wanted: Mapping[str, Settings]) -> Features:
    """The features, with each stream that can be brought to its wanted kind in memory. The others stay as they are."""
    for name, settings in wanted.items():
        if labels_of(settings) is not None:
            features = _with_labels_renumbered(features, name, settings)
        elif name in features.settings and _is_convertible(features.settings[name], settings):
            features = _with_converted(features, name, settings)
        elif TYPICAL in settings and features.short_speakers.get(name):
            features = _with_typical_speaker(features, name, settings)
    return features


def with_derivatives(kind: str, orders: int) -> str:
    """A parameter kind, with at least so many orders of derivatives."""
    return "_".join([kind, *(letter for letter in ORDERS[:orders] if letter not in _qualifiers(kind))])


def convert(values: np.ndarray, kind: str, wanted: str, window: int = _WINDOW, silent: Runs = ()) -> np.ndarray:
    """One utterance's [frames, columns] of `kind`, as the kind `wanted`, which only adds to it."""
    had, added = _qualifiers(kind), _qualifiers(wanted) - _qualifiers(kind)
    stored = 1 + len(had & set(ORDERS))
    width = (values.shape[1] + ("N" in had)) // stored
    orders = [values]
    for _ in added & set(ORDERS):
        last = orders[-1][:, -width:]
        orders.append(
            np.concatenate([derivative(part, window) for part in stretches(last, silent)]) if len(last) else last
        )
    result = np.concatenate(orders, axis=1, dtype=np.float32)
    if "Z" in added:
        cepstra = result[:, : width - bool(had & {"E", "N"})]  # HTK does not centre the log energy.
        heard = sounding(cepstra, silent)
        if len(known := heard[~np.isnan(heard).any(axis=1)]):
            cepstra -= known.mean(axis=0, dtype=np.float64).astype(np.float32)
    return np.delete(result, width - 1, axis=1) if "N" in added else result


def _qualifiers(kind: str) -> set[str]:
    return set(kind.split("_")[1:])


def _is_convertible(given: Settings, wanted: Settings) -> bool:
    kinds = [parameter_kind(given), parameter_kind(wanted)]
    had, needed = map(_qualifiers, kinds)
    if kinds[0].split("_")[0] != kinds[1].split("_")[0] or not had < needed or not needed - had <= set(ORDERS + "ZN"):
        return False
    # A computed stream's kind does not tell of CMVN or of means by speaker, nor what the columns of USER are.
    return all(
        each["type"] == IMPORTED or ("USER" not in kind and (each["normalise"] == "none" or "Z" in _qualifiers(kind)))
        for each, kind in zip((given, wanted), kinds, strict=True)
    )


def _with_converted(features: Features, name: str, wanted: Settings) -> Features:
    given = features.settings[name]
    kind, target = parameter_kind(given), parameter_kind(wanted)
    window = (given if given.get("deltas") else wanted).get("delta_window", _WINDOW)
    values = np.concatenate(
        [
            convert(features.streams[name][features.rows(index)], kind, target, window, features.silent.get(key, ()))
            for index, key in enumerate(features.utterances)
        ]
    )
    if given["type"] == IMPORTED or "N" in _qualifiers(target):
        settings = {"type": IMPORTED, "kind": target, "columns": values.shape[1], "frame_shift": features.frame_shift}
    else:
        orders, normalise = len(_qualifiers(target) & set(ORDERS)), "mean" if "Z" in _qualifiers(target) else "none"
        settings = given | {"deltas": orders, "delta_window": window, "normalise": normalise}
        settings["normalise_by"] = wanted.get("normalise_by", "utterance")
    return replace(
        features,
        streams=features.streams | {name: values},
        settings=features.settings | {name: settings},
        digests={key: digest(own, target, window) if key == name else own for key, own in features.digests.items()},
        conversions=features.conversions | {name: wanted},
    )


def _with_labels_renumbered(features: Features, name: str, wanted: Settings) -> Features:
    """Number a stream's labels as the wanted settings do. One that holds another label stays, and is refused later."""
    labels = labels_of(features.settings.get(name))
    if labels is None or features.settings[name] == wanted:
        return features
    numbers = features.streams[name][:, 0]
    is_labelled = ~np.isnan(numbers)
    old_numbers = numbers[is_labelled].astype(np.int32)
    wanted_numbers = {label: number for number, label in enumerate(wanted["values"])}
    new_number = np.array([wanted_numbers.get(label, np.nan) for label in labels], np.float32)  # by old number
    values = np.full((len(numbers), 1), np.nan, np.float32)
    values[is_labelled, 0] = new_number[old_numbers]
    if np.isnan(values[is_labelled]).any():
        return features
    digests = dict(features.digests)
    if name in digests:
        digests[name] = digest(digests[name], labels, wanted["values"])
    return replace(
        features,
        streams=features.streams | {name: values},
        settings=features.settings | {name: wanted},
        digests=digests,
        conversions=features.conversions | {name: wanted},
    )


def _with_typical_speaker(features: Features, name: str, wanted: Settings) -> Features:
    """Normalise again the utterances of the speakers who have too few frames."""
    typical = wanted[TYPICAL]
    if features.streams[name].shape[1] != len(typical[0]):  # The model will refuse such a stream.
        return features
    values = features.streams[name].astype(np.float32)
    scaled = features.settings[name]["normalise"] == "variance"
    moments = features.short_speakers[name]
    for index, utterance in enumerate(features.utterances):
        if utterance in moments:
            rows = features.rows(index)
            values[rows] = renormalised(values[rows], moments[utterance], scaled, typical)
    digests = dict(features.digests)
    if name in digests:
        digests[name] = digest(digests[name], typical)
    return replace(
        features,
        streams=features.streams | {name: values},
        digests=digests,
        short_speakers=features.short_speakers | {name: {}},
        conversions=features.conversions | {name: wanted},
    )
