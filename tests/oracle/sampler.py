"""Draws utterances from a network."""

import graphlib
import math

import numpy as np

from tests.oracle.network import log_sum


def sample(network, words, random):
    """One utterance: {stream: float32 [frames, columns]}, and each frame's values of the finite variables.

    Each variable with a stream must have it to itself, and no projection. A discrete one shows its prototype.
    """
    plans, frames = network.words.plans(words), []
    stretches = plans[_draw([math.exp(weight) for _, weight in plans], random)][0]
    steps = list(network.entering(stretches))
    here, assignments = None, [{}]
    for name in network.discretes:
        assignments = [known | {name: value} for known in assignments for value in range(network.size(name))]
    while True:
        before, options, chances = frames[-1] if frames else {}, [], []
        for place, choices in steps:
            if place:
                for outcomes in assignments:
                    values = _history(frames, now := network.positional(place) | outcomes)
                    options.append((place, now))
                    chances.append(network.log_choices(choices, values) + network.log_outcomes(values, len(frames)))
            else:
                options.append((None, None))
                chances.append(log_sum(network.log_endings(here, before)))
        here, now = options[_draw([math.exp(chance) for chance in chances], random)]
        if here is None:
            return _streams(network, frames, random), frames
        frames.append(now)
        steps = network.steps(here)


def _history(frames, now):
    """The values of this frame and of the last three."""
    return {(name, -back): value for back, frame in enumerate([now, *frames[:-4:-1]]) for name, value in frame.items()}


def _draw(chances, random):
    bounds = np.cumsum(chances)
    return int(bounds.searchsorted(random.random() * bounds[-1]))


def _streams(network, frames, random):
    drawn = {name: [] for name in network.gaussians}
    same_frame = {name: [old for old, back in network.parents[name] if old in drawn and not back] for name in drawn}
    order = list(graphlib.TopologicalSorter(same_frame).static_order())
    for time, now in enumerate(frames):
        values = _history(frames[:time], now)
        for name in order:
            row = network.row(name, values, time)
            component = _draw(network.parameters[row[0]]["weights"][row[2]], random)
            _, mean, covariance, links = network.component(row, component)
            for (parent, back), (regression, centre) in links.items():
                mean = mean + regression @ (drawn[parent][time + back] if time + back >= 0 else centre)
            drawn[name].append(mean + np.linalg.cholesky(covariance) @ random.standard_normal(len(mean)))
    for name in network.discretes:
        if "stream" in network.variables[name]:
            drawn[name] = network.parameters[name]["prototypes"][[now[name] for now in frames]]
    return {network.variables[name]["stream"]: np.array(rows, np.float32) for name, rows in drawn.items()}
