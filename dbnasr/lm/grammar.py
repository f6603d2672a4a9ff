"""Grammars as HTK's users have them: HParse's notation, or a network in Standard Lattice Format (SLF)."""

import graphlib
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from dbnasr.io.slf import parse_slf
from dbnasr.lm.hparse import parse_hparse
from dbnasr.lm.ngram import BOS, EOS, MARKERS
from dbnasr.lm.word_graph import END, START, WordGraph
from dbnasr.support.errors import UserError, some, suggest
from dbnasr.support.text import read_text

MAX_BYTES = 64 << 20
# After comments, SLF begins with a field such as VERSION=1.0, and HParse with a `$` or a bracket.
_SLF = re.compile(r"(?:\s|#.*+)*+[A-Za-z]+=")
_EMPTY = {"!NULL", "!SENT_START", "!SENT_END"} | {word for word, marker in MARKERS.items() if marker in (BOS, EOS)}


def read_grammar(path: Path | str, vocabulary_for: Callable[[list[str]], Collection[str]]) -> WordGraph:
    """The word graph of either kind of file. Sentence markers that the vocabulary lacks become empty nodes.

    The vocabulary may depend on the grammar's words, since a model of letters spells any.
    """
    text = read_text(path, MAX_BYTES)
    if re.search(r"^[ \t]*\\data\\[ \t]*$", text, re.MULTILINE):
        raise UserError("is an ARPA language model, not a grammar", "Give it with --lm.", path)
    graph, lines = (parse_slf if _SLF.match(text) else parse_hparse)(text, path)
    known = set(vocabulary := vocabulary_for([word for word in lines if word not in _EMPTY]))
    empty = _EMPTY - known
    graph.words = [None if word in empty else word for word in graph.words]
    if missing := [word for word in lines if word not in known and word not in empty]:
        others = f" (nor {some(f'{word} on line {lines[word]}' for word in missing[1:])})" if missing[1:] else ""
        remedy = f"Add it to the lexicon, or take it out of the grammar. {suggest(missing[0], vocabulary)}"
        raise UserError(f"the lexicon does not have '{missing[0]}'{others}", remedy, path, lines[missing[0]])
    graph = _trimmed(_without_empty_cycles(graph, path))
    if not any(graph.words):
        raise UserError("no path with a word leads from the grammar's start to its end", "Connect them.", path)
    return graph


def _without_empty_cycles(graph: WordGraph, path: Path | str) -> WordGraph:
    """Merge the empty nodes that reach each other, as those of `{ [ a ] }` do."""
    links = [arc[:2] for arc in graph.arcs if graph.words[arc[0]] is None and graph.words[arc[1]] is None]
    try:
        graphlib.TopologicalSorter(_successors(links)).prepare()
        return graph
    except graphlib.CycleError:
        from scipy.sparse import coo_matrix, csgraph

    matrix = coo_matrix(([True] * len(links), tuple(zip(*links, strict=True))), shape=(len(graph.words),) * 2)
    first: dict[int, int] = {}
    components = csgraph.connected_components(matrix, connection="strong")[1].tolist()
    merged = [first.setdefault(component, node) for node, component in enumerate(components)]
    arcs = []
    for source, target, score in graph.arcs:
        if merged[source] != merged[target] or graph.words[source] is not None:
            arcs.append((merged[source], merged[target], score))
        elif score != 0:
            problem = "a cycle of empty nodes carries probabilities"
            raise UserError(problem, "Put a word in the cycle, or take the l= fields off its links.", path)
    return WordGraph(graph.words, arcs)


def _trimmed(graph: WordGraph) -> WordGraph:
    """Only what lies on a path from START to END, and the best of each set of parallel arcs."""
    useful = _reached(START, (arc[:2] for arc in graph.arcs)) & _reached(END, (arc[1::-1] for arc in graph.arcs))
    numbers = {node: number for number, node in enumerate(sorted(useful | {START, END}))}
    best: dict[tuple[int, int], float] = {}
    for source, target, score in graph.arcs:
        if source in useful and target in useful:
            link = numbers[source], numbers[target]
            best[link] = max(score, best.get(link, score))
    return WordGraph([graph.words[node] for node in numbers], [(*link, score) for link, score in best.items()])


def _reached(origin: int, links: Iterable[tuple[int, int]]) -> set[int]:
    successors, reached, pending = _successors(links), {origin}, [origin]
    while pending:
        fresh = set(successors[pending.pop()]) - reached
        reached |= fresh
        pending += fresh
    return reached


def _successors(links: Iterable[tuple[int, int]]) -> defaultdict[int, list[int]]:
    successors = defaultdict(list)
    for source, target in links:
        successors[source].append(target)
    return successors
