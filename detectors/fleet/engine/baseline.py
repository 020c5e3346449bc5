"""What happens to a stream's state when its baseline moves."""

import numpy as np

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.engine.dispatch import run_pairs, run_parts
from driftwire.detectors.fleet.engine.evidence import bar, dismiss
from driftwire.detectors.fleet.engine.interface import (
    CHANGE,
    COMMAND,
    CONTEXT,
    GAP,
    ON_RESTART,
    PLAN,
    RETURN,
    ROUTINE,
    SPAN,
    field_of,
)
from driftwire.detectors.fleet.series import IS_SCORE
from driftwire.detectors.fleet.signal.cleaning import FIRST_MOVES, latest
from driftwire.detectors.fleet.state.records import STREAM
from driftwire.detectors.jit.compiler import inner, kernel
from driftwire.detectors.jit.memory import address_of, array_in, call, clear, record

TRANSITION = 32  # readings after a confirmation whose level is taken to be still on its way


@inner
def enter(context: Record, plan: Record, stream: Record) -> None:
    context.plan, context.stream = address_of(plan), address_of(stream)
    context.index, context.time = max(stream.clock.seen - 1, 0), stream.clock.time
    context.now, context.stretch = stream.timeline.newest, plan.stretch


@inner
def _reset(plan: Record, spans: Record, owner: Record) -> None:
    for span in array_in(plan, spans.at, spans.count, SPAN):
        clear(array_in(owner, span.offset, span.size, np.uint8))


@inner
def keeps_references(field: Record) -> bool:
    """Whether a detector's reference is the frozen prediction of an open change, and so must stay."""
    found = False
    for entry in field.entries.changes:
        found |= entry.watched & IS_SCORE != 0 and not entry.is_accepted
    return found


@inner
def restart_field(plan: Record, field: Record, slot: int, cause: int, context: Record) -> None:
    """Begin a new baseline at the stream's last reading."""
    position = field.position
    has_last = position.count > 0 and latest(field).index == context.index
    position.start = position.tested = position.count - has_last
    position.steady_from = position.start + (TRANSITION if cause == CHANGE else 0)
    if cause in (CHANGE, RETURN, COMMAND):
        position.learning_from = position.start
    context.cause = cause
    run_parts(plan, ON_RESTART, field, slot, context)
    run_pairs(plan, ON_RESTART, field, slot, context)
    if cause not in (ROUTINE, GAP) or not field.evidence.is_described:
        dismiss(field.evidence)
    field.evidence.alarm_until = field.ledger.is_forgetting = 0
    field.noise.moves = min(field.noise.moves, 2 * FIRST_MOVES)
    if not keeps_references(field):
        _reset(plan, plan.field_resets, field)


@inner
def renew_field(plan: Record, field: Record, slot: int, context: Record) -> None:
    """Also forget how the field moves from one reading to the next."""
    _reset(plan, plan.rate_resets, field)
    restart_field(plan, field, slot, GAP, context)


@kernel
def restart(context_at: int, plan_at: int, stream_at: int, cause: int, chosen: Array) -> None:
    """Begin a new baseline in the chosen fields."""
    context, plan, stream = record(context_at, CONTEXT), record(plan_at, PLAN), record(stream_at, STREAM)
    enter(context, plan, stream)
    for slot in range(plan.width):
        if chosen[slot]:
            restart_field(plan, field_of(plan, stream, slot), slot, cause, context)
    for slot in range(plan.width):
        if keeps_references(field_of(plan, stream, slot)):
            return
    _reset(plan, plan.other_resets, stream)


@kernel
def bar_of(context_at: int, plan_at: int, stream_at: int) -> float:
    context = record(context_at, CONTEXT)
    enter(context, record(plan_at, PLAN), record(stream_at, STREAM))
    return bar(context)


@kernel
def forget_labels(plan_at: int, stream_at: int, before: int) -> None:
    """Have the classifier drop what it learned before this index."""
    plan = record(plan_at, PLAN)
    call(plan.forget, (plan.classifier_params, stream_at + plan.classifier_at, 0, plan.width, before, 0))
