"""The flat start: a model in which every state is like the data as a whole."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from dbnasr.corpus.lexicon import GARBAGE, SILENCES, Lexicon
from dbnasr.engine.batches import Words
from dbnasr.engine.frames import sample_of
from dbnasr.features.features import Features
from dbnasr.graph.roles import Roles
from dbnasr.model.chain import REST
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model, Provenance
from dbnasr.model.projection import MAX_INPUTS, Project
from dbnasr.model.topology import Topology
from dbnasr.model.tree import Tree
from dbnasr.model.variable import BadKey, Distribution, Start
from dbnasr.support.errors import suggest
from dbnasr.training.quiet import Quiet, find_quiet
from dbnasr.training.symmetry import unordered_units

MAX_PARAMETERS = 100_000_000  # numbers in one distribution
PHONE_STATES = 3
PACE = 0.4  # a chain's probability of leaving a state, at most
SECONDS_PER_STATE = 0.045  # of a whole word, with `states: auto`
FEWEST_STATES, MOST_STATES = 3, 24
CUT_SHORT = 1 / 6  # of a word's usual length: a shorter example is faulty, and has no say in the word's states


def flat_start(
    roles: Roles,
    lexicon: Lexicon,
    features: Features,
    transcripts: Mapping[int, Words],
    seed: int = 0,
    garbage: bool = False,
    init: Model | None = None,
) -> Model:
    """A model of the lexicon's words. `transcripts` go by the utterances' indices."""
    topology = roles.topology
    samples = {name: sample_of(topology, features, name) for name in topology.observables}
    projections = {
        name: _first_guess(topology, name, samples[name]) for name, spec in topology.gaussians.items() if spec.project
    }
    samples |= {name: sample_of(topology, features, name, matrix) for name, matrix in projections.items()}
    shown = {name: samples[name] for name in samples if name not in roles.hidden}
    quiet = find_quiet(topology, features, shown, projections)
    lengths = quiet.speech if quiet else features.sounding_lengths()
    units = {
        name: _units(topology, name, lexicon, lengths, features.frame_shift, transcripts, garbage)
        for name in topology.chains
    }
    inventory = Inventory(topology, units, _given_trees(topology, units, init))
    inventory.classes, inventory.arcs  # noqa: B018  (Faulty classes and arcs are refused before any long work.)
    distributions = _flat(
        inventory, roles, list(inventory.shapes), samples, seed, _paces(inventory, lexicon, features, transcripts)
    )
    for name in topology.gaussians if quiet else ():
        distributions[name] = cast(Quiet, quiet).start(inventory, name, cast(Gaussian, distributions[name]))
    streams = sorted({str(spec.stream) for spec in topology.observables.values()})
    provenance = Provenance(
        widths={stream: features.streams[stream].shape[1] for stream in streams},
        settings={stream: features.settings[stream] for stream in streams if stream in features.settings},
        front_end=features.front_end,
        typical={stream: features.typical[stream] for stream in streams if stream in features.typical},
        isolated=all(len(words) <= 1 for words in transcripts.values()),
        speakers=_count_speakers(features, transcripts),
        seed=seed,
        ignores_silence=True,
        hidden=tuple(sorted(roles.hidden)),
    )
    return Model(inventory, lexicon, distributions, provenance, projections=projections)


def restarted(model: Model, roles: Roles, features: Features, changed: Collection[str]) -> Model:
    """With a flat start for all that depends on some trees and projections, which the model has anew."""
    topology = model.topology
    owners = {name for name, parents in topology.parents.items() if {name, *(ref.name for ref in parents)} & {*changed}}
    names = [name for name in topology.axes if topology.owner(name) in owners]
    needed = owners | {ref.name for name in owners for ref in topology.parents[name]}
    samples = {
        name: sample_of(topology, features, name, model.projections.get(name))
        for name in topology.observables
        if name in needed
    }
    fresh = _flat(model.inventory, roles, names, samples, model.provenance.seed, dict.fromkeys(names, PACE))
    return replace(model, distributions=model.distributions | fresh)


def _flat(
    inventory: Inventory,
    roles: Roles,
    names: list[str],
    samples: dict[str, np.ndarray],
    seed: int,
    paces: dict[str, float],
) -> dict[str, Distribution]:
    topology, distributions = inventory.topology, {}
    for name in names:
        _check(inventory, name, {name: sample.shape[1] for name, sample in samples.items()})
    for name in names:
        # Each has random numbers of its own, so that no other variable's edges change its start.
        random = np.random.default_rng([seed, list(topology.axes).index(name)])
        arcs = tuple(inventory.arcs.get(topology.owner(name), {}).values())
        known = topology.axes[name], inventory.shapes[name], roles.unseen, frozenset(topology.gaussians)
        start = Start(*known, name, samples, random, paces.get(name, 0.0), arcs, unordered_units(inventory, name))
        distributions[name] = topology.kind_of(name).start(topology.spec_of(name), start)
    return distributions


def _given_trees(topology: Topology, units: dict[str, dict[str, int]], init: Model | None) -> dict[str, Tree]:
    for name in topology.classified_trees:
        remedy = "Give the model that labelled the frames as --init, and keep its lexicon and its states."
        if not init or name not in init.inventory.trees:
            raise topology.error(
                name, "of", f"a classifier scores the leaves of {name}, so it cannot be grown anew", remedy
            )
        if list(init.inventory.units[init.topology.chain_of(name)].items()) != list(
            units[topology.chain_of(name)].items()
        ):
            raise topology.error(name, "of", f"in the model of --init, {name} ties other states", remedy)
    return {
        name: tree for name, tree in (init.inventory.grown if init else {}).items() if name in topology.classified_trees
    }


def _first_guess(topology: Topology, name: str, sample: np.ndarray) -> np.ndarray:
    project = cast(Project, topology.gaussians[name].project)
    if not project.size <= (inputs := (2 * project.splice + 1) * sample.shape[1]) <= MAX_INPUTS:
        problem = f"{name} is to be projected from {inputs:,} columns, its spliced frames', to {project.size}"
        raise topology.error(name, "project", problem, f"Splice between {project.size} and {MAX_INPUTS:,} columns.")
    return project.first_guess(sample)


def _units(
    topology: Topology,
    name: str,
    lexicon: Lexicon,
    lengths: np.ndarray,
    frame_shift: float,
    transcripts: Mapping[int, Words],
    garbage: bool,
) -> dict[str, int]:
    """A chain's units, with the number of states of each."""
    chain, silence = topology.chains[name], topology.silence
    spelt = (chain.spell(word, phones) for word, variants in lexicon.pronunciations.items() for phones in variants)
    names = sorted({unit for units in spelt for unit in units})
    automatic = [unit for unit in names if chain.unit == "word" and chain.states_of(unit) == "auto"]
    usual = _word_states(automatic, lengths, frame_shift, transcripts) if automatic else {}
    (opening, between, closing), names = silence.units, names + [GARBAGE] * garbage
    names += [between] * (silence.between != "none") + [opening, closing] * (silence.ends != "none")
    for key, given in ("states", chain.states), ("arcs", chain.arcs):
        named = {REST, *(chain.key_of(key, unit) for unit in names)}
        for unit in given if isinstance(given, dict) else ():
            if unit not in named:
                problem = f"`{key}` names the unknown unit '{unit}'"
                raise topology.config.error(
                    ("variables", name, key, unit), problem, suggest(unit, dict.fromkeys([*names, REST]))
                )
    units = {}
    for unit in names:
        states = silence.states if unit in SILENCES and not chain.key_of("states", unit) else chain.states_of(unit)
        units[unit] = usual.get(unit, PHONE_STATES) if states == "auto" else states
    return units


