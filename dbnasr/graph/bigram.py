"""Back-off bigrams: their estimation from transcripts, and their word graph."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from dbnasr.graph.ngram import BOS, EOS, MARKERS, Ngram, unmarked
from dbnasr.graph.words import END, START, WordGraph
from dbnasr.support.errors import UserError, some

log = logging.getLogger(__name__)

DISCOUNT = 0.75  # On held-out AN4 speakers it beats discounts estimated from the counts.


@dataclass
class Bigram:
    """Natural logs. p(w | h) is `pairs[h, w]` where that is listed, else `backoffs[h] + unigrams[w]`."""

    unigrams: dict[str, float] = field(default_factory=dict)
    backoffs: dict[str, float] = field(default_factory=dict)
    pairs: dict[tuple[str, str], float] = field(default_factory=dict)

    def log_probability(self, history: str, word: str) -> float:
        return self.pairs.get((history, word), self.backoffs.get(history, 0.0) + self.unigrams[word])

    def perplexity(self, sentences: Iterable[Sequence[str]]) -> float:
        """Over all words and sentence ends. The model must know every word."""
        scores = [self.log_probability(*pair) for sentence in sentences for pair in _pairs(sentence)]
        return math.exp(-sum(scores) / len(scores))


def estimate_bigram(
    sentences: Iterable[Sequence[str]], vocabulary: Collection[str] = (), path: Path | str | None = None
) -> Bigram:
    """Interpolated Kneser-Ney over the words of the sentences and of `vocabulary`.

    p(w | h) = (c(h, w) - D) / c(h) + b(h) p(w), where b(h) is the mass that the discount D frees. p(w) has
    the same form, counting the histories that w follows, and falls back to a uniform share of the vocabulary.
    `path` is for messages.
    """
    counts = Counter(pair for sentence in sentences for pair in _pairs(sentence))
    histories = Counter(word for _, word in counts)
    if len(histories) < 2:
        raise UserError("there are no words to estimate a language model from", "Write each line as: id words...", path)
    if vocabulary and (strange := sorted(histories.keys() - {EOS, *vocabulary})):
        message = "%s: %d word(s) are not in the lexicon, so a decoder cannot use them: %s"
        log.warning(message, path or "The transcripts", len(strange), some(strange))
    words = sorted({*histories, *unmarked(vocabulary)})
    kept, freed = _discounted(histories)
    unigrams = {word: kept.get(word, 0.0) + freed / len(words) for word in words}

    model = Bigram({BOS: -math.inf} | {word: math.log(probability) for word, probability in unigrams.items()})
    followers: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for (history, word), count in sorted(counts.items()):
        followers[history][word] = count
    for history, following in followers.items():
        kept, freed = _discounted(following)
        model.backoffs[history] = math.log(freed)
        model.pairs |= {(history, word): math.log(share + freed * unigrams[word]) for word, share in kept.items()}
    return model


def _pairs(sentence: Sequence[str]) -> Iterable[tuple[str, str]]:
    return pairwise([BOS, *unmarked(sentence), EOS])


def _discounted(counts: dict[str, int]) -> tuple[dict[str, float], float]:
    """Each word's discounted share of the counts, and the share that is left over."""
    total = sum(counts.values())
    return {word: (count - DISCOUNT) / total for word, count in counts.items()}, DISCOUNT * len(counts) / total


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
