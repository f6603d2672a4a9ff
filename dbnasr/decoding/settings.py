"""The settings of a search, and their defaults."""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from dbnasr.decoding.language import SMALL_VOCABULARY, Language, Lattices, Vocabulary, is_weighted
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.support import bounds
from dbnasr.support.config import MAX_BYTES, parse_yaml
from dbnasr.support.schema import parse
from dbnasr.support.text import read_text

# For 39 columns. Scores spread in proportion to the columns that are observed, and the defaults follow.
COLUMNS = 39
BEAM = 250.0
LM_WEIGHT = 12.0

# For a large vocabulary. Tied states score more sharply than monophones, and insert more words.
UNTIED_LM_WEIGHT = 10.0
TIED_LM_WEIGHT = 15.0
TIED_PENALTY = -0.5  # in units of the language-model weight
FIRST_PASS_BEAM = 16.0  # likewise
MAX_ACTIVE = 1400
# A network takes most of the time anyway, so its search is wider.
NETWORK_BEAM = 19.0
NETWORK_MAX_ACTIVE = 3000

# Added to a small vocabulary's penalty under compensation, in language-model weights. Noise that comes and goes is
# unlike its one Gaussian, and would be taken for words.
NOISE_PENALTY = -3.5

# The exact search's beam is at least this many word penalties, and this many language-model weights.
MIN_BEAM_IN_PENALTIES = 3
MIN_BEAM_IN_WEIGHTS = 12

SMALL_MAX_ACTIVE = 20_000  # for a small vocabulary; it binds only where a word has hundreds of joint states
LATTICE_BEAM = 2.5  # times the usual: a lattice is cheap to search, and its words pay all their probability at once
TABLE_BEAM = 80.0  # Smoothed tables part paths far more slowly than Gaussians do.


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What the user chose. None takes the default."""

    beam: Annotated[float, msgspec.Meta(gt=0)] | None = None
    lm_weight: Annotated[float, msgspec.Meta(ge=bounds.LM_WEIGHT.low, le=bounds.LM_WEIGHT.high)] | None = None
    word_penalty: Annotated[float, msgspec.Meta(ge=bounds.WORD_PENALTY.low, le=bounds.WORD_PENALTY.high)] | None = None
    max_active: Annotated[int, msgspec.Meta(ge=1)] | None = None
    overrides: tuple[str, ...] = ()  # of the model's topology, as `--set` takes them


class _SettingsFile(Settings, frozen=True, forbid_unknown_fields=True):
    version: Literal[1, 2] = 1  # 2 has overrides


class SearchWeights(NamedTuple):
    """A path scores log p(frames, path) + lm_weight × log P(words) + word_penalty × words."""

    beam: float  # nats below a frame's best path at which others are dropped
    lm_weight: float
    word_penalty: float  # also called the insertion penalty
    max_active: float = math.inf  # tokens in a frame; the exact search has no such limit


def resolve(settings: Settings, model: Model, roles: Roles, language: Language | None = None) -> SearchWeights:
    """Fill in the defaults of the settings that the user did not choose."""
    columns = observed_columns(model, roles)
    is_tied = bool(model.inventory.grown)
    is_large = isinstance(language, Vocabulary | Lattices) and len(language.words) > SMALL_VOCABULARY
    has_network = bool(set(model.topology.networks) - roles.hidden)
    usual_weight = _usual_lm_weight(columns, is_large, is_tied)

    lm_weight = usual_weight
    penalty = settings.word_penalty
    if isinstance(language, Lattices) and language.scales:
        scales = language.scales
        ratio = columns / (scales.columns or columns)
        lm_weight = round(scales.lm_weight * ratio, 3)
        if penalty is None:
            penalty = round(scales.word_penalty * ratio, 3)
    if settings.lm_weight is not None:
        lm_weight = settings.lm_weight
    if penalty is None:
        penalty = _usual_penalty(lm_weight, language, is_large and is_tied)
        if model.topology.spec.decoding.compensate != "none" and language is not None and not is_large:
            penalty = round(penalty + NOISE_PENALTY * lm_weight, 1)

    if isinstance(language, Vocabulary) and is_large:
        beam_in_weights = NETWORK_BEAM if has_network else FIRST_PASS_BEAM
        beam = beam_in_weights * max(usual_weight, lm_weight) + abs(penalty)
    else:
        observes_only_tables = set(model.topology.observables) - roles.hidden <= model.topology.finite
        beam = TABLE_BEAM if observes_only_tables else BEAM * max(1.0, columns / COLUMNS)
        beam = max(beam, MIN_BEAM_IN_PENALTIES * abs(penalty), MIN_BEAM_IN_WEIGHTS * lm_weight)
    if isinstance(language, Lattices):
        beam *= LATTICE_BEAM

    max_active = math.inf
    if isinstance(language, Vocabulary) and settings.beam != math.inf:
        max_active = SMALL_MAX_ACTIVE
        if is_large:
            max_active = NETWORK_MAX_ACTIVE if has_network else MAX_ACTIVE
    return SearchWeights(
        float(settings.beam or beam), float(lm_weight), float(penalty or 0), settings.max_active or max_active
    )


def _usual_lm_weight(columns: float, is_large: bool, is_tied: bool) -> float:
    weight = LM_WEIGHT
    if is_large:
        weight = TIED_LM_WEIGHT if is_tied else UNTIED_LM_WEIGHT
    return max(1.0, round(weight * (columns / COLUMNS), 1))


def _usual_penalty(lm_weight: float, language: Language | None, is_large_and_tied: bool) -> float:
    """A language without probabilities gets the penalty that makes its words equally likely."""
    if language is not None and not is_weighted(language):
        word_count = len(set(language.words) - {None})
        return round(-lm_weight * math.log(max(2, word_count)), 1)
    if is_large_and_tied:
        return round(TIED_PENALTY * lm_weight, 1)
    return 0.0


def read_settings(path: Path | None, chosen: Settings) -> Settings:
    """The settings in a file that `tune` wrote, if there is one, with those that the user chose laid over them."""
    stored = parse(parse_yaml(read_text(path, MAX_BYTES), str(path)), _SettingsFile) if path else Settings()
    # An earlier release's file may set `decoding.balance`, which is gone.
    overrides = tuple(text for text in stored.overrides if text.partition("=")[0].strip() != "decoding.balance")
    values: dict[str, Any] = msgspec.structs.asdict(chosen) | {"overrides": overrides + chosen.overrides}
    return Settings(**{key: getattr(stored, key) if value is None else value for key, value in values.items()})


def settings_text(settings: Settings) -> str:
    """The settings that were chosen, as YAML."""
    version = 2 if settings.overrides else 1
    entries = {"version": version, **msgspec.structs.asdict(settings)}
    return "".join(f"{key}: {json.dumps(value)}\n" for key, value in entries.items() if value not in (None, ()))


def observed_columns(model: Model, roles: Roles) -> float:
    """The number of observed feature columns. Each counts by the stream weight of its variable."""
    observed = {name: spec for name, spec in model.topology.observables.items() if name not in roles.hidden}
    return sum(getattr(spec, "weight", 1) * model.equivalent_columns(name) for name, spec in observed.items())
