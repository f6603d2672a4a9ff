"""Hands the same model and data to the engine and to the oracle."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dbnasr.data.words.lexicon import Lexicon
from dbnasr.engine.streams import find_roles
from dbnasr.features.features import Features
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.model.chain import InitialStates
from dbnasr.model.function import Deterministic
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.model import Model
from dbnasr.model.neural import Neural
from dbnasr.model.topology import load_topology
from dbnasr.model.tree import Tree
from dbnasr.training.em import TrainingSet
from dbnasr.training.network_sizes import plan_for
from dbnasr.training.start import flat_start, restarted
from tests.oracle.lattice import Lattice
from tests.oracle.network import Network
from tests.oracle.sampler import sample
from tests.oracle.words import Counts

LEXICON = {"ab": [("a", "b")], "b": [("b",), ("c", "a")], "c": [("c",)]}


def chain(unit, states, *parents, **keys):
    return {"type": "chain", "unit": unit, "states": states, "parents": list(parents), **keys}


def function(kind, of, **keys):
    """A class, a tree or a counter."""
    return {"type": kind, "of": of, **keys}


def gaussian(stream, *parents, **keys):
    return {"type": "gaussian", "stream": stream, "parents": list(parents), **keys}


def discrete(stream, values, *parents, **keys):
    """Latent if `stream` is None."""
    return {"type": "discrete", "values": values, "parents": list(parents), **keys} | (
        {"stream": stream} if stream else {}
    )


def features_of(utterances):
    """Features from a list of {stream: [frames, columns]}."""
    offsets = np.cumsum([0, *(len(next(iter(streams.values()))) for streams in utterances)])
    streams = {name: np.concatenate([item[name] for item in utterances], dtype=np.float32) for name in utterances[0]}
    return Features([f"u{index:05}" for index in range(len(utterances))], offsets, streams)


def network_of(topology, model):
    parameters, usage = {}, model.usage
    for (name, field), array in (model.arrays() | model.structure()).items():
        parameters.setdefault(name, {})[field] = array
    for name, distribution in model.distributions.items():
        if isinstance(distribution, Neural) and distribution.is_trained:
            parameters[name]["layers"] = distribution.shape.unpacked(distribution.network)
    counts = Counts(model.lexicon.probabilities, usage.variants, usage.pauses, usage.pause, model.provenance.tee)
    return Network(topology, model.inventory.units, model.lexicon.pronunciations, parameters, counts)


@dataclass(frozen=True)
class Case:
    """A topology with transcribed utterances and, once started, a model."""

    topology: dict
    sentences: list  # by utterance: a tuple of words
    utterances: list  # by utterance: {stream: [frames, columns]}
    hide: tuple = ()
    model: Model | None = None

    @cached_property
    def features(self):
        return features_of(self.utterances)

    @cached_property
    def transcripts(self):
        return Transcripts(dict(zip(self.features.utterances, self.sentences, strict=True)))

    @cached_property
    def roles(self):
        return find_roles(load_topology(self.topology), self.features, self.hide)

    @cached_property
    def network(self):
        return network_of(self.topology, self.model)

    @cached_property
    def lattices(self):
        pairs = zip(self.sentences, self.utterances, strict=True)
        return [Lattice(self.network, {words: 0.0}, streams, self.hide) for words, streams in pairs]

    @cached_property
    def training_set(self):
        return TrainingSet.compile(self.model, self.roles, self.features, dict(enumerate(self.sentences)))

    def expect(self, **options):
        return self.training_set.expect(self.model, **options)

    def started(self, random=None, lexicon=LEXICON):
        """With a flat start, or with random trees, projections and parameters. Unknown words are garbage."""
        garbage = any(word not in lexicon for words in self.sentences for word in words)
        model = flat_start(self.roles, Lexicon(lexicon), self.features, dict(enumerate(self.sentences)), 0, garbage)
        case = replace(self, model=model)
        if not random:
            return case
        trees = {name: _random_tree(model.inventory, name, random) for name in sorted(model.inventory.trees)}
        projections = {name: random.normal(size=own.shape) for name, own in model.projections.items()}
        model = case.with_structure(trees, projections).model
        distributions = {name: _random(item, random) for name, item in model.distributions.items()}
        for name, item in distributions.items():
            if isinstance(item, Neural):
                shape = plan_for(model, name, 1).shape
                weights = shape.first_weights(random) + random.normal(0, 0.2, shape.weight_count())
                distributions[name] = item.with_network(shape, weights.astype(np.float32))
        return replace(self, model=replace(model, distributions=distributions))

    def with_structure(self, trees, projections=None):
        """With these trees and projections, and a flat start for what depends on them."""
        inventory, projections = replace(self.model.inventory, grown=trees), projections or {}
        model = replace(self.model, inventory=inventory, projections=self.model.projections | projections)
        return replace(self, model=restarted(model, self.roles, self.features, [*trees, *projections]))

    def with_usage(self, usage, probabilities=None):
        """With counts of pronunciations and pauses, and with a lexicon's probabilities."""
        lexicon = replace(self.model.lexicon, probabilities=probabilities or {})
        return replace(self, model=replace(self.model, lexicon=lexicon, usage=usage))

    def only(self, index):
        return replace(self, sentences=[self.sentences[index]], utterances=[self.utterances[index]])

    def with_arrays(self, name, **arrays):
        """With other parameters for one distribution."""
        changed = replace(self.model.distributions[name], **{key: np.array(item) for key, item in arrays.items()})
        return replace(self, model=replace(self.model, distributions=self.model.distributions | {name: changed}))


