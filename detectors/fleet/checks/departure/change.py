"""A field's last departure from its relation: its shape, and whether it has come back.

The change is a line in what the fit gives, kept as the relation's `shift`. The tests go on beyond that line,
so a further change is found. The fit itself is frozen until the change is undone or accepted.
"""

import math

import numpy as np

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.checks.departure.series import LEVELS
from driftwire.detectors.fleet.ledger.returns import BEYOND, CLOSE, FINE, LIMIT, NEAR, find, vote
from driftwire.detectors.fleet.signal.cleaning import latest
from driftwire.detectors.fleet.state.records import (
    BY_DRIVERS,
    BY_FIELDS,
    BY_SIBLINGS,
    structure,
)
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import clear

STEEPEST = 3.0  # the slope of a change's line
LEAST_RETURN = 8  # samples

CHANGE = structure(
    size="f8",  # in the field's units; 0: there is none
    span="f8",  # readings, of the test that found it
    fresh_for="i8",  # readings for which its line is still fitted, even once it is accepted
    sums=("f8", (5,)),  # that fit the line
    shows=("f8", (2,)),  # the least and the most that the fit gave while it showed
)


@inner
def entry_of(field: Record) -> int:
    """The number of the ledger's entry for its level, or -1."""
    return max(
        find(field, LEVELS[BY_DRIVERS]), find(field, LEVELS[BY_FIELDS]), find(field, LEVELS[BY_SIBLINGS])
    )


@inner
def is_fresh(relation: Record, own: Record) -> bool:
    """Whether its last change is open, or has yet to be seen under all conditions."""
    return bool(own.size and (relation.is_off or own.fresh_for > 0))


@inner
def _refine(relation: Record, own: Record, error: float) -> None:
    """Fit the open change as a line in what the fit gives, which covers an offset and a lost share."""
    sums, x, weight = own.sums, np.float64(relation.fitted), (own.size / relation.sd) ** 2 + 1e-300
    for place, term in enumerate((1.0, x, error, x * x, x * error)):
        sums[place] += weight * term
    mean, ridge = sums[1] / sums[0], ((relation.high - relation.low) / 50) ** 2 + 1e-300
    relation.shift[1] = clip(
        (sums[4] - mean * sums[2]) / (sums[3] - mean * sums[1] + ridge * sums[0]), STEEPEST
    )
    relation.shift[0] = sums[2] / sums[0] - relation.shift[1] * mean


@inner
def begin(field: Record, own: Record, change: float, level: float, span: float, fresh_for: int) -> None:
    """`level` is what the fit gave where the change showed."""
    relation = field.relation
    own.size, own.span, relation.shift[0], relation.shift[1] = change, span, change, 0.0
    # A pump that fails to start is not back while it is not called for.
    own.shows[0], own.shows[1] = (
        min((relation.low + level) / 2, level),
        max((relation.high + level) / 2, level),
    )
    own.fresh_for = fresh_for
    clear(own.sums)


@inner
def _test_return(field: Record, own: Record, entry: Record, context: Record) -> None:
    relation, last = field.relation, latest(field)
    if not (own.size or entry.is_accepted):  # it is known from its event alone
        begin(field, own, entry.moved, entry.before - relation.origin, float(LEAST_RETURN), 0)
    error, size = last.value - relation.expected, abs(entry.moved) / relation.sd
    z, near = error / relation.sd * math.copysign(1.0, entry.moved), min(NEAR * size, max(CLOSE * size, FINE))
    if z > size:
        own.shows[0], own.shows[1] = min(own.shows[0], relation.fitted), max(own.shows[1], relation.fitted)
    if own.shows[0] - relation.sd <= relation.fitted <= own.shows[1] + relation.sd:
        least = max(int(own.span / 2), LEAST_RETURN)
        ratio = LIMIT / least * (near - max(z, -2 * BEYOND - z)) / max(near, 1.0)
        vote(entry, ratio, least, entry.before + error, last, context)


@inner
def settle(relation: Record, own: Record) -> None:
    """The change is the new normal for good."""
    for term in range(2):
        relation.settled[term], relation.shift[term] = relation.settled[term] + relation.shift[term], 0.0
    own.size = 0.0


@inner
def follow(field: Record, own: Record, context: Record) -> None:
    """Take a reading into the change's line, and test whether the field is back."""
    relation, number, is_coming_back = field.relation, entry_of(field), False
    if number >= 0:
        _test_return(field, own, field.entries.changes[number], context)
        is_coming_back = field.entries.changes[number].votes > LIMIT / 2
    if is_fresh(relation, own) and not is_coming_back:
        _refine(relation, own, latest(field).value - relation.expected)
    own.fresh_for = max(own.fresh_for - 1, 0)


@inner
def end(relation: Record, own: Record) -> None:
    own.size = 0.0
    clear(relation.shift)
