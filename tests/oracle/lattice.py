"""Exact inference over explicit joint states, and the enumeration of every path against which it is checked."""

import math
from collections import defaultdict
from functools import cached_property

import numpy as np

from tests.oracle.evidence import Evidence
from tests.oracle.network import both_frames, log_sum


def log_frame(network, evidence, time, values):
    values = evidence.with_history(time, values)
    chance = network.log_outcomes(values, time)
    return chance + evidence.log_density(time, values) if chance > -math.inf else chance


def every_path(network, words, streams, hide=()):
    """Each full assignment of all frames, as (log probability, [(place, values)]). Nothing is merged."""
    evidence = Evidence(network, streams, hide)

    def extend(score, path, steps):
        for place, choices in steps:
            for outcomes in evidence.outcomes(len(path)) if place else ():
                now = network.positional(place) | outcomes
                values = both_frames(path[-1][1] if path else {}, now)
                total = score + network.log_choices(choices, values) + log_frame(network, evidence, len(path), values)
                if len(path) + 1 < evidence.length:
                    yield from extend(total, [*path, (place, now)], network.steps(place))
                else:
                    yield from ((total + ending, [*path, (place, now)]) for ending in network.log_endings(place, now))

    for place, choices, chance in network.starts(words):
        yield from extend(chance, [], [(place, choices)])


class Lattice:
    """All paths of one utterance. A state is a place, and the values that a chain or the next frame depends on.

    `sentences` maps word sequences to their log weights. `scale` multiplies every score, and `lm_weight` those of
    pronunciations and pauses.
    """

    def __init__(self, network, sentences, streams, hide=(), scale=1.0, lm_weight=1.0):
        self.network, self.evidence, self.scale = network, Evidence(network, streams, hide), scale
        needed = {
            parent
            for child, parents in network.parents.items()
            for parent, offset in parents
            if offset == -1 or child in network.chains
        } | set(network.constants)
        self.kept = [name for name in network.discretes if name in needed | network.behind(network.chains[0])]
        starts = [
            (None, {}, place, choices, weight + chance)
            for words, weight in sentences.items()
            for place, choices, chance in network.starts(words, lm_weight)
        ]
        # By frame: {(source, target): [(log weight, values)]}, an entry for each way to fill in the other variables.
        self.arcs = [self._arcs(0, starts)]
        for time in range(1, self.evidence.length):
            sources = {target: self._values(target) for _, target in self.arcs[-1]}
            steps = [(state, old, *step, 0.0) for state, old in sources.items() for step in network.steps(state[0])]
            self.arcs.append(self._arcs(time, steps))
        endings = {state: network.log_endings(state[0], self._values(state)) for _, state in self.arcs[-1]}
        self.endings = {state: log_sum(scale * score for score in scores) for state, scores in endings.items()}
        self.best_endings = {state: scale * max(scores, default=-math.inf) for state, scores in endings.items()}
        self.weights = [
            {pair: scale * log_sum(weight for weight, _ in ways) for pair, ways in arcs.items()} for arcs in self.arcs
        ]

    def _values(self, state):
        return self.network.positional(state[0]) | dict(zip(self.kept, state[1], strict=True))

    def _arcs(self, time, steps):
        network, arcs, assignments = self.network, defaultdict(list), self.evidence.outcomes(time)
        heard = [(name, 0) for name in network.discretes]
        heard += {
            parent
            for name in network.discretes + network.gaussians + network.networks
            for parent in network.parents[name]
        }
        heard += [(name, -1) for name in network.constants]
        heard += [network.parents[name][0] for name in network.classifiers]
        frame_scores = {}
        for source, before, place, choices, weight in steps:
            if place is None or network.frames_needed(place) > self.evidence.length - time:
                continue
            positional = network.positional(place)
            for outcomes in assignments:
                values = both_frames(before, positional | outcomes)
                if (key := tuple(map(values.get, heard))) not in frame_scores:
                    frame_scores[key] = log_frame(network, self.evidence, time, values)
                score = weight + network.log_choices(choices, values) + frame_scores[key]
                if score > -math.inf:
                    arcs[source, (place, tuple(outcomes[name] for name in self.kept))].append((score, values))
        return arcs

    def _forward(self, combine, allowed=lambda time, state: True):
        columns = [{None: 0.0}]
        for time, weights in enumerate(self.weights):
            terms = defaultdict(list)
            for (source, target), weight in weights.items():
                terms[target].append(columns[-1][source] + weight if allowed(time, target) else -math.inf)
            columns.append({target: combine(scores) for target, scores in terms.items()})
        return columns

    @cached_property
    def log_likelihood(self):
        return log_sum(score + self.endings[state] for state, score in self._forward(log_sum)[-1].items())

    def best(self, path=None):
        """The best path's score; with `path`, {chain: its value in each frame}, that of the best which follows it."""

        def allowed(time, state):
            return not path or all(self._values(state)[chain] == values[time] for chain, values in path.items())

        scores = self._forward(max, allowed)[-1]
        return max((score + self.best_endings[state] for state, score in scores.items()), default=-math.inf)

    @cached_property
    def shares(self):
        """[(frame, place, values, posterior probability)]"""
        forward, backward, shares = self._forward(log_sum), self.endings, []
        for time in reversed(range(self.evidence.length)):
            terms = defaultdict(list)
            for (source, target), ways in self.arcs[time].items():
                through = self.weights[time][source, target] + backward.get(target, -math.inf)
                terms[source].append(through)
                share = math.exp(forward[time][source] + through - self.log_likelihood)
                total = log_sum(weight for weight, _ in ways)
                shares += [(time, target[0], values, share * math.exp(way - total)) for way, values in ways if share]
            backward = {source: log_sum(scores) for source, scores in terms.items()}
        return shares

    def posterior(self, name):
        """[frames, values] of a finite variable."""
        result = np.zeros((self.evidence.length, self.network.size(name)))
        for time, _, values, share in self.shares:
            result[time, values[name, 0]] += share
        return result

    def mean_and_deviation(self, name):
        """[frames, columns] each, of a Gaussian variable."""
        sums = np.zeros((2, self.evidence.length, self.network.width(name)))
        for time, _, values, share in self.shares:
            sums[:, time] += share * self.evidence.moments(time, values, name)
        return sums[0], np.sqrt(np.maximum(sums[1] - sums[0] ** 2, 0))
