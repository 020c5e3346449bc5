"""Takes one value through its field: how it is read, what its time means, and the checks."""

import math

import numpy as np

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.checks import bank
from driftwire.detectors.fleet.engine.baseline import renew_field, restart_field
from driftwire.detectors.fleet.engine.dispatch import run_pairs, run_parts
from driftwire.detectors.fleet.engine.evidence import is_explained
from driftwire.detectors.fleet.engine.interface import (
    ANGLE,
    BLOCK,
    COUNTER,
    GAP,
    HOUR_CLOSED,
    MEAN,
    ON_BLOCK,
    ON_EIGHTH,
    ON_HOUR,
    ON_READING,
    ON_RELATED,
    ON_RUN,
    ON_SUMMARY,
    ROUTINE,
    is_driver,
)
from driftwire.detectors.fleet.engine.part import target_of
from driftwire.detectors.fleet.engine.weighing import weigh
from driftwire.detectors.fleet.ledger.returns import note_expected, observe
from driftwire.detectors.fleet.predictors.relation.state import replace_residuals
from driftwire.detectors.fleet.series import VALUE
from driftwire.detectors.fleet.signal import hours
from driftwire.detectors.fleet.signal.angles import unwrapped
from driftwire.detectors.fleet.signal.blocks import FIRST_READY, READY, clean_block
from driftwire.detectors.fleet.signal.cleaning import LARGEST, append, latest, reading, value_range
from driftwire.detectors.fleet.signal.counters import rate
from driftwire.detectors.fleet.signal.model import dithered, latest_residual
from driftwire.detectors.fleet.signal.timeline import AFTER_GAP, NEW_CLOCK, NEW_RATE, SLOWER, UNTIMED
from driftwire.detectors.fleet.state.records import SUMMARIES, SUMMARY_SIZE
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.memory import array_in

STEADY = 0.2  # the autocorrelation below which a field may be compared across a gap
GAP_SPACING = 48  # readings; gaps that come more often are how the field is sampled
RETURN_READINGS = 16  # the fewest that show a level to be back
IN_MODE = 256  # readings after a switch, for which only the mode's own noise and course would show in blocks
FIRST_REVIEW = 64  # the count at which a rough start is looked for
ROUGH = 20.0  # how much wider than the later readings' range that of such a start is


@inlined
def read(plan: Record, field: Record, target: Record, value: float, time: int) -> float:
    """The value as it is watched, or NaN where it gives none."""
    for code in array_in(plan, plan.missing_values.at, plan.missing_values.count, np.float64):
        if value == code:
            return math.nan
    if math.isnan(value):
        return value
    if target.treatment == COUNTER:
        return rate(field, value, time)
    return unwrapped(field.angle, value) if target.treatment == ANGLE else value


@inlined
def hold(plan: Record, field: Record, slot: int, value: float, context: Record) -> None:
    """Put one value among its field's recent readings."""
    held = clip(value, LARGEST)
    append(field, context.time, context.index, held)
    if plan.joint.count or plan.predict:
        seed = field.position.count + (slot << 40)
        field.latest.residual = dithered(field, latest_residual(field, held), seed, plan.is_default)
        field.latest.value = value if plan.bare else held


@inner
def _outlasts_gap(field: Record, time: int) -> bool:
    """Whether the field was seen to keep its level for longer than the gap that ends now."""
    position, model = field.position, field.model
    last = float(reading(field, position.count - 2).time)
    pace = (last - reading(field, position.count - GAP_SPACING).time) / GAP_SPACING
    seen = pace * min(position.count - position.start, SUMMARIES * SUMMARY_SIZE)
    return bool(model.covariance <= STEADY * model.variance and seen > 2 * (time - last))


