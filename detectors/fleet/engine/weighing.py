"""Decides what a field's evidence asks for: nothing, a silent restart, a warning or a confirmation."""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks.evidence import (
    UNUSUAL,
    WARNING_MARGIN,
    dismiss,
    is_level,
    level_now,
    undoes,
)
from driftwire.detectors.fleet.engine.baseline import restart_field
from driftwire.detectors.fleet.engine.dispatch import run_checks
from driftwire.detectors.fleet.engine.interface import BLOCK, CONFIRM, FAULT, ON_EVIDENCE, ROUTINE, SUSPECT
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.state.records import DAY_NS, JOINT_SCORE, LEVEL, RELEARNING, WATCHING, WITHHELD
from driftwire.detectors.jit.compiler import inner

# A stream that keeps being confirmed does not fit the tests. Each alarm beyond a few raises its bar.
FREE_ALARMS, MOST_ALARMS, PER_ALARM, ALARM_MEMORY = 3.0, 20.0, 4.0, 7 * DAY_NS
LEAST_BAR = math.log(1000)  # a duration for `false_alarm_every` counts as this many readings at least
# A change disturbs other fields a little. While it is relearned, they need this much more evidence.
RELEARNING_MARGIN = math.log(100)
# Run lengths assume Gaussian noise, which has next to no excursions. A field that has many needs more
# evidence: its log run length is lowered by the first times the share of readings that begin one, and by
# the second at most. Set on log-normal noise.
PER_EXCURSION, TAIL_MARGIN = 100.0, math.log(1.5)
AS_ROUTINE = 1 + WITHHELD.index("routine")


@inner
def bar(plan: Record, stream: Record, time: int) -> float:
    """The log run length from which evidence is confirmed."""
    rate, raised = stream.alarm_rate, 0.0
    if rate.count > FREE_ALARMS:
        alarms = rate.count * math.exp(-abs(float(time) - rate.time) / ALARM_MEMORY)
        raised = PER_ALARM * max(alarms - FREE_ALARMS, 0.0)
    if plan.alarm_period == 0 or stream.timeline.interval == 0:
        return float(plan.confirm + raised)
    log_readings = max(math.log(plan.alarm_period / stream.timeline.interval), LEAST_BAR)
    return float(log_readings + math.log(plan.width) + raised)


@inner
def _is_routine(plan: Record, field: Record, slot: int, context: Record) -> bool:
    """Ask the checks whether the field does this as a matter of course."""
    evidence = field.evidence
    if context.revision == 1 or (evidence.kind and evidence.standing != UNUSUAL):
        return False
    if is_level(evidence) and undoes(field, LEVEL, evidence.before, level_now(field), context.now):
        return False
    context.is_routine = 0
    run_checks(plan, ON_EVIDENCE, field, slot, context)
    return bool(context.is_routine)


@inner
def _note_near_miss(field: Record, share: float, withheld: int, context: Record) -> None:
    miss = field.near_miss
    if share > 0 and (share > miss.share - 1e-6 or abs(float(context.now) - miss.time) > DAY_NS):
        miss.time, miss.share, miss.withheld = context.now, share, withheld


@inner
def weigh(plan: Record, stream: Record, field: Record, slot: int, context: Record) -> int:
    evidence, episode, count = field.evidence, stream.episode, field.position.count
    if not math.isfinite(field.model.variance + field.noise.move):
        return FAULT
    relearning = episode.phase == RELEARNING
    if relearning and not evidence.kind and (field.change.feature or context.revision == 1):
        return 0
    if count - evidence.found_at > max(plan.patience, evidence.window):
        evidence.log_arl = 0.0
    if evidence.log_arl == 0:
        return 0
    log_arl = evidence.log_arl + (0.0 if evidence.kind or count < evidence.alarm_until else plan.alone)
    if context.revision > 1:
        log_arl -= min(PER_EXCURSION * field.excursion.rate, TAIL_MARGIN)
    context.confirm = confirm = bar(plan, stream, context.now)
    if log_arl < confirm:
        _note_near_miss(field, log_arl / confirm, 0, context)
    if log_arl < (confirm + RELEARNING_MARGIN if relearning else confirm - WARNING_MARGIN):
        return 0
    if _is_routine(plan, field, slot, context):
        # Only a switch that would have been confirmed is large enough to spoil the references.
        if log_arl >= confirm and (is_level(evidence) or evidence.feature > JOINT_SCORE):
            restart_field(plan, field, slot, ROUTINE, context)
        _note_near_miss(field, min(log_arl / confirm, 1.0), AS_ROUTINE, context)
        dismiss(evidence)
        return 0
    if not relearning:  # a warning stays open until this field has been weighed again
        episode.deadline = max(episode.deadline, 2 * context.index - reading(field, count - 2 * BLOCK).index)
    if log_arl >= confirm:
        return CONFIRM
    return SUSPECT if episode.phase == WATCHING else 0
