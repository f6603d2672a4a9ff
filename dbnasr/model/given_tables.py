"""The key `probabilities`: a table that the topology gives, in place of the flat start's."""

from typing import Annotated, Any

import msgspec
import numpy as np

SUM_TOLERANCE = 0.011  # so that thirds may be written as 0.33

# Nested lists of numbers: one row that serves all, or the whole table. A spec holds them as nested tuples.
GivenTable = Annotated[Any, msgspec.Meta(extra_json_schema={"type": ["array", "null"]})]


def as_numbers(given: Any) -> Any:
    """Nested tuples, with a float for each text that is a number. `check_table` reports all else."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, list | tuple):
        return tuple(map(as_numbers, given))
    try:
        return float(given)
    except (TypeError, ValueError):
        return given


def check_table(given: Any) -> np.ndarray:
    """The table, with rows that sum to exactly 1. A ValueError has a problem and its remedy."""
    try:
        table = np.array(given, float)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if not table.ndim or not table.size:
        problem = "`probabilities` is not a table of numbers whose rows are equally long"
        raise ValueError(problem, "Give one row, as [0.1, 0.9], or nested lists with a row for each case.")
    sums = table.sum(axis=-1, keepdims=True)
    is_sound = (table >= 0).all(axis=-1) & (np.abs(sums[..., 0] - 1) <= SUM_TOLERANCE)
    if not is_sound.all():
        row = table[~is_sound][0]
        listed = ", ".join(f"{number:g}" for number in row[:10])
        fault = f"sums to {row.sum():g}" if (row >= 0).all() else "has an entry that is no probability"
        raise ValueError(f"the row [{listed}] of `probabilities` {fault}", "Give numbers from 0 to 1 that sum to 1.")
    return table / sums


def fitted_table(given: Any, possible: np.ndarray, axes: list[str]) -> np.ndarray:
    """The table in the shape of `possible`, bool [*axes, outcomes]. A ValueError has a problem and its remedy.

    A single row leaves out the outcomes that a state has no arc for.
    """
    table = check_table(given)
    if table.shape not in (possible.shape, possible.shape[-1:]):
        sizes = zip([*axes, "outcomes"], possible.shape, strict=True)
        whole = ", ".join(f"{size} for {axis}" for axis, size in sizes)
        remedy = f"Give one row of {possible.shape[-1]} numbers"
        remedy += f", or the shape {list(possible.shape)}: {whole}." if axes else "."
        # A chain's first axis is its own previous state, which has no value for the first frame.
        parents = axes if possible.all() else axes[1:]
        if any("(" in parent for parent in parents):
            remedy += " A discrete variable's earlier parent has one more value, for the first frame."
        raise ValueError(f"`probabilities` has the shape {list(table.shape)}", remedy)
    allowed = table * possible
    sums = allowed.sum(axis=-1, keepdims=True)
    if not sums.all() or (table.ndim > 1 and (allowed != table).any()):
        problem = "`probabilities` gives weight to an outcome for which a state has no arc"
        raise ValueError(
            problem, "Write 0 there. A row lists the self-loop, later states, the exit and earlier states."
        )
    return allowed / sums
