"""Handing a kernel's state from function to function by its address. Importing this file imports numba.

numba passes a named tuple as all the fields of all its arrays, which for a kernel is some hundreds of arguments in
each call. It also spends dozens of instructions on each index, to allow for slices and negative numbers. LLVM removes
only some of that again. Without this file, hard searches take about a fifth longer, and compiling two fifths longer.

So a kernel begins with ``state = borrow(given_state)``. In Python that does nothing. Compiled, it gives one pointer,
whose fields are read as before. The arrays among them support just ``len`` and indexing by integers that are **not
negative**. They must be C-contiguous, and nothing borrowed may be returned from the kernel.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_builtin, lower_getattr_generic, models, register_model, type_callable

T = TypeVar("T")


def borrow(state: T) -> T:
    """Give a named tuple of arrays, numbers and other such tuples in the form that is cheap to pass on."""
    return state


class _BorrowedTuple(types.Type):
    """The numba type of a pointer to a named tuple."""

    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(name=f"borrowed {fields}")

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        """What stands for the type in the name of a compiled function. The full name would be very long."""
        return self.fields.instance_class.__name__, (self._code,)


class _BorrowedArray(types.Type):
    """The numba type of a C-contiguous array that is only a pointer and a shape."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype = dtype
        self.ndim = ndim
        super().__init__(name=f"borrowed {dtype} in {ndim}d")


@register_model(_BorrowedTuple)
class _TupleModel(models.PrimitiveModel):
    """Tells numba to keep a borrowed tuple as a pointer."""

    def __init__(self, manager: Any, kind: _BorrowedTuple) -> None:
        super().__init__(manager, kind, manager.lookup(kind.fields).get_value_type().as_pointer())


@register_model(_BorrowedArray)
class _ArrayModel(models.StructModel):
    """Tells numba to keep a borrowed array as a pointer and the length of each axis."""

    def __init__(self, manager: Any, kind: _BorrowedArray) -> None:
        lengths = [(f"length{axis}", types.intp) for axis in range(kind.ndim)]
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), *lengths])


def _borrowed_type(kind: Any) -> Any:
    """Give the type that a value has once it is borrowed."""
    if isinstance(kind, types.BaseNamedTuple):
        return _BorrowedTuple(kind)
    if isinstance(kind, types.Array) and kind.layout == "C":
        return _BorrowedArray(kind.dtype, kind.ndim)
    return kind


def _pack_array(context: Any, builder: Any, kind: _BorrowedArray, data: Any, shape: list[Any]) -> Any:
    """Emit a borrowed array, from its first element's address and its shape."""
    array = context.get_constant_undef(kind)
    for position, part in enumerate([data, *shape]):
        array = builder.insert_value(array, part, position)
    return array


def emit_data_address(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """Emit the address of the first element of an array, which may be borrowed or not."""
    if isinstance(kind, _BorrowedArray):
        return builder.extract_value(array, 0)
    return context.make_array(kind)(context, builder, array).data


@type_callable(borrow)
def _type_borrow(_: Any) -> Callable[..., Any]:
    """Tell numba the type of ``borrow(state)``."""
    return lambda state: _borrowed_type(state)


@lower_builtin(borrow, types.BaseNamedTuple)
def _emit_borrow(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Copy the tuple to the kernel's stack frame, and give its address."""
    return cgutils.alloca_once_value(builder, args[0])


@infer_getattr
class _FieldTypes(AttributeTemplate):
    """Tells numba the type of each field of a borrowed tuple."""

    key = _BorrowedTuple

    def generic_resolve(self, kind: _BorrowedTuple, name: str) -> Any:
        if name not in kind.fields.fields:
            return None
        return _borrowed_type(kind.fields[kind.fields.fields.index(name)])


@lower_getattr_generic(_BorrowedTuple)
def _emit_field(context: Any, builder: Any, kind: _BorrowedTuple, pointer: Any, name: str) -> Any:
    """Read one field of a borrowed tuple. A tuple or an array in it is borrowed too."""
    position = kind.fields.fields.index(name)
    field_type = kind.fields[position]
    result_type = _borrowed_type(field_type)
    address = cgutils.gep_inbounds(builder, pointer, 0, position)
    if isinstance(result_type, _BorrowedTuple):
        return address
    if not isinstance(result_type, _BorrowedArray):
        return builder.load(address)
    array = context.make_array(field_type)(context, builder, ref=address)
    return _pack_array(context, builder, result_type, array.data, cgutils.unpack_tuple(builder, array.shape))


def _indexed_type(array: Any, index: Any) -> Any:
    """Give the type of ``array[index]``, which is an element or a smaller array; None if that is not supported."""
    indices = index.types if isinstance(index, types.BaseTuple) else [index]
    if not isinstance(array, _BorrowedArray) or not all(isinstance(part, types.Integer) for part in indices):
        return None
    axes_left = array.ndim - len(indices)
    if axes_left < 0:
        return None
    return _BorrowedArray(array.dtype, axes_left) if axes_left else array.dtype


def _locate(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, list[Any]]:
    """Emit the address of ``args[0][args[1]]``, and give with it the lengths of the axes that are not indexed."""
    array_type, index_type = signature.args[:2]
    data, *shape = cgutils.unpack_tuple(builder, args[0], 1 + array_type.ndim)
    if isinstance(index_type, types.BaseTuple):
        indices = list(zip(cgutils.unpack_tuple(builder, args[1], len(index_type)), index_type, strict=True))
    else:
        indices = [(args[1], index_type)]
    # In C order, the offset of [i, j, k] is (i * shape[1] + j) * shape[2] + k.
    offset = None
    for axis, length in enumerate(shape):
        if offset is not None:
            offset = builder.mul(offset, length, flags=["nsw"])
        if axis < len(indices):
            index = context.cast(builder, *indices[axis], types.intp)
            offset = index if offset is None else builder.add(offset, index, flags=["nsw"])
    return builder.gep(data, [offset], inbounds=True), shape[len(indices) :]


@type_callable(operator.getitem)
def _type_getitem(_: Any) -> Callable[..., Any]:
    """Tell numba the type of ``array[index]``."""
    return _indexed_type


@lower_builtin(operator.getitem, _BorrowedArray, types.Any)
def _emit_getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Read an element, or give the smaller array that the leading indices pick out."""
    address, shape = _locate(context, builder, signature, args)
    if shape:
        return _pack_array(context, builder, signature.return_type, address, shape)
    return builder.load(address)


@type_callable(operator.setitem)
def _type_setitem(_: Any) -> Callable[..., Any]:
    """Tell numba that single elements can be assigned."""

    def result_type(array: Any, index: Any, value: Any) -> Any:
        is_element = isinstance(_indexed_type(array, index), types.Number)
        return types.void if is_element else None

    return result_type


@lower_builtin(operator.setitem, _BorrowedArray, types.Any, types.Any)
def _emit_setitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Write an element, converted to the array's type."""
    array_type, _, value_type = signature.args
    address, _ = _locate(context, builder, signature, args)
    builder.store(context.cast(builder, args[2], value_type, array_type.dtype), address)
    return context.get_dummy_value()


@type_callable(len)
def _type_len(_: Any) -> Callable[..., Any]:
    """Tell numba the type of ``len(array)``."""
    return lambda array: types.intp if isinstance(array, _BorrowedArray) else None


@lower_builtin(len, _BorrowedArray)
def _emit_len(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Read the length of the first axis, which follows the pointer."""
    return builder.extract_value(args[0], 1)
