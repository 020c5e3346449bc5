"""Counts a field's past moves by size, and slowly forgets them. What it often does is no news."""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.state.records import DAY_NS, SIZES
from driftwire.detectors.jit.compiler import inner

STEPS, SPIKES, OTHERS = range(3)  # the first two are sized in the field's units, and the others in sds
BINS_PER_OCTAVE = 3
OFF_GRID = 0.37  # of a bin, so that a whole number of a coarse sensor's steps lies on no edge
ONE = 16  # counts are in sixteenths
WIDER = 8  # bins; a move that was so much larger was another matter, such as an error code
# A slow field has had fewer moves to learn from, so it remembers them for more days.
MEMORY, LEAST_DAYS, MOST_DAYS = 20_000, 12.0, 70.0  # the first is in readings


@inner
def _bin(past: Record, row: int, size: float) -> int:
    if past.unit == 0 and row != OTHERS:
        past.unit = size / 256  # the range runs from a 256th of the first move to 10,000 times it
    unit = 1 / 16 if row == OTHERS else past.unit
    return int(min(max(BINS_PER_OCTAVE * math.log2(max(size / unit, 1.0)) + OFF_GRID, 0.0), SIZES - 1))


@inner
def _fade(field: Record, time: int) -> None:
    past, count = field.precedents, field.position.count
    days = min(abs(float(time) - past.faded_time) / DAY_NS, MOST_DAYS)
    age = min(max((count - past.faded_at) / MEMORY, days / MOST_DAYS), days / LEAST_DAYS)
    if age >= 1 / 8:  # a smaller step would be lost in rounding
        past.faded_at, past.faded_time, kept = count, time, math.exp(-age)
        for counts in past.counts:
            for number in range(SIZES):  # rounded mostly down, so that a count can reach 0
                counts[number] = int(counts[number] * kept + 0.3)


@inner
def alike(field: Record, row: int, size: float, margin: float, time: int) -> float:
    """How many past moves were at most `margin` times smaller than this one, and not far larger."""
    _fade(field, time)
    past, total = field.precedents, 0
    end = min(_bin(past, row, size) + WIDER, SIZES)
    for number in range(_bin(past, row, size / margin), end):
        total += past.counts[row, number]
    return total / ONE


@inner
def remember(field: Record, row: int, size: float) -> None:
    past = field.precedents
    number = _bin(past, row, size)
    past.counts[row, number] = min(past.counts[row, number] + ONE, 255)
