"""The kernel that takes a batch through its streams. It stops at any reading that needs Python."""

import math

import numpy as np

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.checks import bank
from driftwire.detectors.fleet.engine import fields
from driftwire.detectors.fleet.engine.classify import classify
from driftwire.detectors.fleet.engine.dispatch import run_checks
from driftwire.detectors.fleet.engine.interface import (
    ACCEPT,
    ALARMED,
    BATCH,
    BITS,
    BLOCK,
    CONTEXT,
    DEADLINE,
    FAULT,
    MALFORMED,
    NOT_BINARY,
    ON_ABSENCE,
    PLAN,
    RESIDUALS,
    ROW,
    SERIES,
    TARGET,
    UNBOUND,
    field_of,
)
from driftwire.detectors.fleet.engine.prefetch import look_ahead
from driftwire.detectors.fleet.engine.weighing import weigh
from driftwire.detectors.fleet.signal import timeline
from driftwire.detectors.fleet.signal.blocks import FIRST_READY
from driftwire.detectors.fleet.signal.cleaning import latest
from driftwire.detectors.fleet.state.records import STREAM, WATCHING
from driftwire.detectors.jit.compiler import inlined, inner, kernel
from driftwire.detectors.jit.memory import address_of, array, record


@inner
def _check_jointly(plan: Record, stream: Record, complete: bool, context: Record) -> int:
    signals = bank.feed_jointly(plan, stream, complete, context)
    if plan.bare or not signals & ALARMED:
        return signals
    signals = 0
    for slot in range(plan.width):
        field = field_of(plan, stream, slot)
        field.evidence.alarm_until = field.position.count + plan.patience
        is_ready = field.position.count - field.position.start >= FIRST_READY
        if is_ready and bank.share_joint_alarm(plan, field, slot, context):
            signals |= weigh(plan, stream, field, slot, context)
    return signals


@inner
def _feed_bare(plan: Record, field: Record, value: float, context: Record) -> int:
    context.input[0] = value
    signals = 0
    for kind in range(RESIDUALS, BITS + 1):
        signals |= bank.feed(plan, plan.each, field, kind, context.input, context.time, context)
    return signals & (FAULT | ALARMED)


@inner
def _check_absences(plan: Record, stream: Record, context: Record) -> int:
    signals = 0
    for slot in range(plan.width):
        field = field_of(plan, stream, slot)
        if latest(field).index < context.index - BLOCK:
            run_checks(plan, ON_ABSENCE, field, slot, context)
            signals |= weigh(plan, stream, field, slot, context) if field.evidence.kind else 0
    return signals


@inlined
def _take(plan: Record, stream: Record, targets: Array, values: Array, standing: int, context: Record) -> int:
    """Take one reading into its stream."""
    signals = held = 0
    for target in targets:
        field = field_of(plan, stream, target.slot)
        value = fields.read(plan, field, target, values[target.position], context.time)
        if not math.isnan(value):
            fields.hold(plan, field, target.slot, value, context)
            held += 1
            if plan.bare:
                signals |= _feed_bare(plan, field, value, context)
    # Only now that the whole reading is held can its fields be compared with each other.
    for target in targets:
        field, context.target = field_of(plan, stream, target.slot), address_of(target)
        if field.position.count and latest(field).index == context.index:
            signals |= fields.check(plan, stream, field, target.slot, standing, context)
    present = held if context.revision > 1 else len(targets)
    if plan.joint.count and present:
        signals |= _check_jointly(plan, stream, present == plan.width, context)
    if held < plan.width and context.index % BLOCK == 0:
        signals |= _check_absences(plan, stream, context)
    return int(signals | context.signals)


@kernel
def run_batch(batch_at: int) -> int:
    """Go on from `position`. Returns 0 at the end of the batch, or else signals.

    They are those of the reading before `position`, unless they say that the one at it could not be used.
    """
    batch = record(batch_at, BATCH)
    context = record(batch.context, CONTEXT)
    handles, times = (
        array(batch.handles, batch.readings, np.int32),
        array(batch.times, batch.readings, np.int64),
    )
    while batch.position < batch.readings:
        look_ahead(batch, handles)
        handle, time = handles[batch.position], times[batch.position]
        if not 0 <= handle < batch.series_count:
            return MALFORMED
        series = array(batch.series, batch.series_count, SERIES)[handle]
        if series.targets == 0:
            return UNBOUND
        if batch.offset + series.width > batch.value_count:
            return MALFORMED
        values = array(batch.values + 8 * batch.offset, series.width, np.float64)
        targets = array(series.targets, series.watched, TARGET)
        row = array(batch.rows, batch.row_count, ROW)[series.row]
        plan, stream = record(row.plan, PLAN), record(row.stream, STREAM)
        for number in range(series.watched if plan.only_bits else 0):
            value = values[targets[number].position]
            if value != 0 and value != 1:
                return NOT_BINARY

        clock, index = stream.clock, stream.clock.seen
        if index == 0:
            stream.baseline.time = time
        batch.late += index >= 2 and time < clock.time and time < clock.previous_time
        clock.seen, clock.previous_time, clock.time = index + 1, clock.time, time
        context.plan, context.stream, context.index, context.time = row.plan, row.stream, index, time
        context.may_report, context.signals = plan.is_default and context.revision > 1, 0
        context.strictness = plan.strictness

        standing = timeline.NEXT if plan.bare else timeline.place(plan, stream, targets, values, time)
        context.now = stream.timeline.newest
        is_repeat = standing == timeline.REPEAT and context.revision > 1
        batch.repeated += is_repeat
        signals = 0 if is_repeat else _take(plan, stream, targets, values, standing, context)
        if batch.labels:
            label = array(batch.labels + 8 * batch.position, 1, np.int64)
            if plan.predict and series.watched and not is_repeat:
                signals |= classify(plan, stream, label, context)
            else:
                label[0] = -1
        if stream.episode.phase != WATCHING and index >= stream.episode.deadline:
            signals |= DEADLINE
        if 0 < stream.unaccepted.since <= stream.timeline.elapsed + 1 - plan.accept_after:
            signals |= ACCEPT

        batch.position += 1
        batch.offset += series.width
        if signals:
            return signals
    return 0
