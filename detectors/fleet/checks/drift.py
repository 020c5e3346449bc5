"""Measures slow wear against a fixed reference: the mean of the field's first days.

The other tests follow a drift and never see it. A fixed reference would alarm on any field that wanders, so
this applies only where the daily means were steady beside the noise of single readings.
"""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks.words import numbers
from driftwire.detectors.fleet.engine.evidence import log_arl_beyond, report
from driftwire.detectors.fleet.engine.interface import CHANGE, MEAN, MOVE, RETURN
from driftwire.detectors.fleet.engine.part import Part, target_of
from driftwire.detectors.fleet.ledger.returns import observe
from driftwire.detectors.fleet.series import IS_SLOW, Told, series
from driftwire.detectors.fleet.signal.cleaning import latest
from driftwire.detectors.fleet.signal.model import SD_PER_MOVE
from driftwire.detectors.fleet.state.records import HOURS, LEVEL, State, structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import clear

LEAST_DAYS, REFERENCE_DAYS = 4, 10
LEAST_HOURS = 24  # in the reference
STEADY = 0.6  # the most that daily means may vary, in sds of the noise
LEAST_SHIFT = 2.0  # sds of the noise
LIMIT = 4.0  # sds of the daily means
MEMORY = 3  # days, of the recent mean
RETURN_DAYS = 2


def _words(told: Told) -> str:
    before, after = numbers(told.before, told.after)
    return f"{told.name} has drifted {'up' if told.after > told.before else 'down'} from {before} to {after}"


DAILY_MEAN = series("daily mean", "drift", "level", flags=IS_SLOW, words=_words)

_STATE = structure(
    day="i8",  # the day under way: its hours, and the sums of their means and moves
    hours="i8",
    total="f8",
    moved="f8",
    days="i8",  # the reference: its days and hours, the mean and variance of the former, and the noise's sd
    reference_hours="i8",
    mean="f8",
    variance="f8",
    noise="f8",
    recent="f8",  # the fading mean of the days' distances from it
    index="i8",  # since when that has been on one side
    time="i8",
)


@inner
def _end_day(field: Record, own: Record, context: Record) -> None:
    distance = own.total / own.hours - own.mean
    observe(field, DAILY_MEAN, -1, own.total / own.hours, RETURN_DAYS, field.hour, context)
    if own.days and own.hours < 0.7 * own.reference_hours / own.days:
        return
    if own.days == 1 and own.reference_hours < 0.7 * own.hours:
        own.days = own.reference_hours = 0  # the first day was only a part of one
    if own.days >= LEAST_DAYS and own.reference_hours >= LEAST_HOURS:
        sd = math.sqrt(own.variance * own.days / (own.days - 1))
        if distance * own.recent <= 0 or abs(own.recent) < sd:
            own.index, own.time = latest(field).index, context.now
        own.recent += (distance - own.recent) / MEMORY
        least = max(LEAST_SHIFT * own.noise, LIMIT * sd * (1 + 2 / own.days)) * context.stretch
        least = max(least, target_of(context).min_change)
        # One odd day is not wear.
        has_moved = least < min(abs(own.recent), abs(distance)) and abs(distance) < 2.5 * abs(own.recent)
        if has_moved and sd <= STEADY * own.noise:
            log_arl = log_arl_beyond(abs(distance) / least, context)
            report(field, DAILY_MEAN, log_arl, LEVEL, own.mean, own.mean + distance, own.noise, own)
            clear(own)
            return
    if own.days < REFERENCE_DAYS or own.reference_hours < LEAST_HOURS:
        own.days, own.reference_hours = own.days + 1, own.reference_hours + own.hours
        own.mean += distance / own.days
        own.variance += (distance * distance * (1 - 1 / own.days) - own.variance) / own.days
        own.noise += (SD_PER_MOVE * own.moved / own.hours - own.noise) / own.days


def _add_hour(field: Record, own: Record, context: Record) -> None:
    hour = context.hour
    if hour.is_past:
        return
    if hour.number // HOURS != own.day:
        if own.hours:
            _end_day(field, own, context)
        own.day, own.hours, own.total, own.moved = hour.number // HOURS, 0, 0.0, 0.0
    if not hour.is_holiday:
        own.hours += 1
        own.total += hour.summaries[MEAN]
        own.moved += hour.summaries[MOVE]


def _restart(_field: Record, own: Record, context: Record) -> None:
    if context.cause in (CHANGE, RETURN):
        clear(own)


CHECK = Part(State("drift", _STATE), on_hour=_add_hour, on_restart=_restart)
