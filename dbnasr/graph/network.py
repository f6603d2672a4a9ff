"""Turns a word graph into a network, by putting in each word's pronunciations and the silences around the words."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from dbnasr.lm.word_graph import END, START, WordGraph
from dbnasr.model.model import Model, Spelling
from dbnasr.model.topology_spec import Presence

LOG_HALF = math.log(0.5)

WordArc = tuple[int, float]  # of a word graph: the node to which it leads, and its log-probability


class Instance(NamedTuple):
    """A word or a silence between two junctions. `stretches.EdgeLabels` explains the weights."""

    source: int
    target: int
    spelling: Spelling
    word: str | None  # None for silence
    node: int  # of the word graph: the word's; for a silence START, END, or a word that it follows
    variant: int = 0  # the number of its pronunciation
    log_probability: float = 0.0
    pronunciation: float = 0.0


class Link(NamedTuple):
    """An epsilon arc: it joins two junctions and takes no frame. `stretches.EdgeLabels` explains the weights."""

    source: int
    target: int
    log_probability: float = 0.0
    language: float = 0.0
    pronunciation: float = 0.0


@dataclass
class Network:
    """Paths lead from the first junction to the last. Each link leads to a later junction."""

    junctions: int = 1  # how many there are
    instances: list[Instance] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)

    def add_junction(self) -> int:
        self.junctions += 1
        return self.junctions - 1


class PauseWeights(NamedTuple):
    """The log weights of the choice between a silence and none. The language-model weight scales the learnt ones."""

    log_probability: float = 0.0  # of either choice
    made: float = 0.0  # the learnt log-probability of a silence, which the utterance's end also gets
    skipped: float = 0.0  # the learnt log-probability of no silence
    odds: float = 0.0  # what a silence adds to `log_probability`


def pause_weights(model: Model, presence: Presence, word: str | None = None) -> PauseWeights:
    """An optional silence has probability ½ at an end. After a word, training, HTK or the topology gives it."""
    if presence != "optional":
        return PauseWeights()
    if word is None:
        return PauseWeights(LOG_HALF)
    tee = model.provenance.tee  # the probability of skipping the short pause of an HTK model
    if tee:
        return PauseWeights(math.log(tee), odds=math.log(1 / tee - 1))
    learnt = model.usage.pause_after(word)
    if learnt is None:
        given = model.topology.silence.pause_probability
        return PauseWeights(math.log(1 - given), odds=math.log(given / (1 - given)))
    return PauseWeights(made=math.log(learnt), skipped=math.log1p(-learnt))


def build_network(model: Model, graph: WordGraph) -> Network:
    return _NetworkBuilder(model, graph).build()


class _NetworkBuilder:
    """A `node` here is a node of the word graph, and a `junction` is one of the network.

    The silence between two words may differ from the silence at the end. So the arcs that lead on to another word are
    kept apart from those that lead to the end.
    """

    def __init__(self, model: Model, graph: WordGraph) -> None:
        self.model = model
        self.graph = graph
        self.silence = model.topology.silence
        self.network = Network()

        self.successors: dict[int, list[WordArc]] = defaultdict(list)
        self.predecessors: dict[int, list[int]] = defaultdict(list)
        for source, target, weight in graph.arcs:
            self.successors[source].append((target, weight))
            self.predecessors[target].append(source)
        self.null_nodes = self._sorted_null_nodes()

        self.end_weights = {END: 0.0}  # by null node: its `_weight_to_end`
        self.leads_to_word = {node for node, word in enumerate(graph.words) if word is not None}  # or has one itself
        for node in reversed(self.null_nodes):
            self.end_weights.setdefault(node, self._weight_to_end(node))
            if self._arcs_to_words(node):
                self.leads_to_word.add(node)

        self.junction_before: dict[int, int] = {}  # by node
        self.junction_after: dict[int, int] = {}  # by node that has a word
        self.continuations: list[tuple[int, list[WordArc]]] = []  # a junction, and the arcs from there to more words
        self.endings: list[tuple[int, float, float]] = []  # a junction, and the language and pause weights of ending

    def build(self) -> Network:
        opening_unit, between_unit, closing_unit = self.silence.units
        start = self._add_silence(0, self.silence.ends, opening_unit, START)
        self.junction_before[START] = start
        self.endings.append((start, self.end_weights[START], 0.0))
        self._add_word_ends(between_unit)
        self._add_null_nodes()
        self._link_continuations()
        self._add_words()
        end = self._link_endings()
        self._add_silence(end, self.silence.ends, closing_unit, END)
        return self.network

    def _add_word_ends(self, silence_unit: str) -> None:
        """Add the junction at which each word ends, and the silence after it.

        Words with the same successors and the same pause weights share both.
        """
        shared_junctions: dict[tuple, int] = {}
        for node, word in enumerate(self.graph.words):
            if word is None:
                continue
            pause = pause_weights(self.model, self.silence.between, word)
            future = (pause, *self.successors[node])
            if future not in shared_junctions:
                word_end = self.network.add_junction()
                shared_junctions[future] = word_end
                self.endings.append((word_end, self._weight_to_end(node), pause.made))
                arcs = self._arcs_to_words(node)
                if arcs:
                    after_silence = self._add_silence(word_end, self.silence.between, silence_unit, node)
                    self.continuations.append((after_silence, arcs))
            self.junction_after[node] = shared_junctions[future]

    def _add_null_nodes(self) -> None:
        """Add a junction for each null node that leads to a word."""
        for node in self.null_nodes:
            if node not in self.leads_to_word:
                continue
            if node != START:
                self.junction_before[node] = self.network.add_junction()
            self.continuations.append((self.junction_before[node], self._arcs_to_words(node)))

    def _link_continuations(self) -> None:
        """Make a link of each arc that leads to a word. A word whose only arc in has no weight needs no link."""
        for junction, arcs in self.continuations:
            for target, weight in arcs:
                is_word = target in self.junction_after
                if is_word and weight == 0 and len(self.predecessors[target]) == 1:
                    self.junction_before[target] = junction
                    continue
                if target not in self.junction_before:
                    self.junction_before[target] = self.network.add_junction()
                self.network.links.append(Link(junction, self.junction_before[target], language=weight))

    def _add_words(self) -> None:
        """Add an instance for each pronunciation of each word that some arc leads to."""
        for node, target in self.junction_after.items():
            if node not in self.junction_before:
                continue
            source = self.junction_before[node]
            word = str(self.graph.words[node])
            for spelling, variant, log_probability, pronunciation in self.model.variants(word):
                instance = Instance(source, target, spelling, word, node, variant, log_probability, pronunciation)
                self.network.instances.append(instance)

    def _link_endings(self) -> int:
        """Link each junction at which the words may end to one new junction, and return that."""
        end = self.network.add_junction()
        for junction, language, pause in self.endings:
            if language > -math.inf:
                self.network.links.append(Link(junction, end, language=language, pronunciation=pause))
        return end

    def _add_silence(self, source: int, presence: Presence, unit: str, node: int) -> int:
        """Add a silence after a junction, with a link around it if it is optional. Return the junction after it."""
        if presence == "none":
            return source
        target = self.network.add_junction()
        pause = pause_weights(self.model, presence, self.graph.words[node])
        log_probability = pause.log_probability + pause.odds
        silence = Instance(source, target, self.model.alone(unit), None, node, 0, log_probability, pause.made)
        self.network.instances.append(silence)
        if presence == "optional":
            self.network.links.append(Link(source, target, pause.log_probability, pronunciation=pause.skipped))
        return target

    def _arcs_to_words(self, node: int) -> list[WordArc]:
        return [(target, weight) for target, weight in self.successors[node] if target in self.leads_to_word]

    def _weight_to_end(self, node: int) -> float:
        """The weight of the best path from a node to END that passes no further word, or -inf."""
        weights = [weight + self.end_weights.get(target, -math.inf) for target, weight in self.successors[node]]
        return max(weights, default=-math.inf)

    def _sorted_null_nodes(self) -> list[int]:
        """The null nodes in topological order, by a depth-first search against the arcs."""
        words = self.graph.words
        ordered: dict[int, None] = {}
        stack = [(node, False) for node in reversed(range(len(words))) if words[node] is None]
        while stack:
            node, predecessors_done = stack.pop()
            if predecessors_done:
                ordered[node] = None
            elif node not in ordered:
                stack.append((node, True))
                stack += [(source, False) for source in self.predecessors[node] if words[source] is None]
        return list(ordered)
