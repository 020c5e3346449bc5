"""Holds enough raw readings to explain the alarms of detectors that run on their own."""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks.check import Check
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.state.records import READING, State, structure

HELD = 4096  # a power of two


def _hold(field: Record, own: Record, _context: Record) -> None:
    count = field.position.count - 1
    own.readings[count & (HELD - 1)] = reading(field, count)


CHECK = Check(State("raw", structure(readings=(READING, (HELD,))), on_relearn="keep"), on_reading=_hold)
