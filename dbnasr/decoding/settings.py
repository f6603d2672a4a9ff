"""The settings of a search, and their defaults."""

import math
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import msgspec

from dbnasr.graph.roles import Roles
from dbnasr.graph.words import WordGraph
from dbnasr.model.model import Model
from dbnasr.support.config import MAX_BYTES, parse_yaml
from dbnasr.support.schema import parse
from dbnasr.support.text import read_text

# For 39 columns. Scores spread in proportion to the columns that are observed, and the defaults follow.
COLUMNS, BEAM, LM_WEIGHT = 39, 250.0, 12.0
TABLE_BEAM = 80.0  # Smoothed tables part paths far more slowly than Gaussians do.


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What the user chose. None takes the default."""

    beam: Annotated[float, msgspec.Meta(gt=0)] | None = None
    lm_weight: Annotated[float, msgspec.Meta(ge=0)] | None = None
    word_penalty: float | None = None


class _Tuned(Settings, frozen=True, forbid_unknown_fields=True):
    version: Literal[1] = 1


class Weights(NamedTuple):
    """A path scores log p(frames, path) + lm_weight × log P(words) + word_penalty × words."""

    beam: float  # nats below a frame's best path at which others are dropped
    lm_weight: float
    word_penalty: float


def resolve(settings: Settings, model: Model, roles: Roles, graph: WordGraph | None = None) -> Weights:
    """Fill in the defaults. A graph without probabilities gets the penalty that makes its words equally likely."""
    spread = _columns(model, roles) / COLUMNS
    lm_weight = max(1.0, round(LM_WEIGHT * spread, 1)) if settings.lm_weight is None else settings.lm_weight
    penalty = settings.word_penalty
    if penalty is None:
        uniform = graph is not None and not any(weight for _, _, weight in graph.arcs)
        penalty = round(-lm_weight * math.log(max(2, len(set(graph.words)) - 1)), 1) if graph and uniform else 0.0
    only_tables = set(model.topology.observables) - roles.hidden <= model.topology.finite
    beam = settings.beam or max(
        TABLE_BEAM if only_tables else BEAM * max(1.0, spread), 3 * abs(penalty), 12 * lm_weight
    )
    return Weights(float(beam), float(lm_weight), float(penalty))


def read_settings(path: Path | None, chosen: Settings) -> Settings:
    """The settings in a file that `tune` wrote, if there is one, with those that the user chose laid over them."""
    stored = parse(parse_yaml(read_text(path, MAX_BYTES), str(path)), _Tuned) if path else Settings()
    values = {key: getattr(chosen, key) for key in Settings.__struct_fields__}
    return Settings(**{key: getattr(stored, key) if value is None else value for key, value in values.items()})


def settings_text(settings: Settings) -> str:
    """The settings that are not None, as YAML."""
    entries = {"version": _Tuned().version, **msgspec.structs.asdict(settings)}
    return "".join(f"{key}: {value}\n" for key, value in entries.items() if value is not None)


def _columns(model: Model, roles: Roles) -> float:
    observed = {name: spec for name, spec in model.topology.observables.items() if name not in roles.hidden}
    return sum(getattr(spec, "weight", 1) * model.columns(name) for name, spec in observed.items())
