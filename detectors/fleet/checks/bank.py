"""Runs the papers' detectors, keeps the last alarm of each, and weighs a window's score against its past."""

import math

import numpy as np

from driftwire.detectors.core.method import ALARM, WARNING
from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.checks.evidence import log_arl_of, note
from driftwire.detectors.fleet.engine.interface import (
    ALARMED,
    AT_WARNING_LEVEL,
    BITS,
    BLOCK,
    DETECTOR,
    FAULT,
    RESIDUALS,
    field_of,
)
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.signal.model import SETTLED
from driftwire.detectors.fleet.state.records import JOINT_SCORE, SCORE, structure
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.memory import address_of, array, array_in, call

LEAST_WINDOWS = 8  # before a score is weighed
WINDOW_MEMORY = 256
NO_SCORE = -math.inf

# Kept beside each detector's own state.
LAST_ALARM = structure(
    index="i8",  # 1 + that of the reading; 0: there has been none
    age="i8",  # as the detector reported it
    # The roots of a windowed detector's past scores: how many, their mean and their variance.
    windows="i8",
    mean="f8",
    variance="f8",
)


@inner
def _weigh_score(past: Record, score: float, window: int) -> float:
    """The log run length of a window's score, which is then learned.

    A score is a distance, much like a χ², so its root is near Gaussian. One that is mostly 0 (MODL's gain)
    gives no estimate of scale, and is no evidence.
    """
    root, sd = math.sqrt(max(score, 0.0)), math.sqrt(past.variance)
    deviation, log_arl = root - past.mean, 0.0
    if past.windows >= LEAST_WINDOWS and 0 < sd < min(deviation, past.mean):
        log_arl = log_arl_of(deviation / sd, past.windows - 1.0, window)
    past.windows = min(past.windows + 1, WINDOW_MEMORY)
    past.mean += deviation / past.windows
    past.variance += (deviation * (root - past.mean) - past.variance) / past.windows
    return log_arl


@inlined
def feed(
    plan: Record, listed: Record, owner: Record, kind: int, values: Array, time: int, context: Record
) -> int:
    """Give one reading to the listed detectors that take this kind of input. `owner` holds their state."""
    report, strongest = context.report, context.alarm
    signals, strongest.log_arl = 0, 0.0
    for detector in array_in(plan, listed.at, listed.count, DETECTOR):
        if detector.input != kind:
            continue
        report.score, report.age = NO_SCORE, 0
        state = address_of(owner) + detector.state_at
        given = detector.params, state, values.ctypes.data, len(values), time, address_of(report)
        signal = call(detector.step, given)
        if math.isnan(report.score):
            return FAULT
        last = array_in(owner, detector.alarm_at, 1, LAST_ALARM)[0]
        if detector.window and math.isfinite(report.score):
            log_arl = _weigh_score(last, report.score, detector.window)
            if signal == ALARM and log_arl > strongest.log_arl:
                strongest.log_arl, strongest.window = log_arl, report.age + 1
        if signal == ALARM:
            last.index, last.age = context.index + 1, report.age
            signals |= ALARMED
        elif signal == WARNING:
            signals |= AT_WARNING_LEVEL
    return signals


@inlined
def feed_block(plan: Record, field: Record, context: Record) -> int:
    """Give the field's detectors its latest block. Returns `FAULT` or 0."""
    block, signals = context.block, 0
    for number in range(BLOCK):
        raw = reading(field, block.first + number)
        first = RESIDUALS if block.first + number - field.position.start >= SETTLED else BITS
        for kind in range(first, BITS + (number < block.binary)):
            context.input[0] = raw.value if kind == BITS else block.inputs[number]
            signal = feed(plan, plan.each, field, kind, context.input, raw.time, context)
            if signal & ALARMED:
                field.evidence.alarm_until = field.position.count + plan.patience
                note(field, SCORE, context.alarm.log_arl, context.alarm.window)
            signals |= signal
    return signals & FAULT


@inner
def gather_latest(plan: Record, stream: Record, residuals: bool, values: Array) -> None:
    """Fill `values` with each field's last value, or its residual."""
    for slot in range(plan.width):
        latest = field_of(plan, stream, slot).latest
        values[slot] = latest.residual if residuals else latest.value


@inner
def feed_jointly(plan: Record, stream: Record, complete: bool, context: Record) -> int:
    """Give a reading to the detectors that take all fields at once. A missing field keeps its last value."""
    if not plan.bare and context.index - stream.baseline.index < 2 * SETTLED:
        return 0
    # Held values distort a window. Its score can then back a check, but has no past to be weighed against.
    for detector in array_in(plan, plan.joint.at, 0 if complete else plan.joint.count, DETECTOR):
        array_in(stream, detector.alarm_at, 1, LAST_ALARM)[0].windows = 0
    values = array(context.joint_values, plan.width, np.float64)
    gather_latest(plan, stream, not plan.bare, values)
    return feed(plan, plan.joint, stream, RESIDUALS, values, context.time, context) & (FAULT | ALARMED)


@inner
def share_joint_alarm(plan: Record, field: Record, slot: int, context: Record) -> bool:
    """Give a field its part of a joint detector's alarm. Returns whether that alarm has any parts."""
    shares, largest = array(context.report.shares, plan.width, np.float64), 0.0
    for share in shares:
        largest = max(largest, share)
    if largest > 0:
        note(field, JOINT_SCORE, context.alarm.log_arl * shares[slot] / largest, context.alarm.window)
    return largest > 0
