"""The settings of a search, and their defaults."""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from dbnasr.decoding.language import SMALL_VOCABULARY, Language, Lattices, Vocabulary, is_weighted
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.support.config import MAX_BYTES, parse_yaml
from dbnasr.support.schema import parse
from dbnasr.support.text import read_text

# For 39 columns. Scores spread in proportion to the columns that are observed, and the defaults follow.
COLUMNS, BEAM, LM_WEIGHT = 39, 250.0, 12.0
# For a large vocabulary. Tied states score more sharply than monophones, and insert more words.
UNTIED_LM_WEIGHT, TIED_LM_WEIGHT = 10.0, 15.0
TIED_PENALTY = -0.5  # in units of the language-model weight
FIRST_PASS_BEAM, MAX_ACTIVE = 15.0, 3000  # The beam is in units of the language-model weight.
SMALL_MAX_ACTIVE = 20_000  # for a small vocabulary; it binds only where a word has hundreds of joint states
LATTICE_BEAM = 2.5  # times the usual: a lattice is cheap to search, and its words pay all their probability at once
TABLE_BEAM = 80.0  # Smoothed tables part paths far more slowly than Gaussians do.


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What the user chose. None takes the default."""

    beam: Annotated[float, msgspec.Meta(gt=0)] | None = None
    lm_weight: Annotated[float, msgspec.Meta(ge=0)] | None = None
    word_penalty: float | None = None
    max_active: Annotated[int, msgspec.Meta(ge=1)] | None = None
    overrides: tuple[str, ...] = ()  # of the model's topology, as `--set` takes them


class _Tuned(Settings, frozen=True, forbid_unknown_fields=True):
    version: Literal[1, 2] = 1  # 2 has overrides


class Weights(NamedTuple):
    """A path scores log p(frames, path) + lm_weight × log P(words) + word_penalty × words."""

    beam: float  # nats below a frame's best path at which others are dropped
    lm_weight: float
    word_penalty: float
    max_active: float = math.inf  # tokens in a frame; the exact search has no such limit


def resolve(settings: Settings, model: Model, roles: Roles, language: Language | None = None) -> Weights:
    """Fill in the defaults. A graph without probabilities gets the penalty that makes its words equally likely."""
    columns, tied = observed_columns(model, roles), bool(model.inventory.grown)
    large = isinstance(language, Vocabulary | Lattices) and len(language.words) > SMALL_VOCABULARY
    spread = columns / COLUMNS
    usual = max(1.0, round((LM_WEIGHT if not large else TIED_LM_WEIGHT if tied else UNTIED_LM_WEIGHT) * spread, 1))
    lm_weight, penalty = usual, settings.word_penalty
    if isinstance(language, Lattices) and (made := language.scales):
        ratio = columns / (made.columns or columns)
        lm_weight = round(made.lm_weight * ratio, 3)
        penalty = round(made.word_penalty * ratio, 3) if penalty is None else penalty
    lm_weight = lm_weight if settings.lm_weight is None else settings.lm_weight
    if penalty is None and language is not None and not is_weighted(language):
        penalty = round(-lm_weight * math.log(max(2, len(set(language.words) - {None}))), 1)
    elif penalty is None and large and tied:
        penalty = round(TIED_PENALTY * lm_weight, 1)
    only_tables = set(model.topology.observables) - roles.hidden <= model.topology.finite
    beam = max(TABLE_BEAM if only_tables else BEAM * max(1.0, spread), 3 * abs(penalty or 0), 12 * lm_weight)
    active = SMALL_MAX_ACTIVE if isinstance(language, Vocabulary) else math.inf
    if isinstance(language, Vocabulary) and large:
        beam, active = FIRST_PASS_BEAM * max(usual, lm_weight) + abs(penalty or 0), MAX_ACTIVE
    if isinstance(language, Lattices):
        beam *= LATTICE_BEAM
    if settings.beam == math.inf:
        active = math.inf
    return Weights(float(settings.beam or beam), float(lm_weight), float(penalty or 0), settings.max_active or active)


def read_settings(path: Path | None, chosen: Settings) -> Settings:
    """The settings in a file that `tune` wrote, if there is one, with those that the user chose laid over them."""
    stored = parse(parse_yaml(read_text(path, MAX_BYTES), str(path)), _Tuned) if path else Settings()
    # An earlier release's file may set `decoding.balance`, which is gone.
    overrides = tuple(text for text in stored.overrides if text.partition("=")[0].strip() != "decoding.balance")
    values: dict[str, Any] = msgspec.structs.asdict(chosen) | {"overrides": overrides + chosen.overrides}
    return Settings(**{key: getattr(stored, key) if value is None else value for key, value in values.items()})


def settings_text(settings: Settings) -> str:
    """The settings that were chosen, as YAML."""
    entries = {"version": 1 + bool(settings.overrides), **msgspec.structs.asdict(settings)}
    return "".join(f"{key}: {json.dumps(value)}\n" for key, value in entries.items() if value not in (None, ()))


def observed_columns(model: Model, roles: Roles) -> float:
    """Each counts by the weight of its variable."""
    observed = {name: spec for name, spec in model.topology.observables.items() if name not in roles.hidden}
    return sum(getattr(spec, "weight", 1) * model.columns(name) for name, spec in observed.items())
