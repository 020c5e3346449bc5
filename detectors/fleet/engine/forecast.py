"""Asks the predictors what an hour should be like. The one with the least loss on its own past answers."""

import math

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.engine.baseline import enter
from driftwire.detectors.fleet.engine.dispatch import run_parts
from driftwire.detectors.fleet.engine.interface import (
    CONTEXT,
    EXPECTED,
    FORECAST,
    ON_HOUR,
    PLAN,
    SWING,
    field_of,
)
from driftwire.detectors.fleet.signal.hours import keep
from driftwire.detectors.fleet.signal.model import SD_PER_MOVE
from driftwire.detectors.fleet.state.records import STREAM
from driftwire.detectors.jit.compiler import inner, kernel
from driftwire.detectors.jit.memory import array, record

WIDEST = 6.0  # times a step; a larger swing is another matter, such as an error code
SLACK = 1.3  # times the swing that was expected


@inner
def expect(field: Record, hour: int, until: int, summary: int, context: Record) -> Record:
    """An `EXPECTED`, which holds until the next question."""
    question = context.question
    question.hour, question.summary, question.loss, question.answer.samples = hour, summary, math.inf, 0
    question.until = until
    run_parts(record(context.plan, PLAN), FORECAST, field, context.slot, context)
    return question.answer


@kernel
def expect_hours(
    context_at: int,
    plan_at: int,
    stream_at: int,
    slot: int,
    summary: int,
    first: int,
    count: int,
    until: int,
    to: int,
) -> None:
    """Fill the `count` records at `to`, for the hours from `first` on."""
    context, plan, stream = record(context_at, CONTEXT), record(plan_at, PLAN), record(stream_at, STREAM)
    enter(context, plan, stream)
    context.slot, answers = slot, array(to, count, EXPECTED)
    for number in range(count):
        answers[number] = expect(
            field_of(plan, stream, slot), first + number, min(first + number, until), summary, context
        )


@kernel
def teach_hours(
    context_at: int, plan_at: int, stream_at: int, slot: int, numbers: Array, summaries: Array
) -> None:
    """Put past hours into the calendar, and let the hourly check learn their peaks."""
    context, plan, stream = record(context_at, CONTEXT), record(plan_at, PLAN), record(stream_at, STREAM)
    enter(context, plan, stream)
    field, hour = field_of(plan, stream, slot), context.hour
    for place in range(len(numbers)):
        hour.number, hour.is_holiday, hour.is_past = numbers[place], 0, 1
        for which in range(len(hour.summaries)):
            hour.summaries[which] = summaries[place, which]
        keep(field, hour)
        run_parts(plan, ON_HOUR, field, slot, context)
    hour.is_past = 0


@inner
def is_expected_step(field: Record, size: float, context: Record) -> bool:
    """Whether the field's level moves this far at this time of day, beyond what its noise does."""
    hour = field.hour
    swing = expect(field, hour.number, hour.number - 1, SWING, context)
    noise = (
        2 * (math.sqrt(2 * math.log(3 * max(hour.usual_count, 1.0))) + 0.5) * SD_PER_MOVE * field.noise.move
    )
    reach = swing.high if swing.high < WIDEST * size else swing.value
    return bool(swing.samples and size < SLACK * context.stretch * (reach - noise) and reach < WIDEST * size)
