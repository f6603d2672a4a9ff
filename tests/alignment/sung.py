"""Recordings whose letters are chords at known times, between noise with a click or a beep."""

import numpy as np
import soundfile

from dbnasr.io.ctm import TimedWord

RATE = 16_000
HERTZ = {"a": (300, 2200), "b": (700, 1200), "c": (450, 3300), "d": (1600, 5000)}
WORDS = ["ab", "cad", "bc", "dab", "bd", "ca"]


def sing(words, random, beep=False):
    """The samples, and each letter with its times."""
    parts = [np.zeros(random.integers(4000, 6000))]
    if beep:
        parts[0][1000:2000] = 2000 * np.sin(np.arange(1000) * random.uniform(0.3, 1))
    letters = []
    for word in words:
        for letter in word:
            time = np.arange(random.integers(900, 2000)) / RATE
            letters.append(TimedWord(letter, sum(map(len, parts)) / RATE, len(time) / RATE))
            parts.append(sum(2000 * np.sin(2 * np.pi * hertz * time) for hertz in HERTZ[letter]))
        parts.append(np.zeros(random.integers(1600, 2400)))
    samples = np.concatenate(parts)
    return np.rint(random.normal(samples, 60)).astype(np.int16), letters


def sung_corpus(folder, count=26, beep=False):
    """SPEAKER/take N.wav, each with a .txt. Returns the letters by the name that a CTM file gives the recording."""
    random = np.random.default_rng(0)
    truth = {}
    for number in range(count):
        words = random.choice(WORDS, 2, replace=False).tolist()
        samples, truth[f"take_{number}"] = sing(words, random, beep)
        path = folder / ("ann", "bob")[number % 2] / f"take {number}.wav"
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, samples, RATE)
        path.with_suffix(".txt").write_text(f"{words[0].title()}, {words[1]}.\n")
    return truth
