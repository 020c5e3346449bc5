"""Compares the last two days, taken whole, with earlier ones: their floor, their ceiling and their roughness.

This needs no daily pattern, so it serves fields whose hours vary too much for `calendar.py`, such as a
household's load. Each statistic is how far the feature lies outside its band over earlier two-day windows
(second lowest to second highest), in widths of that band. The constants were chosen on the sensors of
benchmarks/quality.
"""

import math

import numpy as np

from driftwire.detectors.core.numerics import Array, Record, sort
from driftwire.detectors.fleet.checks import peaks
from driftwire.detectors.fleet.checks.check import Check, Told
from driftwire.detectors.fleet.checks.evidence import (
    NEWS,
    is_asked_for,
    is_known,
    is_open,
    report,
    report_return,
)
from driftwire.detectors.fleet.checks.peaks import PEAK
from driftwire.detectors.fleet.checks.words import numbers
from driftwire.detectors.fleet.engine.interface import CHANGE, HIGH, LOW, MOVE
from driftwire.detectors.fleet.signal.hours import is_catching_up, is_usable, summary
from driftwire.detectors.fleet.signal.model import SD_PER_MOVE
from driftwire.detectors.fleet.state.records import DAYS, HOUR_NS, HOURS, LEVEL, SPREAD, State, structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import release, scratch

WINDOW, LEAST_HOURS = 2 * HOURS, 28
LEAST_WINDOWS = 9
FLOOR, CEILING, ROUGHNESS, NOISE, RANGE = range(5)  # roughness is the log of the mean move over the range
LIMITS = ((2.5, 2.5), (6.0, 1.3), (4.0, 2.0))  # for each feature: downwards, and upwards
FACTOR = 1.5  # times its past maximum
RANGE_SDS = 4.0  # a range is about this many standard deviations
# A band is at least this wide: as a share of the range, and for floor and ceiling, in mean moves.
LEAST_WIDTH, LEAST_MOVES = 0.01, (0.3, 1.0)
LEAST_LOG_WIDTH = 0.2  # of roughness

_STATE = structure(
    day="i8",
    quiet_until="i8",  # an hour's number: until then the window holds a change that was reported
    bands=("f8", (5, 3)),  # each feature's second lowest, median and second highest
    windows="i8",
    told="i8",  # 1 + the feature that it reported last
    index="i8",  # the last hour at which all was within the bands
    time="i8",
    peaks=(PEAK, (3, 2)),
)


@inner
def _features(field: Record, last: int, features: Array) -> bool:
    """Of the window that ends with the hour `last`. One wild hour sets neither the floor nor the ceiling."""
    lowest = floor = math.inf
    highest = ceiling = -math.inf
    moved = count = 0.0
    for number in range(max(last - WINDOW + 1, field.hour.rate_from), last + 1):
        if is_usable(field, number):
            low, high = summary(field, number, LOW), summary(field, number, HIGH)
            lowest, floor = min(lowest, low), min(floor, max(lowest, low))
            highest, ceiling = max(highest, high), max(ceiling, min(highest, high))
            moved, count = moved + summary(field, number, MOVE), count + 1
    if count < LEAST_HOURS:
        return False
    least = max(field.noise.resolution, 1e-300)
    features[FLOOR], features[CEILING], features[NOISE] = floor, ceiling, moved / count
    features[RANGE] = highest - lowest
    features[ROUGHNESS] = math.log(max(moved / count, least / WINDOW) / max(highest - lowest, least))
    return True


