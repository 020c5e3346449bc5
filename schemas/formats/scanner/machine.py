"""What the scanner needs from the machine and Numba does not offer: raw pointers and wide products."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

Pointer = Any  # indexed like an array, with no bounds and no reference count

# Numba compiles a function once more for each constant that it is called with, unless that is made an int64.
wide = cast(Callable[[int], int], np.int64)


def part(function: F) -> F:
    """Compile a function that only kernels call. It may not allocate."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(F, numba.njit(**options)(function))


def _pointer(_context: Any, array: Any, _at: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.int64), generate


def _high_product(_context: Any, _a: Any, _b: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        double = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, double) for argument in arguments))
        return builder.trunc(builder.lshr(product, double(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


def _leading_zeros(_context: Any, _number: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


def _copy(_context: Any, target: Any, _to: Any, source: Any, _at: Any, _size: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        target, to, source, at, size = arguments
        cgutils.raw_memcpy(builder, builder.gep(target, [to]), builder.gep(source, [at]), size, 1)

    return types.void(target, types.int64, source, types.int64, types.int64), generate


pointer: Callable[[Any, int], Pointer] = intrinsic(_pointer)  # to an item of a contiguous array
high_product: Callable[[Any, Any], Any] = intrinsic(_high_product)  # the upper 64 of 128 bits
leading_zeros: Callable[[Any], int] = intrinsic(_leading_zeros)
copy: Callable[[Pointer, int, Pointer, int, int], None] = intrinsic(_copy)  # bytes: to, at, from, at, size
