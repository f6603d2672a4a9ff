"""Free phones: a loop of all of a model's units, which can follow any speech.

Its score is the yardstick for a transcript's, and stands in for speech that a transcript lacks. A loop of cross-word
triphones would be large, so this one holds each unit in enough contexts to show its leaves, and joins them freely.
"""

import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dbnasr.corpus.lexicon import GARBAGE, SILENCES
from dbnasr.engine.batches import engine_for, layout_of
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import Frames
from dbnasr.engine.ignored import in_silence
from dbnasr.engine.term import Needs
from dbnasr.graph.contexts import Layout, PieceKey, lay_out
from dbnasr.graph.network import Instance, Link, Network
from dbnasr.graph.roles import Roles
from dbnasr.graph.stretches import cuts_words, unfold
from dbnasr.graph.trellis import EMPTY, splice
from dbnasr.graph.words import START
from dbnasr.inference.viterbi import best_path
from dbnasr.model.model import Model, Spelling

SAMPLE = 2000  # made-up words, from which the contexts are taken
MOST_WORDS = 300  # in the loop of a model whose chains walk through different kinds of unit
RIVALS = 64  # states of speech, against which a frame's contrast is taken
CHUNK = 2000  # frames that are searched at a time
BEAM = 100.0
LEAST_CONTRAST = 4.0  # nats: a model that can hardly tell its states apart is no judge of a transcript
SUSPECT = 0.12  # of the contrast: by how much a frame of speech may score worse under its transcript than here


class Heard(NamedTuple):
    """The best path of free phones through one utterance."""

    emissions: np.ndarray  # [frames] log-probabilities
    speech: np.ndarray  # bool [frames]: where it is not in silence
    toll: float  # the mean log-probability of its arcs, per frame
    contrast: float  # nats by which, in a frame of speech, it beats the median state; the unit of all thresholds


class FreePhones:
    def __init__(self, model: Model, roles: Roles) -> None:
        layout = _loop(model)
        self.engine = engine_for(model, roles, [layout])
        trellis = splice(self.engine.pieces, layout)
        self.graph = self.engine.fanout(trellis, self.engine.log_weights(trellis))
        self.speech = (trellis.states != EMPTY) & ~in_silence(model, self.engine.pieces.values)[trellis.states]
        nodes = np.flatnonzero(self.speech)
        self.rivals = self.graph.columns[np.random.default_rng(0).permutation(nodes)[:RIVALS]]

    def listen(self, frames: Frames) -> Heard:
        """To one utterance."""
        emissions, contrasts, speech, toll = *np.zeros((2, len(frames))), np.zeros(len(frames), bool), 0.0
        for first, end in pairwise(np.linspace(0, len(frames), 1 + math.ceil(len(frames) / CHUNK)).astype(int)):
            scores = scores_of(self.engine, frames, first, end)
            span = np.array([0, end - first, 0, len(self.speech)])
            score, visits = best_path(self.graph, span, scores, BEAM)
            if not len(visits):
                continue
            nodes = np.repeat(np.maximum(visits[:, 0], ~visits[:, 0]), np.diff(visits[:, 1], append=end - first))
            emissions[first:end], speech[first:end] = along(scores, self.graph.columns[nodes]), self.speech[nodes]
            contrasts[first:end] = emissions[first:end] - np.median(scores[self.rivals].sum(axis=1), axis=0)
            toll += score - emissions[first:end].sum() if score > -math.inf else 0.0
        usable = contrasts[speech & np.isfinite(contrasts)]
        contrast = max(LEAST_CONTRAST, np.median(usable) if len(usable) else 0.0)
        return Heard(emissions, speech, toll / max(1, len(frames)), float(contrast))


def scores_of(engine: Engine, frames: Frames, first: int, end: int, wanted: np.ndarray | None = None) -> np.ndarray:
    """[columns, end - first] for a part of one utterance: in the columns that are `wanted`, or in all."""
    lead = min(first, 1)  # A variable may have a parent in the frame before.
    contexts = np.zeros((1, engine.column_bounds[-1]), bool)
    contexts[0, slice(None) if wanted is None else wanted] = True
    scores = engine.scores(frames.part(first - lead, end), Needs(np.array([0, end - first + lead]), contexts))
    return np.ascontiguousarray(scores[:, lead:])


def along(scores: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """[frames] the emissions of a path, given its columns [frames, terms]."""
    return scores[columns, np.arange(len(columns))[:, None]].sum(axis=1, dtype=float)


def _loop(model: Model) -> Layout:
    keys = _keys(model)
    ways = Counter(key.spelling for key in keys)
    instances = [
        Instance(0, 0, key.spelling, None, START, 0, -math.log(len(ways) * ways[key.spelling])) for key in keys
    ]
    edges = unfold(model.inventory, [Network(2, instances, [Link(0, 1)])])
    return replace(lay_out(replace(model.inventory, grown={}), edges), keys=keys, key_of_copy=np.arange(len(keys)))


def _keys(model: Model) -> list[PieceKey]:
    """The commonest pieces of a babble, as long as each brings a new leaf."""
    words = _babble(model)
    instances = [Instance(at, at + 1, spelling, None, START) for at, spelling in enumerate(words)]
    layout = layout_of(model, [Network(len(words) + 1, instances)])
    keys, seen = [], set[object]()
    for kind in np.argsort(-np.bincount(layout.key_of_copy), kind="stable"):
        key = layout.keys[kind]
        shown = {key.spelling, *((tree, leaf) for tree, leaves in enumerate(key.leaves) for leaf in leaves)}
        if not shown <= seen:
            keys.append(key)
            seen |= shown
    return keys


def _babble(model: Model) -> list[Spelling]:
    """Each unit as a word of its own and, if there are contexts, random strings of units."""
    units = [unit for unit in next(iter(model.inventory.units.values())) if unit != GARBAGE]
    if len({chain.unit for chain in model.topology.chains.values()}) > 1:
        words = model.words[:: math.ceil(len(model.words) / MOST_WORDS)]
        return [model.alone(unit) for unit in units if unit in SILENCES] + [model.spellings(w)[0] for w in words]
    babble, random = list(map(model.alone, units)), np.random.default_rng(0)
    if model.inventory.grown:
        longest = 5 if cuts_words(model.inventory) else 1
        for length in random.integers(1, longest + 1, SAMPLE):
            babble.append((tuple(units[at] for at in random.integers(len(units), size=length)),) * len(babble[0]))
    return babble
