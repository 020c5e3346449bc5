"""Compares each hour with what the predictors expected of it. The method is ours.

Each series is a residual, in half-widths of the expected band. `statistics/peaks.py` tests them all.

| Series         | Residual                                                                             |
|----------------|--------------------------------------------------------------------------------------|
| day, pace      | what a day an hour early or late can't explain of the mean's, or the mean move's     |
| mean           | that of the mean, over a longer time                                                 |
| low, high      | how far the lowest or the highest reading lies outside its band                      |
| floor, ceiling | that of the lowest or the highest reading in 24 hours                                |
| roughness      | the log of the ratio of the moves that lead nowhere to the usual ones                |
| pattern        | how much less than usual the last day's changes correlate with the expected ones     |

The constants were chosen on the sensors and the situations of benchmarks/quality.
"""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks.hourly_series import (
    BY_PACE,
    BY_WEEK,
    NUMBERS,
    PATTERN,
    ROUGH,
    RULES,
    SLOW_MEAN,
    SUMMARIES,
)
from driftwire.detectors.fleet.engine.evidence import log_arl_beyond, report
from driftwire.detectors.fleet.engine.forecast import expect
from driftwire.detectors.fleet.engine.interface import (
    CEILING,
    FLOOR,
    HIGH,
    LOW,
    MEAN,
    MOVE,
    ROUGHNESS,
)
from driftwire.detectors.fleet.engine.part import Part, timeline_of
from driftwire.detectors.fleet.ledger.returns import find, judge, observe, predicted
from driftwire.detectors.fleet.signal.hours import is_catching_up, precision, recalled
from driftwire.detectors.fleet.signal.model import SD_PER_MOVE
from driftwire.detectors.fleet.state.records import HOURS, LEVEL, SHAPE, SPREAD, TREND, State, structure
from driftwire.detectors.fleet.statistics import peaks
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import clear

POOLED = 0.08  # of the mean width of all hours' bands, added to each hour's
OTHER_SIDE = 0.15  # of one side of a band: the least width of the other, which ties may have closed
EARLY = 0.5  # of the usual change to the next hour: the least half-width, since a day may come early or late
LEAST_RANGE = 0.005  # of a day's range, added to the bands of its floor and ceiling
CALM = 0.2  # of the usual roughness of all hours, added before taking a ratio
SPAN, PATTERN_MEMORY = 3, 400.0  # hours: of the changes that make the pattern, and of their usual fit
NOISIER = 0.3  # the fading mean of roughness, from which wider extremes are told as more noise
RETURN_HOURS = 12  # the most that a return takes at least

_AHEAD = SPAN + 2
_BAND = structure(usual="f8", below="f4", above="f4", by_week="i8")  # NaN: the predictors abstain
_STATE = structure(
    next="i8",  # the hour that the newest of `bands` is for
    day="i8",  # that of `ends`
    bands=(_BAND, (ROUGHNESS + 1, 3)),  # for the last hour, this one and the next
    ends=(_BAND, (2,)),
    doubt="f8",  # the factor by which a young calendar's bands are widened
    means=("f8", (_AHEAD,)),  # that were expected
    pooled=("f8", (ROUGHNESS + 1,)),
    hours="i8",
    fit="f8",  # the pattern's, as a rule
    fits="i8",
    products=("f8", (3,)),  # of seen and expected changes
    tracks=(peaks.TRACK, (len(RULES),)),
)


@inner
def _fill(band: Record, expected: Record, wider: float) -> None:
    band.usual = expected.value if expected.samples else math.nan
    band.by_week = expected.by_week
    below, above = expected.value - expected.low, expected.high - expected.value
    band.below = min((max(below, OTHER_SIDE * above) + wider) * expected.scale, 1e37)
    band.above = min((max(above, OTHER_SIDE * below) + wider) * expected.scale, 1e37)


