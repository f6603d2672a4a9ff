"""Made-up speech whose words have known times: each state is a point, and each frame that point with some noise."""

from functools import cache

import numpy as np

import dbnasr

PHONES = "abcdefgh"
_RANDOM = np.random.default_rng(0)
MEANS = dict(zip([*PHONES, "sil"], _RANDOM.normal(0, 2.5, (9, 2, 6)), strict=True))
MEANS["sil"][:] = 0
LEXICON = {"".join(own): " ".join(own) for own in _RANDOM.choice(list(PHONES), (60, 4))}

STATE = {"type": "chain", "unit": "phone", "states": 2}
SOUND = {"type": "gaussian", "stream": "x", "parents": ["state"]}
TOPOLOGIES = {
    "monophones": {"variables": {"state": STATE, "x": SOUND}},
    "triphones": {
        "variables": {
            "state": STATE,
            "tied": {"type": "tree", "of": "state", "leaves": 40},
            "age": {"type": "counter", "of": "state", "values": 2},
            "x": SOUND | {"parents": ["tied"]},
        }
    },
}


def sentence(count, seed):
    return np.random.default_rng(seed).choice(list(LEXICON), count).tolist()


def say(words, seed=0):
    """The frames, and [words, 2] where each word starts and ends. A word's letters are its phones."""
    random, means, spans = np.random.default_rng(seed), [np.zeros(6)] * 12, []
    for word in words:
        start = len(means)
        for before, phone in zip("a" + word, word, strict=False):
            for state, mean in enumerate(MEANS[phone]):
                means += [mean + 0.8 * (state == 0 and before in "efgh")] * random.integers(3, 7)
        spans.append((start, len(means)))
        means += [np.zeros(6)] * random.choice([0, 0, 15])
    return random.normal([*means, *[np.zeros(6)] * 12], 0.6), np.array(spans)


def corpus(count=40):
    words = [sentence(1 + seed % 4, seed) for seed in range(count)]
    return [say(own, seed)[0] for seed, own in enumerate(words)], words


@cache
def trained(name="monophones"):
    """Its lexicon also has the word `zz`, whose phone is never heard."""
    frames, words = corpus()
    data = dbnasr.Data({"x": frames}, transcripts=words)
    return dbnasr.train(TOPOLOGIES[name], data, lexicon=LEXICON | {"zz": "z z"}, jobs=1)
