"""Machine instructions that Numba does not offer, for use inside kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# Numba compiles a function once more for each constant that it is called with, unless that is made an int64.
wide = cast(Callable[[int], int], np.int64)


@intrinsic  # type: ignore[untyped-decorator]
def either(_typing: Any, _condition: Any, kind: Any, _other: Any) -> Any:
    """`either(condition, a, b)` is `a if condition else b` with no branch to mispredict."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        chosen = builder.select(*args)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return kind(types.boolean, kind, kind), generate


@intrinsic  # type: ignore[untyped-decorator]
def high_product(_typing: Any, _a: Any, _b: Any) -> Any:
    """`high_product(a, b)`: the upper 64 bits of the product of two unsigned numbers."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        double = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, double) for argument in args))
        return builder.trunc(builder.lshr(product, double(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@intrinsic  # type: ignore[untyped-decorator]
def leading_zeros(_typing: Any, _number: Any) -> Any:
    """`leading_zeros(number)`: the zero bits above an unsigned number's highest one."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ctlz(args[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


@intrinsic  # type: ignore[untyped-decorator]
def shortened(_typing: Any, _number: Any) -> Any:
    """`shortened(number)`: the upper 32 bits of a float64, rounded. They keep its range, and 6 digits."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        rounded = builder.add(builder.bitcast(args[0], word), word(1 << 31))
        return builder.trunc(builder.lshr(rounded, word(32)), ir.IntType(32))

    return types.uint32(types.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def lengthened(_typing: Any, _short: Any) -> Any:
    """`lengthened(short)`: the inverse of `shortened`."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        return builder.bitcast(builder.shl(builder.zext(args[0], word), word(32)), ir.DoubleType())

    return types.float64(types.uint32), generate
