"""Compares each hour with the same hour on earlier days (`like_days.py`). The method is ours.

- The quick test is a CUSUM of how far the hour's mean lies outside the middle half of all days', in sds. A
  second one asks only the same weekday, and so sees a Monday that looks like a Sunday. Both are for regular
  fields: on others their past maxima put the limit out of reach.
- The slow test is the fading mean, over about 36 hours, of how far the hour's lowest reading and its mean
  move lie outside the band of all days, in widths of that band.

A day that is an hour early or late is tolerated. The constants were chosen on the sensors and the situations
of benchmarks/quality.
"""

import math

from driftwire.detectors.core.numerics import Array, Record, clip
from driftwire.detectors.fleet.checks import peaks
from driftwire.detectors.fleet.checks.check import Check, Told, timeline_of
from driftwire.detectors.fleet.checks.evidence import (
    NEWS,
    is_asked_for,
    is_known,
    is_open,
    report,
    report_return,
)
from driftwire.detectors.fleet.checks.like_days import BAND, LEAST_DAYS, describe, is_weekly
from driftwire.detectors.fleet.checks.words import numbers, slopes
from driftwire.detectors.fleet.engine.interface import CHANGE, HIGH, LOW, MEAN, MOVE
from driftwire.detectors.fleet.signal.hours import PRECISION, is_catching_up
from driftwire.detectors.fleet.signal.model import SD_PER_MOVE
from driftwire.detectors.fleet.state.records import HOURS, LEVEL, SPREAD, TREND, State, structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import release, scratch

ALLOWANCE = 0.75  # sds
# The least limit, and how many times its past maximum the sum must be. From a maximum of 4 on, that factor
# is the maximum itself, which leaves irregular fields to the slow test.
QUICK_LIMIT, QUICK_FACTOR = 12.0, 4.0
YOUNG = 10.0  # days; with this many, that limit is still about twice as high
SLOW_DAYS, SLOW_MEMORY = 5, 36.0  # of history, and hours
MOST_WIDTHS = 2.0  # that one hour counts for
SLOW_LIMITS, SLOW_FACTORS = (0.4, 0.3), (1.2, 1.7)  # as above, for LOW and for MOVE
BACK = 8.0  # the sum, over the hours that are as usual again, of the change's size in widths of the band

ALL_DAYS, SAME_WEEKDAY, SLOW = range(3)  # the tests; there are two slow ones
_WEEKDAYS = "Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday"  # as in 1970

# A statistic, and since it was last near 0: the first hour, and the weighted means of the usual and the seen.
_TEST = structure(value="f4", weight="f4", usual="f8", seen="f8", index="i8", time="i8", peak=peaks.PEAK)
_STATE = structure(
    day="i8",
    has_changed="i8",  # in the hour under way, which therefore is like neither state
    widths=("f8", (4,)),  # the fading mean width of each summary's band, and the hours in it
    hours="i8",
    weekly_width="f8",  # the same for the same weekday's band
    weekly_hours="i8",
    tests=(_TEST, (4,)),
    # For each quick test: its sum if the day were an hour early or late, and the last hour's part in that.
    shifted=("f4", (2, 2, 2)),
    # The change that it reported last. The detail is the summary, plus 4 times the weekday counted from 1.
    told=structure(kind="i8", detail="i8", usual="f8", step="f8", back="f8", index="i8", time="i8"),
)


@inner
def _outside(value: float, low: float, high: float) -> float:
    return value - min(max(value, low), high)


@inner
def _sds(own: Record, band: Record, which: int, test: int, value: float, least_width: float) -> float:
    """How far a value lies outside what a quick test expects. A band of few days counts for less."""
    if band.days < LEAST_DAYS:
        return 0.0
    if test == ALL_DAYS:
        width = max(0.7 * (band.high - band.low) + 0.3 * own.widths[which], least_width)
        return float(_outside(value, band.lower, band.upper) / (width * (0.3 + 1.5 / band.days)))
    if band.weekdays < 2 or own.weekly_hours < HOURS // 2:
        return 0.0
    width = max(0.5 * (band.most - band.least + own.weekly_width), least_width)
    return float(_outside(value, band.least, band.most) / (width * 2 / band.weekdays))


@inner
def _extend(run: Record, is_fresh: bool, weight: float, usual: float, value: float, field: Record) -> None:
    if is_fresh:
        run.weight, run.index, run.time = 0.0, field.hour.index, field.hour.time
    run.weight = run.weight * (1 - 1 / SLOW_MEMORY) + weight
    if weight > 0:
        run.usual += (usual - run.usual) * weight / run.weight
        run.seen += (value - run.seen) * weight / run.weight


