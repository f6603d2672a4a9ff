"""A small corpus of made-up speech whose context effects, pronunciations and pauses are known."""

import re
from functools import cache

import numpy as np

from dbnasr.data.datadir import read_data_dir
from dbnasr.data.words.lexicon import Lexicon
from dbnasr.features.store.importing import Matrix, store_imported
from dbnasr.model.topology import load_topology
from dbnasr.training.train import train
from tests.oracle.bridge import Case, chain, function, gaussian

LEXICON = {"ab": [("a", "b")], "b": [("b",), ("c", "a")], "c": [("c",)], "dad": [("d", "a", "d")], "cd": [("c", "d")]}
FIRST_VARIANT = 0.8  # the probability of `b` as b
PAUSES = {"ab": 0.7}  # the probability of a pause after a word
USUAL_PAUSE = 0.15
SOUNDS = {"sil": [(0, 0, 0)] * 2, "a": [(6, 0, 0), (6, 6, 0)], "b": [(0, 6, 0), (0, 6, 6)]}
SOUNDS |= {"c": [(0, 0, 6), (6, 0, 6)], "d": [(-6, 0, 0), (-6, -6, 0)]}
TRIPHONES = {"q": chain("phone", 2), "t": function("tree", "q", leaves=14), "x": gaussian("x", "t")}


def is_coloured(phone, state, left, right, ends_word):
    """The three context effects, each of which raises the last column."""
    effects = {("a", 0): left in ("b", "d"), ("c", 1): right == "a", ("d", 1): ends_word}
    return effects.get((phone, state), False)


@cache
def speech(count=150, seed=0, speakers=0, noise=1):
    """Sentences of three words. `x` shows the state and its context, `y` the state, and `e` is noise that shifts `x`.

    Each of the `speakers` adds a bias to `x`.
    """
    random, sentences, utterances = np.random.default_rng(seed), [], []
    biases = random.normal(0, 0.8, (speakers, 4)) if speakers else np.zeros((1, 4))
    for index in range(count):
        sentences.append(words := tuple(map(str, random.choice(list(LEXICON), 3))))
        phones = [("sil", True)]
        for at, word in enumerate(words):
            own = LEXICON[word][-(random.random() > FIRST_VARIANT)]
            phones += [(phone, place == len(own) - 1) for place, phone in enumerate(own)]
            phones += [("sil", True)] * (at == 2 or random.random() < PAUSES.get(word, USUAL_PAUSE))
        names = ["sil", *(phone for phone, _ in phones), "sil"]
        means = [
            (*SOUNDS[phone][state], 3 * is_coloured(phone, state, names[at], names[at + 2], ends_word))
            for at, (phone, ends_word) in enumerate(phones)
            for state in (0, 1)
        ]
        means = np.repeat(means, random.integers(3, 7, len(means)), axis=0)
        energy = random.normal(size=(len(means), 1))
        x = random.normal(means, noise) + energy * [0.5, 0, 0, 0] + biases[index % len(biases)]
        utterances.append({"x": x, "y": random.normal(means[:, :3]), "e": energy})
    case = Case({}, sentences, utterances)
    if speakers:
        case.features.speakers = {name: str(at % speakers) for at, name in enumerate(case.features.utterances)}
    return case


def fit(variables, data=None, adapt=False, keys=None, lexicon=None, iterations=8, **options):
    """`keys` are further top-level keys of the topology."""
    data, training = data or speech(), {"iterations": iterations, "adapt": adapt}
    topology = load_topology({"silence": {"states": 2}, "training": training, "variables": variables} | (keys or {}))
    return train(topology, data.features, data.transcripts, lexicon or Lexicon(LEXICON), **options)


@cache
def triphones():
    return fit(TRIPHONES)


def write_data(folder, data, sentences=None, **streams):
    """A data directory with a lexicon. Each stream is a function of an utterance's streams."""
    folder.mkdir(exist_ok=True)
    names = data.features.utterances
    lines = zip(names, sentences or data.sentences, strict=True)
    (folder / "text").write_text("".join(f"{name} {' '.join(words)}\n" for name, words in lines))
    entries = (f"{word} {' '.join(phones)}\n" for word, variants in LEXICON.items() for phones in variants)
    (folder / "lexicon.txt").write_text("".join(entries))
    for stream, columns in streams.items():
        matrices = {name: Matrix(columns(own), 0.01, "USER") for name, own in zip(names, data.utterances, strict=True)}
        store_imported(read_data_dir(folder), stream, matrices.__getitem__)
    return folder


def widened(width, seed=0):
    """The stream `x`, and then columns of noise."""
    random = np.random.default_rng(seed)
    return lambda own: np.hstack([own["x"], random.normal(size=(len(own["x"]), width - 4))])


def error_rate(cli, model, data, *flags):
    """In per cent. The hypotheses are left beside the model, as hyp.txt."""
    cli("decode", model, data, "-o", model.with_name("hyp.txt"), "--lm-weight", 1, *flags)
    return float(re.match(r"WER ([\d.]+)%", cli("score", data, model.with_name("hyp.txt")).stdout)[1])
