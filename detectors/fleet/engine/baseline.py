"""What happens to a stream's state when its baseline moves."""

import numpy as np

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.checks.evidence import NOTEWORTHY, dismiss
from driftwire.detectors.fleet.engine.dispatch import run_checks
from driftwire.detectors.fleet.engine.interface import (
    CHANGE,
    COMMAND,
    CONTEXT,
    GAP,
    ON_RESTART,
    ON_SETTLE,
    PLAN,
    SPAN,
    field_of,
)
from driftwire.detectors.fleet.signal.cleaning import FIRST_MOVES, latest
from driftwire.detectors.fleet.state.records import STREAM
from driftwire.detectors.jit.compiler import inner, kernel
from driftwire.detectors.jit.memory import address_of, array_in, call, clear, record

TRANSITION = 32  # readings after a confirmation whose level is taken to be still on its way
QUICK_SUCCESSION = 1024  # readings from one change to the next


@inner
def _enter(context: Record, plan: Record, stream: Record) -> None:
    context.plan, context.stream = address_of(plan), address_of(stream)
    context.index, context.time = max(stream.clock.seen - 1, 0), stream.clock.time
    context.now = stream.timeline.newest


@inner
def _reset(plan: Record, spans: Record, owner: Record) -> None:
    for span in array_in(plan, spans.at, spans.count, SPAN):
        clear(array_in(owner, span.offset, span.size, np.uint8))


@inner
def restart_field(plan: Record, field: Record, slot: int, cause: int, context: Record) -> None:
    """Begin a new baseline at the stream's last reading."""
    position = field.position
    has_last = position.count > 0 and latest(field).index == context.index
    position.start = position.tested = position.count - has_last
    position.steady_from = position.start + (TRANSITION if cause == CHANGE else 0)
    if cause in (CHANGE, COMMAND):
        position.learning_from = position.start
    context.cause = cause
    run_checks(plan, ON_RESTART, field, slot, context)
    if cause != GAP or not field.evidence.kind:
        dismiss(field.evidence)
    field.evidence.alarm_until = 0
    field.noise.moves = min(field.noise.moves, 2 * FIRST_MOVES)
    _reset(plan, plan.field_resets, field)


@inner
def renew_field(plan: Record, field: Record, slot: int, context: Record) -> None:
    """Also forget how the field moves from one reading to the next."""
    _reset(plan, plan.rate_resets, field)
    restart_field(plan, field, slot, GAP, context)


@inner
def _note_change(field: Record) -> None:
    evidence, change, count = field.evidence, field.change, field.position.count
    change.feature = evidence.feature + 1 if evidence.log_arl > NOTEWORTHY else 0
    if change.feature:
        change.streak = change.streak + 1 if count - change.at < QUICK_SUCCESSION else 1
        change.at = count
    change.before, change.after = evidence.before, evidence.after


@kernel
def restart(context_at: int, plan_at: int, stream_at: int, cause: int, chosen: Array) -> None:
    """Begin a new baseline in the chosen fields."""
    context, plan, stream = record(context_at, CONTEXT), record(plan_at, PLAN), record(stream_at, STREAM)
    _enter(context, plan, stream)
    for slot in range(plan.width):
        if chosen[slot]:
            field = field_of(plan, stream, slot)
            _note_change(field)
            restart_field(plan, field, slot, cause, context)
    _reset(plan, plan.other_resets, stream)


@kernel
def settle(context_at: int, plan_at: int, stream_at: int) -> None:
    """End relearning."""
    context, plan, stream = record(context_at, CONTEXT), record(plan_at, PLAN), record(stream_at, STREAM)
    _enter(context, plan, stream)
    for slot in range(plan.width):
        field = field_of(plan, stream, slot)
        run_checks(plan, ON_SETTLE, field, slot, context)
        if field.change.feature or context.revision == 1:
            dismiss(field.evidence)
        field.change.feature = 0


@kernel
def forget_labels(plan_at: int, stream_at: int, before: int) -> None:
    """Have the classifier drop what it learned before this index."""
    plan = record(plan_at, PLAN)
    call(plan.forget, (plan.classifier_params, stream_at + plan.classifier_at, 0, plan.width, before, 0))
