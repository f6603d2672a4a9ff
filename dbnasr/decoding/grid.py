"""The grid of language-model weights and word penalties, and the descent through it.

The grid reaches to the limits of the two settings, but only the places around the descent are ever counted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dbnasr.support import bounds

MAX_WEIGHT = bounds.LM_WEIGHT.high
MAX_PENALTY = bounds.WORD_PENALTY.high

# The middle of each axis, in multiples of the default weight. Lattices are cheap to rescore, and allow finer steps.
WEIGHTS = (0.25, 0.35, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7, 2.2, 3.0)
PENALTIES = (-9, -6.5, -4.5, -3, -1.5, 0, 1.5, 3)  # with a language model
LONE_PENALTIES = (-36, -25, -18, -13, -9, -6.5, -4.5, -3, -2, -1, -0.5, 0, 1, 2)  # without one
LATTICE_WEIGHTS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.35, 1.5, 1.7, 2.0)
LATTICE_PENALTIES = (-4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2)
STEP = 1.4  # the ratio of each value beyond those to the one before
MIN_WEIGHT = 0.05  # The weights go on down to the first that is below this.

# The penalty at which the descent starts, in multiples of the default weight.
START_PENALTY = -1.5
LONE_START_PENALTY = -3
LATTICE_START_PENALTY = -0.5

NEAR = 4  # steps within which lattices hold the paths that other settings would choose

GridPoint = tuple[int, int]


@dataclass(frozen=True)
class TuningGrid:
    """The settings that `tune` may try. A place is an index into the weights and one into the penalties."""

    lm_weights: list[float]
    penalties: list[float]
    start: GridPoint
    reach: int  # how far around the best place the errors are counted

    @classmethod
    def around(cls, default_weight: float, weighted: bool, exact: bool) -> Self:
        """The grid for a language that may have probabilities (`weighted`), and a search that may be `exact`."""
        unit = default_weight or 1.0  # Lattices may have been made with a weight of 0.
        if not weighted:
            penalties, column = _axis(LONE_PENALTIES, LONE_START_PENALTY, unit, MAX_PENALTY)
            return cls([round(unit, 1)], penalties, (0, column), reach=3)
        if exact:
            weights, row = _axis(WEIGHTS, 1.0, unit, MAX_WEIGHT)
            penalties, column = _axis(PENALTIES, START_PENALTY, unit, MAX_PENALTY)
            return cls(weights, penalties, (row, column), reach=1)
        weights, row = _axis(LATTICE_WEIGHTS, 1.0, unit, MAX_WEIGHT)
        penalties, column = _axis(LATTICE_PENALTIES, LATTICE_START_PENALTY, unit, MAX_PENALTY)
        return cls(weights, penalties, (row, column), reach=3)

    @property
    def shape(self) -> GridPoint:
        return len(self.lm_weights), len(self.penalties)

    def with_other_penalty(self, place: GridPoint, higher: bool) -> GridPoint:
        """The place beyond the reach of this one's lattices, as far as the grid goes."""
        column = place[1] + (NEAR if higher else -NEAR)
        return place[0], min(max(column, 0), len(self.penalties) - 1)

    @staticmethod
    def is_near(place: GridPoint, other: GridPoint) -> bool:
        return max(abs(place[0] - other[0]), abs(place[1] - other[1])) <= NEAR


def _axis(multiples: Sequence[float], start: float, unit: float, limit: float) -> tuple[list[float], int]:
    """The multiples of `unit`, continued at both ends as far as they can go; and the index of the one to start at."""
    values = [unit * multiple for multiple in multiples]
    while values[-1] < limit:
        values.append(values[-1] * STEP)
    if values[0] > 0:  # Weights approach 0, and penalties the negative limit.
        while values[0] >= MIN_WEIGHT:
            values.insert(0, values[0] / STEP)
    else:
        while values[0] > -limit:
            values.insert(0, values[0] * STEP)

    def rounded(value: float) -> float:
        return round(float(min(max(value, -limit), limit)), 1)

    axis = list(dict.fromkeys(map(rounded, values)))
    return axis, axis.index(rounded(unit * start))


def descend(
    count: Callable[[np.ndarray], np.ndarray], shape: GridPoint, start: GridPoint, reach: int
) -> tuple[GridPoint, int]:
    """Find the best place of a grid, and its errors. `count` gives the errors at some places [places, 2].

    The region that has been counted grows until it surrounds the best place by `reach`.
    """
    errors = np.full(shape, np.nan)
    places = np.moveaxis(np.indices(shape), 0, -1)  # [weights, penalties, 2]
    tie_breaks = np.abs(places - start).sum(axis=2) / (4 * sum(shape))  # less than 1, and least at the start
    best = start
    while True:
        is_within_reach = np.abs(places - best).max(axis=2) <= reach
        uncounted = np.isnan(errors) & is_within_reach
        if not uncounted.any():
            return best, int(errors[best])
        errors[uncounted] = count(places[uncounted])
        best = divmod(int(np.nanargmin(_smoothed(errors) + tie_breaks)), shape[1])


def _smoothed(errors: np.ndarray) -> np.ndarray:
    """Four times each place's errors, plus those of its four neighbours: a few hundred words make a rough surface.

    A neighbour that has not been counted stands in with the place's own errors.
    """
    padded = np.pad(errors, 1, constant_values=np.nan)
    neighbours = np.stack([padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]])
    return 4 * errors + np.where(np.isnan(neighbours), errors, neighbours).sum(axis=0)