def _word_states(
    words: Collection[str], lengths: np.ndarray, frame_shift: float, transcripts: Mapping[int, Words]
) -> dict[str, int]:
    """States in proportion to a word's share of its utterances, but no more than its short examples have frames."""
    durations: dict[str, list[float]] = {word: [] for word in words}
    for index, spoken in transcripts.items():
        for word, count in Counter(spoken).items():
            durations.get(word, []).extend([lengths[index] / len(spoken)] * count)
    states = {}
    for word, frames in durations.items():
        usual = np.median(frames or [0])
        short = np.quantile([count for count in frames if count >= CUT_SHORT * usual] or [0], 0.005)
        wanted = np.clip(round(usual * frame_shift / SECONDS_PER_STATE), FEWEST_STATES, MOST_STATES)
        states[word] = max(1, int(min(wanted, short)))
    return states


def _count_speakers(features: Features, transcripts: Mapping[int, Words]) -> int:
    """Those who say any word."""
    utterances = [features.utterances[index] for index, words in transcripts.items() if words]
    return len({features.speakers.get(name, name) for name in utterances})


def _paces(
    inventory: Inventory, lexicon: Lexicon, features: Features, transcripts: Mapping[int, Words]
) -> dict[str, float]:
    """By table of transition probabilities: its first probability of leaving a state.

    A lone chain fills its utterance at any pace, and a brisk one gives the optional silences frames to learn from.
    Of several brisk chains, all but one would rush to their last state and wait, so each starts at the data's pace.
    """
    topology = inventory.topology
    paces = dict.fromkeys(topology.chains, PACE)
    frames = max(1, features.sounding_lengths()[list(transcripts)].sum())
    counts = Counter(word for words in transcripts.values() for word in words)
    for name, chain in topology.chains.items() if len(paces) > 1 else ():
        states = 2 * len(transcripts) * topology.silence.states * (topology.silence.ends != "none")
        for word, count in counts.items():
            units = chain.spell(word, lexicon.pronunciations[word][0]) if word in lexicon.pronunciations else (GARBAGE,)
            states += count * sum(inventory.units[name][unit] for unit in units)
        paces[name] = min(PACE, states / frames)
    return paces | {topology.exit: next(iter(paces.values()))}


def _check(inventory: Inventory, name: str, widths: dict[str, int]) -> None:
    """Refuse what does not fit the streams' columns, or the memory."""
    topology, spec = inventory.topology, inventory.topology.spec_of(name)
    continuous = {ref: widths[ref.name] for ref in spec.refs if ref.name not in topology.finite}
    try:
        each = spec.row_size(name, widths.get(name, 0), continuous, inventory.labels)
    except BadKey as error:
        raise topology.error(name, *error.args) from None
    if (rows := math.prod(inventory.shapes[name])) * each > MAX_PARAMETERS:
        problem = (
            f"the parents of {name} have {rows:,} joint states, whose {rows * each:,} parameters are past the limit "
            f"of {MAX_PARAMETERS:,}"
        )
        raise topology.error(name, "parents", problem, "Use fewer parents or fewer states; `max_lag` limits the rest.")
