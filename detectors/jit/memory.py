"""Typed views of raw memory, for use inside kernels.

A detector's state is a run of bytes in a flat array. Kernels get its address and name its parts with these
views, which cost nothing at run time. Keep every part's size a multiple of 8 bytes.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

Pointer = Any  # indexed like an array, with no bounds and no reference count

_WORD = ir.IntType(64)
_POINTER = ir.IntType(8).as_pointer()


@intrinsic  # type: ignore[untyped-decorator]
def record(_typing: Any, address: Any, dtype: Any) -> Any:
    """`record(address, DTYPE)`: the structure at `address`. Assigning to a member writes through."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return dtype.dtype(types.int64, dtype), generate


def _array_type(shape: Any, dtype: Any) -> Any:
    return types.Array(dtype.dtype, len(shape) if isinstance(shape, types.BaseTuple) else 1, "C")


def _view(context: Any, builder: Any, array_type: Any, shape_type: Any, shape: Any, place: Any) -> Any:
    """Emit an array that owns nothing, at the pointer `place(size in bytes)`."""
    if isinstance(shape_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, shape), shape_type, strict=True))
    else:
        given = [(shape, shape_type)]
    lengths = [context.cast(builder, length, kind, types.int64) for length, kind in given]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(array_type.dtype)))]
    for length in reversed(lengths):
        strides.insert(0, builder.mul(strides[0], length))
    view = context.make_array(array_type)(context, builder)
    data = builder.bitcast(place(strides[0]), view.data.type)
    populate_array(view, data=data, shape=lengths, strides=strides[1:], itemsize=strides[-1], meminfo=None)
    return view._getvalue()


@intrinsic  # type: ignore[untyped-decorator]
def array(_typing: Any, address: Any, shape: Any, dtype: Any) -> Any:
    """`array(address, shape, dtype)`: the C-ordered array at `address`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.inttoptr(args[0], _POINTER)
        return _view(context, builder, signature.return_type, shape, args[1], lambda _size: pointer)

    return _array_type(shape, dtype)(types.int64, shape, dtype), generate


@intrinsic  # type: ignore[untyped-decorator]
def array_in(_typing: Any, head: Any, _offset: Any, shape: Any, dtype: Any) -> Any:
    """`array_in(head, offset, shape, dtype)`: the array that lies `offset` bytes after a record's start."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.gep(builder.bitcast(args[0], _POINTER), [args[1]])
        return _view(context, builder, signature.return_type, shape, args[2], lambda _size: place)

    return _array_type(shape, dtype)(head, types.int64, shape, dtype), generate


@intrinsic  # type: ignore[untyped-decorator]
def scratch(_typing: Any, shape: Any, dtype: Any) -> Any:
    """`scratch(shape, dtype)`: a zeroed array on the heap. Hand it to `release` before returning."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        calloc = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_POINTER, [_WORD, _WORD]), "calloc"
        )
        return _view(
            context,
            builder,
            signature.return_type,
            shape,
            args[0],
            lambda size: builder.call(calloc, [size, _WORD(1)]),
        )

    return _array_type(shape, dtype)(shape, dtype), generate


@intrinsic  # type: ignore[untyped-decorator]
def release(_typing: Any, view: Any) -> Any:
    """`release(view)`: free what `scratch` gave."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        free = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(ir.VoidType(), [_POINTER]), "free"
        )
        data = context.make_array(view)(context, builder, args[0]).data
        builder.call(free, [builder.bitcast(data, _POINTER)])
        return context.get_dummy_value()

    return types.none(view), generate


@intrinsic  # type: ignore[untyped-decorator]
def clear(_typing: Any, target: Any) -> Any:
    """`clear(target)`: set a record, or a contiguous array, to zero."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        if isinstance(target, types.Record):
            start, size = args[0], _WORD(target.size)
        else:
            view = context.make_array(target)(context, builder, args[0])
            start, size = view.data, builder.mul(view.nitems, view.itemsize)
        cgutils.memset(builder, builder.bitcast(start, _POINTER), size, 0)
        return context.get_dummy_value()

    return types.none(target), generate


@intrinsic  # type: ignore[untyped-decorator]
def copy(_typing: Any, target: Any, source: Any, size: Any) -> Any:
    """`copy(target, source, size)`: copy bytes between two addresses. The runs may not overlap."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        cgutils.raw_memcpy(builder, *(builder.inttoptr(at, _POINTER) for at in args[:2]), args[2], 1)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def same(_typing: Any, first: Any, second: Any, size: Any) -> Any:
    """`same(first, second, size)`: whether two addresses hold the same bytes."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [_POINTER, _POINTER, _WORD])
        memcmp = cgutils.get_or_insert_function(builder.module, kind, "memcmp")
        order = builder.call(memcmp, [*(builder.inttoptr(at, _POINTER) for at in args[:2]), args[2]])
        return builder.icmp_signed("==", order, order.type(0))

    return types.boolean(types.int64, types.int64, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_typing: Any, address: Any) -> Any:
    """`prefetch(address)`: ask for a cache line that will soon be needed. Any address is safe."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [_POINTER, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(args[0], _POINTER), flag(1), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.none(types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def address_of(_typing: Any, structure: Any) -> Any:
    """`address_of(structure)`: where a record lies. It is the inverse of `record`."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], _WORD)

    return types.int64(structure), generate


@intrinsic  # type: ignore[untyped-decorator]
def pointer(_typing: Any, view: Any, _at: Any) -> Any:
    """`pointer(view, at)`: a `Pointer` to an item of a contiguous array."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.gep(context.make_array(view)(context, builder, args[0]).data, [args[1]])

    return types.CPointer(view.dtype)(view, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def call(_typing: Any, _entry: Any, arguments: Any) -> Any:
    """`call(entry, (a, b, ...))`: run the entry point at the address `entry` on these integers."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, args[1]), arguments, strict=True)
        words = [context.cast(builder, value, kind, types.int64) for value, kind in given]
        convention, kinds = context.call_conv, [types.int64] * len(words)
        function = builder.inttoptr(args[0], convention.get_function_type(types.int64, kinds).as_pointer())
        returned, error = (cgutils.alloca_once(builder, p.pointee) for p in function.type.pointee.args[:2])
        code = builder.call(function, [returned, error, *words])
        if context.enable_boundscheck:  # nothing else raises an error
            status = convention._get_return_status(builder, code, builder.load(error))
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
        return builder.load(returned)

    return types.int64(types.int64, arguments), generate
