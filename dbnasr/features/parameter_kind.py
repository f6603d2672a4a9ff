"""HTK's names for kinds of features, by which imported and computed streams can be compared."""

from typing import Any

from dbnasr.features.store.index import IMPORTED


def parameter_kind(settings: dict[str, Any]) -> str:
    """HTK's name for a stream of these settings, or USER if its columns are laid out otherwise."""
    if settings["type"] == IMPORTED:
        return settings["kind"]
    levels = {"E": settings.get("energy"), "0": settings.get("c0")}
    if settings["type"] not in ("mfcc", "plp", "fbank") or not settings["static"] or "deltas" in levels.values():
        return "USER"
    qualifiers = [letter for letter, level in levels.items() if level] + list("DAT"[: settings["deltas"]])
    centred = settings["normalise"] == "mean" and settings["normalise_by"] == "utterance"
    return "_".join([settings["type"].upper(), *qualifiers, *"Z" * centred])


def same_kind(first: str, second: str) -> bool:
    """HTK writes the qualifiers in any order."""
    return set(first.split("_")) == set(second.split("_"))
