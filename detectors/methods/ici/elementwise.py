"""The element-wise ICI test."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.method import ALARM, LEARNING, UNABLE
from driftwire.detectors.core.numerics import (
    ORIGIN,
    Array,
    Record,
    clip,
    keep,
    moments,
    relative,
    relative_block,
    restart,
)
from driftwire.detectors.core.parameters import Range
from driftwire.detectors.detector import Detector
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.lanes import LANES, store, total
from driftwire.detectors.jit.memory import array_in, release, scratch
from driftwire.detectors.methods.ici.manly import is_skewed, likeliest_exponent, manly
from driftwire.detectors.methods.ici.rule import (
    RULE,
    TRACK,
    Rule,
    begin,
    can_watch_many,
    locate,
    report_level,
    watch,
    watch_many,
)

_PARAMS = np.dtype(
    [
        ("rule", RULE),
        ("training", "i8"),
        ("always", "i8"),
        ("if_skewed", "i8"),
        ("ring", "i8"),
        ("size", "i8"),
    ]
)
_STATE = np.dtype(
    [
        ("count", "i8"),  # of training readings
        ("slot", "i8"),  # after training, their room is a ring of the latest readings
        ("origin", ORIGIN),
        ("mean", "f8"),  # of the readings
        ("scale", "f8"),
        ("exponent", "f8"),
        ("feature_mean", "f8"),  # of the transformed readings
        ("feature_scale", "f8"),
        ("track", TRACK),
    ]
)
_HISTORY = _STATE.itemsize


@inner
def _feature(s: Record, kept: float) -> float:
    return clip((manly((kept - s.mean) * s.scale, s.exponent) - s.feature_mean) * s.feature_scale, 1e12)


@inner
def _train(p: Record, s: Record, kept: Array) -> None:
    values = scratch(len(kept), np.float64)
    for i in range(len(kept)):
        values[i] = kept[i]
    s.mean, deviation = moments(values, s.origin.value)
    s.scale, s.feature_scale = 1 / deviation, 1.0
    varies = False
    for i in range(len(kept)):
        values[i] = _feature(s, kept[i])
        varies |= abs(values[i]) > 0.5
    if varies and (p.always or (p.if_skewed and is_skewed(values))):
        s.exponent = likeliest_exponent(values)
        for i in range(len(kept)):
            values[i] = _feature(s, kept[i])
        s.feature_mean, deviation = moments(values, 0.0)
        s.feature_scale /= deviation
        for i in range(len(kept)):
            values[i] = (values[i] - s.feature_mean) / deviation
    begin(p.rule, s.track, values)
    release(values)


@inner
def _reconfigure(p: Record, s: Record, history: Array, kept: Array) -> int:
    """Begin a new training set with the readings since the refined time. Return the change's age."""
    count = s.track.held if s.track.held < len(kept) else len(kept)
    readings, features = scratch(count, np.float64), scratch(count, np.float64)
    for i in range(count):
        value = kept[(s.slot - count + i) % len(kept)]
        readings[i], features[i] = s.origin.value + value, _feature(s, value)
    changed = locate(p.rule, s.track, history, features)
    # The refinement is meant to fall after the change; where it does not, the later estimate is the safe one.
    safe = s.track.refined if s.track.refined < s.track.changed else s.track.changed
    restart(s, p.size)
    for i in range(count - safe if count > safe else 0, count):
        keep(kept, s.count, readings[i], s.origin)
        s.count += 1
    release(readings)
    release(features)
    return changed - 1


def _step(p: Record, s: Record, values: Array, _time: int, out: Record) -> int:
    kept, x = array_in(s, p.ring, p.training, np.float32), values[0]
    history, signal = array_in(s, _HISTORY, p.rule.blocks, np.float32), LEARNING
    if s.count < p.training:
        keep(kept, s.count, x, s.origin)
        s.count += 1
    else:
        kept[s.slot] = value = relative(x, s.origin)
        s.slot = 0 if s.slot + 1 == p.training else s.slot + 1
        report_level(p.rule, s.track.validating > 0, out)
        signal, out.score = watch(p.rule, s.track, history, _feature(s, value))
        if signal != ALARM:
            return signal
        out.age = _reconfigure(p, s, history, kept)
        out.kept = s.count
    if s.count == p.training:
        _train(p, s, kept)
    return signal


def _leap(p: Record, s: Record, values: Array, out: Record) -> int:
    kept, history = (
        array_in(s, p.ring, p.training, np.float32),
        array_in(s, _HISTORY, p.rule.blocks, np.float32),
    )
    if s.count < p.training or s.exponent or not can_watch_many(p.rule, s.track, history, LANES):
        return UNABLE
    block = relative_block(values, s.origin)
    if s.slot + LANES <= p.training:
        store(kept, s.slot, block)
    else:
        for i in range(LANES):
            kept[(s.slot + i) % p.training] = relative(values[i], s.origin)
    s.slot += LANES - p.training * (s.slot + LANES >= p.training)
    report_level(p.rule, False, out)
    signal, out.score = watch_many(p.rule, s.track, history, LANES * _feature(s, total(block) / LANES), LANES)
    if signal == ALARM:  # it keeps no readings, which spares this entry point the code to date the change
        restart(s, p.size)
    return signal


@dataclass(frozen=True, kw_only=True)
class ICIMethod(Rule):
    type = "ici"
    step, leap, PARAMS, STATE = _step, _leap, _PARAMS, _STATE

    training: Annotated[int, Range(10, 10**6)] = 200
    transform: Literal["auto", "manly", "identity"] = "auto"

    def params(self) -> npt.NDArray[Any]:
        transform = (self.transform == "manly", self.transform == "auto")
        layout = (*self.offsets("kept"), self.state_size(1))
        return np.array([(self._rule(1), self.training, *transform, *layout)], _PARAMS)

    def arrays(self, width: int) -> dict[str, Any]:
        return {"history": ("f4", (self._blocks,)), "kept": ("f4", (self.training,))}


class ICI(Detector, ICIMethod):
    """Finds a shift of the mean: the confidence intervals of the mean so far stop having a point in common.

    It needs no units. The score is 0 while the newest interval lies inside all others, and above 1 at an
    alarm.

    Args:
        training: readings to learn from, at the start and after each change.
        gamma: half the width of an interval, in standard deviations. Larger means fewer false alarms, later.
        transform: "manly" always removes skew, "identity" never, and "auto" where the training set shows it.
        estimator: "lpa" weighs the oldest and newest readings most, which is quicker on old streams; use it
            with `gamma=3` and `refine_gamma=3.5`.
        refine_gamma: `gamma` for the refinement, which finds readings that are safely after the change.
        change_time: what to report: the "likeliest" time, or the paper's "refined" one, which is late by
            design.
        max_age: readings after which the test returns to its state just after training, so that it stays
            quick.
        history: sums kept for the refinement, beside the last `training` readings.
        validation: readings for a second layer. The first then only warns, and these readings confirm or
            clear.
        validation_sigmas: how many standard errors their mean must be away to confirm.

    >>> readings = np.random.default_rng(0).normal(20, 0.1, size=2000)
    >>> readings[1000:] += 0.2
    >>> [(change.index, change.change_index) for change in ICI().update_many(readings).changes]
    [(1083, 1000)]

    G. Boracchi and M. Roveri, "A reconfigurable and element-wise ICI-based change-detection test for
    streaming data".
    """
