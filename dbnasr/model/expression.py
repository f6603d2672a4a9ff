"""The expressions of `function` variables: arithmetic and logic over the parents' values.

An expression is parsed, checked against the few constructs that are allowed, and interpreted by simpleeval. It is never
run as Python. Every ValueError here has a problem and its remedy.
"""

import ast
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import simpleeval

from dbnasr.model.variable import Ref
from dbnasr.support.errors import suggest
from dbnasr.support.python_parser import PARSER_LOCK

MAX_LENGTH = 1000  # characters
MAX_MAGNITUDE = 10**18  # of any number on the way to the result
MAX_EXPONENT = 64

_ALLOWED = (
    "Use the parents, numbers, quoted names, + - * / // % **, comparisons, in, and, or, not, `a if test else b`, "
    "abs, min, max and int."
)
_FUNCTIONS = {"abs": abs, "min": min, "max": max, "int": int}


class Operand(NamedTuple):
    """What an expression reads of a parent: its value, or a chain's `state` or `unit`."""

    parent: Ref
    attribute: str = ""

    def __str__(self) -> str:
        return f"{self.parent}.{self.attribute}" if self.attribute else str(self.parent)


def _on_numbers(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """An arithmetic operation that refuses text and huge numbers, with which it could take any time or memory."""

    def checked(left: Any, right: Any) -> Any:
        if not isinstance(left, int | float) or not isinstance(right, int | float):
            raise TypeError("arithmetic takes numbers")
        if operation is operator.pow and abs(right) > MAX_EXPONENT:
            raise OverflowError("a number is too large")
        result = operation(left, right)
        if abs(result) > MAX_MAGNITUDE:
            raise OverflowError("a number is too large")
        return result

    return checked


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: _on_numbers(operator.add),
    ast.Sub: _on_numbers(operator.sub),
    ast.Mult: _on_numbers(operator.mul),
    ast.Div: _on_numbers(operator.truediv),
    ast.FloorDiv: _on_numbers(operator.floordiv),
    ast.Mod: _on_numbers(operator.mod),
    ast.Pow: _on_numbers(operator.pow),
    ast.USub: operator.neg,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda item, items: item in items,
    ast.NotIn: lambda item, items: item not in items,
}
_PLAIN_NODES = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.And, ast.Or, ast.Compare, ast.IfExp, ast.Load, *_OPERATORS)


class Expression:
    """A checked expression over some parents."""

    def __init__(self, text: str, parents: Sequence[Ref]) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"the expression has over {MAX_LENGTH:,} characters", "Split it into several functions.")
        checker = _Checker(parents)
        try:
            with PARSER_LOCK:
                parsed = ast.parse(" ".join(text.split()), mode="eval")
            self._tree = checker.visit(parsed.body)
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(f"cannot read the expression '{text[:80]}'", _ALLOWED) from None
        self.operands = checker.operands
        self.quoted = checker.quoted  # the names that it has in quotes
        self._evaluator = simpleeval.EvalWithCompoundTypes(_OPERATORS, dict(_FUNCTIONS), {})

    def evaluate(self, values: Sequence[int | str]) -> int:
        """The result for a value of each operand. A comparison gives True or False."""
        self._evaluator.names = {str(operand): value for operand, value in zip(self.operands, values, strict=True)}
        try:
            result = self._evaluator.eval("", self._tree)
        except (ArithmeticError, TypeError, ValueError, RecursionError) as error:
            problem = f"the expression fails{self._where()}: {error}"
            raise ValueError(problem, "Give it a whole number for all values of its parents.") from None
        if isinstance(result, float) and result.is_integer():
            result = int(result)
        if not isinstance(result, int):
            problem = f"the expression is {result!r}{self._where()}, which is not an integer"
            raise ValueError(problem, "Divide with //, round with int(), or compare names with ==.")
        if abs(result) > MAX_MAGNITUDE:
            raise ValueError(f"the expression is too large{self._where()}", "Bound it with min and max.")
        return result

    def _where(self) -> str:
        settings = [f"{name} = {value!r}" for name, value in self._evaluator.names.items()]
        return f" for {', '.join(settings)}" if settings else ""


class _Checker(ast.NodeTransformer):
    """Refuses all that is not allowed, and turns each operand, such as `low(-1).state`, into one name."""

    def __init__(self, parents: Sequence[Ref]) -> None:
        self.parents = parents
        self.operands: list[Operand] = []
        self.quoted: list[str] = []

    def generic_visit(self, node: ast.AST) -> ast.AST:
        if not isinstance(node, _PLAIN_NODES):
            raise self._refusal(node)
        return super().generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        if not isinstance(node.value, int | float | str):
            raise self._refusal(node)
        if isinstance(node.value, str):
            self.quoted.append(node.value)
        return node

    def visit_List(self, node: ast.List | ast.Tuple) -> ast.AST:
        return ast.Tuple([self.visit(item) for item in node.elts], ast.Load())

    visit_Tuple = visit_List

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._operand(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if node.attr not in ("state", "unit"):
            raise ValueError(f"the expression may not use '.{node.attr}'", "A chain offers .state and .unit.")
        return self._operand(node.value, node.attr)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if Ref.parse(ast.unparse(node)) in self.parents:
            return self._operand(node)
        if not isinstance(node.func, ast.Name) or node.func.id not in _FUNCTIONS or node.keywords:
            raise self._refusal(node)
        return ast.Call(node.func, [self.visit(argument) for argument in node.args], [])

    def _operand(self, node: ast.expr, attribute: str = "") -> ast.Name:
        parent = Ref.parse(ast.unparse(node))
        if parent not in self.parents:
            problem = f"the expression names '{str(parent)[:60]}', which is not among its parents"
            raise ValueError(problem, suggest(str(parent), map(str, self.parents)))
        operand = Operand(parent, attribute)
        if operand not in self.operands:
            self.operands.append(operand)
        return ast.Name(str(operand), ast.Load())

    def _refusal(self, node: ast.AST) -> ValueError:
        construct = ast.unparse(node)[:60] or type(node).__name__
        return ValueError(f"the expression may not use '{construct}'", _ALLOWED)
