"""The part of a corpus on which monophones are first trained."""

from collections import Counter

import numpy as np

from dbnasr.engine.batches import Words
from dbnasr.features.features import Features
from dbnasr.model.model import Model

ENOUGH_FRAMES = 200_000
MIN_EXAMPLES = 10  # utterances with each unit


def shortest_utterances(model: Model, features: Features, transcripts: dict[int, Words]) -> list[int]:
    """The shortest utterances, and then as many more as give each unit a few examples.

    Those of equal length are taken in shuffled order, since a corpus of equal clips may be sorted by word or speaker.
    """
    lengths = np.diff(features.offsets)
    shuffled = np.random.default_rng(0).permutation(list(transcripts)).tolist()
    chosen = []
    frames = 0
    examples = Counter[str]()
    for index in sorted(shuffled, key=lengths.__getitem__):
        units = _units_of(model, transcripts[index])
        if frames < ENOUGH_FRAMES or any(examples[unit] < MIN_EXAMPLES for unit in units):
            chosen.append(index)
            examples.update(units)
            frames += lengths[index]
    return chosen


def _units_of(model: Model, words: Words) -> set[str]:
    """The units, of every chain, in the first pronunciations of some words."""
    units: set[str] = set()
    for word in set(words):
        units.update(*model.spellings(word)[0])
    return units
