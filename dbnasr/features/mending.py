"""Digital silence in features that were made without regard to it: imported ones, and those of release 1.0.

It shows there as a run of equal frames at the lowest level. Normalisation is affine and derivatives are linear, so both
can be done again from the stored values, and the audio is not needed.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from dbnasr.features.extractors.cepstra import Cepstral, Level, Mfcc
from dbnasr.features.extractors.filterbank import Filterbank, Spectral
from dbnasr.features.extractors.stream import Stream, derivative
from dbnasr.features.features import Features
from dbnasr.features.front_end import GRID_SETTINGS, AnyStream
from dbnasr.features.normalisation import Normaliser, Typical, typical_of
from dbnasr.features.parameter_kind import base_kind, derivative_orders, qualifiers_of
from dbnasr.features.silence import SHORTEST, Runs, is_audio, mask_of, runs_of, sounding, stretches
from dbnasr.features.store.index import IMPORTED

_CHUNK = 1 << 16  # frames compared at a time


def mended(features: Features) -> Features:
    """The features as they would be made today. They are the same object if they hold no digital silence."""
    silent = find_silence(features)
    return restated(features, silent) if silent else features


def find_silence(features: Features) -> dict[str, Runs]:
    """By utterance that has any: the frames that digital silence touches, as the widest spectral stream shows them."""
    spectral = {}
    for name, stream in _audio_streams(features):
        if isinstance(stream, Spectral) and stream.static:
            spectral[name] = stream
    if not spectral:
        return {}
    widest = max(spectral, key=lambda name: features.streams[name].shape[1])
    stream = spectral[widest]
    values = features.streams[widest]
    statics = values[:, : _static_columns(stream, values.shape[1])]

    fewest_repeats = max(1, math.ceil((SHORTEST - features.window) / features.frame_shift))
    overlap = math.ceil(features.window / features.frame_shift - 1e-6) - 1  # frames beside a run that hold a part of it
    touched: dict[int, np.ndarray] = {}  # by utterance: bool [its frames]
    for first_row, end_row in runs_of(_repeats(statics, features.offsets), fewest_repeats):
        index = int(np.searchsorted(features.offsets, first_row, "right")) - 1
        rows = features.rows(index)
        first_repeat = first_row - rows.start
        end = end_row - rows.start
        if _is_quietest(stream, statics[rows], first_repeat):
            mask = touched.setdefault(index, np.zeros(rows.stop - rows.start, bool))
            mask[max(0, first_repeat - 1 - overlap) : end + overlap] = True
    return {features.utterances[index]: runs_of(mask) for index, mask in touched.items()}


def _repeats(statics: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """bool [frames]: whether each frame equals the one before it in its utterance."""
    repeats = np.zeros(len(statics), bool)
    for first in range(1, len(statics), _CHUNK):
        first_column = statics[first - 1 : first + _CHUNK, 0]
        candidates = first + np.flatnonzero(np.diff(first_column) == 0)
        repeats[candidates] = (statics[candidates] == statics[candidates - 1]).all(axis=1)
    first_frames = offsets[offsets < len(statics)]
    repeats[first_frames] = False
    return repeats


def restated(features: Features, silent: dict[str, Runs]) -> Features:
    """A copy whose derivatives and normalisation leave out these runs, in place of those that they left out before."""
    streams = dict(features.streams)
    typical = dict(features.typical)
    affected = features.silent.keys() | silent.keys()
    for name, stream in _audio_streams(features):
        values = _writable(features.streams[name])
        streams[name] = values
        corrections = []  # by speaker: the normaliser of the frames as they are stored
        frames_by_speaker = []
        for group in _normalised_together(features, stream):
            utterances = []
            for index in group:
                utterances.append((values[features.rows(index)], silent.get(features.utterances[index], ())))
            if name in typical:
                corrections.append(Normaliser.fit(stream, (sounding(frames, runs) for frames, runs in utterances)))
                frames_by_speaker.append(sum(len(frames) for frames, _ in utterances))
            if any(features.utterances[index] in affected for index in group):
                _restate(stream, [(frames, runs) for frames, runs in utterances if len(frames)])
        if name in typical:
            typical[name] = _corrected(typical[name], typical_of(corrections, frames_by_speaker))
    return replace(features, streams=streams, typical=typical, silent=silent)


def _normalised_together(features: Features, stream: Stream) -> list[list[int]]:
    """The utterances' indices, grouped by speaker or else each alone."""
    groups = defaultdict(list)
    for index, utterance in enumerate(features.utterances):
        key = features.speakers.get(utterance, utterance) if stream.by_speaker else utterance
        groups[key].append(index)
    return list(groups.values())


