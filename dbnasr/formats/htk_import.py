"""A model from HTK's HMMs, dictionary and coding configuration."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dbnasr.corpus.lexicon import END_SILENCE, SILENCE, SILENCES, START_SILENCE, Lexicon
from dbnasr.features.front_end import checked_grid, parse_front_end, plain, stream_settings
from dbnasr.features.index import IMPORTED
from dbnasr.features.parameter_kind import parameter_kind, same_kind
from dbnasr.formats.mmf import Hmm, HmmSet, State, read_mmf
from dbnasr.graph.ngram import BOS, EOS, MARKERS
from dbnasr.model.chain import Moves
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model, Provenance
from dbnasr.model.topology import Topology, load_topology
from dbnasr.support.config import Config
from dbnasr.support.errors import UserError, some, suggest

log = logging.getLogger(__name__)

MAX_NUMBERS = 50_000_000  # means and variances, once every tied state has its own


def import_model(
    paths: Sequence[Path],
    lexicon: Lexicon | None = None,
    front_end: Config | None = None,
    stream: str | None = None,
    overrides: Iterable[str] = (),
) -> Model:
    """Without a lexicon, each HMM is a word. `overrides` change the topology's `silence`."""
    found = read_mmf(paths)
    hmms, words, silence = _with_silence(found.hmms, lexicon)
    _check_units(hmms, words, paths[-1])
    used = {*words.phones, *SILENCES}
    if unused := [name for name, hmm in hmms.items() if hmm.transitions[0, -1] and name not in used]:
        log.info("Tee models that the dictionary does not use are left out: %s", some(unused))
        hmms = {name: hmm for name, hmm in hmms.items() if name not in unused}
    moves = np.concatenate([_moves(name, hmm) for name, hmm in hmms.items()])
    states = [state for hmm in hmms.values() for state in hmm.states]
    stream, provenance = _provenance(found, front_end, stream)
    variables = {"state": {"type": "chain", "unit": "phone" if lexicon else "word"}}
    variables |= _gaussian_specs(found.widths, states, stream, paths[-1])
    topology = load_topology({"silence": silence, "variables": variables}, overrides)
    _check_overrides(topology, load_topology({"variables": variables}), hmms)
    topology.config.path = str(paths[-1])
    distributions: dict[str, Any] = {"state": Moves(topology.chains["state"], moves, np.ones(len(states)))}
    for index, (name, spec) in enumerate(topology.observables.items()):
        distributions[name] = _gaussian(spec, [state.mixtures[index] for state in states], found.floors.get(index))
    inventory = Inventory(topology, {"state": {name: len(hmm.states) for name, hmm in hmms.items()}})
    ends, between = topology.silence.ends, topology.silence.between
    report = "%d HMMs, %d states, %d words; silence at the ends: %s; between words, besides the dictionary's: %s"
    log.info(report, len(hmms), len(states), len(words.pronunciations), ends, between)
    return Model(inventory, words, distributions, provenance)


def _with_silence(hmms: dict[str, Hmm], lexicon: Lexicon | None) -> tuple[dict[str, Hmm], Lexicon, dict[str, Any]]:
    """HTK spells silence in the dictionary. Its sentence markers become the topology's silence at the ends."""
    words = lexicon or Lexicon({name: [(name,)] for name in hmms if name not in SILENCES})
    markers = {word: MARKERS[word] for word in words.pronunciations if MARKERS.get(word) in (BOS, EOS)}
    spelt = {role: words.pronunciations[word] for word, role in markers.items()}
    spoken = {word: variants for word, variants in words.pronunciations.items() if word not in markers}
    words = replace(words, pronunciations=spoken, outputs={w: words.outputs[w] for w in words.outputs if w in spoken})
    for role, variants in spelt.items():
        if len(variants) > 1 or len(variants[0]) > 1 or variants[0][0] not in hmms:
            problem = f"the marker of a sentence's {'start' if role == BOS else 'end'} is not spelt as one of the HMMs"
            raise UserError(problem, "Give it one pronunciation, such as: !ENTER [] sil", words.path)
    first, last = (spelt[role][0][0] if role in spelt else SILENCE for role in (BOS, EOS))
    if len(spelt) == 1:
        first = last = next(iter(spelt.values()))[0][0]
    if own_ends := (first, last) != (SILENCE, SILENCE):
        hmms = hmms | {START_SILENCE: hmms[first], END_SILENCE: hmms[last]}
    optional = "optional" if SILENCE in hmms else "none"
    between = "none" if SILENCE in words.phones else optional
    return hmms, words, {"ends": "required" if spelt else optional, "between": between, "own_ends": own_ends}


