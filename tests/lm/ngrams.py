"""Tiny n-gram models as dictionaries, with back-off computed by its definition."""

import itertools
import math

import numpy as np

from dbnasr.lm.arpa import read_arpa
from dbnasr.lm.estimation import train_lm
from dbnasr.lm.ngram import Section, build_ngram


def estimated(folder, sentences, *arguments, **options):
    """What `train_lm` estimates, read back from its file."""
    train_lm(sentences, folder / "estimated.arpa", *arguments, **options)
    return read_arpa(folder / "estimated.arpa")


def ngram(scores, backoffs):
    """The model of two dictionaries from tuples of words to natural logs."""
    vocabulary = [key[0] for key in scores if len(key) == 1]
    sections = []
    for order in range(1, max(map(len, scores)) + 1):
        keys = [key for key in scores if len(key) == order]
        words = np.array([[vocabulary.index(word) for word in key] for key in keys], np.int32).reshape(-1, order)
        logs = np.array([(scores[key], backoffs.get(key, 0.0)) for key in keys]).reshape(-1, 2)
        sections.append(Section(words, *logs.T))
    return build_ngram(vocabulary, sections)


def random_tables(random, words, order, density=0.4):
    """Scores and back-off weights of a pruned model: an n-gram's prefix and suffix may both be absent."""
    scores = {(word,): -random.uniform(0.1, 3) for word in ["<s>", "</s>", *words]} | {("<s>",): -math.inf}
    for length in range(2, order + 1):
        for key in itertools.product(["<s>", *words], *[words] * (length - 2), [*words, "</s>"]):
            if random.random() < density or set(key) == {words[0]}:
                scores[key] = -random.uniform(0.1, 3)
    return scores, {key: random.uniform(-2, 0.5) for key in scores if len(key) < order and random.random() < 0.6}


def backed_off(scores, backoffs, key):
    """log p(key[-1] | key[:-1])."""
    return scores[key] if key in scores else backoffs.get(key[:-1], 0.0) + backed_off(scores, backoffs, key[1:])


def sentence_score(scores, backoffs, words):
    marked = ("<s>", *words, "</s>")
    return sum(backed_off(scores, backoffs, marked[:end]) for end in range(2, len(marked) + 1))


def arpa_text(scores, backoffs, random=None):
    """With `random`, each section's lines are shuffled."""
    sections = [[key for key in scores if len(key) == order] for order in range(1, max(map(len, scores)) + 1)]
    lines = ["\\data\\", *(f"ngram {order}={len(keys)}" for order, keys in enumerate(sections, 1))]
    for order, keys in enumerate(sections, 1):
        lines += ["", f"\\{order}-grams:"]
        for key in random.sample(keys, len(keys)) if random else keys:
            weight = f"\t{backoffs[key] / math.log(10)}" if key in backoffs else ""
            lines.append(f"{scores[key] / math.log(10)}\t{' '.join(key)}{weight}")
    return "\n".join([*lines, "", "\\end\\", ""])