@inner
def _look_ahead(field: Record, own: Record, context: Record) -> None:
    """Ask for each hour's bands once, an hour early."""
    hour = context.hour.number
    least = field.noise.resolution / math.sqrt(max(field.hour.usual_count, 1.0)) + precision(field, hour - 1)
    if own.next != hour:
        own.means[:] = math.nan
    for then in range(hour + 1 if own.next == hour else hour - 1, hour + 2):
        for summary in range(ROUGHNESS + 1):
            # With one reading an hour, the lowest and the highest are the mean.
            if summary not in (LOW, HIGH) or field.hour.usual_count > 1.5:
                expect(field, then, hour, summary, context)
            expected = context.question.answer
            if expected.samples:
                own.hours += summary == MEAN
                width = expected.value if summary == ROUGHNESS else expected.high - expected.low
                own.pooled[summary] += (width - own.pooled[summary]) / min(max(own.hours, 1), HOURS)
                own.doubt = expected.scale if summary == ROUGHNESS else own.doubt
            _fill(
                own.bands[summary, then % 3],
                expected,
                POOLED * own.pooled[summary] + least,
            )
        own.means[then % _AHEAD] = own.bands[MEAN, then % 3].usual
    own.next = hour + 1
    if own.day != hour // HOURS:
        own.day, floor = hour // HOURS, expect(field, hour, hour, FLOOR, context).value
        expected = expect(field, hour, hour, CEILING, context)
        wider = LEAST_RANGE * (expected.value - floor) + field.noise.resolution + precision(field, hour - 1)
        _fill(own.ends[1], expected, wider)
        _fill(own.ends[0], expect(field, hour, hour, FLOOR, context), wider)


@inner
def _widths(band: Record, offset: float, least: float) -> float:
    return float(offset / max(band.below if offset < 0 else band.above, least, 1e-37) + 0 * band.usual)


@inner
def _outside(value: float, a: float, b: float, c: float) -> float:
    """How far a value lies outside the range of three others."""
    return 0.0 if math.isnan(value + a + b + c) else value - min(max(value, min(a, b, c)), max(a, b, c))


@inner
def _whenever(field: Record, own: Record, summary: int, hour: int, seen: float) -> tuple[float, float, float]:
    """A value that no neighbouring hour expects, or an expected one that none has had."""
    last, now, following = (
        own.bands[summary, (hour - 1) % 3],
        own.bands[summary, hour % 3],
        own.bands[summary, (hour + 1) % 3],
    )
    before, earlier = recalled(field, hour - 1, summary, True), recalled(field, hour - 2, summary, True)
    extra = _widths(now, _outside(seen, last.usual, now.usual, following.usual), 0.0)
    missed = _widths(last, -_outside(last.usual, earlier, before, seen), 0.0)
    return (missed, last.usual, before) if abs(missed) > abs(extra) else (extra, now.usual, seen)


@inner
def _plain(own: Record, summary: int, hour: int, seen: float) -> float:
    now, slope = own.bands[summary, hour % 3], 0.0
    for band in own.bands[summary]:
        if abs(band.usual - now.usual) > slope:
            slope = abs(band.usual - now.usual)
    return _widths(now, seen - now.usual, EARLY * slope)


@inner
def _pattern(field: Record, own: Record, hour: int, context: Record) -> tuple[float, float, float]:
    sums, seen = own.products, recalled(field, hour, MEAN, True) - recalled(field, hour - SPAN, MEAN, True)
    usual, number = (
        own.means[hour % _AHEAD] - own.means[(hour - SPAN) % _AHEAD],
        find(field, NUMBERS[PATTERN]),
    )
    if number >= 0 and not math.isnan(seen):
        entry = field.entries.changes[number]
        frozen = predicted(entry, hour) - predicted(entry, hour - SPAN)
        if abs(frozen) > entry.normal / 2 or frozen == 0 == entry.week_step:
            judge(
                entry,
                entry.normal * seen / frozen if frozen else entry.normal,
                entry.normal,
                RETURN_HOURS,
                field.hour,
                context,
            )
    if math.isnan(seen + usual):
        return math.nan, 0.0, 0.0
    sums[0] += (seen * usual - sums[0]) / HOURS
    sums[1] += (seen * seen - sums[1]) / HOURS
    sums[2] += (usual * usual - sums[2]) / HOURS
    size = math.sqrt(sums[2]) + 1e-150
    fit = sums[0] / (math.sqrt(sums[1]) * size + 0.1 * field.noise.resolution**2 + 1e-300)
    own.fits += 1
    own.fit += (fit - own.fit) / min(own.fits, PATTERN_MEMORY)
    fit = fit if own.hours > HOURS else own.fit  # too few changes to correlate
    return (fit - max(own.fit, 0.0)) / max(own.doubt, 1.0), size, sums[0] / size