def _corrected(typical: Typical, correction: Typical) -> Typical:
    """The average speaker, given the mean and the deviation that remain in the frames after normalisation."""
    mean, deviation = np.array(typical)
    shift, scale = np.array(correction)
    return (mean + deviation * shift).tolist(), (deviation * scale).tolist()


def _restate(stream: Stream, utterances: list[tuple[np.ndarray, Runs]]) -> None:
    """Redo derivatives and normalisation in place, for the utterances that are normalised together."""
    if stream.deltas:
        for values, silent in utterances:
            _redo_derivatives(stream, values, silent)
    if stream.normalise != "none":
        normaliser = Normaliser.of_sound(stream, utterances)
        for values, _ in utterances:
            values[:] = normaliser(values)


def _redo_derivatives(stream: Stream, values: np.ndarray, silent: Runs) -> None:
    """In place, for one utterance's [frames, columns], so that no derivative reaches across an edge of the silence."""
    statics = _static_columns(stream, values.shape[1])
    derived_columns = values.shape[1] - statics
    order_width = derived_columns // stream.deltas
    with_static = _places_of_statics(stream, statics)
    if statics:
        for stretch in stretches(values, silent):
            derived = stretch[:, :statics]
            for order in range(stream.deltas):
                derived = derivative(derived, stream.delta_window)
                stretch[:, statics + order * order_width + with_static] = derived

    # A derivative without its static value cannot be redone. Near the silence it gets the column's median.
    if statics < order_width and silent:
        has_static = np.isin(np.arange(derived_columns) % order_width, with_static)
        without_static = statics + np.flatnonzero(~has_static)
        reach = stream.deltas * stream.delta_window
        near_silence = mask_of([(max(0, start - reach), end + reach) for start, end in silent], len(values))
        values[np.ix_(near_silence, without_static)] = np.median(values[:, without_static], axis=0)


def _audio_streams(features: Features) -> Iterator[tuple[str, Stream]]:
    """The streams of audio, each with the keys that made it or, if it is imported, that would."""
    for name, settings in features.settings.items():
        if not is_audio(settings):
            continue
        if settings["type"] == IMPORTED:
            yield name, _equivalent_stream(settings["kind"], settings["columns"])
        else:
            keys = {key: value for key, value in settings.items() if key not in GRID_SETTINGS}
            yield name, msgspec.convert(keys, AnyStream)


def _equivalent_stream(kind: str, columns: int) -> Stream:
    """A stream whose columns are laid out as those of one of HTK's parameter kinds."""
    qualifiers = qualifiers_of(kind)
    deltas = derivative_orders(kind)
    keys: dict[str, Any] = {"deltas": deltas, "normalise": "mean" if "Z" in qualifiers else "none"}
    if base_kind(kind) in ("FBANK", "MELSPEC"):
        return Filterbank(**keys)
    c0: Level = "0" in qualifiers
    energy: Level = "E" in qualifiers
    if "N" in qualifiers:  # The last static column is suppressed.
        columns += 1
        if energy:
            energy = "deltas"
        else:
            c0 = "deltas"
    cepstra = columns // (deltas + 1) - len(qualifiers & {"0", "E"})
    return Mfcc(cepstra=cepstra, c0=c0, energy=energy, **keys)


def _static_columns(stream: Stream, width: int) -> int:
    """How many of the `width` columns, from the left, are static."""
    if not stream.static:
        return 0
    if isinstance(stream, Cepstral):
        return stream.cepstra + [stream.c0, stream.energy].count(True)
    return width // (stream.deltas + 1)


def _places_of_statics(stream: Stream, statics: int) -> np.ndarray:
    """The places, among the derivatives of one order, of those whose static value is kept."""
    places = np.arange(statics)
    if isinstance(stream, Cepstral) and stream.c0 == "deltas":
        places[stream.cepstra :] += 1  # The energy comes after c0.
    return places


def _is_quietest(stream: Stream, statics: np.ndarray, frame: int) -> bool:
    """Whether no frame has a lower level, which tells silence from a steady tone. Without a level, any frame passes."""
    levels = statics[:, stream.cepstra :] if isinstance(stream, Cepstral) else statics
    return bool((levels[frame] <= np.nanmin(levels, axis=0)).all())


def _writable(values: np.ndarray) -> np.ndarray:
    """A writable copy. That of a mapped file takes memory only where it is changed."""
    mapped = values.base
    if isinstance(mapped, np.memmap) and mapped.mode == "r" and mapped.shape == values.shape:
        return np.asarray(np.memmap(str(mapped.filename), mapped.dtype, "c", mapped.offset, mapped.shape))
    return values.copy()
