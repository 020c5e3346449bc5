"""Adaptive windowing (ADWIN) on exponential buckets.

Level l holds up to `buckets` buckets of 2^l readings each, oldest first; higher levels are older.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.method import ALARM, LEARNING, QUIET, Method
from driftwire.detectors.core.numerics import Array, Record, clip, restart
from driftwire.detectors.core.parameters import Probability, Range
from driftwire.detectors.detector import Detector
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import array_in

_LEVELS = 32
_PARAMS = np.dtype(
    [
        ("delta", "f8"),
        ("every", "i8"),
        ("buckets", "i8"),
        ("min_side", "i8"),
        ("training", "i8"),
        ("hoeffding", "i8"),
        ("shrink", "i8"),
        ("size", "i8"),
    ]
)
_BUCKET = np.dtype([("sum", "f8"), ("squares", "f8")])  # squares: of deviations from the bucket's mean
_STATE = np.dtype([("origin", "f8"), ("width", "i8"), ("unchecked", "i8"), ("levels", "i8")])
_FILLED = _STATE.itemsize
_BUCKETS = _FILLED + 8 * _LEVELS


@inner
def _drop(filled: Array, buckets: Array, level: int, count: int) -> None:
    """Remove the oldest `count` buckets of a level."""
    filled[level] -= count
    for i in range(filled[level]):
        buckets[level, i].sum = buckets[level, i + count].sum
        buckets[level, i].squares = buckets[level, i + count].squares


@inner
def _insert(p: Record, s: Record, filled: Array, buckets: Array, value: float) -> None:
    s.width += 1
    total, squares = value, 0.0
    for level in range(_LEVELS):
        newest = buckets[level, filled[level]]
        newest.sum, newest.squares = total, squares
        filled[level] += 1
        if level == s.levels:
            s.levels += 1
        if filled[level] <= p.buckets:
            return
        first, second = buckets[level, 0], buckets[level, 1]
        gap = first.sum - second.sum
        total, squares = first.sum + second.sum, first.squares + second.squares + gap * gap / (2 << level)
        _drop(filled, buckets, level, 2)
    s.width -= 1 << _LEVELS  # no level is left for the oldest readings


@inner
def _best_cut(p: Record, s: Record, filled: Array, buckets: Array) -> tuple[float, int]:
    """The largest ratio of a difference of means to its bound, and the readings after that cut."""
    total = squares = 0.0
    for level in range(s.levels):
        for i in range(filled[level]):
            total += buckets[level, i].sum
    mean = total / s.width
    for level in range(s.levels):
        size = 1 << level
        each = 1 / size
        for i in range(filled[level]):
            excess = buckets[level, i].sum - size * mean
            squares += buckets[level, i].squares + excess * excess * each
    variance = squares / s.width
    d = math.log(4 / p.delta) if p.hoeffding else math.log(2 * math.log(s.width) / p.delta)
    older, older_sum, best, best_newer = 0, 0.0, 0.0, 0
    for level in range(s.levels - 1, -1, -1):
        for i in range(filled[level]):
            older += 1 << level
            older_sum += buckets[level, i].sum
            newer = s.width - older
            if older < p.min_side or newer < p.min_side:
                continue
            if p.hoeffding:
                bound = math.sqrt((1 / older + 1 / newer) * d / 2)
            else:
                a, b = older - p.min_side + 1.0, newer - p.min_side + 1.0
                m = (a + b) / (a * b)
                bound = math.sqrt(2 * m * variance * d) + 2 / 3 * d * m
            ratio = abs(older_sum * newer - (total - older_sum) * older) / (bound * older * newer)
            if ratio > best:
                best, best_newer = ratio, newer
    return best, best_newer


def _step(p: Record, s: Record, values: Array, _time: int, out: Record) -> int:
    filled = array_in(s, _FILLED, _LEVELS, np.int64)
    buckets = array_in(s, _BUCKETS, (_LEVELS, p.buckets + 1), _BUCKET)
    x = clip(values[0], 1e100)
    if s.width == 0:
        s.origin = x
    _insert(p, s, filled, buckets, x - s.origin)
    s.unchecked = 0 if s.unchecked + 1 == p.every else s.unchecked + 1
    if s.width <= p.training:
        return LEARNING
    if s.unchecked:
        return QUIET
    out.score, newer = _best_cut(p, s, filled, buckets)
    out.threshold = 1.0
    if out.score <= 1:
        return QUIET
    out.age = newer - 1
    if not p.shrink:
        restart(s, p.size)
    while p.shrink and _best_cut(p, s, filled, buckets)[0] > 1:
        top = s.levels - 1
        _drop(filled, buckets, top, 1)
        s.width -= 1 << top
        while filled[s.levels - 1] == 0:
            s.levels -= 1
    out.kept = s.width
    return ALARM


@dataclass(frozen=True, kw_only=True)
class ADWINMethod(Method):
    type = "adwin"
    step, PARAMS, STATE = _step, _PARAMS, _STATE

    delta: Probability = 0.002
    every: Annotated[int, Range(1, 10**9)] = 32
    buckets: Annotated[int, Range(2, 1000)] = 5
    min_side: Annotated[int, Range(1, 10**9)] = 5
    training: Annotated[int, Range(2, 10**9)] = 10
    bound: Literal["variance", "hoeffding"] = "variance"
    after_alarm: Literal["restart", "shrink"] = "restart"

    def params(self) -> npt.NDArray[Any]:
        counts = (self.every, self.buckets, self.min_side, self.training)
        variant = (self.bound == "hoeffding", self.after_alarm == "shrink")
        return np.array([(self.delta, *counts, *variant, self.state_size(1))], _PARAMS)

    def arrays(self, width: int) -> dict[str, Any]:
        return {"filled": ("i8", (_LEVELS,)), "buckets": (_BUCKET, (_LEVELS, self.buckets + 1))}


class ADWIN(Detector, ADWINMethod):
    """Finds a shift of the mean between two parts of a growing window. The defaults are River's.

    Args:
        delta: the confidence of a cut; smaller means fewer false alarms. The score is the largest difference
            of means over its bound, so above 1 is an alarm.
        every: readings between two checks.
        buckets: the most buckets of each size.
        min_side: the fewest readings on either side of a cut.
        training: readings before it may raise an alarm.
        bound: "hoeffding" is the bound that the paper prints, which holds only for readings in [0, 1].
        after_alarm: "restart" drops the whole window; "shrink" keeps its newer part, as the paper does.

    >>> readings = np.random.default_rng(0).normal(size=2000)
    >>> readings[1000:] += 2
    >>> [(change.index, change.change_index) for change in ADWIN().update_many(readings).changes]
    [(1023, 1000)]

    A. Bifet and R. Gavaldà, "Learning from time-changing data with adaptive windowing" (2007), as given by
    R. Sebastião and J. Gama, "A study on change detection methods".
    """
