"""Word graphs: which sequences of words may be said, and how likely each is."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

# The first two nodes of every word graph.
START = 0
END = 1


@dataclass
class WordGraph:
    """A word network as in HTK: words are on the nodes, and a node without a word is a null node.

    Paths lead from START to END, which are null nodes. No cycle may consist of null nodes alone. Silence is no part of
    a word graph: the topology says where it goes.
    """

    words: list[str | None] = field(default_factory=lambda: [None, None])  # by node
    arcs: list[tuple[int, int, float]] = field(default_factory=list)  # source, target, natural-log probability

    def add_node(self, word: str | None = None) -> int:
        self.words.append(word)
        return len(self.words) - 1

    def add_arc(self, source: int, target: int, log_probability: float = 0.0) -> None:
        self.arcs.append((source, target, log_probability))


def sequence(words: Sequence[str]) -> WordGraph:
    """The graph of a transcript: exactly these words, in order."""
    graph = WordGraph()
    word_nodes = [graph.add_node(word) for word in words]
    for source, target in pairwise([START, *word_nodes, END]):
        graph.add_arc(source, target)
    return graph


def isolated(words: Iterable[str]) -> WordGraph:
    """The graph of any one of the words."""
    graph = WordGraph()
    _add_choice(graph, words, START, END)
    return graph


def loop(words: Iterable[str]) -> WordGraph:
    """The graph of one or more of the words. As in HTK, its arcs cost nothing: the insertion penalty sets the cost."""
    graph = WordGraph()
    before = graph.add_node()
    after = graph.add_node()
    _add_choice(graph, words, before, after)
    graph.add_arc(START, before)
    graph.add_arc(after, before)
    graph.add_arc(after, END)
    return graph


def _add_choice(graph: WordGraph, words: Iterable[str], source: int, target: int) -> None:
    for word in words:
        node = graph.add_node(word)
        graph.add_arc(source, node)
        graph.add_arc(node, target)
