"""Sums each field up by the hour of event time, and keeps the last 28 days of that."""

import math

import numpy as np

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import CEILING, FLOOR, HIGH, LOW, MEAN, MOVE, OFFSET, SWING
from driftwire.detectors.fleet.state.records import DAY, DAYS, FIELD, HOUR_NS, HOURS, RECENT
from driftwire.detectors.jit.compiler import inlined, inner, kernel
from driftwire.detectors.jit.memory import array_in, clear, record, release, scratch

STEPS, PLACES = 65535, 255  # that the lowest and the highest reading are stored in, and the mean between them
PER_OCTAVE, LEAST_OCTAVE = 10, -8  # a move is stored as its log, from 2⁻⁸ steps on; 0 stands for none
LEAST_STEP, LARGEST_STEP = 1e-36, 1e36  # that a float32 holds
RESET = 8.0  # usual moves; a larger one against a trend is a refill or a reset, and no part of its pace
LEAST_HOURS = 15  # of 24, to have a floor and a ceiling
LONG_FAULT = 3 * HOURS  # more than a weekend, so no predictor is to learn from it
COUNT_MEMORY = 8  # hours
CATCHING_UP = 15 * HOURS  # to have seen each weekday twice
_MOVES = np.r_[0, 2 ** (LEAST_OCTAVE + np.arange(1, 256) / PER_OCTAVE)]


@inner
def _local(plan: Record, time: int) -> int:
    table = array_in(plan, plan.offsets.at, plan.offsets.count, OFFSET)
    first, end = 0, len(table)
    while end - first > 1:
        middle = (first + end) // 2
        first, end = (middle, end) if table[middle].since <= time else (first, middle)
    return int(time + table[first].offset)


@inner
def minute_of(plan: Record, time: int) -> int:
    """Of the day, in the profile's time zone."""
    return _local(plan, time) // (HOUR_NS // 60) % (HOURS * 60)


@inner
def _is_holiday(plan: Record, day: int) -> bool:
    found = False
    for holiday in array_in(plan, plan.holidays.at, plan.holidays.count, np.int64):
        found |= holiday == day
    return found


