"""A model: a topology with its lexicon, its parameters, and what it remembers of its training."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, cast

import msgspec
import numpy as np

from dbnasr.data.words.letters import nearest_graphemes
from dbnasr.data.words.lexicon import GARBAGE, SENTENCE_ENDS, SENTENCE_STARTS, SHORT_PAUSE, Lexicon
from dbnasr.features.normalisation import Typical
from dbnasr.model.gaussian import Gaussian
from dbnasr.model.inventory import Inventory
from dbnasr.model.topology import Choice, Topology
from dbnasr.model.usage import PronunciationCounts
from dbnasr.model.variable import Distribution, array_fields, column_indices
from dbnasr.support.digest import array_digest, digest
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

# The fields of a model that hold distributions, each with what stands before the names of its arrays.
DISTRIBUTION_SETS = {"distributions": "", "canonical": "canonical/", "ml": "ml/", "ml_canonical": "ml-canonical/"}
NETWORK_COLUMNS = 26  # the `equivalent_columns` of a network

Spelling = tuple[tuple[str, ...], ...]  # the units of each chain


class Variant(NamedTuple):
    """One way to say a word."""

    spelling: Spelling
    number: int  # of its pronunciation in the lexicon
    log_probability: float  # of an even share, if there are no pronunciation probabilities; otherwise 0
    pronunciation: float  # if there are: its log odds against the word's likeliest, which the LM weight scales


class Iteration(msgspec.Struct, frozen=True):
    """One E-step."""

    mixtures: int  # the most components that any variable had
    log_likelihood: float  # per frame, before the M-step
    frames: int
    left_out: int  # utterances
    stage: str = ""  # of a training that has stages
    objective: float | None = None  # per frame, in an iteration of MMI. Its `log_likelihood` is the last one measured.


class Provenance(msgspec.Struct, frozen=True):
    """What a model was trained on, and how it went."""

    widths: dict[str, int]  # by stream
    settings: dict[str, dict[str, Any]] = {}  # by stream, as in `Features`
    front_end: dict[str, Any] | None = None
    typical: dict[str, Typical] = {}  # by stream, as in `Features`
    isolated: bool = False  # whether every transcript was one word
    speakers: int = 0
    seed: int = 0
    hidden: tuple[str, ...] = ()  # throughout training
    history: tuple[Iteration, ...] = ()
    free_variants: bool = False  # whether each of a word's n pronunciations has probability 1, as in HTK, not 1/n
    tee: float = 0.0  # if the pause between words was HTK's tee model: the probability that it takes no frame
    ignores_silence: bool = False  # whether training left digital silence out; release 1.0 learnt it as a sound
    silence_bonus: float = 0.0  # nats that an E-step adds to a frame of silence, if the training data has long pauses
    silence_share: float = 0.0  # of the training frames, if it has
    step: int | None = None  # in a checkpoint: the next of a list of steps
    fingerprint: str = ""  # of the data, the topology and the options


@dataclass(frozen=True)
class Model:
    """A trained topology."""

    inventory: Inventory
    lexicon: Lexicon = field(repr=False)  # if no chain walks through phones, each word is its own pronunciation
    distributions: dict[str, Distribution] = field(repr=False)  # keyed like `Topology.axes`
    provenance: Provenance
    # After speaker-adaptive training: the distributions again, for frames that a speaker's transform has changed.
    canonical: dict[str, Distribution] = field(default_factory=dict, repr=False)
    projections: dict[str, np.ndarray] = field(default_factory=dict, repr=False)  # by variable: [size, spliced columns]
    usage: PronunciationCounts = field(default_factory=PronunciationCounts, repr=False)
    # After MMI: the Gaussians of `distributions` and of `canonical` as maximum likelihood left them.
    ml: dict[str, Distribution] = field(default_factory=dict, repr=False)
    ml_canonical: dict[str, Distribution] = field(default_factory=dict, repr=False)

    @property
    def topology(self) -> Topology:
        return self.inventory.topology

    @property
    def gaussians(self) -> dict[str, Gaussian]:
        """By variable. One that has a switch is represented by its main case."""
        return {name: cast(Gaussian, self.distributions[name]) for name in self.topology.gaussians}

    @property
    def gaussian_distributions(self) -> dict[str, Gaussian]:
        """By distribution, so with every case of a switch."""
        return {name: item for name, item in self.distributions.items() if isinstance(item, Gaussian)}

    def under(self, choice: Choice) -> Self:
        """The model in which some switches are fixed, as in `Topology.under`.

        A case without parameters gets the main case's, whose centre and scale it shares.
        """
        cases = {name: self.distributions[self.topology.cases[name].get(value, name)] for name, value in choice}
        inventory = replace(self.inventory, topology=self.topology.under(choice))
        return replace(self, inventory=inventory, distributions=self.distributions | cases, canonical={})

    @property
    def words(self) -> list[str]:
        return list(self.lexicon.pronunciations)

    @property
    def has_garbage(self) -> bool:
        """Whether it has a unit for the words that its lexicon lacks."""
        return GARBAGE in next(iter(self.inventory.units.values()))

    @property
    def spells_by_letters(self) -> bool:
        """Whether it needs no lexicon to spell a new word."""
        return all(chain.unit in ("letter", "character") for chain in self.topology.chains.values())

    def as_canonical(self) -> Self:
        """With the canonical distributions in the place of the speaker-independent ones."""
        return replace(self, distributions=self.canonical or self.distributions, canonical={})

    def before_mmi(self) -> Self:
        """With the Gaussians of maximum likelihood. MMI's are no model of the data, and would mislead adaptation."""
        distributions = self.distributions | self.ml
        return replace(
            self, distributions=distributions, canonical=self.canonical | self.ml_canonical, ml={}, ml_canonical={}
        )

    def with_each_set(self, change: Callable[[dict[str, Distribution]], dict[str, Distribution]]) -> Self:
        """With a change made to each of the DISTRIBUTION_SETS that it has."""
        changed: dict[str, Any] = {key: change(getattr(self, key)) for key in DISTRIBUTION_SETS if getattr(self, key)}
        return replace(self, **changed)

    def columns(self, name: str) -> int:
        """How many columns of an observable variable are modelled."""
        spec = self.topology.observables[name]
        if name in self.projections:
            return len(self.projections[name])
        return len(column_indices(spec.columns, self.provenance.widths[str(spec.stream)]))

    def equivalent_columns(self, name: str) -> int:
        """The columns of a Gaussian whose scores spread as widely as this variable's. Default weights go by them."""
        return NETWORK_COLUMNS if name in self.topology.networks else self.columns(name)

    def alone(self, unit: str) -> Spelling:
        """The spelling in which each chain has this one unit, as silence has."""
        return ((unit,),) * len(self.topology.chains)

    def variants(self, word: str) -> list[Variant]:
        """The ways to say a word. One that the lexicon lacks is garbage."""
        pronunciations = self.lexicon.pronunciations.get(word)
        if pronunciations is None:
            return [Variant(self.alone(GARBAGE), 0, 0.0, 0.0)]
        spellings = [self._spell(word, phones) for phones in pronunciations]
        if len(spellings) == 1:
            return [Variant(spellings[0], 0, 0.0, 0.0)]
        distinct = [spellings.index(spelling) for spelling in dict.fromkeys(spellings)]
        given = self.lexicon.probabilities.get(word)
        if not given and not self.usage.variants:
            log_share = 0.0 if self.provenance.free_variants else -math.log(len(distinct))
            return [Variant(spellings[number], number, log_share, 0.0) for number in distinct]
        odds = self.usage.odds(word, pronunciations, given)
        return [Variant(spellings[number], number, 0.0, math.log(odds[number])) for number in distinct if odds[number]]

    def spellings(self, word: str) -> list[Spelling]:
        return [variant.spelling for variant in self.variants(word)]

    def with_lexicon(self, lexicon: Lexicon, keep_words: bool = False) -> Self:
        """The same model with the lexicon's words, in the place of its own or, with `keep_words`, beside them.

        An entry that needs a unit which the model lacks is left out, with a warning.
        """
        if not any(SHORT_PAUSE in units for units in self.inventory.units.values()):
            lexicon = lexicon.without_final(SHORT_PAUSE)
        if self.provenance.free_variants and self.topology.silence.ends == "required":
            # HTK's sentence markers are that silence.
            lexicon = lexicon.keeping(lambda word, _: word not in SENTENCE_STARTS + SENTENCE_ENDS)
        usable = self._usable(lexicon.in_phones(self._phone_counts()))
        return replace(self, lexicon=self.lexicon.plus(usable) if keep_words else usable)

    def with_words(self, words: Iterable[str]) -> Self:
        """A model of letters with these words too, as far as it has their letters. Any other model stays as it is."""
        if not self.spells_by_letters:
            return self
        spelt: dict[str, list[tuple[str, ...]]] = {
            word: [(word,)] for word in dict.fromkeys(words) if self.can_spell(word)
        }
        return replace(self, lexicon=replace(self.lexicon, pronunciations=self.lexicon.pronunciations | spelt))

    def can_spell(self, word: str, phones: tuple[str, ...] = ()) -> bool:
        """Whether the model has every unit of a word with this pronunciation."""
        return not self._lacking(word, phones)

    def _spell(self, word: str, phones: tuple[str, ...]) -> Spelling:
        """A letter with marks that training never saw on it is spelt without them."""
        spelling = []
        for name, chain in self.topology.chains.items():
            units = chain.spell(word, phones)
            if chain.unit == "letter":
                known = self.inventory.units[name]
                units = tuple(unit for cluster in units for unit in nearest_graphemes(cluster, known))
            spelling.append(units)
        return tuple(spelling)

    def _lacking(self, word: str, phones: tuple[str, ...]) -> list[str]:
        """The units of a word that the model lacks, each after the name of its kind."""
        chains = self.topology.chains.items()
        return [
            f"{chain.unit} {unit}"
            for (name, chain), units in zip(chains, self._spell(word, phones), strict=True)
            for unit in units
            if unit not in self.inventory.units[name]
        ]

    def _phone_counts(self) -> dict[str, int]:
        """How often the model's own lexicon uses each of its phones."""
        pronunciations = self.lexicon.pronunciations.values()
        counts = Counter(phone for variants in pronunciations for phones in variants for phone in phones)
        chains = [name for name, chain in self.topology.chains.items() if chain.unit == "phone"]
        return {phone: counts[phone] for name in chains for phone in self.inventory.units[name]}

    def _usable(self, lexicon: Lexicon) -> Lexicon:
        """The entries that the model can spell. The others are named, and refused if they are all."""
        unusable = list(lexicon.keeping(lambda word, phones: not self.can_spell(word, phones)).entries())
        if not unusable:
            return lexicon
        lacking = dict.fromkeys(unit for entry in unusable for unit in self._lacking(entry.word, entry.phones))
        name, chain = list(self.topology.chains.items())[-1]
        problem = f"the model has no {some(lacking)}"
        remedy = f"Spell the words in the model's {chain.unit}s: {some(self.inventory.units[name], 60)}."
        if any(chain.unit == "word" for chain in self.topology.chains.values()):
            remedy = "A chain of whole words knows only the words that it was trained on: use `unit: phone`."
        usable = lexicon.keeping(self.can_spell)
        if not usable.pronunciations:
            raise UserError(problem, remedy, lexicon.path)
        words = dict.fromkeys(entry.word for entry in unusable)
        problem += f", so {len(unusable)} pronunciation(s) are left out: {some(words)}"
        log.warning("%s", UserError(problem, remedy, lexicon.path))
        return usable

    def count_parameters(self, hide: Collection[str] = ()) -> int:
        """The free parameters that decoding uses. A hidden variable's count as long as anything depends on it."""
        topology = self.topology
        used = {name for name in topology.variables if name not in hide}
        used |= topology.ancestors(used)
        total = 0
        for name, distribution in self.distributions.items():
            is_given = not distribution.spec.learns and distribution.spec.has_given_table
            if topology.owner(name) in used and not is_given:
                total += distribution.count_parameters()
        return total

    def arrays(self) -> dict[tuple[str, str], np.ndarray]:
        """Every parameter, by distribution and field."""
        arrays = {}
        for set_name, prefix in DISTRIBUTION_SETS.items():
            for name, distribution in getattr(self, set_name).items():
                for key in array_fields(type(distribution)):
                    arrays[name, prefix + key] = getattr(distribution, key)
        return arrays

    def structure(self) -> dict[tuple[str, str], np.ndarray]:
        """The arrays that EM does not change, by variable and field: the trees and the projections."""
        trees = {(name, key): array for name, tree in self.inventory.grown.items() for key, array in vars(tree).items()}
        return trees | {(name, "projection"): matrix for name, matrix in self.projections.items()}

    def digest(self) -> str:
        """A fingerprint of the topology, the words and the parameters, but not of the provenance."""
        arrays = [array_digest(array) for array in (*self.arrays().values(), *self.structure().values())]
        return digest(self.topology.spec, self.inventory.units, replace(self.lexicon, path=None), self.usage, arrays)
