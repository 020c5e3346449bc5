"""The calls that all library classes share. A detector is a method and one row of state."""

import dataclasses
import enum
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.inputs import Time, as_nanoseconds, as_rows
from driftwire.detectors.core.method import ALARM, LEARNING, QUIET, REPORT, WARNING, Method
from driftwire.detectors.jit.compiler import kernel
from driftwire.detectors.jit.memory import array, call, record
from driftwire.detectors.storage import library as saved
from driftwire.detectors.storage import version1


class Signal(enum.IntEnum):
    """What a detector makes of a reading. Only `ALARM` is true, as in `if detector.update(x):`."""

    QUIET = QUIET
    LEARNING = LEARNING
    WARNING = WARNING
    ALARM = ALARM

    def __bool__(self) -> bool:
        return self is Signal.ALARM


_SIGNALS = tuple(Signal)


@dataclasses.dataclass(frozen=True)
class Change:
    """One alarm. Indices count all the readings that the detector has taken, from 0."""

    index: int  # of the reading that raised it
    change_index: int  # of the first reading thought to be changed
    score: float
    contributions: tuple[float, ...]  # each field's part of the score


@dataclasses.dataclass(frozen=True, eq=False)
class Trace:
    """What a detector made of an array of readings."""

    signals: npt.NDArray[np.int8]  # a `Signal` for each reading
    scores: npt.NDArray[np.float64]  # the test statistic at each reading; NaN where none was computed
    changes: list[Change]


_CALL = np.dtype([(name, "i8") for name in ("step", "params", "state", "width", "report")])


@kernel
def _until_alarm(
    wiring: int, values: int, times: int, signals: int, scores: int, start: int, stop: int
) -> int:
    """Feed readings from `start` on, and return how far that got. `times` is 0 if there are none."""
    to = record(wiring, _CALL)
    step, params, state, width, report = to.step, to.params, to.state, to.width, to.report
    out = record(report, REPORT)
    for i in range(start, stop):
        out.score = math.nan
        time = array(times, stop, np.int64)[i] if times else 0
        signal = call(step, (params, state, values + 8 * width * i, width, time, report))
        array(signals, stop, np.int8)[i] = signal
        array(scores, stop, np.float64)[i] = out.score
        if signal == ALARM:
            return i + 1
    return stop


class _Row:
    """The memory of one detector. Kernels hold the addresses of these arrays, so none is ever replaced."""

    def __init__(self, method: Method, width: int) -> None:
        self.width = width
        self.params = method.params()
        self.component = method.component(width)
        self.state = np.zeros(self.component.dtype.itemsize, np.uint8)
        self.shares = np.zeros(width)
        self.report = np.zeros(1, REPORT)
        self.report["shares"] = self.shares.ctypes.data
        addresses = (self.params.ctypes.data, self.state.ctypes.data, width, self.report.ctypes.data)
        self.wiring = np.array([(method.address(), *addresses)], _CALL)
        self.address = self.wiring.ctypes.data
        self.value, self.signal, self.score = np.zeros(1), np.zeros(1, np.int8), np.zeros(1)
        self.takes_number = width == 1 and not method.timed
        self.single = (self.value.ctypes.data, 0, self.signal.ctypes.data, self.score.ctypes.data, 0, 1)


@dataclasses.dataclass
class _Progress:
    readings: int = 0
    score: float | None = None
    change: Change | None = None
    row: _Row | None = None  # made at the first reading, which fixes the width


