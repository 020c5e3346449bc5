"""The kernel that takes a batch through its streams. It stops at any reading that needs Python."""

import math
from typing import Any

import numpy as np

from detectors.compiled import kernel
from detectors.fleet.conditioning import LARGEST, LOOKAHEAD, entry, rate, standardised
from detectors.fleet.own_past import BLOCK, FIRST_BLOCKS, SETTLED, correlate, digest
from detectors.fleet.plan import BITS, ERRORS, PLAN, RESIDUALS
from detectors.fleet.state import (
    ENTRY,
    ENTRY_BYTES,
    FIELD,
    PIECE_SIZE,
    RECENT_AT,
    RELEARNING,
    STREAM,
    STREAM_BYTES,
    WARNED,
    WATCHING,
)
from detectors.fleet.witnesses import (
    ALARMED,
    CONFIRM,
    DEADLINE,
    FAULT,
    MALFORMED,
    MISLABELLED,
    MISLABELLING,
    NOT_BINARY,
    SCRATCH,
    SUSPECT,
    UNBOUND,
    VALUE_AT,
    WARNING_LEVEL,
    consult,
)
from detectors.memory import array, record
from detectors.method import call

# Where one value of a series goes. A series' targets are in the order of their slots.
TARGET = np.dtype([("slot", "i4"), ("position", "i4"), ("counter", "i8")], align=True)
# A handle. `targets` is 0 until the first reading, and again once the stream is removed.
SERIES = np.dtype([("targets", "i8"), ("row", "i4"), ("width", "i2"), ("watched", "i2")], align=True)
ROW = np.dtype([("stream", "i8"), ("plan", "i8"), ("size", "i8")], align=True)
BATCH = np.dtype(
    [
        *[(name, "i8") for name in ("handles", "times", "values", "labels", "series", "rows", "scratch")],
        *[(name, "i8") for name in ("readings", "value_count", "series_count")],
        *[(name, "i8") for name in ("position", "offset", "late")],  # how far the sweep has come
    ],
    align=True,
)
TARGET_BYTES, SERIES_BYTES, ROW_BYTES = TARGET.itemsize, SERIES.itemsize, ROW.itemsize


@kernel
def _weigh(plan: Any, stream: Any, at: int, index: int) -> int:
    """What the field's rarest recent contrast, with or without a detector's alarm, asks for."""
    field = record(at, FIELD)
    if not math.isfinite(field.variance + field.move):
        return FAULT
    if stream.phase == RELEARNING or field.count - field.found_at > max(plan.patience, field.window):
        field.rarity = 0.0
    rarity = field.rarity + (0.0 if field.count < field.witnessed_until else plan.alone)
    if field.rarity == 0 or rarity < plan.warn:
        return 0
    if rarity >= plan.confirm:
        return CONFIRM
    # The warning stays open until this field has been weighed again, however seldom it comes.
    stream.deadline = max(stream.deadline, 2 * index - entry(at, field.count - 2 * BLOCK).index)
    return SUSPECT if stream.phase == WATCHING else 0


@kernel
def _watch(plan: Any, address: int, slot: int, index: int, scratch: int) -> int:
    """Test every block that the field has ready."""
    at = address + STREAM_BYTES + slot * plan.stride
    field = record(at, FIELD)
    if field.count - field.start < FIRST_BLOCKS * BLOCK + LOOKAHEAD:
        return 0
    signals = 0
    while field.count - field.done >= BLOCK + LOOKAHEAD:
        signals |= digest(plan, at, index, scratch)
        if slot and (field.done - field.start) % PIECE_SIZE == 0:
            correlate(plan, address, slot)
    if signals & ALARMED:
        field.witnessed_until = field.count + plan.patience
    return signals & FAULT | _weigh(plan, record(address, STREAM), at, index)


@kernel
def _watch_jointly(plan: Any, address: int, time: int, index: int, scratch: int) -> int:
    """Feed the detectors that take all fields at once. A missing field keeps its last value."""
    latest = address + plan.latest_at + (0 if plan.bare else 8 * plan.width)
    if not plan.bare and index - record(address, STREAM).baseline_index < 2 * SETTLED:
        return 0
    signals = consult(
        plan.joint, plan.joint_count, RESIDUALS, address, latest, plan.width, time, index, scratch
    )
    if signals & ALARMED:
        for slot in range(plan.width):
            field = record(address + STREAM_BYTES + slot * plan.stride, FIELD)
            field.witnessed_until = field.count + plan.patience
    return signals & (FAULT | ALARMED if plan.bare else FAULT)


