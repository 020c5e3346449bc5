"""Decides what a field's evidence asks for: nothing, a silent restart, a warning or a confirmation."""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks.slope import SLOPE
from driftwire.detectors.fleet.engine.baseline import restart_field
from driftwire.detectors.fleet.engine.evidence import WARNING_MARGIN, bar, dismiss
from driftwire.detectors.fleet.engine.forecast import expect, is_expected_step
from driftwire.detectors.fleet.engine.interface import BLOCK, CONFIRM, FAULT, HOLD, MEAN, ROUTINE, SUSPECT
from driftwire.detectors.fleet.ledger.returns import undoes
from driftwire.detectors.fleet.series import IS_RULE, VALUE
from driftwire.detectors.fleet.signal.cleaning import FIRST_MOVES, reading
from driftwire.detectors.fleet.state.records import (
    DAY_NS,
    LEVEL,
    RELEARNING,
    SHAPE,
    SPREAD,
    WATCHING,
    WITHHELD,
)
from driftwire.detectors.fleet.statistics.precedents import OTHERS, STEPS, alike, remember
from driftwire.detectors.fleet.statistics.usual import LEAST, is_steady
from driftwire.detectors.jit.compiler import inner

# A change disturbs other fields a little. While it is relearned, they need this much more evidence.
RELEARNING_MARGIN = math.log(100)
# Student's t assumes noise that has next to no excursions. A field that has many needs more evidence: its log
# run length is lowered by the first times the share of readings that begin one, and by the second at most.
# Set on log-normal noise.
PER_EXCURSION, TAIL_MARGIN = 100.0, math.log(1.5)
PRECEDENTS, ALIKE = 2.5, 1.5  # so many changes, at most so many times smaller, make one routine
MOSTLY_STILL, ONE_STEP = 0.25, 1.25  # the share of readings that move; and a move, in resolutions
AS_ROUTINE = 1 + WITHHELD.index("routine")


@inner
def note_near_miss(field: Record, share: float, withheld: int, context: Record) -> None:
    miss = field.near_miss
    if share > 0 and (share > miss.share - 1e-6 or abs(float(context.now) - miss.time) > DAY_NS):
        miss.time, miss.share, miss.withheld = context.now, share, withheld


@inner
def _is_of_measuring(field: Record) -> bool:
    """A field that mostly stands still moves in bursts, so neither a lull nor one more step is a change."""
    noise, evidence, age = field.noise, field.evidence, field.position.count - field.position.start
    if not (noise.not_binary and FIRST_MOVES <= noise.moves < MOSTLY_STILL * age):
        return False
    if evidence.series == VALUE:
        return bool(abs(evidence.now - evidence.was) < ONE_STEP * noise.resolution)
    return bool(evidence.kind == SHAPE or (evidence.kind == SPREAD and evidence.now < evidence.was))


@inner
def _is_routine(field: Record, is_enough: bool, context: Record) -> bool:
    """Whether the field's windows have lately differed this much several times."""
    evidence = field.evidence
    row, size = STEPS, abs(evidence.now - evidence.was)
    if evidence.series != VALUE:
        row, size = OTHERS, size / max(math.sqrt(evidence.usual.moves), 1e-3 * size, 1e-300)
    elif undoes(field, LEVEL, evidence.was, evidence.now):
        return False
    if _is_of_measuring(field) or (evidence.series == VALUE and is_expected_step(field, size, context)):
        return True
    # Where a field wanders or cycles, the calendar is the better predictor of its windows.
    if (
        (field.usual.level.count >= LEAST and not is_steady(field.usual.level))
        or not is_steady(evidence.usual)
    ) and (
        expect(field, field.hour.number, field.hour.number, MEAN, context).samples
        and evidence.series != SLOPE
    ):
        return True
    is_routine = alike(field, row, size, ALIKE * context.stretch, context.now) >= PRECEDENTS
    if is_enough:
        remember(field, row, size)
    return is_routine


@inner
def weigh(plan: Record, stream: Record, field: Record, slot: int, context: Record) -> int:
    evidence, episode, count = field.evidence, stream.episode, field.position.count
    if not math.isfinite(field.model.variance + field.noise.move):
        return FAULT
    is_backed = count < evidence.alarm_until or evidence.series & IS_RULE
    if count - evidence.found_at > max(plan.patience, evidence.window):
        if evidence.is_held:  # no listed detector agrees, so the field goes on from here
            restart_field(plan, field, slot, ROUTINE, context)
        dismiss(evidence)
    if evidence.log_arl == 0 or (evidence.is_held and not is_backed):
        return 0
    confirm = bar(context)
    log_arl, relearning = evidence.log_arl + (0.0 if is_backed else plan.alone), episode.phase == RELEARNING
    if not evidence.is_described:
        if field.relearning.is_on:
            return 0
        log_arl -= min(PER_EXCURSION * field.excursion.rate, TAIL_MARGIN)
        if log_arl < confirm:
            note_near_miss(field, log_arl / confirm, 0, context)
        if log_arl < (confirm + RELEARNING_MARGIN if relearning else confirm - WARNING_MARGIN):
            return 0
        if _is_routine(field, log_arl >= confirm, context):
            if log_arl >= confirm:  # only then is it large enough to spoil the references
                restart_field(plan, field, slot, ROUTINE, context)
            note_near_miss(field, min(log_arl / confirm, 1.0), AS_ROUTINE, context)
            dismiss(evidence)
            return 0
    if not (plan.is_default or is_backed):
        return HOLD if evidence.is_described or log_arl >= confirm else 0
    if evidence.is_described or log_arl >= confirm:
        return CONFIRM
    # A warning stays open until this field has been weighed again.
    episode.deadline = max(episode.deadline, 2 * context.index - reading(field, count - 2 * BLOCK).index)
    return SUSPECT if episode.phase == WATCHING else 0
