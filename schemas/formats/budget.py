"""Bounds what one record may produce, and how much is decoded at once.

A record's size bounds neither: every element of an array may repeat the same outer members. So the decoder
counts each reading as it comes, and a loop that may run long without giving one calls `spend`.
"""

import math
import time
from contextvars import ContextVar
from dataclasses import dataclass

from driftwire.schemas import limits
from driftwire.schemas.readings import Reading, Readings

PER_RECORD = "per record"  # in the reason for a record that is past one of these limits
# A record with no more values than this is within the limits, whatever its names.
SURE_VALUES = limits.RECORD_NAME_BYTES // (limits.KEY_BYTES + limits.NAME_BYTES)
TURN_BYTES = 16 << 20
_READING_BYTES = 28  # its time, its series and its place in the source


class OverLimit(Exception):
    """Ends the whole record, where a `Rejected` may spoil only a part of it."""


class Budget:
    """What one record has left. `scale` multiplies the limits, for a file that is one large document."""

    __slots__ = ("_fields", "_listed", "_names", "_readings", "_scale", "_series", "_values")

    def __init__(self, scale: int = 1) -> None:
        self._scale = scale
        self._readings = self._values = self._fields = self._names = self._listed = 0
        self._series: set[tuple[str, ...]] = set()

    def spend(self, values: int = 0, readings: int = 0) -> None:
        self._values += values
        self._readings += readings
        if self._values > limits.RECORD_VALUES * self._scale:
            raise self._over("values", limits.RECORD_VALUES)
        if self._readings > limits.RECORD_READINGS * self._scale:
            raise self._over("readings", limits.RECORD_READINGS)

    def take(self, readings: list[Reading]) -> None:
        """The last of these is new."""
        self._values += len(readings[-1].values)
        self._readings += 1
        if self._values <= SURE_VALUES:
            return
        self.spend()
        for key, _, values, _ in readings[self._listed :]:
            if (series := (key, *values)) not in self._series:
                self._series.add(series)
                self._fields += len(values)
                self._names += len("".join(series).encode())
        self._listed = len(readings)
        if len(self._series) > limits.RECORD_SERIES * self._scale:
            raise self._over("series", limits.RECORD_SERIES)
        self.foresee_fields(self._fields)
        if self._names > limits.RECORD_NAME_BYTES * self._scale:
            raise self._over("bytes of names", limits.RECORD_NAME_BYTES)

    def foresee_fields(self, count: int) -> None:
        """Raises `OverLimit` if a record may not have so many."""
        if count > limits.RECORD_FIELDS * self._scale:
            raise self._over("fields", limits.RECORD_FIELDS)

    def _over(self, what: str, limit: int) -> OverLimit:
        return OverLimit(
            f"it is over the limit on {what} {PER_RECORD}, {limit * self._scale:,}; send smaller records"
        )


current: ContextVar[Budget | None] = ContextVar("budget", default=None)


def spend(values: int = 0, readings: int = 0) -> None:
    """Count values that were looked at, or elements that gave no reading. Raises `OverLimit`."""
    if budget := current.get():
        budget.spend(values, readings)


def foresee(readings: int) -> None:
    """Raises `OverLimit` before so many elements are listed, if they cannot all be read."""
    if readings > limits.RECORD_READINGS:
        spend(readings=readings)
        spend(readings=-readings)


def size_of(readings: Readings) -> int:
    return _READING_BYTES * len(readings) + readings.values.nbytes + len(readings.series.data)


@dataclass
class Turn:
    """Decoding stops at the first record after which the time or the room is used up."""

    deadline: float = math.inf  # by `time.monotonic`
    room: int = TURN_BYTES  # for readings
    at: int | None = None  # the position of the record that Python is decoding

    @property
    def is_over(self) -> bool:
        return self.room <= 0 or time.monotonic() > self.deadline
