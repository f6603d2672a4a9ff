"""A hint to the processor's cache, for kernels that jump about in large arrays."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dbnasr.kernels.jit import intrinsic


@intrinsic
def prefetch_row(_: Any, array: Any, row: Any) -> Any:
    """Start loading array[row], which may be out of bounds."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        index = [context.cast(builder, values[1], row, types.intp)]
        index += [context.get_constant(types.intp, 0)] * (array.ndim - 1)
        entry = cgutils.get_item_pointer(
            context, builder, array, context.make_array(array)(context, builder, values[0]), index
        )
        pointer = ir.IntType(8).as_pointer()
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [builder.bitcast(entry, pointer), word(0), word(3), word(1)])  # as in lanes.prefetch
        return context.get_dummy_value()

    return types.void(array, row), build
