"""Tests the correlation of pairs of fields against its own past.

What is correlated is the moves from one reading to the next. The values of any two wandering fields look
correlated for long spells, and their moves do not.
"""

import math

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.checks import scales
from driftwire.detectors.fleet.checks.check import Check, partner_of
from driftwire.detectors.fleet.checks.evidence import note
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.state.records import CORRELATION, RECENT, SUMMARY_SIZE, State, structure
from driftwire.detectors.jit.compiler import inner

LEAST_CHANGE = 0.4  # after Fisher's transform


@inner
def _correlation(field: Record, other: Record) -> float:
    """Of two fields' moves, over the first one's last readings. NaN where they seldom moved together."""
    reach, other_reach = 3 * field.noise.move, 3 * other.noise.move
    there, oldest = other.position.count - 1, max(other.position.start, other.position.count - RECENT)
    shared = 0
    last_a = last_b = aa = bb = ab = 0.0
    for count in range(field.position.count - 1, field.position.count - 1 - SUMMARY_SIZE, -1):
        here = reading(field, count)
        while there >= oldest and reading(other, there).index > here.index:
            there -= 1
        if there < oldest or reading(other, there).index != here.index:
            continue
        if shared:
            a, b = clip(here.value - last_a, reach), clip(reading(other, there).value - last_b, other_reach)
            aa, bb, ab = aa + a * a, bb + b * b, ab + a * b
        last_a, last_b = here.value, reading(other, there).value
        shared += 1
    if shared < SUMMARY_SIZE // 4 or aa == 0 or bb == 0:
        return math.nan
    return ab / (math.sqrt(aa) * math.sqrt(bb))


def _test(field: Record, own: Record, context: Record) -> None:
    if (field.position.tested - field.position.start) % SUMMARY_SIZE:
        return
    other = partner_of(context)
    r = _correlation(field, other)
    if math.isnan(r):
        return
    fisher, floor = math.atanh(clip(r, 0.95)), 1 / math.sqrt(2 * SUMMARY_SIZE)
    if scales.update(field, CORRELATION, own.scales, SUMMARY_SIZE, fisher, floor, LEAST_CHANGE, 0.0, False):
        mine, theirs = field.evidence, other.evidence
        mine.partner = context.partner
        if note(other, CORRELATION, mine.log_arl, mine.window):
            theirs.partner, theirs.before, theirs.after = context.slot, mine.before, mine.after


def _restart(_field: Record, own: Record, _context: Record) -> None:
    scales.restart(own.scales)


_STATE = structure(scales=(scales.SCALE, (3,)))
CHECK = Check(State("correlation", _STATE), "pair", on_block=_test, on_restart=_restart)
