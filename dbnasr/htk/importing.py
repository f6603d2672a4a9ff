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
from dbnasr.htk.dictionary import ImportedDictionary, from_dictionary
from dbnasr.htk.mmf import Component, HmmSet, Mixture, State, read_hmm_list, read_mmf
from dbnasr.htk.triphones import NONE, Contexts, Family, Triphone, families
from dbnasr.htk.units import CHAIN, Units
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model, Provenance
from dbnasr.model.topology import Topology, load_topology
from dbnasr.model.topology_spec import Silence
from dbnasr.support.config import Config
from dbnasr.support.errors import UserError, some, suggest

log = logging.getLogger(__name__)

MAX_NUMBERS = 50_000_000  # means and variances, once each state has its own components
_MAX_SKIP = 1 - 1e-9  # so that a pause stays possible


def import_model(
    paths: Sequence[Path],
    lexicon: Lexicon | None = None,
    front_end: Config | None = None,
    stream: str | None = None,
    overrides: Iterable[str] = (),
    hmm_list: Path | None = None,
) -> Model:
    """The model of some MMFs. Without a lexicon, each HMM is a word. `overrides` change the topology's `silence`."""
    hmm_set = read_mmf(paths)
    definitions_path = paths[-1]
    hmms = read_hmm_list(hmm_list, hmm_set.hmms) if hmm_list else hmm_set.hmms
    words = lexicon or Lexicon({name: [(name,)] for name in hmms if name not in SILENCES}, path=definitions_path)
    centre_phones = Counter(Triphone.parse(name).phone for name in hmms)
    words = words.in_phones(Counter(hmms.keys()) | centre_phones)

    phones = families(hmms, set(words.phones))
    skips = {name: _skip_probability(family) for name, family in phones.items()}
    dictionary = from_dictionary(words, skips)
    opening, _, closing = Silence(**dictionary.silence).units
    start_hmm = dictionary.units.get(opening, NONE)
    end_hmm = dictionary.units.get(closing, NONE)
    contexts = Contexts(phones, {start_hmm, end_hmm, *SILENCES} - {NONE})
    _check_contexts(contexts, dictionary.lexicon, start_hmm, end_hmm, hmm_list, definitions_path)
    units = Units(contexts, dictionary.units, start_hmm, end_hmm)

    stream, provenance = _provenance(hmm_set, front_end, stream)
    if PAUSE in dictionary.units:
        provenance = replace(provenance, tee=min(skips[dictionary.units[PAUSE]], _MAX_SKIP))
    variables = units.variables("phone" if lexicon else "word")
    gaussians_parent = list(variables)[-1]
    variables |= _gaussian_specs(hmm_set.widths, units.states, gaussians_parent, stream, definitions_path)
    topology = load_topology({"silence": dictionary.silence, "variables": variables}, overrides)
    _check_overrides(topology, load_topology({"variables": variables}), dictionary)
    topology.config.path = str(definitions_path)

    inventory = Inventory(topology, {CHAIN: units.sizes}, units.trees)
    distributions: dict[str, Any] = units.transitions(inventory)
    for index, (name, spec) in enumerate(topology.observables.items()):
        mixtures = [state.mixtures[index] for state in units.states]
        distributions[name] = _gaussian(spec, mixtures, hmm_set.floors.get(index))
    _log_summary(units, contexts, dictionary, topology.silence)
    return Model(inventory, dictionary.lexicon, {name: distributions[name] for name in topology.axes}, provenance)


def _skip_probability(family: Family) -> float:
    """The probability of the tee transition, from the entry to the exit: the highest among a phone's HMMs."""
    return max(float(hmm.transitions[0, -1]) for hmm in family.values())


def _log_summary(units: Units, contexts: Contexts, dictionary: ImportedDictionary, silence: Silence) -> None:
    if not contexts.any:
        context_kind = ""
    elif contexts.cross_word:
        context_kind = " in cross-word contexts"
    else:
        context_kind = " in word-internal contexts"
    _, pause, _ = silence.units
    between = "none" if silence.between == "none" else f"{silence.between}, as '{dictionary.units[pause]}'"
    word_count = len(dictionary.lexicon.pronunciations)
    report = "%d units%s, %d states, %d words; silence at the ends: %s; between words, besides the dictionary's: %s"
    log.info(report, len(units.sizes), context_kind, len(units.states), word_count, silence.ends, between)


def _check_contexts(
    contexts: Contexts, lexicon: Lexicon, start_hmm: str, end_hmm: str, hmm_list: Path | None, definitions_path: Path
) -> None:
    """Name the triphones that the words need and that have no HMM. Without a list of HMMs, refuse them."""
    if not contexts.any:
        return
    spellings = {phones for variants in lexicon.pronunciations.values() for phones in variants}
    lacking = contexts.lacking(spellings, start_hmm, end_hmm)
    if not lacking:
        return
    problem = f"has no HMM for {len(lacking)} triphone(s) of the dictionary: {some(lacking, 5)}"
    if hmm_list is None:
        raise UserError(problem, "Give the list of tied HMMs with --hmm-list.", definitions_path)
    log.warning("%s %s. The phone's commonest HMM stands in; HHEd's AU can add them.", hmm_list, problem)


