"""Finds a value that has stayed the same for much longer than the field's values ever did.

Many fields rest at some value: no sun, no flow, 100% humidity. Such a value has its own standard, so that
resting there is neither a fault nor a reason to overlook one elsewhere.
"""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.evidence import log_arl_beyond, report
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.ledger.returns import LIMIT, find, vote
from driftwire.detectors.fleet.series import OWN_PAST, Told, series
from driftwire.detectors.fleet.signal.cleaning import latest
from driftwire.detectors.fleet.signal.model import noise_sd
from driftwire.detectors.fleet.state.records import DAY_NS, MARK, STUCK, State, structure
from driftwire.detectors.jit.compiler import inner

LEAST_RUNS = 32
FACTOR, SLACK = 2.5, 2.5  # the limit is so many times the longest run, plus so many readings
YOUNG = 64.0  # runs; with this many, the limit is still twice as high
LONG_PAST, GENTLE = (
    1024,
    4.0,
)  # runs, and usual moves: a new extreme that is reached gently is a limit of the sensor
FREED = 6  # new values


def _words(told: Told) -> str:
    return f"{told.name} is moving again" if told.is_return else f"{told.name} is stuck at {told.after:.12g}"


RUN = series("equal values", OWN_PAST, "stuck", words=_words)

_STATE = structure(
    value="f8",  # the run under way
    length="i8",
    onset=MARK,
    entry="f8",  # the move that began it
    is_told="i8",
    runs="i8",
    longest="i8",  # of those at no resting value
    lowest="f8",
    highest="f8",
    rests=(structure(value="f8", longest="i8"), (2,)),  # the two values that have had far longer runs
)


@inner
def _limit(own: Record, longest: int, context: Record) -> float:
    return float(FACTOR * (longest + SLACK) * (1 + YOUNG / own.runs) * context.stretch)


@inner
def _learn_length(own: Record) -> None:
    """A long run makes its value a rest. If it lies within the range, long runs may come at any value."""
    rest = own.rests[
        0
        if own.rests[0].value == own.value
        or (own.rests[1].value != own.value and own.rests[0].longest <= own.rests[1].longest)
        else 1
    ]
    is_rest = rest.value == own.value and rest.longest > 0
    if is_rest or own.length > max(2 * own.longest + SLACK, rest.longest):
        rest.longest, rest.value = max(rest.longest * is_rest, own.length), own.value
    if own.lowest < own.value < own.highest and not is_rest:
        own.longest = max(own.longest, min(own.length, 2 * own.longest + 4) if own.is_told else own.length)


@inner
def _end_run(own: Record) -> None:
    if own.runs == 0:
        own.lowest = own.highest = own.value
    if own.length > 1 or not own.longest:
        _learn_length(own)
    own.lowest, own.highest = min(own.lowest, own.value), max(own.highest, own.value)
    own.runs += 1


@inner
def _judge(field: Record, own: Record, context: Record) -> None:
    longest = own.longest
    is_extreme = not own.lowest < own.value < own.highest
    may_rest = (
        is_extreme
        and (own.entry <= GENTLE * field.noise.move or own.runs < LONG_PAST)
        and not field.trend.direction
    )
    for rest in own.rests:
        if rest.value == own.value and rest.longest:
            longest, may_rest = max(longest, rest.longest), may_rest or is_extreme
    ratio = own.length / _limit(own, longest, context)
    if ratio > 1 and (context.now - own.onset.time > DAY_NS or not may_rest):
        own.is_told, log_arl = 1, log_arl_beyond(ratio, context)
        report(
            field,
            RUN,
            log_arl,
            STUCK,
            field.model.mean,
            own.value,
            max(field.model.variance**0.5, noise_sd(field)),
            own.onset,
        )


def _test(field: Record, own: Record, context: Record) -> None:
    last = latest(field)
    has_moved = last.value != own.value or own.length == 0
    number = find(field, RUN)
    if number >= 0:
        entry = field.entries.changes[number]
        if has_moved:
            vote(entry, LIMIT, FREED, last.value, last, context)
        elif own.length > own.longest + SLACK:
            entry.votes = 0
    if has_moved:
        if own.length:
            _end_run(own)
        own.entry, own.value, own.length, own.is_told = abs(last.value - own.value), last.value, 0, 0
        own.onset.index, own.onset.time = last.index, last.time
    own.length += 1
    if not has_moved and own.length > own.longest + SLACK and own.runs >= LEAST_RUNS and not own.is_told:
        _judge(field, own, context)


CHECK = Part(State("equal values", _STATE, on_new_rate="reset"), on_reading=_test)
