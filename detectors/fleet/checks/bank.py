"""Runs the papers' detectors, keeps the last alarm of each, and weighs a window's score against its past."""

import math

import numpy as np

from driftwire.detectors.core.method import ALARM, UNABLE, WARNING
from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.engine.evidence import bar, log_arl_of, note
from driftwire.detectors.fleet.engine.interface import (
    ALARMED,
    AT_WARNING_LEVEL,
    BITS,
    BLOCK,
    DETECTOR,
    ERRORS,
    FAULT,
    RESIDUALS,
    field_of,
)
from driftwire.detectors.fleet.engine.notes import take_note
from driftwire.detectors.fleet.ledger.returns import find, observe
from driftwire.detectors.fleet.series import IS_SCORE, series
from driftwire.detectors.fleet.signal.cleaning import latest, reading
from driftwire.detectors.fleet.signal.model import SETTLED
from driftwire.detectors.fleet.state.records import STREAM, USUAL, structure
from driftwire.detectors.fleet.statistics.usual import add_usual
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.memory import address_of, array, array_in, call, clear, record
from driftwire.detectors.methods.registry import METHODS
from driftwire.detectors.storage.component import Members

LEAST_WINDOWS = 8  # before a score is weighed
ODD = 3.5  # sds; a score beyond this is not learned
RETURN_WINDOWS = 2
NO_SCORE = -math.inf
OLDEST = 2**31 - 1

# Kept beside each detector's own state.
LAST_ALARM = structure(
    index="i8",  # 1 + that of the reading; 0: there has been none
    age="i4",  # as the detector reported it
    in_a_row="i2",  # windows that have raised one, up to 2
    signal="i2",  # the latest, where notes are taken
    score="f4",  # of the alarm; for the classifier's errors, also of a warning
    threshold="f4",
    scores=USUAL,  # the roots of a windowed detector's
)


def scores_as_usual(members: Members) -> None:
    """Version 1 kept the same under other names, and without the moves."""
    for old, new in (("windows", "count"), ("mean", "mean"), ("variance", "variance")):
        members[f"scores.{new}"] = members.pop(old)
    members["scores.moves"], members["scores.last"] = 2 * members["scores.variance"], members["scores.mean"]


def narrower_counts(members: Members) -> None:
    """Version 2 had no score and no threshold, and wider counts in their place."""
    members["age"] = np.minimum(members["age"], OLDEST).astype("i4")
    members["in_a_row"] = np.minimum(members.get("in_a_row", 0), 2).astype("i2")


def score_series(method: str, is_joint: bool) -> int:
    return series(f"score of {method}", method, "correlation" if is_joint else "shape", flags=IS_SCORE)


for _method in METHODS.values():  # stored evidence may name a detector that the profile no longer runs
    score_series(_method.type, _method.joint)


@inner
def _weigh_score(detector: Record, past: Record, score: float, is_alarm: bool, context: Record) -> None:
    """Keep a window's score if it is the reading's most unusual, and learn it.

    A score is a distance, much like a χ², so its root is near Gaussian. One that is mostly 0 (MODL's gain)
    gives no estimate of scale, and is no evidence.
    """
    root, sd, alarm = math.sqrt(max(score, 0.0)), math.sqrt(past.variance), context.alarm
    deviation, log_arl = root - past.mean, 0.0
    is_known = past.count >= LEAST_WINDOWS and 0 < 2 * sd < past.mean
    if is_known and is_alarm and deviation > sd:
        log_arl = log_arl_of(deviation / sd, past.count - 1.0, detector.window)
    if is_known and log_arl >= alarm.log_arl:
        alarm.log_arl, alarm.series, alarm.window, alarm.score = (
            log_arl,
            detector.series,
            detector.window,
            root,
        )
        alarm.usual = past
    if not is_known or deviation < ODD * sd:
        add_usual(past, root)


@inner
def _is_needed(plan: Record, detector: Record, last: Record, context: Record) -> bool:
    """Whether the reference of a detector that has raised an alarm is to show the return from a change."""
    is_needed = last.in_a_row == 1 and context.alarm.log_arl >= bar(context)
    for slot in range(plan.width):
        is_needed |= find(field_of(plan, record(context.stream, STREAM), slot), detector.series) >= 0
    return bool(is_needed)


@inlined
def _step(
    plan: Record, detector: Record, owner: Record, values: Array, time: int, more: int, context: Record
) -> int:
    """Give a detector one reading, and up to `more` that follow it. Returns its last signal."""
    report = context.report
    report.score, report.threshold, report.age = NO_SCORE, math.nan, 0
    report.holds = report.screens = plan.is_default
    report.more, report.stops = more, detector.window
    state = address_of(owner) + detector.state_at
    return int(
        call(
            detector.step, (detector.params, state, values.ctypes.data, len(values), time, address_of(report))
        )
    )


