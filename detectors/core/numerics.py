"""Small numerical routines for kernels. NumPy's own take seconds to compile."""

import math
from typing import Any

import numpy as np

from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.lanes import Lanes, load, maximum, minimum, singles
from driftwire.detectors.jit.memory import array_in, clear

Array = Any  # inside a kernel; Numba checks the types
Record = Any

# Readings are kept as float32 distances from a float64 origin, so that a large offset costs no precision.
ORIGIN = np.dtype([("first", "f8"), ("value", "f8")])
_FARTHEST = 1e36


@inner
def restart(s: Record, size: int) -> None:
    """Set the first `size` bytes of a method's state to zero: its record, and the arrays that follow it."""
    clear(array_in(s, 0, size, np.uint8))


@inner
def clip(value: float, limit: float) -> float:
    return limit if value > limit else -limit if value < -limit else value


@inner
def relative(value: float, origin: Record) -> Any:
    """The distance of `value` from the origin, as it is kept."""
    return np.float32(clip(value - origin.value, _FARTHEST))


@inner
def relative_block(values: Array, origin: Record) -> Lanes:
    return singles(maximum(minimum(load(values, 0) - origin.value, _FARTHEST), -_FARTHEST))


@inner
def keep(kept: Array, count: int, value: float, origin: Record) -> None:
    """Store `value` after the `count` values in `kept`.

    The origin is the median of the first three, so one wild value cannot cost the others their precision.
    """
    if count == 0:
        origin.first = value
    elif count == 1:
        origin.value = value
    else:
        if count == 2:
            first, second = origin.first, origin.value
            low, high = (first, second) if first < second else (second, first)
            origin.value = low if value < low else high if value > high else value
            kept[0], kept[1] = relative(first, origin), relative(second, origin)
        kept[count] = relative(value, origin)


@inner
def moments(values: Array, offset: float) -> tuple[float, float]:
    """The mean and the standard deviation of values that lie around `offset`.

    The deviation is never 0, nor less than the rounding error of such values.
    """
    total = squares = 0.0
    for i in range(len(values)):
        total += values[i]
    mean = total / len(values)
    for i in range(len(values)):
        squares += (values[i] - mean) * (values[i] - mean)
    deviation = math.sqrt(squares / (len(values) - 1))
    floor = 1e-15 * abs(offset + mean) + 1e-36
    return mean, deviation if deviation > floor else floor


@inner
def sort(values: Array) -> None:
    """Shell sort, in place."""
    gap = len(values)
    while gap > 1:
        gap = 1 if gap < 6 else gap * 3 // 8 | 1
        for i in range(gap, len(values)):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value


@inner
def draw(generator: Record, below: int) -> int:
    """A random whole number under `below`, from SplitMix64 on the counter `generator.draws`."""
    generator.draws += 1
    bits = np.uint64(generator.draws) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(bits >> np.uint64(11)) * 2.0**-53 * below)
