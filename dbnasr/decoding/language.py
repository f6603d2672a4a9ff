"""What may be said, in the three forms that the decoder takes."""

import math
from dataclasses import dataclass

from dbnasr.graph.lattice import Lattice, Scales
from dbnasr.graph.stretches import meets_at_units
from dbnasr.lm.bigram import bigram_graph
from dbnasr.lm.ngram import Ngram
from dbnasr.lm.word_graph import END, START, WordGraph, loop
from dbnasr.model.model import Model
from dbnasr.support.digest import array_digest, digest
from dbnasr.support.errors import UserError

SMALL_VOCABULARY = 1000  # words that are searched exactly, as one graph, unless the n-gram is longer than a bigram


@dataclass(frozen=True)
class Vocabulary:
    """Any sequence of the words: a task for the first pass."""

    words: list[str]
    ngram: Ngram | None

    def graph(self) -> WordGraph:
        """The task as one word graph, which can hold no more than a bigram."""
        if self.ngram is None:
            return loop(self.words)
        if self.ngram.order > 2:
            problem = f"is a {self.ngram.order}-gram, and a sum over all sentences can take no more than a bigram"
            remedy = "Give a bigram (train-lm --order 2), a grammar or the transcripts."
            raise UserError(problem, remedy, self.ngram.path)
        return bigram_graph(self.ngram, self.words)


@dataclass(frozen=True)
class Lattices:
    """Each utterance's sentences from an earlier pass. An n-gram takes the place of their own language scores."""

    by_utterance: dict[str, Lattice]
    ngram: Ngram | None

    @property
    def words(self) -> list[str]:
        """The distinct words of all the lattices."""
        words = (entry.word for lattice in self.by_utterance.values() for entry in lattice.entries)
        return list(dict.fromkeys(words))

    @property
    def scales(self) -> Scales | None:
        """The weights that made the lattices, as the first one gives them."""
        return next((lattice.scales for lattice in self.by_utterance.values()), None)


Language = WordGraph | Vocabulary | Lattices


@dataclass(frozen=True)
class SingleWords:
    """The default of a model that was trained on single words: one of them, unless the speech turns out to be strings.

    `decode.choose_grammar` makes a language of it.
    """

    words: list[str]


def any_words(model: Model, words: list[str], ngram: Ngram | None) -> WordGraph | Vocabulary:
    """Any sequence of the words: as one graph, if that can hold the n-gram and the first pass would gain nothing.

    It gains nothing on a small vocabulary, nor for chains that meet only at the ends of words, which share no prefixes.
    """
    vocabulary = Vocabulary(words, ngram)
    if ngram and ngram.order > 2:
        return vocabulary
    if len(words) > SMALL_VOCABULARY and meets_at_units(model.topology):
        return vocabulary
    return vocabulary.graph()


def seldom_strings(words: list[str], string_cost: float) -> WordGraph:
    """One of the words or, at a cost that is paid once, several. The cost is a negative log probability."""
    graph = WordGraph()
    after_first = graph.add_node()
    before_later = graph.add_node()
    after_later = graph.add_node()
    for source, target in (START, after_first), (before_later, after_later):
        for word in words:
            node = graph.add_node(word)
            graph.add_arc(source, node, -math.log(max(2, len(words))))
            graph.add_arc(node, target)
    graph.add_arc(after_first, before_later, -string_cost)
    graph.add_arc(after_later, before_later)
    graph.add_arc(after_first, END)
    graph.add_arc(after_later, END)
    return graph


def is_weighted(language: Language) -> bool:
    """Whether its sentences have probabilities."""
    if isinstance(language, WordGraph):
        return any(weight for _, _, weight in language.arcs)
    if isinstance(language, Lattices) and any(lattice.language.any() for lattice in language.by_utterance.values()):
        return True
    return language.ngram is not None


def language_digest(language: Language | SingleWords) -> str:
    """A fingerprint of what may be said, and with which probabilities."""
    if isinstance(language, WordGraph | SingleWords):
        return digest(language)
    lattices = language.by_utterance.values() if isinstance(language, Lattices) else ()
    array_digests = []
    for lattice in lattices:
        arrays = (lattice.frames, lattice.sources, lattice.targets, lattice.words, lattice.language)
        array_digests += [array_digest(array) for array in arrays]
    ngram_digest = language.ngram.digest if language.ngram else None
    return digest(language.words, ngram_digest, array_digests, [lattice.scales for lattice in lattices])