class Detector(Method):
    """Base of the library classes: `class ICI(Detector, ICIMethod)` takes its parameters from the method."""

    _progress: _Progress

    # Two detectors with the same parameters have seen different readings.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "_progress", _Progress())

    @property
    def readings(self) -> int:
        """How many readings it has taken."""
        return self._progress.readings

    @property
    def score(self) -> float | None:
        """The latest test statistic."""
        return self._progress.score

    @property
    def contributions(self) -> tuple[float, ...]:
        """Each field's part of the score: of the latest one for MODL, of the latest alarm's for LSDD."""
        row = self._progress.row
        if row is None or self.score is None:
            return ()
        return tuple(row.shares.tolist()) if self.multivariate else (self.score,)

    @property
    def change(self) -> Change | None:
        """The latest alarm."""
        return self._progress.change

    def update(self, reading: float | npt.ArrayLike, time: Time | None = None) -> Signal:
        """Take one reading: a number, or one per field. Only windows that are durations need `time`."""
        progress = self._progress
        row = progress.row
        plain = isinstance(reading, float | int) and (
            reading in (0, 1) if self.binary else abs(reading) < 1e308
        )
        if row is None or not (plain and row.takes_number):
            one: Any = [reading]
            return _SIGNALS[self.update_many(one, None if time is None else [time]).signals.item()]
        row.value[0] = reading
        _until_alarm(row.address, *row.single)
        progress.readings += 1
        if not math.isnan(score := row.score.item()):
            progress.score = score
        signal = _SIGNALS[row.signal.item()]
        if signal is Signal.ALARM:
            self._note_alarm(row, score)
        return signal

    def update_many(
        self, readings: npt.ArrayLike, times: npt.ArrayLike | Sequence[Time] | None = None
    ) -> Trace:
        """Take an array shaped (readings,) or (readings, fields). If one is refused, none is taken."""
        progress = self._progress
        rows = as_rows(readings, progress.row.width if progress.row else 0 if self.multivariate else 1)
        if self.binary and not ((rows == 0) | (rows == 1)).all():
            raise ValueError(
                f"{self.type} takes only 0 (right) and 1 (wrong), not {np.setdiff1d(rows, (0, 1))[0]}"
            )
        count = len(rows)
        trace = Trace(np.empty(count, np.int8), np.empty(count), [])
        if count == 0:
            return trace
        stamps = as_nanoseconds(times, count) if self.timed else None
        row = progress.row = progress.row or _Row(self, rows.shape[1])
        given = (rows.ctypes.data, 0 if stamps is None else stamps.ctypes.data)
        results = (trace.signals.ctypes.data, trace.scores.ctypes.data)
        done, before = 0, progress.readings
        while done < count:
            done = _until_alarm(row.address, *given, *results, done, count)
            progress.readings = before + done
            if trace.signals[done - 1] == ALARM:
                trace.changes.append(self._note_alarm(row, trace.scores.item(done - 1)))
        if not math.isnan(trace.scores[-1]):
            progress.score = trace.scores.item(-1)
        elif len(computed := trace.scores[~np.isnan(trace.scores)]):
            progress.score = computed.item(-1)
        return trace

    def _note_alarm(self, row: _Row, score: float) -> Change:
        progress = self._progress
        progress.score = score
        index = progress.readings - 1
        progress.change = Change(index, index - row.report["age"].item(), score, self.contributions)
        return progress.change

    def save(self) -> bytes:
        """Its parameters and all that it has learned, for `restore` in this or any later release."""
        row, change = self._progress.row, self.change
        parameters: Any = self
        settings = {
            "parameters": dataclasses.asdict(parameters),
            "readings": self.readings,
            "score": self.score,
            "change": change and dataclasses.astuple(change),
            "shares": row.shares.tolist() if row else [],
        }
        return saved.pack(
            self.type, settings, [row.component] if row else [], row.state.tobytes() if row else b""
        )

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """A detector that goes on exactly where the one that was saved left off."""
        settings, stored, state = saved.unpack(cls.type, data)
        detector = cls(**settings["parameters"])
        progress = detector._progress
        progress.readings, progress.score = settings["readings"], settings["score"]
        if settings["change"]:
            index, change_index, score, contributions = settings["change"]
            progress.change = Change(index, change_index, score, tuple(contributions))
        if settings["shares"]:
            row = progress.row = _Row(detector, len(settings["shares"]))
            stored = stored or [version1.stored(cls.type, settings["parameters"], row.width)]
            saved.fill(row.state, [row.component], stored, state)
            row.shares[:] = settings["shares"]
        return detector

    def __reduce__(self) -> tuple[Any, ...]:
        # A plain copy would keep the addresses of the original's memory.
        return self.restore, (self.save(),)
