"""Tests the correlation of pairs of fields against its own past.

What is correlated is the moves from one reading to the next. The values of any two wandering fields look
correlated for long spells, and their moves do not.
"""

import math

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.engine.evidence import note
from driftwire.detectors.fleet.engine.part import Part, partner_of
from driftwire.detectors.fleet.ledger.returns import observe
from driftwire.detectors.fleet.series import OWN_PAST, series
from driftwire.detectors.fleet.signal.blocks import last_summary
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.state.records import RECENT, SUMMARY_SIZE, USUAL, State, structure
from driftwire.detectors.fleet.statistics import scales
from driftwire.detectors.jit.compiler import inner

LEAST_CHANGE = 0.4  # after Fisher's transform
RETURN_SAMPLES = 3

PAIR = series("correlation", OWN_PAST, "correlation", shown=math.tanh)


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
    observe(field, PAIR, context.partner, fisher, RETURN_SAMPLES, last_summary(field), context)
    observe(other, PAIR, context.slot, fisher, RETURN_SAMPLES, last_summary(field), context)
    if scales.update(
        field, PAIR, own.scales, own.usual, SUMMARY_SIZE, fisher, floor, LEAST_CHANGE, 0.0, False
    ):
        mine = field.evidence
        mine.detail = context.partner
        if note(other, PAIR, mine.log_arl, mine.window, mine.was, mine.now, mine.usual):
            other.evidence.detail = context.slot


def _restart(field: Record, own: Record, context: Record) -> None:
    scales.restart(own.scales, own.usual, False, field, context)


_STATE = structure(usual=USUAL, scales=(scales.SCALE, (3,)))
CHECK = Part(
    State("correlation", _STATE, (scales.without_bursts,)), "pair", on_block=_test, on_restart=_restart
)
