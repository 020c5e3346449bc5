"""Finds a value outside the profile's `bounds`."""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks.check import Check, Told, target_of
from driftwire.detectors.fleet.checks.evidence import NEWS, RETURN, is_open, report
from driftwire.detectors.fleet.engine.interface import ANGLE
from driftwire.detectors.fleet.signal.angles import TURN
from driftwire.detectors.fleet.signal.cleaning import latest
from driftwire.detectors.fleet.signal.model import noise_sd
from driftwire.detectors.fleet.state.records import BOUND, State, structure

# It is back after this many readings well inside, or this many just inside, so that it does not flap.
CLEARLY_BACK, JUST_BACK = 4, 64
CLEARLY = 3.0  # sds

_STATE = structure(inside="i8", clear="i8", worst="f8", onset=structure(index="i8", time="i8"))


def _test(field: Record, own: Record, context: Record) -> None:
    target, last, sd = target_of(context), latest(field), noise_sd(field)
    value = last.value % TURN if target.treatment == ANGLE else last.value
    limit = target.low if value < target.low else target.high
    if not target.low <= value <= target.high:
        if not is_open(field, BOUND, context.now):
            report(field, context, BOUND, NEWS, limit, value, abs(value - limit) / sd if sd else 0.0, last, 0)
        own.inside, own.clear, own.worst = 0, 0, value
    elif is_open(field, BOUND, context.now):
        if own.inside == 0:
            own.onset.index, own.onset.time = last.index, last.time
        own.inside += 1
        is_clear = abs(value - field.open.changes[BOUND].normal) >= CLEARLY * sd
        own.clear = own.clear + 1 if is_clear else 0
        if own.clear >= CLEARLY_BACK or own.inside >= JUST_BACK:
            report(field, context, BOUND, RETURN, own.worst, value, 0.0, own.onset, 0)


def _words(told: Told) -> str:
    if told.is_return:
        return f"{told.name} is within its bounds again, at {told.after:.6g}"
    side = "above its maximum" if told.after > told.before else "below its minimum"
    return f"{told.name} is {told.after:.12g}, {side} of {told.before:.12g}"


CHECK = Check(
    State("bounds", _STATE), on_reading=_test, applies=lambda settings: bool(settings.bounds), words=_words
)
