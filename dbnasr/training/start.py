"""The flat start: a model in which every state is like the data as a whole."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from msgspec import structs

from dbnasr.data.words.lexicon import GARBAGE, Lexicon
from dbnasr.engine.batches import Words
from dbnasr.engine.streams import sample_of
from dbnasr.features.features import Features
from dbnasr.graph.roles import Roles
from dbnasr.model.discrete import Discrete
from dbnasr.model.function import FunctionSpec
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model, Provenance
from dbnasr.model.projection import MAX_INPUTS, Project
from dbnasr.model.topology import Topology
from dbnasr.model.tree import Tree
from dbnasr.model.variable import BadKey, Distribution, FlatStart
from dbnasr.training.given_parameters import with_given_tables, with_kept_parameters, with_kept_scales
from dbnasr.training.silence_start import find_pauses
from dbnasr.training.symmetry import unordered_units
from dbnasr.training.units import states_by_unit

MAX_PARAMETERS = 100_000_000  # numbers in one distribution
LEAVING_PROBABILITY = 0.4  # of a state at the start, at most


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
    projections = {}
    for name, spec in topology.gaussians.items():
        if spec.project:
            projections[name] = _first_projection(topology, name, spec.project, samples[name])
            samples[name] = sample_of(topology, features, name, projections[name])
    widths = {name: sample.shape[1] for name, sample in samples.items() if name not in roles.hidden}
    pauses = find_pauses(topology, features, widths, projections)

    speech_lengths = pauses.speech_lengths() if pauses else features.sounding_lengths()
    units = {
        name: states_by_unit(topology, name, lexicon, transcripts, speech_lengths, features.frame_shift, garbage)
        for name in topology.chains
    }
    inventory = Inventory(topology, units, _given_trees(topology, units, init))
    inventory.check()

    leaving = _leaving_probabilities(inventory, lexicon, features, transcripts)
    distributions = _flat_distributions(inventory, roles, list(inventory.shapes), samples, seed, leaving)
    for name, flat in distributions.items():
        if pauses and topology.owner(name) in widths and not flat.spec.has_given_table:
            distributions[name] = pauses.applied_to(inventory, name, flat)
    provenance = _provenance(roles, features, transcripts, seed)
    if pauses and topology.spec.training.boost_silence:
        provenance = structs.replace(provenance, silence_bonus=pauses.bonus(widths), silence_share=pauses.share)
    return with_kept_parameters(Model(inventory, lexicon, distributions, provenance, projections=projections), init)


def restarted(model: Model, roles: Roles, features: Features, changed: Collection[str]) -> Model:
    """The model with a flat start for all that depends on some trees and projections, which it has anew."""
    topology = model.topology
    affected = set()  # the changed variables, and their children
    sampled = set()  # those, and their parents
    for name, parents in topology.parents.items():
        family = {name, *(parent.name for parent in parents)}
        if not family.isdisjoint(changed):
            affected.add(name)
            sampled |= family
    samples = {
        name: sample_of(topology, features, name, model.projections.get(name))
        for name in topology.observables
        if name in sampled
    }
    names = [name for name in topology.axes if topology.owner(name) in affected and not topology.spec_of(name).is_kept]
    leaving = dict.fromkeys(names, LEAVING_PROBABILITY)
    flat = _flat_distributions(model.inventory, roles, names, samples, model.provenance.seed, leaving)
    return with_kept_scales(replace(model, distributions=model.distributions | flat))


def _flat_distributions(
    inventory: Inventory,
    roles: Roles,
    names: list[str],
    samples: dict[str, np.ndarray],
    seed: int,
    leaving_probabilities: dict[str, float],
) -> dict[str, Distribution]:
    topology = inventory.topology
    widths = {name: sample.shape[1] for name, sample in samples.items()}
    for name in names:
        _check_size(inventory, name, widths)
    distributions = {}
    for name in names:
        variable = topology.owner(name)
        start = FlatStart(
            name=variable,
            axes=topology.axes[name],
            shape=inventory.shapes[name],
            latent=roles.unseen,
            continuous=frozenset(topology.gaussians),
            samples=samples,
            # Each has random numbers of its own, so that no other variable's edges change its start.
            random=np.random.default_rng([seed, list(topology.axes).index(name)]),
            leaving_probability=leaving_probabilities.get(name, 0.0),
            arcs=tuple(inventory.arcs.get(variable, {}).values()),
            unordered=unordered_units(inventory, name),
            tabulation=inventory.tabulation(name) if name in topology.named(FunctionSpec) else None,
        )
        distributions[name] = topology.kind_of(name).start(topology.spec_of(name), start)

    for name, distribution in distributions.items():  # The cases of a switch observe through one codebook.
        main = distributions.get(topology.owner(name))
        if isinstance(distribution, Discrete) and isinstance(main, Discrete):
            distributions[name] = replace(distribution, prototypes=main.prototypes, scale=main.scale)
    return with_given_tables(topology, distributions)


def _provenance(roles: Roles, features: Features, transcripts: Mapping[int, Words], seed: int) -> Provenance:
    streams = sorted({str(spec.stream) for spec in roles.topology.observables.values()})
    with_words = [features.utterances[index] for index, words in transcripts.items() if words]
    return Provenance(
        widths={stream: features.streams[stream].shape[1] for stream in streams},
        settings={stream: features.settings[stream] for stream in streams if stream in features.settings},
        front_end=features.front_end,
        typical={stream: features.typical[stream] for stream in streams if stream in features.typical},
        isolated=all(len(words) <= 1 for words in transcripts.values()),
        speakers=len({features.speakers.get(name, name) for name in with_words}),
        seed=seed,
        ignores_silence=True,
        hidden=tuple(sorted(roles.hidden)),
    )


def _given_trees(topology: Topology, units: dict[str, dict[str, int]], init: Model | None) -> dict[str, Tree]:
    """The topology's `given_trees`, from the model of `--init`."""
    remedy = "Give the model that has that tree as --init, and keep its lexicon and its states."
    trees = {}
    for name in sorted(topology.given_trees):
        if not init or name not in init.inventory.trees:
            problem = f"{name} cannot be grown anew, as a classifier or `learn: false` needs its leaves as they are"
            raise topology.error(name, "of", problem, remedy)
        given_units = init.inventory.units[init.topology.chain_of(name)]
        if list(given_units.items()) != list(units[topology.chain_of(name)].items()):
            raise topology.error(name, "of", f"in the model of --init, {name} ties other states", remedy)
        if name in init.inventory.grown:
            trees[name] = init.inventory.grown[name]
    return trees


