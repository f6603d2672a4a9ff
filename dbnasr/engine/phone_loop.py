"""A phone loop: all of a model's units in any order, which can follow any speech.

A transcript's score is judged against the loop's, and the loop stands in for speech that a transcript lacks. A true
loop of cross-word triphones would be large. So this one holds each unit in just enough contexts to use its tied states,
and joins those copies freely, whether their contexts agree or not.
"""

import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dbnasr.data.words.lexicon import GARBAGE, SILENCES
from dbnasr.engine.batches import engine_for, layout_of
from dbnasr.engine.engine import Engine
from dbnasr.engine.frames import Frames
from dbnasr.engine.ignored import in_silence
from dbnasr.engine.term import ActivePdfs
from dbnasr.graph.contexts import Layout, PieceKey, lay_out
from dbnasr.graph.network import Instance, Link, Network
from dbnasr.graph.roles import Roles
from dbnasr.graph.stretches import cuts_words, unfold
from dbnasr.graph.trellis import NON_EMITTING, splice
from dbnasr.kernels.viterbi import best_path
from dbnasr.lm.word_graph import START
from dbnasr.model.model import Model, Spelling
from dbnasr.model.neural import Neural
from dbnasr.networks.shape import STRIDE

RANDOM_WORDS = 2000  # random strings of units, from which the contexts are taken
MAX_RANDOM_UNITS = 5  # in one of them
MAX_WORDS = 300  # in the loop of a model whose chains have different kinds of unit, which must loop over words
REFERENCE_STATES = 64  # random states of speech, against whose median a frame's contrast is taken
CHUNK = 2000  # frames that are searched at a time
MIN_BEAM = 20.0  # nats. A large loop's beam is this and a share of the `spread` between the best pdf and the median
SPREAD_SHARE = 0.5
MAX_BEAM = 100.0
SELECTION_BEAM = 0.25  # nats for each column, in Gaussian selection
SPREAD_STRIDE = 8  # frames between those on which the spread is measured
MIN_CONTRAST = 4.0  # nats. A model that can hardly tell its states apart must not judge a transcript strictly
SUSPECT = 0.12  # times the contrast: how much worse a frame of speech may score under its transcript than in the loop


class LoopPath(NamedTuple):
    """The best path through the phone loop, for one utterance."""

    emissions: np.ndarray  # [frames] log-probabilities
    is_speech: np.ndarray  # bool [frames] whether the path is outside silence
    mean_transition: float  # the mean transition log-probability, per frame
    contrast: float  # nats by which it beats the median state in a typical frame of speech; the unit of all thresholds


class PhoneLoop:
    """The compiled phone loop of one model."""

    def __init__(self, model: Model, roles: Roles) -> None:
        layout = _loop_layout(model)
        self.engine = engine_for(model, roles, [layout])
        trellis = splice(self.engine.pieces, layout)
        self.graph = self.engine.fanout(trellis, self.engine.log_weights(trellis))
        is_silence = in_silence(model, self.engine.pieces.values)[trellis.states]
        self.is_speech = (trellis.states != NON_EMITTING) & ~is_silence  # [nodes]
        reference_nodes = np.random.default_rng(0).permutation(np.flatnonzero(self.is_speech))[:REFERENCE_STATES]
        self.reference_pdfs = self.graph.columns[reference_nodes]  # [reference states, terms]
        has_words = any(chain.unit == "word" for chain in model.topology.chains.values())
        self.is_of_tied_phones = bool(model.inventory.grown) and not has_words  # Such a loop is large.

    def decode(self, frames: Frames) -> LoopPath:
        """Viterbi-decode one utterance with the phone loop."""
        emissions = np.zeros(len(frames))
        contrasts = np.zeros(len(frames))
        is_speech = np.zeros(len(frames), bool)
        transitions = 0.0  # the sum of their log-probabilities
        chunk_bounds = np.linspace(0, len(frames), 1 + math.ceil(len(frames) / CHUNK)).astype(int)
        for first, end in pairwise(chunk_bounds):
            scores = scores_of(self.engine, frames, first, end, selection_beam=SELECTION_BEAM)
            reference_emissions = np.median(scores[self.reference_pdfs].sum(axis=1), axis=0)
            path_score, visits = self._search(scores, reference_emissions)
            if not len(visits):
                continue
            nodes = node_of_each_frame(visits, end - first)
            chunk = slice(first, end)
            emissions[chunk] = emissions_along(scores, self.graph.columns[nodes])
            is_speech[chunk] = self.is_speech[nodes]
            contrasts[chunk] = emissions[chunk] - reference_emissions
            if path_score > -math.inf:
                transitions += path_score - emissions[chunk].sum()

        speech_contrasts = contrasts[is_speech & np.isfinite(contrasts)]
        contrast = np.median(speech_contrasts) if len(speech_contrasts) else 0.0
        mean_transition = transitions / max(1, len(frames))
        return LoopPath(emissions, is_speech, mean_transition, float(max(MIN_CONTRAST, contrast)))

    def _search(self, scores: np.ndarray, reference_emissions: np.ndarray) -> tuple[float, np.ndarray]:
        """What `best_path` gives.

        Any phone can follow at any time, so a path that falls behind seldom matters. A word takes longer to catch up.
        """
        best_of_terms = np.maximum.reduceat(scores[:, ::SPREAD_STRIDE], self.engine.pdf_bounds[:-1])
        spread = np.median(best_of_terms.sum(axis=0) - reference_emissions[::SPREAD_STRIDE])
        span = np.array([0, scores.shape[1], 0, len(self.is_speech)])
        narrow_beam = MIN_BEAM + SPREAD_SHARE * spread
        if self.is_of_tied_phones and narrow_beam < MAX_BEAM:
            path_score, visits = best_path(self.graph, span, scores, narrow_beam)
            if path_score > -math.inf:
                return path_score, visits
        return best_path(self.graph, span, scores, MAX_BEAM)


