"""Digital silence in features that were made without regard to it: imported ones, and those of release 1.0.

It shows there as a run of equal frames at the lowest level. Normalisation is affine and derivatives are linear, so both
can be done again from the stored values, and the audio is not needed.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from dbnasr.features.extractors.cepstra import Cepstral, Mfcc
from dbnasr.features.extractors.filterbank import Filterbank, Spectral
from dbnasr.features.extractors.stream import Stream, derivative
from dbnasr.features.features import Features
from dbnasr.features.front_end import GRID_SETTINGS, AnyStream
from dbnasr.features.normalisation import Normaliser, typical_of
from dbnasr.features.silence import SHORTEST, Runs, is_audio, mask_of, runs_of, sounding, stretches
from dbnasr.features.store.index import IMPORTED

_CHUNK = 1 << 16  # frames compared at a time


def mended(features: Features) -> Features:
    """The features as they would be made today. They are the same object if they hold no digital silence."""
    return restated(features, silent) if (silent := find_silence(features)) else features


def find_silence(features: Features) -> dict[str, Runs]:
    """By utterance that has any: the frames that digital silence touches, as the widest spectral stream shows them."""
    streams = {name: stream for name, stream in _streams(features) if isinstance(stream, Spectral) and stream.static}
    if not streams:
        return {}
    name = max(streams, key=lambda name: features.streams[name].shape[1])
    values, stream, offsets = features.streams[name], streams[name], features.offsets
    statics, shift = _statics(stream, values.shape[1]), features.frame_shift
    repeats = np.zeros(len(values), bool)  # whether a frame equals the one before
    for first in range(1, len(values), _CHUNK):
        rows = first + np.flatnonzero(np.diff(values[first - 1 : first + _CHUNK, 0]) == 0)
        repeats[rows] = (values[rows, :statics] == values[rows - 1, :statics]).all(axis=1)
    repeats[offsets[offsets < len(values)]] = False
    fewest = max(1, math.ceil((SHORTEST - features.window) / shift))
    overlap = math.ceil(features.window / shift - 1e-6) - 1  # frames beside a run that hold a part of it
    touched: dict[int, np.ndarray] = {}
    for start, end in runs_of(repeats, fewest):
        index = int(np.searchsorted(offsets, start, "right")) - 1
        own, start, end = values[features.rows(index), :statics], start - offsets[index], end - offsets[index]
        if _is_quietest(stream, own, start):
            touched.setdefault(index, np.zeros(len(own), bool))[max(0, start - 1 - overlap) : end + overlap] = True
    return {features.utterances[index]: runs_of(mask) for index, mask in touched.items()}


def restated(features: Features, silent: dict[str, Runs]) -> Features:
    """A copy whose derivatives and normalisation leave out these runs, in place of those that they left out before."""
    streams, typical = dict(features.streams), dict(features.typical)
    concerned = features.silent.keys() | silent.keys()
    for name, stream in _streams(features):
        groups = defaultdict(list)
        for index, utterance in enumerate(features.utterances):
            groups[features.speakers.get(utterance, utterance) if stream.by_speaker else utterance].append(index)
        values = streams[name] = _writable(streams[name])
        changes, sizes = [], []
        for group in groups.values():
            names = [features.utterances[index] for index in group]
            parts = [
                (values[features.rows(index)], silent.get(own, ())) for index, own in zip(group, names, strict=True)
            ]
            if name in typical:
                changes.append(Normaliser.fit(stream, (sounding(*part) for part in parts)))
                sizes.append(sum(len(part) for part, _ in parts))
            if not concerned.isdisjoint(names):
                _restate(stream, [(part, runs) for part, runs in parts if len(part)])
        if name in typical:
            (mean, deviation), (shift, scale) = np.array(typical[name]), np.array(typical_of(changes, sizes))
            typical[name] = (mean + deviation * shift).tolist(), (deviation * scale).tolist()
    return replace(features, streams=streams, typical=typical, silent=silent)


def _restate(stream: Stream, utterances: list[tuple[np.ndarray, Runs]]) -> None:
    """In place, for the utterances that are normalised together."""
    for values, runs in utterances if stream.deltas else ():
        width = values.shape[1]
        statics = _statics(stream, width)
        each, columns = (width - statics) // stream.deltas, _with_statics(stream, statics)
        for part in stretches(values, runs) if statics else ():
            derived = part[:, :statics]
            for order in range(stream.deltas):
                part[:, statics + order * each + columns] = derived = derivative(derived, stream.delta_window)
        if statics < each and runs:  # Derivatives without a static value lose the step at each edge.
            orphans = statics + np.flatnonzero(~np.isin(np.arange(width - statics) % each, columns))
            reach = stream.deltas * stream.delta_window
            near = mask_of([(max(0, first - reach), last + reach) for first, last in runs], len(values))
            values[np.ix_(near, orphans)] = np.median(values[:, orphans], axis=0)
    if stream.normalise != "none":
        normaliser = Normaliser.of_sound(stream, utterances)
        for values, _ in utterances:
            values[:] = normaliser(values)


def _streams(features: Features) -> Iterator[tuple[str, Stream]]:
    """The streams of audio, each with the keys that made it or, if it is imported, that would."""
    for name, settings in features.settings.items():
        if is_audio(settings):
            keys = {key: value for key, value in settings.items() if key not in GRID_SETTINGS}
            yield name, _like(settings) if settings["type"] == IMPORTED else msgspec.convert(keys, AnyStream)


def _like(settings: Mapping[str, Any]) -> Stream:
    base, *qualifiers = settings["kind"].split("_")
    deltas, normalise = sum(letter in qualifiers for letter in "DAT"), "mean" if "Z" in qualifiers else "none"
    keys: dict[str, Any] = {"deltas": deltas, "normalise": normalise}
    if base in ("FBANK", "MELSPEC"):
        return Filterbank(**keys)
    c0, energy, dropped = ("0" in qualifiers), ("E" in qualifiers), ("N" in qualifiers)
    cepstra = (settings["columns"] + dropped) // (deltas + 1) - c0 - energy
    levels: list[Any] = [c0, energy]
    levels[energy] = "deltas" if dropped else levels[energy]
    return Mfcc(cepstra=cepstra, c0=levels[0], energy=levels[1], **keys)


def _statics(stream: Stream, width: int) -> int:
    """How many columns, from the left, are static."""
    if isinstance(stream, Cepstral) and stream.static:
        return stream.cepstra + (stream.c0 is True) + (stream.energy is True)
    return width // (stream.deltas + 1) if stream.static else 0


def _with_statics(stream: Stream, statics: int) -> np.ndarray:
    """The places, among the derivatives of one order, of those whose static value is kept."""
    columns = np.arange(statics)
    return columns + (columns >= stream.cepstra) if isinstance(stream, Cepstral) and stream.c0 == "deltas" else columns


def _is_quietest(stream: Stream, statics: np.ndarray, frame: int) -> bool:
    """A steady tone has equal frames too, but they are not the lowest. Cepstra without a level cannot tell."""
    levels = statics[:, stream.cepstra :] if isinstance(stream, Cepstral) else statics
    return bool((levels[frame] <= np.nanmin(levels, axis=0)).all())


def _writable(values: np.ndarray) -> np.ndarray:
    """A copy. That of a mapped file takes memory only where it is changed."""
    mapped = values.base
    if isinstance(mapped, np.memmap) and mapped.mode == "r" and mapped.shape == values.shape:
        return np.asarray(np.memmap(str(mapped.filename), mapped.dtype, "c", mapped.offset, mapped.shape))
    return values.copy()
