"""The product of the chains' HMMs within one stretch: their joint positions, or `places`, and the steps between them.

In each step, each chain draws an outcome from its own table of transition probabilities. A chain that has reached its
last state waits there for the others, and so does one that is `max_lag` states ahead of the slowest. When all are at
their last states, the exit table decides for all of them.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dbnasr.graph.indexing import bounds_of, cross, distinct_rows, expand
from dbnasr.model.arcs import NOWHERE, OUT, STAY, UnitArcs

FORCED = -1  # in place of an outcome, where the table has no say: the chain waits, or follows the exit table

Lengths = tuple[int, ...]  # each chain's number of states in a stretch
ChainUnits = tuple[UnitArcs, ...]  # the arcs of each of one chain's units in a stretch
DurationCounter = tuple[int, int]  # the index of the chain whose frames it counts, and how many values it has


@dataclass(frozen=True)
class Walk:
    """The places of one stretch, and the steps between them."""

    positions: np.ndarray  # [places, chains] how many states into the stretch each chain is
    durations: np.ndarray  # [places, counters] each counter's value, from 0
    starts: np.ndarray  # the places at which the stretch is entered
    sources: np.ndarray  # [steps] a place
    targets: np.ndarray  # [steps] a place, or OUT
    moves: np.ndarray  # [steps, chains] an outcome of the chain's table, or FORCED
    exits: np.ndarray  # [steps] an outcome of the exit table, or FORCED
    enters_unit: np.ndarray  # bool [steps, chains] whether the chain enters a new unit


@lru_cache(maxsize=1024)
def walk(chains: tuple[ChainUnits, ...], max_lag: int | None, counters: tuple[DurationCounter, ...] = ()) -> Walk:
    lengths = tuple(sum(len(unit.successors) for unit in units) for units in chains)
    last = np.array(lengths) - 1
    positions = _places(lengths, max_lag)

    may_move = positions < last  # bool [places, chains]
    if max_lag:
        slowest = np.where(may_move, positions, last.max()).min(axis=1, keepdims=True)
        may_move &= positions < slowest + max_lag
    all_at_last = (positions == last).all(axis=1)
    may_move[all_at_last, 0] = True  # The exit table has the outcomes of the first chain's last state.

    sources, moves, next_positions, enters_unit = _steps(chains, lengths, positions, may_move)
    by_exit_table = all_at_last[sources]
    exits = np.where(by_exit_table, moves[:, 0], FORCED)
    moves[by_exit_table, 0] = FORCED

    leaves_stretch = next_positions[:, 0] == OUT
    next_positions[leaves_stretch] = last  # Any real place serves for the look-up.
    targets = np.where(leaves_stretch, OUT, _find_places(positions, next_positions))
    starts = _entry_places(chains, positions)

    no_counters = positions[:, :0]
    result = Walk(positions, no_counters, starts, sources, targets, moves, exits, enters_unit)
    for chain, values in counters:
        result = _with_counter(result, chain, values)
    return result


@lru_cache(maxsize=64)
def endless_walk(chains: tuple[ChainUnits, ...], counters: tuple[DurationCounter, ...] = ()) -> Walk:
    """The walk of a series without transcripts. No chain waits, and it can stop at any place, for free."""
    lengths = tuple(len(unit.successors) for (unit,) in chains)
    positions = _places(lengths, None)
    sources, moves, next_positions, enters_unit = _steps(chains, lengths, positions, np.ones(positions.shape, bool))
    places = np.arange(len(positions))
    result = Walk(
        positions=positions,
        durations=positions[:, :0],
        starts=_entry_places(chains, positions),
        sources=np.append(sources, places),
        targets=np.append(_find_places(positions, next_positions), np.full(len(places), OUT)),
        moves=np.vstack([moves, np.full(positions.shape, FORCED)]),
        exits=np.full(len(sources) + len(places), FORCED),
        enters_unit=np.vstack([enters_unit, np.zeros(positions.shape, bool)]),
    )
    for chain, values in counters:
        result = _with_counter(result, chain, values)
    return result


@lru_cache(maxsize=4096)
def walk_size(lengths: Lengths, max_lag: int | None) -> tuple[int, int]:
    """Count a stretch's places and steps without making them. The count of steps assumes linear arcs."""
    places = 1  # the one with every chain at its last state
    steps = 1
    for slowest, ranges in _ranges_by_slowest(lengths, max_lag):
        # Count all combinations within the ranges, and take away those in which no unfinished chain is at `slowest`.
        all_places = other_places = all_steps = other_steps = 1
        for length, allowed in zip(lengths, ranges, strict=True):
            movable = len(range(slowest, min(length - 1, slowest + (max_lag or length))))
            chain_steps = len(allowed) + movable  # Each position can stay, and a movable one can also move.
            at_slowest = int(slowest < length - 1)
            all_places *= len(allowed)
            other_places *= len(allowed) - at_slowest
            all_steps *= chain_steps
            other_steps *= chain_steps - 2 * at_slowest
        places += all_places - other_places
        steps += all_steps - other_steps
    return places, steps


