"""Typed views of raw memory, for use inside kernels.

A detector's state is a run of bytes in a flat array. Kernels get its address and name its parts with these
views, which cost nothing at run time. Keep every part's size a multiple of 8 bytes.
"""

from typing import Any

import numba
from numba import types
from numba.extending import intrinsic

from detectors.compiled import kernel


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(_typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def record(_typing: Any, address: Any, dtype: Any) -> Any:
    """`record(address, DTYPE)`: the structure at `address`. Assigning to a member writes through."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return dtype.dtype(types.int64, dtype), generate


@kernel
def array(address: int, shape: Any, dtype: Any) -> Any:
    """The C-ordered array at `address`."""
    return numba.carray(_pointer(address), shape, dtype)


def padded(size: int) -> int:
    """Round a size in bytes up to a multiple of 8."""
    return (size + 7) // 8 * 8