@inner
def _began_roughly(field: Record) -> bool:
    """Whether its first readings were error codes or a warm-up, which would dull it for long."""
    half = FIRST_REVIEW // 2
    later = value_range(field, FIRST_REVIEW - half // 2, FIRST_REVIEW)
    return bool(
        field.position.start == 0 and 0 < ROUGH * later < value_range(field, 0, FIRST_REVIEW - half // 2)
    )


@inner
def _bridge(plan: Record, field: Record, slot: int, standing: int, context: Record) -> None:
    """Do not compare the new reading with earlier ones where they do not compare."""
    position = field.position
    is_gap = standing == AFTER_GAP and position.count - position.gap_at > GAP_SPACING
    if standing == NEW_RATE:
        field.hour.rate_from, field.hour.usual_count = field.hour.number + 1, 0.0
    if standing == NEW_RATE or (position.count == FIRST_REVIEW and _began_roughly(field)):
        renew_field(plan, field, slot, context)
    elif standing in (NEW_CLOCK, SLOWER) or (is_gap and not _outlasts_gap(field, context.time)):
        position.gap_at = position.count
        restart_field(plan, field, slot, GAP, context)


@inner
def _turn_hour(plan: Record, field: Record, slot: int, context: Record) -> None:
    closed = context.hour
    is_whole = hours.close(plan, field.hour, closed)
    if is_whole and not closed.is_holiday:
        hours.keep(field, closed)
    elif field.hour.count:
        hours.set_aside(field, closed.number, closed.summaries[MEAN], field.hour.low, field.hour.high)
    if is_whole and target_of(context).treatment != ANGLE:  # after a whole turn, its hours do not compare
        run_parts(plan, ON_HOUR, field, slot, context)
    hours.begin(plan, field, latest(field))
    context.signals |= HOUR_CLOSED if context.traces else 0


@inlined
def check(plan: Record, stream: Record, field: Record, slot: int, standing: int, context: Record) -> int:
    """Run the checks on the field's new reading, and on every hour and block that this completes."""
    position, signals = field.position, 0
    if plan.has_drivers and is_driver(context, slot):
        field.relation.explained_until = position.count + 1
    if plan.bare:
        run_parts(plan, ON_READING, field, slot, context)
        return 0
    if standing >= AFTER_GAP or position.count == FIRST_REVIEW:
        _bridge(plan, field, slot, standing, context)
    before, tested = field.evidence.log_arl, position.tested
    if standing != UNTIMED and hours.is_over(field.hour, context.time):
        _turn_hour(plan, field, slot, context)
    if standing != UNTIMED or not hours.is_over(field.hour, context.time):
        hours.add(field, latest(field).value)
    if context.row_interval or field.relation.is_fitted:
        run_parts(plan, ON_RELATED, field, slot, context)
    run_parts(plan, ON_READING, field, slot, context)
    if position.count % BLOCK == 0:
        run_parts(plan, ON_EIGHTH, field, slot, context)
    if context.run.is_new:
        run_parts(plan, ON_RUN, field, slot, context)
        context.run.is_new = 0
    if plan.watches_errors and not field.noise.not_binary:  # an error is no switch to another mode
        context.is_expected = 0
    if context.is_expected:
        note_expected(field, latest(field).value, context)
        field.ledger.epoch += 1  # what was usual was so in another mode
        restart_field(plan, field, slot, ROUTINE, context)
        context.is_expected, position.steady_from = 0, position.count + IN_MODE
    observe(field, VALUE, -1, latest(field).value, RETURN_READINGS, latest(field), context)
    if position.count - position.start >= FIRST_READY and not field.excursion.length:
        while position.count - position.tested >= READY:
            clean_block(field, context.block, plan.is_default)
            if plan.relation_at and not plan.is_default and is_explained(field):
                replace_residuals(plan, field, context.block)
            signals |= bank.feed_block(plan, field, context)
            run_parts(plan, ON_BLOCK, field, slot, context)
            if slot and (position.tested - position.start) % SUMMARY_SIZE == 0:
                run_pairs(plan, ON_SUMMARY, field, slot, context)
    if position.tested > tested or field.evidence.log_arl != before:
        signals |= weigh(plan, stream, field, slot, context)
    return signals
