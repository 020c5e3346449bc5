"""What one hour of the day was like on earlier days: on all of them, and on the same weekday."""

import math

import numpy as np

from driftwire.detectors.core.numerics import Record, sort
from driftwire.detectors.fleet.engine.interface import HIGH, LOW, MEAN
from driftwire.detectors.fleet.signal.hours import is_usable, summary
from driftwire.detectors.fleet.state.records import DAYS, FIELD, HOURS, structure
from driftwire.detectors.jit.compiler import inner, kernel
from driftwire.detectors.jit.memory import record, release, scratch

LEAST_DAYS = 3
TRIMMED_FROM = 15  # days; with fewer, one Sunday would be trimmed from the band
WEEKLY = 0.1  # of the band's width: how much days that are a week apart may differ, in a weekly pattern

BAND = structure(
    days="i8",
    low="f8",  # the lowest and highest; once there are enough days, the second lowest and highest
    high="f8",
    lower="f8",  # the quartiles, widened to take in the same weekday
    upper="f8",
    usual="f8",  # the median
    weekdays="i8",  # the same weekday's count, extremes and middle
    least="f8",
    most="f8",
    alike="f8",
)


@inner
def describe(field: Record, number: int, which: int, band: Record) -> None:
    """Fill in the band of one summary, for the hour `number`."""
    values = scratch(DAYS, np.float64)
    days, band.weekdays, band.least, band.most, total = 0, 0, math.inf, -math.inf, 0.0
    for back in range(1, DAYS + 1):
        then = number - back * HOURS
        if is_usable(field, then) and (which == MEAN or then >= field.hour.rate_from):
            values[days] = value = summary(field, then, which)
            days += 1
            if back % 7 == 0:
                band.weekdays, total = band.weekdays + 1, total + value
                band.least, band.most = min(band.least, value), max(band.most, value)
    band.days = days
    if days:
        sort(values[:days])
        trimmed = int(days >= TRIMMED_FROM)
        band.low, band.high, band.usual = values[trimmed], values[days - 1 - trimmed], values[days // 2]
        band.lower = min(values[days // 4], band.least)
        band.upper = max(values[days - 1 - days // 4], band.most)
        band.alike = total / max(band.weekdays, 1)
        if band.weekdays > 2:  # their median
            band.alike = (total - band.least - band.most) / (band.weekdays - 2)
    release(values)


@inner
def is_weekly(field: Record, number: int, which: int, band: Record) -> bool:
    """Whether days differ by their weekday at this hour: a week apart, they are far more alike."""
    total = pairs = 0.0
    for back in range(1, DAYS - 6):
        then, earlier = number - back * HOURS, number - (back + 7) * HOURS
        if is_usable(field, then) and is_usable(field, earlier):
            total += abs(summary(field, then, which) - summary(field, earlier, which))
            pairs += 1
    width = band.high - band.low
    return bool(band.weekdays >= 2 and total < WEEKLY * pairs * width and band.most - band.least < width / 4)


@kernel
def usual_range(field_at: int, number: int) -> tuple[int, float, float]:
    """How many earlier days have this hour, and the lowest and highest value that they lead one to expect."""
    field, bands = record(field_at, FIELD), scratch(3, BAND)
    for which in range(MEAN, HIGH + 1):
        describe(field, number, which, bands[which])
    mean, low, high = bands[MEAN], bands[LOW], bands[HIGH]
    by_weekday = is_weekly(field, number, MEAN, mean)
    found = mean.days, low.least if by_weekday else low.low, high.most if by_weekday else high.high
    release(bands)
    return found
