"""Expects a day's lowest and highest reading to be like those of earlier days, at whatever hour they come."""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import FLOOR
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.signal.hours import recalled
from driftwire.detectors.fleet.state.records import DAYS, HOURS, State, structure
from driftwire.detectors.fleet.statistics.bands import collect, offer

LEAST_DAYS = 7  # what comes on some days only must have had its chance


def _forecast(field: Record, _own: Record, context: Record) -> None:
    question, values, count = context.question, context.values, 0
    if question.summary >= FLOOR:
        last = min(question.hour, question.until) // HOURS * HOURS - 1
        for back in range(1, DAYS):  # yesterday may hold the beginning of the change
            count = collect(values, count, recalled(field, last - back * HOURS, question.summary, False))
        offer(context, count if count >= LEAST_DAYS else 0)


PREDICTOR = Part(State("ends", structure()), forecast=_forecast)
