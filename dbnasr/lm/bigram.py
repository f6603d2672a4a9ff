"""A back-off bigram as a word graph."""

import logging
import math
from collections.abc import Collection, Iterator, Mapping

from dbnasr.lm.ngram import ABSENT, BOS, EMPTY_HISTORY, EOS, MARKERS, Ngram
from dbnasr.lm.word_graph import END, START, WordGraph

log = logging.getLogger(__name__)


def bigram_graph(model: Ngram, vocabulary: Collection[str]) -> WordGraph:
    """A node for each word and an arc for each listed pair. All other pairs go through one null back-off node.

    Words that the model lacks share the probability of its unknown word, if it has one. A vocabulary that has the
    sentence's ends as words, as HTK's dictionaries do for silence, gets them as words.
    """
    if model.order > 2:
        advice = "A model estimated as a bigram usually does better."
        message = "%s is a %d-gram model; only its unigrams and bigrams are used. %s"
        log.warning(message, model.path or "The language model", model.order, advice)
    words = list(dict.fromkeys(vocabulary))
    matched_numbers, _ = model.match(words)
    graph = WordGraph()
    entrances, exits = _add_words(graph, model, dict(zip(words, matched_numbers.tolist(), strict=True)))
    backoff_node = graph.add_node()
    for source, target, score in _bigram_arcs(model, entrances, exits, backoff_node):
        if score > -math.inf:
            graph.add_arc(source, target, score)
    return graph


def _add_words(graph: WordGraph, model: Ngram, numbers: Mapping[str, int]) -> tuple[dict[int, int], dict[int, int]]:
    """Add the words, whose `numbers` are the model's. Return, by number, the nodes where each begins and ends."""
    unknown = model.unknown
    entrances = {}
    for word, number in numbers.items():
        if number not in (ABSENT, unknown):
            entrances[number] = graph.add_node(word)
    exits = dict(entrances)

    sentence_start = model.numbers.get(BOS, ABSENT)
    exits[sentence_start] = START
    entrances[model.end] = END
    marker_words = {MARKERS[word]: word for word in MARKERS if word in numbers}
    if BOS in marker_words:
        exits[sentence_start] = graph.add_node(marker_words[BOS])
        graph.add_arc(START, exits[sentence_start])
    if EOS in marker_words:
        entrances[model.end] = graph.add_node(marker_words[EOS])
        graph.add_arc(entrances[model.end], END)

    unlisted = [word for word, number in numbers.items() if number == unknown]
    if unlisted and unknown != ABSENT:
        entrances[unknown] = graph.add_node()
        exits[unknown] = graph.add_node()
        for word in unlisted:
            node = graph.add_node(word)
            graph.add_arc(entrances[unknown], node, -math.log(len(unlisted)))
            graph.add_arc(node, exits[unknown])
    return entrances, exits


def _bigram_arcs(
    model: Ngram, entrances: Mapping[int, int], exits: Mapping[int, int], backoff_node: int
) -> Iterator[tuple[int, int, float]]:
    """The back-off weights, the unigrams and the listed bigrams, as arcs."""
    automaton = model.automaton
    states = {word: EMPTY_HISTORY if word == ABSENT else automaton.targets[word] for word in exits}
    for word, node in exits.items():
        yield node, backoff_node, float(automaton.backoffs[states[word]])
    for word, node in entrances.items():
        # A model that has no sentence end lets a sentence stop anywhere.
        yield backoff_node, node, 0.0 if word == ABSENT else float(automaton.scores[word])
    for history, state in sorted(states.items()):
        if state == EMPTY_HISTORY:
            continue
        arcs = slice(automaton.arc_bounds[state], automaton.arc_bounds[state + 1])
        for word, score in zip(automaton.words[arcs].tolist(), automaton.scores[arcs].tolist(), strict=True):
            if word in entrances:
                yield exits[history], entrances[word], score
