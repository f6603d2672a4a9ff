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
    """The best path of one utterance."""
    for widening in WIDENINGS:
        score, visits = best_path(graph, span, scores, beam * widening)
        if score > -math.inf:
            break
    nodes, starts = visits.T
    return Path(score, np.maximum(nodes, ~nodes), np.append(starts, span[1] - span[0]), nodes < 0, widening > 1)


def printed_by(model: Model, instance: Instance) -> str | None:
    """What a word prints, which may be nothing; None for a silence."""
    return instance.word and model.lexicon.output(instance.word, instance.variant)


def word_segments(
    path: Path, trellis: Trellis, label: Callable[[Instance], str | None] = lambda instance: instance.word
) -> list[Segment]:
    """The words of a path, by default as the lexicon spells them. Silence is left out."""
    opened = trellis.labels.opened[trellis.edges[path.nodes]]
    starting = path.entries & (opened != NONE)
    passed = [label(trellis.labels.instances[index]) for index in opened[starting]]
    return [segment for segment in _segments(passed, path, starting) if segment.label is not None]


def chain_segments(path: Path, trellis: Trellis, engine: Engine, chain: str) -> tuple[list[Segment], list[Segment]]:
    """The units and the states of one chain on a path, silence included."""
    inventory, states = engine.model.inventory, trellis.states[path.nodes]
    values, labels = engine.pieces.values[Ref(chain)][states], inventory.labels(chain)
    units = engine.pieces.units[states, list(inventory.units).index(chain)]
    new_unit = path.entries | (np.diff(units, prepend=-1) != 0)
    new_state = new_unit | (np.diff(values, prepend=-1) != 0)
    return (
        _segments([labels[value].rpartition("/")[0] for value in values[new_unit]], path, new_unit),
        _segments([labels[value] for value in values[new_state]], path, new_state),
    )


def _segments(labels: list, path: Path, starting: np.ndarray) -> list[Segment]:
    bounds = path.bounds[np.append(starting, True)].tolist()
    return list(map(Segment, labels, bounds[:-1], bounds[1:]))