@inner
def _tell(field: Record, own: Record, run: Record, detail: int, size: float, context: Record) -> bool:
    """Report a change of one summary. Returns False where it is known or not wanted."""
    kind, before, after = LEVEL, run.usual, run.seen
    if detail % 4 == MOVE:
        hour, kind, factor = context.hour.summaries, SPREAD, SD_PER_MOVE
        if field.trend.direction and hour[HIGH] - hour[LOW] >= 0.9 * hour[MOVE] * (field.hour.count - 1):
            kind, factor = TREND, field.trend.direction * 1e9 / timeline_of(context).interval
        before, after = before * factor, after * factor
    if is_catching_up(field) or not is_asked_for(context, kind, after - before):
        run.value = 0.0
        return False
    if is_known(field, kind, after - before, context.now) or is_known(field, kind, after - before, run.time):
        return False
    report(field, context, kind, NEWS, before, after, size, run, detail)
    told = own.told
    told.kind, told.detail, told.back = kind + 1, detail, 0.0
    told.usual, told.step = run.usual, run.seen - run.usual
    return True


@inner
def _if_shifted(sums: Array, misfit: float, is_fresh: bool, most: float) -> float:
    """Add an hour to the sum that a quick test would have if the day were early or late."""
    sums[0] = min(max((sums[1] if is_fresh else sums[0]) + misfit, 0.0), most)
    sums[1] = min(max(misfit, 0.0), most)
    return float(sums[0])


@inner
def _quick(field: Record, own: Record, which: int, least_width: float, bands: Array, context: Record) -> bool:
    """`bands` are of this hour and its neighbours. Returns whether it is as usual but for such a shift."""
    hour, band, is_shifted = context.hour, bands[0], False
    value, least = hour.summaries[which], peaks.least_limit(QUICK_LIMIT, context)
    least *= 1 + (YOUNG / (band.days - 2)) ** 2
    if band.weekdays >= 2:
        own.weekly_hours += 1
        own.weekly_width += (band.most - band.least - own.weekly_width) / min(own.weekly_hours, 2 * HOURS)
    for test in range(0 if own.hours <= HOURS else 1 if hour.is_holiday else 2):
        run, z = own.tests[test], _sds(own, band, which, test, value, least_width)
        if hour.is_holiday and band.low <= value <= band.high:  # it may look like any day
            z = 0.0
        is_fresh = run.value == 0 or (z * run.value < 0 and abs(z) > abs(run.value))
        side = math.copysign(1.0, z if is_fresh else run.value)
        factor = max(QUICK_FACTOR, run.peak.past)
        most = 2 * max(least, factor * run.peak.past)
        run.value = side * min(max(side * (z + (0.0 if is_fresh else run.value)) - ALLOWANCE, 0.0), most)
        usual = band.alike if test == SAME_WEEKDAY else band.usual
        _extend(run, is_fresh, max(side * z, 0.0), usual, value, field)
        total = abs(run.value)
        for shift in range(2):
            misfit = abs(_sds(own, bands[1 + shift], which, test, value, least_width)) - ALLOWANCE
            total = min(total, 2 * _if_shifted(own.shifted[test, shift], misfit, is_fresh, most))
        is_shifted |= abs(run.value) > least / 2 and total < abs(run.value) / 2
        if not peaks.exceeds(run.peak, total, least, factor) or side * z <= ALLOWANCE:
            continue
        weekday = 1 + hour.number // HOURS % 7 if test == SAME_WEEKDAY else 0
        is_other_day = abs(_outside(value, band.least, band.most)) > (band.high - band.low) / 3
        if weekday and not (is_other_day and is_weekly(field, hour.number, which, band)):
            peaks.learn(run.peak, total)
        elif _tell(field, own, run, which + 4 * weekday, abs(z), context):
            peaks.raise_limit(run.peak, QUICK_LIMIT, factor)
    return is_shifted


