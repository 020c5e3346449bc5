"""Finds a value that has stayed the same for much longer than the field's values ever did.

Many fields rest at one end of their range: no sun, no flow, 100% humidity. Such a value has its own standard,
so that resting there is neither a fault nor a reason to overlook one elsewhere.
"""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks.check import Check
from driftwire.detectors.fleet.checks.evidence import (
    NEWS,
    is_level,
    is_one_switch,
    is_open,
    note,
    report,
    report_return,
)
from driftwire.detectors.fleet.engine.interface import BLOCK
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.state.records import DAY_NS, SPREAD, STUCK, State, structure
from driftwire.detectors.jit.compiler import inner

LEAST_RUNS = 32
VISITS = 3  # separate runs at an end of the range, after which the field is known to rest there
RESTING = 2.5  # times the longest rest, and a day at least, from which a rest is a stuck spell
LONG_PAST, GENTLE = 1024, 4.0  # runs, and usual moves
FREED = 6  # new values

_END = structure(value="f8", visits="i8", longest="i8", left_at="i8")
_STATE = structure(
    value="f8",  # the run under way
    length="i8",
    entry="f8",  # the move that began it
    index="i8",
    time="i8",
    runs="i8",
    longest="i8",  # of those that were at neither end
    freed="i8",
    ends=(_END, (2,)),  # the lowest and the highest value
)


@inner
def _rests(own: Record, end: Record) -> bool:
    """A coarse sensor is at either end all the time, and that is no rest."""
    return bool(end.visits >= VISITS and own.runs >= max(4 * end.visits, LEAST_RUNS))


@inner
def _resting_end(field: Record, own: Record) -> int:
    """The end of the range at which the run under way rests, or -1. One that is reached gently is a limit."""
    is_gentle = own.runs >= LONG_PAST and own.entry <= GENTLE * field.noise.move and not field.trend.direction
    for side in range(2):
        end = own.ends[side]
        is_beyond = own.value <= end.value if side == 0 else own.value >= end.value
        if (own.value == end.value and _rests(own, end)) or (
            is_beyond and is_gentle and own.runs >= 4 * end.visits
        ):
            return side
    return -1


@inner
def _longest_but_rests(own: Record) -> int:
    longest = own.longest
    for end in own.ends:
        longest = max(longest, 0 if _rests(own, end) or end.visits < VISITS else end.longest)
    return int(longest)


@inner
def _end_run(own: Record, count: int, was_reported: bool) -> None:
    length, at_end = 1 if was_reported else own.length, False
    for side in range(2):
        end = own.ends[side]
        is_beyond = own.value < end.value if side == 0 else own.value > end.value
        if own.runs == 0 or (is_beyond and (end.visits < VISITS or own.length > end.longest)):
            own.longest = max(own.longest, end.longest if end.visits < VISITS else 0)
            end.value, end.visits, end.longest = own.value, 0, 0
        if own.value == end.value:
            end.visits, end.longest = end.visits + 1, max(end.longest, own.length)
            end.left_at, at_end = count, True
    if not at_end:
        own.longest = max(own.longest, min(length, 4 * own.longest + 16))
    own.runs += 1


def _test(field: Record, own: Record, context: Record) -> None:
    runs, was_reported = field.runs, is_open(field, STUCK, context.now)
    for count in range(context.block.first, context.block.first + BLOCK):
        one = reading(field, count)
        if one.value != own.value or own.length == 0:
            if own.length:
                _end_run(own, count, was_reported and own.freed == 0)
            own.freed = own.freed + 1 if was_reported else 0
            own.entry = abs(one.value - own.value)
            own.value, own.length, own.index, own.time = one.value, 0, one.index, one.time
        own.length += 1
    if was_reported:
        if own.length > max(BLOCK, own.longest):
            own.freed = 0
        elif own.freed >= FREED:
            first = reading(field, field.position.tested - BLOCK)
            report_return(field, context, STUCK, own.value, first, 0)
        return
    if context.revision > 1:
        side = _resting_end(field, own)
        runs.is_resting = side >= 0
        if runs.is_resting:
            longest = max(own.ends[side].longest, own.longest)
            if own.length > RESTING * longest * context.strictness + 16 and context.now - own.time > DAY_NS:
                report(field, context, STUCK, NEWS, field.model.mean, own.value, 0.0, own, 0)
            return
        if _rests(own, own.ends[0]) or _rests(own, own.ends[1]):
            runs.longest = min(runs.longest, _longest_but_rests(own))
    if runs.count >= LEAST_RUNS and runs.longest < runs.length < field.position.tested - field.position.start:
        # The longest of n geometric runs grows as log n. Half of that allows for other distributions.
        note(field, STUCK, runs.length / (runs.longest + 3) * math.log(runs.count) / 2, runs.length)


def _excuse(field: Record, own: Record, context: Record) -> None:
    """Coming to rest, or leaving it, changes the noise."""
    evidence = field.evidence
    if evidence.kind or is_level(evidence) or evidence.feature == STUCK:
        return
    # A value that has stood through the whole baseline belongs to the change that began it.
    context.is_routine |= field.runs.length >= field.position.tested - field.position.start > 0
    if evidence.feature == SPREAD and evidence.after > evidence.before and not is_one_switch(field):
        return
    context.is_routine |= field.runs.is_resting and field.runs.length > 2
    for end in own.ends:
        is_near = own.value == end.value or field.position.count - end.left_at < 3 * evidence.window
        context.is_routine |= (
            _rests(own, end) and is_near and (end.longest >= BLOCK or own.value == end.value)
        )


CHECK = Check(State("stuck", _STATE, on_new_rate="reset"), on_block=_test, on_evidence=_excuse)
