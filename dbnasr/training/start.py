"""The flat start: a model in which every state is like the data as a whole."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dbnasr.corpus.lexicon import END_SILENCE, SILENCE, SILENCES, START_SILENCE, Lexicon
from dbnasr.engine.batches import Words
from dbnasr.engine.frames import sample_of
from dbnasr.features.features import Features
from dbnasr.graph.roles import Roles
from dbnasr.model.chain import ChainSpec
from dbnasr.model.discrete import DiscreteSpec
from dbnasr.model.gaussian import Gaussian, GaussianSpec
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import Model, Provenance
from dbnasr.model.scores import ScoresSpec
from dbnasr.model.topology import DISTRIBUTIONS, Topology
from dbnasr.model.variable import Start
from dbnasr.support.errors import some
from dbnasr.training.quiet import find_quiet

MAX_PARAMETERS = 100_000_000  # numbers in one distribution
PHONE_STATES = 3
PACE = 0.4  # a chain's chance to move, at most
SECONDS_PER_STATE = 0.045  # of a whole word, with `states: auto`
FEWEST_STATES, MOST_STATES = 3, 24
CUT_SHORT = 1 / 6  # of a word's usual length: a shorter example is faulty, and has no say in the word's states


def flat_start(
    roles: Roles, lexicon: Lexicon, features: Features, transcripts: Mapping[int, Words], seed: int = 0
) -> Model:
    """A model of the lexicon's words. `transcripts` go by the utterances' indices."""
    topology = roles.topology
    samples = {name: sample_of(topology, features, name) for name in topology.observables}
    quiet = find_quiet(topology, features, {name: samples[name] for name in samples if name not in roles.hidden})
    lengths = quiet.speech if quiet else features.sounding_lengths()
    units = {
        name: _units(topology, spec, lexicon, lengths, features.frame_shift, transcripts)
        for name, spec in topology.chains.items()
    }
    inventory = Inventory(topology, units)
    inventory.classes  # noqa: B018  (A faulty class is refused before any long work.)
    for name in inventory.shapes:
        _check(inventory, name, {name: sample.shape[1] for name, sample in samples.items()})
    continuous = frozenset(topology.named(GaussianSpec))
    distributions, paces = {}, _paces(inventory, lexicon, features, transcripts)
    for number, (name, shape) in enumerate(inventory.shapes.items()):
        random = np.random.default_rng([seed, number])  # Its own, so that no other variable's edges change its start.
        start = Start(topology.axes[name], shape, roles.unseen, continuous, name, samples, random, paces.get(name, 0.0))
        distributions[name] = DISTRIBUTIONS[type(spec := topology.spec_of(name))].start(spec, start)
        if quiet and isinstance(item := distributions[name], Gaussian):
            distributions[name] = quiet.start(inventory, name, item)
    streams = sorted({str(spec.stream) for spec in topology.observables.values()})
    provenance = Provenance(
        widths={stream: features.streams[stream].shape[1] for stream in streams},
        settings={stream: features.settings[stream] for stream in streams if stream in features.settings},
        front_end=features.front_end,
        typical={stream: features.typical[stream] for stream in streams if stream in features.typical},
        isolated=all(len(words) <= 1 for words in transcripts.values()),
        speakers=len(said := _words_by_speaker(features, transcripts)),
        even=_is_even(said),
        seed=seed,
        ignores_silence=True,
        hidden=tuple(sorted(roles.hidden)),
    )
    return Model(inventory, lexicon, distributions, provenance)


def _units(
    topology: Topology,
    chain: ChainSpec,
    lexicon: Lexicon,
    lengths: np.ndarray,
    frame_shift: float,
    transcripts: Mapping[int, Words],
) -> dict[str, int]:
    names = lexicon.phones if chain.unit == "phone" else sorted(lexicon.pronunciations)
    if chain.states == "auto" and chain.unit == "word":
        units = _word_states(names, lengths, frame_shift, transcripts)
    else:
        units = dict.fromkeys(names, PHONE_STATES if chain.states == "auto" else chain.states)
    silence = topology.silence
    silences = [name for name in names if name in SILENCES] + [SILENCE] * (silence.between != "none")
    if silence.ends != "none":
        silences += [START_SILENCE, END_SILENCE] if silence.own_ends else [SILENCE]
    return units | dict.fromkeys(silences, silence.states)


def _word_states(
    words: Collection[str], lengths: np.ndarray, frame_shift: float, transcripts: Mapping[int, Words]
) -> dict[str, int]:
    """States in proportion to a word's share of its utterances, but no more than its short examples have frames."""
    durations: dict[str, list[float]] = {word: [] for word in words}
    for index, spoken in transcripts.items():
        for word, count in Counter(spoken).items():
            durations[word] += [lengths[index] / len(spoken)] * count
    states = {}
    for word, frames in durations.items():
        usual = np.median(frames or [0])
        short = np.quantile([count for count in frames if count >= CUT_SHORT * usual] or [0], 0.005)
        wanted = np.clip(round(usual * frame_shift / SECONDS_PER_STATE), FEWEST_STATES, MOST_STATES)
        states[word] = max(1, int(min(wanted, short)))
    return states


