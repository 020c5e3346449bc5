"""Expects an hour to be as the same hour was on earlier days."""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import SWING
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.signal.hours import recalled
from driftwire.detectors.fleet.state.records import DAYS, HOURS, State, structure
from driftwire.detectors.fleet.statistics.bands import collect, offer


def _forecast(field: Record, _own: Record, context: Record) -> None:
    question, values, count = context.question, context.values, 0
    if question.summary <= SWING:
        for back in range(1, DAYS + 1):
            then = question.hour - back * HOURS
            if then < question.until:
                count = collect(values, count, recalled(field, then, question.summary, False))
        offer(context, count)


PREDICTOR = Part(State("daily", structure()), forecast=_forecast)