@kernel
def _classify(plan: Any, address: int, label: Any, time: int, index: int, scratch: int) -> int:
    """Predict, then learn. `label[0]` comes in as the true label and goes out as the predicted one."""
    state, latest = address + plan.classifier_at, address + plan.latest_at
    truth = label[0]
    label[0] = call(plan.predict, plan.classifier_params, state, latest, plan.width, index, 0)
    if truth < 0:
        return 0
    call(plan.learn, plan.classifier_params, state, latest, plan.width, index, truth)
    if label[0] < 0:
        return 0
    record(scratch, SCRATCH).value = label[0] != truth
    signals = consult(
        plan.joint, plan.joint_count, ERRORS, address, scratch + VALUE_AT, 1, time, index, scratch
    )
    stream = record(address, STREAM)
    if plan.bare or stream.phase == RELEARNING:
        return signals & (FAULT | ALARMED if plan.bare else FAULT)
    if signals & ALARMED:
        return MISLABELLED
    if signals & WARNING_LEVEL:
        stream.deadline = max(stream.deadline, index + plan.patience)
        return 0 if stream.phase == WARNED else MISLABELLING
    return signals & FAULT


@kernel
def _bare(plan: Any, at: int, value: float, time: int, index: int, scratch: int) -> int:
    record(scratch, SCRATCH).value = value
    signals = 0
    for diet in range(RESIDUALS, BITS + 1):
        signals |= consult(plan.each, plan.each_count, diet, at, scratch + VALUE_AT, 1, time, index, scratch)
    return signals & (FAULT | ALARMED)


@kernel
def sweep(batch_at: int) -> int:
    """Go on from `position`. Returns 0 at the end of the batch, or the signals of the reading before
    `position`; for UNBOUND, MALFORMED and NOT_BINARY, of the reading at `position`, which was not used."""
    batch = record(batch_at, BATCH)
    handles = array(batch.handles, batch.readings, np.int32)
    times = array(batch.times, batch.readings, np.int64)
    values = array(batch.values, batch.value_count, np.float64)
    while batch.position < batch.readings:
        handle, time = handles[batch.position], times[batch.position]
        if not 0 <= handle < batch.series_count:
            return MALFORMED
        series = record(batch.series + handle * SERIES_BYTES, SERIES)
        if series.targets == 0:
            return UNBOUND
        if batch.offset + series.width > batch.value_count:
            return MALFORMED
        row = record(batch.rows + series.row * ROW_BYTES, ROW)
        plan, stream = record(row.plan, PLAN), record(row.stream, STREAM)
        if plan.only_bits:
            for number in range(series.watched):
                value = values[batch.offset + record(series.targets + number * TARGET_BYTES, TARGET).position]
                if value != 0 and value != 1:
                    return NOT_BINARY

        index = stream.seen
        if index == 0:
            stream.baseline_time = time
        batch.late += index >= 2 and time < stream.time and time < stream.previous_time
        stream.seen, stream.previous_time, stream.time = index + 1, stream.time, time

        signals, ready = 0, False
        for number in range(series.watched):
            target = record(series.targets + number * TARGET_BYTES, TARGET)
            at = row.stream + STREAM_BYTES + target.slot * plan.stride
            field = record(at, FIELD)
            value = values[batch.offset + target.position]
            if target.counter:
                value = rate(at, value, time)
                if math.isnan(value):
                    continue
            held = record(at + RECENT_AT + (field.count & (plan.recent - 1)) * ENTRY_BYTES, ENTRY)
            held.time, held.index, held.value = time, index, min(max(value, -LARGEST), LARGEST)
            field.count += 1
            ready |= field.count - field.done >= BLOCK + LOOKAHEAD
            if plan.joint_count or plan.predict:
                latest = array(row.stream + plan.latest_at, 2 * plan.width, np.float64)
                latest[target.slot] = held.value
                latest[plan.width + target.slot] = standardised(field, held.value - field.mean)
            if plan.bare:
                signals |= _bare(plan, at, value, time, index, batch.scratch)

        # Only now that the whole reading is held can fields be compared with each other.
        if ready and not plan.bare:
            for number in range(series.watched):
                slot = np.int64(record(series.targets + number * TARGET_BYTES, TARGET).slot)
                field = record(row.stream + STREAM_BYTES + slot * plan.stride, FIELD)
                if field.count - field.done >= BLOCK + LOOKAHEAD:
                    signals |= _watch(plan, row.stream, slot, index, batch.scratch)
        if plan.joint_count and series.watched:
            signals |= _watch_jointly(plan, row.stream, time, index, batch.scratch)
        if batch.labels:
            label = array(batch.labels + 8 * batch.position, 1, np.int64)
            if plan.predict and series.watched:
                signals |= _classify(plan, row.stream, label, time, index, batch.scratch)
            else:
                label[0] = -1
        if stream.phase != WATCHING and index >= stream.deadline:
            signals |= DEADLINE

        batch.position += 1
        batch.offset += series.width
        if signals:
            return signals
    return 0


@kernel
def invoke(function: int, params: int, state: int, width: int, index: int) -> None:
    """Call the classifier's `forget`."""
    call(function, params, state, 0, width, index, 0)
