"""A model: a topology with its lexicon, its parameters, and what it remembers of its training."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Self

import msgspec
import numpy as np

from dbnasr.corpus.lexicon import Lexicon
from dbnasr.features.normalisation import Typical
from dbnasr.model.inventory import Inventory
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Distribution
from dbnasr.support.digest import array_digest, digest
from dbnasr.support.errors import UserError, some

CANONICAL = "canonical/"  # before the fields of the canonical distributions


class Iteration(msgspec.Struct, frozen=True):
    """One E-step."""

    mixtures: int  # the most components that any variable had
    log_likelihood: float  # per frame, before the M-step
    frames: int
    left_out: int  # utterances


class Provenance(msgspec.Struct, frozen=True):
    """What a model was trained on, and how it went."""

    widths: dict[str, int]  # by stream
    settings: dict[str, dict[str, Any]] = {}  # by stream, as in `Features`
    front_end: dict[str, Any] | None = None
    typical: dict[str, Typical] = {}  # by stream, as in `Features`
    isolated: bool = False  # whether every transcript was one word
    speakers: int = 0
    even: bool = False  # whether each speaker said all the words about equally often
    seed: int = 0
    hidden: tuple[str, ...] = ()  # throughout training
    history: tuple[Iteration, ...] = ()
    free_variants: bool = False  # whether each of a word's n pronunciations has probability 1, as in HTK, not 1/n
    ignores_silence: bool = False  # whether training left digital silence out; release 1.0 learnt it as a sound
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

    @property
    def topology(self) -> Topology:
        return self.inventory.topology

    @property
    def words(self) -> list[str]:
        return list(self.lexicon.pronunciations)

    def spellings(self, word: str) -> list[tuple[tuple[str, ...], ...]]:
        """For each pronunciation of a word, the units that each chain walks through."""
        chains = self.topology.chains.values()
        spelt = (
            tuple(phones if chain.unit == "phone" else (word,) for chain in chains)
            for phones in self.lexicon.pronunciations[word]
        )
        return list(dict.fromkeys(spelt))

    def with_lexicon(self, lexicon: Lexicon) -> Self:
        """The same model with other words."""
        for name, chain in self.topology.chains.items():
            needed = lexicon.phones if chain.unit == "phone" else lexicon.pronunciations
            if unknown := [unit for unit in needed if unit not in self.inventory.units[name]]:
                remedy = {
                    "phone": f"Spell the words in the model's phones: {some(self.inventory.units[name], 60)}.",
                    "word": "A chain of whole words knows only the words that it was trained on: use `unit: phone`.",
                }[chain.unit]
                raise UserError(f"the model has no {chain.unit} {some(unknown)}", remedy, lexicon.path)
        return replace(self, lexicon=lexicon)

    def count_parameters(self, hide: Collection[str] = ()) -> int:
        """The free parameters that decoding uses. A hidden variable's count as long as anything depends on it."""
        used = {name for name in self.distributions if name not in hide}
        for _ in hide:
            used |= {ref.name for name in used for ref in self.topology.axes.get(name, ())}
            used |= {ref.name for name in used for ref in self.topology.parents.get(name, ())}
        return sum(item.count_parameters() for name, item in self.distributions.items() if name in used)

    def arrays(self) -> dict[tuple[str, str], np.ndarray]:
        """Every parameter, by distribution and field."""
        return {
            (name, prefix + key): getattr(distribution, key)
            for prefix, distributions in (("", self.distributions), (CANONICAL, self.canonical))
            for name, distribution in distributions.items()
            for key in distribution.__dataclass_fields__
            if key != "spec"
        }

    def digest(self) -> str:
        """A fingerprint of the topology, the words and the parameters, but not of the provenance."""
        arrays = [array_digest(array) for array in self.arrays().values()]
        return digest(
            self.topology.spec, self.inventory.units, self.lexicon.pronunciations, self.lexicon.outputs, arrays
        )
