"""A model from HTK's HMMs, dictionary and coding configuration."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from dbnasr.data.words.lexicon import PAUSE, SILENCES, Lexicon
from dbnasr.features.front_end import checked_grid, parse_front_end, plain, stream_settings
from dbnasr.features.parameter_kind import parameter_kind, same_kind
from dbnasr.features.store.index import IMPORTED
from dbnasr.htk.dictionary import Spelt, from_dictionary
from dbnasr.htk.mmf import HmmSet, State, read_hmm_list, read_mmf
from dbnasr.htk.triphones import NONE, Contexts, Triphone, families
from dbnasr.htk.units import CHAIN, Units
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model, Provenance
from dbnasr.model.topology import Silence, Topology, load_topology
from dbnasr.support.config import Config
from dbnasr.support.errors import UserError, some, suggest

log = logging.getLogger(__name__)

MAX_NUMBERS = 50_000_000  # means and variances, once each state has its own components


def import_model(
    paths: Sequence[Path],
    lexicon: Lexicon | None = None,
    front_end: Config | None = None,
    stream: str | None = None,
    overrides: Iterable[str] = (),
    hmm_list: Path | None = None,
) -> Model:
    """Without a lexicon, each HMM is a word. `overrides` change the topology's `silence`."""
    found = read_mmf(paths)
    hmms = read_hmm_list(hmm_list, found.hmms) if hmm_list else found.hmms
    words = lexicon or Lexicon({name: [(name,)] for name in hmms if name not in SILENCES}, path=paths[-1])
    centres = Counter(Triphone.parse(name).phone for name in hmms)
    words = words.in_phones(Counter(hmms.keys()) | centres)
    phones = families(hmms, set(words.phones))
    skips = {name: max(float(hmm.transitions[0, -1]) for hmm in own.values()) for name, own in phones.items()}
    spelt = from_dictionary(words, skips)
    first, _, last = (spelt.units.get(unit, NONE) for unit in Silence(**spelt.silence).units)
    contexts = Contexts(phones, {first, last, *SILENCES} - {NONE})
    _check_contexts(contexts, spelt, first, last, hmm_list or paths[-1], bool(hmm_list))
    units = Units(contexts, spelt.units, first, last)

    stream, provenance = _provenance(found, front_end, stream)
    if PAUSE in spelt.units:
        provenance = replace(provenance, tee=min(skips[spelt.units[PAUSE]], 1 - 1e-9))
    variables = units.variables("phone" if lexicon else "word")
    variables |= _gaussian_specs(found.widths, units.states, list(variables)[-1], stream, paths[-1])
    topology = load_topology({"silence": spelt.silence, "variables": variables}, overrides)
    _check_overrides(topology, load_topology({"variables": variables}), spelt)
    topology.config.path = str(paths[-1])
    inventory = Inventory(topology, {CHAIN: units.sizes}, units.trees)
    distributions: dict[str, Any] = units.transitions(inventory)
    for index, (name, spec) in enumerate(topology.observables.items()):
        mixtures = [state.mixtures[index] for state in units.states]
        distributions[name] = _gaussian(spec, mixtures, found.floors.get(index))
    kind = (
        "" if not contexts.any else " in cross-word contexts" if contexts.cross_word else " in word-internal contexts"
    )
    silence, counts = topology.silence, (len(units.sizes), kind, len(units.states), len(spelt.lexicon.pronunciations))
    between = f"{silence.between}, as '{spelt.units[silence.units[1]]}'" if silence.between != "none" else "none"
    report = "%d units%s, %d states, %d words; silence at the ends: %s; between words, besides the dictionary's: %s"
    log.info(report, *counts, silence.ends, between)
    return Model(inventory, spelt.lexicon, {name: distributions[name] for name in topology.axes}, provenance)


def _check_contexts(contexts: Contexts, spelt: Spelt, first: str, last: str, path: Path, listed: bool) -> None:
    spellings = {phones for variants in spelt.lexicon.pronunciations.values() for phones in variants}
    if contexts.any and (lacking := contexts.lacking(spellings, first, last)):
        problem = f"has no HMM for {len(lacking)} triphone(s) of the dictionary: {some(lacking, 5)}"
        if not listed:
            raise UserError(problem, "Give the list of tied HMMs with --hmm-list.", path)
        log.warning("%s %s. The phone's commonest HMM stands in; HHEd's AU can add them.", path, problem)


