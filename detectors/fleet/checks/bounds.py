"""Finds a value outside the profile's `bounds`."""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.evidence import CERTAIN, report
from driftwire.detectors.fleet.engine.interface import ANGLE
from driftwire.detectors.fleet.engine.part import Part, target_of
from driftwire.detectors.fleet.ledger.returns import LIMIT, find, vote
from driftwire.detectors.fleet.series import IS_RULE, Told, series
from driftwire.detectors.fleet.signal.angles import TURN
from driftwire.detectors.fleet.signal.cleaning import latest
from driftwire.detectors.fleet.signal.model import noise_sd
from driftwire.detectors.fleet.state.records import BOUND, State, structure

# It is back after this many readings well inside, or this many just inside, so that it does not flap.
CLEARLY_BACK, JUST_BACK = 4, 64
CLEARLY = 3.0  # sds


def _words(told: Told) -> str:
    if told.is_return:
        return f"{told.name} is within its bounds again, at {told.after:.6g}"
    side = "above its maximum" if told.after > told.before else "below its minimum"
    return f"{told.name} is {told.after:.12g}, {side} of {told.before:.12g}"


OUTSIDE = series("bounds", "bounds", "bound", flags=IS_RULE, words=_words)


def _test(field: Record, _own: Record, context: Record) -> None:
    target, last, sd, number = target_of(context), latest(field), noise_sd(field), find(field, OUTSIDE)
    value = last.value % TURN if target.treatment == ANGLE else last.value
    is_inside = target.low <= value <= target.high
    if number < 0:
        if not is_inside:
            limit = target.low if value < target.low else target.high
            report(field, OUTSIDE, CERTAIN, BOUND, limit, value, sd, last)
        return
    entry = field.entries.changes[number]
    if is_inside:
        least = CLEARLY_BACK if abs(value - entry.normal) >= CLEARLY * sd else JUST_BACK
        vote(entry, LIMIT, least, value, last, context)
        entry.back_mean = value
    else:
        entry.votes, entry.after = 0, value


CHECK = Part(
    State("outside", structure()), on_reading=_test, applies=lambda settings, _: bool(settings.bounds)
)
