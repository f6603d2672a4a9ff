"""Draws utterances from a model.

The words' pronunciations and pauses are drawn first. A random walk through their trellis then gives the chains, with
the discrete variables on which they depend. All other variables follow from their parents, by ancestral sampling.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from dbnasr.engine.batches import Words, engine_for, layout_of
from dbnasr.engine.engine import Engine
from dbnasr.graph.indexing import bounds_of
from dbnasr.graph.network import Instance, Network, build_network
from dbnasr.graph.roles import Roles
from dbnasr.graph.trellis import NON_EMITTING, Trellis, splice
from dbnasr.lm.word_graph import sequence
from dbnasr.model.model import Model
from dbnasr.model.table import draw_outcomes
from dbnasr.model.variable import Ref, column_indices
from dbnasr.support.errors import UserError

MAX_FRAMES = 1_000_000  # of one transcript
SENTENCES_AT_A_TIME = 256

Streams = dict[str, np.ndarray]  # by name: float32 [frames, columns]


def draw_utterances(
    model: Model, sentences: Sequence[Words], lengths: Sequence[int] | None, random: np.random.Generator
) -> list[Streams]:
    """The observed streams of each sentence. A model without transcripts needs their `lengths` in frames."""
    _check_generative(model)
    utterances = []
    for first in range(0, len(sentences), SENTENCES_AT_A_TIME):
        part = slice(first, first + SENTENCES_AT_A_TIME)
        values, bounds = _draw_paths(model, sentences[part], lengths and lengths[part], random)
        _AncestralSampler(model, values, bounds, random).draw_the_rest()
        streams = _as_streams(model, values)
        for start, end in pairwise(bounds):
            utterances.append({name: frames[start:end] for name, frames in streams.items()})
    return utterances


def _check_generative(model: Model) -> None:
    topology = model.topology
    taken: dict[str, set[int]] = {}  # by stream: the columns that some variable models
    for name, spec in topology.observables.items():
        columns = set(column_indices(spec.columns, model.provenance.widths[str(spec.stream)]).tolist())
        reasons = {
            "is a classifier, which has no density of its stream": spec.virtual,
            "is a projection, from which its stream cannot be recovered": name in model.projections,
            "has a background, which is fitted to an utterance that exists": spec.has_background,
            "shares columns with another variable": bool(columns & taken.get(str(spec.stream), set())),
        }
        for reason, holds in reasons.items():
            if holds:
                raise topology.error(name, "", f"the model cannot be sampled: {name} {reason}")
        taken.setdefault(str(spec.stream), set()).update(columns)


def _draw_paths(
    model: Model, sentences: Sequence[Words], lengths: Sequence[int] | None, random: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """By variable that a path fixes: its values in all frames. Also returns the utterances' bounds."""
    topology = model.topology
    tracked = frozenset(topology.ancestors(topology.chains).intersection(topology.discretes))
    networks = [_one_way_through(build_network(model, sequence(words)), random) for words in sentences]
    layout = layout_of(model, networks)
    engine = engine_for(model, Roles(topology, tracked=tracked), [layout])
    walker = _Walker(engine, splice(engine.pieces, layout), random)
    paths = [walker.walk(graph, lengths[graph] if lengths else None) for graph in range(len(networks))]
    states = np.concatenate(paths)
    values = {name: engine.pieces.values[Ref(name)][states] for name in topology.positional | tracked}
    return values, bounds_of([len(path) for path in paths])


def _one_way_through(network: Network, random: np.random.Generator) -> Network:
    """A transcript's network with each choice of a pronunciation or a pause made, so that all contexts are known."""
    ways_out: dict[int, list[Any]] = {}
    all_arcs: list[Any] = [*network.instances, *network.links]
    for arc in all_arcs:
        ways_out.setdefault(arc.source, []).append(arc)
    chosen = Network()
    junction = 0
    while junction in ways_out:
        arcs = ways_out[junction]
        odds = np.exp([[arc.log_probability + arc.pronunciation for arc in arcs]])
        arc = arcs[draw_outcomes(odds, random)[0]]
        if isinstance(arc, Instance):
            source = chosen.junctions - 1
            chosen.instances.append(arc._replace(source=source, target=chosen.add_junction()))
        junction = arc.target
    return chosen


class _Walker:
    """Walks through a trellis by its arcs' probabilities."""

    def __init__(self, engine: Engine, trellis: Trellis, random: np.random.Generator) -> None:
        bounds, order = trellis.by_source
        self.trellis = trellis
        self.random = random
        self.bounds = bounds.tolist()  # For each node: its arcs to emitting nodes, and then those to the others.
        self.targets = trellis.targets[order].tolist()
        probabilities = engine.arc_probabilities[trellis.piece_arcs]
        probabilities = probabilities * _mass_to_next_frame(trellis, probabilities)[trellis.targets]
        self.cumulative = np.append(0, np.cumsum(probabilities[order]))

    def walk(self, graph: int, length: int | None) -> np.ndarray:
        """[frames] the joint states of one path. With a `length`, it takes no exit before that."""
        node = self.trellis.graph_bounds[graph]
        last_node = self.trellis.graph_bounds[graph + 1] - 1
        states: list[int] = []
        while node != last_node and len(states) != length:
            first = self.bounds[2 * node]
            end = self.bounds[2 * node + 1 if length and states else 2 * node + 2]
            threshold = self.random.uniform(self.cumulative[first], self.cumulative[end])
            arc = min(int(self.cumulative.searchsorted(threshold, "right")), end) - 1
            node = self.targets[arc]
            if self.trellis.states[node] != NON_EMITTING:
                states.append(self.trellis.states[node])
            if not length and len(states) > MAX_FRAMES:
                raise UserError(f"a sample has not ended after {MAX_FRAMES:,} frames", "Let every state be left.")
        return np.array(states, np.int64)