@inner
def _residual(
    field: Record, own: Record, which: int, hour: int, seen: float, context: Record
) -> tuple[float, float, float]:
    """With what was expected and what was seen. NaN where nothing was expected."""
    summary = SUMMARIES[which]
    if which == PATTERN:
        return _pattern(field, own, hour, context)
    # A week's errors are far smaller than a day's where the week speaks, so each has its own past.
    if which <= BY_WEEK and own.bands[MEAN, hour % 3].by_week != (which == BY_WEEK):
        return math.nan, 0.0, 0.0
    if which <= BY_PACE:
        return _whenever(field, own, summary, hour, seen)
    if summary >= FLOOR:
        band = own.ends[summary - FLOOR]
        return _widths(band, seen - band.usual, 0.0), band.usual, seen
    usual = own.bands[summary, hour % 3].usual
    if summary == ROUGHNESS:
        calm = (
            CALM * own.pooled[ROUGHNESS] + field.noise.resolution / max(field.hour.usual_count, 1.0) + 1e-300
        )
        return math.log((seen + calm) / (usual + calm)) / max(own.doubt, 1.0), usual, seen
    residual = _plain(own, summary, hour, seen)
    return residual if summary == MEAN else residual - min(max(residual, -1.0), 1.0), usual, seen


@inner
def _report(field: Record, own: Record, which: int, ratio: float, context: Record) -> None:
    # More noise widens the extremes too, and may be seen there first.
    if (
        SUMMARIES[which] != MEAN
        and own.tracks[ROUGH].mean > NOISIER
        and abs(own.tracks[SLOW_MEAN].mean) < NOISIER
    ):
        which = ROUGH
    track, summary, kind, unit = own.tracks[which], SUMMARIES[which], LEVEL, 1.0
    if which == PATTERN:
        kind = SHAPE
    elif summary == MOVE and field.trend.direction:
        kind, unit = TREND, field.trend.direction * 1e9 / timeline_of(context).interval
    elif summary in (MOVE, ROUGHNESS):
        kind, unit = SPREAD, SD_PER_MOVE
    # A band's half-width is about 1.5 sds.
    sd = max(abs(track.seen - track.expected) / (1.5 * max(abs(track.mean), 1.0)), own.pooled[MEAN] / 3)
    sd = sd if kind == LEVEL else track.expected
    if report(
        field,
        NUMBERS[which],
        log_arl_beyond(ratio, context),
        kind,
        track.expected,
        track.seen,
        sd,
        track.onset,
    ):
        field.evidence.before, field.evidence.after = track.expected * unit, track.seen * unit


def _test(field: Record, own: Record, context: Record) -> None:
    hour = context.hour.number
    if context.hour.is_holiday:
        return
    _look_ahead(field, own, context)
    for which in range(len(RULES)):
        rule, track, summary = RULES[which], own.tracks[which], SUMMARIES[which]
        seen = recalled(field, hour, summary, False)
        if which != PATTERN and not math.isnan(seen):
            observe(
                field,
                NUMBERS[which],
                -1,
                seen,
                min(max(rule.memory // 2, 3), RETURN_HOURS),
                field.hour,
                context,
            )
        residual, expected, seen = _residual(field, own, which, hour, seen, context)
        if not math.isnan(residual):
            if not field.ledger.open:
                peaks.mark_healthy(track)
            ratio = peaks.add(
                track, rule, residual, expected, seen, hour // HOURS, field.hour, context.stretch
            )
            if ratio > 1 and not (is_catching_up(field) or context.hour.is_past):
                _report(field, own, which, ratio, context)


def _restart(field: Record, own: Record, _context: Record) -> None:
    if field.ledger.is_forgetting:
        own.next = own.day = own.hours = 0
        clear(own.products)
        for which in range(len(RULES)):
            peaks.forget_fault(own.tracks[which], RULES[which])


CHECK = Part(State("hourly", _STATE), on_hour=_test, on_restart=_restart)