@inner
def _slow(field: Record, own: Record, which: int, width: float, band: Record, context: Record) -> None:
    number, value = int(which == MOVE), context.hour.summaries[which]
    run, excess = own.tests[SLOW + number], clip(_outside(value, band.low, band.high) / width, MOST_WIDTHS)
    least = peaks.least_limit(SLOW_LIMITS[number], context) * (1 + (3 / band.days) ** 2)
    _extend(run, abs(run.value) < least / 8, abs(excess), band.usual, value, field)
    run.value += ((excess if which == MOVE else abs(excess)) - run.value) / SLOW_MEMORY
    is_beyond = peaks.exceeds(run.peak, abs(run.value), least, SLOW_FACTORS[number]) and excess != 0
    if is_beyond and _tell(field, own, run, which, 3 * abs(run.seen - run.usual) / width, context):
        peaks.raise_limit(run.peak, least, SLOW_FACTORS[number])


@inner
def _look_for_return(
    field: Record, own: Record, width: float, least_width: float, band: Record, context: Record
) -> None:
    """Only an hour like those in which the field was off says whether it is back."""
    told, usual, value = own.told, band.usual, context.hour.summaries[own.told.detail % 4]
    if told.detail >= 4 and band.weekdays:
        usual, width = band.alike, min(width, band.most - band.least + own.weekly_width + least_width)
    kind = told.kind - 1
    if not is_open(field, kind, context.now):
        told.kind = 0
    elif abs(usual - told.usual) < abs(told.step) / 2:
        if told.back == 0:
            told.index, told.time = field.hour.index, field.hour.time
        is_back = abs(value - usual) < abs(told.step) / 3
        told.back = told.back + min(abs(told.step) / width, BACK / 2) if is_back else 0.0
        if told.back >= BACK:
            report_return(field, context, kind, field.open.changes[kind].normal, told, told.detail)


@inner
def _least_width(field: Record, own: Record, which: int, summaries: Array) -> float:
    """What rounding alone can do to a summary: the sensor's, and that of storing it."""
    span = summaries[MOVE] if which == MOVE else summaries[HIGH] - summaries[LOW]
    step = field.noise.resolution / (2.0 if which == LOW else math.sqrt(field.hour.count))
    return float(max(2 * PRECISION * span, step, 1e-7 * own.widths[MEAN], 1e-300))


def _test(field: Record, own: Record, context: Record) -> None:
    hour, is_shifted = context.hour, False
    if hour.number // HOURS != own.day:
        own.day = hour.number // HOURS
        for run in own.tests:
            peaks.next_day(run.peak)
    if own.has_changed:
        own.has_changed = 0
        return
    first = MOVE if field.trend.direction else MEAN  # a rising field has no usual level, but a usual pace
    bands = scratch(3, BAND)
    for which in range(first, MOVE + 1):
        if which == HIGH:  # it finds nothing that the others miss
            continue
        band = bands[0]
        describe(field, hour.number, which, band)
        if band.days < LEAST_DAYS:
            continue
        own.hours += which == first
        own.widths[which] += (band.high - band.low - own.widths[which]) / min(max(own.hours, 1), HOURS)
        least_width = _least_width(field, own, which, hour.summaries)
        width = max(band.high - band.low + 0.1 * own.widths[which], least_width)
        if own.told.kind and own.told.detail % 4 == which:
            _look_for_return(field, own, width, least_width, band, context)
        if which == first:
            describe(field, hour.number - 1, which, bands[1])
            describe(field, hour.number + 1, which, bands[2])
            is_shifted = _quick(field, own, which, least_width, bands, context)
        if which != MEAN and band.days >= SLOW_DAYS and not is_shifted:
            _slow(field, own, which, width, band, context)
    release(bands)


def _restart(field: Record, own: Record, context: Record) -> None:
    if context.cause == CHANGE:
        own.has_changed = field.evidence.feature != context.feature
        for run in own.tests:
            run.value = 0.0
            peaks.forget_lately(run.peak)


def _words(told: Told) -> str:
    which, weekday = told.detail % 4, told.detail // 4
    when = f"at this time on a {_WEEKDAYS[weekday - 1]}" if weekday else "at this time of day"
    if told.is_return:
        return f"{told.name} is as usual again {when}"
    if told.kind == "trend":
        usual, now, unit = slopes(told.before, told.after)
        return f"{told.name} changes by {now} per {unit}, and usually by {usual} {when}"
    usual, now = numbers(told.before, told.after)
    if which == LOW:
        return f"{told.name} goes down to {now}, and usually to {usual} {when}"
    return f"{'the noise of ' * (which == MOVE)}{told.name} is {now}, and is usually {usual} {when}"


CHECK = Check(State("calendar", _STATE), on_hour=_test, on_restart=_restart, words=_words)