def _random_tree(inventory, name, random):
    """Each state has up to three questions, on any part of its context. Some leaves are shared between states."""
    chain = inventory.topology.chain_of(name)
    asks, branches, leaves = [], [], []

    def node(depth):
        if depth == 2 or (asks and random.random() < 0.4):
            leaves.append(random.choice(leaves) if leaves and random.random() < 0.2 else max(leaves, default=-1) + 1)
            return ~leaves[-1]
        number = len(asks)
        asks.append(random.integers(3))
        branches.append(None)
        branches[number] = node(depth + 1), node(depth + 1)
        return number

    roots = [node(0) for _ in range(inventory.size(chain))]
    members = random.random((len(asks), max(4, 1 + len(inventory.units[chain])))) < 0.5
    return Tree(np.array(roots), np.array(asks), members, np.array(branches))


def normalised(distribution, odds):
    """Probabilities in the proportions of `odds`."""
    if isinstance(distribution, InitialStates):
        return odds / np.bincount(distribution.units, odds)[distribution.units]
    return odds / odds.sum(axis=-1, keepdims=True)


def _random(distribution, random):
    if isinstance(distribution, Deterministic):
        return distribution
    if not isinstance(distribution, Gaussian):
        odds = random.gamma(2, size=distribution.probabilities.shape) * (distribution.probabilities > 0)
        return replace(distribution, probabilities=normalised(distribution, odds))
    width, centre, scale = distribution.width, distribution.centre, distribution.scale
    rows, components = (
        distribution.occupancy.shape,
        3 if distribution.spec.gaussians else distribution.spec.largest_mixture,
    )
    shape, deviation = (*rows, components, width), scale[-width:]
    weights = random.dirichlet([3] * components, np.where(distribution.shared, 1, rows).astype(int))
    if distribution.spec.gaussians or isinstance(distribution.spec.mixtures, dict):  # The rows differ in size.
        weights = normalised(
            distribution,
            weights * (np.arange(components) <= random.integers(components, size=(*weights.shape[:-1], 1))),
        )
    regression = random.normal(0, 0.5, (*shape, len(scale) - width)) * distribution.mask
    regression *= deviation[:, None] / scale[:-width]
    variances = random.uniform(0.4, 1.5, shape) * deviation**2
    if distribution.spec.covariance == "full":
        factor = random.normal(0, 0.6, shape) * deviation
        variances = variances[..., None] * np.eye(width) + factor[..., None] * factor[..., None, :]
    return replace(
        distribution,
        weights=np.broadcast_to(weights, shape[:-1]).copy(),
        means=centre[-width:] + random.normal(0, 0.8, shape) * deviation - regression @ centre[:-width],
        regression=regression,
        variances=variances,
    )


def noise_case(topology, sentences, lengths, widths, seed=0, hide=(), lexicon=LEXICON):
    """A random model, and white noise in streams of these widths."""
    random = np.random.default_rng(seed)
    utterances = [
        {name: random.normal(1, 2, (length, width)).astype(np.float32) for name, width in widths.items()}
        for length in lengths
    ]
    return Case(topology, sentences, utterances, hide).started(random, lexicon)


def sampled_case(truth, sentences, seed=0):
    """The same model, with utterances drawn from it."""
    random = np.random.default_rng(seed)
    return replace(
        truth, sentences=sentences, utterances=[sample(truth.network, words, random)[0] for words in sentences]
    )