def _check_units(hmms: dict[str, Hmm], words: Lexicon, path: Path) -> None:
    phones = set(words.phones)
    if in_context := [name for name in hmms if name not in phones and phones & set(re.split("[-+]", name))]:
        problem = f"has context-dependent HMMs, which cannot be represented: {some(in_context, 5)}"
        raise UserError(problem, "Import the monophones from which they were cloned.", path)
    if missing := sorted(phones - set(hmms)):
        raise UserError(f"{path} has no HMM for {some(missing)}", suggest(missing[0], hmms), words.path)
    if not words.pronunciations:
        raise UserError("has nothing but silence", "Give HMMs and a dictionary of some words.", words.path or path)


def _moves(name: str, hmm: Hmm) -> np.ndarray:
    """[states, 2] the chances to stay and to move on, if the HMM has no other transition."""
    matrix = hmm.transitions[:-1]
    for source, target in np.argwhere(matrix > 0).tolist():
        if target != source + 1 and not 0 < source == target:
            kind, edit = "a skip" if target > source else "a backward transition", f"RT {source + 1} {target + 1}"
            remedy = f"A chain stays or takes one step. Remove it with HHEd: {edit} {{{name}.transP}}"
            if (source, target) == (0, len(matrix)):
                kind, remedy = "a tee transition", "Take it out of the dictionary: silence between words is optional."
            problem = f"'{name}' has {kind} from state {source + 1} to {target + 1}, which cannot be represented"
            raise UserError(problem, remedy, hmm.path, hmm.line)
    if np.abs(matrix.sum(axis=1) - 1).max() > 0.01 or not np.diagonal(matrix, 1).all():
        problem = f"a row of the transitions of '{name}' does not sum to 1, or never leaves its state"
        raise UserError(problem, "Correct its <TRANSP>.", hmm.path, hmm.line)
    moves = np.column_stack([np.diagonal(matrix), np.diagonal(matrix, 1)])[1:]
    return moves / moves.sum(axis=1, keepdims=True)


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


def _gaussian_specs(widths: list[int], states: list[State], stream: str, path: Path) -> dict[str, dict[str, Any]]:
    """A variable for each of HTK's streams."""
    if len({state.exponents for state in states}) > 1:
        raise UserError("has <SWEIGHTS> that differ by state, which cannot be represented", "Make them equal.", path)
    specs, numbers = {}, 0
    for index, width in enumerate(widths):
        mixtures = {id(state): state.mixtures[index] for state in states}.values()  # a tied state only once
        size, full = max(map(len, mixtures)), any(c.variance.ndim == 2 for mixture in mixtures for _, c in mixture)
        if (numbers := numbers + len(states) * size * width * (1 + (width if full else 1))) > MAX_NUMBERS:
            raise UserError(f"is past the limit of {MAX_NUMBERS:,} parameters, untied", "Give fewer HMMs.", path)
        spec = {"type": "gaussian", "stream": stream, "parents": ["state"], "mixtures": size}
        spec |= {"covariance": "full" if full else "diagonal", "weight": states[0].exponents[index]}
        if len(widths) == 1:
            return {"acoustics": spec}
        specs[f"acoustics{index + 1}"] = spec | {"columns": [f"{sum(widths[:index]) + 1}-{sum(widths[: index + 1])}"]}
    return specs


def _check_overrides(topology: Topology, bare: Topology, hmms: dict[str, Hmm]) -> None:
    if topology.variables != bare.variables:
        raise UserError("--set cannot change the variables of an imported model", "Set only `silence`.")
    silence = topology.silence
    needed = [SILENCE] * (silence.between != "none")
    needed += ([START_SILENCE, END_SILENCE] if silence.own_ends else [SILENCE]) * (silence.ends != "none")
    if missing := [name for name in needed if name not in hmms]:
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
