"""Finds a field that stops coming while its stream goes on."""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks.check import Check, Told
from driftwire.detectors.fleet.checks.evidence import NEWS, is_open, report, report_return
from driftwire.detectors.fleet.engine.interface import BLOCK
from driftwire.detectors.fleet.signal.cleaning import latest, reading
from driftwire.detectors.fleet.state.records import DAY_NS, MISSING, RECENT, State, structure
from driftwire.detectors.jit.compiler import inner

LEAST_SEEN = 32  # values of the field
LEAST_ABSENCE = 48  # readings of the stream
LONGER = 4  # times its longest absence so far
BACK = 4  # values
HABIT = 3  # absences, each within a few days of the last, after which they are how the field is sent

_STATE = structure(
    is_seen="i8",  # since this check began: a field that an upgraded stream lost long ago is no news
    absence="i8",  # the one under way, in readings
    longest="i8",
    alarmed_at="i8",  # a time
    alarms="i8",
    absent_at="i8",  # the field's count, which stands still meanwhile
    onset=structure(index="i8", time="i8"),
)


@inner
def _longest_held(field: Record) -> int:
    """The longest absence among the values that it holds, which is all that an upgraded stream knows."""
    longest, end = 0, field.position.count
    for count in range(max(end - RECENT, 0) + 1, end):
        longest = max(longest, reading(field, count).index - reading(field, count - 1).index - 1)
    return longest


def _absent(field: Record, own: Record, context: Record) -> None:
    last, count = latest(field), field.position.count
    own.absence, own.absent_at = context.index - last.index, count
    if count < LEAST_SEEN or not own.is_seen or is_open(field, MISSING, context.now):
        return
    if own.absence > LEAST_ABSENCE and own.alarms == 0:
        own.longest = max(own.longest, _longest_held(field))
    if own.absence > max(LEAST_ABSENCE, LONGER * (own.longest + BLOCK) * context.strictness):
        own.alarms = own.alarms + 1 if abs(context.now - own.alarmed_at) < 4 * DAY_NS else 1
        own.alarmed_at, own.onset.index, own.onset.time = context.now, last.index + 1, last.time
        report(field, context, MISSING, NEWS, last.value, last.value, 0.0, own.onset, 0)


def _present(field: Record, own: Record, context: Record) -> None:
    own.is_seen = 1
    if own.absence == 0:
        return
    was_reported = is_open(field, MISSING, context.now)
    if was_reported and field.position.count - own.absent_at < BACK:
        return
    if was_reported:
        first = reading(field, own.absent_at)
        report_return(field, context, MISSING, first.value, first, 0)
    if not was_reported or own.alarms >= HABIT:
        own.longest = max(own.longest, own.absence)
    own.absence = 0


def _words(told: Told) -> str:
    return f"{told.name} is coming again" if told.is_return else f"{told.name} has stopped coming"


CHECK = Check(State("missing", _STATE), on_reading=_present, on_absence=_absent, words=_words)
