"""Knows what a field does at this time of day: what it also did then on two earlier days is routine.

An hour earlier or later counts too, so a clock that goes forward needs no time zone.
"""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks.check import Check
from driftwire.detectors.fleet.checks.evidence import is_level, level_now
from driftwire.detectors.fleet.engine.interface import HIGH, LOW, MEAN, MOVE
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.signal.hours import is_usable, summary
from driftwire.detectors.fleet.signal.model import SD_PER_MOVE
from driftwire.detectors.fleet.state.records import (
    DAYS,
    HOUR_NS,
    HOURS,
    JOINT_SCORE,
    RECENT,
    SPREAD,
    STUCK,
    State,
    structure,
)
from driftwire.detectors.jit.compiler import inner

LIKE_DAYS = 2
SLACK = 0.25  # of a change of level or slope
WIDEST = 6.0  # times the change; a larger swing was another matter, such as an error code
MOVE_SLACK = 1.25  # a factor
LONGEST = 12  # hours that are looked back over


@inner
def _levels(field: Record, first: int, last: int) -> tuple[float, float]:
    """The lowest and highest level in these hours. The extremes of an hour's noise are no level."""
    least, most = math.inf, -math.inf
    reach = (math.sqrt(2 * math.log(max(field.hour.usual_count, 1.0))) + 0.5) * SD_PER_MOVE
    for number in range(first, last + 1):
        if is_usable(field, number):
            mean = summary(field, number, MEAN)
            noise = reach * min(summary(field, number, MOVE), 2 * field.noise.move)
            least = min(least, mean, summary(field, number, LOW) + noise)
            most = max(most, mean, summary(field, number, HIGH) - noise)
    return least, most


@inner
def _mean(field: Record, which: int, last: int, span: int) -> float:
    """Of one summary over `span` hours; NaN if the calendar lacks most of them."""
    total = count = 0.0
    for number in range(last - span + 1, last + 1):
        if is_usable(field, number) and (which == MEAN or number >= field.hour.rate_from):
            total, count = total + summary(field, number, which), count + 1
    return total / count if count > span / 2 else math.nan


@inner
def _extremes(field: Record, which: int, is_slope: bool, last: int, span: int) -> tuple[float, float]:
    """The least and the most of such means, or of their slopes, from before the span to an hour after it."""
    least, most = math.inf, -math.inf
    for end in range(last - span - 1, last + 2):
        value = _mean(field, which, end, span)
        if is_slope:
            value = (_mean(field, which, end, 1) - _mean(field, which, end - span, 1)) / (3600 * span)
        if not math.isnan(value):
            least, most = min(least, value), max(most, value)
    return least, most


@inner
def _mean_move(field: Record, first: int, end: int) -> float:
    total = 0.0
    for count in range(first + 1, end):
        total += abs(reading(field, count).value - reading(field, count - 1).value)
    return total / max(end - first - 1, 1)


def _excuse(field: Record, _own: Record, context: Record) -> None:
    evidence, count = field.evidence, field.position.count
    window = min(evidence.window, RECENT - 1, count)
    pace = (float(context.now) - reading(field, count - window).time) / window
    span = int(min(max(evidence.window * pace / HOUR_NS + 0.5, 1.0), LONGEST)) if not evidence.kind else 1
    is_slope = evidence.feature > JOINT_SCORE and not evidence.kind and field.trend.direction != 0
    after = level_now(field) if is_level(evidence) else evidence.after
    slack, move, alike = SLACK * abs(after - evidence.before), _mean_move(field, count - window, count), 0
    for days in range(1, DAYS + 1):
        then = field.hour.number - days * HOURS
        if is_level(evidence) or is_slope:
            least, most = _extremes(field, MEAN, is_slope, then, span)
            if span == 1 and not is_slope:
                least, most = _levels(field, then - 1, then + 1)
            covers = (
                least <= min(evidence.before, after) + slack and most >= max(evidence.before, after) - slack
            )
            alike += covers and most - least < WIDEST * abs(after - evidence.before)
        else:
            # The noise must have changed on that day too, or any change of shape would pass.
            least, most = _extremes(field, MOVE, False, then, span)
            has_changed = most > (MOVE_SLACK if evidence.feature in (SPREAD, STUCK) else 2.0) * least
            alike += least <= move * MOVE_SLACK and most >= move / MOVE_SLACK and has_changed
    context.is_routine |= alike >= LIKE_DAYS


CHECK = Check(State("routine", structure()), on_evidence=_excuse)