def _first_projection(topology: Topology, name: str, project: Project, sample: np.ndarray) -> np.ndarray:
    inputs = (2 * project.splice + 1) * sample.shape[1]
    if not project.size <= inputs <= MAX_INPUTS:
        problem = f"{name} is to be projected from {inputs:,} columns, its spliced frames', to {project.size}"
        raise topology.error(name, "project", problem, f"Splice between {project.size} and {MAX_INPUTS:,} columns.")
    return project.first_guess(sample)


def _leaving_probabilities(
    inventory: Inventory, lexicon: Lexicon, features: Features, transcripts: Mapping[int, Words]
) -> dict[str, float]:
    """By table of transition probabilities: its first probability of leaving a state.

    A lone chain fills its utterance at any pace, and a brisk one gives the optional silences frames to learn from.
    Of several brisk chains, all but one would rush to their last state and wait, so each starts at the data's pace.
    """
    topology = inventory.topology
    probabilities = dict.fromkeys(topology.chains, LEAVING_PROBABILITY)
    if len(topology.chains) > 1:
        frames = max(1, features.sounding_lengths()[list(transcripts)].sum())
        for name in topology.chains:
            pace = _states_visited(inventory, name, lexicon, transcripts) / frames
            probabilities[name] = min(LEAVING_PROBABILITY, pace)
    probabilities[topology.exit] = probabilities[topology.first_chain]
    return probabilities


def _states_visited(inventory: Inventory, name: str, lexicon: Lexicon, transcripts: Mapping[int, Words]) -> int:
    """About how many states a chain passes through in all the transcripts."""
    chain = inventory.topology.chains[name]
    silence = inventory.topology.silence
    states = 0 if silence.ends == "none" else 2 * len(transcripts) * silence.states
    word_counts = Counter(word for words in transcripts.values() for word in words)
    for word, count in word_counts.items():
        pronunciations = lexicon.pronunciations.get(word)
        units = chain.spell(word, pronunciations[0]) if pronunciations else (GARBAGE,)
        states += count * sum(inventory.units[name][unit] for unit in units)
    return states


def _check_size(inventory: Inventory, name: str, widths: dict[str, int]) -> None:
    """Refuse a distribution that does not fit the streams' columns, or the memory."""
    topology = inventory.topology
    spec = topology.spec_of(name)
    continuous = {parent: widths[parent.name] for parent in spec.refs if parent.name not in topology.finite}
    try:
        row_size = spec.row_size(name, widths.get(topology.owner(name), 0), continuous, inventory.labels)
    except BadKey as error:
        raise topology.error(topology.owner(name), *error.args) from None
    rows = math.prod(inventory.shapes[name])
    if rows * row_size > MAX_PARAMETERS:
        problem = (
            f"the parents of {name} have {rows:,} joint states, whose {rows * row_size:,} parameters are past the "
            f"limit of {MAX_PARAMETERS:,}"
        )
        remedy = "Use fewer parents or fewer states; `max_lag` limits the rest."
        raise topology.error(topology.owner(name), "parents", problem, remedy)
