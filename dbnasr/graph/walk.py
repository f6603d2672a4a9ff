"""How the chains walk through a stretch together: their joint positions, and the steps between them.

Each chain draws an outcome from its own table. One that has reached its last state waits there for the others, as does
one that is `max_lag` states ahead of the slowest. When all are at their last states, the exit table decides for all.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dbnasr.graph.indexing import bounds_of, cross, distinct_rows, expand
from dbnasr.model.arcs import NOWHERE, OUT, STAY, Shape

FORCED = -1  # No table decides: the chain waits, is held, or follows the exit.

Lengths = tuple[int, ...]  # each chain's number of states in a stretch
Track = tuple[Shape, ...]  # one chain's units in a stretch
Counter = tuple[int, int]  # the chain that it counts, and how many values it has


@dataclass(frozen=True)
class Walk:
    positions: np.ndarray  # [places, chains] how far into the stretch each chain is
    ages: np.ndarray  # [places, counters] from 0
    starts: np.ndarray  # the places at which the stretch is entered
    sources: np.ndarray  # [steps] a place
    targets: np.ndarray  # [steps] a place, or OUT
    moves: np.ndarray  # [steps, chains] an outcome of the chain's table, or FORCED
    exits: np.ndarray  # [steps] likewise, for the exit table
    entering: np.ndarray  # bool [steps, chains] whether the chain enters a unit


@lru_cache(maxsize=1024)
def walk(tracks: tuple[Track, ...], max_lag: int | None, counters: tuple[Counter, ...] = ()) -> Walk:
    lengths = tuple(sum(len(shape.successors) for shape in track) for track in tracks)
    last, positions = np.array(lengths) - 1, _places(lengths, max_lag)
    free = positions < last
    if max_lag:
        free &= positions < np.where(free, positions, last.max()).min(axis=1, keepdims=True) + max_lag
    finished = (positions == last).all(axis=1)
    free[finished, 0] = True  # The first chain has the exit table's outcomes.

    sources, choices = np.arange(len(positions)), np.zeros((len(positions), 0, 3), np.int64)
    for chain, track in enumerate(tracks):
        bounds, options = _options(track)
        groups = positions[sources, chain] + np.where(free[sources, chain], 0, lengths[chain])
        step, option = expand(bounds, groups)
        sources, choices = sources[step], np.concatenate([choices[step], options[option, None]], axis=1)
    moves, reached, entering = choices.transpose(2, 0, 1).copy()
    exits = np.where(finished[sources], moves[:, 0], FORCED)
    moves[finished[sources], 0] = FORCED

    def places(wanted: np.ndarray) -> np.ndarray:
        return distinct_rows(np.concatenate([positions, wanted]))[1][len(positions) :]

    leaving = reached[:, 0] == OUT
    targets = np.where(leaving, OUT, places(np.where(leaving[:, None], last, reached)))
    starts = places(np.array(list(itertools.product(*(track[0].entries for track in tracks)))))
    result = Walk(positions, positions[:, :0], starts, sources, targets, moves, exits, entering > 0)
    for counter in counters:
        result = _counting(result, *counter)
    return result


@lru_cache(maxsize=4096)
def walk_size(lengths: Lengths, max_lag: int | None) -> tuple[int, int]:
    """The places of a stretch, and its steps if its arcs are linear, counted without making them."""
    places = steps = 1
    for slowest, choices in _levels(lengths, max_lag):
        free = [len(range(slowest, min(n - 1, slowest + (max_lag or n)))) for n in lengths]
        at_slowest = [slowest < n - 1 for n in lengths]
        options = list(zip(map(len, choices), free, at_slowest, strict=True))
        places += math.prod(n for n, _, _ in options) - math.prod(n - at for n, _, at in options)
        steps += math.prod(n + f for n, f, _ in options) - math.prod(n + f - 2 * at for n, f, at in options)
    return places, steps


def _levels(lengths: Lengths, max_lag: int | None) -> Iterator[tuple[int, list[Sequence[int]]]]:
    """For each position of the slowest unfinished chain, where each chain can be."""
    for slowest in range(max(lengths) - 1):
        yield slowest, [range(min(slowest, n - 1), min(n, slowest + (max_lag or n) + 1)) for n in lengths]


def _places(lengths: Lengths, max_lag: int | None) -> np.ndarray:
    last = np.array(lengths) - 1
    levels = [last[None]]
    for slowest, choices in _levels(lengths, max_lag):
        grid = np.stack(np.meshgrid(*choices, indexing="ij"), axis=-1).reshape(-1, len(lengths))
        levels.append(grid[((grid == slowest) & (grid < last)).any(axis=1)])
    return distinct_rows(np.concatenate(levels))[0]


def _options(track: Track) -> tuple[np.ndarray, np.ndarray]:
    """What a chain can do at each position when it is free, and then at each when it is not.

    The groups' bounds, and [options, 3]: the outcome, the next position or OUT, and whether it enters a unit.
    """
    groups, first = [], 0
    for shape, following in zip(track, [*track[1:], None], strict=True):
        end = first + len(shape.successors)
        onward = [(end + entry, True) for entry in following.entries] if following else [(OUT, False)]
        for successors in shape.successors:
            groups.append([
                (outcome, *way)
                for outcome, state in enumerate(successors)
                for way in (onward if state == OUT else [] if state == NOWHERE else [(first + state, False)])
            ])  # fmt: skip
        first = end
    groups += [[(FORCED, position, False)] for position in range(first)]
    return bounds_of(list(map(len, groups))), np.array([option for group in groups for option in group], np.int64)


def _counting(plain: Walk, chain: int, values: int) -> Walk:
    """Each place once for each value of a counter, which starts again whenever its chain changes state."""
    place, ages = cross(len(plain.positions), values)
    step, age = cross(len(plain.sources), values)
    outcomes = np.maximum(plain.moves[:, chain], plain.exits if chain == 0 else FORCED)[step]
    next_age = np.where(outcomes > STAY, 0, np.minimum(age + 1, values - 1))
    return replace(
        plain,
        positions=plain.positions[place],
        ages=np.column_stack([plain.ages[place], ages]),
        starts=plain.starts * values,
        sources=plain.sources[step] * values + age,
        targets=np.where(plain.targets[step] == OUT, OUT, plain.targets[step] * values + next_age),
        **{key: getattr(plain, key)[step] for key in ("moves", "exits", "entering")},
    )
