"""Best paths, and the words, units and states that they pass."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dbnasr.decoding.results import Segment
from dbnasr.engine.engine import Engine
from dbnasr.graph.network import Instance
from dbnasr.graph.stretches import NONE
from dbnasr.graph.trellis import Trellis
from dbnasr.kernels.viterbi import Fanout, best_path
from dbnasr.model.model import Model
from dbnasr.model.variable import Ref

WIDENINGS = (1, 2, 8, math.inf)  # of a beam that loses every path


class Path(NamedTuple):
    """The nodes that an utterance visits, in order."""

    score: float  # -inf if no path reached the end, and this is the best of those that did not
    nodes: np.ndarray  # [visits]
    bounds: np.ndarray  # [visits + 1] in frames
    entries: np.ndarray  # bool [visits]: those that start a stretch
    retried: bool  # whether the beam had to be widened


def search(graph: Fanout, span: np.ndarray, scores: np.ndarray, beam: float) -> Path:
    """Viterbi-decode one utterance. A beam that loses every path is widened."""
    for widening in WIDENINGS:
        score, visits = best_path(graph, span, scores, beam * widening)
        if score > -math.inf:
            break
    coded_nodes, starts = visits.T  # A node that was entered from a non-emitting one comes as its complement.
    entries = coded_nodes < 0
    nodes = np.where(entries, ~coded_nodes, coded_nodes)
    frame_count = span[1] - span[0]
    return Path(score, nodes, np.append(starts, frame_count), entries, retried=widening > 1)


def printed_by(model: Model, instance: Instance) -> str | None:
    """What a word prints, which may be nothing; None for a silence."""
    return instance.word and model.lexicon.output(instance.word, instance.variant)


def word_segments(
    path: Path, trellis: Trellis, label: Callable[[Instance], str | None] = lambda instance: instance.word
) -> list[Segment]:
    """The words of a path, by default as the lexicon spells them. Silence is left out."""
    begun_instances = trellis.labels.opened[trellis.edges[path.nodes]]  # [visits]
    starts_instance = path.entries & (begun_instances != NONE)
    labels = [label(trellis.labels.instances[index]) for index in begun_instances[starts_instance]]
    return [segment for segment in _segments(labels, path, starts_instance) if segment.label is not None]


def chain_segments(path: Path, trellis: Trellis, engine: Engine, chain: str) -> tuple[list[Segment], list[Segment]]:
    """The units and the states of one chain on a path, silence included."""
    inventory = engine.model.inventory
    states = trellis.states[path.nodes]
    values = engine.pieces.values[Ref(chain)][states]
    labels = inventory.labels(chain)  # unit/state, for each value
    units = engine.pieces.units[states, list(inventory.units).index(chain)]
    new_unit = path.entries | (np.diff(units, prepend=-1) != 0)
    new_state = new_unit | (np.diff(values, prepend=-1) != 0)
    unit_labels = [labels[value].rpartition("/")[0] for value in values[new_unit]]
    state_labels = [labels[value] for value in values[new_state]]
    return _segments(unit_labels, path, new_unit), _segments(state_labels, path, new_state)


def _segments(labels: list, path: Path, starting: np.ndarray) -> list[Segment]:
    """One segment for each label, from each visit that is `starting` [visits] to the next such."""
    bounds = path.bounds[np.append(starting, True)].tolist()
    return list(map(Segment, labels, bounds[:-1], bounds[1:]))