def _mass_to_next_frame(trellis: Trellis, probabilities: np.ndarray) -> np.ndarray:
    """[nodes] the total weight of the ways from each non-emitting node to a frame or to the end; 1 for the others."""
    is_goal = trellis.states != NON_EMITTING
    is_goal[trellis.graph_bounds[1:] - 1] = True
    mass = is_goal.astype(float)
    while True:  # Non-emitting nodes form no loop, so this ends after their longest run.
        onward = np.bincount(trellis.sources, probabilities * mass[trellis.targets], len(mass))
        further = np.where(is_goal, 1, onward)
        if np.array_equal(further, mass):
            return mass
        mass = further


class _AncestralSampler:
    """Adds the variables that `values` lacks. A Gaussian's values are [frames, columns], in its stream's units."""

    def __init__(
        self, model: Model, values: dict[str, np.ndarray], bounds: np.ndarray, random: np.random.Generator
    ) -> None:
        self.model = model
        self.topology = model.topology
        self.values = values
        self.random = random
        self.times = np.arange(bounds[-1]) - np.repeat(bounds[:-1], np.diff(bounds))

    def draw_the_rest(self) -> None:
        """A variable is drawn for all frames at once, unless it takes part in a loop through time."""
        waiting = [name for name in self.topology.variables if name not in self.values]
        for name in waiting:
            is_finite = name in self.topology.finite
            shape = len(self.times) if is_finite else (len(self.times), self.model.columns(name))
            self.values[name] = np.zeros(shape, np.int64 if is_finite else float)

        for name in self._in_order(waiting, any_lag=True):
            self._draw(name, np.arange(len(self.times)))
            waiting.remove(name)
        in_turn = self._in_order(waiting, any_lag=False)
        if in_turn:
            by_time = np.argsort(self.times, kind="stable")
            for frames in np.split(by_time, np.cumsum(np.bincount(self.times))[:-1]):
                for name in in_turn:
                    self._draw(name, frames)

    def _in_order(self, names: list[str], any_lag: bool) -> list[str]:
        """As many of the variables as can each stand after its parents: those of any frame, or of this one."""
        ordered: list[str] = []
        for _ in names:  # A variable may be declared before its parents, so one pass is not enough.
            for name in names:
                parents = {ref.name for ref in self.topology.parents[name] if any_lag or not ref.previous}
                if name not in ordered and parents.intersection(names).issubset(ordered):
                    ordered.append(name)
        return ordered

    def _draw(self, name: str, frames: np.ndarray) -> None:
        if name in self.topology.constants:
            self._draw_case(name, name, frames[self.times[frames] == 0])
            self.values[name][frames] = self.values[name][frames - self.times[frames]]
        elif name in self.topology.switched:
            switch_values = self.values[str(self.topology.switched[name].switch)][frames]
            for value, distribution in self.topology.cases[name].items():
                self._draw_case(name, distribution, frames[switch_values == value])
        else:
            self._draw_case(name, name, frames)

    def _draw_case(self, name: str, distribution_name: str, frames: np.ndarray) -> None:
        distribution: Any = self.model.distributions[distribution_name]
        indices = {ref: self._index(ref, frames) for ref in self.topology.axes[distribution_name]}
        rows = np.broadcast_to(self.model.inventory.rows(distribution_name, indices), len(frames))
        if name in self.topology.finite:
            self.values[name][frames] = distribution.draw(rows, self.random)
            return
        parents = [np.zeros((len(frames), 0))]
        for ref in distribution.spec.refs:
            if ref.name in self.topology.gaussians:
                parent = self.model.gaussians[ref.name]
                is_before_start = self.times[frames, None] < ref.lag
                earlier = self.values[ref.name][np.maximum(frames - ref.lag, 0)]
                parents.append(np.where(is_before_start, parent.centre[-parent.width :], earlier))
        self.values[name][frames] = distribution.draw(rows, np.hstack(parents), self.random)

    def _index(self, ref: Ref, frames: np.ndarray) -> np.ndarray:
        """What a parent chooses on its axis of a child's parameters, as in `Frames.index`."""
        is_before_start = self.times[frames] < ref.lag
        if ref.name not in self.topology.finite:
            return is_before_start.astype(np.int64)
        earlier = self.values[ref.name][np.maximum(frames - ref.lag, 0)]
        return np.where(is_before_start, self.model.inventory.size(ref.name), earlier)


def _as_streams(model: Model, values: dict[str, np.ndarray]) -> Streams:
    """A discrete variable shows its prototype. A column that no variable models is 0."""
    frame_count = len(values[model.topology.first_chain])
    streams = {name: np.zeros((frame_count, width), np.float32) for name, width in model.provenance.widths.items()}
    for name, spec in model.topology.observables.items():
        distribution: Any = model.distributions[name]
        stream = streams[str(spec.stream)]
        shown = distribution.prototypes[values[name]] if name in model.topology.finite else values[name]
        stream[:, column_indices(spec.columns, stream.shape[1])] = shown
    return streams
