"""Sixteen float32 values as one number, for kernels that keep their sums in the processor's vector registers.

LLVM splits them into whatever registers the machine has. `+ - * /` work between lanes, and with a plain number.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float32, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from dbnasr.kernels.jit import inline, intrinsic

LANES = 16
Lanes = Any  # for annotations: the type exists only in compiled code

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_CACHE_LINE = 64  # bytes
_LN2 = math.log(2)
_EXPONENT_BIAS = _INTEGERS([127] * LANES)  # of a float32
_FRACTION_BITS = _INTEGERS([23] * LANES)
_LOWEST_EXP = -40.0


def aligned_zeros(rows: int, tiles: int = 1) -> np.ndarray:
    """float32 [rows, tiles × LANES] zeros that start on a cache line."""
    size = rows * tiles * LANES
    memory = np.zeros(size + LANES, np.float32)
    first = (-memory.ctypes.data % _CACHE_LINE) // memory.itemsize
    return memory[first : first + size].reshape(rows, -1)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    """The lanes of a vector that `order` lists."""
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Lanes as they are, or a plain number in every lane."""
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, float32)
    return _shuffle(builder, builder.insert_element(_FLOATS(None), scalar, ir.IntType(32)(0)), [0] * LANES)


def _define(function: Any, build: Callable[..., Any]) -> None:
    """Let a function of two numbers take lanes."""

    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda left, right: _lanes if _lanes in (left, right) else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left = _vector(context, builder, values[0], signature.args[0])
        right = _vector(context, builder, values[1], signature.args[1])
        return build(builder, left, right)


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.iadd, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """A pointer to the lanes at array[row, column], which are the first three arguments of an intrinsic."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    index = [context.cast(builder, values[at], kinds[at], types.intp) for at in (1, 2)]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kinds[0], array, index), _FLOATS.as_pointer())


def _is_table(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.ndim, array.layout) == (float32, 2, "C")


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + LANES]"""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=4)

    return (_lanes(array, row, column), build) if _is_table(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """array[row, column : column + LANES] = value"""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _vector(context, builder, values[3], value)
        builder.store(vector, _address(context, builder, signature.args, values), align=4)
        return context.get_dummy_value()

    return (types.void(array, row, column, value), build) if _is_table(array) else None


@intrinsic
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Bring array[row, column] into the cache: the processor cannot foresee dozens of rows. It may be out of bounds."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        address = builder.bitcast(_address(context, builder, signature.args, values), pointer)
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [address, word(0), word(3), word(1)])  # to be read; to be kept close; as data
        return context.get_dummy_value()

    return types.void(array, row, column), build


@intrinsic
def zeros(_: Any) -> Any:
    """Zero in every lane."""
    return _lanes(), lambda *_: _FLOATS(None)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes."""

    def build(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = values
        while vector.type.count > 1:
            half = vector.type.count // 2
            lower = _shuffle(builder, vector, list(range(half)))
            upper = _shuffle(builder, vector, list(range(half, 2 * half)))
            vector = builder.fadd(lower, upper)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return float32(_lanes), build


@intrinsic
def where_at_least(_: Any, value: Any, bound: Any, if_so: Any, if_not: Any) -> Any:
    """In each lane, `if_so` if the value is at least the bound, and otherwise `if_not`."""

    def build(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">=", values[0], values[1]), values[2], values[3])

    return _lanes(_lanes, _lanes, _lanes, _lanes), build


@intrinsic
def any_above(_: Any, value: Any, bound: Any) -> Any:
    """Whether the value exceeds the bound in some lane."""

    def build(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(LANES)
        mask = builder.bitcast(builder.fcmp_ordered(">", values[0], values[1]), bits)
        return builder.icmp_unsigned("!=", mask, bits(0))

    return types.boolean(_lanes, _lanes), build


@intrinsic
def _power_of_two(_: Any, exponent: Any) -> Any:
    """2^exponent, for whole exponents."""

    def build(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.add(builder.fptosi(values[0], _INTEGERS), _EXPONENT_BIAS)
        return builder.bitcast(builder.shl(biased, _FRACTION_BITS), _FLOATS)

    return _lanes(_lanes), build


@intrinsic
def _exponent(_: Any, value: Any) -> Any:
    """floor(log2 value), for positive values."""

    def build(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.ashr(builder.bitcast(values[0], _INTEGERS), _FRACTION_BITS)
        return builder.sitofp(builder.sub(biased, _EXPONENT_BIAS), _FLOATS)

    return _lanes(_lanes), build


@intrinsic
def _truncate(_: Any, value: Any) -> Any:
    """Round toward zero."""

    def build(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sitofp(builder.fptosi(values[0], _INTEGERS), _FLOATS)

    return _lanes(_lanes), build


@inline
def exp(x: Lanes) -> Lanes:
    """exp(x) for x ≤ 0, to float32's precision. It stops falling at exp(-40), clear of subnormal numbers."""
    bits = max(x, _LOWEST_EXP) * (1 / _LN2)
    whole = _truncate(bits - 0.5)
    r = (bits - whole) * _LN2
    taylor_series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return taylor_series * _power_of_two(whole)


@inline
def log(x: Lanes) -> Lanes:
    """log(x) for x ≥ 1, to float32's precision: x = 2^k m with m near 1, and log m = 2 artanh((m - 1) / (m + 1))."""
    k = _exponent(x * math.sqrt(2))
    power = _power_of_two(k)
    z = (x - power) / (x + power)
    zz = z * z
    return k * _LN2 + z * (2 + zz * (2 / 3 + zz * (2 / 5 + zz * (2 / 7))))
