"""How loud each frame is, as far as a stream's own columns tell."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dbnasr.features.store.index import IMPORTED

Loudness = Callable[[np.ndarray], np.ndarray]  # from one utterance's [frames, columns] to [frames], on any rising scale


def loudness_of(settings: dict[str, Any] | None, width: int) -> Loudness:
    """Cepstra go by c0 or the energy, and any other stream by the mean of its static columns.

    A stream that keeps only their derivatives goes by the running sum of those. A ValueError says what is lacking.
    """
    columns, are_derivatives = _level_columns(settings or {}, width)

    def loudness(frames: np.ndarray) -> np.ndarray:
        levels = frames[:, columns].mean(axis=1, dtype=float)
        return np.nancumsum(levels) if are_derivatives else levels

    return loudness


def _level_columns(settings: dict[str, Any], width: int) -> tuple[slice, bool]:
    """The columns that hold the level, and whether they hold its derivative instead."""
    if settings.get("type") == IMPORTED:
        return _htk_level_columns(settings["kind"], width), False
    has_statics = settings.get("static", True)
    if "cepstra" not in settings:
        orders = settings.get("deltas", 0) + has_statics
        return slice(width // orders), not has_statics

    cepstra = settings["cepstra"]
    levels = [settings[key] for key in ("c0", "energy") if settings[key]]
    if not levels:
        raise ValueError("has neither c0 nor the energy")
    if has_statics and True in levels:
        return slice(cepstra, cepstra + 1), False
    first_derivative = cepstra if has_statics else 0
    return slice(first_derivative + cepstra, first_derivative + cepstra + 1), True


def _htk_level_columns(kind: str, width: int) -> slice:
    base, *qualifiers = kind.split("_")
    statics = width // (1 + len({"D", "A", "T"}.intersection(qualifiers)))
    if base in ("USER", "FBANK", "MELSPEC"):
        return slice(statics)
    if "N" in qualifiers or not {"0", "E"}.intersection(qualifiers):
        raise ValueError("has neither c0 nor the energy")
    return slice(statics - 1, statics)
