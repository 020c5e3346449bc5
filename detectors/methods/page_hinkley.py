"""The Page-Hinkley test."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.method import ALARM, LEARNING, QUIET, UNABLE, Method
from driftwire.detectors.core.numerics import Array, Record, clip
from driftwire.detectors.core.parameters import Positive, Range
from driftwire.detectors.detector import Detector
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.instructions import either
from driftwire.detectors.jit.lanes import LANES, load, total
from driftwire.detectors.jit.memory import clear

_PARAMS = np.dtype(
    [("training", "i8"), ("delta", "f8"), ("threshold", "f8"), ("fading", "f8"), ("up", "i8"), ("down", "i8")]
)
# With a small delta the sum wanders, and its lowest point says little about when a large shift began. A burst
# is a second sum, which tolerates half the usual deviation; it only dates the change.
_SIDE = np.dtype([("sum", "f8"), ("lowest", "f8"), ("lowest_at", "i8"), ("burst", "f8"), ("calm_at", "i8")])
_STATE = np.dtype([("count", "i8"), ("mean", "f8"), ("spread", "f8"), ("rise", _SIDE), ("fall", _SIDE)])
_CLEAR_BURST = 3  # in mean absolute deviations


@inner
def _climb(p: Record, s: Record, side: Record, deviation: float, count: int) -> float:
    """How far the cumulative deviation now stands above its lowest point."""
    climbed = p.fading * side.sum + count * deviation - count * p.delta
    burst, lower = (
        side.burst + count * deviation - count * s.spread / 2,
        (s.count == 1) | (climbed < side.lowest),
    )
    lowest = either(lower, climbed, side.lowest)
    side.sum, side.lowest, side.lowest_at = climbed, lowest, either(lower, s.count, side.lowest_at)
    side.burst, side.calm_at = either(burst > 0, burst, 0.0), either(burst > 0, side.calm_at, s.count)
    return float(climbed - lowest)


@inlined
def _test(p: Record, s: Record, x: float, count: int, out: Record) -> int:
    """After `count` readings with the mean `x`."""
    rise = _climb(p, s, s.rise, x - s.mean, count) if p.up else -1.0
    fall = _climb(p, s, s.fall, s.mean - x, count) if p.down else -1.0
    if s.count < p.training:
        return LEARNING
    out.score, out.threshold = rise if rise > fall else fall, p.threshold
    if out.score <= p.threshold:
        return QUIET
    side = s.rise if rise > fall else s.fall
    out.age = s.count - 1 - (side.calm_at if side.burst > _CLEAR_BURST * s.spread else side.lowest_at)
    clear(s)
    return ALARM


def _step(p: Record, s: Record, values: Array, _time: int, out: Record) -> int:
    x = clip(values[0], 1e150)
    s.count += 1
    s.mean += (1.0 / s.count) * (x - s.mean)
    s.spread += (1.0 / s.count) * (abs(x - s.mean) - s.spread)
    return _test(p, s, x, 1, out)


def _leap(p: Record, s: Record, values: Array, out: Record) -> int:
    if s.count < p.training or p.fading != 1:
        return UNABLE
    s.count += LANES
    x, weight = total(load(values, 0)) / LANES, LANES / s.count
    s.mean += weight * (x - s.mean)
    s.spread += weight * (total(abs(load(values, 0) - s.mean)) / LANES - s.spread)
    return _test(p, s, x, LANES, out)


@dataclass(frozen=True, kw_only=True)
class PageHinkleyMethod(Method):
    type = "page_hinkley"
    step, leap, PARAMS, STATE = _step, _leap, _PARAMS, _STATE

    training: Annotated[int, Range(1, 10**9)] = 30
    delta: Annotated[float, Range(0)] = 0.005
    threshold: Positive = 50.0
    fading: Annotated[float, Range(0, 1)] = 0.9999
    direction: Literal["both", "up", "down"] = "both"

    def params(self) -> npt.NDArray[Any]:
        sides = (self.direction != "down", self.direction != "up")
        return np.array([(self.training, self.delta, self.threshold, self.fading, *sides)], _PARAMS)


class PageHinkley(Detector, PageHinkleyMethod):
    """Finds a shift of the mean by summing deviations from the running mean. The defaults are River's.

    Args:
        training: readings before it may raise an alarm.
        delta: the shift that is tolerated, in the readings' own units.
        threshold: the summed deviation that raises an alarm, in the same units. The score is that sum.
        fading: what the sum is multiplied by at each reading; 1 forgets nothing.
        direction: "both", "up" or "down".

    >>> readings = np.random.default_rng(0).normal(size=600)
    >>> readings[300:] += 2
    >>> [(change.index, change.change_index) for change in PageHinkley().update_many(readings).changes]
    [(326, 299)]

    E. S. Page, "Continuous inspection schemes" (1954), as given by R. Sebastião and J. Gama, "A study on
    change detection methods".
    """
