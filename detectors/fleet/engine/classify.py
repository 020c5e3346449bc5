"""Takes a reading through the stream's classifier, and its error through the detectors that watch errors."""

import math

import numpy as np

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.checks import bank
from driftwire.detectors.fleet.engine import fields
from driftwire.detectors.fleet.engine.interface import (
    AT_WARNING_LEVEL,
    ERRORS,
    ERRORS_CONFIRM,
    ERRORS_SUSPECT,
    FAULT,
    PLAIN,
    RIGHT,
    WRONG,
    field_of,
)
from driftwire.detectors.fleet.state.records import RELEARNING, WARNED, structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import address_of, array, call, record

# Kept beside the classifier's knowledge: the latest time of a reading whose label it has learned.
LABELLED = structure(time="i8")


@inner
def _gather(
    plan: Record, stream: Record, targets: Array, given: Array, point: Array, is_repeat: bool
) -> None:
    """A repeat has not joined its fields, so its own values take the place of their latest."""
    bank.gather_latest(plan, stream, False, point)
    for target in targets[: len(targets) if is_repeat else 0]:
        if target.treatment == PLAIN:
            value = fields.read(plan, field_of(plan, stream, target.slot), target, given[target.position], 0)
            point[target.slot] = point[target.slot] if math.isnan(value) else value


@inner
def classify(
    plan: Record,
    stream: Record,
    label: Record,
    targets: Array,
    values: Array,
    is_repeat: bool,
    context: Record,
) -> int:
    """Predict, then learn. A repeat gets no second prediction, but may bring a label that came late."""
    truth, episode = label.code, stream.episode
    if is_repeat and truth < 0:
        return 0
    point, labelled = (
        array(context.joint_values, plan.width, np.float64),
        record(context.stream + plan.labelled_at, LABELLED),
    )
    _gather(plan, stream, targets, values, point, is_repeat)
    given = plan.classifier_params, context.stream + plan.classifier_at, point.ctypes.data, plan.width
    predicted = call(plan.predict, (*given, context.index, address_of(label.vote)))
    label.code = -1 if is_repeat else predicted
    if truth < 0 or (
        is_repeat and context.time <= labelled.time and predicted >= 0 and label.vote.twin == truth
    ):
        return 0
    call(plan.learn, (*given, context.index, truth))
    labelled.time = max(labelled.time, min(context.time, context.now))
    if predicted < 0:
        return 0
    context.input[0], label.outcome = predicted != truth, RIGHT if predicted == truth else WRONG
    signals = bank.feed(
        plan, plan.joint, stream, ERRORS, context.input, context.time, context.index + 1, context
    )
    if plan.bare or signals == FAULT:
        return signals & FAULT
    if not signals or episode.phase == RELEARNING:
        return 0
    if signals == AT_WARNING_LEVEL:
        episode.deadline = max(episode.deadline, context.index + plan.patience)
        return 0 if episode.phase == WARNED else ERRORS_SUSPECT
    return ERRORS_CONFIRM
