"""Word lattices: the words that a search found likely in one utterance, with their times and their separate scores."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dbnasr.kernels.lattices import extend, fewest_errors, sweep
from dbnasr.lm.word_graph import END, START, WordGraph

NULL = -1  # in place of a word, on a link that has a silence or nothing
_SCORE_DECIMALS = 4  # to which language scores must agree for nodes to merge

Words = tuple[str, ...]


class Entry(NamedTuple):
    """A word with one of its pronunciations."""

    word: str
    variant: int = 0  # the number of its pronunciation


class Scales(NamedTuple):
    """The weights of the search that made a lattice."""

    lm_weight: float
    word_penalty: float
    columns: float | None  # how many feature columns its model observed, if that is known


@dataclass(frozen=True)
class Lattice:
    """A lattice as in HTK's SLF, with words on the links. Scores are natural logs.

    Paths lead from the first node to the last. Links are sorted by target, and each leads to a later node.
    """

    frames: np.ndarray  # [nodes] the node's time: how many frames lie before it
    sources: np.ndarray  # [links] a node
    targets: np.ndarray  # [links] a node
    words: np.ndarray  # [links] an index into `entries`, or NULL
    acoustic: np.ndarray  # [links] with the transition probabilities
    language: np.ndarray  # [links]
    pronunciation: np.ndarray  # [links] of pronunciations and pauses; the language-model weight scales it too
    entries: list[Entry]
    scales: Scales | None = None  # as its file gives them

    def scores(self, lm_weight: float, word_penalty: float) -> np.ndarray:
        """[links] the total score of each link. The other methods take these as `scores`."""
        is_word = self.words != NULL
        return self.acoustic + lm_weight * (self.language + self.pronunciation) + word_penalty * is_word

    def best_path(self, scores: np.ndarray) -> list[int]:
        """The links of the best path, in order."""
        _, best_links = self._forward(scores)
        best_link_into = best_links.tolist()
        links = []
        link = best_link_into[-1]
        while link >= 0:
            links.append(link)
            link = best_link_into[self.sources[link]]
        return links[::-1]

    def posteriors(self, scores: np.ndarray) -> np.ndarray:
        """[links] the posterior probability of each link, by forward-backward."""
        alpha, _ = self._forward(scores, summed=True)
        beta, _ = self._backward(scores, summed=True)
        return np.exp(alpha[self.sources] + scores + beta[self.targets] - alpha[-1])

    def thinned(self, scores: np.ndarray, groups: np.ndarray) -> Self:
        """Prune the lattice to the best word link of each of the `groups` [links], with the best path through it."""
        alpha, best_link_into = self._forward(scores)
        beta, best_link_out_of = self._backward(scores)
        best_through = alpha[self.sources] + scores + beta[self.targets]
        best_first = np.argsort(-best_through, kind="stable")
        _, first_of_group = np.unique(groups[best_first], return_index=True)

        kept = np.zeros(len(scores), bool)
        kept[best_first[first_of_group]] = True
        kept &= self.words != NULL
        kept[best_link_into[-1]] = True  # The best path stays even if it has no word.

        # Keep the best path from the start to each of those links, and from each to the end.
        extend(kept, self.sources, best_link_into)
        kept_reversed = kept[::-1].copy()
        extend(kept_reversed, self.targets[::-1].copy(), best_link_out_of)
        return self._with_links(kept_reversed[::-1])

    def sentences(self, scores: np.ndarray, count: int, printed: Callable[[Entry], str]) -> list[tuple[Words, float]]:
        """The N-best list: the `count` best distinct sentences, each with the score of its best path.

        This is an A* search whose heuristic is exact. `printed` gives a word's output symbol, which may be empty.
        """
        beta, _ = self._backward(scores)
        best_to_end = beta.tolist()
        outputs = [printed(entry) for entry in self.entries] + [""]  # The last answers to NULL.
        links_out_of: list[list[tuple[int, str, float]]] = [[] for _ in self.frames]
        for source, target, word, score in self._links(scores):
            links_out_of[source].append((target, outputs[word], score))

        last_node = len(self.frames) - 1
        queue: list[tuple[float, int, Words]] = [(-best_to_end[0], 0, ())]
        expanded = set()
        sentences: list[tuple[Words, float]] = []
        while queue and len(sentences) < count:
            cost, node, words = heapq.heappop(queue)
            if (node, words) in expanded:
                continue
            expanded.add((node, words))
            if node == last_node:
                sentences.append((words, -cost))
            for target, output, score in links_out_of[node]:
                next_cost = cost + best_to_end[node] - score - best_to_end[target]
                next_words = (*words, output) if output else words
                heapq.heappush(queue, (next_cost, target, next_words))
        return sentences

    def oracle_errors(self, reference: Sequence[str], printed: Callable[[Entry], str]) -> int:
        """The word errors of the path that is nearest to the reference."""
        numbers = {"": NULL}
        entry_numbers = [numbers.setdefault(printed(entry), len(numbers)) for entry in self.entries]
        link_numbers = np.array([*entry_numbers, NULL])[self.words]
        reference_numbers = np.array([numbers.setdefault(word, len(numbers)) for word in reference], np.int64)
        return int(fewest_errors(self.sources, self.targets, link_numbers, reference_numbers, len(self.frames)))

    def word_graph(self, weighted: bool) -> tuple[WordGraph, np.ndarray]:
        """The lattice's sentences as a word graph, with its language scores if `weighted`.

        Also returns [the graph's nodes, 2]: the earliest start and the latest end of each word, in frames.
        """
        names = [entry.word for entry in self.entries] + [None]  # The last answers to NULL.
        merger = _NodeMerger(self.frames.tolist())
        for source, target, word, score in reversed(self._links(self.language)):
            merger.add_link(source, target, names[word], round(score, _SCORE_DECIMALS) * weighted)
        merger.graph.add_arc(START, merger.graph_node(0))
        return merger.graph, np.array(merger.times)

    def _links(self, scores: np.ndarray) -> list[tuple[int, int, int, float]]:
        """The source, target, word and score of each link."""
        return list(
            zip(self.sources.tolist(), self.targets.tolist(), self.words.tolist(), scores.tolist(), strict=True)
        )

    def _with_links(self, kept: np.ndarray) -> Self:
        """The lattice of some links, given as bool [links], and of their nodes."""
        nodes, renumbered = np.unique([self.sources[kept], self.targets[kept]], return_inverse=True)
        sources, targets = renumbered.reshape(2, -1)
        return replace(
            self,
            frames=self.frames[nodes],
            sources=sources,
            targets=targets,
            words=self.words[kept],
            acoustic=self.acoustic[kept],
            language=self.language[kept],
            pronunciation=self.pronunciation[kept],
        )

    def _forward(self, scores: np.ndarray, summed: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """For each node: the score of the best path to it, or of all paths if `summed`; and the best link into it."""
        alpha = np.full(len(self.frames), -np.inf)
        alpha[0] = 0
        best_links = sweep(self.sources, self.targets, scores, alpha, summed)
        return alpha, best_links

    def _backward(self, scores: np.ndarray, summed: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """`_forward` on the reversed lattice. The best link out of each node is counted from the last link."""
        beta = np.full(len(self.frames), -np.inf)
        beta[-1] = 0
        best_links = sweep(self.targets[::-1].copy(), self.sources[::-1].copy(), scores[::-1].copy(), beta, summed)
        return beta, best_links


class _NodeMerger:
    """Builds a word graph from a lattice's links, which must be added from the last to the first.

    Lattice nodes that have the same future are merged, so links that differ only in their times become one word.
    """

    def __init__(self, frames: list[int]) -> None:
        self.frames = frames
        self.graph = WordGraph()
        self.times = [[0, 0], [0, 0]]  # by graph node: its earliest start and latest end
        # By lattice node: an ordered set of the ways on, each a word or None, a score, and a graph node.
        self.futures: list[dict[tuple[str | None, float, int], None]] = [{} for _ in frames]
        self.node_of_future: dict[frozenset, int] = {}
        self.node_of_word: dict[tuple[str, int], int] = {}  # by a word and the graph node that follows it
        self.node_of_lattice_node = {len(frames) - 1: END}

    def add_link(self, source: int, target: int, word: str | None, score: float) -> None:
        node = self.graph_node(target)
        if word is not None:
            node = self._word_node(word, following=node)
            start, end = self.times[node]
            self.times[node] = [min(start, self.frames[source]), max(end, self.frames[target])]
        self.futures[source][word, score, node] = None

    def graph_node(self, lattice_node: int) -> int:
        """The graph node that stands for a lattice node, all of whose outgoing links have been added."""
        if lattice_node not in self.node_of_lattice_node:
            self.node_of_lattice_node[lattice_node] = self._merged_node(lattice_node)
        return self.node_of_lattice_node[lattice_node]

    def _merged_node(self, lattice_node: int) -> int:
        ways_on = self.futures[lattice_node]
        if len(ways_on) == 1:
            word, score, target = next(iter(ways_on))
            if word is None and score == 0:  # A lone link with no word and no score needs no node.
                return target
        future = frozenset(ways_on)
        if future not in self.node_of_future:
            node = self._add_node(None)
            self.node_of_future[future] = node
            for _, score, target in ways_on:
                self.graph.add_arc(node, target, score)
        return self.node_of_future[future]

    def _word_node(self, word: str, following: int) -> int:
        if (word, following) not in self.node_of_word:
            node = self._add_node(word)
            self.node_of_word[word, following] = node
            self.graph.add_arc(node, following)
        return self.node_of_word[word, following]

    def _add_node(self, word: str | None) -> int:
        self.times.append([self.frames[-1], 0])  # an empty span, which the first link replaces
        return self.graph.add_node(word)
