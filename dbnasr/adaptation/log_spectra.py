"""How a variable's columns come from log filter outputs, which VTS must know to add noise to them."""

from typing import Any, NamedTuple

import msgspec
import numpy as np

from dbnasr.features.extractors.cepstra import Mfcc
from dbnasr.features.extractors.energy import Energy
from dbnasr.features.extractors.filterbank import BandEnergy, Filterbank
from dbnasr.features.front_end import GRID_SETTINGS
from dbnasr.kernels.vts import FilterMaps
from dbnasr.model.variable import Columns, column_indices

# Speech and noise add as magnitudes to this power. Adding powers (2) is right on average for a known frame, but a
# Gaussian stands for frames at many levels, and a softer maximum fits those better.
EXPONENT = 0.75
ABSENT = -1  # in place of a column that the variable does not have

LogSpectral = Mfcc | Filterbank | BandEnergy | Energy
_KINDS = ("mfcc", "fbank", "band_energy", "energy")
_PLAIN_CEPSTRA = "Use `type: mfcc` with `c0: true`, or `type: fbank`, as the front end `robust` does."


class NotLogSpectralError(Exception):
    """Its arguments are what is wrong with the stream, and the remedy."""


class LogSpectrum(NamedTuple):
    """The static columns of a variable, and their derivatives."""

    maps: FilterMaps
    columns: np.ndarray  # [orders, statics] the variable's column for each static and each derivative, or ABSENT
    level: np.ndarray  # [statics] the weights that give a frame's mean log filter output
    gain_projector: np.ndarray  # [statics, statics] keeps the part of a change that a mere gain could make


def log_spectrum_of(settings: dict[str, Any], chosen: Columns | None) -> LogSpectrum:
    """The layout of the `chosen` columns of a stream that has these settings."""
    stream = _stream_of(settings)
    from_filters, has_energy = _statics_from_filters(stream)
    static_count = len(from_filters)

    # Number the statics and the derivatives, and see which numbers the stream and then the variable keep.
    kept = stream.select(np.arange((1 + stream.deltas) * static_count)[None])[0]
    kept = kept[column_indices(chosen, len(kept))]
    columns = np.full((1 + stream.deltas, static_count), ABSENT)
    columns.flat[kept] = np.arange(len(kept))
    has_static = columns[0] != ABSENT
    if (columns[1:, ~has_static] != ABSENT).any():
        remedy = "Keep the static of each: `c0: true` in place of `c0: deltas`, and no `static: false`."
        raise NotLogSpectralError("has derivatives without their static values", remedy)
    if (
        isinstance(stream, Mfcc)
        and has_static[: stream.cepstra].any()
        and not (stream.c0 and has_static[stream.cepstra])
    ):
        raise NotLogSpectralError("lacks c0, which tells how far a sound is above the noise", _PLAIN_CEPSTRA)

    is_energy = np.zeros(static_count, bool)
    is_energy[-1] = has_energy
    from_filters = from_filters[has_static]
    from_filters = from_filters[:, from_filters.any(axis=0)]
    to_filters = np.linalg.pinv(from_filters)

    # The energy may have been normalised apart from the cepstra, so it has a gain of its own.
    gain = from_filters.sum(axis=1)
    gains = np.column_stack([gain * ~is_energy[has_static], gain * is_energy[has_static]])
    gain_projector = gains @ np.linalg.pinv(gains)
    return LogSpectrum(_maps(to_filters, from_filters), columns[:, has_static], to_filters.mean(axis=0), gain_projector)


def _stream_of(settings: dict[str, Any]) -> LogSpectral:
    kind = settings.get("type")
    if kind is None:
        raise NotLogSpectralError("was not computed by dbnasr, so its filters are unknown", _PLAIN_CEPSTRA)
    if kind not in _KINDS:
        raise NotLogSpectralError(f"is of the type {kind}, which is not linear in log filter outputs", _PLAIN_CEPSTRA)
    stream = msgspec.convert({key: value for key, value in settings.items() if key not in GRID_SETTINGS}, LogSpectral)
    if isinstance(stream, Energy) and not stream.log:
        raise NotLogSpectralError("is an energy without its logarithm", "Give it `log: true`.")
    if stream.normalise == "variance":
        remedy = "Use `normalise: mean`, as the front end `robust` does."
        raise NotLogSpectralError("has its variance normalised, which hides its scale", remedy)
    return stream


def _statics_from_filters(stream: LogSpectral) -> tuple[np.ndarray, bool]:
    """[statics, filters] the map from the logs of the quantities that add; and whether the last is an extra energy."""
    per_log_magnitude = 1 / EXPONENT
    per_log_power = 2 / EXPONENT
    if isinstance(stream, Energy):
        return np.full((1, 1), per_log_power), False
    scale = per_log_power if stream.power else per_log_magnitude
    if isinstance(stream, BandEnergy):
        return np.full((1, 1), scale), False
    if isinstance(stream, Filterbank):
        return scale * np.eye(len(stream.chosen)), False
    from_filters = scale * stream.linear_map().T
    if not stream.energy:
        return from_filters, False
    from_filters = np.pad(from_filters, (0, 1))  # The energy counts as one more filter.
    from_filters[-1, -1] = per_log_power * (stream.energy_scale if stream.normalise_energy else 1)
    return from_filters, True


def _maps(to_filters: np.ndarray, from_filters: np.ndarray) -> FilterMaps:
    products = from_filters[:, None, :] * to_filters.T  # [statics, statics, filters]
    can_be_nonzero = np.abs(products).max(axis=2) > 1e-9
    return FilterMaps(
        np.ascontiguousarray(to_filters, np.float32),
        np.ascontiguousarray(from_filters, np.float32),
        np.ascontiguousarray(products, np.float32),
        np.array([np.flatnonzero(row)[[0, -1]] + [0, 1] for row in can_be_nonzero]),
    )
