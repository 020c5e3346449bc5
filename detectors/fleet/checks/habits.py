"""Counts a field's past excursions by size, and slowly forgets them. What it often does is no news."""

import math

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.state.records import DAY_NS, structure
from driftwire.detectors.jit.compiler import inner

BINS_PER_OCTAVE, BINS = 4, 96  # sizes from `unit` upwards
OFF_GRID = 0.37  # of a bin, so that a whole number of a coarse sensor's steps lies on no edge
ONE = 16  # counts are in sixteenths
CLEAR = 10.0  # sds; a smaller excursion must stand out from the remembered ones all the more
# Excursions that are this many bins larger are another matter, such as error codes. Each bin of them counts
# for this many sixteenths at most.
WIDER, WIDER_COUNT = 10, 12
# A slow field has had fewer excursions to learn from, so it remembers them for more days.
MEMORY, LEAST_DAYS, MOST_DAYS = 20_000, 12.0, 70.0  # the first is in readings

HABITS = structure(
    unit="f8",
    faded_at="i8",  # a count, and its time
    faded_time="i8",
    spikes=("u1", (BINS,)),
    steps=("u1", (BINS,)),
)


@inner
def _bin(habits: Record, size: float) -> int:
    return int(min(max(BINS_PER_OCTAVE * math.log2(size / habits.unit) + OFF_GRID, 0.0), BINS - 1))


@inner
def fade(habits: Record, count: int, time: int) -> None:
    days = min(abs(float(time) - habits.faded_time) / DAY_NS, MOST_DAYS)
    age = min(max((count - habits.faded_at) / MEMORY, days / MOST_DAYS), days / LEAST_DAYS)
    if age >= 1 / 8:  # a smaller step would be lost in rounding
        habits.faded_at, habits.faded_time, kept = count, time, math.exp(-age)
        for number in range(BINS):  # rounded mostly down, so that a count can reach 0
            habits.spikes[number] = int(habits.spikes[number] * kept + 0.3)
            habits.steps[number] = int(habits.steps[number] * kept + 0.3)


@inner
def alike(habits: Record, counts: Array, size: float, sd: float, margin: float) -> float:
    """How many past excursions were at most `margin` times smaller than this one."""
    least, wider, total = size * min(size / (CLEAR * sd), 1.0) / margin, _bin(habits, size) + WIDER, 0
    for number in range(_bin(habits, least), BINS):
        total += counts[number] if number < wider else min(counts[number], WIDER_COUNT)
    return total / ONE


@inner
def count(habits: Record, counts: Array, size: float, times: int) -> None:
    """Remember an excursion, or with -1, take it back."""
    number = _bin(habits, size)
    counts[number] = min(max(counts[number] + times * ONE, 0), 255)
