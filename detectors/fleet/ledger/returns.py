"""The one test of whether a change has come back: a CUSUM (Page, 1954) against the frozen prediction.

    z    = (sample − prediction) / sd, towards where the field went
    vote = 2 × near × (near − z)

That is the log-likelihood ratio of z = 0 against z = 2 × near. `near` is a third of a small change. For a
large one it is 2 sds, so that a field which comes only part of the way back stays open; but a field that
wanders may be off by up to an eighth of the change.
"""

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.engine.interface import DUE, RETURNED
from driftwire.detectors.fleet.series import VALUE
from driftwire.detectors.fleet.state.records import ENTRIES, WEEK
from driftwire.detectors.jit.compiler import inlined, inner

LIMIT = 16.0  # of the votes
NEAR, CLOSE, FINE = 1 / 3, 1 / 8, 2.0  # shares of the change; and sds within which a field is back anyway
LEAST_NEAR = 0.2  # sds; a change that is smaller than this was none
BEYOND = 2.0  # sds past `near`, on the far side, from which a sample is off again


@inlined
def find(field: Record, series: int) -> int:
    """The number of the entry that watches this series, or -1."""
    for number in range(ENTRIES if field.ledger.open else 0):
        if field.entries.changes[number].watched == series:
            return number
    return -1


@inner
def undoes(field: Record, kind: int, before: float, after: float) -> bool:
    """Whether a move goes back to where the field was before an open change, or as far back as it came."""
    for number in range(ENTRIES if field.ledger.open else 0):
        entry = field.entries.changes[number]
        if entry.watched and entry.kind == kind and (after - before) * entry.moved < 0:
            left = min(abs(after - entry.before), abs(entry.moved + after - before))
            return bool(left < NEAR * abs(entry.moved))
    return False


@inner
def note_expected(field: Record, value: float, context: Record) -> None:
    """The field has gone to this level as a predictor expected. A change that led there was no fault."""
    number = find(field, VALUE)
    if number >= 0:
        entry = field.entries.changes[number]
        if not entry.is_accepted and abs(value - entry.after) < NEAR * abs(entry.moved):
            entry.is_routine, context.signals = 1, context.signals | DUE


@inner
def vote(entry: Record, ratio: float, least: int, value: float, first: Record, context: Record) -> None:
    """Count one sample, which began at `first`. A return takes `least` of them at least."""
    if entry.votes == 0:
        entry.back.index, entry.back.time, entry.back_count, entry.back_mean = first.index, first.time, 0, 0.0
    entry.votes = max(entry.votes + clip(ratio, LIMIT / least + 1e-4), 0.0)
    entry.back_count += 1
    entry.back_mean += (value - entry.back_mean) / entry.back_count
    if entry.votes >= LIMIT:
        context.signals |= RETURNED


@inner
def predicted(entry: Record, hour: int) -> float:
    return float(
        entry.week_low + entry.week_step * entry.week[hour % WEEK] if entry.week_step else entry.normal
    )


@inner
def judge(entry: Record, value: float, expected: float, least: int, first: Record, context: Record) -> None:
    change = abs(entry.offset) / entry.scale
    z = (value - expected) / (entry.scale if entry.offset > 0 else -entry.scale)
    near, shows = (
        min(max(NEAR * change, LEAST_NEAR), max(CLOSE * (1 - entry.weight) * change, FINE)),
        entry.shows,
    )
    if z > change / 2:
        shows[0], shows[1] = min(shows[0], expected), max(shows[1], expected)
    # A job that fails is not back in the hours between its runs.
    slack = max(abs(entry.offset) / 2, entry.scale)
    if shows[0] - slack <= expected <= shows[1] + slack:
        vote(entry, entry.weight * 2 * near * (near - max(z, -BEYOND - z)), least, value, first, context)


@inlined
def observe(
    field: Record, series: int, detail: int, value: float, least: int, first: Record, context: Record
) -> None:
    """Show the ledger a sample of a series."""
    number = find(field, series)
    if number >= 0:
        entry = field.entries.changes[number]
        if entry.detail == detail or min(detail, entry.detail) < 0:
            judge(entry, value, predicted(entry, context.hour.number), least, first, context)