def _ranges_by_slowest(lengths: Lengths, max_lag: int | None) -> Iterator[tuple[int, list[range]]]:
    """Each position of the slowest unfinished chain, with the positions at which each chain can then be."""
    for slowest in range(max(lengths) - 1):
        ranges = []
        for length in lengths:
            lowest = min(slowest, length - 1)
            highest = min(slowest + (max_lag or length), length - 1)
            ranges.append(range(lowest, highest + 1))
        yield slowest, ranges


def _places(lengths: Lengths, max_lag: int | None) -> np.ndarray:
    """[places, chains] all joint positions that `max_lag` allows, sorted."""
    last = np.array(lengths) - 1
    parts = [last[None]]
    for slowest, ranges in _ranges_by_slowest(lengths, max_lag):
        grid = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, len(lengths))
        has_slowest = ((grid == slowest) & (grid < last)).any(axis=1)
        parts.append(grid[has_slowest])
    positions, _ = distinct_rows(np.concatenate(parts))
    return positions


def _entry_places(chains: tuple[ChainUnits, ...], positions: np.ndarray) -> np.ndarray:
    """The places at which every chain is in a state by which its first unit can be entered."""
    entry_positions = itertools.product(*(units[0].entries for units in chains))
    return _find_places(positions, np.array(list(entry_positions)))


def _find_places(positions: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of each wanted row among the sorted `positions`, which hold them all."""
    _, indices = distinct_rows(np.concatenate([positions, wanted]))
    return indices[len(positions) :]


def _steps(
    chains: tuple[ChainUnits, ...], lengths: Lengths, positions: np.ndarray, may_move: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Every combination of the chains' options at every place.

    Returns each step's place, and three arrays [steps, chains]: the outcome, the next position or OUT, and whether the
    chain enters a unit.
    """
    sources = np.arange(len(positions))
    choices = np.zeros((len(positions), 0, 3), np.int64)  # [steps, the chains so far, the columns of `_options`]
    for chain, units in enumerate(chains):
        bounds, options = _options(units)
        groups = positions[sources, chain] + np.where(may_move[sources, chain], 0, lengths[chain])
        step, option = expand(bounds, groups)
        sources = sources[step]
        choices = np.concatenate([choices[step], options[option, None]], axis=1)
    moves, next_positions, enters_unit = choices.transpose(2, 0, 1).copy()
    return sources, moves, next_positions, enters_unit > 0


def _options(units: ChainUnits) -> tuple[np.ndarray, np.ndarray]:
    """What one chain can do in a step: a group of options for each position, then one for each position if it waits.

    Returns the groups' bounds, and [options, 3]: the outcome, the next position or OUT, and whether it enters a unit.
    """
    groups = []
    unit_start = 0
    for unit, next_unit in zip(units, [*units[1:], None], strict=True):
        unit_end = unit_start + len(unit.successors)
        for successors in unit.successors:
            options = []
            for outcome, successor in enumerate(successors):
                if successor == OUT and next_unit:
                    options += [(outcome, unit_end + entry, True) for entry in next_unit.entries]
                elif successor == OUT:
                    options.append((outcome, OUT, False))
                elif successor != NOWHERE:
                    options.append((outcome, unit_start + successor, False))
            groups.append(options)
        unit_start = unit_end

    length = len(groups)
    groups += [[(FORCED, position, False)] for position in range(length)]
    bounds = bounds_of([len(group) for group in groups])
    return bounds, np.array([option for group in groups for option in group], np.int64)


def _with_counter(plain: Walk, chain: int, values: int) -> Walk:
    """Repeat each place for each value of a counter, which starts again whenever its chain changes state."""
    place, duration_at_place = cross(len(plain.positions), values)
    step, duration = cross(len(plain.sources), values)
    outcomes = plain.moves[:, chain]
    if chain == 0:
        outcomes = np.maximum(outcomes, plain.exits)
    next_duration = np.where(outcomes[step] > STAY, 0, np.minimum(duration + 1, values - 1))
    targets = plain.targets[step]
    return Walk(
        positions=plain.positions[place],
        durations=np.column_stack([plain.durations[place], duration_at_place]),
        starts=plain.starts * values,
        sources=plain.sources[step] * values + duration,
        targets=np.where(targets == OUT, OUT, targets * values + next_duration),
        moves=plain.moves[step],
        exits=plain.exits[step],
        enters_unit=plain.enters_unit[step],
    )
