"""Takes a reading through the stream's classifier, and its error through the detectors that watch errors."""

import numpy as np

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.checks import bank
from driftwire.detectors.fleet.engine.interface import (
    ALARMED,
    AT_WARNING_LEVEL,
    ERRORS,
    ERRORS_CONFIRM,
    ERRORS_SUSPECT,
    FAULT,
)
from driftwire.detectors.fleet.state.records import RELEARNING, WARNED
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import array, call


@inner
def classify(plan: Record, stream: Record, label: Array, context: Record) -> int:
    """Predict, then learn. `label[0]` comes in as the true label and goes out as the predicted one."""
    values, episode = array(context.joint_values, plan.width, np.float64), stream.episode
    bank.gather_latest(plan, stream, False, values)
    given = plan.classifier_params, context.stream + plan.classifier_at, values.ctypes.data, plan.width
    truth = label[0]
    label[0] = call(plan.predict, (*given, context.index, 0))
    if truth < 0:
        return 0
    call(plan.learn, (*given, context.index, truth))
    if label[0] < 0:
        return 0
    context.input[0] = label[0] != truth
    signals = bank.feed(plan, plan.joint, stream, ERRORS, context.input, context.time, context)
    if plan.bare or signals == FAULT:
        return signals & (FAULT | ALARMED)
    if not signals or episode.phase == RELEARNING:
        return 0
    if signals == AT_WARNING_LEVEL:
        episode.deadline = max(episode.deadline, context.index + plan.patience)
        return 0 if episode.phase == WARNED else ERRORS_SUSPECT
    return ERRORS_CONFIRM
