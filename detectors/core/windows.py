"""Cuts a stream into windows, by count or by event time, tumbling or sliding.

A method stores each reading at `cursor.slot` of its own ring of `shape.slots` places, then calls `closes`. If
that is true, the readings numbered `cursor.start` to `cursor.stop - 1` form a window; number n is at n %
slots.

Event-time windows are aligned to the epoch, and every reading is in at least one:

- The first reading dated after a window closes it, and belongs to the next.
- A late reading joins the window that is open.
- A window with fewer than `min_readings` is not tested; its readings join the next.
- A window that reaches `max_readings` closes early.
- A reading that skips a whole window moves the clock only if the next one does so too. A run of readings more
  than a window behind sets the clock back. So a wrong date neither makes others late nor stalls anything.
"""

import dataclasses
from datetime import timedelta
from typing import Annotated, Any

import numpy as np

from driftwire.detectors.core.method import Method
from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.core.parameters import Range, nanoseconds
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.lanes import LANES

Length = Annotated[int | str | timedelta, Range(2, 100_000)]
Hop = Annotated[int | str | timedelta, Range(1, 100_000)]

SHAPE = np.dtype(
    [
        ("size", "i8"),  # the most readings in a window
        ("least", "i8"),  # the fewest
        ("hop", "i8"),  # the most readings between two windows
        ("slots", "i8"),
        ("tick", "i8"),  # nanoseconds between two windows; 0 for windows by count
        ("ticks", "i8"),  # ticks in a window
    ]
)
CURSOR = np.dtype(
    [
        ("total", "i8"),
        ("slot", "i8"),
        ("start", "i8"),
        ("stop", "i8"),
        ("clock", "i8"),  # the open tick
        ("ahead", "i8"),  # by how many ticks the last reading was ahead, if it was not believed
        ("behind", "i8"),  # readings in a row that were more than a window behind
    ]
)
_SETS_CLOCK_BACK = 8


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tumbling(Method):
    """The parameters of a method that works on disjoint windows."""

    window: Length = 100
    min_readings: Annotated[int, Range(2, 100_000)] = 10
    max_readings: Annotated[int, Range(2, 100_000)] = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_readings > self.max_readings:
            raise ValueError(f"min_readings ({self.min_readings}) exceeds max_readings ({self.max_readings})")

    @property
    def timed(self) -> bool:
        return not isinstance(self.window, int)

    def _lengths(self) -> tuple[int, int]:
        """The window and the hop, in readings or in nanoseconds."""
        return _length(self.window), _length(self.window)

    def _shape(self, spare: int = 0) -> Any:
        """A `SHAPE` whose ring also holds the `spare` readings before a window."""
        window, hop = self._lengths()
        if not self.timed:
            return np.array((window, window, hop, window + spare, 0, 0), SHAPE)
        most = self.max_readings
        return np.array((most, self.min_readings, most, most + 2 + spare, hop, window // hop), SHAPE)

    def _stamps(self, spare: int = 0) -> tuple[str, tuple[int]]:
        """The array in which `closes` keeps each reading's tick. Only sliding durations need one."""
        shape = self._shape(spare)
        return "i8", (int(shape["slots"]) if shape["ticks"] > 1 else 0,)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Windowed(Tumbling):
    """The parameters of a method whose windows may also slide."""

    hop: Hop | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hop is not None and isinstance(self.hop, int) == self.timed:
            raise ValueError(
                f"window ({self.window}) and hop ({self.hop}) must be both counts or both durations"
            )
        window, hop = self._lengths()
        if hop > window:
            raise ValueError(
                f"hop ({self.hop}) must not exceed window ({self.window}), or readings are skipped"
            )
        if self.timed and window % hop:
            raise ValueError(f"window ({self.window}) must be a multiple of hop ({self.hop})")

    def _lengths(self) -> tuple[int, int]:
        return _length(self.window), _length(self.hop or self.window)


def _length(length: int | str | timedelta) -> int:
    return length if isinstance(length, int) else nanoseconds(length)


@inner
def _move_clock(shape: Record, cursor: Record, tick: int) -> int:
    """Return how many of the newest readings lie after the tick that this reading ends; 0 if it ends none."""
    gap, doubted = tick - cursor.clock, cursor.ahead
    cursor.ahead = 0
    cursor.behind = cursor.behind + 1 if gap < -shape.ticks else 0
    if cursor.behind == _SETS_CLOCK_BACK:
        cursor.clock, cursor.behind = tick, 0
    if gap <= 0:
        return 0
    if gap > shape.ticks and doubted == 0:
        cursor.ahead = gap
        return 0
    if 0 < doubted <= gap:
        cursor.clock += doubted
        return 2
    cursor.clock = tick
    return 1


@inner
def _closes_by_time(shape: Record, cursor: Record, stamps: Array, time: int) -> bool:
    if cursor.total == 1:
        cursor.clock = time // shape.tick
    ended = cursor.clock
    after = _move_clock(shape, cursor, time // shape.tick)
    start, stop = cursor.stop, cursor.total - after
    if shape.ticks > 1:
        for number in range(stop if after else stop - 1, cursor.total):
            stamps[number % shape.slots] = cursor.clock
    if stop <= start or (after == 0 and stop - start < shape.size):
        return False
    while shape.ticks > 1 and start > cursor.start and stop - start < shape.size:
        if not 0 <= ended - stamps[(start - 1) % shape.slots] < shape.ticks:
            break
        start -= 1
    if stop - start < shape.least:
        return False
    cursor.start, cursor.stop = start, stop
    return True


@inner
def closes(shape: Record, cursor: Record, stamps: Array, time: int) -> bool:
    """Count the reading that was just stored, and say whether a window is now complete."""
    cursor.total += 1
    cursor.slot = 0 if cursor.slot + 1 == shape.slots else cursor.slot + 1
    if shape.tick:
        return _closes_by_time(shape, cursor, stamps, time)
    if cursor.total < shape.size or cursor.total - cursor.stop < shape.hop:
        return False
    cursor.start, cursor.stop = cursor.total - shape.size, cursor.total
    return True


@inner
def skip_block(shape: Record, cursor: Record) -> int:
    """Count a block of readings, and return the slot of its first. -1: it would close a window, or wrap."""
    slot = cursor.slot
    if shape.tick or cursor.total + LANES - cursor.stop >= shape.hop or slot + LANES >= shape.slots:
        return -1
    cursor.total, cursor.slot = cursor.total + LANES, slot + LANES
    return int(slot)


@inner
def report_window(cursor: Record, out: Record) -> None:
    """Say where the window that has just closed lies."""
    out.first, out.last = cursor.total - 1 - cursor.start, cursor.total - cursor.stop
