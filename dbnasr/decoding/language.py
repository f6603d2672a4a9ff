"""What may be said, in the three forms that the decoder takes."""

from dataclasses import dataclass

from dbnasr.graph.bigram import bigram_graph
from dbnasr.graph.lattice import Lattice, Scales
from dbnasr.graph.ngram import Ngram
from dbnasr.graph.stretches import meets_at_units
from dbnasr.graph.words import WordGraph, loop
from dbnasr.model.model import Model
from dbnasr.support.digest import array_digest, digest

SMALL_VOCABULARY = 1000  # words that are searched exactly, as one graph, unless the n-gram is longer than a bigram


@dataclass(frozen=True)
class Vocabulary:
    """Any sequence of the words: a task for the first pass."""

    words: list[str]
    ngram: Ngram | None

    def graph(self) -> WordGraph:
        """As far as a word graph can hold it, which is up to the bigrams."""
        return bigram_graph(self.ngram, self.words) if self.ngram else loop(self.words)


@dataclass(frozen=True)
class Lattices:
    """Each utterance's sentences from an earlier pass. An n-gram takes the place of their own language scores."""

    by_utterance: dict[str, Lattice]
    ngram: Ngram | None

    @property
    def words(self) -> list[str]:
        return list({entry.word: 0 for lattice in self.by_utterance.values() for entry in lattice.entries})

    @property
    def scales(self) -> Scales | None:
        return next((lattice.scales for lattice in self.by_utterance.values()), None)


Language = WordGraph | Vocabulary | Lattices


def any_words(model: Model, words: list[str], ngram: Ngram | None) -> WordGraph | Vocabulary:
    """A tiny task is searched exactly. So are words whose chains meet only at their ends: they share no prefixes."""
    task, small = Vocabulary(words, ngram), len(words) <= SMALL_VOCABULARY
    exact = (not ngram or ngram.order <= 2) if small else not meets_at_units(model.topology)
    return task.graph() if exact else task


def is_weighted(language: Language) -> bool:
    """Whether its sentences have probabilities."""
    if isinstance(language, WordGraph):
        return any(weight for _, _, weight in language.arcs)
    if isinstance(language, Lattices) and any(lattice.language.any() for lattice in language.by_utterance.values()):
        return True
    return language.ngram is not None


def language_digest(language: Language) -> str:
    if isinstance(language, WordGraph):
        return digest(language)
    lattices = language.by_utterance.values() if isinstance(language, Lattices) else ()
    arrays = [
        array_digest(array)
        for own in lattices
        for array in (own.frames, own.sources, own.targets, own.words, own.language)
    ]
    return digest(language.words, language.ngram and language.ngram.digest, arrays, [own.scales for own in lattices])
