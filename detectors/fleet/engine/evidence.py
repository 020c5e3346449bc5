"""The one scale on which all checks state their evidence, and the one budget that it is held to.

It is the log of an average run length (ARL): of how many readings a healthy field would take to look this
unusual. `false_alarm_every` is such a run length too, so the two compare directly.

- A mean of many readings is near Gaussian, and its run length follows from Student's t: `log_arl_of`.
- Other statistics of real sensors have heavy tails. Each has a limit that follows the field's own past, and
  stands for the default budget. Beyond it the run length is taken to grow as a power: `log_arl_beyond`.

A check that knows only that something changed within a window `note`s it. One that knows what changed and
since when `report`s it.
"""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import PLAN, SPIKE
from driftwire.detectors.fleet.series import IS_RELATED, IS_RULE
from driftwire.detectors.fleet.signal.hours import leave_out
from driftwire.detectors.fleet.state.records import BY_SIBLINGS, LEVEL, STREAM, STUCK
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import clear, record

WARNING_MARGIN = math.log(20)  # a healthy stream has 20 warnings for each confirmation
NOTEWORTHY = 7.6  # once in 2,000 readings: from here on, a field has a part in a change
CERTAIN = 1000.0  # the log run length of a broken rule: beyond any bar, and any statistic
TESTS = 3.5  # scales overlap, so that all those of a field act as about this many tests; set on white noise
TAIL = 3.3  # the power: ten times the budget doubles a limit. Set on the real sensors' curve of alarms.
DEAD = 0.05  # the share of its level that is left of a field which has died
LEAST_BAR = math.log(1000)  # a duration for `false_alarm_every` counts as this many readings at least


@inner
def bar(context: Record) -> float:
    """The log run length from which the stream's evidence is confirmed."""
    plan, interval = record(context.plan, PLAN), record(context.stream, STREAM).timeline.interval
    if plan.alarm_period == 0 or interval == 0:
        return float(plan.confirm)
    return max(math.log(plan.alarm_period / interval), LEAST_BAR) + math.log(plan.width)


@inner
def log_arl_of(ratio: float, freedom: float, every: int) -> float:
    """Of a t statistic that is computed once in `every` readings. Wallace's approximation, then Mills'."""
    square = (freedom - 0.5) * math.log1p(min(ratio * ratio, 1e12) / freedom)
    return square / 2 + math.log(math.sqrt(square * math.pi / 2) * every / TESTS)


@inner
def log_arl_beyond(ratio: float, context: Record) -> float:
    """Of a statistic that is `ratio` times its limit, which `context.stretch` is part of."""
    return float(bar(context) - record(context.plan, PLAN).alone + TAIL * math.log(min(ratio, 1e30)))


@inner
def is_explained(field: Record) -> bool:
    """Whether the field is a driver, or has a relation that speaks in place of its own past."""
    return bool(field.position.count < field.relation.explained_until or field.relation.is_off)


@inner
def _counts(field: Record, series: int, kind: int, was: float, now: float) -> bool:
    """Siblings excuse what they share, but not that they all die."""
    has_died = field.relation.against == BY_SIBLINGS and kind == LEVEL and abs(now) < DEAD * abs(was)
    return bool(not is_explained(field) or series & (IS_RULE | IS_RELATED) or kind == STUCK or has_died)


@inner
def _keep(field: Record, series: int, log_arl: float, window: int, was: float, now: float) -> None:
    evidence = field.evidence
    evidence.log_arl, evidence.series, evidence.window = log_arl, series, window
    evidence.found_at, evidence.was, evidence.now = field.position.count, was, now
    evidence.is_held = evidence.detail = 0


@inner
def note(
    field: Record, series: int, log_arl: float, window: int, was: float, now: float, usual: Record
) -> bool:
    """Keep this as the field's evidence, unless it has stronger. The change lies within `window` readings."""
    evidence = field.evidence
    if log_arl <= evidence.log_arl or evidence.is_described or is_explained(field):
        return False
    _keep(field, series, log_arl, window, was, now)
    evidence.usual = usual
    return True


@inner
def report(
    field: Record, series: int, log_arl: float, kind: int, was: float, now: float, sd: float, onset: Record
) -> bool:
    """Keep this change of a series whose samples have this sd, unless a stronger one is kept.

    `onset` has the `index` and `time` of its first reading. Afterwards the check may set the evidence's
    `detail`, and where samples are not in an event's units, its `before` and `after`.
    """
    evidence = field.evidence
    if (evidence.is_described and log_arl <= evidence.log_arl) or not _counts(field, series, kind, was, now):
        return False
    _keep(field, series, log_arl, 1, was, now)
    clear(evidence.usual)
    evidence.usual.variance, evidence.usual.moves = sd * sd, 2 * sd * sd
    evidence.is_described, evidence.kind, evidence.before, evidence.after = 1, kind, was, now
    evidence.size = abs(now - was) / sd if sd > 0 else 0.0
    evidence.onset.index, evidence.onset.time = onset.index, onset.time
    return True


@inner
def dismiss(evidence: Record) -> None:
    evidence.log_arl, evidence.is_described, evidence.is_held = 0.0, 0, 0


@inner
def report_spike(
    field: Record, before: float, peak: float, sd: float, ratio: float, onset: Record, context: Record
) -> None:
    """Tell of an excursion that is over. It is `ratio` times its limit, and no evidence of a change."""
    spike = field.spike
    leave_out(field, onset.index)
    if is_explained(field) and not 0 < onset.index <= field.relation.strayed_at:
        return
    spike.index, spike.onset.index, spike.onset.time = context.index, onset.index, onset.time
    spike.before, spike.peak, spike.size = before, peak, abs(peak - before) / sd
    spike.ratio, context.signals = ratio, context.signals | SPIKE
