"""Word lattices: the words that a search found likely in one utterance, with their times and their scores apart."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dbnasr.graph.words import END, START, WordGraph
from dbnasr.inference.lattices import extend, fewest_errors, sweep

NULL = -1  # in place of a word: a silence, or nothing


class Entry(NamedTuple):
    word: str
    variant: int = 0  # the number of its pronunciation


class Scales(NamedTuple):
    """The weights of the search that made a lattice, and how many columns its model observed, if that is known."""

    lm_weight: float
    word_penalty: float
    columns: float | None


@dataclass(frozen=True)
class Lattice:
    """Paths lead from the first node to the last. Links are sorted by target, and each leads to a later node."""

    frames: np.ndarray  # [nodes] the frames before each
    sources: np.ndarray  # [links]
    targets: np.ndarray
    words: np.ndarray  # [links] one of the entries, or NULL
    acoustic: np.ndarray  # [links] natural logs; this one has the transition probabilities too
    language: np.ndarray
    pronunciation: np.ndarray  # of pronunciations and pauses; the language-model weight scales it too
    entries: list[Entry]
    scales: Scales | None = None  # as its file gives them

    def scores(self, lm_weight: float, word_penalty: float) -> np.ndarray:
        """[links]"""
        return self.acoustic + lm_weight * (self.language + self.pronunciation) + word_penalty * (self.words != NULL)

    def best_path(self, scores: np.ndarray) -> list[int]:
        """Its links."""
        into, links, node = self._forward(scores)[1].tolist(), [], len(self.frames) - 1
        while into[node] >= 0:
            links.append(into[node])
            node = self.sources[into[node]]
        return links[::-1]

    def posteriors(self, scores: np.ndarray) -> np.ndarray:
        """[links]"""
        before, after = self._forward(scores, summed=True)[0], self._backward(scores, summed=True)[0]
        return np.exp(before[self.sources] + scores + after[self.targets] - before[-1])

    def thinned(self, scores: np.ndarray, kinds: np.ndarray) -> Self:
        """Only the best word link of each kind, with the best path through it."""
        (before, into), (after, out_of) = self._forward(scores), self._backward(scores)
        order = np.argsort(-(before[self.sources] + scores + after[self.targets]), kind="stable")
        kept = np.zeros(len(scores), bool)
        kept[order[np.unique(kinds[order], return_index=True)[1]]] = True
        kept &= self.words != NULL
        kept[into[-1]] = True
        extend(kept, self.sources, into)
        extend(backward := kept[::-1].copy(), self.targets[::-1].copy(), out_of)
        kept = backward[::-1]
        nodes, ends = np.unique([self.sources[kept], self.targets[kept]], return_inverse=True)
        links = {key: getattr(self, key)[kept] for key in ("words", "acoustic", "language", "pronunciation")}
        sources, targets = ends.reshape(2, -1)
        return replace(self, frames=self.frames[nodes], sources=sources, targets=targets, **links)

    def sentences(
        self, scores: np.ndarray, most: int, printed: Callable[[Entry], str]
    ) -> list[tuple[tuple[str, ...], float]]:
        """The N best, each with the score of its best path: A* search, with the exact score of the way on."""
        after, outputs = self._backward(scores)[0].tolist(), [printed(entry) for entry in self.entries] + [""]
        leaving: list[list[tuple[int, str, float]]] = [[] for _ in self.frames]
        for source, target, word, score in zip(
            *(own.tolist() for own in (self.sources, self.targets, self.words, scores)), strict=True
        ):
            leaving[source].append((target, outputs[word], score))
        pending: list[tuple[float, int, tuple[str, ...]]] = [(-after[0], 0, ())]
        seen, found = set(), list[tuple[tuple[str, ...], float]]()
        while pending and len(found) < most:
            cost, node, said = heapq.heappop(pending)
            if (node, said) in seen:
                continue
            seen.add((node, said))
            if node == len(self.frames) - 1:
                found.append((said, -cost))
            for target, output, score in leaving[node]:
                heapq.heappush(
                    pending, (cost + after[node] - score - after[target], target, said + (output,) * bool(output))
                )
        return found

    def oracle_errors(self, reference: Sequence[str], printed: Callable[[Entry], str]) -> int:
        """Those of the path that is nearest to the reference."""
        numbers = {"": NULL}
        words = [numbers.setdefault(printed(entry), len(numbers)) for entry in self.entries]
        wanted = np.array([numbers.setdefault(word, len(numbers)) for word in reference], np.int64)
        return int(
            fewest_errors(self.sources, self.targets, np.array([*words, NULL])[self.words], wanted, len(self.frames))
        )

    def word_graph(self, weighted: bool) -> tuple[WordGraph, np.ndarray]:
        """Its sentences, with its language scores if `weighted`; and [the graph's nodes, 2] the frames of each word.

        Links that differ only in their times become one word, by merging nodes that have the same future.
        """
        names = [entry.word for entry in self.entries] + [None]
        futures: list[dict[tuple[str | None, float, int], None]] = [{} for _ in self.frames]
        links = zip(*(own.tolist() for own in (self.sources, self.targets, self.words, self.language)), strict=True)
        graph, frames, times = WordGraph(), self.frames.tolist(), [[0, 0], [0, 0]]
        nodes: dict[frozenset, int] = {}
        merged, words = {len(frames) - 1: END}, dict[tuple[str, int], int]()

        def add(word: str | None) -> int:
            times.append([frames[-1], 0])
            return graph.add_node(word)

        def node_of(node: int) -> int:
            if node not in merged:
                ways = frozenset(futures[node])
                if len(ways) == 1 and (way := next(iter(ways)))[:2] == (None, 0):
                    nodes[ways] = way[2]
                elif ways not in nodes:
                    nodes[ways] = add(None)
                    graph.arcs += [(nodes[ways], target, score) for _, score, target in futures[node]]
                merged[node] = nodes[ways]
            return merged[node]

        for source, target, word, score in reversed(list(links)):
            following, name = node_of(target), names[word]
            if name is not None:
                if (name, following) not in words:
                    words[name, following] = add(name)
                    graph.add_arc(words[name, following], following)
                own = times[following := words[name, following]]
                own[:] = min(own[0], frames[source]), max(own[1], frames[target])
            futures[source][name, round(score, 4) * weighted, following] = None
        graph.add_arc(START, node_of(0))
        return graph, np.array(times)

    def _forward(self, scores: np.ndarray, summed: bool = False) -> tuple[np.ndarray, np.ndarray]:
        totals = np.append(0, np.full(len(self.frames) - 1, -np.inf))
        return totals, sweep(self.sources, self.targets, scores, totals, summed)

    def _backward(self, scores: np.ndarray, summed: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each node's best link is counted from the last."""
        totals = np.append(np.full(len(self.frames) - 1, -np.inf), 0)
        sources, targets, scores = (own[::-1].copy() for own in (self.targets, self.sources, scores))
        return totals, sweep(sources, targets, scores, totals, summed)