@inlined
def _day(field: Record, number: int) -> Record:
    return field.hours.days[number // HOURS % DAYS]


@inlined
def is_usable(field: Record, number: int) -> bool:
    """Whether the calendar has that hour, to learn from."""
    day = _day(field, number)
    return bool(day.number == number // HOURS and day.usable >> number % HOURS & 1)


@inlined
def is_healthy(field: Record, number: int) -> bool:
    """Whether it is usable, and was no part of a fault."""
    day = _day(field, number)
    return bool(day.number == number // HOURS and (day.usable & ~day.faulty) >> number % HOURS & 1)


@inlined
def _stored(day: Record, hour: int, which: int) -> float:
    if which == MOVE:
        return float(day.step * _MOVES[day.move[hour]])
    low, high = np.float64(day.low[hour]), np.float64(day.high[hour])
    steps = low if which == LOW else high if which == HIGH else low + (high - low) * day.mean[hour] / PLACES
    return float(day.origin + steps * day.step)


@inlined
def summary(field: Record, number: int, which: int) -> float:
    """The `MEAN`, `LOW`, `HIGH` or `MOVE` of an hour that the calendar has."""
    return _stored(_day(field, number), number % HOURS, which)


@inlined
def _known(field: Record, number: int, which: int, with_faults: bool) -> float:
    is_known = is_usable(field, number) if with_faults else is_healthy(field, number)
    return summary(field, number, which) if is_known else math.nan


@inlined
def recalled(field: Record, number: int, which: int, with_faults: bool) -> float:
    """Any summary of an hour, or NaN where the calendar lacks it."""
    if which <= HIGH:
        return _known(field, number, which, with_faults)
    return _derived(field, number, which, with_faults)


@inner
def _derived(field: Record, number: int, which: int, with_faults: bool) -> float:
    if which >= FLOOR:
        extreme, hours, sign = -math.inf, 0, 1 if which == CEILING else -1
        for then in range(number - HOURS + 1, number + 1):
            value = sign * _known(field, then, HIGH if which == CEILING else LOW, with_faults)
            if not math.isnan(value):
                extreme, hours = max(extreme, value), hours + 1
        return sign * extreme if hours >= LEAST_HOURS else math.nan
    if which == SWING:
        low, high = _known(field, number, LOW, with_faults), _known(field, number, HIGH, with_faults)
        for then in (number - 1, number + 1):
            if is_healthy(field, then):
                low, high = min(low, summary(field, then, LOW)), max(high, summary(field, then, HIGH))
        return high - low
    if number < field.hour.rate_from:  # moves at another rate do not compare
        return math.nan
    if which == MOVE:
        return _known(field, number, MOVE, with_faults)
    last, readings = _known(field, number - 1, MEAN, with_faults), field.hour.usual_count
    change = _known(field, number, MEAN, with_faults) - last
    if readings < 2:
        return abs(change - last + _known(field, number - 2, MEAN, with_faults)) / 2
    rough = _known(field, number, MOVE, with_faults) - abs(change) / readings
    return 0.0 if rough < 0 else rough


@inner
def precision(field: Record, number: int) -> float:
    """Of the lowest and highest readings of that hour's day."""
    return float(2 * _day(field, number).step) if is_usable(field, number) else 0.0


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
    closed.number, closed.is_holiday = hour.number, hour.is_holiday
    closed.summaries[MEAN] = min(max(hour.first + hour.total / hour.count, hour.low), hour.high)
    closed.summaries[LOW], closed.summaries[HIGH] = hour.low, hour.high
    closed.summaries[MOVE] = hour.moved / hour.count
    return bool(is_whole and not hour.is_odd)


@inner
def _store(day: Record, hour: int, mean: float, low: float, high: float, move: float) -> None:
    day.low[hour] = min(max((low - day.origin) / day.step + 0.5, 0.0), STEPS)
    day.high[hour] = min(max((high - day.origin) / day.step + 0.5, 0.0), STEPS)
    day.mean[hour] = PLACES * (mean - low) / (high - low) + 0.5 if high > low else 0.0
    place = PER_OCTAVE * (math.log2(move / day.step) - LEAST_OCTAVE) + 0.5 if move > 0 else 0.0
    day.move[hour] = min(max(place, 0.0), 255.0)


@inner
def _widen(day: Record, low: float, high: float, move: float) -> None:
    """Have the day's steps cover this range too, with room to spare, and store its hours again."""
    for hour in range(HOURS):
        if day.usable >> hour & 1:
            low, high = min(low, _stored(day, hour, LOW)), max(high, _stored(day, hour, HIGH))
    old = scratch(1, DAY)
    old[0] = day
    span = max(high - low, move, 1e-11 * abs(high))
    day.origin, day.step = low - span, min(max(3 * span / STEPS, LEAST_STEP), LARGEST_STEP)
    for hour in range(HOURS):
        if day.usable >> hour & 1:
            was = old[0]
            mean, move = _stored(was, hour, MEAN), _stored(was, hour, MOVE)
            _store(day, hour, mean, _stored(was, hour, LOW), _stored(was, hour, HIGH), move)
    release(old)


@inner
def keep(field: Record, closed: Record) -> None:
    """Add an hour to the calendar, in place of that of four weeks before."""
    day, hour, values = _day(field, closed.number), closed.number % HOURS, closed.summaries
    if day.number != closed.number // HOURS:
        day.number, day.usable, day.faulty = closed.number // HOURS, 0, 0
    if not (
        day.usable
        and day.origin <= values[LOW]
        and values[HIGH] + values[MOVE] <= day.origin + STEPS * day.step
    ):
        _widen(day, values[LOW], values[HIGH], values[MOVE])
    day.usable |= 1 << hour
    _store(day, hour, values[MEAN], values[LOW], values[HIGH], values[MOVE])


@inner
def leave_out(field: Record, index: int) -> None:
    """The open hour is odd from the reading with this index on, which may lie in the hour before."""
    hour = field.hour
    hour.is_odd = 1
    if index < hour.index and is_usable(field, hour.number - 1):
        _day(field, hour.number - 1).usable &= ~(1 << (hour.number - 1) % HOURS)


@kernel
def mark_faulty(field_at: int, hours: int, is_faulty: bool) -> None:
    """Say whether the open hour and so many before it lay within a fault."""
    field = record(field_at, FIELD)
    field.hour.is_odd |= is_faulty
    for number in range(field.hour.number - min(hours, DAYS * HOURS), field.hour.number):
        if is_usable(field, number):
            day, bit = _day(field, number), 1 << number % HOURS
            day.faulty = day.faulty | bit if is_faulty else day.faulty & ~bit
            if is_faulty and hours > LONG_FAULT:
                day.usable &= ~bit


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
    hour.is_holiday = _is_holiday(plan, hour.number // HOURS)
    hour.rate_from = min(hour.rate_from, hour.number + 1)  # the clock may have been set back
    hour.count, hour.is_odd, hour.total, hour.moved = 0, 0, 0.0, 0.0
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
    slack = 2 * precision(field, number) + 1e-12 * abs(high)
    return low - slack, high + slack
