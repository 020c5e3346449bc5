"""The Manly transform, which makes skewed readings nearly symmetric. It works on standardised values."""

import math

import numpy as np

from driftwire.detectors.core.numerics import Array, clip, sort
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import release, scratch

_WIDEST = 3.0
_GOLDEN = (math.sqrt(5) - 1) / 2


@inner
def manly(value: float, exponent: float) -> float:
    return math.expm1(clip(exponent * value, 30.0)) / exponent if exponent else value


@inner
def is_skewed(values: Array) -> bool:
    """Whether both the third moment and the deciles show skew. Heavy tails alone fool the moment."""
    n = len(values)
    cubes = 0.0
    for i in range(n):
        cubes += values[i] * values[i] * values[i]
    if abs(cubes) / n < 3 * math.sqrt(6 / n):
        return False
    ordered = scratch(n, np.float32)
    for i in range(n):
        ordered[i] = values[i]
    sort(ordered)
    low, high = ordered[n // 10], ordered[n - 1 - n // 10]
    lean = low + high - ordered[n // 2] - ordered[(n - 1) // 2]
    release(ordered)
    return bool(lean * cubes > 0 and abs(lean) > 3 / math.sqrt(n) * (high - low))


@inner
def _spread(values: Array, exponent: float) -> float:
    total = squares = 0.0
    for i in range(len(values)):
        y = manly(values[i], exponent)
        total += y
        squares += y * y
    return squares - total * total / len(values)


@inner
def likeliest_exponent(values: Array) -> float:
    """Golden-section search. The values sum to 0, so the likeliest exponent is that of the least variance."""
    low, high = -_WIDEST, _WIDEST
    best = low + _GOLDEN * (high - low)
    least = _spread(values, best)
    for _ in range(14):
        trial = low + high - best
        spread = _spread(values, trial)
        if spread < least:
            best, least, trial = trial, spread, best
        if trial < best:
            low = trial
        else:
            high = trial
    return best