def node_of_each_frame(visits: np.ndarray, frames: int) -> np.ndarray:
    """[frames] from the visits of `best_path`, each of which is a node or ~node, and its first frame."""
    marked_nodes, first_frames = visits.T
    nodes = np.maximum(marked_nodes, ~marked_nodes)
    return np.repeat(nodes, np.diff(first_frames, append=frames))


def scores_of(
    engine: Engine,
    frames: Frames,
    first: int,
    end: int,
    pdfs: np.ndarray | None = None,
    selection_beam: float = math.inf,
) -> np.ndarray:
    """[pdfs, end - first] the scores of a part of one utterance. If some `pdfs` are given, only those are computed."""
    start, stop = _with_context(engine.model, first, end, len(frames))
    mask = np.zeros((1, engine.pdf_count), bool)
    mask[0, slice(None) if pdfs is None else pdfs] = True
    active = ActivePdfs(np.array([0, stop - start]), mask, selection_beam=selection_beam)
    scores = engine.scores(frames.part(start, stop), active)
    return np.ascontiguousarray(scores[:, first - start : end - start])


def _with_context(model: Model, first: int, end: int, frame_count: int) -> tuple[int, int]:
    """The range of an utterance's frames on which the scores of `first:end` depend."""
    longest_lag = max((ref.lag for parents in model.topology.parents.values() for ref in parents), default=0)
    networks = [item for item in model.distributions.values() if isinstance(item, Neural) and item.is_trained]
    context = max((network.shape.context for network in networks), default=0)
    start = max(0, first - max(longest_lag, context))
    if networks:  # Their steps must fall where they do in the whole utterance.
        start -= start % STRIDE
    return start, min(end + context, frame_count)


def emissions_along(scores: np.ndarray, pdfs: np.ndarray) -> np.ndarray:
    """[frames] the emission log-probabilities of a path, given its pdfs [frames, terms]."""
    frames = np.arange(len(pdfs))
    return scores[pdfs, frames[:, None]].sum(axis=1, dtype=float)


def _loop_layout(model: Model) -> Layout:
    """A loop with an edge for each covering piece. All units are equally likely, and so are the copies of one."""
    keys = _covering_keys(model)
    copies_of_spelling = Counter(key.spelling for key in keys)
    instances = []
    for key in keys:
        log_probability = -math.log(len(copies_of_spelling) * copies_of_spelling[key.spelling])
        instances.append(Instance(0, 0, key.spelling, None, START, log_probability=log_probability))
    edges = unfold(model.inventory, [Network(2, instances, [Link(0, 1)])])

    # Lay the loop out as if there were no trees, and then give each edge its own tied states.
    layout = lay_out(replace(model.inventory, grown={}), edges)
    return replace(layout, keys=keys, key_of_copy=np.arange(len(keys)))


def _covering_keys(model: Model) -> list[PieceKey]:
    """Choose pieces from a sample sentence, the commonest first. Each must bring a new unit or a new tied state."""
    words = _sample_words(model)
    instances = [Instance(index, index + 1, spelling, None, START) for index, spelling in enumerate(words)]
    layout = layout_of(model, [Network(len(words) + 1, instances)])
    keys = []
    covered: set[object] = set()
    for index in np.argsort(-np.bincount(layout.key_of_copy), kind="stable"):
        key = layout.keys[index]
        tied_states = {(tree, leaf) for tree, leaves in enumerate(key.leaves) for leaf in leaves}
        contents = {key.spelling, *tied_states}
        if not contents <= covered:
            keys.append(key)
            covered |= contents
    return keys


def _sample_words(model: Model) -> list[Spelling]:
    """Each unit as a word of its own and, if the model has contexts, random strings of units.

    Chains with different kinds of unit can only pass real words together. Such a model gets a sample of its words.
    """
    first_chain_units = next(iter(model.inventory.units.values()))
    units = [unit for unit in first_chain_units if unit != GARBAGE]
    if len({chain.unit for chain in model.topology.chains.values()}) > 1:
        silences = [model.alone(unit) for unit in units if unit in SILENCES]
        step = math.ceil(len(model.words) / MAX_WORDS)
        return silences + [model.spellings(word)[0] for word in model.words[::step]]

    words = [model.alone(unit) for unit in units]
    if model.inventory.grown:
        random = np.random.default_rng(0)
        longest = MAX_RANDOM_UNITS if cuts_words(model.inventory) else 1
        for length in random.integers(1, longest + 1, RANDOM_WORDS):
            string = tuple(units[index] for index in random.integers(len(units), size=length))
            words.append((string,) * len(model.topology.chains))
    return words
