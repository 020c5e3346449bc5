"""Sums each field up by the hour of event time, and keeps the last 28 days of that."""

import math

import numpy as np

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.engine.interface import HIGH, LOW, MEAN, MOVE, OFFSET
from driftwire.detectors.fleet.state.records import DAYS, HOUR_NS, HOURS, RECENT
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.memory import array_in, clear

FARTHEST = 1e36  # that a float32 holds
PRECISION = 2.0**-8  # of a span
RESET = 8.0  # usual moves; a larger one against a trend is a refill or a reset, and no part of its pace
COUNT_MEMORY = 8  # hours
CATCHING_UP = 15 * HOURS  # to have seen each weekday twice


@inner
def _packed(span: float) -> int:
    """Rounded up, so that no reading lies outside its hour's range."""
    return int((np.float32(min(span, FARTHEST)).view(np.uint32) + 0x7FFF) >> 15)


@inner
def _unpacked(bits: int) -> float:
    return float(np.uint32(np.uint32(bits) << 15).view(np.float32))


@inner
def _local(plan: Record, time: int) -> int:
    table = array_in(plan, plan.offsets.at, plan.offsets.count, OFFSET)
    first, end = 0, len(table)
    while end - first > 1:
        middle = (first + end) // 2
        first, end = (middle, end) if table[middle].since <= time else (first, middle)
    return int(time + table[first].offset)


@inner
def _is_holiday(plan: Record, day: int) -> bool:
    found = False
    for holiday in array_in(plan, plan.holidays.at, plan.holidays.count, np.int64):
        found |= holiday == day
    return found


@inner
def _day(field: Record, number: int) -> Record:
    return field.hours.days[number // HOURS % DAYS]


@inner
def is_usable(field: Record, number: int) -> bool:
    """Whether the calendar has that hour, to learn from."""
    day = _day(field, number)
    return bool(day.number == number // HOURS and day.usable >> number % HOURS & 1)


@inner
def summary(field: Record, number: int, which: int) -> float:
    """The `MEAN`, `LOW`, `HIGH` or `MOVE` of an hour that the calendar has."""
    day, hour = _day(field, number), number % HOURS
    if which == MOVE:
        return _unpacked(day.move[hour])
    span = (
        0.0 if which == MEAN else -_unpacked(day.below[hour]) if which == LOW else _unpacked(day.above[hour])
    )
    return float(day.origin + day.mean[hour] + span)


@inner
def is_over(hour: Record, time: int) -> bool:
    """Whether `time` lies outside the open hour."""
    return bool(not hour.ends - HOUR_NS <= time < hour.ends)


@inner
def close(plan: Record, hour: Record, closed: Record) -> bool:
    """Describe the open hour in `closed`. Returns whether it had enough readings to compare with others."""
    if hour.count == 0:
        return False
    is_whole = hour.count >= hour.usual_count / 2
    hour.usual_count += (hour.count - hour.usual_count) / (COUNT_MEMORY if hour.usual_count else 1)
    closed.number, closed.is_holiday = hour.number, _is_holiday(plan, hour.number // HOURS)
    closed.summaries[MEAN] = min(max(hour.first + hour.total / hour.count, hour.low), hour.high)
    closed.summaries[LOW], closed.summaries[HIGH] = hour.low, hour.high
    closed.summaries[MOVE] = hour.moved / hour.count
    return bool(is_whole and not hour.had_spike)


@inner
def keep(field: Record, closed: Record) -> None:
    """Add an hour to the calendar, in place of that of four weeks before."""
    day, hour, values = _day(field, closed.number), closed.number % HOURS, closed.summaries
    if day.number != closed.number // HOURS or not day.usable:
        day.number, day.usable, day.origin = closed.number // HOURS, 0, values[MEAN]
    day.usable |= 1 << hour
    day.mean[hour] = clip(values[MEAN] - day.origin, FARTHEST)
    mean = day.origin + day.mean[hour]
    day.below[hour] = _packed(max(mean - values[LOW], 0.0))
    day.above[hour] = _packed(max(values[HIGH] - mean, 0.0))
    day.move[hour] = _packed(values[MOVE])


@inner
def begin(plan: Record, field: Record, first: Record) -> None:
    """Open the hour that the reading `first` lies in."""
    hour, value, time = field.hour, first.value, first.time
    hour.index, hour.time, local = first.index, time, _local(plan, time)
    if hour.zone != plan.zone:
        if hour.zone:  # the hours that it has mean other times of day
            clear(field.hours)
        if field.position.count - field.position.learning_from > RECENT:
            hour.quiet_until = local // HOUR_NS + CATCHING_UP
        hour.zone = plan.zone
    if hour.count == 0:
        hour.last = value
    hour.number, hour.ends = local // HOUR_NS, time - local % HOUR_NS + HOUR_NS
    hour.rate_from = min(hour.rate_from, hour.number + 1)  # the clock may have been set back
    hour.count, hour.had_spike, hour.total, hour.moved = 0, 0, 0.0, 0.0
    hour.first = hour.low = hour.high = value


@inner
def is_catching_up(field: Record) -> bool:
    """Whether an old field has a young calendar, after an upgrade or with a new time zone.

    A new stream may raise a few alarms while it learns. One that was quiet must stay so.
    """
    return bool(field.hour.quiet_until and 0 < field.hour.quiet_until - field.hour.number <= CATCHING_UP)


@inlined
def add(field: Record, value: float) -> None:
    hour, move = field.hour, value - field.hour.last
    hour.count += 1
    hour.total += value - hour.first
    hour.low, hour.high = min(hour.low, value), max(hour.high, value)
    if move * field.trend.direction >= -RESET * field.noise.move:
        hour.moved += abs(move)
    hour.last = value


@inner
def range_at(plan: Record, field: Record, time: int) -> tuple[float, float]:
    """The lowest and highest reading of the hour that `time` lies in; NaN where that is not known."""
    if field.hour.count and not is_over(field.hour, time):
        return field.hour.low, field.hour.high
    number = _local(plan, time) // HOUR_NS
    if not is_usable(field, number):
        return math.nan, math.nan
    low, high = summary(field, number, LOW), summary(field, number, HIGH)
    slack = PRECISION * (high - low) + 1e-12 * abs(high)
    return low - slack, high + slack
