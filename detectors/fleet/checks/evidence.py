"""The one scale on which all checks state their evidence.

It is the log of an average run length (ARL): of how many readings a healthy field would take to look this
unusual. `false_alarm_every` is such a run length too, so the two compare directly.

A test `note`s its evidence, which may lead to a warning and is explained later. A check that knows what
changed and since when `report`s it instead.
"""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks.check import target_of
from driftwire.detectors.fleet.signal.cleaning import latest_median, reading, value_range
from driftwire.detectors.fleet.state.records import DAY_NS, KINDS, LEVEL, MISSING, RECENT, SPREAD, STUCK
from driftwire.detectors.jit.compiler import inner

# The standing of a change that a check reports itself.
UNUSUAL = 0  # other checks may yet know it for routine
NEWS = 1  # they are not asked
RETURN = 2  # it undoes the field's open change of that kind

WARNING_MARGIN = math.log(20)  # a healthy stream has 20 warnings for each confirmation
NOTEWORTHY = 7.6  # once in 2,000 readings: from here on, a field has a part in a change
CERTAIN = 100.0  # the least log run length of a reported change: beyond any bar
TESTS = 3.5  # scales overlap, so that all those of a field act as about this many tests; set on white noise
OPEN_FOR = 7 * DAY_NS  # after this a change is the new normal, and going back is a change of its own
FLURRY, FLURRY_WINDOWS = 8, 3  # this many switches, within this many of the evidence's windows

_KIND_COUNT = len(KINDS)


@inner
def log_arl_of(ratio: float, freedom: float, every: int) -> float:
    """Of a t statistic that is computed once in `every` readings. Wallace's approximation, then Mills'."""
    square = (freedom - 0.5) * math.log1p(min(ratio * ratio, 1e12) / freedom)
    return square / 2 + math.log(math.sqrt(square * math.pi / 2) * every / TESTS)


@inner
def note(field: Record, feature: int, log_arl: float, window: int) -> bool:
    """Keep this as the field's evidence, unless it has stronger. The change lies within `window` readings."""
    evidence = field.evidence
    if log_arl <= evidence.log_arl or evidence.kind:
        return False
    evidence.log_arl, evidence.feature, evidence.window = log_arl, feature, window
    evidence.found_at = field.position.count
    return True


@inner
def report(
    field: Record,
    context: Record,
    kind: int,
    standing: int,
    before: float,
    after: float,
    size: float,
    onset: Record,
    detail: int,
) -> None:
    """Have a change confirmed. `onset` has the `index` and `time` of its first reading.

    Of two reports at one reading, a bound or a missing field comes first, then a return, then the larger.
    """
    evidence = field.evidence
    log_arl = CERTAIN * (3 if kind >= MISSING else 2 if standing == RETURN else 1) + min(size, CERTAIN - 1)
    if not (context.may_report or (kind >= MISSING and context.revision > 1)):
        return
    if evidence.kind and evidence.log_arl >= log_arl:
        return
    evidence.log_arl, evidence.feature, evidence.found_at = log_arl, context.feature, field.position.count
    evidence.kind, evidence.standing, evidence.size, evidence.detail = kind + 1, standing, size, detail
    evidence.before, evidence.after, evidence.window = before, after, 4
    evidence.onset_index, evidence.onset_time = onset.index, onset.time


@inner
def report_return(field: Record, context: Record, kind: int, to: float, onset: Record, detail: int) -> None:
    """Have it confirmed that the field's open change of this kind is over."""
    change = field.open.changes[kind]
    size = change.scale if kind == LEVEL else 0.0
    report(field, context, kind, RETURN, change.normal + change.offset, to, size, onset, detail)


@inner
def is_asked_for(context: Record, kind: int, step: float) -> bool:
    """Whether the profile's `direction` and `min_change` let such a change through."""
    target = target_of(context)
    return bool(step * target.direction >= 0 and (kind > SPREAD or abs(step) >= target.min_change))


@inner
def dismiss(evidence: Record) -> None:
    evidence.log_arl, evidence.kind = 0.0, 0


@inner
def is_open(field: Record, kind: int, time: int) -> bool:
    """Whether a change of this kind was reported, and has not been undone."""
    change = field.open.changes[kind]
    return bool(change.episode and (kind >= STUCK or abs(time - change.renewed) < OPEN_FOR))


@inner
def undoes(field: Record, kind: int, before: float, after: float, time: int) -> bool:
    """Whether a move goes back to where the field was, or as far back as it came."""
    change, step = field.open.changes[kind], after - before
    remaining = min(abs(after - change.normal), abs(change.offset + step))
    return bool(
        is_open(field, kind, time) and step * change.offset < 0 and remaining < abs(change.offset) / 3
    )


@inner
def is_known(field: Record, kind: int, step: float, time: int) -> bool:
    """Whether what a slow check sees has been reported already, by it or by a quicker one."""
    for other in range(_KIND_COUNT):
        change = field.open.changes[other]
        if not is_open(field, other, time) or abs(time - change.renewed) > OPEN_FOR:
            continue
        if other != kind:
            if other >= STUCK or abs(time - change.renewed) < 2 * DAY_NS:
                return True
        elif step * change.offset > 0 and abs(step) < 2 * abs(change.offset):
            return True
    return False


@inner
def is_level(evidence: Record) -> bool:
    return bool(evidence.kind == LEVEL + 1 if evidence.kind else evidence.feature == LEVEL)


@inner
def level_now(field: Record) -> float:
    """Where the level has gone. A short window may lie partly before the change, so ask the last readings."""
    if field.evidence.kind or field.evidence.window > 16:
        return float(field.evidence.after)
    return latest_median(field)


@inner
def is_one_switch(field: Record) -> bool:
    """Whether the evidence rests on one switch, or a few. A flurry of them is news of its own."""
    if field.evidence.kind:
        return True
    end = field.position.count
    first = max(end - min(FLURRY_WINDOWS * field.evidence.window, RECENT), 0)
    large, switches = value_range(field, first, end) / 3, 0
    for count in range(first + 1, end):
        switches += abs(reading(field, count).value - reading(field, count - 1).value) > large
    return switches < FLURRY