@inner
def _learn(field: Record, own: Record, now: int) -> None:
    past, features, count = scratch((5, DAYS), np.float64), scratch(5, np.float64), 0
    for back in range(2, DAYS - 1):
        if _features(field, now - back * HOURS, features):
            for feature in range(5):
                past[feature, count] = features[feature]
            count += 1
    own.windows = count
    for feature in range(5 if count >= LEAST_WINDOWS else 0):
        values, band = past[feature, :count], own.bands[feature]
        sort(values)
        band[0], band[1], band[2] = values[1], values[count // 2], values[count - 2]
    release(past)
    release(features)


@inner
def _excess(field: Record, own: Record, feature: int, value: float) -> float:
    """How far a feature lies outside its band, in widths of that band."""
    band, least = own.bands[feature], LEAST_LOG_WIDTH
    if feature != ROUGHNESS:
        usual_range = own.bands[CEILING, 1] - own.bands[FLOOR, 1]
        least = max(
            LEAST_WIDTH * usual_range, field.noise.resolution, LEAST_MOVES[feature] * own.bands[NOISE, 1]
        )
    return float(max(band[0] - value, value - band[2], 0.0) / max(band[2] - band[0], least, 1e-300))


@inner
def _judge(field: Record, own: Record, features: Array, context: Record) -> None:
    is_within, began = True, context.now - WINDOW * HOUR_NS
    if own.time == 0:
        own.index, own.time = field.hour.index, field.hour.time
    for feature in range(3):
        kind, detail, before, after = LEVEL, feature, own.bands[feature, 1], features[feature]
        excess, side = _excess(field, own, feature, after), int(after > before)
        is_within &= excess < 0.25
        if feature == ROUGHNESS:  # tell of whichever of its two parts has moved more
            noise, span = features[NOISE] / own.bands[NOISE, 1], features[RANGE] / own.bands[RANGE, 1]
            detail = NOISE if max(noise, 1 / noise) > max(span, 1 / span) else RANGE
            detail = own.told - 1 if own.told > NOISE and is_open(field, SPREAD, context.now) else detail
            per_sd = SD_PER_MOVE if detail == NOISE else 1 / RANGE_SDS
            kind, before, after = SPREAD, own.bands[detail, 1] * per_sd, features[detail] * per_sd
        if own.told == detail + 1 and is_open(field, kind, context.now):
            change = field.open.changes[kind]
            if excess == 0 and abs(after - change.normal) < abs(change.offset) / 3:
                report_return(field, context, kind, after, field.hour, detail)
            continue
        peak, step = own.peaks[feature, side], after - before
        least = peaks.least_limit(LIMITS[feature][side], context) * (0.8 + 5 / own.windows)
        may_tell = is_asked_for(context, kind, step) and not is_catching_up(field)
        is_told = is_known(field, kind, step, context.now) or is_known(field, kind, step, began)
        if peaks.exceeds(peak, excess, least, FACTOR) and may_tell and not is_told:
            size = 3 * excess + 1.5  # about so many sds
            report(field, context, kind, NEWS, before, after, size, own, detail)
            peaks.raise_limit(peak, least, FACTOR)
            own.told = detail + 1
    if is_within:
        own.index, own.time = field.hour.index, field.hour.time


def _test(field: Record, own: Record, context: Record) -> None:
    now = context.hour.number - 1  # the last hour that has joined the calendar
    if now // HOURS != own.day:
        own.day = now // HOURS
        _learn(field, own, now)
        for feature in range(3):
            peaks.next_day(own.peaks[feature, 0])
            peaks.next_day(own.peaks[feature, 1])
    features = scratch(5, np.float64)
    is_ready = own.windows >= LEAST_WINDOWS and not 0 < own.quiet_until - now <= WINDOW + 2
    if is_ready and not field.trend.direction and _features(field, now, features):
        _judge(field, own, features, context)
    release(features)


def _restart(field: Record, own: Record, context: Record) -> None:
    if context.cause == CHANGE:
        own.quiet_until = field.hour.number + WINDOW + 1
        own.told *= field.evidence.feature == context.feature
        for feature in range(3):
            peaks.forget_lately(own.peaks[feature, 0])
            peaks.forget_lately(own.peaks[feature, 1])


def _words(told: Told) -> str:
    usual, now = numbers(told.before, told.after)
    if told.is_return:
        return f"{told.name} has been as usual again for two days"
    if told.detail == RANGE:
        usual, now = numbers(RANGE_SDS * told.before, RANGE_SDS * told.after)
        return f"{told.name} has ranged over {now} in two days, and usually ranges over {usual}"
    if told.detail == NOISE:
        return f"the noise of {told.name} has been {now} for two days, and is usually {usual}"
    end = "lowest" if told.detail == FLOOR else "highest"
    return f"the {end} {told.name} in two days is {now}, and is usually {usual}"


CHECK = Check(State("days", _STATE), on_hour=_test, on_restart=_restart, words=_words)
