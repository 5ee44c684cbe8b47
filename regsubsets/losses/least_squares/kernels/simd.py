"""Eight doubles as one numba value.

The kernels loop over rows of 10 to 60 numbers. On rows that short, a loop that LLVM
vectorises by itself spends most of its time on alias checks and scalar remainders.
Rows are therefore padded to a multiple of ``WIDTH`` and handled in whole vectors,
which LLVM maps onto whatever registers the processor has.

Each operation is first a plain function on NumPy arrays, which says what it means and runs
when the compiler is switched off. The second half of the file gives numba its own code for each.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from regsubsets._typing import FloatArray

WIDTH = 8


def load(row: FloatArray, start: int) -> Any:
    """Read one vector from a row."""
    return row[start : start + WIDTH].copy()


def store(row: FloatArray, start: int, value: Any) -> None:
    """Write one vector to a row."""
    row[start : start + WIDTH] = value


def splat(value: float) -> Any:
    """Repeat a number in every lane."""
    return np.full(WIDTH, value)


def total(value: Any) -> float:
    """Add up the lanes."""
    return value.sum()


def smaller(a: Any, b: Any) -> Any:
    """Take the smaller in each lane, and b where either is NaN."""
    return np.where(a < b, a, b)


def larger(a: Any, b: Any) -> Any:
    """Take the larger in each lane, and b where either is NaN."""
    return np.where(a > b, a, b)


_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="regsubsets.lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _widen(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return _shuffle(builder, first, [0] * WIDTH)


def _address(context: Any, builder: Any, kind: Any, row: Any, start: Any) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(cgutils.gep_inbounds(builder, data, start), _VECTOR.as_pointer())


def _compiles(function: Callable[..., Any], result: Any, *arguments: Any) -> Any:
    """Register the code that numba emits in place of a plain function."""
    type_callable(function)(lambda _: functools.wraps(function)(lambda *given: result))
    return lower_builtin(function, *arguments)


@_compiles(load, _LANES, types.Array, types.Integer)
def _emit_load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature.args[0], *args), align=8)


@_compiles(store, types.void, types.Array, types.Integer, _LANES)
def _emit_store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _address(context, builder, signature.args[0], *args[:2]), align=8)
    return context.get_dummy_value()


@_compiles(splat, _LANES, types.float64)
def _emit_splat(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _widen(builder, args[0])


@_compiles(total, types.float64, _LANES)
def _emit_total(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector = args[0]
    for step in (4, 2, 1):
        vector = builder.fadd(vector, _shuffle(builder, vector, [i ^ step for i in range(WIDTH)]))
    return builder.extract_element(vector, _INDEX(0))


def _lanewise(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Let a binary function take lanes, or lanes and a number."""
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    type_callable(function)(lambda _: lambda a, b: _LANES if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(
            lambda context, builder, signature, args: emit(builder, _widen(builder, args[0]), _widen(builder, args[1]))
        )


def _choose(builder: Any, relation: str, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(relation, a, b), _widen(builder, yes), _widen(builder, no))


_ONE, _ZERO = ir.Constant(ir.DoubleType(), 1.0), ir.Constant(ir.DoubleType(), 0.0)
_FUSED = ("contract",)
_lanewise(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_lanewise(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_lanewise(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_lanewise(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_lanewise(smaller, lambda builder, a, b: _choose(builder, "<", a, b, a, b))
_lanewise(larger, lambda builder, a, b: _choose(builder, ">", a, b, a, b))
# A comparison gives 1.0 or 0.0 in each lane, so that `total` counts.
_lanewise(operator.gt, lambda builder, a, b: _choose(builder, ">", a, b, _ONE, _ZERO))
