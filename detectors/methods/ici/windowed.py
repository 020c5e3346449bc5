"""The ICI test on the mean and the power-transformed variance of disjoint windows."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.method import ALARM, LEARNING, QUIET, WARNING
from driftwire.detectors.core.numerics import Array, Record, clip, moments
from driftwire.detectors.core.parameters import Range
from driftwire.detectors.core.windows import CURSOR, SHAPE, Length, Tumbling, closes, report_window
from driftwire.detectors.detector import Detector
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import array_in, clear, release, scratch
from driftwire.detectors.methods.ici.rule import RULE, TRACK, Rule, begin, locate, report_level, watch

_FEWEST_WINDOWS = 4
_USUAL_WINDOW = 20
_PARAMS = np.dtype(
    [
        ("rule", RULE),
        ("shape", SHAPE),
        *[(name, "i8") for name in ("training", "features", "kept", "summaries", "history")],
    ]
)
_FEATURE = np.dtype([("mean", "f8"), ("deviation", "f8"), ("track", TRACK)])
_STATE = np.dtype(
    [
        ("cursor", CURSOR),
        ("windows", "i8"),  # since training began
        ("readings", "i8"),  # in those windows
        ("trained", "i8"),
        ("warning", "i8"),
        ("power", "f8"),  # h₀
    ]
)
# m2 to m6 are sums of powers of the deviations from the window's mean.
_SUMMARY = np.dtype([(name, "f8") for name in ("count", "mean", "m2", "m3", "m4", "m5", "m6")])
_FEATURES = _STATE.itemsize
_RING = _FEATURES + 2 * _FEATURE.itemsize


@inner
def _summarise(ring: Array, cursor: Record, window: Record) -> None:
    first, total = ring[cursor.start % len(ring)], 0.0
    for i in range(cursor.start, cursor.stop):
        total += ring[i % len(ring)] - first
    window.count = cursor.stop - cursor.start
    window.mean = first + total / window.count
    window.m2 = window.m3 = window.m4 = window.m5 = window.m6 = 0.0
    for i in range(cursor.start, cursor.stop):
        d = ring[i % len(ring)] - window.mean
        square = d * d
        window.m2 += square
        window.m3 += square * d
        window.m4 += square * square
        window.m5 += square * square * d
        window.m6 += square * square * square


@inner
def _power(windows: Array, readings: int) -> float:
    """The exponent that makes a window's variance nearly Gaussian (Mudholkar and Trivedi)."""
    centre = m2 = m3 = m4 = m6 = 0.0
    for w in windows:
        centre += w.count * (w.mean - windows[0].mean) / readings
    for w in windows:
        d = w.mean - windows[0].mean - centre
        m2 += w.m2 + d * d * w.count
        m3 += w.m3 + d * (3 * w.m2 + d * d * w.count)
        m4 += w.m4 + d * (4 * w.m3 + d * (6 * w.m2 + d * d * w.count))
        m6 += w.m6 + d * (6 * w.m5 + d * (15 * w.m4 + d * (20 * w.m3 + d * (15 * w.m2 + d * d * w.count))))
    variance, size = m2 / readings, readings / len(windows)
    m3 /= readings * variance * math.sqrt(variance)
    m4 /= readings * variance * variance
    m6 /= readings * variance * variance * variance
    k4, k6, freedom = m4 - 3, m6 - 15 * m4 - 10 * m3 * m3 + 30, size - 1
    second = k4 / size + 2 / freedom
    third = k6 / (size * size) + 12 * k4 / (size * freedom)
    third += (4 * (size - 2) * m3 * m3 / size + 8) / (freedom * freedom)
    power = 1 - third / (3 * second * second)
    return 1.0 if power > 1 else power if power > 0.1 else 0.1 if power <= 0.1 else 1 / 3  # NaN: no variance


@inner
def _feature(s: Record, window: Record, which: int) -> float:
    if which == 0:
        return float(window.mean)
    # A spread that is only the rounding of the mean counts as none.
    variance = window.m2 / (window.count - 1)
    return math.pow(variance, s.power) if variance > 1e-30 * window.mean * window.mean else 0.0


@inner
def _standard(s: Record, features: Array, window: Record, which: int) -> float:
    return clip((_feature(s, window, which) - features[which].mean) / features[which].deviation, 1e12)


@inner
def _train(p: Record, s: Record, features: Array, windows: Array) -> None:
    s.power, s.trained = _power(windows, s.readings), 1
    values = scratch(len(windows), np.float64)
    for which in range(p.features):
        origin = _feature(s, windows[0], which)
        for i in range(len(windows)):
            values[i] = _feature(s, windows[i], which) - origin
        mean, features[which].deviation = moments(values, origin)
        features[which].mean = origin + mean
        for i in range(len(windows)):
            values[i] = _standard(s, features, windows[i], which)
        begin(p.rule, features[which].track, values)
    release(values)


