"""Grammars as HTK's users have them: HParse's notation, or a network in Standard Lattice Format (SLF)."""

import graphlib
import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

from dbnasr.io.slf import SlfLattice, parse_slf
from dbnasr.lm.hparse import parse_hparse
from dbnasr.lm.ngram import BOS, EOS, MARKERS
from dbnasr.lm.word_graph import END, START, WordGraph
from dbnasr.support.errors import UserError, some, suggest
from dbnasr.support.text import read_text

MAX_BYTES = 64 << 20

# After comments, SLF begins with a field such as VERSION=1.0, and HParse with a `$` or a bracket.
_SLF_START = re.compile(r"(?:\s|#.*+)*+[A-Za-z]+=")
_ARPA_HEADER = re.compile(r"^[ \t]*\\data\\[ \t]*$", re.MULTILINE)
_SENTENCE_MARKERS = {word for word, marker in MARKERS.items() if marker in (BOS, EOS)}
_NULL_WORDS = {"!NULL", "!SENT_START", "!SENT_END", *_SENTENCE_MARKERS}


def read_grammar(path: Path | str, vocabulary_for: Callable[[list[str]], Collection[str]]) -> WordGraph:
    """The word graph of either kind of file. Sentence markers that the vocabulary lacks become null nodes.

    The vocabulary may depend on the grammar's words, since a model of letters spells any.
    """
    graph, first_lines = _parse(read_text(path, MAX_BYTES), path)
    vocabulary = vocabulary_for([word for word in first_lines if word not in _NULL_WORDS])
    _check_words(first_lines, vocabulary, path)
    null_words = _NULL_WORDS - set(vocabulary)
    graph.words = [None if word in null_words else word for word in graph.words]
    graph = _trimmed(_without_null_cycles(graph, path))
    if not any(graph.words):
        raise UserError("no path with a word leads from the grammar's start to its end", "Connect them.", path)
    return graph


def _parse(text: str, path: Path | str) -> tuple[WordGraph, dict[str, int]]:
    """The graph, and the line on which each word first occurs."""
    if _ARPA_HEADER.search(text):
        raise UserError("is an ARPA language model, not a grammar", "Give it with --lm.", path)
    if not _SLF_START.match(text):
        return parse_hparse(text, path)
    network, first_lines = parse_slf(text, path)
    graph = WordGraph()
    first, last = _add_network(graph, network)
    graph.add_arc(START, first)
    graph.add_arc(last, END)
    return graph, first_lines


def _add_network(graph: WordGraph, network: SlfLattice) -> tuple[int, int]:
    """Add a copy of an SLF network, weighted by its `l=` fields alone. Return the copy's first and last node."""
    entrances = []  # by SLF node: the graph's node that its links enter
    exits = []
    for number in range(network.node_count):
        content = network.nodes.get(number)
        if isinstance(content, SlfLattice):
            first, last = _add_network(graph, content)
        else:
            first = last = graph.add_node(content)
        entrances.append(first)
        exits.append(last)

    for link in network.links:
        if link.language == -math.inf:
            continue
        target = entrances[link.target]
        if link.word is not None:
            word_node = graph.add_node(link.word)
            graph.add_arc(word_node, target)
            target = word_node
        graph.add_arc(exits[link.source], target, link.language)
    return entrances[network.start], exits[network.end]


def _check_words(first_lines: Mapping[str, int], vocabulary: Collection[str], path: Path | str) -> None:
    allowed = _NULL_WORDS.union(vocabulary)
    missing = [word for word in first_lines if word not in allowed]
    if not missing:
        return
    first, *others = missing
    problem = f"the lexicon does not have '{first}'"
    if others:
        listed = some(f"{word} on line {first_lines[word]}" for word in others)
        problem += f" (nor {listed})"
    remedy = f"Add it to the lexicon, or take it out of the grammar. {suggest(first, vocabulary)}"
    raise UserError(problem, remedy, path, first_lines[first])


def _without_null_cycles(graph: WordGraph, path: Path | str) -> WordGraph:
    """Merge the null nodes that reach each other, as those of `{ [ a ] }` do."""
    is_null = [word is None for word in graph.words]
    null_links = [(source, target) for source, target, _ in graph.arcs if is_null[source] and is_null[target]]
    if not _has_cycle(null_links):
        return graph
    merged = _component_representatives(null_links, len(graph.words))
    arcs = []
    for source, target, score in graph.arcs:
        if merged[source] != merged[target] or not is_null[source]:
            arcs.append((merged[source], merged[target], score))
        elif score != 0:
            problem = "a cycle of empty nodes carries probabilities"
            raise UserError(problem, "Put a word in the cycle, or take the l= fields off its links.", path)
    return WordGraph(graph.words, arcs)


def _has_cycle(links: Iterable[tuple[int, int]]) -> bool:
    try:
        graphlib.TopologicalSorter(_successors(links)).prepare()
    except graphlib.CycleError:
        return True
    return False


def _component_representatives(links: list[tuple[int, int]], node_count: int) -> list[int]:
    """For each node, the first node of its strongly connected component."""
    from scipy.sparse import coo_matrix, csgraph

    sources, targets = zip(*links, strict=True)
    adjacency = coo_matrix(([True] * len(links), (sources, targets)), shape=(node_count, node_count))
    _, components = csgraph.connected_components(adjacency, connection="strong")
    first_nodes: dict[int, int] = {}
    return [first_nodes.setdefault(component, node) for node, component in enumerate(components.tolist())]


def _trimmed(graph: WordGraph) -> WordGraph:
    """Only what lies on a path from START to END, and the best of each set of parallel arcs."""
    accessible = _reachable(START, ((source, target) for source, target, _ in graph.arcs))
    coaccessible = _reachable(END, ((target, source) for source, target, _ in graph.arcs))
    useful = accessible & coaccessible
    kept_nodes = sorted(useful | {START, END})
    new_numbers = {node: number for number, node in enumerate(kept_nodes)}
    best_scores: dict[tuple[int, int], float] = {}
    for source, target, score in graph.arcs:
        if source in useful and target in useful:
            link = (new_numbers[source], new_numbers[target])
            best_scores[link] = max(score, best_scores.get(link, score))
    words = [graph.words[node] for node in kept_nodes]
    arcs = [(source, target, score) for (source, target), score in best_scores.items()]
    return WordGraph(words, arcs)


def _reachable(origin: int, links: Iterable[tuple[int, int]]) -> set[int]:
    successors = _successors(links)
    reached = {origin}
    pending = [origin]
    while pending:
        new_nodes = set(successors[pending.pop()]) - reached
        reached |= new_nodes
        pending += new_nodes
    return reached


def _successors(links: Iterable[tuple[int, int]]) -> defaultdict[int, list[int]]:
    successors = defaultdict(list)
    for source, target in links:
        successors[source].append(target)
    return successors
