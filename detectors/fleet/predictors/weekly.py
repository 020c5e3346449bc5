"""Expects an hour to be as it was on the same weekday, where days a week apart are far more alike."""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import HIGH
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.signal.hours import recalled
from driftwire.detectors.fleet.state.records import DAYS, HOURS, State, structure
from driftwire.detectors.fleet.statistics.bands import SD_PER_ERROR
from driftwire.detectors.jit.compiler import inlined

LEAST_WEEKS, LEAST_PAIRS = 2, 4
HANDICAP = 3.3  # its errors count this many times, since it rests on four days at most
WIDTH = 4.0  # of its band on either side, in mean errors


@inlined
def _before(field: Record, question: Record, days: int) -> float:
    """A young stream's first weekends were confirmed as faults, so such hours count here."""
    then = question.hour - days * HOURS
    return recalled(field, then, question.summary, True) if then < question.until else math.nan


def _forecast(field: Record, _own: Record, context: Record) -> None:
    question, answer = context.question, context.question.answer
    if question.summary > HIGH:
        return
    weeks = pairs = 0
    total = error = 0.0
    for days in range(1, DAYS - 6):
        apart = abs(_before(field, question, days) - _before(field, question, days + 7))
        if not math.isnan(apart):
            pairs, error = pairs + 1, error + apart
            if HANDICAP * error >= question.loss * (DAYS - 7):
                return
    low, high = math.inf, -math.inf
    for days in range(7, DAYS + 1, 7):
        value = _before(field, question, days)
        if not math.isnan(value):
            weeks, total, low, high = weeks + 1, total + value, min(low, value), max(high, value)
    if weeks >= LEAST_WEEKS and pairs >= LEAST_PAIRS and HANDICAP * error / pairs < question.loss:
        error, question.loss = error / pairs, HANDICAP * error / pairs
        answer.samples, answer.value, answer.sd = weeks, total / weeks, SD_PER_ERROR * error
        answer.scale, answer.by_week = 1.0, 1
        answer.low, answer.high = (
            min(low, answer.value - WIDTH * error),
            max(high, answer.value + WIDTH * error),
        )


PREDICTOR = Part(State("weekly", structure()), forecast=_forecast)
