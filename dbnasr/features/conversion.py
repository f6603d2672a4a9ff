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
from dbnasr.features.parameter_kind import DERIVATIVES, base_kind, derivative_orders, parameter_kind, qualifiers_of
from dbnasr.features.silence import Runs, sounding, stretches
from dbnasr.features.store.index import IMPORTED
from dbnasr.support.digest import digest

TYPICAL = "typical"  # the key, beside a stream's wanted settings, of a typical speaker
_WINDOW = 2  # HTK's default DELTAWINDOW
_ADDABLE = {*DERIVATIVES, "Z", "N"}  # the qualifiers that a conversion can add

StreamSettings = dict[str, Any]


def converted(features: Features, wanted: Mapping[str, StreamSettings]) -> Features:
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
    lacking = [letter for letter in DERIVATIVES[:orders] if letter not in qualifiers_of(kind)]
    return "_".join([kind, *lacking])


def convert(values: np.ndarray, kind: str, wanted: str, window: int = _WINDOW, silent: Runs = ()) -> np.ndarray:
    """One utterance's [frames, columns] of `kind`, as the kind `wanted`, which only adds to it."""
    present = qualifiers_of(kind)
    added = qualifiers_of(wanted) - present
    columns_with_energy = values.shape[1] + 1 if "N" in present else values.shape[1]
    order_width = columns_with_energy // (1 + derivative_orders(kind))  # the columns of one order, energy included

    blocks = [values]
    for _ in added & set(DERIVATIVES):
        highest_order = blocks[-1][:, -order_width:]
        blocks.append(_derivative_in_stretches(highest_order, window, silent))
    result = np.concatenate(blocks, axis=1, dtype=np.float32)

    if "Z" in added:
        has_energy = "E" in present or "N" in present  # HTK does not centre the log energy.
        centred_columns = order_width - 1 if has_energy else order_width
        _subtract_mean(result[:, :centred_columns], silent)
    if "N" in added:
        result = np.delete(result, order_width - 1, axis=1)
    return result


def _derivative_in_stretches(values: np.ndarray, window: int, silent: Runs) -> np.ndarray:
    if not len(values):
        return values
    return np.concatenate([derivative(stretch, window) for stretch in stretches(values, silent)])


def _subtract_mean(values: np.ndarray, silent: Runs) -> None:
    """In place. Digital silence and frames with a NaN do not count in the mean."""
    counted = sounding(values, silent)
    counted = counted[~np.isnan(counted).any(axis=1)]
    if len(counted):
        values -= counted.mean(axis=0, dtype=np.float64).astype(np.float32)


def _is_convertible(given: StreamSettings, wanted: StreamSettings) -> bool:
    """Whether the wanted kind is the given one with further qualifiers that can be added."""
    given_kind = parameter_kind(given)
    wanted_kind = parameter_kind(wanted)
    present = qualifiers_of(given_kind)
    needed = qualifiers_of(wanted_kind)
    return (
        base_kind(given_kind) == base_kind(wanted_kind)
        and present < needed
        and needed - present <= _ADDABLE
        and _kind_tells_all(given)
        and _kind_tells_all(wanted)
    )


def _kind_tells_all(settings: StreamSettings) -> bool:
    """A computed stream's kind does not tell of CMVN or of means by speaker, nor what the columns of USER are."""
    if settings["type"] == IMPORTED:
        return True
    kind = parameter_kind(settings)
    return base_kind(kind) != "USER" and (settings["normalise"] == "none" or "Z" in qualifiers_of(kind))


def _with_converted(features: Features, name: str, wanted: StreamSettings) -> Features:
    given = features.settings[name]
    given_kind = parameter_kind(given)
    wanted_kind = parameter_kind(wanted)
    # Further derivatives take the window of those that are there.
    window_from = given if given.get("deltas") else wanted
    window = window_from.get("delta_window", _WINDOW)
    matrices = []
    for index, utterance in enumerate(features.utterances):
        matrix = features.streams[name][features.rows(index)]
        matrices.append(convert(matrix, given_kind, wanted_kind, window, features.silent.get(utterance, ())))
    values = np.concatenate(matrices)

    if given["type"] == IMPORTED or "N" in qualifiers_of(wanted_kind):
        settings = {
            "type": IMPORTED,
            "kind": wanted_kind,
            "columns": values.shape[1],
            "frame_shift": features.frame_shift,
        }
    else:
        settings = given | {
            "deltas": derivative_orders(wanted_kind),
            "delta_window": window,
            "normalise": "mean" if "Z" in qualifiers_of(wanted_kind) else "none",
            "normalise_by": wanted.get("normalise_by", "utterance"),
        }
    return replace(
        features,
        streams=features.streams | {name: values},
        settings=features.settings | {name: settings},
        digests=_digests_after(features, name, wanted_kind, window),
        conversions=features.conversions | {name: wanted},
    )


def _digests_after(features: Features, name: str, *conversion: object) -> dict[str, str]:
    """The features' digests, with that of one stream changed by what decides its conversion."""
    digests = dict(features.digests)
    if name in digests:
        digests[name] = digest(digests[name], *conversion)
    return digests


def _with_labels_renumbered(features: Features, name: str, wanted: StreamSettings) -> Features:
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
    return replace(
        features,
        streams=features.streams | {name: values},
        settings=features.settings | {name: wanted},
        digests=_digests_after(features, name, labels, wanted["values"]),
        conversions=features.conversions | {name: wanted},
    )


def _with_typical_speaker(features: Features, name: str, wanted: StreamSettings) -> Features:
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
    return replace(
        features,
        streams=features.streams | {name: values},
        digests=_digests_after(features, name, typical),
        short_speakers=features.short_speakers | {name: {}},
        conversions=features.conversions | {name: wanted},
    )
