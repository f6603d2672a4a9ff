"""HTK's names for kinds of features, by which imported and computed streams can be compared."""

from typing import Any

from dbnasr.features.store.index import IMPORTED

DERIVATIVES = "DAT"  # the qualifiers of deltas, accelerations and third differentials


def parameter_kind(settings: dict[str, Any]) -> str:
    """HTK's name for a stream of these settings, or USER if its columns are laid out otherwise."""
    if settings["type"] == IMPORTED:
        return settings["kind"]
    levels = {"E": settings.get("energy"), "0": settings.get("c0")}
    if settings["type"] not in ("mfcc", "plp", "fbank") or not settings["static"] or "deltas" in levels.values():
        return "USER"
    qualifiers = [letter for letter, level in levels.items() if level]
    qualifiers += DERIVATIVES[: settings["deltas"]]
    if settings["normalise"] == "mean" and settings["normalise_by"] == "utterance":
        qualifiers.append("Z")
    return "_".join([settings["type"].upper(), *qualifiers])


def base_kind(kind: str) -> str:
    """`MFCC` of `MFCC_E_D`."""
    return kind.split("_")[0]


def qualifiers_of(kind: str) -> set[str]:
    """E and D of `MFCC_E_D`."""
    return set(kind.split("_")[1:])


def derivative_orders(kind: str) -> int:
    """How many orders of derivatives follow the static columns."""
    return len(qualifiers_of(kind) & set(DERIVATIVES))


def same_kind(first: str, second: str) -> bool:
    """Whether two names mean one kind. HTK writes the qualifiers in any order."""
    return set(first.split("_")) == set(second.split("_"))