@inner
def _reconfigure(p: Record, s: Record, features: Array, history: Array, windows: Array, which: int) -> int:
    """Start the next training set with the windows after the change. Return how many readings are changed."""
    track = features[which].track
    count = track.held if track.held < len(windows) else len(windows)
    recent, values = scratch(count, _SUMMARY), scratch(count, np.float64)
    for i in range(count):
        recent[i] = windows[(s.windows - count + i) % len(windows)]
        values[i] = _standard(s, features, recent[i], which)
    changed = locate(p.rule, track, history[which], values)
    readings = (changed - count) * (s.readings / s.windows) if changed > count else 0.0
    # The window in which the change began is partly old, so it is left out.
    safe = track.refined if track.refined < track.changed else track.changed - 1
    s.windows = s.readings = s.trained = s.warning = 0
    for i in range(count):
        if count - i <= changed:
            readings += recent[i].count
        if count - i <= safe:
            windows[s.windows] = recent[i]
            s.windows += 1
            s.readings += int(recent[i].count)
    clear(features)
    clear(history)
    release(recent)
    release(values)
    return int(readings)


def _step(p: Record, s: Record, values: Array, time: int, out: Record) -> int:
    ring = array_in(s, _RING, p.shape.slots, np.float64)
    ring[s.cursor.slot] = clip(values[0], 1e36)
    signal = WARNING if s.warning else QUIET if s.trained else LEARNING
    if not closes(p.shape, s.cursor, array_in(s, _FEATURES, 0, np.int64), time):
        return signal
    features, windows = array_in(s, _FEATURES, 2, _FEATURE), array_in(s, p.summaries, p.kept, _SUMMARY)
    window = windows[s.windows % p.kept]
    _summarise(ring, s.cursor, window)
    s.windows += 1
    s.readings += s.cursor.stop - s.cursor.start
    if s.trained:
        history, signal, strongest = array_in(s, p.history, (2, p.rule.blocks), np.float32), QUIET, 0
        is_second_layer = False
        for which in range(p.features):
            was_validating = features[which].track.validating > 0
            raised, score = watch(
                p.rule, features[which].track, history[which], _standard(s, features, window, which)
            )
            if which == 0 or raised > signal or (raised == signal and score > out.score):
                signal, strongest, out.score, is_second_layer = raised, which, score, was_validating
        report_level(p.rule, is_second_layer, out)
        report_window(s.cursor, out)
        s.warning = signal == WARNING
        if signal == ALARM:
            out.age = (
                s.cursor.total - 1 - s.cursor.stop + _reconfigure(p, s, features, history, windows, strongest)
            )
            out.kept = s.readings + out.last
    if not s.trained and s.readings >= p.training and s.windows >= _FEWEST_WINDOWS:
        _train(p, s, features, windows[: s.windows])
    return signal


@dataclass(frozen=True, kw_only=True)
class ICIWindowMethod(Rule, Tumbling):
    type = "ici_window"
    step, PARAMS, STATE = _step, _PARAMS, _STATE

    window: Length = _USUAL_WINDOW
    training: Annotated[int, Range(10, 10**6)] = 400
    variance: bool = True

    @property
    def _kept(self) -> int:
        """How many windows' summaries are kept."""
        return max(_FEWEST_WINDOWS, math.ceil(self.training / int(self._shape()["least"])))

    def params(self) -> npt.NDArray[Any]:
        rule = self._rule(self.window if isinstance(self.window, int) else _USUAL_WINDOW)
        return np.array(
            [
                (
                    rule,
                    self._shape(),
                    self.training,
                    1 + self.variance,
                    self._kept,
                    *self.offsets("summaries", "history"),
                )
            ],
            _PARAMS,
        )

    def arrays(self, width: int) -> dict[str, Any]:
        return {
            "features": (_FEATURE, (2,)),
            "ring": ("f8", (int(self._shape()["slots"]),)),
            "summaries": (_SUMMARY, (self._kept,)),
            "history": ("f4", (2, self._blocks)),
        }


class ICIWindow(Detector, ICIWindowMethod):
    """Finds a change of the mean or of the variance, by the ICI rule on each window's mean and variance.

    Windows average the noise, so it copes with readings that no transform makes Gaussian.

    Args:
        training: readings to learn from, at the start and after each change; four windows at least.
        window, min_readings, max_readings: a count or a duration. Windows always tumble: the rule needs them
            independent.
        variance: false watches only the mean.
        gamma, estimator, refine_gamma, change_time, max_age, history, validation, validation_sigmas: as for
            `ICI`. A window that is a duration counts as 20 readings towards `max_age` and `validation`.

    >>> readings = np.random.default_rng(0).normal(size=2000)
    >>> readings[1000:] *= 3
    >>> [(change.index, change.change_index) for change in ICIWindow().update_many(readings).changes]
    [(1079, 1000)]

    C. Alippi, G. Boracchi and M. Roveri, "A just-in-time adaptive classification system based on the
    intersection of confidence intervals rule" (2011).
    """