def _provenance(found: HmmSet, config: Config | None, name: str | None) -> tuple[str, Provenance]:
    """The stream's name, and as much of its settings as is known."""
    width = sum(found.widths)
    if config is None:
        name, settings = name or "mfcc", {"type": IMPORTED, "kind": found.kind}
        return name, Provenance({name: width}, {name: settings} if found.kind != "USER" else {}, free_variants=True)
    front_end = parse_front_end(config)
    if (name := name or next(iter(front_end.streams))) not in front_end.streams:
        raise UserError(f"has no stream '{name}'", suggest(name, front_end.streams), config.path)
    settings = plain(stream := front_end.streams[name])
    if front_end.sample_rate:
        settings = stream_settings(stream, checked_grid(config, front_end, front_end.sample_rate))
    else:
        log.info("%s has no SOURCERATE, so audio at another rate than in training will go unnoticed", config.path)
    if "USER" not in (kind := parameter_kind(settings), found.kind) and not same_kind(kind, found.kind):
        remedy = f"Set TARGETKIND = {found.kind}, as in the configuration that HERest was given."
        raise UserError(f"makes {kind}, and the HMMs take {found.kind}", remedy, config.path)
    return name, Provenance({name: width}, {name: settings}, plain(front_end), free_variants=True)


def _gaussian_specs(
    widths: list[int], states: list[State], parent: str, stream: str, path: Path
) -> dict[str, dict[str, Any]]:
    """A variable for each of HTK's streams."""
    if len({state.exponents for state in states}) > 1:
        raise UserError("has <SWEIGHTS> that differ by state, which cannot be represented", "Make them equal.", path)
    specs, numbers = {}, 0
    for index, width in enumerate(widths):
        mixtures = {id(state): state.mixtures[index] for state in states}.values()  # a tied state only once
        size, full = max(map(len, mixtures)), any(c.variance.ndim == 2 for mixture in mixtures for _, c in mixture)
        if (numbers := numbers + len(states) * size * width * (1 + (width if full else 1))) > MAX_NUMBERS:
            raise UserError(f"is past the limit of {MAX_NUMBERS:,} parameters, untied", "Give fewer HMMs.", path)
        spec = {"type": "gaussian", "stream": stream, "parents": [parent], "mixtures": size}
        spec |= {"covariance": "full" if full else "diagonal", "weight": states[0].exponents[index]}
        if len(widths) == 1:
            return {"acoustics": spec}
        specs[f"acoustics{index + 1}"] = spec | {"columns": [f"{sum(widths[:index]) + 1}-{sum(widths[: index + 1])}"]}
    return specs


def _check_overrides(topology: Topology, bare: Topology, spelt: Spelt) -> None:
    if topology.variables != bare.variables:
        raise UserError("--set cannot change the variables of an imported model", "Set only `silence`.")
    silence = topology.silence
    opening, between, closing = silence.units
    needed = [between] * (silence.between != "none") + [opening, closing] * (silence.ends != "none")
    if missing := [name for name in needed if name not in spelt.units]:
        raise UserError(f"this silence needs an HMM named '{missing[0]}'", "Rename one, or use --set silence=none.")


def _gaussian(spec: Any, mixtures: list[Any], floor: np.ndarray | None) -> Gaussian:
    """A mixture with fewer components than the others is filled up with weightless copies of its first."""
    padded = [mixture + [(0.0, mixture[0][1])] * (spec.mixtures - len(mixture)) for mixture in mixtures]
    weights = np.array([[weight for weight, _ in mixture] for mixture in padded])
    means = np.array([[component.mean for _, component in mixture] for mixture in padded])
    full, width = spec.covariance == "full", means.shape[-1]
    variances = np.array(
        [[np.diag(c.variance) if full and c.variance.ndim == 1 else c.variance for _, c in row] for row in padded]
    )
    # No data is at hand, so the mean and the spread of all states together stand in for the data's.
    shares = weights[..., None] / weights.sum()
    centre = (shares * means).sum(axis=(0, 1))
    spread = (shares * ((np.diagonal(variances, 0, -2, -1) if full else variances) + (means - centre) ** 2)).sum((0, 1))
    return Gaussian(
        spec,
        weights=weights / weights.sum(axis=1, keepdims=True),
        means=means,
        regression=np.zeros((*means.shape, 0)),
        variances=variances,
        occupancy=np.ones(len(means)),
        mask=np.zeros((width, 0), bool),
        shared=np.zeros(1, bool),
        floor=floor if floor is not None and len(floor) == width else spec.variance_floor * spread,
        centre=centre.astype(np.float32).astype(float),
        scale=np.sqrt(spread).astype(np.float32).astype(float),
    )
