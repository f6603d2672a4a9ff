"""From a word graph to a network: pronunciations are chosen, and silence is put in."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from dbnasr.graph.words import END, START, WordGraph
from dbnasr.model.model import Model, Spelling
from dbnasr.model.topology import Presence

HALF = math.log(0.5)


class Instance(NamedTuple):
    """A word or a silence between two junctions. `stretches.Labels` explains the weights."""

    source: int
    target: int
    spelling: Spelling
    word: str | None  # None for silence
    node: int  # of the word graph: the word's; for a silence START, END, or a word that it follows
    variant: int = 0  # the number of its pronunciation
    log_probability: float = 0.0
    pronunciation: float = 0.0


class Link(NamedTuple):
    """A way between two junctions that takes no frame."""

    source: int
    target: int
    log_probability: float = 0.0
    language: float = 0.0
    pronunciation: float = 0.0


@dataclass
class Network:
    """Paths lead from the first junction to the last. Each link leads to a later junction."""

    junctions: int = 1
    instances: list[Instance] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)

    def add_junction(self) -> int:
        self.junctions += 1
        return self.junctions - 1


class Pause(NamedTuple):
    """The weights of the choice between a silence and none."""

    log_probability: float = 0.0  # either way
    made: float = 0.0  # `Labels.pronunciation` of a silence, or of the utterance's end
    skipped: float = 0.0
    odds: float = 0.0  # what a silence adds to `log_probability`


def pause_weights(model: Model, presence: Presence, word: str | None = None) -> Pause:
    """An optional silence has probability ½, unless it follows a word and training or HTK has counted the pauses."""
    if presence != "optional":
        return Pause()
    if word is not None and (tee := model.provenance.tee):
        return Pause(math.log(tee), odds=math.log(1 / tee - 1))
    learnt = None if word is None else model.usage.pause_after(word)
    return Pause(HALF) if learnt is None else Pause(0.0, math.log(learnt), math.log1p(-learnt))


def build_network(model: Model, graph: WordGraph) -> Network:
    network, silence = Network(), model.topology.silence
    opening, between, closing = silence.units
    successors, predecessors = defaultdict(list), defaultdict(list)
    for source, target, weight in graph.arcs:
        successors[source].append((target, weight))
        predecessors[target].append(source)
    empty = _in_order([node for node, word in enumerate(graph.words) if word is None], graph, predecessors)

    # Silence before a word may differ from silence before the end, so the way to the end is kept apart.
    ending, goes_on = {END: 0.0}, {node for node, word in enumerate(graph.words) if word is not None}

    def way_to_end(node: int) -> float:
        return max((weight + ending.get(target, -math.inf) for target, weight in successors[node]), default=-math.inf)

    for node in reversed(empty):
        ending.setdefault(node, way_to_end(node))
        if any(target in goes_on for target, _ in successors[node]):
            goes_on.add(node)

    def pause(source: int, presence: Presence, unit: str, node: int) -> int:
        if presence == "none":
            return source
        target, (even, made, skipped, odds) = network.add_junction(), pause_weights(model, presence, graph.words[node])
        network.instances.append(Instance(source, target, model.alone(unit), None, node, 0, even + odds, made))
        if presence == "optional":
            network.links.append(Link(source, target, even, 0.0, skipped))
        return target

    before = {START: pause(0, silence.ends, opening, START)}
    endings = [(before[START], ending[START], 0.0)]
    after: dict[int, int] = {}
    onward: list[tuple[int, list[tuple[int, float]]]] = []
    shared: dict[object, int] = {}  # Words with the same future share the silence after them.
    for node, word in enumerate(graph.words):
        if word is None:
            continue
        weights = pause_weights(model, silence.between, word)
        if (future := (weights, *successors[node])) not in shared:
            shared[future] = network.add_junction()
            endings.append((shared[future], way_to_end(node), weights.made))
            if arcs := [arc for arc in successors[node] if arc[0] in goes_on]:
                onward.append((pause(shared[future], silence.between, between, node), arcs))
        after[node] = shared[future]
    for node in empty:
        if node in goes_on:
            before[node] = before[START] if node == START else network.add_junction()
            onward.append((before[node], [arc for arc in successors[node] if arc[0] in goes_on]))
    for junction, arcs in onward:
        for target, weight in arcs:
            if target in after and weight == 0 and len(predecessors[target]) == 1:
                before[target] = junction
                continue
            if target not in before:
                before[target] = network.add_junction()
            network.links.append(Link(junction, before[target], language=weight))

    for node, junction in after.items():
        for way in model.variants(word := str(graph.words[node])) if node in before else ():
            network.instances.append(Instance(before[node], junction, way.spelling, word, node, *way[1:]))
    last = network.add_junction()
    network.links += [
        Link(junction, last, 0.0, weight, made) for junction, weight, made in endings if weight > -math.inf
    ]
    pause(last, silence.ends, closing, END)
    return network


def _in_order(nodes: Iterable[int], graph: WordGraph, predecessors: dict[int, list[int]]) -> list[int]:
    """The empty nodes, each after those that lead straight to it."""
    ordered: dict[int, None] = {}
    stack = [(node, False) for node in nodes][::-1]
    while stack:
        node, ready = stack.pop()
        if ready:
            ordered[node] = None
        elif node not in ordered:
            stack += [(node, True), *((source, False) for source in predecessors[node] if graph.words[source] is None)]
    return list(ordered)
