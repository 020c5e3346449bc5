"""Turns a running total into a rate."""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.signal.cleaning import LARGEST, reading
from driftwire.detectors.jit.compiler import inner


@inner
def rate(field: Record, total: float, time: int) -> float:
    """The increase per second, or NaN where this reading gives none."""
    counter = field.counter
    rise, seconds = total - counter.total, (time - counter.time) * 1e-9
    known = counter.is_known
    if known and seconds == 0 and rise >= 0:
        return math.nan  # the next reading with a later time accounts for this rise
    counter.total, counter.time, counter.is_known = total, time, 1
    if not known or seconds <= 0 or rise < 0:
        return math.nan
    # A total's rounding error grows with it, and must not look like growing noise.
    last = reading(field, field.position.count - 1).value
    if field.position.count and abs(rise - last * seconds) < 1e-15 * abs(total):
        return float(last)
    return float(min(rise / seconds, LARGEST))