def _words_by_speaker(features: Features, transcripts: Mapping[int, Words]) -> list[Counter[str]]:
    speakers: dict[str, Counter[str]] = defaultdict(Counter)
    for index, words in transcripts.items():
        speakers[features.speakers.get(name := features.utterances[index], name)].update(words)
    return [words for words in speakers.values() if words]


def _is_even(speakers: list[Counter[str]]) -> bool:
    """Whether a typical speaker's counts of the words vary less than half as much as chance would have them."""
    vocabulary, said = len(set().union(*speakers)), [np.array(list(words.values())) for words in speakers]
    dispersions = [counts @ counts / counts.sum() - counts.sum() / vocabulary for counts in said]  # variance / mean
    return bool(np.median(dispersions or [1]) < 0.5)


def _paces(
    inventory: Inventory, lexicon: Lexicon, features: Features, transcripts: Mapping[int, Words]
) -> dict[str, float]:
    """By table of moves: the chance to move that it starts with.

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
            units = lexicon.pronunciations[word][0] if chain.unit == "phone" else (word,)
            states += count * sum(inventory.units[name][unit] for unit in units)
        paces[name] = min(PACE, states / frames)
    return paces | {topology.exit: next(iter(paces.values()))}


def _check(inventory: Inventory, name: str, widths: dict[str, int]) -> None:
    """Refuse what does not fit the streams' columns, or the memory."""
    topology, each = inventory.topology, 2
    spec: Any = topology.spec_of(name)
    if isinstance(spec, GaussianSpec):
        parents = {ref: widths[ref.name] for ref in spec.refs if ref.name not in topology.finite}
        try:
            mask = spec.regression_mask(widths[name], parents)
        except ValueError as error:
            raise topology.error(name, "shifts", str(error), f"Choose among the columns of {name}.") from None
        each = spec.mixtures * (mask.size + widths[name] * (widths[name] if spec.covariance == "full" else 2))
    if isinstance(spec, DiscreteSpec):
        each = spec.size
        if spec.stream and widths[name] % len(spec.sizes):
            problem = f"{name} has {widths[name]} column(s), which {len(spec.sizes)} codebooks cannot share equally"
            raise topology.error(name, "values", problem, "Choose `columns` to fit, or give one size.")
    if isinstance(spec, ScoresSpec) and (widths[name],) != inventory.shapes[name]:
        labels = inventory.labels(parent := spec.refs[0].name)
        problem = f"{name} has {widths[name]} column(s), and {parent} has {len(labels)} values: {some(labels, 5)}"
        raise topology.error(name, "stream", problem, "Keep the states of the model that labelled the frames.")
    if (rows := math.prod(inventory.shapes[name])) * each > MAX_PARAMETERS:
        problem = (
            f"the parents of {name} have {rows:,} joint states, whose {rows * each:,} parameters are past the limit "
            f"of {MAX_PARAMETERS:,}"
        )
        raise topology.error(name, "parents", problem, "Use fewer parents or fewer states; `max_lag` limits the rest.")
