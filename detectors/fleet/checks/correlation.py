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
from driftwire.detectors.fleet.signal.cleaning import latest, reading, values_from
from driftwire.detectors.fleet.state.records import RECENT, SUMMARY_SIZE, USUAL, State, structure
from driftwire.detectors.fleet.statistics import scales
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.lanes import LANES, Lanes, maximum, minimum, total

LEAST_CHANGE = 0.4  # after Fisher's transform
RETURN_SAMPLES = 3

PAIR = series("correlation", OWN_PAST, "correlation", shown=math.tanh)


@inlined
def _moves(field: Record, back: int) -> Lanes:
    first, reach = field.position.count - back, 3 * field.noise.move
    return maximum(minimum(values_from(field, first) - values_from(field, first - 1), reach), -reach)


@inlined
def _has_every_reading(field: Record, index: int) -> bool:
    """Of the last summary's worth up to this one, and the one before them."""
    first = field.position.count - 1 - SUMMARY_SIZE
    has_ends = latest(field).index == index and reading(field, first).index == index - SUMMARY_SIZE
    return bool(has_ends and first >= field.position.start)


@inlined
def _sums_in_step(field: Record, other: Record) -> tuple[float, float, float]:
    a, b = _moves(field, LANES), _moves(other, LANES)
    aa, bb, ab = a * a, b * b, a * b
    for back in range(2 * LANES, SUMMARY_SIZE + 1, LANES):
        a, b = _moves(field, back), _moves(other, back)
        aa, bb, ab = aa + a * a, bb + b * b, ab + a * b
    return total(aa), total(bb), total(ab)


@inner
def _sums(field: Record, other: Record) -> tuple[float, float, float]:
    """Of the squares and products of two fields' moves, at the readings that they have lately shared."""
    if _has_every_reading(field, latest(field).index) and _has_every_reading(other, latest(field).index):
        return _sums_in_step(field, other)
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
    return (aa, bb, ab) if shared >= SUMMARY_SIZE // 4 else (0.0, 0.0, 0.0)


def _test(field: Record, own: Record, context: Record) -> None:
    other = partner_of(context)
    aa, bb, ab = _sums(field, other)
    if aa == 0 or bb == 0:  # they seldom moved together
        return
    r = clip(ab / (math.sqrt(aa) * math.sqrt(bb)), 0.95)
    fisher, floor = math.log((1 + r) / (1 - r)) / 2, 1 / math.sqrt(2 * SUMMARY_SIZE)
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
    State("correlation", _STATE, (scales.without_bursts, scales.in_fewer_bytes)),
    "pair",
    on_summary=_test,
    on_restart=_restart,
)