@inlined
def _take(
    plan: Record,
    detector: Record,
    owner: Record,
    signal: int,
    count: int,
    taken: int,
    width: int,
    context: Record,
) -> int:
    """Act on what a detector said of `owner`'s reading number `count`. Returns the engine's signals."""
    report, last = context.report, array_in(owner, detector.alarm_at, 1, LAST_ALARM)[0]
    if math.isnan(report.score):
        return FAULT
    if detector.window and math.isfinite(report.score):
        _weigh_score(detector, last.scores, report.score, signal == ALARM, context)
        last.in_a_row = min(last.in_a_row + 1, 2) if signal == ALARM else 0
        if signal == ALARM and plan.is_default and not _is_needed(plan, detector, last, context):
            clear(array_in(owner, detector.state_at, detector.size, np.uint8))
    if signal == ALARM:
        last.index, last.age = context.index + 1, min(report.age, OLDEST)
        last.score, last.threshold = report.score, report.threshold
    elif signal == WARNING and detector.input == ERRORS:
        last.score, last.threshold = report.score, report.warning
    if plan.takes_notes:
        take_note(
            plan, detector, last, address_of(owner) - context.stream, count, taken, signal, width, context
        )
    return ALARMED if signal == ALARM else AT_WARNING_LEVEL if signal == WARNING else 0


@inlined
def feed(
    plan: Record,
    listed: Record,
    owner: Record,
    kind: int,
    values: Array,
    time: int,
    count: int,
    context: Record,
) -> int:
    """Give one reading to the listed detectors that take this kind of input.

    `owner` holds their state, and has had `count` readings with this one.
    """
    signals, context.alarm.log_arl, context.alarm.series = 0, 0.0, 0
    for detector in array_in(plan, listed.at, listed.count, DETECTOR):
        if detector.input == kind:
            signal = _step(plan, detector, owner, values, time, 0, context)
            signals |= _take(plan, detector, owner, signal, count, 1, len(values), context)
    return FAULT if signals & FAULT else signals


@inner
def _pass_on(plan: Record, field: Record, share: float, context: Record) -> None:
    """Give a field its share of the evidence in a window's score."""
    alarm = context.alarm
    if plan.is_default:  # a listed detector takes a new reference at its alarm, and so cannot see a return
        observe(field, alarm.series, -1, alarm.score, RETURN_WINDOWS, latest(field), context)
    if find(field, alarm.series) < 0 and field.position.count - alarm.window >= field.position.steady_from:
        note(
            field,
            alarm.series,
            share * alarm.log_arl,
            alarm.window,
            alarm.usual.mean,
            alarm.score,
            alarm.usual,
        )


@inner
def _hear(
    plan: Record, detector: Record, field: Record, signal: int, end: int, taken: int, context: Record
) -> int:
    """Act on what a detector said of the block's readings before `end`."""
    context.alarm.log_arl, context.alarm.series = 0.0, 0
    signals = _take(plan, detector, field, signal, context.block.first + end, taken, 1, context)
    if signal == ALARM:
        field.evidence.alarm_until = field.position.count + plan.patience
    if context.alarm.series:
        _pass_on(plan, field, 1.0, context)
    return signals


@inner
def _step_through(plan: Record, detector: Record, field: Record, context: Record) -> int:
    block, report, signals = context.block, context.report, 0
    inputs, number, end = block.inputs, max(SETTLED - (block.first - field.position.start), 0), BLOCK
    if detector.input == BITS:
        inputs, number, end = block.values, 0, block.binary
    for place in range(BLOCK):
        block.times[place] = reading(field, block.first + place).time
    while number < end:
        more, report.times = 0 if plan.takes_notes else end - number - 1, block.times[number:].ctypes.data
        signal = _step(plan, detector, field, inputs[number : number + 1], block.times[number], more, context)
        number += 1 + more - report.more
        signals |= _hear(plan, detector, field, signal, number, 1, context)
    return signals


@inlined
def feed_block(plan: Record, field: Record, context: Record) -> int:
    """Give the field's detectors its latest block. Returns `FAULT` or 0."""
    report, inputs, signals = context.report, context.block.inputs.ctypes.data, 0
    is_settled = context.block.first - field.position.start >= SETTLED
    for detector in array_in(plan, plan.each.at, plan.each.count, DETECTOR):
        signal, state = UNABLE, address_of(field) + detector.state_at
        if detector.leap and is_settled:
            report.score, report.age = NO_SCORE, 0
            signal = call(detector.leap, (detector.params, state, inputs, address_of(report)))
        if signal == UNABLE:
            signals |= _step_through(plan, detector, field, context)
        elif signal >= WARNING or plan.takes_notes or math.isnan(report.score):
            signals |= _hear(plan, detector, field, signal, BLOCK, BLOCK, context)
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
    context.alarm.series = 0
    if not plan.bare and context.index - stream.baseline.index < 2 * SETTLED:
        return 0
    # Held values distort a window. Its score can then back a check, but has no past to be weighed against.
    for detector in array_in(plan, plan.joint.at, 0 if complete else plan.joint.count, DETECTOR):
        clear(array_in(stream, detector.alarm_at, 1, LAST_ALARM)[0].scores)
    values = array(context.joint_values, plan.width, np.float64)
    gather_latest(plan, stream, not plan.bare, values)
    return feed(plan, plan.joint, stream, RESIDUALS, values, context.time, context.index + 1, context) & (
        FAULT | ALARMED
    )


@inner
def share_score(plan: Record, field: Record, slot: int, context: Record) -> None:
    """Give a field its part of a joint detector's score."""
    shares, largest = array(context.report.shares, plan.width, np.float64), 0.0
    for share in shares:
        largest = max(largest, share)
    if context.alarm.series:
        _pass_on(plan, field, shares[slot] / largest if largest > 0 else 1.0, context)
