"""A back-off bigram as a word graph."""

import logging
import math
from collections.abc import Collection

from dbnasr.lm.ngram import BOS, EOS, MARKERS, Ngram
from dbnasr.lm.word_graph import END, START, WordGraph

log = logging.getLogger(__name__)


def bigram_graph(model: Ngram, vocabulary: Collection[str]) -> WordGraph:
    """A node for each word and an arc for each listed pair. All other pairs go through one empty back-off node.

    Words that the model lacks share the probability of its unknown word, if it has one. A vocabulary that has the
    sentence's ends as words, as HTK's dictionaries do for silence, gets them as words.
    """
    if model.order > 2:
        advice = "A model estimated as a bigram usually does better."
        message = "%s is a %d-gram model; only its unigrams and bigrams are used. %s"
        log.warning(message, model.path or "The language model", model.order, advice)
    words = list(dict.fromkeys(vocabulary))
    numbers = dict(zip(words, model.match(words)[0].tolist(), strict=True))
    unknown, first = model.unknown, model.numbers.get(BOS, -1)
    graph = WordGraph()
    # By the number of a word, the node where it begins and the one where it ends. A marker that the model lacks is -1.
    entries = {number: graph.add_node(word) for word, number in numbers.items() if number not in (-1, unknown)}
    exits = entries | {first: START}
    entries[model.end] = END
    ends = {MARKERS[word]: word for word in MARKERS if word in numbers}
    if BOS in ends:
        exits[first] = graph.add_node(ends[BOS])
        graph.add_arc(START, exits[first])
    if EOS in ends:
        entries[model.end] = graph.add_node(ends[EOS])
        graph.add_arc(entries[model.end], END)
    if unlisted := [word for word, number in numbers.items() if number == unknown >= 0]:
        entries[unknown], exits[unknown] = graph.add_node(), graph.add_node()
        for node in map(graph.add_node, unlisted):
            graph.add_arc(entries[unknown], node, -math.log(len(unlisted)))
            graph.add_arc(node, exits[unknown])

    automaton, backoff = model.automaton, graph.add_node()
    states = {word: automaton.targets[word] if word >= 0 else 0 for word in exits}
    arcs = [(node, backoff, float(automaton.backoffs[states[word]])) for word, node in exits.items()]
    # A model that has no sentence end lets a sentence stop anywhere.
    arcs += [(backoff, node, float(automaton.scores[word]) if word >= 0 else 0.0) for word, node in entries.items()]
    for history in sorted(word for word in exits if states[word]):
        listed = slice(*automaton.arc_bounds[states[history] : states[history] + 2])
        pairs = zip(automaton.words[listed].tolist(), automaton.scores[listed].tolist(), strict=True)
        arcs += [(exits[history], entries[word], score) for word, score in pairs if word in entries]
    graph.arcs += [arc for arc in arcs if arc[2] > -math.inf]
    return graph