def _provenance(hmm_set: HmmSet, config: Config | None, name: str | None) -> tuple[str, Provenance]:
    """The stream's name, and as much of its settings as is known."""
    width = sum(hmm_set.widths)
    if config is None:
        name = name or "mfcc"
        known_settings = {} if hmm_set.kind == "USER" else {name: {"type": IMPORTED, "kind": hmm_set.kind}}
        return name, Provenance({name: width}, known_settings, free_variants=True)

    front_end = parse_front_end(config)
    name = name or next(iter(front_end.streams))
    if name not in front_end.streams:
        raise UserError(f"has no stream '{name}'", suggest(name, front_end.streams), config.path)
    stream = front_end.streams[name]
    if front_end.sample_rate:
        settings = stream_settings(stream, checked_grid(config, front_end, front_end.sample_rate))
    else:
        settings = plain(stream)
        log.info("%s has no SOURCERATE, so audio at another rate than in training will go unnoticed", config.path)
    kind = parameter_kind(settings)
    if "USER" not in (kind, hmm_set.kind) and not same_kind(kind, hmm_set.kind):
        remedy = f"Set TARGETKIND = {hmm_set.kind}, as in the configuration that HERest was given."
        raise UserError(f"makes {kind}, and the HMMs take {hmm_set.kind}", remedy, config.path)
    return name, Provenance({name: width}, {name: settings}, plain(front_end), free_variants=True)


def _gaussian_specs(
    widths: list[int], states: list[State], parent: str, stream: str, path: Path
) -> dict[str, dict[str, Any]]:
    """A variable for each of HTK's streams."""
    if len({state.exponents for state in states}) > 1:
        raise UserError("has <SWEIGHTS> that differ by state, which cannot be represented", "Make them equal.", path)
    distinct_states = {id(state): state for state in states}.values()
    specs = {}
    parameter_count = 0
    for index, width in enumerate(widths):
        mixtures = [state.mixtures[index] for state in distinct_states]
        component_count = max(map(len, mixtures))
        is_full = any(component.variance.ndim == 2 for mixture in mixtures for _, component in mixture)
        variance_size = width * width if is_full else width
        parameter_count += len(states) * component_count * (width + variance_size)
        if parameter_count > MAX_NUMBERS:
            raise UserError(f"is past the limit of {MAX_NUMBERS:,} parameters, untied", "Give fewer HMMs.", path)
        spec = {
            "type": "gaussian",
            "stream": stream,
            "parents": [parent],
            "mixtures": component_count,
            "covariance": "full" if is_full else "diagonal",
            "weight": states[0].exponents[index],
        }
        if len(widths) == 1:
            return {"acoustics": spec}
        columns_before = sum(widths[:index])
        spec["columns"] = [f"{columns_before + 1}-{columns_before + width}"]
        specs[f"acoustics{index + 1}"] = spec
    return specs


def _check_overrides(topology: Topology, bare: Topology, dictionary: ImportedDictionary) -> None:
    if topology.variables != bare.variables:
        raise UserError("--set cannot change the variables of an imported model", "Set only `silence`.")
    silence = topology.silence
    opening, between, closing = silence.units
    needed = []
    if silence.between != "none":
        needed.append(between)
    if silence.ends != "none":
        needed += [opening, closing]
    for name in needed:
        if name not in dictionary.units:
            raise UserError(f"this silence needs an HMM named '{name}'", "Rename one, or use --set silence=none.")


def _padded(mixture: Mixture, size: int) -> Mixture:
    """The mixture, filled up with weightless copies of its first component."""
    _, first_component = mixture[0]
    return mixture + [(0.0, first_component)] * (size - len(mixture))


def _variance(component: Component, as_matrix: bool) -> np.ndarray:
    return np.diag(component.variance) if as_matrix and component.variance.ndim == 1 else component.variance


def _gaussian(spec: Any, mixtures: list[Mixture], floor: np.ndarray | None) -> Gaussian:
    """The distribution of one of HTK's streams, from each state's mixture."""
    is_full = spec.covariance == "full"
    padded = [_padded(mixture, spec.mixtures) for mixture in mixtures]
    weights = np.array([[weight for weight, _ in mixture] for mixture in padded])  # [states, components]
    means = np.array([[component.mean for _, component in mixture] for mixture in padded])
    variances = np.array([[_variance(component, is_full) for _, component in mixture] for mixture in padded])
    width = means.shape[-1]

    # No data is at hand, so the mean and the spread of all states together stand in for the data's.
    shares = weights[..., None] / weights.sum()
    centre = (shares * means).sum(axis=(0, 1))
    diagonals = np.diagonal(variances, axis1=-2, axis2=-1) if is_full else variances
    spread = (shares * (diagonals + (means - centre) ** 2)).sum(axis=(0, 1))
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
