"""Functions: variables that an expression of their parents decides, as a deterministic CPT does in GMTK.

A function of this frame's chains and of their functions is fixed by the path, and costs the trellis nothing. Any other
is run as a latent variable whose table holds only ones and zeros.
"""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from dbnasr.model.expression import Expression
from dbnasr.model.table import Table
from dbnasr.model.variable import BadKey, FlatStart, Function, Ref, ValueNames

MAX_EVALUATIONS = 250_000  # of one expression
MAX_ENTRIES = 20_000_000  # of one function's table
MAX_RESULTS = 4096

OperandValues = tuple[int | str, ...]  # what one operand of an expression is, for each value of its parent


class FunctionSpec(Function, tag="function", frozen=True, kw_only=True):
    """A fixed function of discrete variables. Its values are the expression's distinct results, in rising order."""

    parents: tuple[str, ...]
    value: str

    @property
    def expression(self) -> Expression:
        return Expression(self.value, self.refs)

    def check(self, name: str, finite: Collection[str]) -> None:
        if not self.parents:
            raise BadKey("parents", f"{name} is a function of nothing", "List the variables that it reads.")
        try:
            _ = self.expression
        except ValueError as error:
            raise BadKey("value", *error.args) from None

    def row_size(self, name: str, width: int, continuous: dict[Ref, int], labels: ValueNames) -> int:
        return len(labels(name))


class Tabulation(NamedTuple):
    results: tuple[int, ...]  # what each of the function's values stands for
    values: np.ndarray  # [*parents] the function's value, as an index into `results`


@lru_cache(maxsize=64)
def tabulate(spec: FunctionSpec, shape: tuple[int, ...], columns: tuple[OperandValues, ...]) -> Tabulation:
    """`shape` has each parent's number of values, and `columns` goes with the expression's operands.

    A ValueError has a problem and its remedy.
    """
    expression = spec.expression
    # Values of a parent that look alike to the expression, such as the second states of all units, form one case.
    cases_by_parent = []
    case_of_value = []
    for parent, size in zip(spec.refs, shape, strict=True):
        read = [index for index, operand in enumerate(expression.operands) if operand.parent == parent]
        seen = [tuple((index, columns[index][value]) for index in read) for value in range(size)]
        numbers = {case: number for number, case in enumerate(dict.fromkeys(seen))}
        cases_by_parent.append(list(numbers))
        case_of_value.append([numbers[case] for case in seen])
    case_counts = [len(cases) for cases in cases_by_parent]
    if math.prod(case_counts) > MAX_EVALUATIONS or math.prod(shape) > MAX_ENTRIES:
        problem = f"the function is too large: its parents have {math.prod(shape):,} combinations of values"
        raise ValueError(problem, "Split it into functions of fewer parents.")

    results = []
    for cases in itertools.product(*cases_by_parent):
        operands = sorted(itertools.chain(*cases))
        results.append(expression.evaluate([value for _, value in operands]))
    is_logical = all(isinstance(result, bool) for result in results)
    distinct = [0, 1] if is_logical else sorted(set(map(int, results)))
    if len(distinct) > MAX_RESULTS:
        problem = f"the function is too large: it has {len(distinct):,} values"
        raise ValueError(problem, f"Bound it with min and max, to at most {MAX_RESULTS:,}.")
    by_case = np.searchsorted(distinct, np.array(results, np.int64)).reshape(case_counts)
    return Tabulation(tuple(distinct), by_case[np.ix_(*case_of_value)])


@dataclass(frozen=True)
class Deterministic(Table):
    """P(value | parents) of a function that the path alone does not decide: 1 for its result, and otherwise 0."""

    spec: FunctionSpec
    probabilities: np.ndarray  # [*parents, values]
    occupancy: np.ndarray

    @classmethod
    def start(cls, spec: FunctionSpec, start: FlatStart) -> Self:
        results, values = start.tabulation
        return cls(spec, np.eye(len(results))[values], np.zeros(start.shape))

    def updated(self, statistics: np.ndarray) -> Self:
        return replace(self, occupancy=statistics.sum(axis=-1))

    def moments(self) -> np.ndarray:
        """As for a latent variable, no value has a prototype."""
        return np.zeros((2, self.probabilities.shape[-1], 0))

    def count_parameters(self) -> int:
        return 0
